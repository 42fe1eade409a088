"""Confounders that the lassos overlook.

Among correlated controls a lasso may settle for stand-ins, since it judges a column by its whole
length and not by the part that is new. A forward search on partial correlations finds the rest.
It looks only at treatments and instruments, so what it adds by chance costs power, not validity.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from hdreg.base.errors import InputError
from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats, Ints
from hdreg.inference.linear.basis import COLLINEAR
from hdreg.inference.linear.columns import NO_COLUMNS, ColumnView
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.fit import least_squares
from hdreg.inference.linear.moves import expand_from_products
from hdreg.inference.treatment.estimates import solve
from hdreg.inference.treatment.plugin_lasso import Refit, loadings
from hdreg.inference.treatment.study import Partialled, Study

_MOST_ADDED = 10
_HARMLESS_SHIFT = 0.5
"""A bias of this many standard errors takes a test at 5% to 8%."""


class Overlooked(NamedTuple):
    """The controls that the search finds, and by how many standard errors an estimate moves."""

    columns: Ints = NO_COLUMNS
    shift: float = 0.0

    @property
    def matter(self) -> bool:
        return self.shift > _HARMLESS_SHIFT


def overlooked(
    study: Study, regressions: ColumnView, targets: Floats, selected: Ints, variance: Variance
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
    estimates = []
    for controls in (selected, wider):
        residuals = least_squares(regressions, targets, controls).residuals
        partialled = Partialled(residuals, len(study.treatments), regressions.weights, None, {})
        try:
            estimates.append(solve(study, partialled, variance))
        except InputError:  # the analysis itself names the cause
            return Overlooked(np.setdiff1d(wider, selected))
    moved, errors = np.abs(estimates[1].coef - estimates[0].coef), estimates[0].errors.se
    shift = np.divide(moved, errors, np.zeros_like(errors), where=errors > 0)
    return Overlooked(np.setdiff1d(wider, selected), float(shift.max()))


def _forward(
    regressions: ColumnView,
    target: Floats,
    selected: Ints,
    candidates: Ints,
    clusters: Sequence[Ints],
    room: int,
) -> Ints:
    """Add the best column while its partial t is one that noise would reach once among them all."""
    residuals, whole = least_squares(regressions, target, selected).residuals, regressions.squares
    total = float(regressions.weights @ residuals**2)
    candidates = candidates[whole[candidates] > 0]
    if not len(candidates) or not total > 0:
        return NO_COLUMNS
    df = len(target) - len(regressions.free) - len(selected) - 1
    # Clusters and uneven noise widen the law of the t statistics.
    spread = loadings(Refit(regressions, target, residuals), clusters)[candidates]
    widening = max(float(np.median(spread**2 / whole[candidates])) * len(target) / total, 1)
    critical = widening * max(special.stdtrit(df, 0.5 / len(candidates)) ** 2, 4)
    scores, model = regressions.X.scan(regressions.weights * residuals), selected
    for added in range(room):
        check_cancelled()
        moves = expand_from_products(regressions, model, regressions.whitening(model), scores)
        gains = moves.gains[candidates]
        if gains.max() * (df - added) <= critical * max(total - gains.max(), COLLINEAR * total):
            break
        model, total = np.append(model, candidates[gains.argmax()]), total - gains.max()
    return model[len(selected) :]
