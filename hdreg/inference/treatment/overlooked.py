"""Confounders that the lassos overlook.

Among correlated controls a lasso may settle for stand-ins, since it judges a column by its whole
length and not by the part that is new. A forward search on partial correlations finds the rest.
It looks only at treatments and instruments, so what it adds by chance costs power, not validity.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats, Ints
from hdreg.inference.treatment.estimates import coarsest, orthonormal
from hdreg.inference.treatment.plugin_lasso import NOTHING, Refit, loadings
from hdreg.inference.treatment.regressors import REPRODUCED, Regressions, whitening
from hdreg.inference.treatment.study import Study
from hdreg.inference.variances import sums_by

_MOST_ADDED = 10
_HARMLESS_SHIFT = 0.5
"""A bias of this many standard errors takes a test at 5% to 8%."""


class Overlooked(NamedTuple):
    """The controls that the search finds, and by how many standard errors an estimate moves."""

    columns: Ints = NOTHING
    shift: float = 0.0

    @property
    def matter(self) -> bool:
        return self.shift > _HARMLESS_SHIFT


def overlooked(
    study: Study, regressions: Regressions, targets: Floats, selected: Ints
) -> Overlooked:
    """Search on from `selected`. `targets` are the response, the treatments and any instruments."""
    most = (study.n - study.absorbed - len(study.free)) // 2
    wider = selected
    for target in targets.T[-(len(study.instruments) or len(study.treatments)) :]:
        room = min(most - len(wider), _MOST_ADDED)
        if room > 0 and len(candidates := np.setdiff1d(study.candidates, wider)):
            found = _forward(regressions, target, wider, candidates, study.clusters, room)
            wider = np.union1d(wider, found)
    if len(wider) == len(selected):
        return Overlooked()
    before, errors = _rough_estimates(study, regressions, targets, selected)
    after, _ = _rough_estimates(study, regressions, targets, wider)
    shift = np.divide(np.abs(after - before), errors, np.zeros_like(errors), where=errors > 0)
    return Overlooked(np.setdiff1d(wider, selected), float(shift.max()))


def _forward(
    regressions: Regressions,
    target: Floats,
    selected: Ints,
    candidates: Ints,
    clusters: Sequence[Ints],
    room: int,
) -> Ints:
    """Add the best column while its partial t is one that noise would reach once among them all."""
    residuals, whole = regressions.fit(target, selected).residuals, regressions.squares
    total = float(regressions.weights @ residuals**2)
    candidates = candidates[whole[candidates] > 0]
    if not len(candidates) or not total > 0:
        return NOTHING
    df = len(target) - len(regressions.free) - len(selected) - 1
    # Clusters and uneven noise widen the law of the t statistics.
    spread = loadings(Refit(regressions, target, residuals), clusters)[candidates]
    widening = max(float(np.median(spread**2 / whole[candidates])) * len(target) / total, 1)
    critical = widening * max(special.stdtrit(df, 0.5 / len(candidates)) ** 2, 4)
    products = regressions.partial_products(selected)
    along = products @ whitening(products[selected])
    left = whole - np.square(along).sum(axis=1)
    scores = regressions.X.scan(regressions.weights * residuals)
    found: list[int] = []
    while len(found) < room:
        check_cancelled()
        new = left[candidates] > 1000 * REPRODUCED * whole[candidates]
        gains = scores[candidates] ** 2 / np.where(new, left[candidates], np.inf)
        best, gain = int(candidates[gains.argmax()]), gains.max()
        if gain * (df - len(found)) <= critical * max(total - gain, REPRODUCED * total):
            break
        found.append(best)
        unit = regressions.partial_products(np.array([best]))[:, 0] - along @ along[best]
        unit /= np.sqrt(left[best])
        scores = scores - unit * scores[best] / np.sqrt(left[best])
        along, left, total = np.column_stack([along, unit]), left - unit**2, total - gain
    return np.array(found, dtype=np.int64)


def _rough_estimates(
    study: Study, regressions: Regressions, targets: Floats, controls: Ints
) -> tuple[Floats, Floats]:
    """The estimates given some controls, and their errors without a small-sample factor."""
    values, k = regressions.fit(targets, controls).residuals, len(study.treatments)
    weights, treatments = regressions.weights[:, None], values[:, 1 : 1 + k]
    predicted = treatments
    if len(study.instruments):
        basis = orthonormal(values[:, 1 + k :], regressions.weights)
        predicted = basis @ (basis.T @ (weights * treatments))
    white = whitening(predicted.T @ (weights * predicted))
    levers = weights * predicted @ (white @ white.T)
    coef = levers.T @ values[:, 0]
    influence = levers * (values[:, 0] - treatments @ coef)[:, None]
    if (groups := coarsest(study.clusters)) is not None:
        influence = sums_by(groups, influence)
    return coef, np.linalg.norm(influence, axis=0)
