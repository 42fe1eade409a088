"""The regression on whitened rows, which any method for independent rows can fit.

Rows are multiplied by T = R^-1 V^(-1/2) R. That leaves the coefficients, the weights and the
constant as they are, and least squares on the result is generalised least squares.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hdreg.base.progress import Stopwatch
from hdreg.base.types import Floats, Ints, Progress
from hdreg.data.dense import DenseStore
from hdreg.data.problem import Problem
from hdreg.data.store import Columns, Store, positions, spread_rows
from hdreg.families import Family, Gaussian
from hdreg.inference.kinship.adaptation import fit_null
from hdreg.inference.kinship.control import beside_model, control_lines, of_proxies
from hdreg.inference.kinship.covariances import Decomposed, RowCovariance
from hdreg.inference.kinship.design_effect import beyond_whitened_rows, draws_from
from hdreg.inference.kinship.matrices import Kinship
from hdreg.inference.kinship.mixed import (
    MixedFitter,
    fit_beside_clear_columns,
    share_line,
)
from hdreg.inference.linear.columns import ColumnView
from hdreg.inference.linear.dependence import Variance, choose_variance

_BLOCK_CELLS = 2**23
_NOTABLE_EFFECT = 1.05
_BYTES_A_CELL = 16
"""A whitened cell, and the copies that solvers make of it."""


@dataclass(frozen=True, eq=False)
class WhitenedStore(Store):
    """TX, which is made a few columns at a time."""

    source: Store
    covariance: RowCovariance
    ratio: float
    root: Floats
    centred: bool

    @property
    def stored_shape(self) -> tuple[int, int]:
        return self.source.shape

    def whiten(self, vectors: Floats) -> Floats:
        """T times a vector or some columns. A constant one stays so exactly."""
        columns, root = vectors.reshape(len(vectors), -1), self.root[:, None]
        level = columns[:1] * self.centred
        whitened = self.covariance.whiten(root * (columns - level), self.ratio) / root + level
        return whitened.reshape(vectors.shape)

    def read(self, columns: Columns) -> Floats:
        return self.whiten(self.source.take(positions(columns, self.shape[1])))

    def scan(self, vectors: Floats) -> Floats:
        lines = spread_rows(vectors.reshape(len(vectors), -1).T, self.index, len(self.root))
        back = self.covariance.whiten((lines / self.root).T, self.ratio) * self.root[:, None]
        return self.source.scan(back).reshape(self.shape[1], *vectors.shape[1:])

    def times(self, coef: Floats, columns: Ints | None = None) -> Floats:
        product = self.whiten(self.source.times(coef, columns))
        return product if self.index is None else product[self.index]

    def room(self) -> float:
        return self.source.room()

    def require_room(self, n_bytes: float, what: str, remedy: str) -> None:
        self.source.require_room(n_bytes, what, remedy)

    def formed(self, response: Floats) -> tuple[Store, Floats]:
        """The store in memory, if there is room; and the whitened response.

        Without a decomposition there must be room, and the response shares the columns' products.
        """
        n, p = self.shape
        if _BYTES_A_CELL * n * p > self.room() and isinstance(self.covariance, Decomposed):
            return self, self.whiten(response)
        what = f"Allowing for the kinship of {n:,} rows in {p:,} columns"
        self.require_room(_BYTES_A_CELL * n * p, what, "Select a region, use univariate_test")
        values = np.empty((n, p + 1), order="F")
        values[:, p], step = response, max(int(min(_BLOCK_CELLS, self.room() / 128)) // n, 1)
        for first in range(0, p + 1, step):
            if len(some := np.arange(first, min(first + step, p))):
                values[:, some] = self.source.take(some)
            values[:, first : first + step] = self.whiten(values[:, first : first + step])
        return DenseStore(values[:, :p]), values[:, p]


class Independent(NamedTuple):
    """A problem with independent rows and the caller's coefficients, and a summary's lines on it.

    Unless it `is_whitened`, it is the caller's own. `least_noise` is the SD that a GLM implies for
    a row of average weight: rows with no events leave no residuals to show it. `design_effect` is
    what close relatives still share after whitening, times any genomic control.
    """

    problem: Problem
    family: Family
    lines: tuple[str, ...] = ()
    is_whitened: bool = False
    least_noise: float = 0.0
    design_effect: float = 1.0

    def variance(self, given: Variance | None = None) -> Variance:
        """The caller's, or else the default one, with the design effect."""
        given = given or choose_variance("auto", None, self.problem)
        return replace(given, design_effect=self.design_effect)

    def view(self, given: ColumnView) -> ColumnView:
        """The problem's columns, where `given` are the caller's."""
        return ColumnView.of(self.problem, self.problem.intercept) if self.is_whitened else given


def whitened(
    kinship: Kinship, problem: Problem, family: Family, progress: Progress, for_estimates: bool
) -> Independent:
    """For a GLM, that is the whitened working model, whose family is Gaussian."""
    fitter = MixedFitter(kinship.apart_from_design(), problem, family, firth=True)
    with Stopwatch("Kinship", progress):
        covariance = partial(MixedFitter.covariance, is_final=family.least_squares)
        fitter, at, model = fit_null(fitter, covariance)
        model = fit_beside_clear_columns(fitter, at, model, for_estimates)
        lines: tuple[str, ...] = (share_line(fitter.kinship.label, model, fitter),)
        if not model.ratio:
            return Independent(problem, family, lines)
        store, y = WhitenedStore(
            problem.store, model.covariance, model.ratio, model.root, problem.intercept
        ).formed(model.response)
        own = replace(
            problem.with_columns(store, problem.unpenalized),
            y=y,
            weights=problem.weights if family.least_squares else model.weights,
            offset=None,
            trials=None,
        )
        draws = draws_from(model)
        effect = beyond_whitened_rows(fitter, model, draws, store)
        control = beside_model(fitter.kinship, model, draws).factor(not fitter.kinship.holds_design)
        if for_estimates:
            control = max(control, of_proxies(fitter.kinship, model))
    if effect >= _NOTABLE_EFFECT:
        lines += (f"Close relatives: design effect {effect:.2f}, which robust errors allow for",)
    lines, effect = lines + control_lines(control), effect * control
    noise = 0.0 if family.least_squares else math.sqrt(effect * model.scale / model.weights.mean())
    return Independent(own, Gaussian(), lines, True, noise, effect)
