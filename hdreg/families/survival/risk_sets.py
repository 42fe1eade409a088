"""The layout of a Cox partial likelihood."""

from typing import NamedTuple

import numpy as np

from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem


class RiskSets(NamedTuple):
    """Rows sorted by stratum and falling time, cut into ties, with the terms of each tie.

    A tie with events has one term under Breslow's rule, and one an event under Efron's. The two
    arrays of starts each end with the total. `same_stratum` is 0 at a stratum's first tie.
    """

    order: Ints
    shares: Floats
    events: Floats
    same_stratum: Floats
    tie_starts: Ints
    first_term: Ints
    term_weight: Floats
    fraction: Floats
    saturated: float

    @property
    def term_ties(self) -> Ints:
        """The tie of each term."""
        return np.repeat(np.arange(len(self.same_stratum)), np.diff(self.first_term))

    @property
    def term_rows(self) -> Ints:
        """For each term, a row of the problem with its time and its stratum."""
        return self.order[self.tie_starts[self.term_ties]]


def risk_sets(problem: Problem, ties: str) -> RiskSets:
    """Sort and group a survival problem's rows."""
    n = len(problem.y)
    strata = np.zeros(n, dtype=np.int64) if problem.strata is None else problem.strata
    order = np.lexsort((-problem.y[:, 0], strata))
    time, events = problem.y[order, 0], problem.y[order, 1]
    shares = problem.shares[order]

    new_stratum = np.append(True, np.diff(strata[order]) != 0)
    tie_starts = np.flatnonzero(new_stratum | np.append(True, np.diff(time) != 0))
    counts = np.add.reduceat(events, tie_starts).astype(np.int64)
    tied_weight = np.add.reduceat(events * shares, tie_starts)

    n_terms = counts if ties == "efron" else np.minimum(counts, 1)
    first_term = np.append(0, np.cumsum(n_terms))
    tie = np.repeat(np.arange(len(counts)), n_terms)
    fraction = (np.arange(len(tie)) - first_term[tie]) / n_terms[tie]
    term_weight = tied_weight[tie] / n_terms[tie]
    return RiskSets(
        order=order,
        shares=shares,
        events=events,
        same_stratum=1.0 - new_stratum[tie_starts],
        tie_starts=np.append(tie_starts, n),
        first_term=first_term,
        term_weight=term_weight,
        fraction=fraction,
        saturated=float(term_weight @ np.log(tied_weight[tie] * (1 - fraction))),
    )
