"""From a column's fit to its p-value.

A column that rests on few rows must pass two tests: the saddlepoint's, which allows for skewness,
and the sandwich's, which allows for heteroskedasticity.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from hdreg.base.types import Bools, Floats
from hdreg.inference.findings import two_sided
from hdreg.inference.marginal.null import NullModel
from hdreg.inference.marginal.saddlepoint import Binned

NOTABLE = 1.9
"""A column whose score is this many standard deviations from 0 is tested closely."""
_STEADY_SIZE, _MILD_SKEWNESS = 50, 0.01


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
    return is_large & (np.abs(skewness * columns.third) <= _MILD_SKEWNESS)


def needs_saddlepoint(null: NullModel, columns: Statistics) -> Bools:
    is_notable = (np.abs(columns.z) >= NOTABLE) & null.is_guarded
    return is_notable & (null.is_model_based | ~is_steady(null, columns))


def judge(null: NullModel, columns: Statistics, binned: Binned) -> tuple[Floats, Floats, Floats]:
    """Standard errors, degrees of freedom, and p-values, which are NaN where they are the t-tests'.

    `binned` is of the columns that need a saddlepoint.
    """
    df, pvalue = np.full(len(columns.z), null.df), np.full(len(columns.z), np.nan)
    columns = columns._replace(sandwich=np.maximum(columns.sandwich, 1e-28 * columns.working))
    variance = columns.sandwich
    if null.is_guarded and not null.is_model_based:
        variance, df = _floored(null, columns)
    if (rare := needs_saddlepoint(null, columns)).any():
        some = Statistics(*(part[rare] for part in columns))
        logs = null.law.log_pvalues(binned, _on_normal_scale(null, some))
        pvalue[rare] = np.exp(logs)
        if not null.is_model_based:
            robust = two_sided(_robust_statistic(null, some, logs), np.ones(len(logs)), df[rare])
            pvalue[rare] = np.maximum(pvalue[rare], robust)
    return np.sqrt(variance), df, pvalue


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
    normal equivalent of the t statistic undoes. A few rows' score must stay within its range."""
    if not null.family.least_squares:
        return columns.z
    df, t_squared = null.sandwich.df_resid, columns.estimate**2 / columns.working
    normal = np.copysign(np.sqrt((df - 0.5) * np.log1p(t_squared / df)), columns.z)
    return columns.z + (normal - columns.z) * np.maximum(1 - 4 / columns.size, 0)


def _robust_statistic(null: NullModel, columns: Statistics, log_pvalues: Floats) -> Floats:
    if null.family.least_squares:
        return _unskewed(columns, null.shape[0] * columns.third)
    # Wald's statistic fades as an estimate nears infinity, and the saddlepoint's does not.
    wald = np.abs(columns.estimate) / np.sqrt(columns.working)
    statistic = np.maximum(wald, -special.ndtri_exp(log_pvalues - np.log(2)))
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
