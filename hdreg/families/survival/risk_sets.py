"""The layout of a partial likelihood: who is at risk for each event."""

from typing import NamedTuple

import numpy as np

from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem


class Spells(NamedTuple):
    """Where rows that enter late are at risk, among the `width` ties that have events.

    Subtracting the rows that have yet to enter would lose a risk set's digits whenever later risks
    are much the larger. So a row's run of ties is cut at the roundest binary number inside it, into
    the end of one block and the start of the next. A table with a line for each length of block,
    `halves`, holds the two ends in its `cells`, and running sums in the blocks do the rest. The
    cell after the table stands for no tie.
    """

    width: int
    halves: Ints
    cells: Ints


class Competing(NamedTuple):
    """Fine and Gray's weights: after a competing event, a row counts `uncensored * lingering`.

    `uncensored` is Kaplan and Meier's chance of no censoring before each tie. `lingering` is one
    over that at a competing event's own time, and 0 for other rows.
    """

    uncensored: Floats
    lingering: Floats


class RiskSets(NamedTuple):
    """Rows sorted by stratum and falling time, cut into ties, with the terms of each tie.

    A tie with events has one term under Breslow's rule, and one an event under Efron's. The two
    arrays of starts each end with the total. `same_stratum` is 0 at a stratum's first tie.
    """

    order: Ints
    norm_weights: Floats
    events: Floats
    same_stratum: Floats
    tie_starts: Ints
    first_term: Ints
    term_weight: Floats
    fraction: Floats
    saturated: float
    spells: Spells | None = None
    competing: Competing | None = None

    @property
    def row_ties(self) -> Ints:
        """The tie of each sorted row."""
        return np.repeat(np.arange(len(self.same_stratum)), np.diff(self.tie_starts))

    @property
    def term_ties(self) -> Ints:
        """The tie of each term."""
        return np.repeat(np.arange(len(self.same_stratum)), np.diff(self.first_term))

    @property
    def term_rows(self) -> Ints:
        """For each term, a row of the problem with its time and its stratum."""
        return self.order[self.tie_starts[self.term_ties]]

    def by_tie(self, values: Floats) -> Floats:
        """Sums over each tie of one value a sorted row, along the last axis."""
        return np.add.reduceat(values, self.tie_starts[:-1], axis=-1)

    def from_then_on(self, values: Floats) -> Floats:
        """For each tie, the sum of one value a tie over it and its stratum's later times."""
        return self._running(values, 1)

    def until_then(self, values: Floats) -> Floats:
        """The same over it and the earlier times."""
        return self._running(values, -1)

    def _running(self, values: Floats, step: int) -> Floats:
        strata = np.split(values, np.flatnonzero(self.same_stratum == 0)[1:], axis=-1)
        return np.concatenate([v[..., ::step].cumsum(axis=-1)[..., ::step] for v in strata], -1)


def risk_sets(
    problem: Problem, ties: str, *, start: Floats | None = None, competing: Floats | None = None
) -> RiskSets:
    """Sort and group a survival problem's rows.

    With `start`, a row is at risk only after it. Rows marked in `competing` stay at risk.
    """
    n = len(problem.y)
    strata = np.zeros(n, dtype=np.int64) if problem.strata is None else problem.strata
    order = np.lexsort((-problem.y[:, 0], strata))
    time, events = problem.y[order, 0], problem.y[order, 1]
    norm_weights = problem.norm_weights[order]

    new_stratum = np.append(True, np.diff(strata[order]) != 0)
    tie_starts = np.flatnonzero(new_stratum | np.append(True, np.diff(time) != 0))
    counts = np.add.reduceat(events, tie_starts).astype(np.int64)
    tied_weight = np.add.reduceat(events * norm_weights, tie_starts)

    n_terms = counts if ties == "efron" else np.minimum(counts, 1)
    first_term = np.append(0, np.cumsum(n_terms))
    tie = np.repeat(np.arange(len(counts)), n_terms)
    fraction = (np.arange(len(tie)) - first_term[tie]) / n_terms[tie]
    term_weight = tied_weight[tie] / n_terms[tie]
    sets = RiskSets(
        order=order,
        norm_weights=norm_weights,
        events=events,
        same_stratum=1.0 - new_stratum[tie_starts],
        tie_starts=np.append(tie_starts, n),
        first_term=first_term,
        term_weight=term_weight,
        fraction=fraction,
        saturated=float(term_weight @ np.log(tied_weight[tie] * (1 - fraction))),
    )
    if start is not None and events.any() and start.max() >= time[events > 0].min():
        stratum = np.cumsum(new_stratum)
        return sets._replace(spells=_spells(stratum, start[order], time, tie_starts[counts > 0]))
    if competing is not None and competing.any():
        return sets._replace(competing=_competing(sets, competing[order]))
    return sets


def _spells(stratum: Ints, start: Floats, stop: Floats, event_rows: Ints) -> Spells:
    """The arrays are sorted, and `event_rows` has a row of each tie with events."""
    times = np.unique(stop[event_rows])

    def key(time: Floats) -> Ints:
        return stratum * (len(times) + 1) - np.searchsorted(times, time, side="right")

    stops = key(stop)
    keys, width = stops[event_rows], len(event_rows)
    first, last = np.searchsorted(keys, stops), np.searchsorted(keys, key(start)) - 1
    level = np.where(first < last, np.frexp(first ^ last)[1] - 1, 0)
    used = np.bincount(level) > 0
    line, nowhere = (np.cumsum(used) - 1)[level] * width, used.sum() * width
    cells = np.column_stack(
        [
            np.where(first <= last, line + first, nowhere),
            np.where(first < last, line + last, nowhere),
        ]
    )
    return Spells(width, 2 ** np.flatnonzero(used).astype(np.int64), cells.astype(np.int64))


def _competing(sets: RiskSets, competing: Floats) -> Competing:
    followed = sets.from_then_on(sets.by_tie(sets.norm_weights))
    lost = sets.by_tie(sets.norm_weights * (1 - sets.events - competing))
    # No row outlasts a stratum's last time, so censoring there does not matter.
    steps = np.log1p(-lost / followed * sets.same_stratum)
    uncensored = np.exp(sets.until_then(steps) - steps)
    return Competing(uncensored, competing / uncensored[sets.row_ties])
