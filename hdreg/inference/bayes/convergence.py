"""Whether chains agree: rank-normalised split R-hat, and the effective number of draws."""

import numpy as np
from scipy import special

from hdreg.base.types import Floats

CHAINS = 4
MOST_RHAT = 1.1


def diagnose(chains: Floats) -> tuple[float, float]:
    """R-hat and the effective size of one quantity, from a row of draws for each chain."""
    half = chains.shape[1] // 2
    halves = normal_scores(np.vstack([chains[:, :half], chains[:, -half:]]))
    if np.ptp(halves) == 0:
        return 1.0, float(chains.size)
    centred = halves - halves.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(centred, 2 * half)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0))[:half] / half
    within = covariance[0] * half / (half - 1)
    pooled = covariance[0] + halves.mean(axis=1).var(ddof=1)
    correlation = 1 - (within - covariance) / pooled
    correlation[0] = 1

    # Geyer's rule: sums of neighbouring pairs count while they are positive, and may not rise.
    pairs = correlation[: half // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0)).sum() - 1
    rhat = np.sqrt(pooled / within) if within > 1e-20 else np.inf
    return float(rhat), float(chains.size / max(time, 1))


def normal_scores(values: Floats) -> Floats:
    """Normal quantiles of the ranks. Ties, such as a spike's zeros, share their mean rank."""
    _, position, counts = np.unique(values.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[position].reshape(values.shape)
