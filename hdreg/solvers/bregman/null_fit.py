"""Where the iteration starts: the optimum of the unpenalised parameters alone."""

import numpy as np
from scipy import linalg

from hdreg.base.errors import InputError
from hdreg.base.memory import require_memory
from hdreg.base.types import Floats
from hdreg.families.likelihood import CompiledLikelihood
from hdreg.families.loss import Loss
from hdreg.families.newton import SmallModel


def class_fractions(fractions: Floats, least: float) -> Floats:
    """A class that a fold lacks would have an infinite intercept, so its fraction is `least`."""
    return np.where(fractions > 0, fractions, least)


def newton_fit(loss: Loss, columns: Floats, offset: Floats) -> Floats:
    """Coefficients, columns by predictors, that minimise a logistic loss to full precision.

    Where they are not unique, they are the shortest for columns of equal length.
    """
    classes = len(offset) // len(columns)
    require_memory(
        16.0 * columns.size * classes**2, "The fit of the unpenalized terms", "Penalise more terms."
    )
    lengths = np.linalg.norm(columns, axis=0)
    basis, singular, back = np.linalg.svd(columns / lengths, full_matrices=False)
    kept = singular > 1e-10 * singular[0]
    # A shift of every class changes nothing, so the fit is of contrasts.
    contrasts = linalg.helmert(classes).T if classes > 1 else np.ones((1, 1))
    model = SmallModel(CompiledLikelihood(loss), np.kron(contrasts, basis[:, kept]), offset)
    best, reached = model.maximise(np.zeros(model.vectors.shape[1]))
    if best is not None and reached:
        theta = best.theta + best.whiten @ (best.score @ model.vectors @ best.whiten)
        on_basis = contrasts @ theta.reshape(contrasts.shape[1], -1) / singular[kept]
        return (on_basis @ back[kept] / lengths).T
    raise InputError(
        "The unpenalized terms, or the offset, separate the classes, so the path has no finite "
        "start. Penalise those terms, or merge the levels in which a class does not occur."
    )
