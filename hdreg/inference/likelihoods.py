"""Log-likelihoods of the second stage, as functions of the linear predictor.

`eta` includes any offset. `value` and `score` also take several predictors, one a row.
"""

from typing import Protocol

import numpy as np
from scipy import special

from hdreg.base.types import Floats
from hdreg.data.problem import Problem
from hdreg.families.family import Family, Gaussian
from hdreg.families.linked import LinkedFamily
from hdreg.inference.projection import Curvature, Diagonal


def relative_weights(problem: Problem) -> Floats:
    """The caller's weights, without any binomial trials, scaled to average 1."""
    if problem.weights is None:
        return np.ones(problem.n)
    weights = problem.weights / problem.weights.max()
    if problem.trials is not None:
        weights = weights / problem.trials
    return weights / weights.mean()


def likelihood_weights(problem: Problem) -> Floats:
    """How many observations each row counts for."""
    return relative_weights(problem) * (1.0 if problem.trials is None else problem.trials)


def estimates_dispersion(family: Family) -> bool:
    """Whether the noise level is a parameter of its own, rather than fixed by the mean."""
    if isinstance(family, LinkedFamily):
        return family.distribution not in ("Binomial", "Poisson", "NegativeBinomial")
    return isinstance(family, Gaussian)


class Likelihood(Protocol):
    """What Newton's method needs of a model."""

    unit: float
    """A move of the linear predictor that matters."""
    canonical: bool
    """Whether the information is the exact Hessian."""

    def start(self) -> Floats:
        """A rough linear predictor, without the offset."""
        ...

    def value(self, eta: Floats) -> Floats:
        """The log-likelihood, up to a constant."""
        ...

    def score(self, eta: Floats) -> Floats:
        """Its gradient."""
        ...

    def curvature(self, eta: Floats, factor: Floats | float = 1.0) -> Curvature:
        """The information, with each row's part in it multiplied by `factor`."""
        ...

    def firth_score(self, eta: Floats, vectors: Floats) -> Floats:
        """The gradient of half the log determinant of the information on orthonormal `vectors`."""
        ...


class _RowLikelihood:
    unit, canonical = 1.0, True

    def __init__(self, problem: Problem) -> None:
        self.y = problem.y
        self.weights = likelihood_weights(problem)
        self.offset = 0.0 if problem.offset is None else problem.offset


class Logistic(_RowLikelihood):
    """Binomial shares under the logit link."""

    def start(self) -> Floats:
        return special.logit((self.weights * self.y + 0.5) / (self.weights + 1)) - self.offset

    def value(self, eta: Floats) -> Floats:
        return (self.y * eta - np.logaddexp(0, eta)) @ self.weights

    def score(self, eta: Floats) -> Floats:
        return self.weights * (self.y - special.expit(eta))

    def curvature(self, eta: Floats, factor: Floats | float = 1.0) -> Diagonal:
        return Diagonal(factor * self.weights * special.expit(eta) * special.expit(-eta))

    def firth_score(self, eta: Floats, vectors: Floats) -> Floats:
        leverage = self.curvature(eta).values * np.square(vectors).sum(axis=1)
        return leverage * (0.5 - special.expit(eta))


class LogLinear(_RowLikelihood):
    """Poisson counts under the log link."""

    def start(self) -> Floats:
        return np.log(self.y + 0.5) - self.offset

    def value(self, eta: Floats) -> Floats:
        # Measured from the saturated model, so that large counts cost no digits.
        gap = eta - np.log(np.where(self.y > 0, self.y, 1))
        return np.where(self.y > 0, self.y * (gap - np.expm1(gap)), -np.exp(eta)) @ self.weights

    def score(self, eta: Floats) -> Floats:
        return self.weights * (self.y - np.exp(eta))

    def curvature(self, eta: Floats, factor: Floats | float = 1.0) -> Diagonal:
        return Diagonal(factor * self.weights * np.exp(eta))

    def firth_score(self, eta: Floats, vectors: Floats) -> Floats:
        return self.curvature(eta).values * np.square(vectors).sum(axis=1) / 2


class Linked(_RowLikelihood):
    """A statsmodels family. One with a dispersion is scaled so that y's units do not matter."""

    canonical = False

    def __init__(self, problem: Problem, family: LinkedFamily) -> None:
        super().__init__(problem)
        self.family, self.law = family, family.statsmodels
        mean = np.full(1, self.y @ problem.shares)
        variance = (self.y - mean) ** 2 @ problem.shares
        self.level = float(family.link(mean)[0])
        with np.errstate(all="ignore"):
            self.unit = float(np.sqrt(variance) * np.abs(self.law.link.deriv(mean))[0])
            if estimates_dispersion(family):
                self.weights = self.weights * self.law.variance(mean) / variance

    def start(self) -> Floats:
        return np.full(len(self.y), self.level) - self.offset

    def value(self, eta: Floats) -> Floats:
        return -self.family.unit_deviance(self.y, eta) @ self.weights / 2

    def score(self, eta: Floats) -> Floats:
        mean, slope = self.family.mean(eta), self.law.link.inverse_deriv(eta)
        return self.weights * (self.y - mean) * slope / self.law.variance(mean)

    def curvature(self, eta: Floats, factor: Floats | float = 1.0) -> Diagonal:
        mean, slope = self.family.mean(eta), self.law.link.inverse_deriv(eta)
        return Diagonal(factor * self.weights * slope**2 / self.law.variance(mean))

    def firth_score(self, eta: Floats, vectors: Floats) -> Floats:
        step = 1e-5 * self.unit
        rise = self.curvature(eta + step).values - self.curvature(eta - step).values
        return rise / (4 * step) * np.square(vectors).sum(axis=1)
