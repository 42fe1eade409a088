"""Estimates of every pair's partial correlation, or of differences of two, with their tests."""

from typing import Self

import numpy as np
from scipy.special import ndtri

from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.inference.findings import t_interval, two_sided
from hdreg.inference.multiplicity import adjust_pvalues


@stored("EdgeEstimates")
class EdgeEstimates:
    """The partial correlations of one sample, in the order of `np.tril_indices`.

    Each is as uncertain as an ordinary correlation on `df / spread` degrees of freedom. `method`
    is "classical", "nodewise", or "common" for a comparison. `tails` is the variances' inflation,
    if they fail to allow for it. If the variances are estimated, `most_df` is what the clusters
    allow them, and intervals take their quantiles from t. `allowance` is how much further an
    interval reaches on Fisher's scale, up if positive.
    """

    estimate: Floats
    spread: Floats
    df: int
    nobs: int
    method: str
    vcov: str
    tails: float | None = None
    most_df: float | None = None
    allowance: Floats | None = None

    def fisher_variance(self, pairs: Ints | slice = slice(None)) -> Floats:
        """The variance of the inverse hyperbolic tangent of the estimates."""
        return self.spread[pairs] / (self.df - 1)

    def test_df(self, pairs: Ints | slice = slice(None)) -> Floats:
        """The degrees of freedom of the t tests."""
        return np.minimum(self.df / self.spread[pairs], self.most_df or np.inf)

    def bse(self) -> Floats:
        return (1 - self.estimate**2) * np.sqrt(self.fisher_variance())

    def pvalues(self) -> Floats:
        error = np.sqrt((1 - self.estimate**2) * self.spread / self.df)
        return two_sided(self.estimate, error, self.test_df())

    def interval(self, siglevel: float, pairs: Ints | slice) -> tuple[Floats, Floats]:
        centre, error = np.arctanh(self.estimate[pairs]), np.sqrt(self.fisher_variance(pairs))
        if self.most_df is None:
            ends = centre + ndtri(siglevel / 2) * error, centre - ndtri(siglevel / 2) * error
        else:
            ends = t_interval(centre, error, self.test_df(pairs), siglevel)
        further = 0.0 if self.allowance is None else self.allowance[pairs]
        return np.tanh(ends[0] + np.minimum(further, 0)), np.tanh(ends[1] + np.maximum(further, 0))


@stored("EdgeDifferences")
class EdgeDifferences:
    """The second of two samples' partial correlations, less the first's.

    `ridge` was added to the diagonals of both samples' rank correlations. If the samples share
    clusters, `dependence` multiplies the variances of the differences.
    """

    first: EdgeEstimates
    second: EdgeEstimates
    ridge: float = 0.0
    dependence: Floats | None = None

    @property
    def estimate(self) -> Floats:
        return self.second.estimate - self.first.estimate

    def bse(self) -> Floats:
        return np.hypot(self.first.bse(), self.second.bse()) * self._widening()

    def pvalues(self) -> Floats:
        """Fisher's z has slightly long tails, which t on Welch's degrees of freedom covers."""
        one, two = self.first.fisher_variance(), self.second.fisher_variance()
        gap = np.arctanh(self.second.estimate) - np.arctanh(self.first.estimate)
        own = self.first.test_df(), self.second.test_df()
        df = (one + two) ** 2 / (one**2 / own[0] + two**2 / own[1])
        if self.dependence is not None:
            df = np.minimum(df, np.maximum(*own))
        return two_sided(gap, np.sqrt(one + two) * self._widening(), df)

    def interval(self, siglevel: float, pairs: Ints | slice) -> tuple[Floats, Floats]:
        """From the two samples' own intervals (Zou 2007)."""
        one, two = self.first.estimate[pairs], self.second.estimate[pairs]
        low_one, high_one = self.first.interval(siglevel, pairs)
        low_two, high_two = self.second.interval(siglevel, pairs)
        return (
            two - one - np.hypot(two - low_two, high_one - one) * self._widening(pairs),
            two - one + np.hypot(high_two - two, one - low_one) * self._widening(pairs),
        )

    def _widening(self, pairs: Ints | slice = slice(None)) -> Floats | float:
        return 1.0 if self.dependence is None else np.sqrt(self.dependence[pairs])


@stored("EdgeFindings")
class EdgeFindings:
    """The test of every pair, adjusted over all of them."""

    estimates: EdgeEstimates | EdgeDifferences
    pvalue: Floats
    pvalue_adj: Floats
    adjust: str
    siglevel: float

    @classmethod
    def of(cls, estimates: EdgeEstimates | EdgeDifferences, adjust: str, siglevel: float) -> Self:
        pvalue = estimates.pvalues()
        return cls(estimates, pvalue, adjust_pvalues(pvalue, adjust), adjust, siglevel)

    @property
    def samples(self) -> tuple[EdgeEstimates, ...]:
        """The estimates of the one sample, or of the two that are compared."""
        estimates = self.estimates
        return (
            (estimates.first, estimates.second)
            if isinstance(estimates, EdgeDifferences)
            else (estimates,)
        )

    def significant(self) -> Ints:
        """The pairs that are edges, with the least p-value first."""
        pairs = np.flatnonzero(self.pvalue_adj <= self.siglevel)
        return pairs[np.lexsort((-np.abs(self.estimates.estimate[pairs]), self.pvalue[pairs]))]

    def table(self, pairs: Ints, siglevel: float) -> dict[str, Floats]:
        """The numbers of a tidy table of some pairs."""
        estimates = self.estimates
        columns: dict[str, EdgeEstimates | EdgeDifferences]
        if isinstance(estimates, EdgeDifferences):
            columns = {
                "first": estimates.first,
                "second": estimates.second,
                "difference": estimates,
            }
        else:
            columns = {"partial_correlation": estimates}
        table = {name: own.estimate[pairs] for name, own in columns.items()}
        table["std_error"] = estimates.bse()[pairs]
        table["lower"], table["upper"] = estimates.interval(siglevel, pairs)
        return table | {"pvalue": self.pvalue[pairs], "pvalue_adj": self.pvalue_adj[pairs]}
