"""Square-root lassos of each column on the others, for TIGER and the debiased lasso.

Column j minimises `sqrt(mean((z_j - Z b) ** 2)) + lambda * norm(b, 1)` with `b[j] = 0`. The
homotopy is exact, so `tol` changes nothing here: callers compare the certificates with it.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.matrix import Matrix
from hdreg.solvers.core.column_paths import ColumnPaths, column_positions
from hdreg.solvers.homotopy.leaps import Leaps, Point
from hdreg.solvers.homotopy.paths import SquareRoot
from hdreg.solvers.homotopy.sources import GramSource, MatrixSource

_LEAPS_FROM = 640
"""From this many entries in a column on, reading the active ones at every knot costs too much."""


class NodewiseFits(NamedTuple):
    """The fits of c columns at one lambda.

    Attributes
    ----------
    coef
        Shape (p, c).
    residuals
        Shape (n, c), column-major and not weighted.
    tau2
        Each residual's weighted mean square.
    lambdas
        The lambda that each fit solves: above the one asked for where the support filled up.
    reached
        False where the others fit a column exactly, as they do a copy or a constant. Its `kkt`
        then means nothing.
    """

    coef: sp.csc_array
    residuals: Floats
    tau2: Floats
    lambdas: Floats
    kkt: Floats
    n_iter: Ints
    reached: Bools


def sqrt_lasso_columns(
    correlation: Floats,
    columns: Ints,
    lambdas: Floats,
    *,
    tol: float,
    max_iter: int,
    max_support: int | None = None,
) -> ColumnPaths:
    """The paths of some columns at falling `lambdas`, from the symmetric matrix Z'Z / n alone.

    A fit stops at a larger lambda if it would need more than `max_support` columns.
    """
    gram = correlation.T if correlation.flags.f_contiguous else correlation
    source = GramSource(np.ascontiguousarray(gram, dtype=np.float64))
    columns = column_positions(columns, source.p)
    lambdas = np.ascontiguousarray(lambdas, dtype=np.float64)
    coef, reached, _, kkt, tau2, n_iter = SquareRoot(source, columns[:0]).solve(
        columns, lambdas, max_support or source.p, max_iter
    )
    return ColumnPaths.of(columns, coef, kkt, n_iter, reached, tau2)


def nodewise_fits(
    matrix: Matrix,
    columns: Ints,
    lambda_: float,
    *,
    max_support: int,
    norm_weights: Floats | None = None,
    free: Ints | None = None,
    max_iter: int = 100_000,
) -> NodewiseFits:
    """The fits of some columns of a Matrix, without forming Z'Z.

    A fit stops at a larger lambda if it would need more than `max_support` penalised columns.
    `norm_weights` are row weights that sum to 1, and the `free` columns are not penalised. A Matrix
    serves one thread at a time.
    """
    columns = column_positions(columns, matrix.p)
    free = columns[:0] if free is None else np.unique(column_positions(free, matrix.p))
    norm_weights = np.full(matrix.n, 1 / matrix.n) if norm_weights is None else norm_weights
    leapt: dict[int, tuple[Point, int]] = {}
    for at, column in enumerate(columns.tolist() if matrix.column_cost >= _LEAPS_FROM else ()):
        leaps = Leaps(matrix, column, norm_weights, free, max_iter)
        if (point := leaps.solve(lambda_, max_support)) is not None:
            leapt[at] = point, leaps.n_iter
    rest = np.delete(np.arange(len(columns)), list(leapt))
    solver = SquareRoot(MatrixSource(matrix, norm_weights, False), free)
    (value, row, starts), *outcomes = solver.solve(
        columns[rest], np.array([float(lambda_)]), max_support, max_iter
    )
    parts = map(slice, starts, starts[1:])
    terms = {int(at): (row[part], value[part]) for at, part in zip(rest, parts, strict=True)}
    reached, lambdas, kkt, tau2, n_iter = table = np.ones((5, len(columns)))
    table[:, rest] = np.array(outcomes)[..., 0]
    for at, (point, steps) in leapt.items():
        terms[at] = point.columns, point.coef
        table[1:, at] = point.lambda_, point.kkt, point.sigma**2, steps
    residuals, ordered = matrix.take(columns), [terms[at] for at in range(len(columns))]
    for at, own in enumerate(ordered):
        residuals[:, at] -= matrix.times(*own)
    row, value = (np.concatenate(own) for own in zip((row[:0], value[:0]), *ordered, strict=True))
    starts = np.cumsum([0, *(len(own) for own, _ in ordered)])
    coef = sp.csc_array((value, row, starts), shape=(matrix.p, len(columns)))
    coef.sort_indices()
    return NodewiseFits(coef, residuals, tau2, lambdas, kkt, n_iter.astype(np.int64), reached > 0)
