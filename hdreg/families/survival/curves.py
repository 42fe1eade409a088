"""What follow-up shows without a model: the chance of an event by each time, and of censoring."""

from typing import NamedTuple

import numpy as np

from hdreg.base.types import Floats
from hdreg.data.problem import Problem
from hdreg.families.family import Family
from hdreg.families.survival.loss import CoxLoss
from hdreg.families.survival.risk_sets import risk_sets

_Z95 = 1.959963984540054


class Incidence(NamedTuple):
    """A step function from 0, with its standard error."""

    times: Floats
    chance: Floats
    error: Floats

    def at(self, times: Floats) -> "Incidence":
        step = np.searchsorted(self.times, times, side="right")
        return Incidence(times, np.r_[0, self.chance][step], np.r_[0, self.error][step])

    def band(self) -> tuple[Floats, Floats]:
        """Pointwise 95% limits, symmetric in the log of minus the log of the chance of no event."""
        inside = (self.chance > 0) & (self.chance < 1)
        spared = np.where(inside, 1 - self.chance, 0.5)
        power = np.exp(np.minimum(_Z95 * self.error / -(spared * np.log(spared)), 700))
        lower, upper = (np.where(inside, 1 - spared**k, self.chance) for k in (1 / power, power))
        return lower, upper


def any_event(family: Family, rows: Problem) -> Floats:
    """1 for a row that ends in an event of any cause."""
    competing = family.competing_events(rows)
    return rows.y[:, 1] if competing is None else rows.y[:, 1] + competing


def incidence(family: Family, rows: Problem) -> Incidence:
    """Aalen and Johansen's estimate over all strata. With one cause, one less Kaplan and Meier's.

    The errors are Greenwood's, on each risk set's effective number of rows.
    """
    time, norm_weights, ended = rows.y[:, 0], rows.norm_weights, any_event(family, rows)
    pooled = Problem(rows.store, np.column_stack([time, ended]), rows.weights)
    sets = risk_sets(pooled, "breslow", start=family.start_times(rows))
    at_risk, squares = CoxLoss(sets).sums(np.array([norm_weights, norm_weights**2]))[:, ::-1]
    own = sets.by_tie((norm_weights * rows.y[:, 1])[sets.order])[sets.term_ties][::-1] / at_risk
    every, size = np.minimum(sets.term_weight[::-1] / at_risk, 1), at_risk**2 / squares
    before = np.cumprod(np.r_[1, 1 - every])[:-1]
    chance = np.minimum(np.cumsum(before * own), 1)
    # The delta method's sums over earlier times, expanded in powers of the present chance.
    a = every / np.where(every < 1 - 1e-12, size * (1 - every), np.inf)
    b = before * own / size
    variance = (
        chance**2 * np.cumsum(a)
        - 2 * chance * np.cumsum(a * chance + b)
        + np.cumsum(a * chance**2 + 2 * b * chance + b * before * (1 - own))
    )
    return Incidence(time[sets.term_rows][::-1], chance, np.sqrt(np.maximum(variance, 0)))


def numbers_at_risk(family: Family, rows: Problem, times: Floats) -> Floats:
    """How many rows are under observation at each time. At 0, those that start there count."""
    start = family.start_times(rows)
    counts = (rows.y[:, :1] >= times).sum(axis=0)
    if start is None:
        return counts
    return counts - (start[:, None] >= np.where(times == 0, np.nextafter(0, 1), times)).sum(axis=0)


def censoring_weights(family: Family, followed: Problem, rows: Problem, times: Floats) -> Floats:
    """Rows by times: one over the chance that a row's state at that time is known, or else 0.

    Censoring is estimated from `followed`. At a tie the events come first. At the very end of
    follow-up, those who are censored then are the ones known to be free of the event.
    """
    distinct, slot = np.unique(followed.y[:, 0], return_inverse=True)
    lost = np.bincount(slot, followed.norm_weights * (1 - any_event(family, followed)))
    later = np.r_[np.bincount(slot, followed.norm_weights)[:0:-1].cumsum()[::-1], 0]
    kept = np.cumprod(np.r_[1, later / np.maximum(later + lost, 1e-300)])
    inverse, time = 1 / np.maximum(kept, 1e-300), rows.y[:, :1]
    of_events = any_event(family, rows)[:, None] * inverse[np.searchsorted(distinct, time)]
    at_the_end = times == distinct[-1]
    of_others = inverse[np.searchsorted(distinct, times, "right") - at_the_end]
    return np.where((time > times) | (at_the_end & (time == times)), of_others, of_events)
