"""Estimates with their uncertainty: what every method of inference hands to its result."""

from typing import Protocol, Self

import numpy as np
from scipy import special

from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints, Progress
from hdreg.data.problem import Problem
from hdreg.inference.linear.covariance import Covariance
from hdreg.inference.multiplicity import adjust_pvalues, max_t_pvalues, simultaneous_level

_NORMAL_DF = 1e15


class InvertedTest(Protocol):
    """A stored test that takes the place of Wald's in some rows, such as a likelihood ratio."""

    @property
    def rows(self) -> Ints: ...

    def pvalues(self) -> Floats:
        """Of a zero in each of `rows`."""

    def interval(self, siglevel: float) -> tuple[Floats, Floats]:
        """The ends, which may be infinite, of the values that the test does not reject."""


@stored("Findings")
class Findings:
    """One row for each coefficient that was assessed.

    Attributes
    ----------
    columns
        Each row's column of the design, in rising order, with -1 for the intercept.
    free
        The rows outside the adjustment for multiplicity: the intercept and unpenalised terms.
    std_error, df
        For a method with standard errors. `df` is infinite for a normal test.
    covariance
        Of all the rows, if there was room to keep it.
    inverted
        The test that gives some rows their p-value and their interval, at any level.
    allowance
        How much further each interval reaches on one side, up if positive, to allow for a bias.
    """

    columns: Ints
    free: Bools
    estimate: Floats
    lower: Floats
    upper: Floats
    pvalue: Floats
    pvalue_adj: Floats
    std_error: Floats | None = None
    df: Floats | None = None
    covariance: Covariance | None = None
    inverted: InvertedTest | None = None
    allowance: Floats | None = None

    @classmethod
    def from_errors(
        cls,
        columns: Ints,
        free: Bools,
        estimate: Floats,
        std_error: Floats,
        df: Floats,
        covariance: Covariance | None,
        *,
        siglevel: float,
        adjust: str,
        seed: int | None = None,
        progress: Progress = False,
        inverted: InvertedTest | None = None,
        allowance: Floats | None = None,
    ) -> Self:
        """t-tests and intervals. "maxT" needs the covariance and a seed."""
        pvalue = two_sided(estimate, std_error, df)
        if inverted is not None:
            pvalue[inverted.rows] = inverted.pvalues()
        adjusted, tested = pvalue.copy(), ~free
        if adjust == "maxT" and covariance is not None and seed is not None:
            root = covariance.root[:, tested]
            adjusted[tested] = max_t_pvalues(pvalue[tested], root, seed, progress)
        else:
            adjusted[tested] = adjust_pvalues(pvalue[tested], adjust)
        lower, upper = _interval(estimate, std_error, df, inverted, allowance, siglevel)
        return cls(
            columns,
            free,
            estimate,
            lower,
            upper,
            pvalue,
            adjusted,
            std_error,
            df,
            covariance,
            inverted,
            allowance,
        )

    @classmethod
    def of_estimands(
        cls,
        estimate: Floats,
        covariance: Covariance,
        df: Floats | float,
        *,
        siglevel: float,
        adjust: str = "none",
        seed: int | None = None,
        allowance: Floats | None = None,
    ) -> Self:
        """t-tests and intervals of quantities that are no columns. `columns` just counts them."""
        k, errors = len(estimate), np.sqrt(np.maximum(covariance.variances, 1e-300))
        return cls.from_errors(
            np.arange(k),
            np.zeros(k, dtype=bool),
            estimate,
            errors,
            np.full(k, df, dtype=np.float64),
            covariance,
            siglevel=siglevel,
            adjust=adjust,
            seed=seed,
            allowance=allowance,
        )

    @property
    def errors(self) -> tuple[Floats, Floats]:
        """`std_error` and `df`, of findings that have them."""
        assert self.std_error is not None
        assert self.df is not None
        return self.std_error, self.df

    @property
    def inverted_rows(self) -> Ints:
        return np.zeros(0, dtype=np.int64) if self.inverted is None else self.inverted.rows

    def interval(self, siglevel: float) -> tuple[Floats, Floats]:
        """The lower and upper ends at any level, for findings with standard errors."""
        return _interval(self.estimate, *self.errors, self.inverted, self.allowance, siglevel)

    def simultaneous(self, siglevel: float, seed: int) -> tuple[Floats, Floats]:
        """Intervals of which all but the intercept's hold at once. They need the covariance."""
        assert self.covariance is not None
        slopes = self.columns >= 0
        root = self.covariance.root[:, slopes & np.isfinite(self.errors[0])]
        wide = self.interval(float(simultaneous_level(root, siglevel, seed, "auto")))
        lower, upper = np.where(slopes, wide, self.interval(siglevel))
        return lower, upper

    def table(self) -> dict[str, Floats]:
        """The columns of a tidy table."""
        names = ("estimate", "std_error", "lower", "upper", "pvalue", "pvalue_adj")
        return {name: values for name in names if (values := getattr(self, name)) is not None}


@np.errstate(invalid="ignore")  # an inverted row's estimate may be infinite
def _interval(
    estimate: Floats,
    std_error: Floats,
    df: Floats,
    inverted: InvertedTest | None,
    allowance: Floats | None,
    siglevel: float,
) -> tuple[Floats, Floats]:
    lower, upper = t_interval(estimate, std_error, df, siglevel)
    if allowance is not None:
        lower, upper = lower + np.minimum(allowance, 0), upper + np.maximum(allowance, 0)
    if inverted is not None:
        lower[inverted.rows], upper[inverted.rows] = inverted.interval(siglevel)
    return lower, upper


def every_row(problem: Problem) -> tuple[Ints, Bools]:
    """`columns` and `free`, for a method that assesses every coefficient."""
    columns = np.arange(-int(problem.intercept), problem.p)
    return columns, (columns < 0) | np.isin(columns, problem.free)


def two_sided(estimate: Floats, std_error: Floats, df: Floats | float) -> Floats:
    """The p-values of t-tests of zero."""
    return 2 * special.stdtr(np.minimum(df, _NORMAL_DF), -np.abs(estimate / std_error))


def t_interval(
    estimate: Floats, std_error: Floats, df: Floats | float, siglevel: Floats | float
) -> tuple[Floats, Floats]:
    """Intervals that each miss with chance `siglevel`."""
    distinct, at = np.unique(np.minimum(df, _NORMAL_DF), return_inverse=True)
    if np.ndim(siglevel) == 0:  # a quantile costs a microsecond, and most rows share theirs
        half = -special.stdtrit(distinct, siglevel / 2)[at] * std_error
    else:
        half = -special.stdtrit(distinct[at], siglevel / 2) * std_error
    return estimate - half, estimate + half


def wald_test(
    gaps: Floats, covariance: Floats, df: float, *, estimated: bool
) -> tuple[float, float, float] | None:
    """The F statistic that all `gaps` are zero, its denominator's df, and its p-value.

    A sandwich is `estimated` entry by entry, which Hotelling's law allows for (Tipton and
    Pustejovsky 2015). None if the covariance cannot support so many at once.
    """
    q, sds = len(gaps), np.sqrt(np.diag(covariance))
    denominator = df - (q - 1) * estimated
    if denominator <= 0 or not (np.isfinite(sds) & (sds > 0)).all():
        return None
    values, vectors = np.linalg.eigh(covariance / sds / sds[:, None])
    if values[0] < 1e-12 * values[-1]:
        return None
    statistic = float(np.sum((gaps / sds @ vectors) ** 2 / values)) / q
    if np.isinf(df):
        return statistic, df, float(special.chdtrc(q, q * statistic))
    statistic *= denominator / df
    return statistic, denominator, float(special.fdtrc(q, denominator, statistic))
