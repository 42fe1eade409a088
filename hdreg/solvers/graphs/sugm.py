"""TIGER and CLIME: precision matrices that are estimated one column at a time."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import scipy.sparse as sp

from hdreg.base.errors import InputError
from hdreg.base.parallel import SERIAL, Workers, count_workers
from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.solvers.core.column_paths import ColumnPaths, join_blocks
from hdreg.solvers.graphs import admm_columns, clime
from hdreg.solvers.graphs.fitter import GraphFitter
from hdreg.solvers.graphs.problem import GraphProblem, largest_off_diagonal, to_correlation
from hdreg.solvers.graphs.raw_path import RawGraphPath
from hdreg.solvers.grids import geometric_grid
from hdreg.solvers.homotopy import nodewise

_Solver = Callable[..., ColumnPaths]

# Columns in a task: few enough to keep workers level, and enough to hide a task's own cost.
_SERIAL_BLOCK = 512
_PARALLEL_BLOCK = 64


@dataclass(frozen=True, kw_only=True, eq=False)
class _ByColumns(GraphFitter):
    """The options and steps that TIGER and CLIME share."""

    nlambda: int = 10
    lambda_min_ratio: float = 0.4
    sym: Literal["or", "and"] = "or"
    solver: Literal["auto", "admm"] = "auto"
    rho: float = 1.0

    def _solve_columns(
        self, exact: _Solver, admm: _Solver, matrix: Floats, lambdas: Floats, workers: Workers
    ) -> ColumnPaths:
        solver = partial(admm, rho=self.rho) if self.solver == "admm" else exact
        solve = partial(solver, matrix, lambdas=lambdas, tol=self.tol, max_iter=self.max_iter)
        size = _SERIAL_BLOCK if count_workers(workers.n_jobs) == 1 else _PARALLEL_BLOCK
        blocks = np.split(np.arange(len(matrix)), range(size, len(matrix), size))
        return join_blocks(workers.run(operator.call, solve, blocks, "Nodes"))

    def _assemble(
        self, grid: Floats, columns: ColumnPaths, diagonal: Floats, stop_reason: str
    ) -> RawGraphPath:
        """The symmetric path, up to the first point that some column did not reach."""
        whole = columns.reached.all(axis=0)
        m = len(grid) if whole.all() else int(whole.argmin())
        upper, edges, one_sided = symmetrise(columns, m, self.sym)
        path = RawGraphPath(
            grid=grid[:m],
            upper=upper,
            diagonal=np.ascontiguousarray(diagonal[:m]),
            edges=edges,
            one_sided=one_sided,
            kkt=columns.kkt[:, :m].max(axis=0),
            n_iter=columns.n_iter[:, :m].sum(axis=0),
        )
        if m == len(grid):
            return path
        return replace(path, stop_reason=stop_reason, stop_node=int(columns.reached[:, m].argmin()))


def symmetrise(
    columns: ColumnPaths, m: int, sym: str
) -> tuple[sp.csc_array, sp.csc_array, sp.csc_array | None]:
    """At the first m points: the smaller of mirrored entries, the edges, and one-sided entries."""
    d = len(columns.reached)
    kept = np.flatnonzero((columns.point < m) & (columns.row != columns.column))
    row, column = columns.row[kept], columns.column[kept]
    key = (columns.point[kept] * np.int64(d) + np.minimum(row, column)) * d
    key += np.maximum(row, column)
    order = np.argsort(2 * key + (row > column))
    key, value = key[order], columns.value[kept[order]]

    first = np.flatnonzero(key[1:] == key[:-1])  # the entries whose mirror image follows them
    mine, mirrored = value[first], value[first + 1]
    smaller = np.where(np.abs(mine) <= np.abs(mirrored), mine, mirrored)
    joined = key[first] if sym == "and" else np.delete(key, first)

    def pack(keys: Ints, values: np.ndarray) -> sp.csc_array:
        starts = np.searchsorted(keys, np.arange(m + 1) * d * d)
        return sp.csc_array((values, keys % (d * d), starts), shape=(d * d, m))

    alone = np.delete(np.arange(len(key)), np.r_[first, first + 1])
    one_sided = pack(key[alone], value[alone] / 2) if sym == "or" else None
    return pack(key[first], smaller), pack(joined, np.ones(len(joined), dtype=np.bool_)), one_sided


@stored("Tiger", kw_only=True)
class Tiger(_ByColumns):
    """The square-root lasso of each standardised column on the others (Liu and Wang 2017)."""

    label = "TIGER"

    def fit(
        self, problem: GraphProblem, grid: Floats | None = None, workers: Workers = SERIAL
    ) -> RawGraphPath:
        n = problem.n
        if grid is None:
            size = problem.effective_n
            assert size is not None
            top = math.pi * math.sqrt(math.log(problem.d) / size)
            grid = np.linspace(top, top * self.lambda_min_ratio, self.nlambda)
        correlation = problem.covariance(1, *workers)
        sd = to_correlation(correlation, workers.n_jobs)
        mean_square = 1.0 if n is None else (n - 1) / n  # of a column divided by its SD
        solvers = nodewise.sqrt_lasso_columns, admm_columns.sqrt_lasso_columns
        columns = self._solve_columns(*solvers, correlation, grid / math.sqrt(mean_square), workers)

        assert columns.tau2 is not None
        reached = np.logical_and.accumulate(columns.reached & (columns.tau2 > 0), axis=1)
        own = 1 / (np.where(reached, columns.tau2, 1.0) * mean_square * sd[:, None])
        value = -columns.value * own[columns.column, columns.point] / sd[columns.row]
        return self._assemble(
            grid,
            replace(columns, value=value, reached=reached),
            own.T / sd,
            "{node} is fitted perfectly by other columns, so its precision is infinite",
        )


@stored("Clime", kw_only=True)
class Clime(_ByColumns):
    """For each j, the least |b|_1 with |S b - e_j| at most lambda (Cai, Liu and Luo 2011).

    `perturb` is added to the diagonal of S. None stands for one over the root of n.
    """

    standardize: bool = False
    perturb: float | None = None

    label = "CLIME"

    def fit(
        self, problem: GraphProblem, grid: Floats | None = None, workers: Workers = SERIAL
    ) -> RawGraphPath:
        if grid is not None and grid[0] >= 1:
            raise InputError(
                f"CLIME's lambda_ must be below 1, not {grid[0]:g}: from 1 up the estimate is the "
                "zero matrix. Lambda has no units, so give values between 0 and 1."
            )
        S = problem.covariance(1, *workers)
        sd = to_correlation(S, workers.n_jobs) if self.standardize else np.ones(len(S))
        S[np.diag_indices_from(S)] += self.added_variance(problem)
        if grid is None:
            ratio = (largest_off_diagonal(S) / S.diagonal()).max() or 1.0
            top = min(ratio / (1 + ratio), 1 - 1e-6)
            grid = geometric_grid(top, self.lambda_min_ratio, self.nlambda)
        solvers = clime.clime_columns, admm_columns.clime_columns
        columns = self._solve_columns(*solvers, S, grid, workers)

        value = columns.value / (sd[columns.row] * sd[columns.column])
        own = np.flatnonzero(columns.row == columns.column)
        diagonal = np.zeros((len(grid), len(S)))
        diagonal[columns.point[own], columns.row[own]] = value[own]
        reason = "the programme for {node} is infeasible (a larger perturb= would prevent that)"
        return self._assemble(grid, replace(columns, value=value), diagonal, reason)

    def deviance(self, problem: GraphProblem, path: RawGraphPath) -> Floats:
        """At each estimate's best multiple, which makes tr(S W) equal d.

        CLIME shrinks even the diagonal by 1 - lambda, and undoing that would pay for false edges.
        """
        S = problem.covariance()
        traces = path.diagonal @ S.diagonal() + 2 * (path.upper.T @ S.ravel())
        factors = len(S) / np.where(traces > 0, traces, len(S))
        upper = sp.csc_array(path.upper @ sp.diags_array(factors))
        scaled = replace(path, upper=upper, diagonal=path.diagonal * factors[:, None])
        return super().deviance(problem, scaled)

    def earlier_grid(self, grid: Floats) -> Floats:
        longer = super().earlier_grid(grid)
        return longer[longer < 1]

    def added_variance(self, problem: GraphProblem) -> float:
        """What is added to the diagonal of S."""
        if self.perturb is not None:
            return self.perturb
        assert problem.n is not None
        return 1 / math.sqrt(problem.n)
