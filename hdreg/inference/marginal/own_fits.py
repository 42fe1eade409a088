"""Each column's own fit beside the null model. Arrays have a line for each column."""

from typing import NamedTuple

import numpy as np

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Bools, Floats, Ints
from hdreg.families.likelihood import Curvature
from hdreg.families.newton import SmallModel
from hdreg.inference.marginal.null import NullModel

_MOST_STEPS, _LONGEST_MOVE = 20, 2.5


class OwnFits(NamedTuple):
    """Estimates with their information, and each row's part in their errors.

    Attributes
    ----------
    centred
        The column less its regression on the null model's, under the fit's curvature.
    influence
        Each row's part in the column's score.
    curvature
        Its diagonal: one line for all, or one each.
    """

    estimate: Floats
    information: Floats
    centred: Floats
    influence: Floats
    curvature: Floats


def one_step(null: NullModel, columns: Floats, score: Floats, information: Floats) -> OwnFits:
    """Newton's first step from the null model, which for least squares is the fit.

    `columns` are orthogonal to the null model's.
    """
    step, curvature = score / information, null.curvature.diagonal
    if not null.has_risk_sets:
        influence = columns * -step[:, None]
        if not (null.family.least_squares and null.has_even_weights):
            influence *= curvature
        influence += null.scores
        influence *= columns
        return OwnFits(step, information, columns, influence, curvature)
    centred = _from_risk_sets(null.curvature, columns)
    influence = null.likelihood.row_scores(null.eta, columns.T).T
    influence = influence - step[:, None] * curvature * centred**2
    return OwnFits(step, information, centred, influence, curvature)


def refitted(null: NullModel, columns: Floats, first: OwnFits, which: Ints, firth: bool) -> OwnFits:
    """`first`, with the likelihood maximised for some columns.

    Firth's correction goes to all of them if `firth`, and else to those without a finite maximum.
    """
    curvature = np.tile(first.curvature, (len(columns), 1))
    fits = OwnFits(*(part.copy() for part in first[:3]), first.influence, curvature)
    left = which
    if not null.has_risk_sets:
        estimate, eta, reached = _climb_together(null, columns[which], firth)
        for j, own, at in zip(which[reached], estimate[reached], eta[reached], strict=True):
            _describe(null, fits, j, columns[j], own, at)
        left = which[~reached]
    for j in left:
        if (optimum := _climb_alone(null, columns[j], firth)) is not None:
            _describe(null, fits, j, columns[j], *optimum)
    return fits


def _from_risk_sets(curvature: Curvature, lines: Floats) -> Floats:
    """Each row's distance from the means of its risk sets."""
    return curvature.times(lines.T).T / np.maximum(curvature.diagonal, 1e-300)


@np.errstate(all="ignore")
def _climb_together(null: NullModel, columns: Floats, firth: bool) -> tuple[Floats, Floats, Bools]:
    """Newton's steps that keep the null model's information about its own coefficients.

    Firth's penalty is of the column's information alone, as in Mbatchou et al. (2021).
    """
    family, y, weights = null.family, null.problem.y, null.problem.likelihood_weights
    estimate, eta = np.zeros(len(columns)), np.tile(null.eta, (len(columns), 1))
    reached, live = np.zeros(len(columns), dtype=bool), np.arange(len(columns))
    reach, basis = np.abs(columns).max(axis=1), null.basis
    tolerance = 1e-6 if firth else 1e-12
    for _ in range(_MOST_STEPS):
        check_cancelled()
        x, mean = columns[live], family.mean(eta[live])
        slope = 1 - 2 * mean if family.response == "binary" else 1.0
        weighted = x * weights * (mean - mean * mean if family.response == "binary" else mean)
        scores = weights * (y - mean)
        gradient, along = scores @ basis.T, weighted @ basis.T
        own, score = np.einsum("qn,qn->q", weighted, x), np.einsum("qn,qn->q", scores, x)
        information = np.maximum(own - np.square(along).sum(axis=1), own / 2)
        score -= (along * gradient).sum(axis=1)
        if firth:
            skew = np.einsum("qn,qn->q", weighted * x, x * slope) / own
            score += skew / 2
        step = score / information
        gain = score * step + np.square(gradient).sum(axis=1)
        damping = np.minimum(1, _LONGEST_MOVE / (np.abs(step) * reach[live] + 1e-300))
        estimate[live] += damping * step
        others = damping[:, None] * (gradient - along * step[:, None])
        eta[live] += others @ basis + (damping * step)[:, None] * x
        reached[live] = (gain < tolerance) & (np.abs(step) * reach[live] < 0.01)
        live = live[~reached[live] & (gain < 1e12)]
        if not len(live):
            break
    return estimate, eta, reached


def _climb_alone(null: NullModel, column: Floats, firth: bool) -> tuple[float, Floats] | None:
    scale = np.abs(column).max()
    model = SmallModel(null.likelihood, np.vstack([null.basis, column / scale]).T, null.eta)
    for penalised in (firth, not firth):
        point, reached = model.maximise(np.zeros(len(null.basis) + 1), firth=penalised)
        if point is not None and reached:
            return point.theta[-1] / scale, point.eta
    return None


def _describe(
    null: NullModel, fits: OwnFits, j: int, column: Floats, estimate: float, eta: Floats
) -> None:
    curvature, basis = null.likelihood.curvature(eta), null.basis
    probes = curvature.times(basis.T).T
    ridge = 1e-12 * np.eye(len(basis))
    centred = column - np.linalg.solve(probes @ basis.T + ridge, probes @ column) @ basis
    fits.estimate[j], fits.curvature[j] = estimate, curvature.diagonal
    fits.information[j] = max(curvature.quadratic(centred[:, None])[0], 1e-300)
    if not null.is_model_based:
        fits.influence[j] = null.likelihood.row_scores(eta, centred[:, None])[:, 0]
    fits.centred[j] = _from_risk_sets(curvature, centred[None]) if null.has_risk_sets else centred
