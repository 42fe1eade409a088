"""Where the iteration starts: the optimum of the unpenalised parameters alone."""

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.memory import require_memory
from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats
from hdreg.families.loss import Loss

_MOST_NEWTON_STEPS = 60


def class_shares(shares: Floats, least: float) -> Floats:
    """A class that a fold lacks would have an infinite intercept, so it gets the share `least`."""
    return np.where(shares > 0, shares, least)


def newton_fit(loss: Loss, columns: Floats, offset: Floats) -> Floats:
    """Coefficients, columns by predictors, that minimise a logistic loss to full precision.

    Where they are not unique, they are the shortest for columns of equal length.
    """
    n, classes = len(columns), len(offset) // len(columns)
    require_memory(
        16.0 * columns.size * classes**2, "The fit of the unpenalized terms", "Penalise more terms."
    )
    lengths = np.linalg.norm(columns, axis=0)
    basis, singular, back = np.linalg.svd(columns / lengths, full_matrices=False)
    kept = singular > 1e-10 * singular[0]
    design = np.kron(np.eye(classes), basis[:, kept].T * np.sqrt(n))
    coef = np.zeros(len(design))
    value, slope = loss.evaluate(offset)
    rank = len(design) - (classes > 1) * kept.sum()
    for _ in range(_MOST_NEWTON_STEPS):
        check_cancelled()
        curvatures, axes = np.linalg.eigh(
            loss.hessian_times(offset + coef @ design, design) @ design.T
        )
        curvatures, axes = curvatures[-rank:], axes[:, -rank:]
        if curvatures[0] < 1e-13:
            break
        step = axes @ (design @ slope @ axes / curvatures)
        if np.abs(step).max() < 1e-9:
            on_basis = (coef - step).reshape(classes, -1) * np.sqrt(n) / singular[kept]
            return (on_basis @ back[kept] / lengths).T
        step /= max(np.abs(step @ design).max() / 10, 1)
        while (trial := loss.evaluate(offset + (coef - step) @ design))[0] > value + 1e-13:
            step /= 2
        coef, (value, slope) = coef - step, trial
    raise InputError(
        "The unpenalized terms, or the offset, separate the classes, so the path has no finite "
        "start. Penalise those terms, or merge the levels in which a class does not occur."
    )
