import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from optimality import recomputed_kkt
from simulated import FAMILIES, correlated, regression, response

import hdreg as hd
from benchmarks import workloads

OPTIONS = {
    "lasso": lambda n, p: {},
    "elastic net": lambda n, p: {"alpha": 0.3},
    "ridge": lambda n, p: {"alpha": 0},
    "raw": lambda n, p: {"standardize": False},
    "no intercept": lambda n, p: {"intercept": False},
    "weights": lambda n, p: {"weights": np.linspace(0.1, 3, n), "offset": np.sin(np.arange(n))},
    "factors": lambda n, p: {"penalty_factor": np.append([0, 3], np.linspace(0.5, 2, p - 2))},
    "limits": lambda n, p: {"lower_limits": np.arange(p) % 2 * -0.1, "upper_limits": 0.2},
}


def assert_certified(path, X, y, **options):
    assert path.converged.all()
    assert recomputed_kkt(path, X, y, **options).max() <= 1e-6


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("case", OPTIONS)
@pytest.mark.parametrize("shape", [(60, 400), (600, 40)])
def test_every_point_is_optimal(family, case, shape):
    X, y = regression(family, *shape)
    options = OPTIONS[case](*shape) | {"family": family}
    if family == "multinomial":  # it takes no offset
        options.pop("offset", None)
    path = hd.glmnet(X, y, nlambda=12, lambda_min_ratio=0.01, **options)
    assert len(path.lambdas) == 12
    assert_certified(path, X, y, **options)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("penalty", ["MCP", "SCAD"])
@pytest.mark.parametrize("alpha", [1, 0.7])
def test_concave_paths_are_stationary(family, penalty, alpha):
    X, y = regression(family, 100, 300)
    options = {"family": family, "penalty": penalty, "gamma": 4, "alpha": alpha}
    path = hd.ncvreg(X, y, nlambda=25, **options)
    assert len(path.lambdas) == 25 or "separated" in path.stop_reason
    assert_certified(path, X, y, **options)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("alpha", [1, 0.5])
def test_sparse_input_with_a_large_support(family, alpha):
    rng = np.random.default_rng(1)
    X = sp.random_array((500, 900), density=0.03, format="csc", random_state=rng)
    y = response(family, X[:, :60] @ rng.choice([-2, 2], 60), rng)
    path = hd.glmnet(X, y, family=family, alpha=alpha, nlambda=10, lambda_min_ratio=0.05)
    assert path.df.max() > 150
    assert_certified(path, X, y, family=family, alpha=alpha)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
def test_each_instruction_set_is_certified(family, instruction_set):
    X, y = regression(family, 75, 500)
    assert_certified(hd.glmnet(X, y, family=family, nlambda=15), X, y, family=family)


def test_efron_with_strata_and_weights():
    X, y = regression("cox", 90, 30)
    data = {"time": y[:, 0], "status": y[:, 1], "g": np.arange(90) % 3, "X": X}
    options = {"family": "cox", "ties": "efron", "weights": np.linspace(1, 2, 90)}
    path = hd.glmnet("Surv(time, status) ~ X + strata(g)", data, nlambda=8, **options)
    assert_certified(path, X, y, strata=data["g"], **options)


def test_a_point_that_is_cut_short_warns_and_reports_its_true_violation():
    X, y = regression("binomial", 80, 30)
    with pytest.warns(hd.ConvergenceWarning):
        path = hd.glmnet(X, y, family="binomial", lambda_=0.01, max_iter=2)
    assert not path.converged[0]
    assert path.kkt == pytest.approx(recomputed_kkt(path, X, y, family="binomial"))


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([2, 3, 5, 12, 40, 600]),
    p=st.sampled_from([1, 2, 3, 10, 150]),
    kind=st.sampled_from(["normal", "binary", "repeated", "collinear", "scaled"]),
    alpha=st.sampled_from([1, 1, 0.9, 0.1]),
)
def test_degenerate_designs(seed, n, p, kind, alpha):
    rng = np.random.default_rng(seed)
    X = correlated(n, p, rng, 0.9999 if kind == "collinear" else 0.3)
    if kind == "binary":
        X = (X > 0.5).astype(float)
    elif kind == "repeated":
        X = X[:, rng.integers(0, p // 3 + 1, p)] * rng.choice([1, -2], p)
    elif kind == "scaled":
        X *= 10.0 ** rng.integers(-8, 9, p)
    y = rng.permutation(np.arange(n) % 3) * 10.0 ** rng.integers(-8, 9)
    path = hd.glmnet(X, y, alpha=alpha, nlambda=12, lambda_min_ratio=1e-3)
    assert path.converged.all()
    assert recomputed_kkt(path, X, y, alpha=alpha).max() <= 1e-6
    if alpha == 1:
        sizes = np.abs(path.beta.toarray()) * X.std(axis=0)[:, None]
        assert not ((sizes > 0) & (sizes < 1e-13 * y.std())).any()
        assert path.df.max() < n


@pytest.mark.parametrize("solver", ["cd", "fista", "admm"])
@pytest.mark.parametrize("case", OPTIONS)
@pytest.mark.parametrize("shape", [(40, 120), (600, 40)])
def test_the_classical_solvers_meet_the_same_certificate(solver, case, shape):
    X, y = regression("gaussian", *shape)
    options = OPTIONS[case](*shape)
    path = hd.glmnet(X, y, solver=solver, nlambda=10, lambda_min_ratio=0.01, **options)
    assert path.n_iter.sum() > 20
    assert_certified(path, X, y, **options)


@pytest.mark.parametrize("workload", [workloads.wide, workloads.mid])
def test_the_benchmarks_default_paths_are_optimal(workload):
    X, y = workload(np.random.default_rng(0))
    path = hd.glmnet(X, y)
    assert len(path) == 100
    assert_certified(path, X, y)
