"""The Lq lasso for 1 < q <= 2: least `norm(r, q) / n ** (1 / q) + lambda * norm(b, 1)`."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.types import Floats
from hdreg.data.problem import Problem
from hdreg.data.scaling import centre_response, response_sd, sd_factor
from hdreg.solvers.fitter import Fold, Stretch
from hdreg.solvers.homotopy.knots import ROUNDING_WARNING
from hdreg.solvers.homotopy.paths import SquareRoot
from hdreg.solvers.lq.points import Interpolant, LqSolver, Point, square_root_solver
from hdreg.solvers.raw_path import RawPath
from hdreg.solvers.screening.conditions import Conditions
from hdreg.solvers.screening.paths import opened_grid, opened_path, opened_walks
from hdreg.solvers.slim.options import Scaled, SlimFitter, Started


@stored("LqLasso", kw_only=True)
class LqLasso(SlimFitter):
    """At q = 2 it is the square-root lasso, which follows the lasso's path exactly."""

    q: float = 2.0

    @property
    def label(self) -> str:
        return "Square-root lasso" if self.q == 2 else f"L{self.q:g} lasso"

    @property
    def loss_power(self) -> float:
        return self.q

    @property
    def default_measure(self) -> str:
        return "mse" if self.q >= 1.5 else "mae"

    def conditions(self, problem: Problem) -> Conditions | None:
        if self.q != 2:
            return None
        factor = np.ones(problem.p)
        factor[problem.free] = 0
        return Conditions(
            factor,
            partial(self.grid_from, problem),
            root_loss=True,
            sd_factor=sd_factor(problem.n),
            y_scale=response_sd(centre_response(problem)[0], problem.norm_weights)
            if self.res_sd
            else 1,
        )

    def fit(self, problem: Problem, grid: Floats | None = None) -> RawPath:
        if problem.store.is_opened:
            return opened_path(self, problem, grid)
        return super().fit(problem, grid)

    def default_grid(self, problem: Problem) -> Floats:
        if problem.store.is_opened:
            return opened_grid(self, problem)
        return super().default_grid(problem)

    def walk_folds(
        self, problem: Problem, grid: Floats, folds: Sequence[Fold], *, whole: bool = False
    ) -> list[Iterator[Stretch]]:
        if problem.store.is_opened:
            return opened_walks(self, problem, grid, folds)
        return super().walk_folds(problem, grid, folds)

    def start(self, scaled: Scaled) -> Started:
        if self.q == 2:
            homotopy = square_root_solver(scaled)
            return Started(homotopy.top, partial(self._square_root_path, scaled, homotopy))
        solver = LqSolver(scaled, self.q, self.tol, self.max_iter)
        gathered = partial(self._gathered, scaled)
        return Started(lambda: solver.top, lambda grid: gathered(grid, map(solver.solve, grid)))

    def _square_root_path(self, scaled: Scaled, solver: SquareRoot, grid: Floats) -> RawPath:
        (values, ids, starts), reached, _, kkt, _, n_iter = solver.solve(
            np.array([-1]), np.ascontiguousarray(grid), scaled.matrix.p, self.max_iter
        )
        count = int(reached.sum())
        starts = starts[: count + 1]
        points = [
            Point(ids[part], values[part], kkt[0, k], n_iter[0, k])
            for k, part in enumerate(map(slice, starts, starts[1:]))
        ]
        if count < len(grid):
            last = slice(starts[-1], None)
            end = Interpolant(scaled, 2.0, solver, ids[last], values[last])
            top = solver.top()
            points += [end.at(penalty, top) for penalty in grid[count:]]
            points[count] = points[count]._replace(n_iter=n_iter[0, count])
        return self._gathered(scaled, grid, points)

    def _gathered(self, scaled: Scaled, grid: Floats, points: Iterable[Point]) -> RawPath:
        """Column p of the points, if they have one, is the intercept."""
        ids, values, *checks = zip(*points, strict=True)
        kkt, n_iter, interpolates = map(np.array, checks)
        coef = np.concatenate(values), np.concatenate(ids), np.cumsum([0, *map(len, ids)])
        notes = tuple(
            f"From lambda = {penalty:.4g} down, the fit is the exact one with the least L1 norm."
            for penalty in grid[interpolates][:1]
        )
        stalled = (kkt > self.tol) & (n_iter < self.max_iter)
        path = RawPath.from_scale(scaled.units, grid, coef, kkt, n_iter, notes=notes)
        return replace(path, warnings=(ROUNDING_WARNING,)) if stalled.any() else path
