"""Proportions of wins."""

import numpy as np
from scipy import special

from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families.discrete import quantile_residuals
from hdreg.families.family import Family
from hdreg.families.loss import BinomialLoss, Loss


class Binary(Family):
    """What a binary response means under any link."""

    response = "binary"

    def outcome_kinds(self, problem: Problem) -> Ints:
        """No wins, some wins, or only wins."""
        return (problem.y > 0).astype(np.int64) + (problem.y == 1)

    def needed_outcomes(self, problem: Problem) -> dict[str, Bools]:
        return {"an event": problem.y > 0, "a non-event": problem.y < 1}

    def events(self, problem: Problem, chances: Floats) -> float:
        trials = chances if problem.trials is None else chances * problem.trials
        return float(min(np.sum(trials * problem.y), np.sum(trials * (1 - problem.y))))

    def normal_residuals(
        self, problem: Problem, eta: Floats, rng: np.random.Generator
    ) -> tuple[Floats, str]:
        trials, mean = _trials(problem), self.mean(eta)
        wins = np.round(problem.y * trials)
        return quantile_residuals(wins, lambda k: special.bdtr(k, trials, mean), rng)

    def simulate(
        self, problem: Problem, eta: Floats, sigma: float, nsim: int, rng: np.random.Generator
    ) -> np.ndarray:
        return rng.binomial(_trials(problem), self.mean(eta), (nsim, problem.n))


def _trials(problem: Problem) -> Ints:
    trials = np.ones(problem.n) if problem.trials is None else problem.trials
    return np.maximum(np.round(trials), 1).astype(np.int64)


@stored("Binomial", eq=True)
class Binomial(Binary):
    name = "binomial"
    statsmodels_name = "Binomial"
    ratio_name = "Odds ratio"
    model_name = "logistic regression"

    def mean(self, eta: Floats) -> Floats:
        return special.expit(eta)

    def link(self, mean: Floats) -> Floats:
        return special.logit(np.clip(mean, 1e-12, 1 - 1e-12))

    def unit_deviance(self, y: Floats, eta: Floats) -> Floats:
        saturated = special.xlogy(y, y) + special.xlogy(1 - y, 1 - y)
        return 2 * (np.logaddexp(0, eta) - y * eta + saturated)

    def information(self, eta: Floats) -> Floats:
        return special.expit(eta) * special.expit(-eta)

    def information_slope(self, eta: Floats, unit: float) -> Floats:
        return self.information(eta) * (1 - 2 * special.expit(eta))

    def loss(self, problem: Problem) -> Loss:
        return BinomialLoss(problem.y, problem.norm_weights)

    def rough_predictor(self, problem: Problem) -> Floats:
        weights = problem.likelihood_weights
        return special.logit((weights * problem.y + 0.5) / (weights + 1))
