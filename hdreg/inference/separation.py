"""Coefficients whose maximum-likelihood estimate is infinite, and their tests."""

from collections.abc import Callable

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints
from hdreg.families.newton import likelihood_ratios
from hdreg.inference.linear.fit import LikelihoodFit
from hdreg.inference.linear.variances import Sandwich

_DIVERGED = 1e5
"""The variance of such a coefficient has grown by more than this since the start."""
_MOST_FLOPS = 2e10
"""Each test is a fit of its own. Those past this much work are left out."""


@stored("Separation")
class Separation:
    """The likelihood-ratio tests of some rows of a table, whose estimates are `signs` times inf.

    The p-value is the likelihood ratio itself: under the null, the chance of outcomes that are all
    as extreme as these. It is their two-sided mid-p. The chi-square law would put it too low, and
    call an arm without events significant where two were expected.
    """

    rows: Ints
    signs: Floats
    statistics: Floats

    def pvalues(self) -> Floats:
        return np.exp(-self.statistics / 2)

    def interval(self, siglevel: float) -> tuple[Floats, Floats]:
        """One side of zero if the test rejects, and else the whole line."""
        side = np.where(self.pvalues() < siglevel, self.signs, 0)
        return np.where(side > 0, 0, -np.inf), np.where(side < 0, 0, np.inf)

    @property
    def estimates(self) -> Floats:
        """NaN where other columns separate the outcomes as well, so that any value fits."""
        return np.where(self.statistics > 1e-6, np.copysign(np.inf, self.signs), np.nan)

    def no_stronger_than(self, other: "Separation") -> "Separation":
        """With the evidence of another model's test of the same row, where that is less."""
        statistics, both = self.statistics.copy(), np.isin(self.rows, other.rows)
        others = other.statistics[np.isin(other.rows, self.rows)]
        statistics[both] = np.minimum(statistics[both], others)
        return Separation(self.rows, self.signs, statistics)

    def after(self, undefined: Bools) -> "Separation":
        """For a table with further rows in front, of which some have no estimate and no test."""
        first = np.flatnonzero(undefined)
        signs, statistics = np.pad([self.signs, self.statistics], ((0, 0), (len(first), 0)))
        return Separation(np.append(first, self.rows + len(undefined)), signs, statistics)

    def at(self, rows: Ints) -> "Separation | None":
        """For a table of these rows."""
        kept = np.flatnonzero(np.isin(rows, self.rows))
        own = self.rows.searchsorted(rows[kept])
        return Separation(kept, self.signs[own], self.statistics[own]) if len(kept) else None


def has_diverged(variances: Floats, at_first: Floats) -> Bools:
    """Whether estimates are on their way to infinity, by the growth of their model variances."""
    return variances > _DIVERGED * at_first


def design_effects(sandwich: Sandwich, directions: Floats) -> Floats:
    """How much weights, clusters and overdispersion inflate some estimates' variances."""
    model = np.maximum(sandwich.curvature.quadratic(directions), 1e-300)
    return sandwich.variance.design_effect * sandwich.working_variances(directions) / model


def find_separation(
    fit: LikelihoodFit, n: int, inflation: Callable[[Ints], Floats]
) -> Separation | None:
    """Of a fit to n rows that stopped on the way to infinity. None if no coefficient is the cause.

    `inflation` gives the design effects of some coefficients, which weaken their evidence.
    """
    start, basis = fit.start.to_coefficients, fit.basis
    inverse = np.square(basis.to_coefficients).sum(axis=1)
    rows = np.flatnonzero(basis.identified & has_diverged(inverse, np.square(start).sum(axis=1)))
    if not len(rows):
        return None
    tested = rows[: max(int(_MOST_FLOPS / (20 * n * basis.rank**2)), 1)]
    statistics = np.zeros(len(rows))
    ratios = likelihood_ratios(fit.model, fit.point, list(start[tested, None]))
    statistics[: len(tested)] = np.nan_to_num(ratios)
    return Separation(rows, np.sign(fit.coef[rows]), statistics / np.maximum(inflation(rows), 1))
