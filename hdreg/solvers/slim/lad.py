"""The LAD lasso (Wang 2013), at any quantile, by the parametric simplex method."""

import math
import sys
from dataclasses import replace
from functools import partial

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.types import Floats
from hdreg.data.problem import Problem
from hdreg.data.store import put_columns
from hdreg.families.quantile import quantile_of
from hdreg.solvers.core.predictors import Predictors
from hdreg.solvers.lp.programmes import Deviations
from hdreg.solvers.lp.simplex import Simplex
from hdreg.solvers.lp.walks import Walks, as_path, empty_path, walk
from hdreg.solvers.raw_path import RawPath
from hdreg.solvers.slim.options import Scaled, SlimFitter, Started

_TIED = 1e-10


def lad_programme(scaled: Scaled, tau: float = 0.5) -> Deviations:
    """The programme of a problem with a column or an intercept. The intercept comes last."""
    matrix, free = scaled.matrix, scaled.free
    if scaled.fit_intercept:
        matrix, free = Predictors(matrix, 1, True), np.append(free, matrix.p)
    return Deviations(matrix, scaled.y, scaled.norm_weights, free, tau)


def _solve(simplex: Simplex, lam: float) -> Floats:
    values, ids, _ = simplex.run(np.array([lam]))[3]
    return np.bincount(ids, values, simplex.programme.n_rows).astype(np.float64)


class _EmptyModel:
    """The fit without penalised columns, and a simplex that stands at it."""

    def __init__(self, scaled: Scaled, tau: float, max_iter: int) -> None:
        self.programme = programme = lad_programme(scaled, tau)
        self.simplex = Simplex(programme, max_iter)
        self.simplex.start()
        self.coef = _solve(self.simplex, np.inf)
        self.fitted = programme.slopes(self.coef / programme.multipliers)
        self.residuals = programme.responses - self.fitted
        zeros = np.abs(self.residuals) <= _TIED * (programme.slope_size + np.abs(self.fitted))
        # With more zero residuals than parameters, the loss has many subgradients here.
        self.tied = zeros.sum() > self.simplex.basis_size

    def break_even(self, coef: Floats) -> float:
        """The lambda below which `coef` beats the empty model: its fall in loss over its norm."""
        programme, old = self.programme, self.residuals
        norm = np.abs(coef[programme.widths > 0]).sum()
        if norm == 0:
            return 0.0
        moved = programme.slopes(coef / programme.multipliers) - self.fitted
        # This is |old| - |old - moved|, without the cancellation that an outlier would cause.
        toward = np.copysign(1, old) * moved
        fall = np.minimum(toward, 2 * np.abs(old) - toward) + programme.tilt * moved
        return float(programme.weights @ fall / norm)

    def top(self) -> float:
        """The largest break-even lambda, by Dinkelbach's iteration from below."""
        bound = self.programme.top
        if not self.tied or bound == 0:
            return bound
        search = Simplex(self.programme, sys.maxsize)  # the path's simplex must stay where it is
        search.start()
        for lam in bound * np.append(0.8 ** np.arange(40), 0):
            if (top := self.break_even(_solve(search, lam))) > _TIED * bound:
                break
        else:
            return 0.0
        while (higher := self.break_even(_solve(search, top))) > top * (1 + 1e-13):
            top = higher
        return top

    def preferred(self, walks: Walks, grid: Floats) -> Walks:
        """Where the first model with a penalised column only ties with the empty one, use that."""
        entered = np.flatnonzero(self.programme.widths[walks.coef.indices] > 0)
        if len(entered) == 0:
            return walks
        point = int(np.searchsorted(walks.coef.indptr, entered[0], side="right")) - 1
        part, first = slice(*walks.coef.indptr[point : point + 2]), np.zeros(len(self.coef))
        first[walks.coef.indices[part]] = walks.coef.data[part]
        if self.break_even(first) > grid[point] * (1 + 1e-12):
            return walks
        return walks._replace(coef=put_columns(walks.coef, [point], self.coef[:, None]))


@stored("LadLasso", kw_only=True)
class LadLasso(SlimFitter):
    """The least mean of |r| + (2 tau - 1) r, which is twice the check loss, plus lambda |b|_1."""

    @property
    def label(self) -> str:
        tau = quantile_of(self.family)
        return "LAD lasso" if tau == 0.5 else f"{tau:g} quantile lasso"

    @property
    def default_measure(self) -> str:
        return "mae" if quantile_of(self.family) == 0.5 else "check"

    @property
    def loss_power(self) -> float:
        return 1.0

    def floor(self, problem: Problem, top: float) -> float:
        """The universal lambda, times the SD of the loss's slope."""
        tau = quantile_of(self.family)
        return 2 * math.sqrt(tau * (1 - tau)) * super().floor(problem, top)

    def scaled(self, problem: Problem) -> Scaled:
        scaled = super().scaled(problem)
        if not scaled.fit_intercept:
            return scaled
        # Centring at the mean would let one wild response round off all the others.
        y = problem.y_less_offset
        rank = min(int(quantile_of(self.family) * len(y)), len(y) - 1)
        center = float(np.partition(y, rank)[rank])
        units = scaled.units._replace(y_center=center)
        return replace(scaled, y=(y - center) / units.y_scale, units=units)

    def start(self, scaled: Scaled) -> Started:
        if scaled.matrix.p == 0 and not scaled.fit_intercept:
            return Started(lambda: 0.0, partial(empty_path, scaled.units))
        empty = _EmptyModel(scaled, quantile_of(self.family), self.max_iter)

        def path(grid: Floats) -> RawPath:
            walks = walk(empty.simplex, grid, self.tol)
            return as_path(
                empty.preferred(walks, grid) if empty.tied else walks, grid, scaled.units
            )

        return Started(empty.top, path)
