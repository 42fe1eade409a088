"""Information criteria along a path."""

import numpy as np
from scipy import special

from hdreg.base.types import Floats
from hdreg.selection.unpenalized import null_loss, path_loss
from hdreg.solvers.fitter import Fitter
from hdreg.solvers.problem import Problem
from hdreg.solvers.raw_path import RawPath

_SEPARATED = 0.01
_ROUNDING = 1e-12
_WITH_DISPERSION = ("Gamma", "InverseGaussian", "Tweedie")


def information_criterion(
    problem: Problem, fitter: Fitter, path: RawPath, name: str, gamma: float = 1.0
) -> Floats:
    """AIC, BIC or extended BIC at each point, up to a constant. It is infinite where it misleads.

    A likelihood rewards interpolation without bound. So where the columns could use up more than
    half of the rows, the penalty gets the small-sample factor n / (n - k - 1) of Hurvich and Tsai
    (1989); and where they could use up all of them, models with more than n / 2 are ruled out.
    """
    family, n = fitter.family, problem.n
    df = fitter.degrees_of_freedom(problem, path)
    loss, null = path_loss(problem, fitter, path), null_loss(problem, fitter)
    predictors = max(path.n_classes - 1, 1)
    k, room = df + problem.intercept * predictors, n * predictors

    size = problem.y[:, 1].sum() if family.response == "survival" else n
    penalty = k * (2.0 if name == "aic" else np.log(max(size, 2)))
    ruled_out = np.zeros(len(path), dtype=bool)
    if problem.p + problem.intercept > n / 2:
        penalty *= room / np.maximum(room - k - 1, 1)
        ruled_out |= k + 1 >= room
    if problem.p + problem.intercept >= n:
        ruled_out |= df > room / 2
        if family.response in ("binary", "classes") and problem.trials is None:
            ruled_out |= loss < _SEPARATED * null
    if name == "ebic":
        free = len(problem.free) * path.n_classes
        penalty += 2 * gamma * _log_choose(problem.p * path.n_classes - free, df - free)
    return np.where(ruled_out, np.inf, _misfit(problem, fitter, loss, null) + penalty)


def _misfit(problem: Problem, fitter: Fitter, loss: Floats, null: float) -> Floats:
    """Minus twice the log-likelihood, with any dispersion profiled out."""
    family = fitter.family
    if family.response == "numeric" or getattr(family, "distribution", "") in _WITH_DISPERSION:
        floor = max(null * _ROUNDING**fitter.loss_power, np.finfo(float).tiny)
        return 2 * problem.n / fitter.loss_power * np.log(np.maximum(loss, floor))
    if problem.trials is None:
        return problem.n * loss
    return problem.n * loss / (problem.shares / problem.trials).sum()


def _log_choose(total: int, chosen: Floats) -> Floats:
    chosen = np.clip(chosen, 0, total)
    return -np.log(total + 1) - special.betaln(total - chosen + 1, chosen + 1)
