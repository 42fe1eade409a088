"""How many rows each half gets, which ones, and how large a model the second half can bear."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hdreg.base.checks import check_count
from hdreg.base.errors import InputError
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families import Family

_FEWEST_TO_SELECT = 3
_FEWEST_TO_ESTIMATE = 4
_FEWEST_OF_A_KIND = 2


@dataclass(frozen=True, eq=False)
class SplitPlan:
    """Each split selects on `quotas[i]` rows drawn from `kinds[i]`, and estimates on the rest.

    `max_size` counts the unpenalised columns, but not the intercept.
    """

    kinds: tuple[Ints, ...]
    quotas: Ints
    max_size: int

    def draw(self, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """The rows to select on, and those to estimate on."""
        selecting = np.zeros(sum(map(len, self.kinds)), dtype=bool)
        for rows, quota in zip(self.kinds, self.quotas, strict=True):
            selecting[rng.permutation(rows)[:quota]] = True
        return np.flatnonzero(selecting), np.flatnonzero(~selecting)


def plan_splits(problem: Problem, family: Family, n_select: Any, max_size: Any) -> SplitPlan:
    """Check a user's sizes against the data, and fill in the defaults."""
    n_select = _check_n_select(problem.n, n_select)
    codes = family.outcome_kinds(problem)
    kinds = tuple(np.flatnonzero(codes == code) for code in np.unique(codes))
    reached = np.cumsum([len(rows) for rows in kinds]) * n_select / problem.n
    quotas = np.diff(np.floor(reached + 0.5).astype(np.int64), prepend=0)

    selecting = np.zeros(problem.n, dtype=bool)
    for rows, quota in zip(kinds, quotas, strict=True):
        selecting[rows[:quota]] = True
    _check_outcomes(problem, family, selecting)

    n_estimate = problem.n - n_select
    if max_size is None:
        events = family.events(problem, _chances_left(kinds, quotas))
        size = int(min(9 * n_estimate // 10, n_estimate - 3, events / 2 + 1e-6))
    else:
        size = _check_max_size(max_size, n_estimate, problem)
    if size < (needed := min(len(problem.free) + 1, problem.p)):
        cause = f"max_size={size} allows" if max_size else f"{n_estimate} rows to estimate on bear"
        raise InputError(
            f"{cause} a model of {size} columns, which leaves none to select beside the "
            f"{len(problem.free)} unpenalized. Give max_size={needed} or more, fewer unpenalized "
            "terms, or a smaller n_select."
        )
    return SplitPlan(kinds, quotas, size)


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
