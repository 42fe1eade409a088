"""The arithmetic of graph_test, against regressions, CVXPY, the jackknife and plain NumPy."""

import cvxpy as cp
import graph_fixtures
import numpy as np
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm
from statsmodels.stats.multitest import multipletests

import hdreg as hd
from hdreg.inference.edges.common_neighbours import common_ridge, given_neighbours

truth, frame = graph_fixtures.truth, graph_fixtures.frame


def partial(R, nodes):
    precision = np.linalg.inv(R[np.ix_(nodes, nodes)])
    return -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])


def test_many_rows_give_the_t_tests_of_least_squares(frame):
    tests = hd.graph_test(frame, vcov="classical")
    for node in "af":
        fit = sm.OLS(frame[node], sm.add_constant(frame.drop(columns=node))).fit()
        t = fit.tvalues.drop("const")
        assert_allclose(tests.pvalues[node].drop(node), fit.pvalues.drop("const"), rtol=1e-8)
        assert_allclose(
            tests.partial_correlations[node].drop(node), t / np.hypot(t, fit.df_resid**0.5)
        )
    table = tests.tidy()
    assert_allclose(table.pvalue_adj, multipletests(table.pvalue, method="fdr_bh")[1])
    margin = 1.959964 / np.sqrt(150 - 3 - 10)
    assert_allclose(table.upper, np.tanh(np.arctanh(table.partial_correlation) + margin), atol=1e-7)


def test_few_rows_give_the_corrected_desparsified_estimate(frame):
    Z = ((frame[:40] - frame[:40].mean()) / frame[:40].std(ddof=0)).to_numpy()
    R, (lasso, refit) = Z.T @ Z / 40, np.zeros((2, 12, 12))
    for j in range(12):
        b = cp.Variable(12)
        loss = cp.norm(Z[:, j] - Z @ b) / np.sqrt(40) + np.sqrt(2 * np.log(12) / 40) * cp.norm1(b)
        cp.Problem(cp.Minimize(loss), [b[j] == 0]).solve(cp.CLARABEL)
        chosen = np.abs(b.value) > 1e-5
        lasso[chosen, j] = b.value[chosen]
        refit[chosen, j] = np.linalg.lstsq(Z[:, chosen], Z[:, j], rcond=None)[0]
    assert np.count_nonzero(lasso) > 12
    own = np.diag(R @ (np.eye(12) - lasso))
    T, gaps = (np.eye(12) - lasso) / own, (refit - lasso) / own
    D, found = T + T.T - T.T @ R @ T, hd.graph_test(frame[:40]).partial_correlations.to_numpy()
    for j, k in zip(*np.triu_indices(12, 1), strict=True):
        others = ~np.isin(np.arange(12), [j, k])
        corrected = D[j, k] + (gaps[:, j] * others) @ R @ (gaps[:, k] * others)
        assert found[j, k] == pytest.approx(-corrected / np.sqrt(D[j, j] * D[k, k]), abs=2e-4)


def test_a_pair_of_near_copies_keeps_its_ordinary_correlation():
    x = np.random.default_rng(1).standard_normal((30, 8))
    x[:, 1] = x[:, 0] + 0.05 * x[:, 1]
    edge = hd.graph_test(x, vcov="classical").edges().iloc[0]
    r = np.corrcoef(x.T)[0, 1]
    assert edge.partial_correlation == pytest.approx(r, abs=1e-9)
    assert edge.std_error == pytest.approx((1 - r * r) / np.sqrt(27))


@given(st.integers(0, 999), st.integers(2, 20), st.floats(0, 0.7))
def test_pairs_are_given_the_neighbours_of_both(seed, d, density):
    rng = np.random.default_rng(seed)
    R = np.corrcoef(rng.standard_normal((60, d)).cumsum(axis=1).T)
    chosen = (rng.random((d, d)) < density) & ~np.eye(d, dtype=bool)
    found = given_neighbours(R, 60, sp.csc_array(chosen * 1.0), None, False)
    for j, k in zip(*np.triu_indices(d, 1), strict=True):
        rest = np.setdiff1d(np.flatnonzero(chosen[:, j] | chosen[:, k]), [j, k])
        assert found.estimate[j, k] == pytest.approx(partial(R, [j, k, *rest]), abs=1e-9)
        assert found.df / found.spread[j, k] == pytest.approx(58 - len(rest))


def test_the_ridge_is_only_for_submatrices_that_need_it():
    indefinite = np.array([[1, 0.8, 0.8], [0.8, 1, 0.1], [0.8, 0.1, 1]])
    everyone, nobody = sp.csc_array(1 - np.eye(3)), sp.csc_array((3, 3))
    needed = 0.01 - np.linalg.eigvalsh(indefinite)[0]
    assert 2 * needed < common_ridge([np.eye(3), indefinite], 100, everyone, None) < 3 * needed
    assert common_ridge([np.eye(3), indefinite], 100, nobody, None) == 0


@pytest.mark.parametrize("kind", ["pearson", "spearman", "kendall"])
def test_standard_errors_match_the_spread_of_estimates(kind):
    """Heavy tails for Pearson's; for ranks, strong edges, ties and missing values."""
    rng, estimates, errors = np.random.default_rng(2), [], []
    options = (
        {"vcov": "robust"} if kind == "pearson" else {"correlation": kind, "missing": "pairwise"}
    )
    for _ in range(150):
        x = rng.standard_normal((400, 3)).cumsum(axis=1)
        if kind == "pearson":
            x *= rng.choice([1, 3], (400, 1))
        else:
            x = np.where(rng.random(x.shape) < 0.15, np.nan, np.round(2 * x))
        table = hd.graph_test(x, **options).tidy()
        estimates.append(table.partial_correlation)
        errors.append(table.std_error)
    spread = np.std(estimates, axis=0)
    assert_allclose(np.mean(errors, axis=0), spread, rtol=0.18)  # three Monte Carlo errors
    assert spread[1] > 1.2 / np.sqrt(400)  # which the classical ones would miss


def test_a_difference_is_fishers_test_of_the_two_groups(frame):
    group = np.where(np.arange(150) < 90, "treated", "control")
    table = hd.graph_test(frame, group=group, vcov="classical").tidy()
    first, second = (hd.graph_test(x).tidy().partial_correlation for x in (frame[90:], frame[:90]))
    assert_allclose(table.difference, second - first, atol=1e-12)
    z = (np.arctanh(second) - np.arctanh(first)) / np.sqrt(1 / 47 + 1 / 77)
    assert_allclose(table.pvalue, 2 * norm.sf(np.abs(z)), atol=0.004)
