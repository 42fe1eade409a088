"""From samples to estimates: which estimator serves, and which variance goes with it."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hdreg.base.parallel import Workers
from hdreg.base.types import Floats
from hdreg.inference.edges.common_neighbours import (
    common_neighbours,
    common_ridge,
    given_neighbours,
)
from hdreg.inference.edges.estimates import EdgeDifferences, EdgeEstimates
from hdreg.inference.edges.inflation import (
    dependence,
    design_effect,
    heavy_tails,
    inflation,
    pairs_of,
)
from hdreg.inference.edges.jackknife import jackknife_variances
from hdreg.inference.edges.precision import Partials, desparsified, inverted
from hdreg.inference.edges.sample import EdgeSample
from hdreg.inference.linear.dependence import Variance
from hdreg.solvers.graphs.ranks import is_definite

ROWS_A_NODE = 4  # from here on, the classical estimates serve
FEWEST_ROWS = 10
_NEARLY_ONE = 1 - 1e-12
# The jackknife takes the pairs with the least p-values: all under a level, and at least so many.
_JACKKNIFE_LEVEL, _JACKKNIFE_PAIRS = 0.1, 500


def estimate_edges(sample: EdgeSample, workers: Workers) -> EdgeEstimates:
    """One sample's estimates."""
    R, ranked = sample.R, sample.problem.ranked
    if sample.size >= ROWS_A_NODE * len(R) and (not ranked or is_definite(R)):
        return _with_variances(sample, inverted(R, sample.size), "classical", workers)
    partials = desparsified(R, _lasso_size(sample, workers), ranked, *workers)
    estimates = _with_variances(sample, partials, "nodewise", workers)
    return replace(estimates, allowance=_omitted_neighbours(estimates, len(R)))


def _omitted_neighbours(estimates: EdgeEstimates, d: int) -> Floats:
    """How far towards zero common neighbours may have drawn each estimate, if lassos missed them.

    Leaving out a node l adds about `r_jl r_kl` to `r_jk`. The sum is over the likely edges.
    """
    r = estimates.estimate
    likely = np.flatnonzero(np.arctanh(r) ** 2 > math.log(d) * estimates.fisher_variance())
    starts = np.arange(d).cumsum() - np.arange(d)
    later = starts.searchsorted(likely, side="right") - 1
    edges = sp.csr_array((r[likely], (later, likely - starts[later])), shape=(d, d))
    edges = edges + edges.T
    bias = pairs_of((edges @ edges).toarray())
    return np.where(bias * r < 0, -bias, 0.0)


def estimate_differences(
    samples: list[EdgeSample], alone: list[EdgeEstimates], workers: Workers
) -> EdgeDifferences:
    """The differences of two samples, whose estimates on their own are `alone`."""
    shared = _shared_clusters(samples)
    if all(own.method == "classical" for own in alone):
        differences = EdgeDifferences(alone[0], alone[1])
        partials = [inverted(own.R, own.size) for own in samples if shared]
    else:
        differences, partials = _given_common_neighbours(samples, workers)
    if shared is None:
        return differences
    return replace(differences, dependence=dependence(samples, partials, shared, workers))


def _given_common_neighbours(
    samples: list[EdgeSample], workers: Workers
) -> tuple[EdgeDifferences, list[Partials]]:
    matrices, sizes = [own.R for own in samples], [_lasso_size(own, workers) for own in samples]
    ranked = samples[0].problem.ranked
    neighbours = common_neighbours(matrices, sizes, ranked, *workers)
    ridge = common_ridge(matrices, min(sizes), neighbours, workers.n_jobs) if ranked else 0.0
    partials = [
        given_neighbours(R + ridge * np.eye(len(R)), n, neighbours, *workers)
        for R, n in zip(matrices, sizes, strict=True)
    ]
    first, second = (
        _with_variances(sample, own, "common", workers)
        for sample, own in zip(samples, partials, strict=True)
    )
    differences = EdgeDifferences(first, second, ridge)
    if first.vcov == "robust":
        differences = _with_jackknife(differences, samples, neighbours, workers)
    return differences, partials


def _with_jackknife(
    differences: EdgeDifferences,
    samples: list[EdgeSample],
    neighbours: sp.csc_array,
    workers: Workers,
) -> EdgeDifferences:
    """Raise the variances to the jackknife's, less its own noise. That only raises p-values."""
    pvalues, raised = differences.pvalues(), []
    pairs = np.argsort(pvalues)[: max(int((pvalues < _JACKKNIFE_LEVEL).sum()), _JACKKNIFE_PAIRS)]
    for sample, own in zip(samples, (differences.first, differences.second), strict=True):
        least = jackknife_variances(sample, neighbours, pairs, workers) * (own.df - 1)
        spread = own.spread.copy()
        spread[pairs] = np.maximum(spread[pairs], least - 2 / math.sqrt(own.df))
        raised.append(replace(own, spread=spread))
    return replace(differences, first=raised[0], second=raised[1])


def _shared_clusters(samples: list[EdgeSample]) -> Variance | None:
    """The variance over the rows of both samples, if some cluster has rows in each."""
    one, two = (own.variance.clusters for own in samples)
    if one is None or two is None or not any(map(len, map(np.intersect1d, one.T, two.T))):
        return None
    return replace(samples[0].variance, clusters=np.vstack([one, two]))


def _lasso_size(sample: EdgeSample, workers: Workers) -> int:
    """The independent rows that the lassos' penalty counts on."""
    return max(int(sample.size / design_effect(sample, workers)), FEWEST_ROWS)


def _with_variances(
    sample: EdgeSample, partials: Partials, method: str, workers: Workers
) -> EdgeEstimates:
    estimate = np.clip(pairs_of(partials.estimate), -_NEARLY_ONE, _NEARLY_ONE)
    spread, facts = pairs_of(partials.spread), (partials.df, sample.problem.n_rows, method)
    if sample.variance.kind == "classical":
        tails = heavy_tails(sample, partials, workers)
        return EdgeEstimates(estimate, spread, *facts, "classical", tails)
    spread *= inflation(sample, partials, workers)
    vcov = "ranks" if sample.problem.ranked else "robust"
    return EdgeEstimates(estimate, spread, *facts, vcov, most_df=sample.cluster_df)
