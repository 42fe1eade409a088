"""A problem on the fitting scale, in the form that the engine takes."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.matrix import Matrix
from hdreg.data.problem import Problem, as_store
from hdreg.data.products import cross_products
from hdreg.data.scaling import FittingScale, centre_response, design_matrix, scales
from hdreg.data.store import Moments
from hdreg.families import Family, Gaussian
from hdreg.families.loss import Loss
from hdreg.solvers.core.predictors import Predictors


@dataclass(frozen=True)
class ScaledProblem:
    """The variables of `matrix` are the slopes, `classes` to a column of X, then any intercepts.

    A Gaussian intercept is no variable: the response is centred, and `units` holds its mean.
    """

    matrix: Matrix
    loss: Loss
    norm_weights: Floats
    offset: Floats
    units: FittingScale
    start: dict[int, float]
    classes: int = 1
    only_contrasts: bool = False

    def by_variable(self, values: Floats | Ints | float, intercept: float) -> Floats:
        """Spread one value a column of X over the variables."""
        spread = np.empty(self.matrix.p)
        n_slopes = len(self.units.scale) * self.classes
        spread[:n_slopes].reshape(-1, self.classes).T[:] = values
        spread[n_slopes:] = intercept
        return spread

    def centred_classes(self, beta: sp.csc_array, free: Bools) -> sp.csc_array:
        """Where no penalty fixes a column's shift over the classes, make its slopes sum to 0.

        `free` marks such columns at each point.
        """
        if not self.only_contrasts:
            return beta
        slopes = beta.toarray().reshape(-1, self.classes, beta.shape[1])
        slopes -= slopes.mean(axis=1, keepdims=True) * free[:, None, :]
        return sp.csc_array(slopes.reshape(beta.shape))


def scale_problem(problem: Problem, family: Family, matrix: Matrix) -> ScaledProblem:
    """The scaled problem around a matrix of the problem's columns. X is not read."""
    has_intercept = problem.intercept and not family.ignores_shift
    units = FittingScale.of(matrix)
    if not has_intercept:
        units = units._replace(center=np.zeros(matrix.p))
    if family.least_squares:
        y, level = centre_response(problem)
        loss, units = family.loss(replace(problem, y=y)), units._replace(y_center=level)
        return ScaledProblem(matrix, loss, problem.norm_weights, np.zeros(len(y)), units, {})
    classes = family.n_predictors(problem)
    if family.response == "numbers":
        each = [centre_response(replace(problem, y=y)) for y in problem.y.T]
        y, levels = (np.array(part).T for part in zip(*each, strict=True))
        loss, units = family.loss(replace(problem, y=y)), units._replace(y_center=levels)
        matrix, norm_weights = (
            Predictors(matrix, classes, False),
            np.tile(problem.norm_weights, classes),
        )
        return ScaledProblem(matrix, loss, norm_weights, np.zeros(y.size), units, {}, classes)
    start = {}
    if has_intercept:
        start = dict(enumerate(family.starting_intercept(problem), start=matrix.p * classes))
    if has_intercept or classes > 1:
        matrix = Predictors(matrix, classes, has_intercept)
    loss = family.loss(problem)
    offset = family.flat_offset(problem)
    return ScaledProblem(
        matrix, loss, problem.norm_weights, offset, units, start, classes, family.only_contrasts
    )


def condense_problem(problem: Problem, standardize: bool) -> ScaledProblem:
    """A Gaussian problem with many dense rows, as one of p + 1 rows with the same objective.

    The new rows are a Cholesky root of the cross products of the columns and the response.
    """
    y, level = centre_response(problem)
    center, products = cross_products(problem, y)
    sd = np.sqrt(np.maximum(np.diag(products), 0))
    center, scale, lengths = scales(Moments(center, sd[:-1] ** 2, sd[:-1]), standardize)
    sd[:-1][lengths == 0] = 0
    inverse = (sd > 0) / np.where(sd > 0, sd, 1)
    root, pivots, rank, _ = lapack.dpstrf(products * inverse * inverse[:, None], overwrite_a=True)
    rows = max(rank, 1)
    table = np.zeros((rows, len(sd)), order="F")
    table[:rank, pivots - 1] = np.triu(root[:rank])
    table *= np.sqrt(rows) * sd / np.append(scale, 1)
    small = Problem(as_store(table[:, :-1]), table[:, -1], intercept=False)
    scaled = scale_problem(small, Gaussian(), design_matrix(small, standardize=False))
    return replace(scaled, units=FittingScale(center, scale, scaled.units.constant, level))
