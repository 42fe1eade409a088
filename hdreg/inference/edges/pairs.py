"""Tests and intervals for the partial correlation of every pair, and for differences of two."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtr

from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints, Progress
from hdreg.inference.edges.inflation import heavy_tails, pairs_of, rank_inflation, robust_inflation
from hdreg.inference.edges.precision import desparsified, inverted
from hdreg.solvers.graphs.problem import GraphProblem
from hdreg.solvers.graphs.ranks import is_definite

ROWS_A_NODE = 4  # from here on, the classical estimates serve
_NEARLY_ONE = 1 - 1e-12


@stored("EdgeEstimates")
@dataclass(frozen=True, eq=False)
class EdgeEstimates:
    """The partial correlations of one sample, in the order of `np.tril_indices`.

    Each is as uncertain as an ordinary correlation on `df / spread` degrees of freedom. `method`
    is "classical" or "nodewise". `tails` is the variances' inflation, if they fail to allow for it.
    """

    estimate: Floats
    spread: Floats
    df: int
    nobs: int
    method: str
    vcov: str
    tails: float | None = None

    def fisher_variance(self, pairs: Ints | slice = slice(None)) -> Floats:
        """The variance of the inverse hyperbolic tangent of the estimates."""
        return self.spread[pairs] / (self.df - 1)

    def bse(self) -> Floats:
        return (1 - self.estimate**2) * np.sqrt(self.fisher_variance())

    def pvalues(self) -> Floats:
        df = self.df / self.spread
        return 2 * stdtr(df, -np.abs(self.estimate) * np.sqrt(df / (1 - self.estimate**2)))

    def interval(self, siglevel: float, pairs: Ints | slice) -> tuple[Floats, Floats]:
        centre = np.arctanh(self.estimate[pairs])
        margin = -ndtri(siglevel / 2) * np.sqrt(self.fisher_variance(pairs))
        return np.tanh(centre - margin), np.tanh(centre + margin)


@stored("EdgeDifferences")
@dataclass(frozen=True, eq=False)
class EdgeDifferences:
    """The second of two independent samples' partial correlations, less the first's."""

    first: EdgeEstimates
    second: EdgeEstimates

    @property
    def estimate(self) -> Floats:
        return self.second.estimate - self.first.estimate

    def bse(self) -> Floats:
        return np.hypot(self.first.bse(), self.second.bse())

    def pvalues(self) -> Floats:
        """Fisher's z has slightly long tails, which t on Welch's degrees of freedom covers."""
        one, two = self.first.fisher_variance(), self.second.fisher_variance()
        gap = np.arctanh(self.second.estimate) - np.arctanh(self.first.estimate)
        df = (one + two) ** 2 / (one**2 / self.first.df + two**2 / self.second.df)
        return 2 * stdtr(df, -np.abs(gap) / np.sqrt(one + two))

    def interval(self, siglevel: float, pairs: Ints | slice) -> tuple[Floats, Floats]:
        """From the two samples' own intervals (Zou 2007)."""
        one, two = self.first.estimate[pairs], self.second.estimate[pairs]
        low_one, high_one = self.first.interval(siglevel, pairs)
        low_two, high_two = self.second.interval(siglevel, pairs)
        return (
            two - one - np.hypot(two - low_two, high_one - one),
            two - one + np.hypot(high_two - two, one - low_one),
        )


def choose_method(problems: list[GraphProblem], correlations: list[Floats]) -> str:
    """One method for all the samples, so that what bias is left cancels in their difference."""
    classical = all(
        problem.n_rows >= ROWS_A_NODE * problem.d and (not problem.ranked or is_definite(R))
        for problem, R in zip(problems, correlations, strict=True)
    )
    return "classical" if classical else "nodewise"


def estimate_edges(
    problem: GraphProblem,
    R: Floats,
    method: str,
    vcov: str,
    n_fewest: int,
    n_jobs: int | None,
    progress: Progress,
) -> EdgeEstimates:
    """One sample's estimates, from its correlations `R`. `n_fewest` is the smallest sample."""
    n, tails = problem.n_rows, None
    if method == "classical":
        partials = inverted(R, n)
    else:
        partials = desparsified(R, n, n_fewest, problem.ranked, n_jobs, progress)
    spread = pairs_of(partials.spread)
    if problem.ranked:
        vcov = "ranks"
        spread *= rank_inflation(problem, partials, n_jobs, progress)
    elif vcov == "robust" or (vcov, method) == ("auto", "nodewise"):
        vcov = "robust"
        spread *= robust_inflation(problem, partials)
    else:
        vcov, tails = "classical", heavy_tails(problem, partials)
    estimate = np.clip(pairs_of(partials.estimate), -_NEARLY_ONE, _NEARLY_ONE)
    return EdgeEstimates(estimate, spread, partials.df, n, method, vcov, tails)
