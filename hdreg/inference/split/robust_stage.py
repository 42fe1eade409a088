"""Second stages that resist outliers: median regression and Huber's M-estimator."""

import math

import numpy as np
from scipy import special

from hdreg.base.long_calls import interruptible
from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats, Ints
from hdreg.inference.split.second_stage import LinearStage

_FEW_ROWS = 500
_BEND = 1.345
"""Huber's constant: 95% efficiency under normal noise."""
_NORMAL_CLIPPED_SQUARE = (
    _BEND**2
    + (1 - _BEND**2) * math.erf(_BEND / math.sqrt(2))
    - _BEND * math.sqrt(2 / math.pi) * math.exp(-(_BEND**2) / 2)
)


class MedianRegression(LinearStage):
    """Least absolute deviations, solved exactly, with McKean and Schrader's standard errors."""

    label = "median regression"

    def solve(self, vectors: Floats, y: Floats) -> Floats | None:
        """Rows far from a rough fit keep their side, so only the others need the programme."""
        n, k = vectors.shape
        if k == 0 or not y.any():
            return np.zeros(k)
        count, residuals = max(_FEW_ROWS, 20 * k), y
        if n > count:
            residuals = y - vectors @ _rough_median_fit(vectors, y, count)
        order, rounding = np.argsort(np.abs(residuals), kind="stable"), 1e-9 * _typical_size(y)
        while True:
            sides = np.sign(residuals)
            sides[order[:count]] = 0
            rows = np.flatnonzero(sides == 0)
            theta = interruptible(1e3 * len(rows) ** 2, _median_programme, vectors, y, rows, sides)
            if count >= n or (
                theta is not None and (sides * (y - vectors @ theta) >= -rounding).all()
            ):
                return theta
            count *= 2

    def influence(self, residuals: Floats, k: int) -> tuple[Floats, float]:
        # The fit passes through k rows, whose zeros say nothing about the noise.
        informative = np.argsort(np.abs(residuals), kind="stable")[k:]
        ordered, count = np.sort(residuals[informative]), len(informative)
        z = float(special.ndtri(0.975))
        rank = max(round((count + 1) / 2 - z * math.sqrt(count) / 2), 1)
        noise = math.sqrt(count) * (ordered[-rank] - ordered[rank - 1]) / (2 * z)
        # Many tied responses, or very few rows, leave that spacing at nothing.
        mean_size = float(np.abs(ordered).mean())
        if noise <= 1e-9 * mean_size or count < 4:
            noise = mean_size * math.pi / 2
        scores = np.zeros(len(residuals))
        scores[informative] = noise * np.sign(residuals[informative])
        scores[np.abs(residuals) <= 1e-9 * noise] = 0
        return scores, noise

    def sensitivity(self, residuals: Floats, k: int) -> Floats:
        """The density of the residuals at 0, by a normal kernel (Powell 1991)."""
        informative = np.argsort(np.abs(residuals), kind="stable")[k:]
        width = 1.5 * _typical_size(residuals[informative]) * len(informative) ** -0.2
        kernel = np.exp(-np.square(np.clip(residuals[informative] / width, -30, 30)) / 2)
        densities = np.ones(len(residuals))
        # The scores are scaled for the mean density, and a kernel's is lower if there is a peak.
        peak = 2 * self.influence(residuals, k)[1] / (width * math.sqrt(2 * math.pi))
        densities[informative] = kernel * min(peak, 1 / kernel.mean())
        return densities


def _median_programme(vectors: Floats, y: Floats, rows: Ints, sides: Floats) -> Floats | None:
    """The dual programme on `rows`, with each other row held on its side of the fit."""
    from scipy.optimize import linprog

    size, length = _typical_size(y), math.sqrt(len(y))
    balance = {"A_eq": vectors[rows].T * length, "b_eq": -sides @ vectors * length}
    dual = linprog(-y[rows] / size, bounds=(-1, 1), **balance)
    return -dual.eqlin.marginals * size * length if dual.status == 0 else None


def _rough_median_fit(vectors: Floats, y: Floats, fewest: int) -> Floats:
    """Reweighted least squares, and then Newton's steps on Huber's loss as its bend narrows.

    The last bend holds about `fewest` rows. A step that raises the absolute loss is not taken.
    """
    theta: np.ndarray = np.zeros(vectors.shape[1])
    for _ in range(10):
        check_cancelled()
        sizes = np.abs(y - vectors @ theta)
        weighted = vectors / np.maximum(sizes, 1e-3 * _typical_size(sizes) or 1.0)[:, None]
        theta = np.linalg.lstsq(weighted.T @ vectors, weighted.T @ y, rcond=None)[0]
    residuals, inside = y - vectors @ theta, len(y)
    while (inside := inside * 2 // 3) >= fewest:
        check_cancelled()
        sizes = np.abs(residuals)
        bend = np.partition(sizes, inside)[inside]
        near, pull = vectors[sizes <= bend], np.clip(residuals, -bend, bend) @ vectors
        step = np.linalg.lstsq(near.T @ near, pull, rcond=None)[0]
        if np.abs(moved := residuals - vectors @ step).sum() < sizes.sum():
            theta, residuals = theta + step, moved
    return theta


class HuberRegression(LinearStage):
    """Huber's M-estimator with the scale estimated jointly (his Proposal 2)."""

    label = "Huber's robust regression"

    def solve(self, vectors: Floats, y: Floats) -> Floats | None:
        theta = vectors.T @ y
        rounding = 1e-13 * _typical_size(y)
        for _ in range(2000):
            check_cancelled()
            residuals = y - vectors @ theta
            bend = _BEND * _joint_scale(residuals, len(theta))
            if bend <= rounding:
                return theta
            weighted = vectors * (bend / np.maximum(np.abs(residuals), bend))[:, None]
            step = np.linalg.lstsq(weighted.T @ vectors, weighted.T @ residuals, rcond=None)[0]
            theta = theta + step
            if np.linalg.norm(step) <= 1e-9 * bend + rounding:
                return theta
        return None

    def influence(self, residuals: Floats, k: int) -> tuple[Floats, float]:
        n, bend = len(residuals), _BEND * _joint_scale(residuals, k)
        inside = np.mean(np.abs(residuals) <= bend)
        scores = np.clip(residuals, -bend, bend) / inside
        small_sample = 1 + k / n * (1 - inside) / inside
        return scores, small_sample * math.sqrt(scores @ scores / (n - k))

    def sensitivity(self, residuals: Floats, k: int) -> Floats:
        inside = np.abs(residuals) <= _BEND * _joint_scale(residuals, k)
        return inside / inside.mean()


def _joint_scale(residuals: Floats, k: int) -> float:
    """The scale at which the clipped residuals have the mean square that normal ones would."""
    squares = np.sort(np.square(residuals))
    n = len(squares)
    room = (n - k) * _NORMAL_CLIPPED_SQUARE - _BEND**2 * np.arange(n - 1, -1, -1)
    # Each count of clipped residuals gives an upper bound, and the right count attains it.
    return math.sqrt((np.cumsum(squares)[room > 0] / room[room > 0]).min())


def _typical_size(y: Floats) -> float:
    return float(np.median(np.abs(y[y != 0]))) if y.any() else 0.0
