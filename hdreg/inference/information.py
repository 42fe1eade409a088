"""How much the data hold for each column, which decides whether a table needs a penalty."""

from typing import Literal, NamedTuple, Self

import numpy as np

from hdreg.base.types import Ints
from hdreg.data.problem import Problem
from hdreg.data.store import as_dense
from hdreg.families import Family

ROWS_A_COLUMN = 4
_PLENTIFUL_EVENTS = 10
_FEW_COLUMNS = 10
_MOST_TO_INVERT = 2000


class Information(NamedTuple):
    """The independent rows and the events, beside the `p` columns.

    `units` gives each row's cluster, if the columns are the clusters' own and only repeat in rows.
    """

    rows: int
    events: float
    p: int
    units: Ints | None

    @classmethod
    def of(cls, problem: Problem, family: Family) -> Self:
        """Cutting follow-up into spells, or repeating a subject's columns, adds no row."""
        rows, events = subjects(problem, family), count_events(problem, family)
        units = _repeating_clusters(problem)
        if units is not None and (count := len(np.unique(units))) < rows:
            rows, events = count, events * count / rows
        return cls(rows, events, problem.p, units)

    @property
    def is_tall(self) -> bool:
        """Whether columns can be regressed on each other without a penalty."""
        return ROWS_A_COLUMN * self.p <= self.rows and self.p <= _MOST_TO_INVERT

    def estimator(self, family: Family) -> Literal["plain", "firth", "lasso"]:
        """Least squares or maximum likelihood; that with Firth's correction; or the lasso."""
        if family.has_dispersion:
            return "plain" if self.is_tall else "lasso"
        is_small = self.p <= min(self.rows / 2, _MOST_TO_INVERT)  # as in a table of counts
        if is_small and self.events >= _PLENTIFUL_EVENTS * self.p:
            return "plain"
        is_enough = self.p <= max(self.events / ROWS_A_COLUMN, _FEW_COLUMNS)
        return "firth" if family.has_firth and self.is_tall and is_enough else "lasso"


def count_events(problem: Problem, family: Family) -> float:
    """The events, or the rarer outcomes. An amount that is no count is one event if positive."""
    if family.response == "count" and not family.has_dispersion and (problem.y % 1).any():
        return float(np.count_nonzero(problem.y))
    return family.events(problem, np.ones(problem.n))


def subjects(problem: Problem, family: Family) -> int:
    """The rows, less the spells that start when another is censored."""
    if (starts := family.start_times(problem)) is None:
        return problem.n
    stops = np.sort(problem.y[problem.y[:, 1] == 0, 0])
    times, starting = np.unique(starts, return_counts=True)
    stopping = stops.searchsorted(times, side="right") - stops.searchsorted(times)
    return problem.n - int(np.minimum(starting, stopping).sum())


def are_subjects(problem: Problem, family: Family) -> bool:
    """Whether the clusters only join the spells of subjects, who have at most one event each."""
    if problem.clusters is None or problem.clusters.shape[1] > 1:
        return False
    return problem.n > subjects(problem, family) == len(np.unique(problem.clusters))


def _repeating_clusters(problem: Problem) -> Ints | None:
    """The finest clusters, if many columns are constant within them. Their own dummies aside."""
    if problem.clusters is None or problem.p <= _FEW_COLUMNS:
        return None
    codes = max(problem.clusters.T, key=np.max)
    _, first, codes = np.unique(codes, return_index=True, return_inverse=True)
    if len(first) >= ROWS_A_COLUMN * problem.p and problem.p <= _MOST_TO_INVERT:
        return None  # there are enough of them either way
    repeating, dummies = 0, 0
    for _, block in problem.store.blocks():
        values = as_dense(block)
        repeats = (values == values[first[codes]]).all(axis=0)
        repeating += int(repeats.sum())
        dummies += int((np.count_nonzero(values[first][:, repeats], axis=0) == 1).sum())
    is_nearly_all = repeating - dummies >= 0.9 * problem.p
    return codes if is_nearly_all or repeating - dummies >= max(len(first), _FEW_COLUMNS) else None
