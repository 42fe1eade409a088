"""Every partial correlation, without the bias of the nodewise lassos that it starts from.

With T the nodewise estimate of the precision and R the correlations, T + T' - T'RT is the
de-sparsified estimate (Liu 2013; Jankova and van de Geer 2017). Its error is a sum over rows of
products of residuals, less (T - truth)' R (T - truth). That remainder is large where two nodes
share strong neighbours, as they do in most real data, since both residuals keep a little of them.
The lassos' distances from their least-squares refits estimate it, and it is added back.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hdreg.base.long_calls import decomposed
from hdreg.base.parallel import check_cancelled, run_tasks
from hdreg.base.types import Floats, Ints, Progress
from hdreg.inference.linear.basis import COLLINEAR
from hdreg.solvers.core.column_paths import ColumnPaths, join_blocks
from hdreg.solvers.graphs.ranks import nearest_definite
from hdreg.solvers.homotopy.nodewise import sqrt_lasso_columns

_NODES_IN_A_TASK = 128


class Dependent(Exception):
    """The other nodes leave the node `args[0]` no variance."""


class Partials(NamedTuple):
    """Partial correlations, and what their variances need. Matrices are d x d.

    Attributes
    ----------
    contrasts
        The standardised columns times this are the nodes' residuals, with a variance of 1.
    overlap
        The correlations of those residuals.
    spread
        Each estimate's variance, over that of an ordinary correlation on `df` degrees of freedom.
    size
        The independent rows that the estimator counted on.
    """

    estimate: Floats
    contrasts: Floats | sp.csc_array
    overlap: Floats
    spread: Floats
    df: int
    size: int


def inverted(R: Floats, n: int) -> Partials:
    """The classical estimates, from the inverse of the correlation matrix."""
    values, vectors = decomposed(np.linalg.eigh, R)
    if values[0] <= COLLINEAR:
        raise Dependent(len(R) - 1 - int(np.abs(vectors[::-1, 0]).round(6).argmax()))
    root = vectors / np.sqrt(values)
    precision = root @ root.T
    unit = 1 / np.sqrt(precision.diagonal())
    overlap = precision * np.outer(unit, unit)
    return Partials(-overlap, precision * unit, overlap, np.ones_like(R), n - len(R), n)


def desparsified(
    R: Floats, n: int, ranked: bool, n_jobs: int | None, progress: Progress
) -> Partials:
    """The corrected de-sparsified estimates.

    Rank correlations are made definite for the lassos only, since that shrinks them.
    """
    d, definite = len(R), nearest_definite(R) if ranked else R
    coef = lassos(R, definite, n, n // 3, n_jobs, progress)
    row, node = coef.indices, np.repeat(np.arange(d), np.diff(coef.indptr))
    contrasts = sp.csc_array(sp.eye_array(d) - coef)

    with_columns = contrasts.T @ R  # [j, k]: the covariance of residual j with column k
    products = contrasts.T @ with_columns.T
    own, variance = with_columns.diagonal().copy(), products.diagonal().copy()
    # The penalty makes own > variance. Without its share in one pair's own coefficient:
    own_without = own[node] - coef.data * with_columns[node, row]
    if (least := np.minimum(variance, 2 * own - variance)).min() <= COLLINEAR:
        raise Dependent(int(least.argmin()))

    shrunk_away = solve_on_supports(definite, coef, with_columns)
    estimate = products - _remainder(R, shrunk_away, row, node)
    estimate[row, node] += coef.data * own[row]
    estimate[node, row] += coef.data * own[row]
    estimate /= np.sqrt(np.outer(2 * own - variance, 2 * own - variance))
    for j, k in np.argwhere(np.tril(np.abs(estimate) >= 1, -1)):  # rare, between near-copies
        estimate[j, k] = estimate[k, j] = _given_neighbours(definite, coef, j, k)

    # The variance is (T_jj T_kk) / n before the division by the de-sparsified diagonal. Shrinking
    # the pair's own coefficient cancels in that ratio, so it earns no smaller variance.
    spread = np.repeat(1 / np.maximum(2 - variance / own, 1)[:, None], d, axis=1)
    spread[node, row] = 1 / (2 - variance[node] / np.maximum(own_without, variance[node]))
    # Each lasso spends a degree of freedom on every other node that it selects.
    sizes = np.diff(coef.indptr)
    left = n - 2.0 - np.add.outer(sizes, sizes)
    left[row, node] += 1
    left[node, row] += 1
    spread = spread * spread.T * ((n - 2) / left)
    unit = 1 / np.sqrt(variance)
    products *= np.outer(unit, unit)
    scaled = sp.csc_array(contrasts @ sp.diags_array(unit))
    return Partials(estimate, scaled, products, spread, n - 2, n)


def lassos(
    R: Floats, definite: Floats, n: int, most: int, n_jobs: int | None, progress: Progress
) -> sp.csc_array:
    """The square-root lasso of each node on at most `most` others, one a column.

    A fit can lean on a direction in which R is indefinite, and so lose its residual variance. Such
    a node is fitted again at larger penalties, until R leaves it half of what `definite` does.
    """
    d = len(R)
    coef, nodes, penalty = sp.csc_array((d, d)), np.arange(d), math.sqrt(2 * math.log(d) / n)
    while len(nodes):
        blocks = np.split(nodes, range(_NODES_IN_A_TASK, len(nodes), _NODES_IN_A_TASK))
        shared = definite, penalty, most
        fits = join_blocks(
            run_tasks(_fit_block, shared, blocks, n_jobs=n_jobs, progress=progress, label="Nodes")
        )
        if not fits.reached.all():
            raise Dependent(int(nodes[fits.reached[:, 0].argmin()]))
        fitted = sp.csc_array((fits.value, (fits.row, fits.column)), shape=(d, d))
        if definite is R:
            return fitted
        assert fits.tau2 is not None
        contrasts = sp.csc_array(sp.eye_array(d) - fitted)[:, nodes].T
        nodes = nodes[contrasts.multiply(contrasts @ R).sum(axis=1) < fits.tau2[:, 0] / 2]
        kept = ~np.isin(fits.column, nodes)
        coef += sp.csc_array((fits.value[kept], (fits.row[kept], fits.column[kept])), shape=(d, d))
        penalty *= 1.25
    return coef


def _fit_block(shared: tuple[Floats, float, int], nodes: Ints) -> ColumnPaths:
    R, penalty, most = shared
    return sqrt_lasso_columns(
        R, nodes, np.array([penalty]), tol=1e-6, max_iter=100_000, max_support=most
    )


def _given_neighbours(definite: Floats, coef: sp.csc_array, j: int, k: int) -> float:
    """The ordinary partial correlation of two nodes, given what their lassos selected."""
    nodes = np.r_[j, k, np.setdiff1d(coef[:, [j, k]].indices, [j, k])]
    precision = np.linalg.pinv(definite[np.ix_(nodes, nodes)], hermitian=True)
    return -precision[0, 1] / math.sqrt(precision[0, 0] * precision[1, 1])


def solve_on_supports(definite: Floats, coef: sp.csc_array, with_columns: Floats) -> sp.csc_array:
    """Least squares on each column's support, of what has the covariances `with_columns[j]`."""
    gaps, sizes = coef.copy(), np.diff(coef.indptr)
    for size in np.unique(sizes[sizes > 0]):
        check_cancelled()
        nodes = np.flatnonzero(sizes == size)
        places = coef.indptr[nodes, None] + np.arange(size)
        support = coef.indices[places]
        grams = definite[support[:, :, None], support[:, None, :]]
        slopes = with_columns[nodes[:, None], support]
        gaps.data[places] = (np.linalg.pinv(grams, hermitian=True) @ slopes[:, :, None])[:, :, 0]
    return gaps


def _remainder(R: Floats, gaps: sp.csc_array, row: Ints, node: Ints) -> Floats:
    """The covariance of what two lassos shrank away, apart from the pair's own coefficients."""
    with_columns = gaps.T @ R
    remainder = gaps.T @ with_columns.T
    mutual = sp.coo_array(gaps.multiply(gaps.T))
    remainder[mutual.row, mutual.col] += mutual.data * R[mutual.row, mutual.col]
    through_own = gaps.data * with_columns.diagonal()[row]
    remainder[row, node] -= through_own
    remainder[node, row] -= through_own
    return remainder
