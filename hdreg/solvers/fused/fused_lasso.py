"""The fitters of the fused lasso, for a design and for a plain signal."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from hdreg.base.errors import InputError
from hdreg.base.memory import require_memory
from hdreg.base.parallel import check_cancelled
from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.data.scaling import FittingScale, centre_response
from hdreg.solvers.fitter import Fitter, Fold, Stretch
from hdreg.solvers.fused.segments import Segments
from hdreg.solvers.fused.total_variation import denoise, steepest_descent
from hdreg.solvers.grids import default_ratio, geometric_grid
from hdreg.solvers.raw_path import RawPath


@stored("FusedLasso", kw_only=True)
class FusedLasso(Fitter):
    """The path runs over lambda2. Unpenalised columns stand outside the chain."""

    standardize: bool = False
    lambda1: float = 0.0
    nlambda: int = 50
    lambda_min_ratio: float | None = None

    shape = "profile"

    @property
    def label(self) -> str:
        return "Fused lasso" + (f" with lambda1 = {self.lambda1:g}" if self.lambda1 else "")

    def fit(self, problem: Problem, grid: Floats | None = None) -> RawPath:
        matrix = self.matrix(problem)
        y, level = centre_response(problem)
        chain = np.delete(np.arange(problem.p), problem.free)
        segments = Segments(matrix, y, problem.norm_weights, chain, problem.free)
        floor = _floor(segments.gradient())
        segments.fuse_all(self.lambda1)
        reached = self._top(segments.b, segments.gradient(), floor)
        if grid is None:
            ratio = self.lambda_min_ratio or default_ratio(problem.n, problem.p)
            grid = geometric_grid(reached, ratio, self.nlambda)
        beta, kkt, n_iter = np.zeros((len(grid), problem.p)), [], []
        for point, lambda2 in enumerate(grid):
            while reached > 2 * max(lambda2, floor):  # warm starts keep the runs few
                reached /= 2
                segments.solve(self.lambda1, reached, 1e-3 * reached, self.max_iter)
            scale, reached = max(self.lambda1, lambda2, floor), min(reached, lambda2)
            violation, rounds = segments.solve(
                self.lambda1, lambda2, 0.1 * self.tol * scale, self.max_iter
            )
            beta[point, chain] = segments.b
            beta[point, problem.free] = segments.free_coefficients()
            kkt.append(violation / scale)
            n_iter.append(rounds)
        # A constant column follows its neighbours, so it is not held at zero.
        units = FittingScale.of(matrix, level)._replace(constant=chain[:0])
        coef = sp.csc_array(beta.T)
        return RawPath.from_scale(units, grid, coef, np.array(kkt), np.array(n_iter))

    def degrees_of_freedom(self, problem: Problem, path: RawPath) -> Floats:
        """The number of non-zero runs (Tibshirani et al. 2005)."""
        return count_runs(path, problem.free).astype(float)

    def _top(self, constant: Floats, gradient: Floats, floor: float) -> float:
        """The least lambda2 at which the best constant vector is optimal."""
        if not len(gradient):
            return floor
        low, high = 0.0, float(np.abs(np.cumsum(gradient - gradient.mean())).max())
        if constant[0] == 0 and 0 < self.lambda1 < np.abs(gradient).max():
            for _ in range(50):
                middle = (low + high) / 2
                moves = steepest_descent(constant, gradient, self.lambda1, middle).any()
                low, high = (middle, high) if moves else (low, middle)
        return max(high, floor)


@stored("FusedSignal", kw_only=True)
class FusedSignal(FusedLasso):
    """X is the identity, and there is no intercept: each point takes linear time."""

    def fit(self, problem: Problem, grid: Floats | None = None) -> RawPath:
        y, n = problem.y_less_offset, problem.n
        y, floor = np.ascontiguousarray(y), _floor(y / n)
        if grid is None:
            level = denoise(np.array([y.mean()]), n * self.lambda1, 0)[0]
            top = self._top(np.full(n, level), (level - y) / n, floor)
            grid = geometric_grid(top, self.lambda_min_ratio or 1e-3, self.nlambda)
        require_memory(32.0 * n * len(grid), "This path", "Ask for fewer values of lambda2.")
        values, rows, kkt = [], [], np.zeros(len(grid))
        # Past this the answer is constant, and a larger penalty would only cost digits.
        enough = 2 * np.abs(np.cumsum(y - y.mean())).max() / n
        for point, lambda2 in enumerate(grid):
            check_cancelled()
            penalties = self.lambda1, min(lambda2, enough)
            b = denoise(y, n * penalties[0], n * penalties[1])
            violation = np.abs(steepest_descent(b, (b - y) / n, *penalties)).max()
            kkt[point] = violation / max(self.lambda1, lambda2, floor)
            rows.append(np.flatnonzero(b))
            values.append(b[rows[-1]])
        starts = np.cumsum([0, *map(len, rows)])
        beta = sp.csc_array((np.concatenate(values), np.concatenate(rows), starts), (n, len(grid)))
        steps = np.ones(len(grid), dtype=np.int64)
        return RawPath(grid, kkt, steps, beta, np.zeros(len(grid)), np.ones(n))

    def walk_folds(
        self, problem: Problem, grid: Floats, folds: Sequence[Fold], *, whole: bool = False
    ) -> list[Iterator[Stretch]]:
        raise InputError(
            "A plain signal cannot be cross-validated: a row that is left out has no other row "
            "to fix its coefficient. Use select('bic')."
        )


def count_runs(path: RawPath, free: Ints) -> Ints:
    """The non-zero runs at each point. Each of the unpenalised columns `free` is its own."""
    counts = np.zeros(len(path), dtype=np.int64)
    for point in range(len(path)):
        b = np.delete(path.beta[:, [point]].toarray()[:, 0] * path.scale, free)
        starts = np.abs(np.diff(b, prepend=np.inf)) > 1e-14 * np.abs(b)
        counts[point] = np.count_nonzero(b[starts]) + len(free)
    return counts


def _floor(null_gradient: Floats) -> float:
    """The least lambda that a certificate is divided by."""
    return 1e-4 * float(np.abs(null_gradient).max(initial=0)) or 1.0
