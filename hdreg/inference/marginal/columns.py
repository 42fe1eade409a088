"""The test of each column of a piece: all of them from a few sums, and then some closely."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.by_columns import power_sums
from hdreg.data.store import Store
from hdreg.inference.linear.basis import is_collinear
from hdreg.inference.linear.moves import Expansion
from hdreg.inference.marginal import own_fits
from hdreg.inference.marginal.errors import sandwich_variances, working_moments
from hdreg.inference.marginal.lattice import Lattice, find_lattice
from hdreg.inference.marginal.laws import Binned
from hdreg.inference.marginal.null import NullModel
from hdreg.inference.marginal.pvalues import NOTABLE, Scrutiny, Statistics, is_steady, judge

FEW_ROWS = 500
"""Up to this many rows, every column is tested closely."""
_LEAST_RATIO = 0.8
_CANCELLED = 1e-6
_BATCH_CELLS, _GROUP = 2**16, 512


class Tests(NamedTuple):
    """A line each. A column that is not estimable has NaN, an infinite error and a p-value of 1.

    `pvalue` is NaN where it is the t-test's. `steady` is 1 where that holds in its tails. For a
    randomised test, `beyond` is the p-value less the chance of the very score that was seen.
    """

    estimate: Floats
    se: Floats
    df: Floats
    pvalue: Floats
    beyond: Floats
    sd: Floats
    steady: Floats


@dataclass(frozen=True, eq=False)
class ColumnTester:
    """`room` is the bytes that one piece's work may take. If `thorough`, every fit is in full."""

    null: NullModel
    scrutiny: Scrutiny
    room: float
    thorough: bool = False

    def __call__(self, piece: Store) -> Floats:
        """The fields of Tests, as one array."""
        fills = np.array([np.nan, np.inf, 1.0, 1.0, np.nan, 0.0, 0.0])
        table = np.repeat(fills[:, None], piece.shape[1], axis=1)
        mixed = self._mixed_information(piece)
        close = np.arange(piece.shape[1])
        if self._has_quick_tests:
            close = np.flatnonzero(~self._from_sums(piece, mixed, Tests(*table)))
        for first in range(0, len(close), _GROUP):
            self._closely(piece, close[first : first + _GROUP], mixed, Tests(*table))
        return table

    @property
    def _is_classical(self) -> bool:
        return self.null.variance.kind == "classical"

    @property
    def _fits_all(self) -> bool:
        """Whether no estimate is left at Newton's first step."""
        null = self.null
        if null.family.least_squares or null.mixed is not None:
            return False
        is_small = null.problem.n <= FEW_ROWS and not null.has_risk_sets
        return self.thorough or is_small or not null.is_guarded

    @property
    def _has_quick_tests(self) -> bool:
        null, variance = self.null, self.null.variance
        if null.has_risk_sets or variance.ways or variance.is_textbook or self._fits_all:
            return False
        return self._is_classical or (null.problem.n > FEW_ROWS and not self.thorough)

    @property
    def _is_gaussian(self) -> bool:
        return self.null.family.least_squares

    def _mixed_information(self, piece: Store) -> Floats | None:
        mixed, (n, p) = self.null.mixed, piece.shape
        if mixed is None:
            return None
        step = int(np.clip(self.room / (32 * n), 16, 512))
        batches = (np.arange(first, min(first + step, p)) for first in range(0, p, step))
        return np.concatenate([mixed.information(piece.take(some)) for some in batches])

    def _null_variances(
        self, score: Floats, by_row: Floats, working: Floats, own: Floats | None
    ) -> tuple[Floats, Floats, Floats]:
        """The information; each score's variance; and the fraction that its own fit leaves of it.

        `by_row` and `working` are the information and the variance of independent rows, and `own`
        is the mixed model's information.
        """
        null, mixed, df = self.null, self.null.mixed, self.null.sandwich.df_resid
        if mixed is None or own is None:
            information, variance = by_row, null.dispersion * working
            total = null.sandwich.dispersion * df
        else:
            information = np.maximum(own, 1e-7 * by_row)
            total = mixed.scale * (df + 1)
            variance = information * (total / df if self._is_gaussian else mixed.scale)
            # The mixed model takes weights as precisions, and knows nothing of the clusters.
            if null.is_guarded:  # the excess has what the weights add to a typical column
                typical = null.spread.sum() / null.curvature.diagonal.sum()
                variance *= mixed.excess * working / (typical * by_row)
            else:
                unit = null.sandwich.dispersion if self._is_gaussian else mixed.scale
                variance *= np.maximum(null.dispersion * working / (unit * by_row), 1)
        if not self._is_gaussian and (mixed or null.is_model_based or null.counts_events):
            return information, variance, np.ones(len(score))
        return information, variance, np.maximum(1 - score**2 / information / total, 1e-15)

    # From sums.

    @cached_property
    def _metrics(self) -> list[Floats]:
        """Diagonals under which a column's sum of squares is needed, beside the null model's."""
        null = self.null
        metrics = [null.curvature.diagonal]
        if not np.allclose(null.spread, metrics[0], rtol=1e-12, atol=0):
            metrics.append(null.spread)
        if not null.is_model_based:
            metrics.append(null.scores**2 / np.maximum(1 - null.leverage, 1e-8))
        return metrics

    @cached_property
    def _vectors(self) -> Floats:
        null, weights = self.null, self.null.problem.norm_weights
        along = [null.basis * metric for metric in self._metrics]
        return np.vstack([null.scores, *along, weights, weights, *self._metrics])

    @cached_property
    def _grams(self) -> list[Floats]:
        return [self.null.basis * metric @ self.null.basis.T for metric in self._metrics]

    @np.errstate(all="ignore")
    def _from_sums(self, piece: Store, mixed: Floats | None, out: Tests) -> Bools:
        """Fill in one-step estimates with score variances. Marks the columns that need no more."""
        null, count, k = self.null, len(self._metrics), len(self.null.basis)
        sums = power_sums(piece, self._vectors, count + 1)
        score, (mean, square), own = sums[0], sums[-count - 2 : -count], sums[-count:]
        along = sums[1 : 1 + count * k].reshape(count, k, piece.shape[1])
        by_row = Expansion(score, along[0], own[0], own[0]).information
        left = [
            squares - np.einsum("kj,kj->j", along[0], 2 * cross - gram @ along[0])
            for squares, cross, gram in zip(own, along, self._grams, strict=True)
        ]
        working = left[-1 if null.is_model_based else -2]
        information, variance, kept = self._null_variances(score, by_row, working, mixed)
        ratio = np.ones(len(score))
        if not null.is_model_based:
            ratio = left[-1] / (null.dispersion * working)
        is_final = self._is_classical and self._is_gaussian
        is_quiet = score**2 < self.scrutiny.least_z**2 * variance * kept * np.minimum(ratio, 1)
        done = np.isfinite(by_row) & (by_row > _CANCELLED * own[0]) & (is_quiet | is_final)
        # These sums do not show whether a small sandwich rests on a few rows.
        se = np.sqrt(variance * kept * np.maximum(ratio, _LEAST_RATIO)) / information
        out.estimate[done], out.se[done] = (score / information)[done], se[done]
        out.df[done], out.pvalue[done] = null.df, np.nan
        out.sd[done] = np.sqrt(np.maximum(square - mean**2, 0))[done]
        return done | (square == 0)

    # Closely.

    def _closely(self, piece: Store, columns: Ints, mixed: Floats | None, out: Tests) -> None:
        null, step = self.null, max(_BATCH_CELLS // piece.shape[0], 4)
        estimable, parts, bins = [], [], []
        for some in (columns[first : first + step] for first in range(0, len(columns), step)):
            check_cancelled()
            x = piece.take(some).T
            if null.anchor is not None:
                x = np.subtract(x, x[:, null.anchor], order="C")
            weights, squares = null.problem.norm_weights, x * x
            out.sd[some] = np.sqrt(np.maximum(squares @ weights - (x @ weights) ** 2, 0))
            whole = squares @ null.curvature.diagonal
            given, x = x, x - (x @ null.probes[1:].T) @ null.basis
            information = null.curvature.quadratic(x.T)
            if not (kept := ~is_collinear(information, whole)).all():
                given, x, some, information = given[kept], x[kept], some[kept], information[kept]
            if len(some):
                own = None if mixed is None else mixed[some]
                close, binned = self._fit(given, x, information, own)
                estimable.append(some)
                parts.append(close)
                bins.append(binned)
        if parts:
            at, close = np.concatenate(estimable), Statistics(*np.hstack(parts))
            out.estimate[at], out.steady[at] = close.estimate, is_steady(null, close)
            out.se[at], out.df[at], out.pvalue[at], out.beyond[at] = judge(
                null, close, Binned(*map(np.concatenate, zip(*bins, strict=True))), self.scrutiny
            )

    def _fit(
        self, given: Floats, x: Floats, by_row: Floats, mixed: Floats | None
    ) -> tuple[Statistics, Binned]:
        """`x` is what the null model leaves of the `given` columns. Bins are of those in need."""
        null, score = self.null, x @ self.null.scores
        fits = first = own_fits.one_step(null, x, score, by_row)
        at_null = at_fit = working_moments(null, first)
        information, variance, kept = self._null_variances(score, by_row, at_null.variance, mixed)
        z = score / np.sqrt(variance)
        if not self._is_gaussian and (which := (np.abs(z) >= NOTABLE) | self._fits_all).any():
            firth = null.is_guarded
            fits = own_fits.refitted(null, x, first, np.flatnonzero(which), firth)
            at_fit = working_moments(null, fits)
            if not (null.counts_events or null.is_model_based or null.mixed):
                noise = fits.squares / (fits.curvature @ null.sandwich.weights)
                at_start = null.scores @ null.scores / null.spread.sum()
                kept = np.where(which, np.nan_to_num(noise / at_start, nan=1), kept)
        # Random effects have taken up a part of the column's effect, and of its information.
        shrunk = information / by_row
        own, excess = fits.information * shrunk, variance / at_null.variance
        working = sandwich = at_fit.variance * kept * excess / own / own
        skewness = np.zeros(len(z))
        if not null.is_model_based:
            sandwich, skewness = sandwich_variances(null, fits)
            if null.mixed is not None and null.variance.ways:
                # Neither knows what the other does, so the larger counts.
                sandwich = np.maximum(sandwich / own / own, working)
            else:
                sandwich = sandwich / null.dispersion * excess / own / own
        close = Statistics(fits.estimate / shrunk, z, working, sandwich, skewness, *at_null[1:])
        rare = self.scrutiny.needs_saddlepoint(null, close)
        curvature = np.broadcast_to(fits.curvature, x.shape)[rare]
        lattice = self._lattice(given[rare], curvature, np.sqrt(variance[rare]))
        return close, null.law.binned(first.centred[rare] * null.law_scale, lattice)

    def _lattice(self, given: Floats, curvature: Floats, sds: Floats) -> Lattice:
        """Of the scores at each column's own fit, which is where their tails are decided."""
        null, weights = self.null, self.null.sandwich.weights
        if not (step := null.response_step) or not len(given):
            return Lattice(np.zeros(len(given)), np.zeros(len(given), dtype=bool))
        middle = given.shape[1] // 2
        jumps = (given - np.partition(given, middle)[:, [middle]]) * weights
        lattice = find_lattice(jumps, curvature * (null.dispersion / step / step / weights))
        return lattice._replace(steps=lattice.steps * step / sds)
