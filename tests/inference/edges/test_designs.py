"""graph_test with covariates, weights, clusters and ties, against regressions and refits."""

import graph_fixtures
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.stats import norm

import hdreg as hd
from benchmarks.defaults import graphs
from hdreg.base.parallel import SERIAL
from hdreg.inference.edges.jackknife import jackknife_variances
from hdreg.inference.edges.sample import EdgeSample
from hdreg.inference.linear.dependence import Variance
from hdreg.solvers.graphs.problem import GraphProblem

truth, frame = graph_fixtures.truth, graph_fixtures.frame


def test_covariates_give_the_t_tests_of_a_regression_that_has_them(frame):
    data = frame[list("abcd")].assign(age=frame.e + 2000, batch=np.resize(list("uvwxyz"), 150))
    data.loc[data.index[:3], ["age", "batch"]] = None
    tests = hd.graph_test(data, unpenalized="batch * age", vcov="classical")
    fit = smf.ols("a ~ b + c + d + batch * I(age - 2000)", data).fit()
    assert list(tests.nodes) == list("abcd") and tests.nobs == 147
    assert_allclose(tests.pvalues["a"].drop("a"), fit.pvalues[list("bcd")], rtol=1e-6)
    assert "on 11 degrees of freedom" in repr(tests)


@pytest.mark.parametrize("rows", [40, 150])
def test_the_covariates_effects_change_nothing(frame, rows):
    data = frame[:rows].assign(batch=np.arange(rows) % 4, arm=np.arange(rows) < rows / 2)
    moved = data.copy()
    moved[frame.columns] += np.random.default_rng(0).normal(size=(4, 12))[data.batch] * 5
    one, two = (hd.graph_test(x, unpenalized="factor(batch)", group="arm") for x in (data, moved))
    assert_allclose(one.pvalues, two.pvalues, rtol=1e-5)


def test_weights_give_the_estimates_of_repeated_rows(frame):
    counts = np.arange(150) % 3 + 1
    for kind in ("pearson", "spearman"):
        weighted = hd.graph_test(frame, weights=counts / 7, correlation=kind)
        repeated = hd.graph_test(frame.loc[frame.index.repeat(counts)], correlation=kind)
        assert_allclose(weighted.partial_correlations, repeated.partial_correlations, atol=1e-9)
    assert_allclose(hd.graph_test(frame, weights=np.full(150, 3)).bse, hd.graph_test(frame).bse)


@pytest.mark.parametrize("kind", ["pearson", "spearman"])
def test_copies_within_clusters_add_no_information(frame, kind):
    once, copies = (
        frame.iloc[:, :5],
        frame.iloc[np.arange(450) % 150, :5].assign(id=lambda f: f.index),
    )
    plain = hd.graph_test(once, correlation=kind).tidy()
    tests = hd.graph_test(copies, cluster="id", correlation=kind)
    assert_allclose(tests.tidy().partial_correlation, plain.partial_correlation, atol=1e-9)
    assert_allclose(tests.tidy().std_error.mean(), plain.std_error.mean(), rtol=0.08)
    assert "clustered, with 150 clusters" in repr(tests)


@pytest.mark.parametrize("trouble", [graphs.weighted, graphs.clustered, graphs.paired])
def test_standard_errors_cover_the_spread_of_estimates(trouble):
    rng, tables = np.random.default_rng(3), []
    for _ in range(100):
        x, options = trouble(rng, 400, 3)
        tables.append(hd.graph_test(x, **options).tidy().iloc[:, -6:])
    estimate = [table.iloc[:, 0] for table in tables]
    ratio = np.mean([table.std_error for table in tables], axis=0) / np.std(estimate, axis=0)
    assert ratio.min() == pytest.approx(1, abs=0.2)  # three Monte Carlo errors


def test_the_jackknife_is_that_of_refits():
    x = np.random.default_rng(0).standard_t(3, (30, 5)).cumsum(axis=1)
    sample = EdgeSample.of(GraphProblem(x), Variance("robust"), SERIAL)
    neighbours = sp.csc_array(np.eye(5, k=1) + np.eye(5, k=-1))
    found = jackknife_variances(sample, neighbours, np.arange(10), SERIAL)
    for pair, (j, k) in enumerate(zip(*np.tril_indices(5, -1), strict=True)):
        given = np.setdiff1d(neighbours[:, [j, k]].indices, [j, k])
        W = np.linalg.inv([np.cov(np.delete(x, i, 0)[:, [j, k, *given]].T) for i in range(30)])
        z = np.arctanh(W[:, 0, 1] / np.sqrt(W[:, 0, 0] * W[:, 1, 1]))
        assert found[pair] == pytest.approx(z.var() * (25 - len(given)), rel=1e-6)


def test_random_halves_of_spectra_do_not_differ():
    x, rng = hd.datasets.load("gasoline").iloc[:, 4::20], np.random.default_rng(1)
    assert sum(hd.graph_test(x, group=rng.permutation(60) < 30).n_edges > 0 for _ in range(20)) <= 2


@pytest.mark.parametrize("kind", ["spearman", "kendall"])
@pytest.mark.parametrize("latent", [-0.6, 0.3, 0.85])
def test_ratings_give_their_latent_correlation(kind, latent):
    """The table of two rating scales holds exactly its expected counts, as weights."""
    z = np.linspace(-5, 5, 2001)[1::2]
    first, second = np.digitize(z, [-1, 0.5, 1.2]), np.array([-np.inf, -0.3, 0.9, np.inf])
    chances = np.diff(norm.cdf((second - latent * z[:, None]) / np.sqrt(1 - latent**2)))
    table = pd.DataFrame(chances * norm.pdf(z)[:, None]).groupby(first).sum().stack()
    rows = np.tile(table.index.to_frame().to_numpy(), (1000, 1))
    tests = hd.graph_test(rows, weights=np.tile(table, 1000), correlation=kind)
    assert tests.partial_correlations.iloc[0, 1] == pytest.approx(latent, abs=2e-3)
