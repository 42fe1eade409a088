"""Information criteria along a path."""

import numpy as np
from scipy import special

from hdreg.base.types import Floats
from hdreg.data.problem import Problem
from hdreg.selection.unpenalized import null_loss, path_loss
from hdreg.solvers.fitter import Fitter
from hdreg.solvers.raw_path import RawPath

_SEPARATED = 0.01
_ROUNDING = 1e-12


def information_criterion(
    problem: Problem, fitter: Fitter, path: RawPath, name: str, gamma: float = 1.0
) -> Floats:
    """AIC, BIC or extended BIC at each point, up to a constant. It is infinite where it misleads.

    A likelihood rewards interpolation without bound. So where the columns could use up more than
    half of the rows, the penalty gets the small-sample factor n / (n - k - 1) of Hurvich and Tsai
    (1989). Where they could use up all of them, models with more than n / 2 are ruled out, and
    AIC and BIC may not put the noise below that of the model which the extended BIC chooses.
    """
    family, n, width = fitter.family, problem.n, problem.p + problem.intercept
    df = fitter.degrees_of_freedom(problem, path)
    loss, null = path_loss(problem, fitter, path), null_loss(problem, fitter)
    predictors = path.n_classes - family.only_contrasts
    k, room = df + problem.intercept * predictors, n * predictors

    factor = np.ones(len(path))
    ruled_out = np.zeros(len(path), dtype=bool)
    if width > n / 2:
        factor = room / np.maximum(room - k - 1, 1)
        ruled_out |= k + 1 >= room
    if width >= n:
        ruled_out |= df > room / 2
        if family.response in ("binary", "classes", "ordered") and problem.trials is None:
            ruled_out |= loss < _SEPARATED * null

    size = family.sample_size(problem)
    free = len(problem.free) * path.n_classes
    search = 2 * _log_choose(problem.p * path.n_classes - free, df - free)
    bic = k * np.log(max(size, 2))

    def criterion(penalty: Floats, least_noise: float) -> Floats:
        deviance = _deviance(problem, fitter, loss, least_noise)
        return np.where(ruled_out, np.inf, deviance + factor * penalty)

    least_noise = max(null * _ROUNDING**fitter.loss_power, np.finfo(float).tiny)
    if name == "ebic":
        return criterion(bic + gamma * search, least_noise)
    if width >= n:
        least_noise = max(least_noise, loss[criterion(bic + search, least_noise).argmin()])
    return criterion(2 * k if name == "aic" else bic, least_noise)


def _deviance(problem: Problem, fitter: Fitter, loss: Floats, least_noise: float) -> Floats:
    """Minus twice the log-likelihood, at the best dispersion that is at least `least_noise`."""
    if fitter.family.has_dispersion:
        noise = np.maximum(loss, least_noise)
        count = problem.n * fitter.family.n_predictors(problem)
        return 2 * count / fitter.loss_power * (np.log(noise) + loss / noise - 1)
    if problem.trials is None:
        return problem.n * loss
    return problem.n * loss / (problem.norm_weights / problem.trials).sum()


def _log_choose(total: int, chosen: Floats) -> Floats:
    chosen = np.clip(chosen, 0, total)
    return -np.log(total + 1) - special.betaln(total - chosen + 1, chosen + 1)
