"""Combining the single splits into p-values, intervals and estimates (Arnold's equations 4 to 12).

Arrays have one row a split and one column a coefficient, with any intercept first.
"""

import math
from typing import Any

import numpy as np

from hdreg.base.stored import migration, stored
from hdreg.base.types import Bools, Floats, Ints
from hdreg.inference.findings import t_interval, two_sided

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

    def level_fraction(self, m: int) -> float:
        """The error level of each of m splits over that of the combined interval."""
        return (m - self.ci_k + 1) / m if self.ci_method == "markov" else 1 / (2 * self.ci_k - 1)


@stored("Rivals")
class Rivals:
    """For some coefficients of some splits: the left-out near-copy that leaves each the weakest.

    `estimate`, `se` and `df` are the coefficient's own, with that design `column` added.
    """

    split: Ints
    coefficient: Ints
    column: Ints
    estimate: Floats
    se: Floats
    df: Floats

    def pvalues(self, without: Floats) -> Floats:
        """1 where the sign is not that of the estimates `without` the near-copies."""
        agrees = np.sign(self.estimate) == np.sign(without)
        return np.where(agrees, two_sided(self.estimate, self.se, self.df), 1.0)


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
        Degrees of freedom, or infinity for normal tests.
    free
        Shape (q,): the intercept and the unpenalised columns.
    rivals
        A p-value is the larger, and an interval the hull, of those with and without these.
    """

    estimate: Floats
    se: Floats
    held: Bools
    df: Floats
    free: Bools
    rivals: Rivals | None = None

    def __len__(self) -> int:
        return len(self.df)

    @property
    def sizes(self) -> Ints:
        """The number of penalised columns that each split tested."""
        return (self.held & ~self.free).sum(axis=1)

    def pvalues(self) -> Floats:
        """Two-sided, and 1 outside a split's model."""
        held, pvalues = self.held, np.ones(self.held.shape)
        pvalues[held] = two_sided(self.estimate[held], self.se[held], self.df[held])
        if (rivals := self.rivals) is not None:
            at = rivals.split, rivals.coefficient
            pvalues[at] = np.maximum(pvalues[at], rivals.pvalues(self.estimate[at]))
        return pvalues

    def intervals(self, level: float) -> tuple[Floats, Floats]:
        """Intervals that each miss with chance `level`. Outside the model they also hold 0."""
        each = zip(self.estimate, self.se, self.df, strict=True)
        lower, upper = np.stack([t_interval(*split, level) for split in each], axis=1)
        np.minimum(lower, 0, out=lower, where=~self.held)
        np.maximum(upper, 0, out=upper, where=~self.held)
        if (rivals := self.rivals) is not None:
            at = rivals.split, rivals.coefficient
            low, high = t_interval(rivals.estimate, rivals.se, rivals.df, level)
            lower[at], upper[at] = np.minimum(lower[at], low), np.maximum(upper[at], high)
        return lower, upper


@migration("SplitFits", version=2)
def _df_of_each_coefficient(fields: dict[str, Any]) -> dict[str, Any]:
    df = fields["df"][:, None]
    return fields | {"df": np.where(fields["held"], df, np.maximum(df - 1, 1))}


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


def combined_pvalues(fits: SplitFits, rules: Rules) -> tuple[Floats, Floats]:
    """Each column's own p-value, and the one that is adjusted for all the penalised columns."""
    single = fits.pvalues()
    adjusted = adjust_for_size(single, fits.held, fits.free)
    return combine_pvalues(single, rules.pval_method), combine_pvalues(adjusted, rules.pval_method)


def combine_intervals(fits: SplitFits, siglevel: float, rules: Rules) -> tuple[Floats, Floats]:
    """The k-th smallest lower end and the k-th largest upper end."""
    return _order_statistics(
        *fits.intervals(siglevel * rules.level_fraction(len(fits))), rules.ci_k
    )


def _order_statistics(lower: Floats, upper: Floats, k: int) -> tuple[Floats, Floats]:
    return np.sort(lower, axis=0)[k - 1].copy(), np.sort(upper, axis=0)[-k].copy()


def implied_pvalues(fits: SplitFits, rules: Rules) -> Floats:
    """The smallest `siglevel` at which each combined interval leaves out 0."""
    pvalues = fits.pvalues()
    sides = (np.where(sign * fits.estimate > 0, pvalues, np.inf) for sign in (1, -1))
    needed = np.minimum(*(np.sort(side, axis=0)[-rules.ci_k] for side in sides))
    return np.minimum(needed / rules.level_fraction(len(fits)), 1)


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
    ends = fits.intervals(siglevel * rules.level_fraction(m))
    return np.where(fits.held.any(axis=0), _midpoints(*_order_statistics(*ends, (m + 1) // 2)), 0.0)


def _midpoints(lower: Floats, upper: Floats) -> Floats:
    bounded = np.isfinite(lower) & np.isfinite(upper)
    return np.add(lower, upper, out=np.zeros(len(lower)), where=bounded) / 2
