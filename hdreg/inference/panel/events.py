"""The event study: averages by time since adoption, and the check of earlier periods."""

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints
from hdreg.inference.findings import two_sided
from hdreg.inference.linear.covariance import Covariance
from hdreg.inference.panel.adoption import Adoption
from hdreg.inference.panel.averages import FirstStep

_MOST_TIMES = 120
_FITTED_AWAY = 0.01
"""A linear trend has no variance left if every unit adopts, or has a slope."""


@stored("EventTimes")
class EventTimes:
    """An estimate for each time since adoption, where 0 is the first treated period.

    Attributes
    ----------
    width
        The periods that each pools, from its own on.
    clusters
        The number that are seen at each time.
    undated
        The adopting units that are left out, because a gap hides their period of adoption.
    """

    times: Ints
    estimates: Floats
    covariance: Covariance
    df: Floats
    clusters: Ints
    width: int
    undated: int

    def at(self, rows: Ints) -> "EventTimes":
        """Some of the times."""
        own = self.times[rows], self.estimates[rows], self.covariance.at(rows), self.df[rows]
        return EventTimes(*own, self.clusters[rows], self.width, self.undated)

    def pretrend_pvalue(self) -> float:
        """Of no effect before adoption, or NaN if no earlier time can be tested.

        Half of the level tests a linear trend, and half each time singly, by Bonferroni's rule. A
        joint Wald test would need many more clusters than times.
        """
        variances = self.covariance.variances
        if not len(at := np.flatnonzero((self.times < 0) & np.isfinite(variances))):
            return np.nan
        estimates, times, sizes = self.estimates[at], self.times[at], self.clusters[at]
        errors = np.sqrt(np.maximum(variances[at], 1e-300))
        single = len(at) * two_sided(estimates, errors, self.df[at]).min()
        slope = sizes * (times - np.average(times, weights=sizes))
        variance = slope @ self.covariance.matrix(at) @ slope
        if variance <= _FITTED_AWAY * (slope**2 @ errors**2):
            return float(min(single, 1))
        df = np.average(self.df[at], weights=np.abs(slope))
        trend = two_sided(slope @ estimates, np.sqrt(variance), df)
        return float(min(2 * min(single, trend), 1))


def event_times(step: FirstStep, adoption: Adoption, kept: Bools) -> EventTimes | None:
    """None if no treated row has a known time since adoption."""
    rows = slice(None) if kept.all() else kept
    units, size = adoption.unit.codes[rows], len(adoption.start)
    since = adoption.start[units]
    np.subtract(adoption.time[rows], since, out=since)
    counts = adoption.is_dated[units] & (step.treated | (since < 0))
    if not (counts & step.treated).any():
        return None
    since[~counts] = 0
    width = -(-int(np.ptp(since) + 1) // _MOST_TIMES)
    since //= width
    since -= (earliest := since.min())
    seen = np.bincount(since, counts) > 0
    groups = np.cumsum(seen, dtype=np.int16)[since] * counts
    undated = ((np.bincount(units, step.treated, size) > 0) & ~adoption.is_dated).sum()
    del since, units
    averages = step.averages(groups)
    times, errors = (np.flatnonzero(seen) + earliest) * width, averages.errors
    own = averages.estimates, errors.covariance.compact(), errors.df, averages.clusters
    return EventTimes(times, *own, width, int(undated)).at(np.flatnonzero(averages.is_free))
