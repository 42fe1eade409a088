"""Solving the Lq lasso at one lambda after another, by whichever method earns a certificate."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hdreg.base.types import Floats, Ints
from hdreg.solvers.core.predictors import Predictors
from hdreg.solvers.homotopy.paths import SquareRoot
from hdreg.solvers.homotopy.sources import MatrixSource
from hdreg.solvers.lq.newton import LqNewton, LqPoint
from hdreg.solvers.slim.options import Scaled

_NEWTON_STEPS = 50
# Warm starts are at least this near, as a ratio of lambdas.
_STRIDE = 0.7
_FLOOR = 1e-4


class Point(NamedTuple):
    """A solution on the fitting scale."""

    ids: Ints
    values: Floats
    kkt: float
    n_iter: int
    interpolates: bool = False


def square_root_solver(scaled: Scaled) -> SquareRoot:
    """The homotopy of a problem, not yet started."""
    centred = bool(scaled.matrix.center.any())
    source = MatrixSource(scaled.matrix, scaled.norm_weights, centred, scaled.y)
    return SquareRoot(source, scaled.free)


def _scale(penalty: float, top: float) -> float:
    """What a violation is measured against."""
    return max(penalty, _FLOOR * top) or 1.0


class Interpolant:
    """The end of the lasso's path, where `solver` stands: the exact fit with the least L1 norm.

    It solves every Lq lasso whose lambda, times the last line's direction, has dual norm under 1.
    """

    def __init__(
        self, scaled: Scaled, q: float, solver: SquareRoot, ids: Ints, values: Floats
    ) -> None:
        active, direction = solver.direction()
        dense = np.zeros(scaled.matrix.p)
        dense[ids] = values
        self._ids, self._values = active, dense[active]
        self._dual = scaled.matrix.times(active, direction)
        free = active[np.isin(active, scaled.free)]
        self._point = LqPoint(scaled.matrix, scaled.y, scaled.norm_weights, free, q)

    def at(self, penalty: float, top: float) -> Point:
        """The fit, with its certificate at a lambda."""
        self._point.load(self._ids, self._values, penalty * self._dual)
        kkt = self._point.certificate(penalty, _scale(penalty, top))
        return Point(self._ids, self._values, kkt, 0, True)


class LqSolver:
    """Newton's method from the last solution; failing that the interpolant, or an interior point.

    Lambdas must fall. The intercept, if it is fitted, is column p.
    """

    def __init__(self, scaled: Scaled, q: float, tol: float, max_iter: int) -> None:
        self._scaled, self._q, self._tol, self._max_iter = scaled, q, tol, max_iter
        self._matrix = scaled.matrix
        homotopy = square_root_solver(scaled)
        nothing_enters = homotopy.top() == 0
        self._free = homotopy.direction()[0]  # those that are independent
        if scaled.fit_intercept:
            self._matrix = Predictors(scaled.matrix, 1, True)
            self._free = np.append(self._free, scaled.matrix.p)
        self._newton = LqNewton(self._matrix, scaled.y, scaled.norm_weights, self._free, q)
        self._size, self._interpolating = self._newton.loss, False
        self.top = 0.0
        if nothing_enters and self._interpolant is not None:
            self._null = self._interpolant.at(1.0, 0.0)
        else:
            self.top, self._null = self._fit_null()
        self._last = self.top

    def solve(self, penalty: float) -> Point:
        """The solution at the next lambda."""
        if penalty >= self.top:
            return self._null
        if self._interpolating and self._interpolant is not None:
            return self._interpolant.at(penalty, self.top)
        scale, steps = _scale(penalty, self.top), self._approach(penalty)
        start = self._newton.state()
        best = self._by_newton(penalty, scale, steps)
        if best.kkt > self._tol and best.n_iter < self._max_iter:
            if self._interpolant is not None:
                end = self._interpolant.at(penalty, self.top)._replace(n_iter=best.n_iter)
                self._interpolating = end.kkt <= self._tol
                if self._interpolating:
                    return end
            best = self._by_interior_point(penalty, scale, best, start[0])
        return best

    def _fit_null(self) -> tuple[float, Point]:
        """The largest gradient of the fit on the free columns, and that fit."""
        longest = float(self._matrix.lengths[self._free].max(initial=0))
        ruler = 1e-3 * (longest / math.sqrt(self._matrix.n) or 1.0)  # of a product with a dual
        null = self._by_newton(math.inf, ruler, 0)
        if null.kkt > self._tol and null.n_iter < self._max_iter:
            null = self._by_interior_point(math.inf, ruler, null, self._free)
        products = np.abs(self._products())
        products[products < 1e-12 * self._matrix.lengths / math.sqrt(self._matrix.n)] = 0
        products[self._scaled.free] = products[self._free] = 0
        top = float(products.max(initial=0))
        return top, null._replace(kkt=self._newton.certificate(top, top or 1e3 * ruler))

    def _products(self) -> Floats:
        return self._matrix.transposed_times(self._scaled.norm_weights * self._newton.state()[2])

    def _approach(self, penalty: float) -> int:
        """Bridge a wide gap from the last lambda with rough solutions."""
        steps, lowest = 0, max(penalty, _FLOOR * self.top)
        while (between := _STRIDE * self._last) > lowest and steps < self._max_iter:
            start = self._newton.state()
            kkt, taken = self._newton.solve(between, between, 0.1, min(10, self._max_iter - steps))
            steps, self._last = steps + taken, between
            if self._newton.loss < 1e-6 * self._size and kkt > 0.1:
                self._newton.load(*start)
                break
        self._last = penalty
        return steps

    def _by_newton(self, penalty: float, scale: float, steps: int) -> Point:
        allowed = min(_NEWTON_STEPS, self._max_iter - steps)
        kkt, taken = self._newton.solve(penalty, scale, self._tol, allowed)
        return self._point(kkt, steps + taken)

    def _point(self, kkt: float, steps: int) -> Point:
        ids, values, _ = self._newton.state()
        return Point(ids, values, kkt, steps, self._newton.loss <= 1e-10 * self._size)

    def _by_interior_point(self, penalty: float, scale: float, best: Point, near: Ints) -> Point:
        """Grow a working set until no other column violates the conditions, then polish."""
        from hdreg.solvers.lq.interior import interior_point

        scaled, free, steps = self._scaled, self._free, best.n_iter
        best_state = self._newton.state()
        working = np.setdiff1d(np.union1d(near, best.ids), free)
        while steps < self._max_iter:
            ids = np.concatenate([free, working])
            values, dual, taken = interior_point(
                self._matrix.take(ids),
                scaled.y,
                scaled.norm_weights,
                self._q,
                penalty,
                len(free),
                self._max_iter - steps,
            )
            steps += taken + 1
            self._newton.load(ids, values, dual)
            excess = np.abs(self._products()) - penalty
            excess[ids] = 0
            missed = np.flatnonzero(excess > 0.01 * self._tol * scale)
            if not len(missed):
                break
            worst = np.argsort(-excess[missed], kind="stable")[: 32 + len(working) // 2]
            working = np.union1d(working, missed[worst])
        for allowed in (0, 10):
            allowed = max(min(allowed, self._max_iter - steps), 0)
            kkt, taken = self._newton.solve(penalty, scale, self._tol, allowed)
            steps += taken
            if kkt < best.kkt or kkt <= 0.1 * self._tol:
                best, best_state = self._point(kkt, steps), self._newton.state()
        self._newton.load(*best_state)
        return best._replace(n_iter=steps)

    @cached_property
    def _interpolant(self) -> Interpolant | None:
        solver = square_root_solver(self._scaled)
        (values, ids, _), reached, *_ = solver.solve(
            np.array([-1]), np.zeros(1), self._scaled.matrix.p, self._max_iter
        )
        return None if reached.all() else Interpolant(self._scaled, self._q, solver, ids, values)
