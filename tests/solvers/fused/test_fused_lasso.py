import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from simulated import correlated

import hdreg as hd


def assert_optimal(path, X, y, lambda1, *, intercept=True, w=None, free=0):
    """The first `free` columns are unpenalised."""
    w = np.ones(len(y)) / len(y) if w is None else w / w.sum()
    level, b, lambda2 = cp.Variable(), cp.Variable(X.shape[1]), cp.Parameter(nonneg=True)
    objective = w @ cp.square(y - intercept * level - X @ b) / 2 + lambda1 * cp.norm1(b[free:])
    if X.shape[1] - free > 1:
        objective += lambda2 * cp.norm1(cp.diff(b[free:]))
    problem = cp.Problem(cp.Minimize(objective))
    assert path.converged.all()
    for k, lambda2.value in enumerate(path.lambdas):
        best = problem.solve(cp.CLARABEL)
        level.value, b.value = path.intercept[k], path.beta[:, [k]].toarray()[:, 0]
        assert objective.value <= best + 1e-9
        assert objective.value == pytest.approx(best, abs=1e-6)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([3, 10, 40]),
    p=st.sampled_from([1, 2, 3, 15, 60]),
    lambda1=st.sampled_from([0, 0.01, 0.2]),
    binary=st.booleans(),
)
def test_a_general_design_matches_cvxpy(seed, n, p, lambda1, binary):
    rng = np.random.default_rng(seed)
    X = correlated(n, p, rng)
    X = (X > 0).astype(float) if binary else X
    y = X[:, p // 3 : p // 2].sum(axis=1) + np.arange(n) % 3 * 0.7
    path = hd.fused_lasso(X, y, lambda1=lambda1, nlambda=4, lambda_min_ratio=0.003)
    assert_optimal(path, X, y, lambda1)


@settings(max_examples=40)
@given(
    values=st.lists(st.integers(-3, 3), min_size=2, max_size=40).filter(lambda v: len(set(v)) > 1),
    lambda1=st.sampled_from([0, 0.02]),
)
def test_a_signal_with_ties_matches_cvxpy(values, lambda1):
    y = np.array(values, dtype=float)
    path = hd.fused_lasso(None, y, lambda1=lambda1, lambda2=[1e3, 0.1, 1 / len(y), 0.01, 0])
    assert_optimal(path, np.eye(len(y)), y, lambda1, intercept=False)


@pytest.mark.parametrize("convert", [np.asarray, sp.csc_array])
def test_weights_and_unpenalised_columns(convert):
    rng = np.random.default_rng(0)
    X, w = correlated(40, 50, rng), rng.uniform(1, 3, 40)
    y = 3 * X[:, 0] + X[:, 20:30].sum(axis=1) + rng.standard_normal(40)
    path = hd.fused_lasso(
        convert(X), y, weights=w, unpenalized=["x1", "x2"], lambda1=0.05, lambda2=[1, 0.1, 0]
    )
    assert_optimal(path, X, y, 0.05, w=w, free=2)


@pytest.mark.parametrize("lambda1", [0, 0.002, 0.01])
def test_the_grid_starts_where_the_first_jump_appears(lambda1):
    y = np.repeat([0.0, 2, -2, 0], 25) + np.random.default_rng(0).normal(0, 0.3, 100)
    path = hd.fused_lasso(X=None, y=y, lambda1=lambda1, nlambda=2, lambda_min_ratio=0.99)
    assert np.ptp(path.coef(index=0)) < 1e-12 < 1e-4 < np.ptp(path.coef(index=1))


def test_bic_finds_the_jumps_of_a_long_signal():
    truth = np.repeat([0.0, 2, -1], 2000)
    path = hd.fused_lasso(None, 1e6 + truth + np.random.default_rng(0).normal(0, 0.5, 6000))
    assert path.converged.all()
    assert np.mean((path.select("bic").params - 1e6 - truth) ** 2) < 0.002


def test_what_a_signal_cannot_do_is_refused():
    with pytest.raises(hd.InputError, match="weights does not apply"):
        hd.fused_lasso(None, [1.0, 2, 3], weights=[1, 1, 2])
    with pytest.raises(hd.InputError, match="cannot be cross-validated"):
        hd.fused_lasso(None, np.arange(30.0)).cv()
    with pytest.raises(hd.InputError, match="does not fit the binomial"):
        hd.fused_lasso(np.eye(4), [0, 1, 0, 1], family="binomial")
