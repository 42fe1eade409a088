"""Estimates with their uncertainty: what every method of inference hands to its result."""

from typing import Self

import numpy as np
from scipy import special

from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints, Progress
from hdreg.data.problem import Problem
from hdreg.inference.multiplicity import adjust_pvalues, max_t_pvalues
from hdreg.inference.variances import Covariance

_NORMAL_DF = 1e15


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
    ) -> Self:
        """t-tests and intervals. "maxT" needs the covariance and a seed."""
        pvalue = two_sided(estimate, std_error, df)
        adjusted, tested = pvalue.copy(), ~free
        if adjust == "maxT" and covariance is not None and seed is not None:
            root = covariance.root[:, tested]
            adjusted[tested] = max_t_pvalues(pvalue[tested], root, seed, progress)
        else:
            adjusted[tested] = adjust_pvalues(pvalue[tested], adjust)
        ends = t_interval(estimate, std_error, df, siglevel)
        return cls(columns, free, estimate, *ends, pvalue, adjusted, std_error, df, covariance)

    def table(self) -> dict[str, Floats]:
        """The columns of a tidy table."""
        names = ("estimate", "std_error", "lower", "upper", "pvalue", "pvalue_adj")
        return {name: values for name in names if (values := getattr(self, name)) is not None}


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
