"""A problem on the fitting scale, in the form that the engine takes."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.matrix import Matrix
from hdreg.data.problem import Problem
from hdreg.data.scaling import constant_columns, design_matrix, scales, to_data_units
from hdreg.families.family import Cox, Family, Gaussian, Multinomial
from hdreg.families.loss import GaussianLoss, Loss
from hdreg.families.losses import flat_offset, make_loss, starting_intercept
from hdreg.solvers.core.predictors import Predictors

_BLOCK_DOUBLES = 100_000


@dataclass(frozen=True)
class ScaledProblem:
    """The variables of `matrix` are the slopes, `classes` to a column of X, then any intercepts.

    A Gaussian intercept is no variable: the response is centred, and `level` holds its mean.
    """

    matrix: Matrix
    loss: Loss
    shares: Floats
    offset: Floats
    center: Floats
    scale: Floats
    constant: Ints
    start: dict[int, float]
    classes: int = 1
    level: float = 0.0

    def by_variable(self, values: Floats | Ints | float, intercept: float) -> Floats:
        """Spread one value a column of X over the variables."""
        spread = np.empty(self.matrix.p)
        n_slopes = len(self.scale) * self.classes
        spread[:n_slopes].reshape(-1, self.classes).T[:] = values
        spread[n_slopes:] = intercept
        return spread

    def centred_classes(self, beta: sp.csc_array, free: Bools) -> sp.csc_array:
        """Where no penalty fixes a column's shift over the classes, make its slopes sum to 0.

        `free` marks such columns at each point.
        """
        slopes = beta.toarray().reshape(-1, self.classes, beta.shape[1])
        slopes -= slopes.mean(axis=1, keepdims=True) * free[:, None, :]
        return sp.csc_array(slopes.reshape(beta.shape))

    def in_data_units(self, coef: Floats, ids: Ints, starts: Ints) -> tuple[sp.csc_array, Floats]:
        """A RawPath's slopes and intercepts, from CSC arrays over the variables."""
        n_slopes, n_points = len(self.scale) * self.classes, len(starts) - 1
        intercept = np.full((n_points, self.classes), self.level)
        if self.start:
            at = np.flatnonzero(ids >= n_slopes)
            intercept[np.searchsorted(starts, at, "right") - 1, ids[at] - n_slopes] = coef[at]
            coef, ids = np.delete(coef, at), np.delete(ids, at)
            starts = starts - np.searchsorted(at, starts)
        beta = sp.csc_array((coef, ids, starts), shape=(n_slopes, n_points))
        beta.sort_indices()
        shaped = intercept if self.classes > 1 else intercept[:, 0]
        beta, intercept = to_data_units(beta, shaped, self.center, self.scale)
        if self.classes > 1:
            intercept -= intercept.mean(axis=1, keepdims=True)
        return beta, intercept


def scale_problem(problem: Problem, family: Family, matrix: Matrix) -> ScaledProblem:
    """The scaled problem around a matrix of the problem's columns. `problem.X` is not read."""
    has_intercept = problem.intercept and not isinstance(family, Cox)
    center = matrix.center if has_intercept else np.zeros(matrix.p)
    units = center, matrix.scale, constant_columns(matrix)
    if isinstance(family, Gaussian):
        y, level = _centred_response(problem)
        loss: Loss = GaussianLoss(y, problem.shares)
        return ScaledProblem(
            matrix, loss, problem.shares, np.zeros(len(y)), *units, start={}, level=level
        )
    classes = problem.y.shape[1] if isinstance(family, Multinomial) else 1
    start = {}
    if has_intercept:
        start = dict(enumerate(starting_intercept(family, problem), start=matrix.p * classes))
    if has_intercept or classes > 1:
        matrix = Predictors(matrix, classes, has_intercept)
    loss = make_loss(family, problem)
    offset = flat_offset(family, problem)
    return ScaledProblem(matrix, loss, problem.shares, offset, *units, start=start, classes=classes)


def condense_problem(problem: Problem, standardize: bool) -> ScaledProblem:
    """A Gaussian problem with many dense rows, as one of p + 1 rows with the same objective.

    The new rows are a Cholesky root of the cross products of the columns and the response.
    """
    y, level = _centred_response(problem)
    center, products = cross_products(problem, y)
    sd = np.sqrt(np.maximum(np.diag(products), 0))
    center, scale, lengths = scales(center, sd[:-1] ** 2, sd[:-1], standardize, 1.0)
    sd[:-1][lengths == 0] = 0
    inverse = (sd > 0) / np.where(sd > 0, sd, 1)
    root, pivots, rank, _ = lapack.dpstrf(products * inverse * inverse[:, None], overwrite_a=True)
    rows = max(rank, 1)
    table = np.zeros((rows, len(sd)), order="F")
    table[:rank, pivots - 1] = np.triu(root[:rank])
    table *= np.sqrt(rows) * sd / np.append(scale, 1)
    small = Problem(table[:, :-1], table[:, -1], intercept=False)
    scaled = scale_problem(small, Gaussian(), design_matrix(small, standardize=False))
    return replace(scaled, center=center, scale=scale, level=level)


def _centred_response(problem: Problem) -> tuple[Floats, float]:
    y = problem.y if problem.offset is None else problem.y - problem.offset
    if not problem.intercept:
        return y, 0.0
    level = float(y[0] + problem.shares @ (y - y[0]))
    return y - level, level


def cross_products(problem: Problem, y: Floats) -> tuple[Floats, Floats]:
    """The centre of X and the upper triangle of the weighted covariance of [X, y], in one read."""
    X, shares, (n, p) = problem.X, problem.shares, problem.X.shape
    assert isinstance(X, np.ndarray)
    # Measuring from one of the rows keeps the digits of a column that lies far from zero.
    origin = X[np.argmax(shares)] * problem.intercept
    step = min(max(_BLOCK_DOUBLES // p, 200), n)
    block = np.empty((step, p + 2), order="F" if X.flags.f_contiguous else "C")
    products = np.zeros((p + 2, p + 2), order="F")
    for first in range(0, n, step):
        check_cancelled()
        rows, size = slice(first, first + step), min(step, n - first)
        np.subtract(X[rows], origin, out=block[:size, :p])
        block[:size, p], block[:size, p + 1], block[size:] = y[rows], 1, 0
        if problem.weights is not None:
            block[:size] *= np.sqrt(n * shares[rows, None])
        by_column = block.flags.f_contiguous
        products = blas.dsyrk(
            1 / n, block if by_column else block.T, 1.0, products, trans=by_column, overwrite_c=True
        )
    means = products[:-1, -1] * problem.intercept
    return origin + means[:-1], products[:-1, :-1] - np.outer(means, means)
