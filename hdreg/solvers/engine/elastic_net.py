"""The fitter of the lasso, the elastic net, ridge, MCP and SCAD, for every family."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.data.folds import fold_matrices
from hdreg.data.matrix import Matrix
from hdreg.data.problem import Problem
from hdreg.data.products import gram_pays
from hdreg.solvers.engine.concave import FoldedConcave
from hdreg.solvers.engine.options import EngineOptions, Needs, Walker
from hdreg.solvers.engine.penalty import EntrywisePenalty
from hdreg.solvers.engine.ridge_trace import ridge_traces
from hdreg.solvers.engine.row_space import RowSpaceWalker
from hdreg.solvers.engine.run import PathRun
from hdreg.solvers.engine.scaled_problem import ScaledProblem, condense_problem, scale_problem
from hdreg.solvers.engine.walker import EntrywiseWalker
from hdreg.solvers.fitter import Fold, Stretch, stretch_ends
from hdreg.solvers.grids import default_ratio, geometric_grid
from hdreg.solvers.raw_path import RawPath
from hdreg.solvers.screening.conditions import Conditions
from hdreg.solvers.screening.paths import (
    opened_grid,
    opened_path,
    opened_walks,
    require_room_for_ridge,
)

DEFAULT_GAMMA = {"lasso": 3.0, "MCP": 3.0, "SCAD": 3.7}
# No search stops within its first stretch, so that one is longer.

_SOLVERS = {"newton": Needs()} | dict.fromkeys(
    ("cd", "fista", "admm"), Needs(quadratic_loss=True, convex_penalty=True)
)


@stored("ElasticNet", kw_only=True)
class ElasticNet(EngineOptions):
    """`penalty` is "lasso", "MCP" or "SCAD"."""

    penalty: str = "lasso"
    gamma: float = 3.0
    solver: str = "newton"
    rho: float = 1.0

    @property
    def label(self) -> str:
        if self.penalty != "lasso":
            return self.penalty + (" with ridge" if self.alpha < 1 else "")
        return {0: "Ridge", 1: "Lasso"}.get(self.alpha, "Elastic net")  # type: ignore[call-overload]

    def make_penalty(self) -> EntrywisePenalty:
        """A new object, for one walk."""
        if self.penalty == "lasso":
            return EntrywisePenalty()
        return FoldedConcave(self.penalty, self.gamma)

    def walker(self, problem: Problem, scaled: ScaledProblem) -> Walker:
        if not (needs := _SOLVERS[self.solver]).met_by(scaled.loss, self.make_penalty()):
            raise ValueError(f"solver={self.solver!r} fits only the elastic net: it has {needs}")
        factor, scale = scaled.by_variable(self.factors(problem), 0), scaled.units.scale
        if self._is_plain_ridge and problem.p > problem.n and not problem.store.is_sparse:
            return RowSpaceWalker(scaled, factor, self.max_iter)
        lower, upper = (
            scaled.by_variable(none if limits is None else limits * scale, none)
            for limits, none in ((self.lower_limits, -np.inf), (self.upper_limits, np.inf))
        )
        return EntrywiseWalker(
            scaled, self.make_penalty(), factor, lower, upper, self.max_iter, self.solver, self.rho
        )

    @property
    def _is_plain_ridge(self) -> bool:
        unlimited = self.lower_limits is None and self.upper_limits is None and self.dfmax is None
        is_ridge = self.alpha == 0 and self.make_penalty().convex
        return is_ridge and unlimited and self.solver == "newton"

    def fit(self, problem: Problem, grid: Floats | None = None) -> RawPath:
        n_points = self.nlambda if grid is None else len(grid)
        if problem.store.is_opened and not self._condenses(problem, n_points):
            return opened_path(self, problem, grid)
        if self.alpha == 0:
            require_room_for_ridge(problem, 1, n_points)
        run = self._start(problem, n_points)
        return run.advance(run.default_grid(), own=True) if grid is None else run.advance(grid)

    def default_grid(self, problem: Problem) -> Floats:
        if problem.store.is_opened:
            return opened_grid(self, problem)
        return self._start(problem, 0).default_grid()

    def conditions(self, problem: Problem) -> Conditions | None:
        """MCP and SCAD have the lasso's slope at zero. A subclass's own penalty may not."""
        if self.alpha == 0 or type(self).make_penalty is not ElasticNet.make_penalty:
            return None
        ratio = self.lambda_min_ratio or default_ratio(problem.n, problem.p)
        lower, upper = self.lower_limits, self.upper_limits
        limited, everywhere = lower is not None or upper is not None, np.ones(problem.p, bool)
        return Conditions(
            self.alpha * self.factors(problem) * everywhere,
            lambda top: geometric_grid(top, ratio, self.nlambda),
            may_rise=(everywhere if upper is None else upper != 0) if limited else None,
            may_fall=(everywhere if lower is None else lower != 0) if limited else None,
            convex=self.make_penalty().convex,
        )

    def readable(self, problem: Problem) -> Problem:
        return problem if self._condenses(problem, self.nlambda) else super().readable(problem)

    @property
    def size_limit(self) -> int | None:
        return self.dfmax

    def limited(self, size: int | None) -> Self:
        return replace(self, dfmax=size)

    def solve(self, problem: Problem, path: RawPath, points: Floats) -> RawPath:
        fitter = replace(self, dfmax=None)
        if self.make_penalty().convex:
            return fitter.fit(problem, points)
        # Follow the path's own warm starts, so that the point lies on the same branch.
        grid = np.union1d(path.grid[path.grid > points[-1]], points)[::-1]
        solved = fitter.fit(problem, grid)
        return solved.take(np.flatnonzero(np.isin(solved.grid, points)))

    def restricted(self, columns: Ints) -> Self:
        cut = {
            name: values[columns]
            for name in ("penalty_factor", "lower_limits", "upper_limits")
            if (values := getattr(self, name)) is not None
        }
        return replace(self, **cut)

    def degrees_of_freedom(self, problem: Problem, path: RawPath) -> Floats:
        """With a ridge term, the trace of the hat matrix on each support (Zou and Hastie 2005)."""
        if self.alpha == 1:
            return super().degrees_of_freedom(problem, path)
        return ridge_traces(self, problem, path)

    def walk_folds(
        self, problem: Problem, grid: Floats, folds: Sequence[Fold], *, whole: bool = False
    ) -> list[Iterator[Stretch]]:
        """Folds of a dense, complete X share its measurements, and copy no rows."""
        if self._condenses(problem, len(grid)):
            return super().walk_folds(problem.in_memory(needed=False), grid, folds)
        if problem.store.is_opened:
            return opened_walks(self, problem, grid, folds, whole=whole)
        if self.alpha == 0:
            require_room_for_ridge(problem, len(folds), len(grid))
        trains, centred = [fold.train for fold in folds], self.family.is_centred(problem)
        matrix_of = fold_matrices(problem, trains, standardize=self.standardize, centred=centred)
        if matrix_of is None:
            return super().walk_folds(problem, grid, folds)
        cuts = [0, *stretch_ends(len(grid), whole)]
        return [
            self._walk(problem, grid, cuts, fold, partial(matrix_of, k))
            for k, fold in enumerate(folds)
        ]

    def _walk(
        self,
        problem: Problem,
        grid: Floats,
        cuts: list[int],
        fold: Fold,
        matrix: Callable[[], Matrix],
    ) -> Iterator[Stretch]:
        (train, test), columns = problem.split(*fold), matrix()
        run = PathRun(self, train, scale_problem(train, self.family, columns), rough=True)
        for first, last in pairwise(cuts):
            path = run.advance(grid[first:last], following=grid[min(last, len(grid) - 1)])
            columns.rest()
            yield Stretch(path, path.linear_predictor(test.store, test.offset))
            if path.stop_reason is not None:
                return

    def _condenses(self, problem: Problem, n_points: int) -> bool:
        """Whether one product of X with itself costs less than working on its rows."""
        # Even one point takes several passes.
        return self.family.least_squares and gram_pays(problem, n_points and max(n_points, 8))

    def _start(self, problem: Problem, n_points: int) -> PathRun:
        if self._condenses(problem, n_points):
            return PathRun(self, problem, condense_problem(problem, self.standardize))
        # A view remembers its measurements, so the folds that follow a grid need not read it again.
        matrix = self.matrix(problem, searched=n_points > 0 or problem.store.index is not None)
        return PathRun(self, problem, scale_problem(problem, self.family, matrix))
