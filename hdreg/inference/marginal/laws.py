"""The law of a score `sum_i c_i e_i`, for independent noise e.

Binary outcomes have their own law (Dey et al. 2017), and others that of the residuals (Bi et al.
2020). Rows are pooled in bins of c, so that a tail costs nothing that grows with the rows.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from hdreg.base.types import Bools, Floats, Ints
from hdreg.inference.marginal.lattice import Lattice

_BINS, _RISK_CLASSES, _RESIDUAL_BINS = 24, 8, 512
_FEW_ROWS = 200
_POISSON_LOGIT = -30.0


class Binned(NamedTuple):
    """A row a score: each bin's coefficient, mass and log odds, for a variance of at most 1.

    `least` is the log chance of the very outcomes of the few rows that a score rests on. It bounds
    the p-value at the edge of the score's range, where a saddlepoint does not exist. The last two
    are a Lattice's.
    """

    coefficients: Floats
    masses: Floats
    logits: Floats
    least: Floats
    steps: Floats
    is_exact: Bools


class Law(ABC):
    """Noise whose cumulant generating function in a row is its mass times that of its bin."""

    observed: Floats
    log_chances: Floats
    masses: Floats | None = None
    classes: Ints | int = 0
    n_classes = 1
    doubles_tail = False
    """The p-value is twice the observed side's tail, and not the sum of both."""

    has_fixed_total = False
    """The law is given the total of the noise, which a fitted intercept fixes."""

    kept = 1.0
    """The fraction of a score's variance that is left to see after fitting the other covariates."""

    @abstractmethod
    def cumulants(self, u: Floats, logits: Floats) -> tuple[Floats, Floats, Floats]:
        """The function and two derivatives, at unit variance."""

    def _logits(self, bins: Ints, width: int) -> Floats | float:
        return 0.0

    def _log_chance(self, rows: Ints) -> float:
        return float(self.log_chances[rows].sum())

    def binned(self, coefficients: Floats, lattice: Lattice) -> Binned:
        """Pool the rows of some scores, each of which is a line of `coefficients`."""
        width = _BINS * self.n_classes
        means, masses, logits = np.empty((3, len(coefficients), width))
        least = np.full(len(coefficients), -np.inf)
        for j, (line, mean, mass) in enumerate(zip(coefficients, means, masses, strict=True)):
            low, high = line.min(), line.max()
            weighted = line if self.masses is None else line * self.masses
            bins = ((line - low) * ((_BINS - 1e-6) / max(high - low, 1e-300))).astype(np.intp)
            if self.n_classes > 1:
                bins = bins * self.n_classes + self.classes
            mass[:] = np.bincount(bins, self.masses, width)
            logits[j] = self._logits(bins, width)
            mean[:] = np.bincount(bins, weighted, width) / np.maximum(mass, 1e-300)
            mean /= np.sqrt(variance := max(weighted @ line, 1e-300))
            if np.count_nonzero(is_large := np.abs(line) > max(high, -low) / 4) <= _FEW_ROWS:
                few = np.flatnonzero(is_large)
                rest = line @ self.observed - line[few] @ self.observed[few]
                evidence = rest**2 / max(variance - weighted[few] @ line[few], 1e-9 * variance)
                least[j] = self._log_chance(few) - max(evidence - 4, 0)
        return Binned(means, masses, logits, least, *lattice)


class BernoulliLaw(Law):
    """Binary outcomes with these log odds, in classes of like risk."""

    def __init__(self, eta: Floats, y: Floats, leverage: Floats, has_fixed_total: bool) -> None:
        self._risks = risks = special.expit(np.clip(eta, -30, 30))
        self._cases = int(y.sum())
        self.observed, self.log_chances = y - risks, special.log_expit(eta * (2 * y - 1))
        self.masses = masses = risks * special.expit(-np.clip(eta, -30, 30))
        shares, self.has_fixed_total = masses / masses.sum(), has_fixed_total
        self.kept = float(shares @ (1 - leverage) / (1 - has_fixed_total * shares @ shares))
        edges = np.linspace(risks.min(), risks.max(), _RISK_CLASSES + 1)[1:-1]
        self.classes = np.unique(np.searchsorted(edges, risks), return_inverse=True)[1]
        self.n_classes = int(self.classes.max()) + 1

    def _logits(self, bins: Ints, width: int) -> Floats | float:
        """Of each bin's own mean risk, so that it can hold as many cases as it has rows."""
        means = np.bincount(bins, self._risks, width) / np.bincount(bins, None, width).clip(1)
        return special.logit(np.maximum(means, 1e-15))

    def _log_chance(self, rows: Ints) -> float:
        """Given the total, the rows draw their outcomes without replacement."""
        if not self.has_fixed_total:
            return super()._log_chance(rows)
        n, hits = len(self.observed), np.count_nonzero(self.observed[rows] > 0)
        draws = (hits, self._cases), (len(rows) - hits, n - self._cases), (len(rows), n)
        cases, controls, both = (np.log1p(-np.arange(k) / max(pool, 1)).sum() for k, pool in draws)
        return super()._log_chance(rows) + float(cases + controls - both)

    def cumulants(self, u: Floats, logits: Floats) -> tuple[Floats, Floats, Floats]:
        risks, tilted = special.expit(logits), special.expit(logits + u)
        variances = risks * (1 - risks)
        value = np.logaddexp(0, logits + u) - np.logaddexp(0, logits) - risks * u
        return value / variances, (tilted - risks) / variances, tilted * (1 - tilted) / variances


class PoissonLaw(BernoulliLaw):
    """Events with these expected counts: the limit of many rare binary outcomes.

    Where time is observed and not fixed, as in a Cox model, only the observed side's tail is right.
    """

    doubles_tail = True

    def __init__(self, expected: Floats, events: Floats) -> None:
        self.observed = events - expected
        self.log_chances = special.xlogy(events, expected) - expected
        self.masses = expected

    def _logits(self, bins: Ints, width: int) -> Floats | float:
        return _POISSON_LOGIT


class EmpiricalLaw(Law):
    """Draws from the residuals, with chances in proportion to `weights`."""

    doubles_tail = True

    def __init__(self, residuals: Floats, weights: Floats) -> None:
        width = max(np.ptp(residuals), 1e-300) / _RESIDUAL_BINS
        bins = ((residuals - residuals.min()) / width).astype(np.intp)
        chances, totals = np.bincount(bins, weights), np.bincount(bins, weights * residuals)
        values, chances = totals[chances > 0] / chances[chances > 0], chances[chances > 0]
        chances = chances / chances.sum()
        mean = chances @ values
        sd = max(float(chances @ (values - mean) ** 2) ** 0.5, 1e-150)
        values, self.observed = (values - mean) / sd, (residuals - mean) / sd
        own = np.bincount(bins, weights)[bins] / weights.sum()
        self.log_chances = np.log(np.clip(own, 1 / len(own), 1))
        self._grid = grid = 0.02 * np.sinh(np.linspace(-12, 12, 300))
        powers = np.outer(grid, values) + np.log(chances)
        largest = powers.max(axis=1)
        powers -= largest[:, None]
        tilted = np.exp(np.maximum(powers, -200, out=powers), out=powers)
        total = tilted.sum(axis=1)
        value = largest + np.log(total)
        tilted /= total[:, None]
        slope = tilted @ values
        bend = np.maximum(tilted @ values**2 - slope**2, 0)
        self._table = value / grid**2, slope / grid, bend  # these are smooth through 0

    def cumulants(self, u: Floats, logits: Floats) -> tuple[Floats, Floats, Floats]:
        within = np.clip(u, self._grid[0], self._grid[-1])
        value, slope, bend = (np.interp(within, self._grid, part) for part in self._table)
        return value * within * u, slope * within, bend
