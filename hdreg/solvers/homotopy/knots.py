"""What lars and iss share: a least-squares problem on their scale, and its path of knots."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.data.products import cross_products, gram_pays
from hdreg.data.scaling import FittingScale, centre_response, design_matrix, scales
from hdreg.data.store import Moments
from hdreg.solvers.fitter import Fitter
from hdreg.solvers.homotopy.paths import trace_knots
from hdreg.solvers.homotopy.sources import Correlations, GramSource, MatrixSource

ROUNDING_WARNING = (
    "Rounding limits the accuracy of this fit, so more iterations will not help. The usual causes "
    "are columns that are nearly but not exactly collinear, sizes that differ by a factor of a "
    "billion, and a very small tol."
)
_BYTES_AN_ENTRY = 130  # measured, with the copies that are made on the way to a result


class Knots(NamedTuple):
    """A traced path on the fitting scale. `trace_knots` describes the fields."""

    bounds: Floats
    kkt: Floats
    rss: Floats
    events: Ints
    values: sp.csc_array
    solutions: sp.csc_array
    ending: str


@dataclass(frozen=True, eq=False)
class ScaledLeastSquares:
    """Centred and scaled columns, under row weights with a chosen sum."""

    problem: Problem
    source: Correlations
    units: FittingScale

    def trace(
        self,
        rule: str,
        max_iter: int,
        *,
        lowest: float = 0.0,
        fraction: float = 0.0,
        max_knots: int | None = None,
        max_support: int | None = None,
    ) -> Knots:
        """Follow a rule to a limit, or until the bound is `lowest` or `fraction` of its top."""
        n, p = self.problem.n, self.problem.p
        max_knots = max_knots or 200 * (min(n, p) + 10)
        max_support = max_support or p + 1
        if not lowest:
            self._require_room(min(n, p, max_knots, max_support))
        knots, *arrays, ending = trace_knots(
            self.source, self.problem.free, rule, lowest, fraction, max_knots, max_support, max_iter
        )
        m = len(knots[2]) - 1
        bounds, violation, rss, events = sp.csc_array(knots, (4, m)).toarray(order="C")
        values, solutions = (sp.csc_array(part, (p, m)) for part in arrays)
        kkt = violation / yardstick(bounds, bounds[0])
        return Knots(bounds, kkt, rss, events.astype(np.int64), values, solutions, ending)

    def _require_room(self, size: int) -> None:
        """A path up to `size` columns has size^2 / 2 entries, and thrice that near saturation."""
        entries = size**2 / 2 * (1 + 2 * (size / self.problem.n) ** 2)
        what = f"A path of up to {size:,} columns"
        self.problem.store.require_room(
            _BYTES_AN_ENTRY * entries, what, "End it sooner, with max_steps= or nvar="
        )


def yardstick(bounds: Floats, top: float) -> Floats:
    """What a violation is measured against at each bound."""
    return np.maximum(bounds, 1e-4 * top or 1.0)


def least_squares(
    problem: Problem, standardize: bool, total: float, steps: int | None = None
) -> ScaledLeastSquares:
    """Weights sum to `total`, and standardised columns have length 1 under them.

    With many dense rows, one product of X with itself costs less than `steps` passes over it.
    """
    y, level = centre_response(problem)
    factor = math.sqrt(total)
    if not gram_pays(problem, steps or problem.p):
        matrix = design_matrix(problem, standardize=standardize, sd_factor=factor)
        source: Correlations = MatrixSource(
            matrix, total * problem.norm_weights, problem.intercept, y
        )
        center, scale, lengths = matrix.center, matrix.scale, matrix.lengths
    else:
        center, upper = cross_products(problem, y)
        variance = np.maximum(np.diag(upper)[:-1], 0)
        moments = Moments(center, variance, np.sqrt(variance))
        center, scale, lengths = scales(moments, standardize, factor)
        multiplier = factor * np.append((lengths > 0) / scale, 1)
        gram = (np.triu(upper) + np.triu(upper, 1).T) * np.outer(multiplier, multiplier)
        source = GramSource(np.ascontiguousarray(gram[:-1, :-1]), gram[-1, :-1], gram[-1, -1])
    units = FittingScale(center, scale, np.flatnonzero(lengths == 0), level)
    return ScaledLeastSquares(problem, source, units)


def stop_reason(fitter: Fitter, knots: Knots, limit: str) -> str | None:
    """Why a path is not complete. `limit` is the clause for a limit that it was given."""
    if knots.ending == "max_iter":
        return f"its last knot needs more than max_iter={fitter.max_iter:,} changes"
    return limit if knots.ending == "limit" else None


def explanations(fitter: Fitter, knots: Knots) -> tuple[str, ...]:
    """A warning that says why a path is cut short, or misses its certificate."""
    if knots.ending == "max_iter":
        return ("The path ends early, where more variables tie than max_iter allows. Raise it.",)
    return (ROUNDING_WARNING,) if (knots.kkt > fitter.tol).any() else ()
