"""Restricted maximum likelihood for one variance component (Patterson and Thompson 1971).

With Var(y) = scale * V and V = I + ratio * A, minus twice the restricted log likelihood is
log|V| + log|F'V^-1 F| + df log(scale) + y'Py / scale, where F holds the fixed effects and
P = V^-1 - V^-1 F (F'V^-1 F)^-1 F'V^-1. On A's eigenvectors each term is a sum (Kang et al. 2008).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from hdreg.base.types import Floats

_GRID = np.append(0, np.geomspace(1e-4, 1, 25))
_NO_GAIN = 1e-6


class Spectrum(NamedTuple):
    """A has the eigenvalues `nodes`, each `counts` times. `rotated` holds F and then y, on vectors
    whose eigenvalues are `values`."""

    nodes: Floats
    counts: Floats
    values: Floats
    rotated: Floats
    df: int

    def deviance(self, ratio: float, has_scale: bool) -> float:
        weighted = self.rotated / np.sqrt(1 + ratio * self.values)[:, None]
        squares = np.maximum(np.diag(np.linalg.qr(weighted, mode="r")) ** 2, 1e-300)
        determinants = self.counts @ np.log1p(ratio * self.nodes) + np.log(squares[:-1]).sum()
        return float(determinants + (self.df * math.log(squares[-1]) if has_scale else squares[-1]))

    def ratio(self, most: float, has_scale: bool) -> float:
        """The estimate, from 0 to `most`. The scale is estimated too if it `has_scale`, or is 1."""
        grid = most * _GRID
        deviances = [self.deviance(ratio, has_scale) for ratio in grid]
        best = int(np.argmin(deviances))
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        fit = optimize.minimize_scalar(
            self.deviance, bounds=bounds, args=(has_scale,), options={"xatol": 1e-7 * bounds[1]}
        )
        return float(fit.x) if fit.fun < deviances[0] - _NO_GAIN else 0.0
