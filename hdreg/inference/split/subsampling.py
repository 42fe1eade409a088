"""Stability selection's work: select on both halves of many random splits."""

from dataclasses import dataclass

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.memory import require_memory
from hdreg.base.parallel import Workers
from hdreg.base.types import Ints
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.inference.split.plan import check_units
from hdreg.inference.split.selectors import Selection, Selector
from hdreg.selection.units import unit_kinds, whole_units
from hdreg.solvers.homotopy.lars import Lars
from hdreg.solvers.raw_path import RawPath

_FEWEST_IN_A_HALF = 3
_MOST_STEPS_A_COLUMN = 8


@dataclass(frozen=True)
class FirstToEnter(Selector):
    """The first q columns on the lasso's path: exact for least squares, and else on a grid."""

    q: int

    label = "order of entry on the lasso path"

    def fit(self, problem: Problem, rng: np.random.Generator) -> RawPath:
        """A path that is long enough, with all its points."""
        if not (self.fitter.family.least_squares and problem.store.fits_in_memory()):
            return self._on_grid(problem)
        options = {name: getattr(self.fitter, name) for name in ("standardize", "tol", "max_iter")}
        steps = self.q + 1
        while True:  # steps at which a column leaves or returns bring no new one
            path = Lars(max_steps=steps, **options).fit(problem)
            if self._is_enough(problem, path) or steps > _MOST_STEPS_A_COLUMN * self.q:
                return path
            steps *= 2

    def _on_grid(self, problem: Problem) -> RawPath:
        room = self.q + 2
        while True:  # several columns can enter at one point, which dfmax then cuts off
            path = self.fitter.limited(room).fit(problem)
            if self._is_enough(problem, path) or "dfmax" not in (path.stop_reason or ""):
                return path
            room *= 2

    def _is_enough(self, problem: Problem, path: RawPath) -> bool:
        return path.stop_reason is None or len(_entry_order(problem, path)) >= self.q

    def _select(self, problem: Problem, rng: np.random.Generator) -> Selection:
        path = self.fit(problem, rng)
        converged = len(path) > 0 and bool(path.converged(self.fitter.tol).all())
        return Selection(_entry_order(problem, path), converged)


def _entry_order(problem: Problem, path: RawPath) -> Ints:
    """The penalised columns by their first point, and within a point by size."""
    column = path.beta.indices.astype(np.int64) // path.n_classes
    point = np.repeat(np.arange(len(path)), np.diff(path.beta.indptr))
    ordered = column[np.lexsort([-np.abs(path.beta.data) * path.scale[column], point])]
    entered = ordered[np.sort(np.unique(ordered, return_index=True)[1])]
    return entered if problem.unpenalized is None else entered[~problem.unpenalized[entered]]


@dataclass(frozen=True, eq=False)
class _Halving:
    problem: Problem
    selector: Selector
    kinds: Ints
    units: Ints | None
    q: int


def select_on_halves(
    problem: Problem, selector: Selector, q: int, pairs: int, seed: int, workers: Workers
) -> list[Selection]:
    """At most q columns from each half of each of `pairs` splits."""
    require_memory(pairs * (4000 + 16 * q), "Keeping these subsamples", "Use fewer nsubsamples.")
    problem = problem.in_memory(needed=False)
    job = _Halving(
        problem, selector, selector.fitter.family.outcome_kinds(problem), whole_units(problem), q
    )
    seeds = np.random.SeedSequence(seed).spawn(pairs)
    done = workers.run(_run_pair, job, seeds, "Pairs")
    return [selection for pair in done for selection in pair]


def _run_pair(job: _Halving, seed: np.random.SeedSequence) -> list[Selection]:
    rng = np.random.default_rng(seed)
    if job.units is None:
        halves = draw_halves(job.kinds, job.problem.strata, rng)
    else:
        dealt = draw_halves(unit_kinds(job.units, job.kinds), None, rng)
        halves = [np.flatnonzero(np.isin(job.units, units)) for units in dealt]
    selections = [job.selector.select(job.problem.rows(rows), rng) for rows in halves]
    return [
        selection._replace(columns=selection.columns[: job.q], point=None)
        for selection in selections
    ]


def draw_halves(kinds: Ints, strata: Ints | None, rng: np.random.Generator) -> list[Ints]:
    """Two disjoint sets of n // 2 rows, each with its share of every kind and stratum."""
    n = len(kinds)
    rows = rng.permutation(n)[: n // 2 * 2]
    keys = [kinds[rows]] if strata is None else [strata[rows], kinds[rows]]
    dealt = rows[np.lexsort(keys)]
    return [np.sort(dealt[0::2]), np.sort(dealt[1::2])]


def check_halves(problem: Problem, family: Family) -> None:
    """Refuse data of which a half could not be fitted."""
    if (units := whole_units(problem)) is not None:
        check_units(problem, units)
    fewest = 2 * (_FEWEST_IN_A_HALF + len(problem.free))
    if problem.n < fewest:
        raise InputError(
            f"Stability selection needs at least {fewest} rows, {_FEWEST_IN_A_HALF} more in each "
            f"half than there are unpenalized columns, and there are {problem.n}."
        )
    for what, present in family.needed_outcomes(problem).items():
        if (count := present.sum()) < 4:
            raise InputError(
                f"Only {count} of {problem.n:,} rows have {what}, and stability selection "
                "needs 2 in each half. More data are needed."
            )
