"""One run of the engine: the null model, the grid, the tolerances, and stretches of the path."""

import math
import sys

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.types import Bools, Floats
from hdreg.data.problem import Problem
from hdreg.solvers.engine.descent import Walk
from hdreg.solvers.engine.options import EngineOptions
from hdreg.solvers.engine.scaled_problem import ScaledProblem
from hdreg.solvers.grids import default_ratio, geometric_grid
from hdreg.solvers.raw_path import RawPath

SATURATED_FRACTION = 1e-3
_SMALL_PROBLEM = 20_000


class PathRun:
    """The state of a path in progress. `rough` estimates the null gradient, which folds can do."""

    def __init__(
        self,
        options: EngineOptions,
        problem: Problem,
        scaled: ScaledProblem,
        *,
        rough: bool = False,
    ) -> None:
        self.options, self.scaled, self.n = options, scaled, len(problem.y)
        norm_weights = problem.norm_weights
        self.walker = options.walker(problem, scaled)
        self.factors = options.factors(problem)
        self.null_value = self.walker.value
        if not math.isfinite(self.null_value):
            raise InputError(
                f"The {options.family.name} deviance of the empty model is not finite. Keep the "
                "intercept, choose a link that suits the response, or rescale the response."
            )
        # A loss under that of one row at even odds, log 2, proves that the data are separable.
        self.separated_below = 0.69 * norm_weights.min() if scaled.loss.can_separate else -np.inf
        self.ridge_scale = 1.0
        if options.scale_response and options.family.least_squares and self.null_value > 0:
            self.ridge_scale = 1 / math.sqrt(2 * self.null_value)

        possible = max(float(np.linalg.norm(self.walker.residual)), 1e-150)
        fitted = self.walker.fit_unpenalised(1e-13 * possible, 0.5 * self.separated_below)
        self.ending = None if fitted else "separated"
        self.null_separates = len(problem.free) > 0 and self._fits_some_rows_perfectly(20, 1e-10)
        self._measure_gradient(possible, rough)
        self.reached = self.top

    def _measure_gradient(self, possible: float, rough: bool) -> None:
        """The top of the path, and the sizes that tolerances are measured against."""
        sizes, lengths, entries = self.walker.entry_sizes(rough)
        self.largest, entry = sizes.max(initial=0), entries.max(initial=0)
        self.largest_by_length = (sizes / np.maximum(lengths, 1e-300)).max(initial=0)
        if self.largest_by_length <= 1e-11 * possible:  # what is left is rounding
            self.largest_by_length, entry = possible, 0
            self.largest = max(possible * lengths.max(initial=0), 1e-150)
        self.top = (entry or self.largest) / max(self.options.alpha, 1e-3)

    def default_grid(self) -> Floats:
        """From the smallest lambda with an empty model, down geometrically."""
        if not len(self.scaled.units.scale):
            return np.zeros(1)
        ratio = self.options.lambda_min_ratio or default_ratio(self.n, len(self.scaled.units.scale))
        return geometric_grid(self.top, ratio, self.options.nlambda)

    def advance(
        self, grid: Floats, *, following: float | None = None, own: bool = False
    ) -> RawPath:
        """Solve at `grid`, which lies under every lambda so far. It may end early.

        `following` is the lambda that a later call will start with. The engine's `own` grid ends
        where the fit is saturated.
        """
        options, scaled = self.options, self.scaled
        lambdas, kept = self._with_waypoints(grid[: len(grid) * (self.ending is None)])
        scale = np.maximum(lambdas, 1e-4 * self.largest)
        # Small problems are cheap to polish, and the rest leave room for the checker's rounding.
        aim = options.tol * 0.9
        if scaled.matrix.n * scaled.matrix.p <= _SMALL_PROBLEM:
            aim = min(aim, max(aim * 1e-3, 1e-10))
        points = np.empty((len(lambdas), 6))
        points[:, 0] = lambdas * options.alpha
        points[:, 1] = lambdas * (1 - options.alpha) * self.ridge_scale
        points[:-1, 2] = points[1:, 0]
        points[-1:, 2] = points[-1:, 0] if following is None else following * options.alpha
        points[:, 3] = aim * scale
        points[:, 4] = aim * self.largest_by_length * np.minimum(scale / self.largest, 1)
        unbounded = (lambdas == 0) | (not self.walker.penalty.convex and options.alpha == 1)
        points[:, 5] = np.where(unbounded, self.separated_below, -np.inf)
        saturated_below = -np.inf
        if own and scaled.loss.can_separate:
            saturated_below = SATURATED_FRACTION * self.null_value
            if self.n > 2 * len(scaled.units.scale):  # more columns would separate even noise
                saturated_below = max(saturated_below, self.separated_below)
        most = sys.maxsize if options.dfmax is None else options.dfmax

        arrays, violations, n_iter, ending = self.walker.walk(
            points, kept.view(np.uint8), saturated_below, most
        )
        self.ending = self.ending or ending
        done = len(violations)
        self.reached = min(self.reached, grid[-1]) if len(grid) else self.reached
        solved = options.solutions(scaled, arrays)
        if scaled.classes > 1 and done:
            free = np.ones(len(scaled.units.scale), dtype=bool)
            for limits in (options.lower_limits, options.upper_limits):
                free &= limits is None or np.isinf(limits)
            free = free[:, None] & (np.outer(self.factors, grid[:done]) == 0)
            if free.any():
                solved["beta"] = scaled.centred_classes(solved["beta"], free)
        return RawPath(
            grid=grid[:done],
            **solved,
            kkt=violations / scale[kept][:done],
            n_iter=n_iter,
            scale=scaled.units.scale,
            constant=scaled.units.constant,
            stop_reason=self._reason(),
            warnings=self._warnings(grid[done - 1]) if done else (),
        )

    def _with_waypoints(self, grid: Floats) -> tuple[Floats, Bools]:
        """Fill wide gaps with lambdas that only serve as warm starts.

        A concave penalty always gets them, since they decide which local minimum is found.
        """
        concave = not self.walker.penalty.convex
        if not len(grid) or (
            not concave and (self.options.alpha == 0 or self.scaled.matrix.p < 40)
        ):
            return grid, np.ones(len(grid), dtype=bool)
        lowest = 1e-6 * self.top
        above = np.minimum(np.append(self.reached, grid[:-1]), self.top)
        gaps = np.log(np.maximum(above, lowest) / np.maximum(grid, lowest))
        widest = 0.1 if concave else 0.25
        if gaps.max() <= widest:
            return grid, np.ones(len(grid), dtype=bool)
        steps = np.maximum(np.ceil(gaps / widest), 1).astype(np.int64)
        if not concave:
            steps[grid == 0] = 1
        ends = np.cumsum(steps) - 1
        point = np.repeat(np.arange(len(grid)), steps)
        left = ends[point] - np.arange(len(point))
        waypoints = np.maximum(grid, lowest)[point] * np.exp(left * (gaps / steps)[point])
        return np.where(left == 0, grid[point], waypoints), left == 0

    def _reason(self) -> str | None:
        if self.ending == "full":
            return f"the next model has more than dfmax = {self.options.dfmax} variables"
        if self.ending is None:
            return None
        separated = f"the {self.options.family.separation}"
        if self.ending == "saturated":
            return f"{separated} or nearly so, and the fit is saturated"
        return f"{separated}, so the coefficients grow without bound"

    def _warnings(self, lowest: float) -> tuple[str, ...]:
        """Without a penalty, part of the data can be separated while the loss stays positive."""
        if self.null_separates:
            return (
                "The unpenalized terms fit some rows perfectly, as a level with no events would. "
                "Such a term has no finite estimate, and the size shown means nothing: merge the "
                "level with another, or penalise the term.",
            )
        if lowest > 0 or self.ending or not self._fits_some_rows_perfectly(15, 1e-6):
            return ()
        return (
            "At lambda = 0 some rows are fitted almost perfectly. If a predictor separates them, "
            "its estimate has no finite value: use a positive lambda.",
        )

    def _fits_some_rows_perfectly(self, spread: float, fraction: float) -> bool:
        """Whether the predictor spans `spread`, and some residual is that `fraction` of another."""
        if self.scaled.loss.quadratic or not isinstance(self.walker, Walk):
            return False
        if np.ptp(self.walker.eta - self.scaled.offset) < spread:
            return False
        slopes = np.abs(self.walker.residual)
        return bool(slopes.min() <= fraction * slopes.max())
