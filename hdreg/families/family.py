"""Response families: the mean, the deviance and the compiled loss of each."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np
from scipy import special

from hdreg.base.checks import check_choice
from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Floats
from hdreg.data.problem import Problem

ResponseKind: TypeAlias = Literal["numeric", "binary", "count", "classes", "survival"]


class Family(ABC):
    """A likelihood as a function of the linear predictor `eta`, which includes any offset.

    `eta` has shape (n,), or (n, K) for classes, after any leading axes such as a path's points.
    """

    name: ClassVar[str]
    response: ClassVar[ResponseKind]
    ratio_name: ClassVar[str | None] = None
    """What the exponential of a coefficient is called."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """The inverse link. For Cox, the relative risk."""

    def unit_deviance(self, y: Floats, eta: Floats) -> Floats:
        """The deviance of each row."""
        raise InputError(f"The {self.name} deviance does not split into rows.")

    def deviance(self, problem: Problem, eta: Floats) -> Floats:
        """The weighted mean deviance a row, with the leading axes of `eta`. X is not read."""
        return self.unit_deviance(problem.y, eta) @ problem.shares


@stored("Gaussian")
@dataclass(frozen=True)
class Gaussian(Family):
    name = "gaussian"
    response = "numeric"

    def mean(self, eta: Floats) -> Floats:
        return eta

    def unit_deviance(self, y: Floats, eta: Floats) -> Floats:
        return (y - eta) ** 2


@stored("Binomial")
@dataclass(frozen=True)
class Binomial(Family):
    name = "binomial"
    response = "binary"
    ratio_name = "Odds ratio"

    def mean(self, eta: Floats) -> Floats:
        return special.expit(eta)

    def unit_deviance(self, y: Floats, eta: Floats) -> Floats:
        saturated = special.xlogy(y, y) + special.xlogy(1 - y, 1 - y)
        return 2 * (np.logaddexp(0, eta) - y * eta + saturated)


@stored("Poisson")
@dataclass(frozen=True)
class Poisson(Family):
    name = "poisson"
    response = "count"
    ratio_name = "Rate ratio"

    def mean(self, eta: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(eta)

    def unit_deviance(self, y: Floats, eta: Floats) -> Floats:
        return 2 * (special.xlogy(y, y) - y * eta - y + self.mean(eta))


@stored("Multinomial")
@dataclass(frozen=True)
class Multinomial(Family):
    name = "multinomial"
    response = "classes"
    ratio_name = "Odds ratio"

    def mean(self, eta: Floats) -> Floats:
        return special.softmax(eta, axis=-1)

    def unit_deviance(self, y: Floats, eta: Floats) -> Floats:
        return 2 * (special.xlogy(y, y) - y * special.log_softmax(eta, axis=-1)).sum(axis=-1)


@stored("Cox")
@dataclass(frozen=True)
class Cox(Family):
    ties: str = "breslow"

    name = "cox"
    response = "survival"
    ratio_name = "Hazard ratio"

    def mean(self, eta: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(eta)

    def deviance(self, problem: Problem, eta: Floats) -> Floats:
        from hdreg.families.losses import make_loss

        loss = make_loss(self, problem)
        values = [loss.deviance(row) for row in np.ascontiguousarray(eta).reshape(-1, problem.n)]
        return np.reshape(values, eta.shape[:-1])


def check_family(
    family: Any, supported: tuple[str, ...], *, method: str, ties: str = "breslow"
) -> Family:
    """The family that a user named. "statsmodels" in `supported` admits its family objects."""
    ties = check_choice("ties", ties, ("breslow", "efron"))
    named = {f.name: f for f in (Gaussian(), Binomial(), Poisson(), Multinomial(), Cox(ties))}
    if isinstance(family, Family):
        chosen = family
    elif hasattr(family, "link") and hasattr(family, "variance"):
        from hdreg.families.linked import from_statsmodels

        chosen = from_statsmodels(family)
    else:
        chosen = named[check_choice("family", family, named)]
    if ties != "breslow" and chosen.name != "cox":
        raise InputError(f"ties={ties!r} belongs to family='cox'. Leave it out.")
    kind = chosen.name if chosen.name in named else "statsmodels"
    if kind not in supported:
        fits = ", ".join(supported).replace("statsmodels", "and statsmodels family objects")
        raise InputError(f"{method} does not fit the {chosen.name} family. It fits: {fits}.")
    return chosen


def is_centred(problem: Problem, family: Family) -> bool:
    """Cox has no intercept, but its likelihood ignores a shift."""
    return problem.intercept or isinstance(family, Cox)
