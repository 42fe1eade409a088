"""Saddlepoint tail probabilities of a score `sum_i c_i e_i`, for independent noise e.

Binary outcomes have their own law (Dey et al. 2017), and others that of the residuals (Bi et al.
2020). Rows are pooled in bins of c, so an iteration costs nothing that grows with the rows.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from hdreg.base.types import Floats, Ints

_BINS, _RISK_CLASSES, _RESIDUAL_BINS = 24, 8, 512
_LEAST_NORMAL_PART = 1e-3
_FEW_ROWS = 200
_UNDERFLOW = 750
_POISSON_LOGIT = -30.0
_MID_P_FADES = (1e-3, 1e-2)


class Binned(NamedTuple):
    """A row a score: each bin's coefficient and mass, for a variance of at most 1.

    `least` is the log chance of the very outcomes of the few rows that a score rests on. It bounds
    the p-value at the edge of the score's range, where a saddlepoint does not exist.
    """

    coefficients: Floats
    masses: Floats
    least: Floats


class Law(ABC):
    """Noise whose cumulant generating function in a row is its mass times that of its class."""

    observed: Floats
    log_chances: Floats
    masses: Floats | None = None
    classes: Ints | int = 0
    n_classes = 1
    doubles_tail = False
    """The p-value is twice the observed side's tail, and not the sum of both."""

    is_lattice = False
    """A score moves in steps. Its p-value is a mid-p at the levels of a single test. Far out, where
    only scans look, it is the plain saddlepoint's, which is uniform over columns of many counts."""

    @abstractmethod
    def cumulants(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """The function and two derivatives, at unit variance. Classes run along the last axis."""

    def binned(self, coefficients: Floats) -> Binned:
        """Pool the rows of some scores, each of which is a line of `coefficients`."""
        width = _BINS * self.n_classes
        means, masses = np.empty((2, len(coefficients), width))
        least = np.full(len(coefficients), -np.inf)
        for j, (line, mean, mass) in enumerate(zip(coefficients, means, masses, strict=True)):
            low, high = line.min(), line.max()
            weighted = line if self.masses is None else line * self.masses
            bins = ((line - low) * ((_BINS - 1e-6) / max(high - low, 1e-300))).astype(np.intp)
            if self.n_classes > 1:
                bins = bins * self.n_classes + self.classes
            mass[:] = np.bincount(bins, self.masses, width)
            mean[:] = np.bincount(bins, weighted, width) / np.maximum(mass, 1e-300)
            mean /= np.sqrt(variance := max(weighted @ line, 1e-300))
            if np.count_nonzero(is_large := np.abs(line) > max(high, -low) / 4) <= _FEW_ROWS:
                few = np.flatnonzero(is_large)
                rest = line @ self.observed - line[few] @ self.observed[few]
                evidence = rest**2 / max(variance - weighted[few] @ line[few], 1e-9 * variance)
                least[j] = self.log_chances[few].sum() - max(evidence - 4, 0)
        return Binned(means, masses, least)

    def log_pvalues(self, binned: Binned, z: Floats) -> Floats:
        """Two-sided, of standardised scores that are well away from 0."""
        signed = binned.coefficients * np.sign(z)[:, None]
        own = self._log_tail(signed, binned.masses, np.abs(z))
        other = own if self.doubles_tail else self._log_tail(-signed, binned.masses, np.abs(z))
        return np.clip(np.logaddexp(own, other), binned.least, 0)

    def _log_tail(self, coefficients: Floats, masses: Floats, z: Floats) -> Floats:
        """Barndorff-Nielsen's r*, within Chernoff's bound. What binning lost is taken as normal."""
        normal = np.maximum(1 - (masses * coefficients**2).sum(axis=1), _LEAST_NORMAL_PART)
        t, low, high = np.minimum(z, 3.0), np.zeros(len(z)), z / normal
        exponent, v = np.zeros((2, len(z)))
        live = np.arange(len(z))
        for _ in range(60):
            c, mass, at, rest = coefficients[live], masses[live], t[live], normal[live]
            u = (c * at[:, None]).reshape(len(live), _BINS, self.n_classes)
            k0, k1, k2 = (part.reshape(c.shape) * mass for part in self.cumulants(u))
            slope = np.maximum((k1 * c).sum(axis=1) + rest * at, 1e-300)
            bend = (k2 * c * c).sum(axis=1) + rest
            exponent[live] = at * z[live] - k0.sum(axis=1) - rest * at**2 / 2
            v[live] = at * np.sqrt(bend)
            gap = np.log(z[live] / slope)
            low[live] = np.where(gap > 0, at, low[live])
            high[live] = np.where(gap > 0, high[live], at)
            step = at + gap * slope / bend
            inside = (step > low[live]) & (step < high[live])
            t[live] = np.where(inside, step, np.sqrt(np.maximum(low[live], at / 9) * high[live]))
            live = live[(np.abs(gap) * slope * at > 1e-3) & (exponent[live] < _UNDERFLOW)]
            if not len(live):
                break
        w = np.sqrt(2 * np.maximum(exponent, 1e-12))
        tail = special.log_ndtr(-w - np.log(v / w) / w)
        if self.is_lattice:  # Daniels (1987), where the skewness shows the size of a step
            half = np.maximum(t * np.abs((masses * coefficients**3).sum(axis=1)) / 2, 1e-9)
            tail += np.log(half / np.tanh(half)) * np.interp(tail, np.log(_MID_P_FADES), [0, 1])
        return np.minimum(tail, -(w**2) / 2)


class BernoulliLaw(Law):
    """Binary outcomes with these log odds, in classes of like risk."""

    is_lattice = True

    def __init__(self, eta: Floats, y: Floats) -> None:
        risks = special.expit(np.clip(eta, -30, 30))
        self.observed, self.log_chances = y - risks, special.log_expit(eta * (2 * y - 1))
        self.masses = masses = risks * special.expit(-np.clip(eta, -30, 30))
        edges = np.linspace(risks.min(), risks.max(), _RISK_CLASSES + 1)[1:-1]
        self.classes = np.unique(np.searchsorted(edges, risks), return_inverse=True)[1]
        self.n_classes = int(self.classes.max()) + 1
        means = np.bincount(self.classes, masses * risks) / np.bincount(self.classes, masses)
        self._logits = special.logit(means)

    def cumulants(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        logits = self._logits
        risks, tilted = special.expit(logits), special.expit(logits + u)
        variances = risks * (1 - risks)
        value = np.logaddexp(0, logits + u) - np.logaddexp(0, logits) - risks * u
        return value / variances, (tilted - risks) / variances, tilted * (1 - tilted) / variances


class PoissonLaw(BernoulliLaw):
    """Events with these expected counts: the limit of many rare binary outcomes.

    Where time is observed and not fixed, as in a Cox model, only the observed side's tail is right.
    """

    doubles_tail, is_lattice = True, False

    def __init__(self, expected: Floats, events: Floats) -> None:
        self.observed = events - expected
        self.log_chances = special.xlogy(events, expected) - expected
        self.masses, self._logits = expected, np.array([_POISSON_LOGIT])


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

    def cumulants(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        within = np.clip(u, self._grid[0], self._grid[-1])
        value, slope, bend = (np.interp(within, self._grid, part) for part in self._table)
        return value * within * u, slope * within, bend
