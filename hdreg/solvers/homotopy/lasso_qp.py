"""The lasso under a bound on the L1 norm, as a quadratic programme."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.data.matrix import Matrix
from hdreg.data.problem import Problem
from hdreg.data.scaling import FittingScale, centre_response, design_matrix
from hdreg.solvers.homotopy.lars import Lars, between_knots
from hdreg.solvers.raw_path import RawPath

_FIRST_COLUMNS = 64
# A larger programme is slower than the path, and could not be interrupted promptly.
_MOST_COLUMNS = 500


@stored("BoundLasso", kw_only=True)
class BoundLasso(Lars):
    """Least squares subject to `norm(b, 1) <= bound`, on the scale of lars."""

    bound: float

    def fit_bound(self, problem: Problem) -> RawPath:
        """The one solution. Its lambda is the constraint's multiplier."""
        programme = _Programme(problem, self.standardize, self.bound)
        point = programme.solve(self.max_iter) if self.bound > 0 else None
        if point is None or not point.kkt[0] <= min(self.tol, 1e-9):
            return self._from_path(problem)
        return replace(point, notes=(f"The L1 norm is bound to {self.bound:g}.",))

    def _from_path(self, problem: Problem) -> RawPath:
        """For a bound that does not bind, or a programme whose solution is not one vertex."""
        path = replace(self, max_steps=1).fit(problem) if self.bound == 0 else self.fit(problem)
        norms = path.l1_norms(problem.free)
        point = between_knots(path, np.interp([self.bound], norms, path.grid))
        if norms[-1] >= self.bound:
            note = f"The L1 norm is bound to {self.bound:g}. The solution is from the lars path."
        elif path.stop_reason is None:
            note = f"The bound of {self.bound:g} does not bind: the L1 norm is {norms[-1]:.6g}."
        else:
            return replace(point, kkt=np.maximum(point.kkt, 1 - norms[-1] / self.bound))
        return replace(point, notes=(note,))


class _Programme:
    """Clarabel on a growing set of columns, then linear algebra on the support that it finds."""

    def __init__(self, problem: Problem, standardize: bool, bound: float) -> None:
        self.matrix: Matrix = design_matrix(
            problem, standardize=standardize, sd_factor=math.sqrt(problem.n), searched=False
        )
        self.y, level = centre_response(problem)
        self.units = FittingScale.of(self.matrix, level)
        self.weights, self.bound = problem.n * problem.norm_weights, bound
        self.free = problem.free[self.matrix.lengths[problem.free] > 0]

    def solve(self, max_iter: int) -> RawPath | None:
        """None if the programme gives no vertex on the bound."""
        correlations = np.abs(self._correlations(self.free[:0], np.zeros(0)))
        top = float(correlations.max(initial=0))
        working, penalty, steps = self.free, 0.0, 0
        while True:
            correlations[working] = 0
            missed = np.flatnonzero(correlations > penalty * (1 + 1e-9) + 1e-12 * top)
            if not len(missed):
                break
            most = _FIRST_COLUMNS + len(working) // 2
            worst = missed[np.argsort(-correlations[missed], kind="stable")[:most]]
            working = np.concatenate([working, worst])
            solution = self._solve_on(working, max_iter) if len(working) <= _MOST_COLUMNS else None
            if solution is None:
                return None
            ids, values, penalty, taken = solution
            correlations, steps = np.abs(self._correlations(ids, values)), steps + taken
        return self._certified(ids, values, penalty, steps) if steps and penalty > 0 else None

    def _correlations(self, ids: Ints, values: Floats) -> Floats:
        residual = self.y - self.matrix.times(ids, values)
        return self.matrix.transposed_times(self.weights * residual)

    def _solve_on(self, working: Ints, max_iter: int) -> tuple[Ints, Floats, float, int] | None:
        """The support, its coefficients, the multiplier and Clarabel's iterations."""
        root, n_free = np.sqrt(self.weights), len(self.free)
        Z = self.matrix.take(working) * root[:, None]
        lengths, size = np.linalg.norm(Z, axis=0), float(np.linalg.norm(root * self.y))
        Z /= lengths
        gram, linear = Z.T @ Z, (root * self.y / size) @ Z
        costs = np.append(np.zeros(n_free), 1 / lengths[n_free:])
        unit = costs.max()
        costs, bound = costs / unit, min(self.bound / size / unit, 1e6)
        coef, slack, steps = _split_sign_programme(gram, linear, costs[n_free:], bound, max_iter)
        if not np.isfinite(coef).all():
            return None
        if costs @ np.abs(coef) < (1 - 1e-6) * bound:
            return working, coef * size / lengths, 0.0, steps
        kept = np.flatnonzero(np.append(np.ones(n_free), np.abs(coef[n_free:]) > slack))
        normal = (np.sign(coef) * costs)[kept]
        system = np.block([[gram[np.ix_(kept, kept)], normal[:, None]], [normal, 0]])
        exact, _, rank, _ = np.linalg.lstsq(system, np.append(linear[kept], bound), rcond=1e-12)
        if rank < len(system) or (np.abs(exact[n_free:]) < 1e-11 * min(bound, 1)).any():
            return None
        return working[kept], exact[:-1] * size / lengths[kept], exact[-1] * size / unit, steps

    def _certified(self, ids: Ints, values: Floats, penalty: float, steps: int) -> RawPath:
        matrix, n_free = self.matrix, len(self.free)
        errors = self._correlations(ids, values)
        errors[ids[n_free:]] -= penalty * np.sign(values[n_free:])
        errors = np.abs(errors)
        errors[np.setdiff1d(np.arange(matrix.p), ids)] -= penalty
        kkt = max(errors.max() / penalty, abs(np.abs(values[n_free:]).sum() / self.bound - 1))
        coef = values, ids, np.array([0, len(ids)])
        grid, kkts, n_iter = np.array([penalty]), np.array([kkt]), np.array([steps])
        return RawPath.from_scale(self.units, grid, coef, kkts, n_iter)


def _split_sign_programme(
    gram: Floats, linear: Floats, costs: Floats, bound: float, max_iter: int
) -> tuple[Floats, Floats, int]:
    """Minimise b'Gb / 2 - linear'b, where the last coefficients are b = plus - minus with both
    parts at least 0 and costs'(plus + minus) <= bound. Also returns each one's least dual slack."""
    import clarabel

    size, count = len(linear), len(costs)
    eye = sp.eye_array(count)
    constraints = sp.block_array(
        [
            [sp.eye_array(count, size, k=size - count), -eye, eye],
            [None, -eye, None],
            [None, None, -eye],
            [None, costs[None], costs[None]],
        ]
    )
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter = False, min(max_iter, 200)
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    solution = clarabel.DefaultSolver(
        sp.csc_matrix(sp.block_diag([np.triu(gram), sp.csc_array((2 * count, 2 * count))])),
        np.append(-linear, np.zeros(2 * count)),
        sp.csc_matrix(constraints),
        np.append(np.zeros(3 * count), bound),
        [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(2 * count + 1)],
        settings,
    ).solve()
    slack = np.reshape(solution.z[count:-1], (2, count)).min(axis=0)
    return np.array(solution.x[:size]), slack, solution.iterations
