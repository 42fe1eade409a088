"""Combining the single splits into p-values, intervals and estimates (Arnold's equations 4 to 12).

Arrays have one row a split and one column a coefficient, with any intercept first.
"""

import math

import numpy as np
from scipy import special

from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints

PVAL_METHODS = ("median", "fdr", "holm", "QA")
CI_METHODS = ("markov", "bonferroni")
POINTS = ("auto", "median", "midpoint")
_LOWEST_QUANTILE = 0.05


@stored("SplitRules", eq=True)
class Rules:
    """How splits are combined, under the names of `hdlm`'s arguments."""

    pval_method: str
    ci_method: str
    ci_k: int
    point: str

    def level_share(self, m: int) -> float:
        """The error level of each of m splits over that of the combined interval."""
        return (m - self.ci_k + 1) / m if self.ci_method == "markov" else 1 / (2 * self.ci_k - 1)


@stored("SplitFits")
class SplitFits:
    """What the second stage found in each split.

    Attributes
    ----------
    estimate, se
        For a column outside the split's model, those it would get if it alone were added. `se` is
        infinite where the split can say nothing.
    held
        The coefficient was in the split's model and could be estimated.
    df
        Shape (m,): the residual degrees of freedom, or infinity for normal tests.
    free
        Shape (q,): the intercept and the unpenalised columns.
    """

    estimate: Floats
    se: Floats
    held: Bools
    df: Floats
    free: Bools

    def __len__(self) -> int:
        return len(self.df)

    @property
    def sizes(self) -> Ints:
        """The number of penalised columns that each split tested."""
        return (self.held & ~self.free).sum(axis=1)

    def pvalues(self) -> Floats:
        """Two-sided, and 1 outside a split's model."""
        split, column = np.nonzero(self.held)
        t = self.estimate[split, column] / self.se[split, column]
        pvalues = np.ones(self.held.shape)
        pvalues[split, column] = 2 * special.stdtr(self.df[split], -np.abs(t))
        return pvalues

    def intervals(self, level: float) -> tuple[Floats, Floats]:
        """Intervals that each miss with chance `level`. Outside the model they also hold 0."""
        inside = -special.stdtrit(self.df, level / 2)[:, None]
        outside = -special.stdtrit(np.maximum(self.df - 1, 1), level / 2)[:, None]
        reach = self.se * np.where(self.held, inside, outside)
        lower, upper = self.estimate - reach, self.estimate + reach
        np.minimum(lower, 0, out=lower, where=~self.held)
        np.maximum(upper, 0, out=upper, where=~self.held)
        return lower, upper


def adjust_for_size(pvalues: Floats, tested: Bools, free: Bools) -> Floats:
    """Multiply each split's p-values by the number it tested. Free ones stand outside that."""
    sizes = np.maximum((tested & ~free).sum(axis=1, keepdims=True), 1)
    return np.where(free, pvalues, np.minimum(pvalues * sizes, 1))


def combine_pvalues(pvalues: Floats, method: str) -> Floats:
    """One p-value a column, valid whatever the dependence between the splits."""
    m = len(pvalues)
    if m == 1:
        return pvalues[0]
    combined = np.ones(pvalues.shape[1])
    tested = np.flatnonzero((pvalues < 1).any(axis=0))
    ordered = np.sort(pvalues[:, tested], axis=0)
    ranks = np.arange(1, m + 1)
    scaled = ordered * (m / ranks)[:, None]
    if method == "median":
        combined[tested] = 2 * np.median(ordered, axis=0)
    elif method == "holm":
        combined[tested] = m * ordered[0]
    elif method == "fdr":
        combined[tested] = (1 / ranks).sum() * scaled.min(axis=0)
    else:
        searched = scaled[ranks / m > _LOWEST_QUANTILE]
        combined[tested] = (1 - math.log(_LOWEST_QUANTILE)) * searched.min(axis=0)
    return np.minimum(combined, 1)


def combine_intervals(fits: SplitFits, siglevel: float, rules: Rules) -> tuple[Floats, Floats]:
    """The k-th smallest lower end and the k-th largest upper end."""
    return _order_statistics(*fits.intervals(siglevel * rules.level_share(len(fits))), rules.ci_k)


def _order_statistics(lower: Floats, upper: Floats, k: int) -> tuple[Floats, Floats]:
    return np.sort(lower, axis=0)[k - 1].copy(), np.sort(upper, axis=0)[-k].copy()


def implied_pvalues(fits: SplitFits, rules: Rules) -> Floats:
    """The smallest `siglevel` at which each combined interval leaves out 0."""
    pvalues = fits.pvalues()
    sides = (np.where(sign * fits.estimate > 0, pvalues, np.inf) for sign in (1, -1))
    needed = np.minimum(*(np.sort(side, axis=0)[-rules.ci_k] for side in sides))
    return np.minimum(needed / rules.level_share(len(fits)), 1)


def median_estimates(fits: SplitFits, lower: Floats, upper: Floats) -> Floats:
    """The median of the splits' estimates inside the interval; if none is, its midpoint.

    A split that left a column out counts as 0. One that could not estimate a free column has no
    say on it.
    """
    estimates = np.zeros(len(lower))
    seen = np.flatnonzero(fits.held.any(axis=0))
    held, low, high = fits.held[:, seen], lower[seen], upper[seen]
    votes = np.where(held, fits.estimate[:, seen], 0.0)
    counted = (held | ~fits.free[seen]) & (low <= votes) & (votes <= high)
    ordered = np.sort(np.where(counted, votes, np.inf), axis=0)
    count, each = counted.sum(axis=0), np.arange(len(seen))
    middle = (ordered[(count - 1) // 2, each] + ordered[count // 2, each]) / 2
    estimates[seen] = np.where(count > 0, middle, _midpoints(low, high))
    return estimates


def midpoint_estimates(fits: SplitFits, siglevel: float, rules: Rules) -> Floats:
    """The midpoint of the median lower and upper ends, and 0 for a column that no split held."""
    m = len(fits)
    ends = fits.intervals(siglevel * rules.level_share(m))
    return np.where(fits.held.any(axis=0), _midpoints(*_order_statistics(*ends, (m + 1) // 2)), 0.0)


def _midpoints(lower: Floats, upper: Floats) -> Floats:
    bounded = np.isfinite(lower) & np.isfinite(upper)
    return np.add(lower, upper, out=np.zeros(len(lower)), where=bounded) / 2
