"""Reading from a treatment's pattern which factor is the unit, which the period, and who adopts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hdreg.base.types import Bools, Floats, Ints
from hdreg.formula.periods import Axis
from hdreg.inference.linear.fixed_effects import is_nested

_NEVER = 2**40
_LEAST_STEPS, _LEAST_HELD = 0.9, 0.25
MOST_IRREGULAR = 0.25
"""Of the units whose treatment changes. If it came and went at random, half or more would be."""


@dataclass(frozen=True, eq=False)
class Adoption:
    """When each unit is treated. The arrays of its properties have an entry for each unit."""

    unit: Axis
    period: Axis
    treated: Bools

    @property
    def is_absorbed(self) -> bool:
        return self.unit.is_absorbed and self.period.is_absorbed

    @property
    def is_timed(self) -> bool:
        return _is_timed(self.unit, self.period)

    @cached_property
    def time(self) -> Ints:
        """Each row's period. Those without an order are ranked by how much they are treated."""
        codes, units = self.period.codes, self.unit.codes
        if self.period.is_ordered:
            return codes
        sizes, counts = np.bincount(units), np.bincount(codes)
        level = np.zeros(len(counts))
        for _ in range(5):  # towards the period effects of an unbalanced panel
            own = np.bincount(units, self.treated - level[codes]) / sizes
            level = np.bincount(codes, self.treated - own[units]) / counts
        return np.unique(level.round(9), return_inverse=True)[1][codes]

    def _extreme(self, pick: np.ufunc, rows: Bools) -> Ints:
        times = np.full(self.unit.codes.max() + 1, _NEVER if pick is np.minimum else -1)
        pick.at(times, self.unit.codes[rows], self.time[rows].astype(np.int64, copy=False))
        return times

    @cached_property
    def start(self) -> Ints:
        """The first treated period."""
        return self._extreme(np.minimum, self.treated)

    @cached_property
    def switched_off(self) -> Bools:
        """The untreated rows that follow a treated one of their unit."""
        return ~self.treated & (self.time > self.start[self.unit.codes])

    @cached_property
    def last_before(self) -> Ints:
        """The last untreated period before that, or -1."""
        return self._extreme(np.maximum, ~self.treated & ~self.switched_off)

    @property
    def is_ever_treated(self) -> Bools:
        return self.start < _NEVER

    @property
    def smaller_arm(self) -> int:
        """The number of units that are ever treated, or never if that is fewer."""
        return int(min(self.is_ever_treated.sum(), (~self.is_ever_treated).sum()))

    @cached_property
    def changes(self) -> Bools:
        return self.is_ever_treated & (self._extreme(np.maximum, ~self.treated) >= 0)

    @cached_property
    def irregular(self) -> float:
        """The fraction of changing units that start out treated, or have a second spell."""
        again = self._extreme(np.minimum, self.switched_off) <= self._extreme(
            np.maximum, self.treated
        )
        odd = (again | (self.last_before < 0))[self.changes]
        return float(odd.mean()) if len(odd) else 1.0

    @cached_property
    def ending(self) -> float:
        """The fraction of changing units whose treatment switches off."""
        ends = self._extreme(np.maximum, self.switched_off) >= 0
        return float(ends.sum() / max(self.changes.sum(), 1))

    @property
    def is_adopted(self) -> bool:
        """Whether units take up the treatment once, and it does not just come and go."""
        return self.irregular <= MOST_IRREGULAR

    @property
    def is_staggered(self) -> bool:
        """Whether one unit is treated before another that will be."""
        return bool(self.last_before[self.changes].max(initial=-1) >= self.start.min())

    @property
    def is_dated(self) -> Bools:
        """The units whose period of adoption is known: no gap hides it."""
        return (self.last_before >= 0) & (np.abs(self.start - self.last_before) <= 1)


def _is_timed(unit: Axis, period: Axis) -> bool:
    """Whether a period is known to be time, or is absorbed, in order and crossed with the units."""
    if period.is_time or period.shown_by == unit.name:
        return True
    cells = (int(unit.codes.max()) + 1) * (int(period.codes.max()) + 1)
    is_crossed = period.is_ordered and cells <= 2 * len(unit.codes)
    return is_crossed and unit.is_absorbed and period.is_absorbed


def read_adoption(
    units: Sequence[Axis], periods: Sequence[Axis], treated: Bools, clusters: Sequence[Ints]
) -> Adoption | None:
    """The unit and the period under which the treatment looks most like an adoption.

    A staircase may be read either way round. Then the clusters decide, and last that units
    outnumber periods. It takes the coarsest of nested units, and the finest periods. A trend
    counts as the period only under staggered adoption.
    """

    def rank(one: Adoption) -> tuple[float, ...]:
        unit, period = one.unit, one.period
        irregularity = one.irregular + one.ending / 2 + 0.1 * (not period.is_ordered)
        return (
            not one.is_adopted,
            -(unit.is_absorbed + period.is_absorbed),
            unit.is_time,
            round(irregularity, 2),
            not any(is_nested(unit.codes, codes) for codes in clusters),
            period.codes.max() * (-1 if period.is_time else 1),
            unit.codes.max(),
        )

    def is_usable(one: Adoption) -> bool:
        if not (one.is_absorbed or one.is_timed):
            return False
        if not one.period.is_trend:
            return True
        return one.is_adopted and one.is_staggered and bool(np.ptp(one.start[one.changes]))

    pairs = (
        Adoption(unit, period, treated)
        for period in periods
        for unit in units
        if not set(unit.parts) & set(period.parts)
    )
    return min(filter(is_usable, pairs), key=rank, default=None)


def read_steps(units: Sequence[Axis], periods: Sequence[Axis], dose: Floats) -> Adoption | None:
    """A dose that steps away from each unit's own first value, at different times."""
    for period in periods:
        for unit in units:
            if (
                _is_timed(unit, period)
                and not unit.is_time
                and not set(unit.parts) & set(period.parts)
            ):
                steps = _steps(unit, period._replace(is_ordered=True), dose)
                if steps is not None:
                    return steps
    return None


def _steps(unit: Axis, period: Axis, dose: Floats) -> Adoption | None:
    """Nearly all units that change move one way: after holding a value, as some do, or once."""
    units, size = unit.codes, unit.codes.max() + 1
    first, baseline = np.full(size, _NEVER), np.zeros(size)
    np.minimum.at(first, units, period.codes.astype(np.int64))
    is_first = period.codes == first[units]
    baseline[units[is_first]] = dose[is_first]
    adoption = Adoption(unit, period, moved := dose != baseline[units])
    if (moved | is_first).all() or not adoption.is_adopted or not adoption.is_staggered:
        return None
    low, high = np.full(size, np.inf), np.full(size, -np.inf)
    np.minimum.at(low, units[moved], dose[moved])
    np.maximum.at(high, units[moved], dose[moved])
    is_once = (low == high) & (np.bincount(units, adoption.switched_off) == 0)
    is_held, changes = adoption.last_before > first, adoption.changes
    is_step = ((low > baseline) | (high < baseline)) & (is_once | is_held)
    is_regular = is_step[changes].mean() >= _LEAST_STEPS and is_held[changes].mean() >= _LEAST_HELD
    return adoption if is_regular else None
