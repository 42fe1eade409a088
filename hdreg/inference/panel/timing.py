"""Finding time among factors and controls whatever they are called, from the treatment alone.

Along time, a unit's treatment starts once. Along anything else, the treated rows of so many units
would hardly ever lie side by side.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from hdreg.base.types import Floats, Ints
from hdreg.data.store import as_dense
from hdreg.formula import Design
from hdreg.formula.periods import Axis
from hdreg.inference.panel.adoption import MOST_IRREGULAR, Adoption

_BY_CHANCE = 1e-3
_UNITS, _ROWS_A_UNIT, _MOST_TRENDS = (20, 100), 128, 3
_SHARED = 0.75
"""Units share a column's values if it has fewer than this many for each row."""
_LONG, _CROSSED = 6, 0.7
"""A column is plainly a calendar if units have so many of its values, and such a part of them."""
_LARGE_CELL = 5
_MOST_ODD = 0.02
"""Along a measurement, all but this fraction of the units must switch exactly once."""
_SEVERAL = 1.1
"""The mean number of periods before the start, and after it, that shows more than two groups."""


class _Order(NamedTuple):
    """Of a unit's treatment along each column, or the sums over units.

    Attributes
    ----------
    odd, irregular
        It switches more than once or within one value of the column; and more than twice.
    once, twice
        If it does not: minus the log of the chance of that, in a random order.
    before, after
        The values of the column under the treatment's first value, and under others.
    jump
        The column's step at the start, over the most that is usual for time. A column that the
        treatment causes has a larger one.
    """

    odd: Floats
    irregular: Floats
    once: Floats
    twice: Floats
    before: Floats
    after: Floats
    jump: Floats


def shown_periods(
    design: Design, units: Sequence[Axis], factors: Sequence[Axis], treatment: Floats
) -> Iterator[Axis]:
    """Those of the `factors`, and of the single controls, that are time for some of the `units`."""
    store, roles = design.problem.store, design.roles
    for unit in units:
        if unit.is_time or not len(rows := _sampled_rows(unit.codes, treatment)):
            continue
        own = unit.codes[rows], treatment[rows]
        for factor in factors:
            if set(unit.parts) & set(factor.parts):
                continue
            if _evidence(*own, factor.codes[rows, None], 0)[0]:
                is_ordered = factor.is_ordered or not factor.is_absorbed  # text stays a guess
                yield factor._replace(is_ordered=is_ordered, shown_by=unit.name)
            elif not factor.is_ordered:
                time = Adoption(unit, factor, treatment > treatment.min()).time[rows]
                cells = np.column_stack([time, factor.codes[rows]])
                levels, ranks = np.unique(cells, axis=0, return_inverse=True)
                if _evidence(*own, ranks.reshape(-1, 1), math.lgamma(len(levels) + 1))[0]:
                    yield factor._replace(shown_by=unit.name)
        evidence = np.empty(store.shape[1])
        for place, block in store.rows(rows).blocks():
            evidence[place] = _evidence(*own, as_dense(block), math.log(len(evidence)))
        evidence[np.append(roles.treatments, roles.instruments)] = 0
        for column in np.argsort(-evidence)[: min(np.sum(evidence > 0), _MOST_TRENDS)]:
            codes = np.unique(store.take(np.array([column]))[:, 0], return_inverse=True)[1]
            name = design.spec.columns[column]
            yield Axis(name, (name,), codes, True, False, False, is_trend=True, shown_by=unit.name)


def _sampled_rows(units: Ints, treatment: Floats) -> Ints:
    """Unit by unit, of units whose treatment changes, and of others if those are few.

    There are none unless some treatment changes, and some stays as it is.
    """
    some, rng = np.empty(units.max() + 1), np.random.default_rng(0)
    some[units] = treatment
    changes = np.bincount(units, treatment != some[units]) > 0
    chosen = np.argsort(rng.random(len(some)) - changes)[: np.clip(changes.sum(), *_UNITS)]
    rows = rng.permutation(np.flatnonzero(np.isin(units, chosen)))
    rows = rows[np.argsort(units[rows], kind="stable")]
    rows = rows[np.arange(len(rows)) - np.searchsorted(units[rows], units[rows]) < _ROWS_A_UNIT]
    is_held = len(np.unique(np.column_stack([units[rows], treatment[rows]]), axis=0)) < len(rows)
    return rows if is_held and changes.any() else rows[:0]


def _evidence(units: Ints, treatment: Floats, columns: np.ndarray, tried: float) -> Floats:
    """Positive for the columns that are time, where e to the `tried` orders had their chance."""
    every = np.split(np.arange(len(units)), np.flatnonzero(np.diff(units)) + 1)
    groups = [rows for rows in every if np.ptp(treatment[rows])]
    evidence, live = np.zeros(columns.shape[1]), np.arange(columns.shape[1])
    totals, count = np.zeros((len(_Order._fields), len(live))), len(groups)
    for done, rows in enumerate(groups):
        totals += _order(treatment[rows], columns[np.ix_(rows, live)])
        goes_on = _Order(*totals).irregular <= MOST_IRREGULAR * min(count, done + 16)
        if not goes_on.any():
            return evidence
        totals, live = totals[:, goes_on], live[goes_on]
    order, columns = _Order(*totals), columns[:, live]
    levels, own = _n_values(columns), sum(_n_values(columns[rows]) for rows in every)
    filled = own / (np.minimum(levels, _ROWS_A_UNIT / 2) * len(every))
    is_shared = levels < _SHARED * own
    is_calendar = is_shared & (filled >= _CROSSED) & (own >= _LONG * len(every))
    # A smooth series often puts a unit's treated rows at one end by chance.
    most = np.where(is_shared, np.inf, (count - order.odd) * math.log(2))
    once = np.minimum(order.once, most) - np.log(special.comb(count, order.odd))
    twice = order.twice - np.log(special.comb(count, order.irregular))
    is_once = order.odd <= _MOST_ODD * count
    rarity = np.maximum(once * is_once, twice * is_calendar) + math.log(_BY_CHANCE) - tried
    rarity *= (np.minimum(order.before, order.after) > _SEVERAL * count) & (order.jump <= count)
    # What numbers each unit's rows or its large cells alike is no measurement, and needs no rarity.
    is_index = (own == len(units)) | (own * _LARGE_CELL <= len(units))
    is_index &= is_shared & (filled >= 0.5)
    is_index &= is_calendar | (order.odd <= MOST_IRREGULAR * count)
    evidence[live] = np.maximum(rarity, is_index) * (levels > 2)
    return evidence


def _n_values(columns: Floats) -> Ints:
    return 1 + np.count_nonzero(np.diff(np.sort(columns, axis=0), axis=0), axis=0)


def _order(treatment: Floats, columns: Floats) -> _Order:
    """Rows that tie in a column go by their treatment."""
    first = np.argsort(treatment, kind="stable")
    order = first[np.argsort(columns[first], axis=0, kind="stable")]
    steps = np.diff(np.take_along_axis(columns, order, axis=0), axis=0)
    moved = treatment[order[1:]] != treatment[order[0]]
    switches = np.diff(moved, axis=0, prepend=False)
    is_new, count = (steps > 0) | switches, switches.sum(axis=0)
    before, after = 1 + (is_new & ~moved).sum(axis=0), (is_new & moved).sum(axis=0)
    ways = special.comb(before + after, after)
    twice = np.log(np.maximum(ways / (before + after), 1)) * (count <= 2)
    at_start = steps[switches.argmax(axis=0), np.arange(len(count))]
    is_odd = (count > 1) | (at_start == 0)
    n_steps = np.count_nonzero(steps, axis=0)
    usual = steps.sum(axis=0) / np.maximum(n_steps, 1) * np.clip(0.75 * n_steps, 1, 2.5)
    jump = np.divide(at_start, usual, out=np.zeros(len(count)), where=usual > 0)
    return _Order(is_odd, count > 2, np.log(ways / 2) * ~is_odd, twice, before, after, jump)
