"""Average probabilities and counts, whose intervals are made on the logit or the log scale.

Near a bound the standard error shrinks with the estimate, and a symmetric interval misses.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.inference.findings import Findings, t_interval, two_sided


class Bounds(NamedTuple):
    """From 0 to 1 for a probability, and else from 0 up."""

    is_probability: bool

    def slope(self, mean: Floats) -> Floats:
        """Of the mean by its logit or log. It is positive within the bounds."""
        return mean * (1 - mean * self.is_probability)

    def moved(self, mean: Floats, step: Floats) -> Floats:
        """After a step that is taken on the logit or log scale."""
        along = np.clip(step / np.maximum(self.slope(mean), 1e-150), -500, 500)
        if self.is_probability:
            return special.expit(special.logit(mean) + along)
        return mean * np.exp(along)


@stored("BoundedIntervals")
class BoundedIntervals:
    """The InvertedTest of some rows of means."""

    rows: Ints
    estimate: Floats
    std_error: Floats
    df: Floats
    is_probability: bool

    def pvalues(self) -> Floats:
        return two_sided(self.estimate, self.std_error, self.df)

    def interval(self, siglevel: float) -> tuple[Floats, Floats]:
        down, up = t_interval(0 * self.estimate, self.std_error, self.df, siglevel)
        bounds = Bounds(self.is_probability)
        return bounds.moved(self.estimate, down), bounds.moved(self.estimate, up)


def within(findings: Findings, bounds: Bounds, siglevel: float) -> Findings:
    """The findings with such intervals for the means that have errors and lie within the bounds."""
    estimate, (se, df) = findings.estimate, findings.errors
    rows = np.flatnonzero(np.isfinite(se) & (bounds.slope(estimate) > 0))
    return Findings.from_errors(
        findings.columns,
        findings.free,
        estimate,
        se,
        df,
        findings.covariance,
        siglevel=siglevel,
        adjust="none",
        inverted=BoundedIntervals(rows, estimate[rows], se[rows], df[rows], bounds.is_probability),
    )
