"""The graphical lasso: the penalised Gaussian likelihood of a precision matrix."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hdreg.base.parallel import SERIAL, Workers, run_tasks
from hdreg.base.progress import ProgressBar
from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints, Progress
from hdreg.solvers.graphs.fitter import GraphFitter
from hdreg.solvers.graphs.glasso_sweeps import Sweeper, link_order
from hdreg.solvers.graphs.problem import GraphProblem, largest_off_diagonal, to_correlation
from hdreg.solvers.graphs.raw_path import RawGraphPath, node_edges, pack_pairs
from hdreg.solvers.grids import geometric_grid

_NODES_IN_A_TASK = 200


class _GlassoJob(NamedTuple):
    """The problem on correlations, where the penalty of entry (j, k) is lambda unit_j unit_k."""

    correlation: Floats
    unit: Floats
    grid: Floats
    order: Ints
    links: Floats
    floor: float
    tol: float
    max_iter: int
    progress: Progress


class _Point(NamedTuple):
    """Entries on and above the diagonal of some nodes' precision at one lambda."""

    row: Ints
    column: Ints
    value: Floats
    kkt: float
    n_sweeps: int


@stored("GraphicalLasso", kw_only=True)
class GraphicalLasso(GraphFitter):
    """The least tr(S W) - logdet W + lambda |W|_1, with the diagonal left out of the norm.

    Each connected component of |S| > lambda is a problem of its own (Mazumder and Hastie 2012).
    """

    nlambda: int = 10
    lambda_min_ratio: float = 0.4
    standardize: bool = False

    label = "Graphical lasso"

    def fit(
        self, problem: GraphProblem, grid: Floats | None = None, workers: Workers = SERIAL
    ) -> RawGraphPath:
        d, (n_jobs, progress) = problem.d, workers
        problem.require_room(5 * 8 * d * d, f"The graphical lasso on {d:,} nodes", "Use TIGER")
        S = problem.covariance(n_jobs=n_jobs if problem.ranked else 1, progress=progress)
        sd = to_correlation(S) if self.standardize else np.ones(d)
        top = largest_off_diagonal(S).max() or S.diagonal().max()
        if grid is None:
            grid = geometric_grid(top, self.lambda_min_ratio, self.nlambda)
        order, links = link_order(S)
        unit = 1 / to_correlation(S)

        groups = _groups(links, grid[-1])
        inner, outer = (progress, False) if len(groups) == 1 else (False, progress)
        job = _GlassoJob(S, unit, grid, order, links, 1e-4 * top, self.tol, self.max_iter, inner)
        parts = run_tasks(_walk, job, groups, n_jobs=n_jobs, progress=outer, label="Components")
        return _assemble(grid, list(zip(*parts, strict=False)), unit / sd)


def _groups(links: Floats, lowest: float) -> list[slice]:
    """Runs of nodes that stay apart down to the lowest lambda."""
    starts = np.flatnonzero(links <= lowest)
    cuts = starts[np.unique(starts // _NODES_IN_A_TASK, return_index=True)[1]]
    return [slice(*ends) for ends in pairwise([*cuts, len(links)])]


def _walk(job: _GlassoJob, group: slice) -> list[_Point]:
    """The path of one group. It is short if the last lambda is 0 and the group is singular."""
    nodes, links = job.order[group], job.links[group]
    sweeper = Sweeper(job.correlation[np.ix_(nodes, nodes)], job.unit[nodes])
    points = []
    with ProgressBar(len(job.grid), "Lambdas", job.progress) as bar:
        for penalty in job.grid:
            bounds = np.append(np.flatnonzero(links <= penalty), len(nodes))
            solution = sweeper.solve(
                penalty, bounds, max(penalty, job.floor), job.tol, job.max_iter
            )
            if solution is None:
                break
            row, column, value, kkt, n_sweeps = solution
            points.append(_Point(nodes[row], nodes[column], value, kkt, n_sweeps))
            bar.advance()
    return points


def _assemble(grid: Floats, points: list[tuple[_Point, ...]], factor: Floats) -> RawGraphPath:
    """One path from each lambda's pieces, with entry (j, k) multiplied by factor_j factor_k."""
    m, d = len(points), len(factor)
    pieces = [piece for point in points for piece in point]
    empty = np.zeros((3, 0), dtype=np.int64)
    row, column, value = map(np.concatenate, zip(empty, *(p[:3] for p in pieces), strict=True))
    value = value * factor[row] * factor[column]
    point = np.repeat(np.arange(m), [sum(len(piece.row) for piece in p) for p in points])

    own, diagonal = row == column, np.zeros((m, d))
    diagonal[point[own], row[own]] = value[own]
    first, second = np.minimum(row, column)[~own], np.maximum(row, column)[~own]
    upper = pack_pairs(point[~own], first, second, value[~own], d, m)
    singular = "the covariance matrix is too near singular for so small a penalty"
    return RawGraphPath(
        grid=grid[:m],
        upper=upper,
        diagonal=diagonal,
        edges=node_edges(upper),
        kkt=np.array([max(piece.kkt for piece in p) for p in points]),
        n_iter=np.array([max(piece.n_sweeps for piece in p) for p in points], dtype=np.int64),
        stop_reason=None if m == len(grid) else singular,
    )
