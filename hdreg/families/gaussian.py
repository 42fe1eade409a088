"""Numbers, fitted by least squares."""

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Floats
from hdreg.data.problem import Problem
from hdreg.families.family import Family
from hdreg.families.loss import GaussianLoss, Loss


class SquaredError(Family):
    has_dispersion = True
    default_measure = "mse"

    def mean(self, eta: Floats) -> Floats:
        return eta

    def link(self, mean: Floats) -> Floats:
        return mean


@stored("Gaussian", eq=True)
class Gaussian(SquaredError):
    name = "gaussian"
    response = "numeric"
    least_squares = True

    def unit_deviance(self, y: Floats, eta: Floats) -> Floats:
        return (y - eta) ** 2

    def information(self, eta: Floats) -> Floats:
        return np.ones(eta.shape)

    def loss(self, problem: Problem) -> Loss:
        return GaussianLoss(problem.y, problem.norm_weights)

    def varies(self, problem: Problem) -> bool:
        return bool(np.ptp(problem.y_less_offset) > 0)

    def deviance_residuals(self, problem: Problem, eta: Floats) -> tuple[Floats, str]:
        name = "Residual" if problem.weights is None else "Weighted residual"
        return super().deviance_residuals(problem, eta)[0], name

    def simulate(
        self, problem: Problem, eta: Floats, sigma: float, nsim: int, rng: np.random.Generator
    ) -> Floats:
        if np.isnan(sigma):
            raise InputError(
                "simulate() needs sigma, and this model has as many non-zero estimates as rows. "
                "Fit it with a smaller max_size."
            )
        return rng.normal(eta, sigma / np.sqrt(problem.likelihood_weights), (nsim, problem.n))
