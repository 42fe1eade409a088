"""Ratios of two means, with Fieller's (1954) intervals, which hold for an arm without events."""

from dataclasses import replace

import numpy as np
from scipy import special

from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.inference.findings import Findings, two_sided
from hdreg.inference.linear.covariance import Covariance


@stored("Fieller")
class Fieller:
    """Tests of `a - ratio * b = 0`. A ratio of 1 gets the test of the difference itself.

    `means` and `variances` have a row for a and one for b.
    """

    rows: Ints
    means: Floats
    variances: Floats
    difference_variances: Floats
    df: Floats

    def pvalues(self) -> Floats:
        errors = np.sqrt(np.maximum(self.difference_variances, 1e-300))
        return two_sided(self.means[0] - self.means[1], errors, self.df)

    @np.errstate(invalid="ignore", divide="ignore")
    def interval(self, siglevel: float) -> tuple[Floats, Floats]:
        """The ratios from 0 up that are not rejected: between the roots of a quadratic."""
        (a, b), critical = self.means, special.stdtrit(self.df, siglevel / 2) ** 2
        covariance = (self.variances.sum(axis=0) - self.difference_variances) / 2
        constant, square = self.means**2 - critical * self.variances
        middle = a * b - critical * covariance
        far = middle + np.sqrt(np.maximum(middle**2 - constant * square, 0))
        lower = np.where((constant > 0) & (far > 0), constant / far, 0)
        return lower, np.where((square > 0) & (far > 0), far / square, np.inf)


def with_ratios(means: Findings, effects: Findings, pairs: Ints, siglevel: float) -> Findings:
    """The means, and then the ratio of each pair whose difference is in `effects`."""
    assert means.covariance is not None
    (errors, df), count = means.errors, len(means.estimate)
    values = np.maximum(means.estimate[pairs.T], 0)
    rows = np.arange(count + len(pairs))
    test = Fieller(
        rows[count:], values, errors[pairs.T] ** 2, effects.errors[0] ** 2, effects.errors[1]
    )
    (a, b), slopes = values, np.eye(count, len(rows))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = a / b
        is_finite = np.isfinite(ratios) & np.isfinite(errors[pairs]).all(axis=1)
        slopes[pairs.T, rows[count:]] = np.where(is_finite, [1 / b, -ratios / b], 0)
    covariance = Covariance.of_root(means.covariance.root @ slopes)
    variances = np.append(errors**2, np.where(is_finite, covariance.variances[count:], np.inf))
    less = None if means.covariance.less is None else means.covariance.less @ slopes
    estimate = np.append(means.estimate, np.where(is_finite, ratios, 0))
    findings = Findings.from_errors(
        rows,
        np.zeros(len(rows), dtype=bool),
        estimate,
        np.sqrt(np.maximum(variances, 1e-300)),
        np.append(df, test.df),
        Covariance(variances, covariance.root, less),
        siglevel=siglevel,
        adjust="none",
        inverted=test,
    )
    return replace(findings, estimate=np.append(means.estimate, ratios))
