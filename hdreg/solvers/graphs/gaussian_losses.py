"""How well sparse precision matrices fit a covariance matrix."""

import numpy as np
import scipy.sparse as sp

from hdreg.base.long_calls import decomposed
from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats
from hdreg.solvers.graphs.raw_path import RawGraphPath

# A sparse factorisation pays off for large matrices with few entries a column.
_DENSE_SIZE = 300
_SPARSE_ENTRIES_A_COLUMN = 6


def log_determinant(matrix: sp.csc_array) -> float:
    """Of a symmetric matrix; minus infinity unless it is positive definite."""
    diagonal = matrix.diagonal()
    if not (diagonal > 0).all():
        return -np.inf
    joined = np.flatnonzero(np.diff(matrix.indptr) > 1)
    unit = sp.diags_array(1 / np.sqrt(diagonal[joined]))
    rest = sp.csc_array(unit @ matrix[:, joined][joined] @ unit) if len(joined) else None
    pivots = np.ones(0) if rest is None else _pivots(rest)
    if not (pivots > len(joined) * np.finfo(np.float64).eps).all():
        return -np.inf
    return float(np.log(diagonal).sum() + np.log(pivots).sum())


def _pivots(matrix: sp.csc_array) -> Floats:
    """Pivots of a symmetric elimination: all are positive just when the matrix is definite."""
    from scipy.sparse.linalg import splu

    size, failed = matrix.shape[0], np.zeros(1)
    if size <= _DENSE_SIZE or matrix.nnz > _SPARSE_ENTRIES_A_COLUMN * size:
        try:
            return decomposed(np.linalg.cholesky, matrix.toarray(order="F")).diagonal() ** 2
        except np.linalg.LinAlgError:
            return failed
    try:
        lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # singular
        return failed
    return lu.U.diagonal() if np.array_equal(lu.perm_r, lu.perm_c) else failed


def gaussian_likelihood(S: Floats, path: RawGraphPath) -> Floats:
    """tr(S W) - logdet W at each point; infinite unless W is positive definite."""
    losses = path.diagonal @ S.diagonal() + 2 * (path.upper.T @ S.ravel())
    for point in range(len(path)):
        check_cancelled()
        losses[point] -= log_determinant(path.matrix(point))
    return losses


def trace_l2(S: Floats, path: RawGraphPath) -> Floats:
    """The sum of squares of the diagonal of S W - I at each point."""
    gaps = path.diagonal * S.diagonal() - 1
    for point, gap in enumerate(gaps):
        rows, columns, values = path.entries(point)
        products = values * S[rows, columns]
        gap += np.bincount(rows, products, len(S)) + np.bincount(columns, products, len(S))
    return (gaps**2).sum(axis=1)
