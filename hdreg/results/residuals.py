"""Residuals and simulated responses of a fitted linear predictor, by family."""

import numpy as np
from scipy import special

from hdreg.base.errors import InputError
from hdreg.base.types import Floats
from hdreg.data.problem import Problem
from hdreg.families.family import Cox, Family, Gaussian, Poisson
from hdreg.inference.likelihoods import likelihood_weights
from hdreg.results.hazard import draw_times, expected_events


def raw_residuals(problem: Problem, family: Family, eta: Floats) -> Floats:
    """Observed minus fitted. For Cox, observed minus expected events."""
    if isinstance(family, Cox):
        return problem.y[:, 1] - expected_events(problem, eta, family.ties)
    return problem.y - family.mean(eta)


def deviance_residuals(problem: Problem, family: Family, eta: Floats) -> Floats:
    """Signed roots of each row's weighted deviance."""
    raw = raw_residuals(problem, family, eta)
    if isinstance(family, Cox):
        status = problem.y[:, 1]
        deviance = -2 * (raw + special.xlogy(status, status - raw))
    else:
        deviance = family.unit_deviance(problem.y, eta)
    return np.sign(raw) * np.sqrt(likelihood_weights(problem) * np.maximum(deviance, 0))


def deviance_residual_name(problem: Problem, family: Family) -> str:
    """What `deviance_residuals` are called."""
    if not isinstance(family, Gaussian):
        return "Deviance residual"
    return "Residual" if problem.weights is None else "Weighted residual"


def normal_residuals(
    problem: Problem, family: Family, eta: Floats, rng: np.random.Generator
) -> tuple[Floats, str]:
    """Residuals that look normal under the model, and their name.

    Those of counts cannot, so they are randomised within their step (Dunn and Smyth).
    """
    if family.response != "binary" and not isinstance(family, Poisson):
        return deviance_residuals(problem, family, eta), deviance_residual_name(problem, family)
    mean = family.mean(eta)
    trials = _trials(problem)
    counts = np.round(problem.y * trials)
    ends = np.maximum([counts - 1, counts], 0)
    if family.response == "binary":
        below, through = special.bdtr(ends, trials, mean)
    else:
        below, through = special.pdtr(ends, mean)
    below = np.where(counts > 0, below, 0.0)
    uniform = below + (through - below) * rng.random(problem.n)
    return special.ndtri(uniform.clip(1e-15, 1 - 1e-15)), "Randomised quantile residual"


def draw_responses(
    problem: Problem, family: Family, eta: Floats, sigma: float, nsim: int, rng: np.random.Generator
) -> np.ndarray:
    """Shape (nsim, n): numbers, counts, binomial wins, or times."""
    if isinstance(family, Cox):
        return draw_times(problem, eta, family.ties, nsim, rng)
    mean, shape = family.mean(eta), (nsim, problem.n)
    if family.response == "binary":
        return rng.binomial(_trials(problem), mean, shape)
    if isinstance(family, Poisson):
        return rng.poisson(mean, shape)
    if not isinstance(family, Gaussian):
        raise InputError(
            f"simulate() cannot draw from a {family.name} model. It works for gaussian, binomial, "
            "poisson and cox ones."
        )
    if np.isnan(sigma):
        raise InputError(
            "simulate() needs sigma, and this model has as many non-zero estimates as rows. "
            "Fit it with a smaller max_size."
        )
    return rng.normal(mean, sigma / np.sqrt(likelihood_weights(problem)), shape)


def _trials(problem: Problem) -> np.ndarray:
    trials = np.ones(problem.n) if problem.trials is None else problem.trials
    return np.maximum(np.round(trials), 1).astype(np.int64)
