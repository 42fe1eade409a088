import cvxpy as cp
import graph_fixtures
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import connected_components

import hdreg as hd
from hdreg.solvers.graphs.glasso_sweeps import link_order

truth, frame = graph_fixtures.truth, graph_fixtures.frame


def violation(S, W, penalty):
    """The optimality conditions, from NumPy's inverse."""
    gap = np.linalg.inv(W) - S
    off = np.where(W != 0, np.abs(gap - penalty * np.sign(W)), np.abs(gap) - penalty)
    np.fill_diagonal(off, np.abs(gap.diagonal()))
    return off.max() / penalty


@pytest.mark.parametrize("n", [6, 150])
def test_it_matches_cvxpy(frame, n):
    S = frame.iloc[:n].cov(ddof=0).to_numpy()
    W = cp.Variable(S.shape, symmetric=True)
    objective = cp.trace(S @ W) - cp.log_det(W) + 0.2 * cp.sum(cp.abs(W - cp.diag(cp.diag(W))))
    cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    assert_allclose(hd.sugm(frame.iloc[:n], method="glasso").coef(0.2), W.value, atol=1e-3)


@given(seed=st.integers(0, 10**6), n=st.sampled_from([5, 20, 100]), d=st.integers(2, 30))
def test_the_certificate_is_the_true_violation(seed, n, d):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, d)) + rng.uniform(0, 1.5) * rng.standard_normal((n, 1))
    X *= rng.uniform(1, 3, d) / X.std(axis=0)
    path = hd.sugm(X, method="glasso", nlambda=6, lambda_min_ratio=0.02)
    S = np.cov(X.T, ddof=0)
    found = [violation(S, path.coef(s).to_numpy(), s) for s in path.lambdas]
    assert max(found) <= 1e-6
    assert_allclose(path.kkt, found, atol=1e-9)


def test_an_unfinished_point_is_definite_and_reports_its_violation(frame):
    with pytest.warns(hd.ConvergenceWarning):
        graph = hd.sugm(frame, method="glasso", lambda_=0.05, max_iter=1).at()
    assert graph.positive_definite
    S = frame.cov(ddof=0).to_numpy()
    assert graph.kkt == pytest.approx(violation(S, graph.matrix.to_numpy(), 0.05))


def test_separate_groups_of_components_make_one_solution():
    X = hd.sugm_generator(n=300, d=450, graph="hub", g=90, v=0.9, seed=2).data
    graph = hd.sugm(X, method="glasso", lambda_=0.3).at()
    assert graph.n_edges > 300
    assert violation(np.cov(X.T, ddof=0), graph.matrix.to_numpy(), 0.3) <= 1e-6


@given(seed=st.integers(0, 10**6), d=st.integers(1, 30))
def test_components_are_runs_of_the_link_order_at_every_threshold(seed, d):
    S = np.triu(np.random.default_rng(seed).integers(-40, 41, (d, d))).astype(float)
    S += S.T
    order, links = link_order(S)
    for threshold in range(30, 41):
        count, labels = connected_components(np.abs(S) > threshold)
        assert (links <= threshold).sum() == count
        assert_array_equal(np.diff(labels[order]) != 0, links[1:] <= threshold)


def test_a_singular_covariance_ends_the_path_at_no_penalty(frame):
    with pytest.warns(hd.DataWarning, match="singular"):
        path = hd.sugm(frame.iloc[:8], method="glasso", lambda_=[0.5, 0])
    assert_array_equal(path.lambdas, [0.5])


def test_uncorrelated_columns_give_an_empty_path():
    path = hd.sugm(S=np.diag([1.0, 2.0, 4.0]), method="glasso")
    assert not path.n_edges.any()
    assert_allclose(path.coef(index=9), np.diag([1, 0.5, 0.25]))
