"""A nodewise square-root lasso with a long path, by the engine's steps of many columns at once.

It is the lasso whose bound on the correlations is lambda times the residual's length. The bound
falls along a fixed ladder until that is passed or the support is full, and secants find the root.
"""

import math
from typing import NamedTuple

import numpy as np

from hdreg.base.types import Floats, Ints
from hdreg.data.matrix import Matrix
from hdreg.data.problem import Problem, as_store
from hdreg.solvers.engine.elastic_net import ElasticNet
from hdreg.solvers.engine.run import PathRun
from hdreg.solvers.engine.scaled_problem import scale_problem

_RUNG, _LONGEST_LEAP, _LAST_RUNG = 0.98, 12, 600
_TOL = 1e-10
_MOST_SECANTS = 30


class Point(NamedTuple):
    """The lasso at a bound, and the square-root lasso at `lambda_`. `size` counts no free term."""

    bound: float
    columns: Ints
    coef: Floats
    size: int
    sigma: float
    lambda_: float
    kkt: float


class Leaps:
    """The lassos of one column of a Matrix on the others, each from the one before."""

    def __init__(
        self, matrix: Matrix, column: int, norm_weights: Floats, free: Ints, max_iter: int
    ) -> None:
        self._factors, limits = np.ones(matrix.p), np.full(matrix.p, np.inf)
        self._factors[free[free != column]] = limits[column] = 0
        fitter = ElasticNet(
            penalty_factor=self._factors,
            lower_limits=-limits,
            upper_limits=limits,
            tol=_TOL,
            max_iter=max_iter,
        )
        y = matrix.take([column])[:, 0]
        problem = Problem(as_store(np.empty((matrix.n, 0))), y, norm_weights, intercept=False)
        self._run = PathRun(fitter, problem, scale_problem(problem, fitter.family, matrix))
        self._scale, self._length, self.n_iter = matrix.scale, math.sqrt(norm_weights @ y**2), 0

    def at(self, bound: float) -> Point:
        path = self._run.advance(np.array([bound]))
        self.n_iter += int(path.n_iter[0])
        columns, sigma = path.beta.indices, max(math.sqrt(2 * self._run.walker.value), 1e-300)
        coef, size = path.beta.data * self._scale[columns], int(self._factors[columns].sum())
        return Point(bound, columns, coef, size, sigma, bound / sigma, float(path.kkt[0]))

    def solve(self, lambda_: float, max_support: int) -> Point | None:
        """The fit at `lambda_`, or at the last rung with at most `max_support` columns.

        None if the others fit the column almost exactly, or the engine stalls.
        """

        def progress(point: Point) -> float:
            return max(point.size / (max_support + 0.5), lambda_ / point.lambda_)

        if not self._length:
            return None
        # The rungs do not depend on the other columns, so any strong set stops at the same one.
        top = self._length * _RUNG ** math.floor(math.log(self._run.top / self._length, _RUNG))
        points = {0: self.at(top)}
        if progress(points[0]) >= 1 or points[0].sigma < 1e-6 * self._length:
            return None
        above, other = 0, None  # the last rung that falls short, and the nearest other one
        while other != above + 1:
            leap = _LONGEST_LEAP if other is None or other < above else other - above - 1
            if other is not None:
                here = progress(points[above])
                slope = (progress(points[other]) - here) / (other - above)
                leap = min(leap, max(round((1 - here) / max(slope, 1e-9)), 1))
            points[above + leap] = point = self.at(top * _RUNG ** (above + leap))
            has_no_floor = abs(point.lambda_ / points[above].lambda_ - 1) < 1e-8
            if has_no_floor or above > _LAST_RUNG or point.kkt > 100 * _TOL:
                return None
            if progress(point) >= 1:
                other = above + leap
            else:
                above, other = above + leap, above if other is None or other < above else other
        if points[other].lambda_ > lambda_:
            return points[above]
        root = self._root(points[above], points[other], lambda_)
        return root if root is None or root.size <= max_support else points[above]

    def _root(self, high: Point, low: Point, lambda_: float) -> Point | None:
        """Between two knots, sigma squared is linear in the bound squared."""

        def excess(point: Point) -> float:
            return point.bound**2 - (lambda_ * point.sigma) ** 2

        older, last = high, low
        for _ in range(_MOST_SECANTS):
            if (miss := abs(last.lambda_ / lambda_ - 1)) <= _TOL:
                kkt = last.kkt + miss
                return last._replace(lambda_=lambda_, kkt=kkt) if kkt <= 100 * _TOL else None
            rise = excess(last) - excess(older) or math.nan
            square = last.bound**2 - excess(last) * (last.bound**2 - older.bound**2) / rise
            if not low.bound**2 < square < high.bound**2:
                square = low.bound * high.bound
            older, last = last, self.at(math.sqrt(square))
            high, low = (last, low) if excess(last) > 0 else (high, last)
        return None
