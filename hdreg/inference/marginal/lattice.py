"""The steps in which a score moves, when its response and its column both take few values."""

from typing import NamedTuple

import numpy as np

from hdreg.base.types import Bools, Floats

_BINS, _FINEST = 32, 2
"""Steps are sought among a column's binned values, from this bin on."""
_ROUNDING = 1e-6
_TIED = 1e-4


class Lattice(NamedTuple):
    """Of some standardised scores. Unless it `is_exact`, a step is blurred, and counts for less."""

    steps: Floats
    is_exact: Bools

    def bounds(self, z: Floats, strict: bool) -> tuple[Floats, Floats]:
        """Where a smooth law's tails start, on the side of `z` and on the other, to give the chance
        of a score as far from 0; or if `strict`, further. Each is midway between two outcomes."""
        own = z + self.steps * (0.5 if strict else -0.5)
        across = 2 * z / np.where(self.is_exact, self.steps, 1)
        count = np.floor(across + _TIED) + 1 if strict else np.ceil(across - _TIED)
        return own, np.where(self.is_exact, (count - 0.5) * self.steps - z, own)


def find_lattice(jumps: Floats, variances: Floats) -> Lattice:
    """A line a score: what one step of each row's response adds, and its variance in such steps.

    A step h counts by the characteristic function at 2 pi / h, beyond a normal law's. That is 1 on
    a lattice and 0 for a smooth law, and in between for dosages, weights or a few outlying rows.
    """
    sizes, masses = np.empty((2, len(jumps), _BINS))
    for line, variance, size, mass in zip(np.abs(jumps), variances, sizes, masses, strict=True):
        bins = (line * ((_BINS - 1e-6) / max(line.max(), 1e-300))).astype(np.intp)
        mass[:] = np.bincount(bins, variance, _BINS)
        size[:] = np.bincount(bins, variance * line, _BINS) / np.maximum(mass, 1e-300)
    tried = sizes[:, _FINEST:]
    angles = 2 * np.pi * sizes[:, None] / np.where(tried > 0, tried, np.inf)[:, :, None]
    own = np.einsum("qhb,qb->qh", 1 - np.cos(angles), masses)
    normal = np.einsum("qhb,qb->qh", angles**2 / 2, masses)
    sharpness = 1 - np.expm1(-own) / np.minimum(np.expm1(-normal), -1e-300)
    best = np.arange(len(jumps)), (tried * sharpness).argmax(axis=1)
    steps = (tried * sharpness)[best]
    return Lattice(steps, (sharpness[best] > 1 - _ROUNDING) & (steps > 0))
