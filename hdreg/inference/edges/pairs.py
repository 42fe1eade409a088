"""Tests and intervals for the partial correlation of every pair, and for differences of two."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtr

from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints, Progress
from hdreg.inference.edges.common_neighbours import (
    common_neighbours,
    common_ridge,
    given_neighbours,
)
from hdreg.inference.edges.inflation import (
    dominated_node,
    heavy_tails,
    pairs_of,
    rank_inflation,
    robust_inflation,
)
from hdreg.inference.edges.precision import Partials, desparsified, inverted
from hdreg.solvers.graphs.problem import GraphProblem
from hdreg.solvers.graphs.ranks import is_definite

ROWS_A_NODE = 4  # from here on, the classical estimates serve
_NEARLY_ONE = 1 - 1e-12


@stored("EdgeEstimates")
class EdgeEstimates:
    """The partial correlations of one sample, in the order of `np.tril_indices`.

    Each is as uncertain as an ordinary correlation on `df / spread` degrees of freedom. `method`
    is "classical", "nodewise", or "common" for a comparison. `tails` is the variances' inflation,
    if they fail to allow for it, and `dominated` a node whose robust variances rest on one row.
    """

    estimate: Floats
    spread: Floats
    df: int
    nobs: int
    method: str
    vcov: str
    tails: float | None = None
    dominated: int | None = None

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
class EdgeDifferences:
    """The second of two independent samples' partial correlations, less the first's.

    `ridge` was added to the diagonals of both samples' rank correlations.
    """

    first: EdgeEstimates
    second: EdgeEstimates
    ridge: float = 0.0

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


class EdgeOptions(NamedTuple):
    vcov: str
    n_jobs: int | None
    progress: Progress


def estimate_edges(problem: GraphProblem, R: Floats, options: EdgeOptions) -> EdgeEstimates:
    """One sample's estimates, from its correlations `R`."""
    n = problem.n_rows
    if n >= ROWS_A_NODE * problem.d and (not problem.ranked or is_definite(R)):
        return _with_variances(problem, inverted(R, n), "classical", options)
    partials = desparsified(R, n, problem.ranked, options.n_jobs, options.progress)
    return _with_variances(problem, partials, "nodewise", options)


def estimate_differences(
    problems: list[GraphProblem],
    matrices: list[Floats],
    alone: list[EdgeEstimates],
    options: EdgeOptions,
) -> EdgeDifferences:
    """The differences of two samples, whose estimates on their own are `alone`."""
    if all(own.method == "classical" for own in alone):
        return EdgeDifferences(alone[0], alone[1])
    sizes, ranked, workers = [own.nobs for own in alone], problems[0].ranked, options[1:]
    neighbours = common_neighbours(matrices, sizes, ranked, *workers)
    ridge = common_ridge(matrices, min(sizes), neighbours, options.n_jobs) if ranked else 0.0
    first, second = (
        _with_variances(
            problem,
            given_neighbours(R + ridge * np.eye(len(R)), n, neighbours, *workers),
            "common",
            options,
        )
        for problem, R, n in zip(problems, matrices, sizes, strict=True)
    )
    return EdgeDifferences(first, second, ridge)


def _with_variances(
    problem: GraphProblem, partials: Partials, method: str, options: EdgeOptions
) -> EdgeEstimates:
    spread, tails, dominated = pairs_of(partials.spread), None, None
    if problem.ranked:
        vcov = "ranks"
        spread *= rank_inflation(problem, partials, options.n_jobs, options.progress)
    elif options.vcov == "robust" or (options.vcov == "auto" and method != "classical"):
        vcov, dominated = "robust", dominated_node(problem, partials)
        spread *= robust_inflation(problem, partials)
    else:
        vcov, tails = "classical", heavy_tails(problem, partials)
    estimate = np.clip(pairs_of(partials.estimate), -_NEARLY_ONE, _NEARLY_ONE)
    return EdgeEstimates(
        estimate, spread, partials.df, problem.n_rows, method, vcov, tails, dominated
    )
