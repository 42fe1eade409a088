"""How many rows each half gets, which ones, and how large a model the second half can bear."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hdreg.base.checks import check_count
from hdreg.base.errors import InputError
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.inference.information import Information, subjects
from hdreg.inference.linear.dependence import Variance
from hdreg.selection.units import unit_kinds, whole_units

_FEWEST_TO_SELECT = 3
_FEWEST_TO_ESTIMATE = 4
_FEWEST_OF_A_KIND = 2
_FEWEST_CLUSTERS = 6


@dataclass(frozen=True, eq=False)
class SplitPlan:
    """Each split selects on `quotas[i]` rows drawn from `kinds[i]`, and estimates on the rest.

    `max_size` counts the unpenalised columns, but not the intercept. With `units`, `kinds` hold
    their codes, and whole units are drawn until each quota is as near as it can be.
    """

    kinds: tuple[Ints, ...]
    quotas: Ints
    max_size: int
    units: Ints | None = None

    def draw(self, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """The rows to select on, and those to estimate on."""
        selecting = np.zeros(sum(map(len, self.kinds)), dtype=bool)
        sizes = (
            np.ones(len(selecting), dtype=np.int64)
            if self.units is None
            else np.bincount(self.units)
        )
        owed = 0
        for members, quota in zip(self.kinds, self.quotas, strict=True):
            drawn = rng.permutation(members)
            reached = np.append(0, np.cumsum(sizes[drawn]))
            count = np.abs(reached - (owed + quota)).argmin()
            selecting[drawn[:count]], owed = True, owed + quota - reached[count]
        selecting = selecting if self.units is None else selecting[self.units]
        return np.flatnonzero(selecting), np.flatnonzero(~selecting)


def plan_splits(
    problem: Problem, family: Family, variance: Variance, n_select: Any, max_size: Any
) -> SplitPlan:
    """Check a user's sizes against the data, and fill in the defaults."""
    n_select = _check_n_select(problem.n, n_select)
    codes = family.outcome_kinds(problem)
    kinds = tuple(np.flatnonzero(codes == code) for code in np.unique(codes))
    quotas = _quotas([len(rows) for rows in kinds], n_select)

    selecting = np.zeros(problem.n, dtype=bool)
    for kind, quota in zip(kinds, quotas, strict=True):
        selecting[kind[:quota]] = True
    _check_outcomes(problem, family, selecting)

    n_estimate = rows = problem.n - n_select
    if max_size is None:
        independent = Information.of(problem, family).rows
        events = family.events(problem, _chances_left(kinds, quotas))
        events *= independent / subjects(problem, family)
        rows = n_estimate * independent // problem.n
        size = max(int(min(9 * rows // 10, rows - 3, events / 2 + 1e-6)), 0)
    else:
        size = _check_max_size(max_size, n_estimate, problem)
    if size < (needed := min(len(problem.free) + 1, problem.p)):
        what = "rows" if rows == n_estimate else "subjects"
        cause = f"max_size={size} allows" if max_size else f"{rows} {what} to estimate on bear"
        raise InputError(
            f"{cause} a model of {size} columns, which leaves none to select beside the "
            f"{len(problem.free)} unpenalized. Give max_size={needed} or more, fewer unpenalized "
            "terms, or a smaller n_select."
        )
    units = _runs_of_rows(problem.n, variance) if variance.kind == "hac" else whole_units(problem)
    if units is None:
        return SplitPlan(kinds, quotas, size)
    check_units(problem, units)
    of_unit = unit_kinds(units, codes)
    members = tuple(np.flatnonzero(of_unit == code) for code in np.unique(of_unit))
    return SplitPlan(
        members, _quotas([np.bincount(units)[m].sum() for m in members], n_select), size, units
    )


def check_units(problem: Problem, units: Ints) -> None:
    """Refuse clusters that are too few to share out."""
    if problem.clusters is not None and (count := units.max() + 1) < _FEWEST_CLUSTERS:
        raise InputError(
            f"Halving the rows by cluster needs at least {_FEWEST_CLUSTERS} clusters, and there "
            f"are {count}. Use finer clusters, or debiased_lasso."
        )


def _runs_of_rows(n: int, variance: Variance) -> Ints:
    """A series is split into runs that are long beside its memory, so the halves hardly depend."""
    times = np.arange(n) if variance.times is None else variance.times
    periods = int(times.max()) + 1
    return times // max(min(max(4 * (variance.maxlags + 1), periods // 10), periods // 4), 1)


def _quotas(counts: list[int], n_select: int) -> Ints:
    reached = np.cumsum(counts) * n_select / sum(counts)
    return np.diff(np.floor(reached + 0.5).astype(np.int64), prepend=0)


def _check_n_select(n: int, n_select: Any) -> int:
    if n < (fewest := _FEWEST_TO_SELECT + _FEWEST_TO_ESTIMATE):
        raise InputError(
            f"Splitting needs at least {fewest} rows, {_FEWEST_TO_SELECT} to select on and "
            f"{_FEWEST_TO_ESTIMATE} to estimate on, and there are {n}."
        )
    if n_select is None:
        return n // 2
    most = n - _FEWEST_TO_ESTIMATE
    try:
        return check_count("n_select", n_select, at_least=_FEWEST_TO_SELECT, at_most=most)
    except InputError as error:
        raise InputError(f"{error} It counts the rows to select on, out of {n:,}.") from None


def _check_max_size(max_size: Any, n_estimate: int, problem: Problem) -> int:
    size, most = check_count("max_size", max_size), n_estimate - 1 - problem.intercept
    if min(size, problem.p) > most:
        raise InputError(
            f"max_size={size:,} leaves no residual on the {n_estimate:,} rows that each split "
            f"estimates on. Give at most {most:,}, or a smaller n_select."
        )
    return size


def _check_outcomes(problem: Problem, family: Family, selecting: Bools) -> None:
    for what, present in family.needed_outcomes(problem).items():
        first, second = present[selecting].sum(), present[~selecting].sum()
        if min(first, second) < _FEWEST_OF_A_KIND:
            enough = first + second >= 2 * _FEWEST_OF_A_KIND
            raise InputError(
                f"Only {first + second} of {problem.n:,} rows have {what}: {first} to select on "
                f"and {second} to estimate on, where each half needs {_FEWEST_OF_A_KIND}. "
                + ("Choose n_select nearer to half." if enough else "More data are needed.")
            )


def _chances_left(kinds: tuple[Ints, ...], quotas: Ints) -> Floats:
    """Each row's chance of being in the second half."""
    left = np.empty(sum(map(len, kinds)))
    for rows, quota in zip(kinds, quotas, strict=True):
        left[rows] = 1 - quota / len(rows)
    return left
