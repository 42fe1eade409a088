"""From a column's fit to its p-value.

A column that rests on few rows must pass two tests: the saddlepoint's, which allows for skewness,
and the sandwich's, which allows for heteroskedasticity.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from hdreg.base.types import Bools, Floats
from hdreg.inference.findings import two_sided
from hdreg.inference.marginal.laws import Binned
from hdreg.inference.marginal.null import NullModel
from hdreg.inference.marginal.saddlepoint import log_pvalues

NOTABLE = 1.9
"""A column whose score is this many standard deviations from 0 is fitted in full."""
_STEADY_SIZE, _MILD_SKEWNESS, _FINE_STEP = 50, 0.01, 0.1


class Statistics(NamedTuple):
    """Of some columns: each score's `z`, two variances of the estimate, the `skewness` that its own
    residuals show, and its Working moments."""

    estimate: Floats
    z: Floats
    working: Floats
    sandwich: Floats
    skewness: Floats
    size: Floats
    third: Floats


def is_steady(null: NullModel, columns: Statistics) -> Bools:
    """Whether a sandwich's t-test holds far into its tails."""
    skewness, kurtosis = null.shape
    is_large = columns.size >= _STEADY_SIZE * (1 + max(kurtosis, 0) / 2)
    is_smooth = null.response_step**2 <= _FINE_STEP**2 * null.noise_variance * columns.size
    return is_large & is_smooth & (np.abs(skewness * columns.third) <= _MILD_SKEWNESS)


class Scrutiny(NamedTuple):
    """Which columns are tested closely: those that could pass `siglevel`, or all that are drawn."""

    siglevel: float
    is_randomized: bool = False

    @property
    def least_z(self) -> float:
        if self.is_randomized:
            return 0.0
        return NOTABLE * min(special.ndtri(self.siglevel / 2) / special.ndtri(0.025), 1)

    def needs_saddlepoint(self, null: NullModel, columns: Statistics) -> Bools:
        wald = np.abs(columns.estimate) / np.sqrt(columns.working)
        is_close = (np.maximum(np.abs(columns.z), wald) >= self.least_z) & null.is_guarded
        return is_close & (null.is_model_based | ~is_steady(null, columns))


def judge(
    null: NullModel, columns: Statistics, binned: Binned, scrutiny: Scrutiny
) -> tuple[Floats, Floats, Floats, Floats]:
    """Standard errors, degrees of freedom, and the `pvalue` and `beyond` of Tests.

    `binned` is of the columns that need a saddlepoint.
    """
    df, (pvalue, beyond) = np.full(len(columns.z), null.df), np.full((2, len(columns.z)), np.nan)
    columns = columns._replace(sandwich=np.maximum(columns.sandwich, 1e-28 * columns.working))
    variance = columns.sandwich
    if null.is_guarded and not null.is_model_based:
        variance, df = _floored(null, columns)
    if (rare := scrutiny.needs_saddlepoint(null, columns)).any():
        some = Statistics(*(part[rare] for part in columns))
        logs = log_pvalues(null.law, binned, _on_normal_scale(null, some))
        pvalue[rare] = np.exp(logs)
        if scrutiny.is_randomized:
            further = log_pvalues(null.law, binned, some.z, strict=True)
            beyond[rare] = np.exp(np.minimum(further, logs))
        if not null.is_model_based:
            robust = two_sided(_robust_statistic(null, some, logs), np.ones(len(logs)), df[rare])
            pvalue[rare] = np.maximum(pvalue[rare], robust)
    return np.sqrt(variance), df, pvalue, beyond


def _floored(null: NullModel, columns: Statistics) -> tuple[Floats, Floats]:
    """An unsteady sandwich is at least the working variance, on Satterthwaite's degrees of freedom.

    Where the model fixes the variance, only the excess over it costs degrees of freedom.
    """
    steady = is_steady(null, columns)
    variance = np.where(steady, columns.sandwich, np.maximum(columns.sandwich, columns.working))
    known = np.where(steady, 0, columns.working / variance) * null.counts_events
    return variance, 1 / (known / null.df + (1 - known) / np.clip(columns.size - 1, 1, null.df))


def _on_normal_scale(null: NullModel, columns: Statistics) -> Floats:
    """A least-squares score is held back by its own part in the residuals, which Wallace's (1959)
    normal equivalent of the t statistic undoes. A few rows' score must stay within its range,
    and so must that of a response with steps as large as its noise."""
    if not null.family.least_squares or null.response_step**2 > null.noise_variance:
        return columns.z
    df, t_squared = null.sandwich.df_resid, columns.estimate**2 / columns.working
    normal = np.copysign(np.sqrt((df - 0.5) * np.log1p(t_squared / df)), columns.z)
    return columns.z + (normal - columns.z) * np.maximum(1 - 4 / columns.size, 0)


def _robust_statistic(null: NullModel, columns: Statistics, logs: Floats) -> Floats:
    if null.family.least_squares:
        return _unskewed(columns, null.shape[0] * columns.third)
    # Wald's statistic fades as an estimate nears infinity, and the saddlepoint's does not.
    wald = np.abs(columns.estimate) / np.sqrt(columns.working)
    statistic = np.maximum(wald, -special.ndtri_exp(logs - np.log(2)))
    return statistic * np.sqrt(columns.working / columns.sandwich)


def _unskewed(columns: Statistics, pooled: Floats) -> Floats:
    """Hall's (1992) transformation of |t|, under the `pooled` skewness of all the rows' noise.

    On the short side, a sandwich is small just when its estimate is far out: the logarithm has
    Hall's first two terms, and keeps rising. On the long side it is large, and t is raised by no
    more skewness than the column's own rows show.
    """
    t, side = np.abs(columns.estimate) / np.sqrt(columns.sandwich), np.sign(columns.z)
    short = np.maximum(-2 / 3 * pooled * side, 1e-12)
    long = np.maximum(np.minimum(pooled * side, columns.skewness * side), 0)
    return np.log1p(short * t) / short + long * t**2 / 3 + long**2 * t**3 / 27 + long / 6
