"""Counts."""

import math

import numpy as np
from scipy import special

from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families.discrete import quantile_residuals
from hdreg.families.family import Family
from hdreg.families.loss import Loss, PoissonLoss


class NonNegative(Family):
    """What a response with a positive mean needs under any law."""

    response = "count"

    def outcome_kinds(self, problem: Problem) -> Ints:
        return (problem.y > 0).astype(np.int64)

    def needed_outcomes(self, problem: Problem) -> dict[str, Bools]:
        return {"a positive count": problem.y > 0}

    def events(self, problem: Problem, chances: Floats) -> float:
        return math.inf if self.has_dispersion else max(float(chances @ problem.y), 2)


@stored("Poisson", eq=True)
class Poisson(NonNegative):
    name = "poisson"
    statsmodels_name = "Poisson"
    ratio_name = "Rate ratio"
    model_name = "Poisson regression"

    def mean(self, eta: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(eta)

    def link(self, mean: Floats) -> Floats:
        return np.log(np.maximum(mean, 1e-300))

    def unit_deviance(self, y: Floats, eta: Floats) -> Floats:
        # Measured from the saturated model, so that large counts cost no digits.
        gap = eta - np.log(np.where(y > 0, y, 1))
        with np.errstate(over="ignore", invalid="ignore"):
            return 2 * np.where(y > 0, y * (np.expm1(gap) - gap), np.exp(eta))

    def information(self, eta: Floats) -> Floats:
        return self.mean(eta)

    def information_slope(self, eta: Floats, unit: float) -> Floats:
        return self.mean(eta)

    def starting_intercept(self, problem: Problem) -> Floats:
        exposure = special.logsumexp(self.flat_offset(problem), b=problem.norm_weights)
        return self.link(np.atleast_1d(problem.norm_weights @ problem.y)) - exposure

    def loss(self, problem: Problem) -> Loss:
        return PoissonLoss(problem.y, problem.norm_weights)

    def rough_predictor(self, problem: Problem) -> Floats:
        return np.log(problem.y + 0.5)

    def normal_residuals(
        self, problem: Problem, eta: Floats, rng: np.random.Generator
    ) -> tuple[Floats, str]:
        mean = self.mean(eta)
        return quantile_residuals(np.round(problem.y), lambda k: special.pdtr(k, mean), rng)

    def simulate(
        self, problem: Problem, eta: Floats, sigma: float, nsim: int, rng: np.random.Generator
    ) -> np.ndarray:
        return rng.poisson(self.mean(eta), (nsim, problem.n))
