"""Residuals of whole numbers."""

from collections.abc import Callable

import numpy as np
from scipy import special

from hdreg.base.types import Floats


def quantile_residuals(
    counts: Floats, cdf: Callable[[Floats], Floats], rng: np.random.Generator
) -> tuple[Floats, str]:
    """Normal quantiles of the counts, randomised within their step (Dunn and Smyth 1996)."""
    below, through = cdf(np.maximum([counts - 1, counts], 0))
    return quantiles_between(np.where(counts > 0, below, 0.0), through, rng)


def quantiles_between(
    below: Floats, through: Floats, rng: np.random.Generator
) -> tuple[Floats, str]:
    """The same, from the probability under each row's step and that through it."""
    uniform = below + (through - below) * rng.random(len(below))
    return special.ndtri(uniform.clip(1e-15, 1 - 1e-15)), "Randomised quantile residual"
