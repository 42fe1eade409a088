"""Omitted-variable bias (Cinelli and Hazlett 2020; Chernozhukov et al. 2022), and E-values.

A confounder that explains the fractions `r2_response` and `r2_treatment` of what the controls leave
biases an estimate by at most `scale * sqrt(r2_response * r2_treatment / (1 - r2_treatment))`.
"""

import numpy as np
from scipy import special

from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.inference.linear.basis import whitening
from hdreg.inference.linear.fit import least_squares
from hdreg.inference.treatment.study import Study

_MOST_BENCHMARKS = 500
_RARE = 0.15


@stored("Benchmarks")
class Benchmarks:
    """The regression of the response on the treatments and the controls that are in `columns`.

    `root` has a row for each of those controls and then each treatment, and `root @ root.T` is the
    inverse of their cross products. `coef` is in units of the residuals' length.
    """

    columns: Ints
    root: Floats
    coef: Floats

    def partial_r2(self, columns: Ints, treatment: int) -> tuple[float, float]:
        """Of some controls together: with one treatment, and with the response given it."""
        rows = self.root[: len(self.columns)][np.isin(self.columns, columns)]
        own, white = self.root[len(self.columns) + treatment], whitening(rows @ rows.T)
        gain = np.square(
            self.coef[: len(self.columns)][np.isin(self.columns, columns)] @ white
        ).sum()
        return float(np.square(rows @ own @ white).sum() / (own @ own)), float(gain / (1 + gain))


def benchmarks(study: Study, controls: Ints) -> Benchmarks | None:
    """None if the controls are too many to keep, or leave no residual."""
    if len(study.free) + len(controls) > _MOST_BENCHMARKS:
        return None
    fit = least_squares(study.regressions, study.y, np.append(controls, study.treatments))
    if not (length := np.sqrt(study.weights @ fit.residuals**2)) > 0:
        return None
    columns = fit.span.columns[: -len(study.treatments)]
    return Benchmarks(columns, fit.span.white, fit.coef / length)


def bias(scale: Floats, r2_treatment: Floats, r2_response: Floats) -> Floats:
    return scale * np.sqrt(r2_response * r2_treatment / (1 - r2_treatment))


def robustness_value(effect_size: Floats, critical: Floats | float = 0.0) -> Floats:
    """The least R squared with both that takes `abs(estimate) / scale` down to `critical`.

    With a large effect the response's may be smaller, since explaining it shrinks the error too.
    """
    gap = np.maximum(effect_size - critical, 0)
    equal = 2 * gap / (gap + np.sqrt(gap**2 + 4))
    is_extreme = (gap > 0) & (effect_size * np.where(gap > 0, critical, 0) > 1)
    return np.where(is_extreme, gap * (2 * effect_size - gap) / (1 + effect_size**2), equal)


def critical_size(errors: Floats, df: Floats, scale: Floats, dof: int, siglevel: float) -> Floats:
    """The effect size at which an interval reaches 0, once a confounder has cost a degree."""
    quantile = -special.stdtrit(np.maximum(df - 1, 1), siglevel / 2)
    return np.asarray(quantile * errors / scale * np.sqrt(dof / max(dof - 1, 1)))


def bound(r2_treatment: float, r2_response: float, strength: float) -> tuple[float, float]:
    """The two R squared of a confounder `strength` times as strong as a control with these.

    The first is 1 or more if the treatment has no room for one so strong.
    """
    own = strength * r2_treatment / max(1 - r2_treatment, 1e-300)
    if own >= 1:
        return own, 1.0
    collider = own * r2_treatment / (1 - strength * r2_treatment)
    factor = (np.sqrt(strength) + np.sqrt(collider)) ** 2 / (1 - collider)
    return own, min(float(factor * r2_response / max(1 - r2_response, 1e-300)), 1.0)


def risk_ratios(odds_ratios: Floats, risk: float) -> Floats:
    """Approximately: the odds ratio for a rare event, and else its root (VanderWeele 2017)."""
    return odds_ratios if risk < _RARE else np.sqrt(odds_ratios)


def e_values(ratios: Floats) -> Floats:
    """VanderWeele and Ding's (2017) `r + sqrt(r (r - 1))`, with r the ratio or its inverse."""
    with np.errstate(divide="ignore"):
        away = np.maximum(ratios, 1 / ratios)
    return away + np.sqrt(away * (away - 1))
