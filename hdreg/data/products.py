"""Cross products of columns."""

import numpy as np

from hdreg.base.compiled import costs
from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats
from hdreg.data.compiled.gram import add_products, centre_into
from hdreg.data.dense import InMemory
from hdreg.data.narrow.two_bit_store import TwoBitStore
from hdreg.data.problem import Problem
from hdreg.data.store import Columns

_BLOCK_DOUBLES = 100_000


def gram_pays(problem: Problem, passes: int) -> bool:
    """Whether one product of X with itself costs less than `passes` passes over its rows."""
    is_compact = problem.store.is_sparse or isinstance(problem.store, TwoBitStore)
    return not is_compact and costs.gram_pays(problem.n, problem.p, passes)


def cross_products(problem: Problem, y: Floats) -> tuple[Floats, Floats]:
    """The centre of a dense X and the upper triangle of the weighted covariance of [X, y].

    X is read once.
    """
    store, norm_weights, (n, p) = problem.store, problem.norm_weights, problem.store.shape
    step = min(max(_BLOCK_DOUBLES // p, 200), n)
    products = np.zeros((p + 2, p + 2), order="F")
    origin, block = np.zeros(p), None
    for rows, values in store.row_blocks(step):
        check_cancelled()
        X, size = np.asarray(values, float), values.shape[0]
        if block is None:
            # Measuring from one of the rows keeps the digits of a column that lies far from zero.
            origin = _heaviest_row(problem, X, rows) * problem.intercept
            by_column = X.strides[0] <= X.strides[1]
            block = np.empty((step, p + 2), order="F" if by_column else "C")
        centre_into(X, origin, block[:size, :p])
        block[:size, p], block[:size, p + 1], block[size:] = y[rows], 1, 0
        if problem.weights is not None:
            block[:size] *= np.sqrt(n * norm_weights[rows, None])
        add_products(products, block, 1 / n)
    means = products[:-1, -1] * problem.intercept
    return origin + means[:-1], products[:-1, :-1] - np.outer(means, means)


def _heaviest_row(problem: Problem, block: Floats, rows: Columns) -> Floats:
    """Of all the rows if any can be read at no cost, and otherwise of the first block."""
    if not isinstance(problem.store, InMemory):
        return block[np.argmax(problem.norm_weights[rows])]
    one = problem.store.rows(np.argmax(problem.norm_weights, keepdims=True))
    return np.asarray(next(one.row_blocks(1))[1])[0]
