"""Several numbers a row, each with a linear predictor."""

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.types import Floats
from hdreg.data.problem import Problem
from hdreg.families.gaussian import SquaredError
from hdreg.families.loss import GaussianLoss, Loss


@stored("MultiGaussian", eq=True)
class MultiGaussian(SquaredError):
    """The squared errors of the responses are summed, in their own units."""

    name = "mgaussian"
    response = "numbers"
    selects_whole_columns = True

    def unit_deviance(self, y: Floats, eta: Floats) -> Floats:
        return np.square(y - eta).sum(axis=-1)

    def n_predictors(self, problem: Problem) -> int:
        return problem.y.shape[1]

    def loss(self, problem: Problem) -> Loss:
        return GaussianLoss(problem.y.T.ravel(), np.tile(problem.norm_weights, problem.y.shape[1]))
