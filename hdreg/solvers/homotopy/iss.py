"""The Inverse Scale Space path of a linear model (Osher et al. 2016)."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hdreg.base.stored import stored
from hdreg.base.types import Floats
from hdreg.data.problem import Problem
from hdreg.solvers.fitter import Fitter
from hdreg.solvers.homotopy.knots import explanations, least_squares, stop_reason
from hdreg.solvers.raw_path import RawPath

# A time this near a knot is at it.
_AT_KNOT = 1 + 1e-12


@stored("InverseScaleSpace", kw_only=True)
class InverseScaleSpace(Fitter):
    """The subgradient grows at the rate Z'r / n, and the estimate is least squares under its signs.

    The path's own grid is 0 and then each time that the estimate jumps; `nvar` limits only that.
    """

    nvar: int | None = None

    parameter = "t"
    shape = "steps"
    label = "Inverse Scale Space"

    def fit(self, problem: Problem, grid: Floats | None = None) -> RawPath:
        if grid is None:
            nvar = self.nvar if self.nvar and self.nvar < problem.p - len(problem.free) else None
            return self._jumps(problem, nvar, 0.0)
        lowest = 1 / (_AT_KNOT * float(grid[-1])) if grid[-1] > 1e-300 else np.inf
        return _held(self._jumps(problem, None, lowest), grid)

    def solve(self, problem: Problem, path: RawPath, points: Floats) -> RawPath:
        if path.extra.get("jumps") and (path.stop_reason is None or points[-1] <= path.grid[-1]):
            return _held(path, points)
        return self.fit(problem, points)

    def _jumps(self, problem: Problem, nvar: int | None, lowest: float) -> RawPath:
        scaled = least_squares(problem, self.standardize, 1.0, nvar)
        knots = scaled.trace("iss", self.max_iter, lowest=lowest, max_support=nvar)
        count = len(knots.bounds) if knots.bounds[0] > 0 else 0
        limit = f"the model has reached nvar={nvar} variables" if nvar else "it has too many knots"
        return RawPath.from_scale(
            scaled.units,
            np.append(0.0, 1 / knots.bounds[:count]),
            sp.hstack([knots.values[:, :1], knots.solutions[:, :count]], format="csc"),
            np.append(knots.kkt[0], knots.kkt[:count]),
            np.append(0, knots.events[:count]),
            stop_reason=stop_reason(self, knots, limit),
            warnings=explanations(self, knots),
            extra={"jumps": True},
        )


def _held(path: RawPath, times: Floats) -> RawPath:
    """A path of jumps at the rising `times` that it reaches."""
    reached = times if path.stop_reason is None else times[times <= path.grid[-1] * _AT_KNOT]
    held = path.take(np.searchsorted(path.grid / _AT_KNOT, reached, side="right") - 1)
    reason = path.stop_reason if len(reached) < len(times) else None
    return replace(held, grid=reached, stop_reason=reason, extra={})
