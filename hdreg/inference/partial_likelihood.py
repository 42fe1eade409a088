"""Cox's partial likelihood, with strata and either tie rule, for many columns at once."""

import numpy as np

from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.inference.likelihoods import relative_weights


def ever_at_risk(y: Floats, strata: Ints | None) -> Bools:
    """The rows that are in some event's risk set. The others carry no information."""
    codes = np.zeros(len(y), dtype=np.int64) if strata is None else strata
    first_event = np.full(codes.max() + 1, np.inf)
    events = y[:, 1] > 0
    np.minimum.at(first_event, codes[events], y[events, 0])
    return y[:, 0] >= first_event[codes]


class RiskSetSums:
    """Sums over the risk set of each event, along the last axis of an array.

    Under Efron's rule, the i-th of d tied events sees only 1 - i / d of each of them.
    """

    def __init__(self, y: Floats, strata: Ints | None, ties: str) -> None:
        n = len(y)
        codes = np.zeros(n, dtype=np.int64) if strata is None else strata
        order = np.lexsort((-y[:, 0], codes))
        time, codes = y[order, 0], codes[order]
        new_stratum = np.r_[True, codes[1:] != codes[:-1]]
        new_time = new_stratum | np.r_[True, time[1:] != time[:-1]]

        # Strata of one size are summed together, so that matched pairs cost one call.
        starts = np.flatnonzero(new_stratum)
        sizes = np.diff(np.r_[starts, n])
        self._stacks = [order[starts[sizes == s, None] + np.arange(s)] for s in np.unique(sizes)]

        is_event = y[order, 1] > 0
        self.events = order[is_event]
        times, self._first_tie, self._tie, self._n_tied = np.unique(
            np.cumsum(new_time)[is_event] - 1,
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        self._last_at_risk = order[np.flatnonzero(np.r_[new_time[1:], True])[times]]
        self._n = n
        self._gone = None
        if ties == "efron" and self._n_tied.max() > 1:
            rank = np.arange(len(self.events)) - self._first_tie[self._tie]
            self._gone = rank / self._n_tied[self._tie]

    def sums(self, values: Floats) -> Floats:
        """From one value a row to one sum an event."""
        totals = self._accumulate(values, 1)[..., self._last_at_risk[self._tie]]
        if self._gone is not None:
            totals -= self._gone * self._over_ties(values[..., self.events])[..., self._tie]
        return totals

    def spread(self, values: Floats) -> Floats:
        """The transpose of `sums`: for each row, the sum over the events it is at risk for."""
        placed = np.zeros((*values.shape[:-1], self._n))
        placed[..., self._last_at_risk] = self._over_ties(values)
        totals = self._accumulate(placed, -1)
        if self._gone is not None:
            totals[..., self.events] -= self._over_ties(self._gone * values)[..., self._tie]
        return totals

    def event_weights(self, weights: Floats) -> Floats:
        """Each event's weight, which tied events share equally."""
        return (self._over_ties(weights[self.events]) / self._n_tied)[self._tie]

    def _over_ties(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._first_tie, axis=-1)

    def _accumulate(self, values: Floats, direction: int) -> Floats:
        totals = np.empty(values.shape)
        for stack in self._stacks:
            rows = stack[:, ::direction]
            totals[..., rows] = np.cumsum(values[..., rows], axis=-1)
        return totals


class _CoxCurvature:
    """The sum over events of the risk set's scatter about its mean, each row times `factor`."""

    def __init__(
        self, sets: RiskSetSums, risk: Floats, event_weights: Floats, factor: Floats | float
    ) -> None:
        self._sets, self._risk, self._scaled = sets, risk, risk * factor
        self._plain = np.ndim(factor) == 0 and factor == 1
        self._at_risk = sets.sums(risk)
        self._hazard = event_weights / self._at_risk
        self._scaled_at_risk = sets.sums(self._scaled)
        self._diagonal = self._scaled * sets.spread(self._hazard)

    def times(self, columns: Floats) -> Floats:
        rows = columns.T
        means = self._sets.sums(rows * self._risk) / self._at_risk
        product = self._diagonal * rows - self._scaled * self._sets.spread(self._hazard * means)
        if not self._plain:
            excess = self._sets.sums(rows * self._scaled) - self._scaled_at_risk * means
            product -= self._risk * self._sets.spread(self._hazard * excess / self._at_risk)
        return product.T

    def quadratic(self, columns: Floats) -> Floats:
        rows = columns.T
        sums = self._sets.sums(rows * self._risk)
        means = sums / self._at_risk
        if not self._plain:
            sums = 2 * self._sets.sums(rows * self._scaled) - self._scaled_at_risk * means
        return np.square(rows) @ self._diagonal - (means * sums) @ self._hazard


class PartialLikelihood:
    """The Likelihood of a Cox model with at least one event."""

    unit, canonical = 1.0, True

    def __init__(self, problem: Problem, ties: str) -> None:
        self._sets = RiskSetSums(problem.y, problem.strata, ties)
        self._weights = relative_weights(problem)
        self._observed = self._weights * problem.y[:, 1]
        self._event_weights = self._sets.event_weights(self._weights)

    def start(self) -> Floats:
        return np.zeros(len(self._weights))

    def value(self, eta: Floats) -> Floats:
        lowered = eta - eta.max(axis=-1, keepdims=True)
        at_risk = self._sets.sums(self._risk(eta))
        return lowered @ self._observed - np.log(at_risk) @ self._event_weights

    def score(self, eta: Floats) -> Floats:
        risk = self._risk(eta)
        return self._observed - risk * self._sets.spread(
            self._event_weights / self._sets.sums(risk)
        )

    def curvature(self, eta: Floats, factor: Floats | float = 1.0) -> _CoxCurvature:
        return _CoxCurvature(self._sets, self._risk(eta), self._event_weights, factor)

    def firth_score(self, eta: Floats, vectors: Floats) -> Floats:
        # Raising a row's risk changes a risk set's scatter by that row's squared distance from
        # the mean, less the average squared distance.
        sets, risk, rows = self._sets, self._risk(eta), vectors.T
        at_risk = sets.sums(risk)
        hazard = self._event_weights / at_risk
        squares = np.square(rows).sum(axis=0)
        means = sets.sums(rows * risk) / at_risk
        rest = 2 * np.square(means).sum(axis=0) - sets.sums(squares * risk) / at_risk
        cross = (rows * sets.spread(hazard * means)).sum(axis=0)
        return risk * (squares * sets.spread(hazard) - 2 * cross + sets.spread(hazard * rest)) / 2

    def _risk(self, eta: Floats) -> Floats:
        return self._weights * np.exp(eta - eta.max(axis=-1, keepdims=True))
