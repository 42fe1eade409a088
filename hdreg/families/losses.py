"""The compiled loss of each family, and where a fit of it starts."""

import functools

import numpy as np
from scipy import special

from hdreg.base.types import Floats
from hdreg.data.problem import Problem
from hdreg.families import loss
from hdreg.families.family import Binomial, Cox, Family, Gaussian, Multinomial, Poisson
from hdreg.families.linked import LinkedFamily
from hdreg.families.risk_sets import risk_sets

_LOSSES = {
    Gaussian: loss.GaussianLoss,
    Binomial: loss.BinomialLoss,
    Poisson: loss.PoissonLoss,
    Multinomial: loss.MultinomialLoss,
}


def make_loss(family: Family, problem: Problem) -> loss.Loss:
    """A new loss for the problem's response and weights. The caller adds the offset to eta."""
    y, shares = problem.y, problem.shares
    if isinstance(family, Cox):
        return loss.CoxLoss(risk_sets(problem, family.ties))
    if isinstance(family, LinkedFamily):
        family.check_response(y)
        return loss.PythonLoss(y, shares, functools.partial(family.loss_terms, y, shares))
    return _LOSSES[type(family)](y, shares)


def flat_offset(family: Family, problem: Problem) -> Floats:
    """The offset laid out as a loss's predictor is: a new array, one class after another."""
    n = len(problem.y)
    classes = problem.y.shape[1] if isinstance(family, Multinomial) else 1
    offset = np.zeros((n, 1)) if problem.offset is None else problem.offset.reshape(n, -1)
    return np.broadcast_to(offset, (n, classes)).T.flatten()


def starting_intercept(family: Family, problem: Problem) -> Floats:
    """One value a predictor: the best intercept without an offset, and near it with one."""
    shares = problem.shares
    mean = np.atleast_1d(shares @ problem.y)
    offset = flat_offset(family, problem).reshape(-1, len(shares))
    if isinstance(family, Poisson):
        return np.log(np.maximum(mean, 1e-300)) - special.logsumexp(offset, b=shares)
    if isinstance(family, Binomial):
        mean = special.logit(np.clip(mean, 1e-12, 1 - 1e-12))
    elif isinstance(family, Multinomial):
        mean = np.log(np.maximum(mean, 1e-12))
    elif isinstance(family, LinkedFamily):
        mean = family.link(mean)
    return mean - offset @ shares
