"""Least angle regression, its lasso modification and forward stagewise (Efron et al. 2004)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.solvers.fitter import Fitter, Fold, Stretch
from hdreg.solvers.homotopy.knots import Knots, explanations, least_squares, stop_reason, yardstick
from hdreg.solvers.raw_path import RawPath

LABELS = {"lasso": "Lasso", "lar": "Least angle", "forward_stagewise": "Forward stagewise"}
# Stagewise steps can shrink without end as the fit nears a perfect one.
_NEARLY_PERFECT = 1e-8


@stored("Lars", kw_only=True)
class Lars(Fitter):
    """Lambda is the largest |Z'r|, with columns of length 1 and weights of mean 1.

    The path on its own grid holds, in `extra`, "actions" (rows of knot, column, and 1 for an entry
    or -1 for a drop) and "cp". `max_steps` limits only that path.
    """

    type: str = "lasso"
    max_steps: int | None = None

    shape = "knots"

    @property
    def label(self) -> str:
        return LABELS[self.type]

    def fit(self, problem: Problem, grid: Floats | None = None) -> RawPath:
        steps = self._most_steps(problem) if grid is None else None
        scaled = least_squares(problem, self.standardize, problem.n, steps)
        endless = self.type == "forward_stagewise" and problem.p >= problem.n and grid is None
        knots = scaled.trace(
            self.type,
            self.max_iter,
            lowest=0.0 if grid is None else grid[-1],
            fraction=_NEARLY_PERFECT * endless,
            max_knots=steps and steps + 1,
        )
        taken = len(knots.bounds) - 1
        limit = f"it has taken {taken:,} step{'s' * (taken != 1)}, the most allowed"
        if endless and knots.bounds[-1] <= _NEARLY_PERFECT * knots.bounds[0]:
            limit = "the fit is perfect to about eight digits"
        path = RawPath.from_scale(
            scaled.units,
            *(knots.bounds, knots.values, knots.kkt, knots.events),
            stop_reason=stop_reason(self, knots, limit),
            warnings=explanations(self, knots),
        )
        if grid is not None:
            return between_knots(path, grid)
        return replace(path, extra={"actions": _actions(problem, knots), "cp": _cp(problem, knots)})

    def solve(self, problem: Problem, path: RawPath, points: Floats) -> RawPath:
        if "actions" in path.extra and points[-1] >= path.grid[-1]:
            return between_knots(path, points)
        return self.fit(problem, points)

    def time_of(self, problem: Problem, grid: Floats) -> Floats:
        return super().time_of(problem, grid / self._unit(problem.n))

    def _walk_whole(self, problem: Problem, grid: Floats, fold: Fold) -> Iterator[Stretch]:
        """Lambda grows with the number of rows, so a fold's is scaled down to match."""
        shrunk = grid * (self._unit(len(fold.train)) / self._unit(problem.n))
        for path, eta in super()._walk_whole(problem, shrunk, fold):
            yield Stretch(replace(path, grid=grid[: len(path)]), eta)

    def _unit(self, n: int) -> float:
        """This lambda over that of the lasso whose loss is a mean."""
        return n**0.5 if self.standardize else n

    def _most_steps(self, problem: Problem) -> int | None:
        if self.max_steps is None and self.type == "forward_stagewise":
            return 8 * max(min(problem.p, problem.n - problem.intercept), 1)
        return self.max_steps


def between_knots(path: RawPath, points: Floats) -> RawPath:
    """A path of knots at the falling `points` that it reaches.

    The conditions are convex along each line, so their violations at its ends bound those between.
    """
    knots, reached = path.grid, points[points >= path.grid[-1]]
    after = np.searchsorted(-knots, -reached)
    before = np.maximum(after - 1, 0)
    width = knots[before] - knots[after]
    fraction = np.divide(reached - knots[after], width, out=np.zeros(len(reached)), where=width > 0)
    at = np.tile(np.arange(len(reached)), 2)
    mix = sp.csc_array(
        (np.concatenate([fraction, 1 - fraction]), (np.concatenate([before, after]), at)),
        shape=(len(knots), len(reached)),
    )
    beta = sp.csc_array(path.beta @ mix)
    beta.eliminate_zeros()
    beta.sort_indices()
    return replace(
        path,
        grid=reached,
        beta=beta,
        intercept=path.intercept @ mix,
        kkt=(path.kkt * yardstick(knots, knots[0])) @ mix / yardstick(reached, knots[0]),
        n_iter=np.diff(np.cumsum(path.n_iter)[after], prepend=0),
        stop_reason=path.stop_reason if len(reached) < len(points) else None,
        warnings=(),
        extra={},
    )


def _actions(problem: Problem, knots: Knots) -> Ints:
    """The changes at each knot in which penalised variables move."""
    moving = (knots.solutions != 0).astype(np.int64)
    before = sp.hstack([sp.csc_array((moving.shape[0], 1), dtype=np.int64), moving[:, :-1]])
    changes = sp.coo_array(moving - before)
    rows = np.column_stack([changes.col, changes.row, changes.data]).astype(np.int64)
    rows = rows[(rows[:, 2] != 0) & ~np.isin(rows[:, 1], problem.free)]
    return rows[np.lexsort([rows[:, 1], -rows[:, 2], rows[:, 0]])]


def _cp(problem: Problem, knots: Knots) -> Floats:
    """Mallows's Cp, with the noise variance from least squares; NaN if there is none to use."""
    df = np.diff(knots.values.indptr) + problem.intercept
    spare, rss = problem.n - df[-1], knots.rss
    if knots.ending != "complete" or spare < 1 or rss[-1] <= 1e-12 * rss[0]:
        return np.full(len(df), np.nan)
    return rss / (rss[-1] / spare) - problem.n + 2 * df
