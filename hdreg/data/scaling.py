"""Between the data's units and the fitting scale."""

import copy
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from hdreg.base.errors import InputError
from hdreg.base.types import Floats, Ints
from hdreg.data.dense_matrix import Dense, Measurements
from hdreg.data.matrix import Matrix
from hdreg.data.problem import Problem, take_rows
from hdreg.data.sparse_matrix import Sparse, measure_sparse

# A spread this far below the column's size is the rounding of a constant, as in 0.1 + 0.2 and 0.3.
_ROUNDING = 4 * np.finfo(np.float64).eps
_FOLDS_A_READ = 10


def design_matrix(
    problem: Problem,
    *,
    standardize: bool = True,
    centred: bool | None = None,
    sd_factor: float = 1.0,
    searched: bool = True,
) -> Matrix:
    """The problem's columns on the fitting scale.

    Columns are centred if there is an intercept, unless `centred` says otherwise. `standardize`
    divides each by `sd_factor` times its weighted SD with divisor n. Pass `searched=False` if no
    Screen will use the matrix, which saves the rounded copy.
    """
    X, shares = problem.X, problem.shares
    centred = problem.intercept if centred is None else centred
    if problem.p == 0:
        X = sp.csc_array(X.shape)
    if sp.issparse(X):
        center, mean_square, lengths = measure_sparse(X, shares, centred)
        return Sparse(X, *scales(center, mean_square, lengths, standardize, sd_factor))
    found = Measurements(X, shares, centred, searched)
    moments = found.center, found.mean_square, found.lengths
    return Dense(found, *scales(*moments, standardize, sd_factor))


def fold_matrices(
    problem: Problem, trains: Sequence[Ints], *, standardize: bool, centred: bool
) -> Callable[[int], Matrix]:
    """A function that gives `design_matrix` for the k-th set of distinct rows of a dense X."""
    shares = problem.shares
    whole = Measurements(problem.X, shares, centred, True)

    @lru_cache(maxsize=2)
    def sums_left_out(batch: int) -> Floats:
        some = trains[batch * _FOLDS_A_READ : (batch + 1) * _FOLDS_A_READ]
        return whole.sums_over([np.delete(np.arange(problem.n), rows) for rows in some], shares)

    def matrix_of(k: int) -> Matrix:
        train = trains[k]
        first, second, plain = sums_left_out(k // _FOLDS_A_READ)[k % _FOLDS_A_READ]
        total = shares[train].sum()
        moved = -first / total * centred
        center = whole.center + moved
        mean_square = (whole.mean_square - second) / total - moved**2
        # The length about the old centre, plus the move, bounds the length about the new one.
        lengths = np.sqrt(np.maximum(whole.lengths**2 - plain, 0)) + abs(moved) * len(train) ** 0.5
        cancelled = np.flatnonzero(mean_square * total < 0.01 * whole.mean_square)
        if len(cancelled):
            X = take_rows(problem.X[:, cancelled], train)
            again = Measurements(X, shares[train] / total, centred, False)
            center[cancelled], mean_square[cancelled] = again.center, again.mean_square
            lengths[cancelled] = again.lengths
        return Dense(whole, *scales(center, mean_square, lengths, standardize, 1.0), train)

    return matrix_of


def scales(
    center: Floats, mean_square: Floats, lengths: Floats, standardize: bool, sd_factor: float
) -> tuple[Floats, Floats, Floats]:
    """A Matrix's centre, scale and lengths, from moments in the data's units."""
    sd = np.sqrt(mean_square)
    if not np.isfinite(lengths).all():
        raise InputError(
            f"Column {np.flatnonzero(~np.isfinite(lengths))[0] + 1} of the design holds values "
            "whose squares are not finite. Rescale it."
        )
    varies = sd > _ROUNDING * np.abs(center)
    scale = np.where(varies & standardize, sd * sd_factor, 1.0)
    return center, scale, lengths * varies / scale


def constant_columns(matrix: Matrix) -> Ints:
    """The columns that do not vary."""
    return np.flatnonzero(matrix.lengths == 0)


def to_data_units(
    beta: sp.csc_array, intercept: Floats, center: Floats, scale: Floats
) -> tuple[sp.csc_array, Floats]:
    """Slopes and intercepts of a path in the data's units, from those on the fitting scale.

    The shapes are RawPath's. `center` and `scale` have one value a column of X.
    """
    classes = intercept.shape[1] if intercept.ndim == 2 else 1
    column, klass = np.divmod(beta.indices, classes)
    slopes = beta.data / scale[column]
    point = np.repeat(np.arange(beta.shape[1]), np.diff(beta.indptr))
    shift = np.bincount(point * classes + klass, slopes * center[column], intercept.size)
    scaled = copy.copy(beta)  # the constructor's checks would cost more than all the rest
    scaled.data = slopes
    return scaled, intercept - shift.reshape(intercept.shape)
