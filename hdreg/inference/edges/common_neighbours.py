"""Partial correlations for comparing samples: each pair's, given the same nodes in every sample.

De-sparsified estimates of a strong edge depend on which of several similar nodes each lasso took,
and their difference would count that as an effect. Given one set of nodes, equal distributions have
equal partial correlations, with Fisher's variance, whether or not the graph is sparse.
"""

import numpy as np
import scipy.sparse as sp

from hdreg.base.parallel import run_tasks
from hdreg.base.types import Floats, Ints, Progress
from hdreg.inference.edges.conditioning import Conditioner
from hdreg.inference.edges.precision import (
    Dependent,
    Partials,
    lassos,
    solve_on_supports,
)
from hdreg.inference.linear.basis import COLLINEAR
from hdreg.solvers.graphs.ranks import nearest_definite

_NODES_IN_A_TASK = 64


def common_neighbours(
    matrices: list[Floats], sizes: list[int], ranked: bool, n_jobs: int | None, progress: Progress
) -> sp.csc_array:
    """What each node's lasso selects in the pooled correlations, or in any one sample's.

    A pair is then given at most three quarters as many nodes as the smallest sample has rows.
    """
    pooled = np.asarray(sum(R * n for R, n in zip(matrices, sizes, strict=True)) / sum(sizes))
    fits = [(pooled, sum(sizes), min(sizes) // 4)]
    fits += [(R, n, min(sizes) // 16) for R, n in zip(matrices, sizes, strict=True)]
    selected = sp.csc_array(pooled.shape)
    for R, n, most in fits:
        if most:
            selected += abs(
                lassos(R, nearest_definite(R) if ranked else R, n, most, n_jobs, progress)
            )
    return selected


def common_ridge(
    matrices: list[Floats], n_fewest: int, neighbours: sp.csc_array, n_jobs: int | None
) -> float:
    """What to add to the diagonals of rank correlations, so that every pair's estimate is stable.

    The submatrix of a pair and its neighbours may be indefinite, or definite by luck alone, and its
    partial correlation is then near 1 or -1 by chance. The ridge is twice what it takes to keep
    every such submatrix's eigenvalues above 1 / n. It is the same in all samples, and often 0.
    """
    identity, margin = np.eye(len(matrices[0])), 1 / n_fewest
    whole = _every_pair(identity, neighbours, n_jobs, False)[1]

    def suffices(R: Floats, added: float) -> bool:
        estimate, given = _every_pair(R + (added - margin) * identity, neighbours, n_jobs, False)
        return bool(np.isfinite(estimate).all() and (given == whole).all())

    added = 0.0
    for R in matrices:
        while not suffices(R, added):
            added = max(1.5 * added, margin)
    return 2 * added


def given_neighbours(
    R: Floats, n: int, neighbours: sp.csc_array, n_jobs: int | None, progress: Progress
) -> Partials:
    """Each pair's ordinary partial correlation, given the `neighbours` of both its nodes."""
    contrasts = sp.csc_array(sp.eye_array(len(R)) - solve_on_supports(R, neighbours, R))
    products = contrasts.T @ (contrasts.T @ R).T
    if products.diagonal().min() <= COLLINEAR:
        raise Dependent(int(products.diagonal().argmin()))
    estimate, given = _every_pair(R, neighbours, n_jobs, progress)
    if np.isnan(estimate).any():
        raise Dependent(int(np.argwhere(np.isnan(estimate))[-1, 0]))
    unit = 1 / np.sqrt(products.diagonal())
    scaled = sp.csc_array(contrasts @ sp.diags_array(unit))
    spread = (n - 2) / (n - 2 - given)
    return Partials(estimate, scaled, products * np.outer(unit, unit), spread, n - 2, n)


def _every_pair(
    R: Floats, neighbours: sp.csc_array, n_jobs: int | None, progress: Progress
) -> Floats:
    """Shape (2, d, d): the partial correlations, and the numbers of nodes that they are given."""
    d, starts = len(R), neighbours.indptr.astype(np.int64)
    order = np.argsort(np.diff(starts), kind="stable").astype(np.int64)  # the cheaper way round
    shared = np.ascontiguousarray(R), starts, neighbours.indices.astype(np.int64), order
    firsts = range(0, d, _NODES_IN_A_TASK)
    parts = run_tasks(_block, shared, firsts, n_jobs=n_jobs, progress=progress, label="Pairs")
    later, earlier = (order[end] for end in np.tril_indices(d, -1))
    both = np.zeros((2, d, d))
    both[:, later, earlier] = both[:, earlier, later] = np.hstack(parts)
    return both


def _block(shared: tuple[Floats, Ints, Ints, Ints], first: int) -> tuple[Floats, Floats]:
    R, starts, neighbours, order = shared
    last = min(first + _NODES_IN_A_TASK, len(R))
    return Conditioner(R, starts, neighbours, COLLINEAR).pairs(order, first, last)
