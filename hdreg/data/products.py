"""Cross products of columns."""

import numpy as np
from scipy.linalg import blas

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats
from hdreg.data.problem import Problem

_BLOCK_DOUBLES = 100_000
_MOST_COLUMNS = 2500
_COLUMNS_A_PASS = 25


def gram_pays(problem: Problem, passes: int) -> bool:
    """Whether one product of X with itself costs less than `passes` passes over its rows."""
    n, p = problem.store.shape
    affordable = 0 < p <= min(_COLUMNS_A_PASS * passes, _MOST_COLUMNS)
    return affordable and n >= max(3 * p, 500) and not problem.store.is_sparse


def cross_products(problem: Problem, y: Floats) -> tuple[Floats, Floats]:
    """The centre of a dense X and the upper triangle of the weighted covariance of [X, y].

    X is read once.
    """
    store, shares, (n, p) = problem.store, problem.shares, problem.store.shape
    X = np.asarray(store.read(slice(None)))
    by_column = X.flags.f_contiguous

    def rows_of(rows: slice) -> Floats:
        return X[rows] if store.index is None else store.rows(np.arange(n)[rows]).load()

    # Measuring from one of the rows keeps the digits of a column that lies far from zero.
    heaviest = int(np.argmax(shares))
    origin = rows_of(slice(heaviest, heaviest + 1))[0] * problem.intercept
    step = min(max(_BLOCK_DOUBLES // p, 200), n)
    block = np.empty((step, p + 2), order="F" if by_column else "C")
    products = np.zeros((p + 2, p + 2), order="F")
    for first in range(0, n, step):
        check_cancelled()
        rows, size = slice(first, first + step), min(step, n - first)
        np.subtract(rows_of(rows), origin, out=block[:size, :p])
        block[:size, p], block[:size, p + 1], block[size:] = y[rows], 1, 0
        if problem.weights is not None:
            block[:size] *= np.sqrt(n * shares[rows, None])
        products = blas.dsyrk(
            1 / n, block if by_column else block.T, 1.0, products, trans=by_column, overwrite_c=True
        )
    means = products[:-1, -1] * problem.intercept
    return origin + means[:-1], products[:-1, :-1] - np.outer(means, means)
