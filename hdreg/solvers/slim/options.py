"""What slim's fitters share: their options, the fitting scale and the default grid."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from hdreg.base.errors import InputError
from hdreg.base.types import Floats, Ints
from hdreg.data.matrix import Matrix
from hdreg.data.problem import Problem
from hdreg.data.scaling import FittingScale, centre_response, design_matrix, response_sd, sd_factor
from hdreg.solvers.fitter import Fitter
from hdreg.solvers.grids import geometric_grid
from hdreg.solvers.raw_path import RawPath


@dataclass(frozen=True, eq=False)
class Scaled:
    """A problem on slim's fitting scale.

    Attributes
    ----------
    matrix
        Centred if the model has an intercept, and divided by the SD with divisor n - 1.
    y
        The response less its offset, on the scale that `units` gives.
    norm_weights
        The weights, which sum to 1: the Lq loss is `(norm_weights @ abs(r) ** q) ** (1 / q)`.
    free
        The unpenalised columns that are not constant.
    fit_intercept
        Whether the solver fits an intercept under its loss. A squared loss needs none.
    """

    matrix: Matrix
    y: Floats
    norm_weights: Floats
    free: Ints
    fit_intercept: bool
    units: FittingScale


class Started(NamedTuple):
    """A solver at its empty model. The one that finds the default grid goes on down it."""

    top: Callable[[], float]
    """The least lambda at which no penalised column is in the model. It may be 0."""
    path: Callable[[Floats], RawPath]
    """The path on a grid, in the data's units."""


def universal_lambda(n: int, p: int) -> float:
    """sqrt(log(p) / n), the order of the largest correlation of noise with p columns."""
    return math.sqrt(math.log(max(p, 2)) / n)


@dataclass(frozen=True, kw_only=True, eq=False)
class SlimOptions(Fitter):
    """slim's options, and the grid that they give."""

    nlambda: int = 50
    lambda_min_value: float | None = None
    lambda_min_ratio: float | None = None
    res_sd: bool = False
    mean_intercept: bool = False
    """The intercept of the centred design is the mean of y, whatever the loss."""

    def floor(self, problem: Problem, top: float) -> float:
        """The default end of the grid."""
        return universal_lambda(problem.n, problem.p)

    def grid_from(self, problem: Problem, top: float) -> Floats:
        """The default grid below `top`. If no column can ever enter, it starts at 1."""
        if not top > 0:
            top = max(1.0, 10 * (self.lambda_min_value or 0.0))
        if self.lambda_min_ratio is not None:
            ratio = self.lambda_min_ratio
        elif self.lambda_min_value is not None:
            ratio = self.lambda_min_value / top
            if ratio >= 1:
                raise InputError(
                    f"lambda_min_value is {self.lambda_min_value:g}, but the model is empty from "
                    f"lambda = {top:.6g} up. Give a smaller value, or give lambda_ itself."
                )
        else:
            floor = self.floor(problem, top)
            ratio = floor / top if floor < top else 0.1
        grid = geometric_grid(top, ratio, self.nlambda)
        if self.lambda_min_value is not None and self.nlambda > 1:
            grid[-1] = self.lambda_min_value
        return grid


@dataclass(frozen=True, kw_only=True, eq=False)
class SlimFitter(SlimOptions):
    """A subclass gives `start`, and `floor` if its default grid ends elsewhere."""

    @abstractmethod
    def start(self, scaled: Scaled) -> Started: ...

    def fit(self, problem: Problem, grid: Floats | None = None) -> RawPath:
        top, path = self.start(self.scaled(problem))
        return path(self.grid_from(problem, top()) if grid is None else grid)

    def default_grid(self, problem: Problem) -> Floats:
        return self.grid_from(problem, self.start(self.scaled(problem)).top())

    def scaled(self, problem: Problem) -> Scaled:
        """The problem on the fitting scale."""
        matrix = design_matrix(
            problem, standardize=self.standardize, sd_factor=sd_factor(problem.n)
        )
        return self.scaled_around(problem, matrix)

    def scaled_around(self, problem: Problem, matrix: Matrix) -> Scaled:
        """The same, for a matrix that is given."""
        y, center = centre_response(problem)
        y_scale = response_sd(y, problem.norm_weights) if self.res_sd else 1.0
        free = problem.free[matrix.lengths[problem.free] > 0]
        fit_intercept = problem.intercept and not self.mean_intercept
        units = FittingScale.of(matrix, center, y_scale)
        return Scaled(matrix, y / y_scale, problem.norm_weights, free, fit_intercept, units)
