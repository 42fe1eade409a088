"""The negative binomial's rows under a log link, as functions of the linear predictor.

statsmodels computes them from the mean, which it clips at 2e-16 and which can overflow. A few huge
counts drive other rows that far, and its loss and gradient then disagree. In terms of
s = eta + log(alpha), a row is a logistic one with y successes and 1 / alpha failures.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, xlog1py

from hdreg.base.types import Floats


@dataclass(frozen=True)
class LogNegativeBinomial:
    """The variance is mean + alpha * mean**2. The methods are those of a Family."""

    alpha: float

    def unit_deviance(self, y: Floats, eta: Floats) -> Floats:
        s, scaled = eta + np.log(self.alpha), self.alpha * y
        successes = y * log_expit(s) + xlog1py(y, 1 / np.maximum(scaled, 1e-300))
        failures = (log_expit(-s) + np.log1p(scaled)) / self.alpha
        return np.maximum(-2 * (successes + failures), 0)

    def score(self, y: Floats, eta: Floats) -> Floats:
        return y * expit(-eta - np.log(self.alpha)) - self.information(eta)

    def information(self, eta: Floats) -> Floats:
        return expit(eta + np.log(self.alpha)) / self.alpha

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        return (1 + self.alpha * y) * expit(-eta - np.log(self.alpha)) * self.information(eta)
