"""Log-likelihoods as functions of the linear predictor, for unpenalised fits and variances.

`eta` includes any offset. `value` and `score` also take several predictors, one a row.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hdreg.base.types import Array, Floats
from hdreg.families.loss import Loss


class Curvature(Protocol):
    """A symmetric n x n matrix H that is never formed."""

    @property
    def diagonal(self) -> Floats:
        """A diagonal matrix that is at least H, and equals it where rows are independent."""
        ...

    def times(self, columns: Floats) -> Floats:
        """H times some columns."""
        ...

    def quadratic(self, columns: Array) -> Floats:
        """x'Hx for each column x."""
        ...


@dataclass(frozen=True, eq=False)
class Diagonal:
    """The curvature of a loss that is a sum over rows."""

    diagonal: Floats

    def times(self, columns: Floats) -> Floats:
        return self.diagonal[:, None] * columns

    def quadratic(self, columns: Array) -> Floats:
        return self.diagonal @ columns**2


class Objective(Protocol):
    """What Newton's method needs of a model."""

    unit: float
    """A move of the linear predictor that matters."""
    canonical: bool
    """Whether the information is the exact Hessian."""

    def value(self, eta: Floats) -> Floats:
        """The log-likelihood, up to a constant."""
        ...

    def score(self, eta: Floats) -> Floats:
        """Its gradient."""
        ...

    def information(self, eta: Floats, vectors: Floats) -> Floats:
        """The information about the coefficients of some columns."""
        ...

    def firth_score(self, eta: Floats, vectors: Floats) -> Floats:
        """The gradient of half the log determinant of the information on orthonormal `vectors`."""
        ...


class Likelihood(Objective, Protocol):
    """What tables need besides."""

    def start(self) -> Floats:
        """A rough linear predictor, without the offset."""
        ...

    def curvature(self, eta: Floats, factor: Floats | float = 1.0) -> Curvature:
        """The information about `eta`, with each row's part in it multiplied by `factor`."""
        ...

    def row_scores(self, eta: Floats, columns: Floats) -> Floats:
        """Each row's independent part in the score of each column: Cox's score residuals."""
        ...

    def information(self, eta: Floats, vectors: Floats) -> Floats:
        return vectors.T @ self.curvature(eta).times(vectors)


class CompiledLikelihood:
    """A solver's loss as an Objective. Unlike a Likelihood, it may have several predictors."""

    unit, canonical = 1.0, True

    def __init__(self, loss: Loss) -> None:
        self._loss = loss

    def value(self, eta: Floats) -> Floats:
        return np.asarray(-self._loss.n * self._loss.evaluate(eta)[0])

    def score(self, eta: Floats) -> Floats:
        return -self._loss.n * self._loss.evaluate(eta)[1]

    def information(self, eta: Floats, vectors: Floats) -> Floats:
        return self._loss.n * self._loss.hessian_times(eta, vectors.T) @ vectors

    def firth_score(self, eta: Floats, vectors: Floats) -> Floats:
        raise TypeError("A compiled loss has no third derivative.")
