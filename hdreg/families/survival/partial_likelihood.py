"""Cox's partial likelihood, with strata and either tie rule, for many columns at once."""

import numpy as np

from hdreg.base.types import Floats
from hdreg.families.likelihood import Likelihood
from hdreg.families.survival.loss import CoxLoss
from hdreg.families.survival.risk_sets import Competing, RiskSets


class _CoxCurvature:
    """The sum over events of the risk set's scatter about its mean, each row times `factor`."""

    def __init__(
        self, sets: CoxLoss, risk: Floats, event_weights: Floats, factor: Floats | float
    ) -> None:
        self._sets, self._risk, self._scaled = sets, risk, risk * factor
        self._plain = np.ndim(factor) == 0 and factor == 1
        self._at_risk = sets.sums(risk)
        self._hazard = event_weights / self._at_risk
        self._scaled_at_risk = sets.sums(self._scaled)
        self.diagonal = self._scaled * sets.spread(self._hazard)

    def times(self, columns: Floats) -> Floats:
        rows = columns.T
        means = self._sets.sums(rows * self._risk) / self._at_risk
        product = self.diagonal * rows - self._scaled * self._sets.spread(self._hazard * means)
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
        return np.square(rows) @ self.diagonal - (means * sums) @ self._hazard


def _censoring_scores(sets: RiskSets, weights: Competing, risks: Floats, steps: Floats) -> Floats:
    """What each sorted row does to the score through the estimate of censoring.

    `risks` holds each sorted row's risk, and then that times each column. `steps` holds each tie's
    step in the hazard, and then that times each column's mean over the risk set.
    """
    left = sets.by_tie(risks * weights.lingering)
    before, after = sets.until_then(left) - left, sets.from_then_on(steps * weights.uncensored)
    followed = sets.from_then_on(sets.by_tie(sets.norm_weights))
    effect = (before[1:] * after[0] - before[0] * after[1:]) / followed
    censored, ties = (sets.events == 0) & (weights.lingering == 0), sets.row_ties
    rate = sets.by_tie(sets.norm_weights * censored) / followed
    return sets.norm_weights * (
        censored * effect[:, ties] - sets.until_then(effect * rate)[:, ties]
    )


class PartialLikelihood(Likelihood):
    """The Likelihood of a Cox model with at least one event."""

    unit, canonical = 1.0, True

    def __init__(self, sets: RiskSets) -> None:
        n = len(sets.order)
        self._layout, self._sets, self._event_weights = sets, CoxLoss(sets), n * sets.term_weight
        self._weights, self._observed = np.empty((2, n))
        self._weights[sets.order] = n * sets.norm_weights
        self._observed[sets.order] = n * sets.norm_weights * sets.events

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

    def row_scores(self, eta: Floats, columns: Floats) -> Floats:
        """The score residuals of Lin and Wei (1989), or of Fine and Gray (1999)."""
        sets, layout, risk, rows = self._sets, self._layout, self._risk(eta), columns.T
        at_risk = sets.sums(risk)
        hazard, means = self._event_weights / at_risk, sets.sums(rows * risk) / at_risk
        # An event is compared with the mean over the terms of its own tie.
        counts = np.diff(layout.first_term)
        tied = np.flatnonzero(counts)
        own = np.zeros((len(rows), len(counts)))
        own[:, tied] = np.add.reduceat(means, layout.first_term[tied], axis=1) / counts[tied]
        tie_of_row = np.empty(len(risk), dtype=np.int64)
        tie_of_row[layout.order] = layout.row_ties
        expected = risk * (rows * sets.spread(hazard) - sets.spread(hazard * means))
        scores = self._observed * (rows - own[:, tie_of_row]) - expected
        if layout.competing is not None:
            steps = np.zeros((1 + len(rows), len(counts)))
            by_term = np.vstack([hazard, hazard * means])
            steps[:, tied] = np.add.reduceat(by_term, layout.first_term[tied], axis=1)
            risks = np.vstack([risk, risk * rows])[:, layout.order]
            scores[:, layout.order] += _censoring_scores(layout, layout.competing, risks, steps)
        return scores.T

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
