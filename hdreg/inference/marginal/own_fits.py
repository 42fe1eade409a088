"""Each column's own fit beside the null model. Arrays have a line for each column."""

from typing import NamedTuple

import numpy as np

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Bools, Floats, Ints
from hdreg.families.likelihood import Curvature
from hdreg.families.newton import SmallModel
from hdreg.inference.marginal.null import NullModel

_MOST_STEPS, _LONGEST_MOVE = 20, 4.0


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
    squares
        The sum of the rows' squared scores, or NaN if the fit is one step.
    """

    estimate: Floats
    information: Floats
    centred: Floats
    influence: Floats
    curvature: Floats
    squares: Floats


def one_step(null: NullModel, columns: Floats, score: Floats, information: Floats) -> OwnFits:
    """Newton's first step from the null model, which for least squares is the fit.

    `columns` are orthogonal to the null model's.
    """
    step, curvature = score / information, null.curvature.diagonal
    unknown = np.full(len(step), np.nan)
    if not null.has_risk_sets:
        influence = columns * -step[:, None]
        if not (null.family.least_squares and null.has_even_weights):
            influence *= curvature
        influence += null.scores
        influence *= columns
        return OwnFits(step, information, columns, influence, curvature, unknown)
    centred = _from_risk_sets(null.curvature, columns)
    influence = null.likelihood.row_scores(null.eta, columns.T).T
    influence = influence - step[:, None] * curvature * centred**2
    return OwnFits(step, information, centred, influence, curvature, unknown)


def refitted(null: NullModel, columns: Floats, first: OwnFits, which: Ints, firth: bool) -> OwnFits:
    """`first`, with the likelihood maximised for some columns.

    Firth's correction goes to all of them if `firth`, and else to those without a finite maximum.
    """
    curvature = np.broadcast_to(first.curvature, columns.shape)
    fits = OwnFits._make(part.copy() for part in first._replace(curvature=curvature))
    left = which
    if not null.has_risk_sets:
        estimate, eta, reached = _climb_together(null, columns[which], firth)
        done, left = which[reached], which[~reached]
        own = _described_together(null, columns[done], estimate[reached], eta[reached])
        if len(done) == len(columns):
            return own
        for whole, part in zip(fits, own, strict=True):
            whole[done] = part
    for j in left:
        if (optimum := _climb_alone(null, columns[j], firth)) is not None:
            _describe(null, fits, j, columns[j], *optimum)
    return fits


def _from_risk_sets(curvature: Curvature, lines: Floats) -> Floats:
    """Each row's distance from the means of its risk sets."""
    return curvature.times(lines.T).T / np.maximum(curvature.diagonal, 1e-300)


def _means_and_variances(null: NullModel, eta: Floats) -> tuple[Floats, Floats]:
    """Of a binary outcome or a count. NumPy's exp is several times quicker than SciPy's expit."""
    odds = np.exp(np.minimum(eta, 300))
    if null.family.response != "binary":
        return odds, odds
    against = np.reciprocal(odds + 1)
    odds *= against
    against *= odds
    return odds, against


@np.errstate(all="ignore")
def _climb_together(null: NullModel, columns: Floats, firth: bool) -> tuple[Floats, Floats, Bools]:
    """Newton's steps that keep the null model's information about its own coefficients.

    Firth's penalty is of the column's information alone, as in Mbatchou et al. (2021).
    """
    y, weights, basis = null.problem.y, null.weights, null.basis
    estimate, eta = np.zeros(len(columns)), np.tile(null.eta, (len(columns), 1))
    reached, live = np.zeros(len(columns), dtype=bool), np.arange(len(columns))
    reach, is_binary = np.abs(columns).max(axis=1), null.family.response == "binary"
    for _ in range(_MOST_STEPS):
        check_cancelled()
        everyone = slice(None) if len(live) == len(columns) else live
        x, (mean, variance) = columns[everyone], _means_and_variances(null, eta[everyone])
        weighted, scores = x * variance, y - mean
        if weights is not None:
            weighted *= weights
            scores *= weights
        gradient, along = scores @ basis.T, weighted @ basis.T
        weighted *= x
        own, score = weighted.sum(axis=1), np.einsum("qn,qn->q", scores, x)
        information = np.maximum(own - np.square(along).sum(axis=1), own / 2)
        score -= (along * gradient).sum(axis=1)
        # The slope of the log information: Firth's term, and how a step changes the curvature.
        slope = np.einsum("qn,qn->q", weighted, x)
        if is_binary:
            slope -= 2 * np.einsum("qn,qn,qn->q", weighted, x, mean)
        slope /= own
        if firth:
            score += slope / 2
            if is_binary:
                information += np.einsum("qn,qn,qn,qn->q", weighted, x, x, variance) / own
        step = score / information
        gain = score * step + np.square(gradient).sum(axis=1)
        bent = np.maximum(step * slope, -0.5)
        step *= np.where(np.abs(bent) > 1e-9, np.log1p(bent) / bent, 1)
        move = np.abs(step) * reach[live]
        damping = np.minimum(1, _LONGEST_MOVE / move)
        estimate[live] += damping * step
        eta[everyone] += damping[:, None] * (gradient - along * step[:, None]) @ basis
        eta[everyone] += (damping * step)[:, None] * x
        reached[live] = (gain < (1e-3 if firth else 1e-9)) & (move < 0.05)
        live = live[~reached[live] & (gain < 1e12)]
        if not len(live):
            break
    return estimate, eta, reached


def _described_together(null: NullModel, columns: Floats, estimate: Floats, eta: Floats) -> OwnFits:
    """The basis is nearly orthonormal at these fits, so steepest descent soon centres them."""
    mean, curvature = _means_and_variances(null, eta)
    scores = null.problem.y - mean
    if null.weights is not None:
        curvature, scores = curvature * null.weights, scores * null.weights
    for _ in range(_MOST_STEPS):
        weighted = columns * curvature
        information, along = np.einsum("qn,qn->q", weighted, columns), weighted @ null.basis.T
        if ((gain := np.square(along).sum(axis=1)) <= 1e-9 * information).all():
            break
        move = along @ null.basis
        bend = np.einsum("qn,qn,qn->q", move, move, curvature)
        columns = columns - (gain / np.maximum(bend, 1e-300))[:, None] * move
    squares = np.einsum("qn,qn->q", scores, scores)
    return OwnFits(estimate, information, columns, columns * scores, curvature, squares)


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
        fits.squares[j] = np.square(null.likelihood.score(eta)).sum()
        fits.influence[j] = null.likelihood.row_scores(eta, centred[:, None])[:, 0]
    fits.centred[j] = _from_risk_sets(curvature, centred[None]) if null.has_risk_sets else centred
