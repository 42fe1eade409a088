"""TIGER and CLIME against independent statements of their problems."""

import warnings

import cvxpy as cp
import graph_fixtures
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

import hdreg as hd

truth, frame = graph_fixtures.truth, graph_fixtures.frame
close_figures = graph_fixtures.close_figures


def smaller_of_pairs(columns):
    return np.where(np.abs(columns) <= np.abs(columns.T), columns, columns.T)


def clime_by_highs(S, penalty):
    d = len(S)
    split = np.hstack([S, -S])
    fits = [
        linprog(np.ones(2 * d), np.vstack([split, -split]), np.r_[penalty + e, penalty - e])
        for e in np.eye(d)
    ]
    if any(fit.status == 2 for fit in fits):
        return None
    return np.column_stack([fit.x[:d] - fit.x[d:] for fit in fits])


def tiger_by_cvxpy(X, penalty):
    n, d = X.shape
    sd = X.std(axis=0, ddof=1)
    Z = (X - X.mean(axis=0)) / sd
    columns = np.zeros((d, d))
    for j in range(d):
        others, b = np.delete(Z, j, axis=1), cp.Variable(d - 1)
        loss = cp.norm2(Z[:, j] - others @ b) / np.sqrt(n)
        cp.Problem(cp.Minimize(loss + penalty * cp.norm1(b))).solve(cp.CLARABEL)
        columns[:, j] = np.insert(-b.value, j, 1) / np.mean((Z[:, j] - others @ b.value) ** 2)
    return columns / np.outer(sd, sd)


def test_tiger_matches_cvxpy(frame):
    expected = smaller_of_pairs(tiger_by_cvxpy(frame.to_numpy(), 0.12))
    assert_allclose(hd.sugm(frame).coef(0.12), expected, atol=2e-4)


@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([5, 12, 60]),
    d=st.integers(2, 8),
    perturb=st.sampled_from([True, 0.3]),
    standardize=st.booleans(),
    sym=st.sampled_from(["or", "and"]),
)
def test_clime_matches_highs(seed, n, d, perturb, standardize, sym):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, d)) + rng.standard_normal((n, 1))
    X *= rng.uniform(0.8, 2, d) / X.std(axis=0)
    options = {"perturb": perturb, "standardize": standardize, "sym": sym}
    path = hd.sugm(X, method="clime", lambda_=[0.4, 0.05], **options)
    sd = X.std(axis=0, ddof=1) if standardize else np.ones(d)
    S = np.cov((X / sd).T) + np.eye(d) * (n**-0.5 if perturb is True else perturb)
    for penalty in path.lambdas:
        columns = clime_by_highs(S, penalty) / np.outer(sd, sd)
        assert_allclose(path.coef(penalty), smaller_of_pairs(columns), atol=1e-7)
        found = (np.abs(columns) > 1e-10) & ~np.eye(d, dtype=bool)
        joined = found | found.T if sym == "or" else found & found.T
        assert_array_equal(path.at(penalty).adjacency, joined)


def test_pairwise_clime_uses_each_pairs_own_rows(frame):
    holes = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.3)
    path = hd.sugm(holes, method="clime", missing="pairwise", lambda_=0.15)
    S = holes.cov().to_numpy() + np.eye(12) / np.sqrt(150)
    assert path.nobs == 150
    assert_allclose(path.coef(0.15), smaller_of_pairs(clime_by_highs(S, 0.15)), atol=1e-7)
    assert np.isfinite(path.select("cv", loss="tracel2", seed=1).selection).all()


def test_clime_ends_where_highs_finds_it_infeasible():
    X = np.random.default_rng(0).standard_normal((8, 14))
    grid = np.linspace(0.8, 0.05, 16)
    with pytest.warns(hd.DataWarning, match=r"ends early.*'x\d+' is infeasible"):
        path = hd.sugm(X, method="clime", perturb=False, lambda_=grid)
    assert clime_by_highs(np.cov(X.T), grid[len(path) - 1]) is not None
    assert clime_by_highs(np.cov(X.T), grid[len(path)]) is None
    assert "infeasible" in path.summary().as_text()
    with pytest.raises(hd.InputError, match=r"no solution at lambda = 0\.01.*infeasible"):
        path.at(0.01)


def test_tiger_ends_where_a_column_is_fitted_perfectly():
    X = np.random.default_rng(0).standard_normal((6, 20))
    with pytest.warns(hd.DataWarning, match="fitted perfectly"):
        path = hd.sugm(X, lambda_=[0.95, 0.01])
    assert_array_equal(path.lambdas, [0.95])


@pytest.mark.parametrize(("method", "ddof"), [("tiger", 0), ("clime", 1), ("glasso", 0)])
def test_no_penalty_gives_the_inverse(frame, method, ddof):
    estimate = hd.sugm(frame, method=method, lambda_=0, perturb=False).coef(0)
    assert_allclose(estimate, np.linalg.inv(frame.cov(ddof=ddof)), atol=1e-8)


def test_default_grids(frame):
    top = np.pi * np.sqrt(np.log(12) / 150)
    assert_allclose(hd.sugm(frame).lambdas, np.linspace(top, 0.4 * top, 10))
    for method in ("clime", "glasso"):
        path = hd.sugm(frame, method=method, nlambda=4, lambda_min_ratio=0.125)
        assert_allclose(path.lambdas / path.lambdas[0], [1, 0.5, 0.25, 0.125])
        assert path.n_edges[0] == 0 < path.at(0.999 * path.lambdas[0]).n_edges


@pytest.mark.parametrize("method", ["tiger", "clime"])
def test_admm_agrees_with_the_exact_solver(frame, method):
    exact = hd.sugm(frame, method=method, lambda_=[0.3, 0.15])
    admm = hd.sugm(frame, method=method, lambda_=[0.3, 0.15], solver="admm", rho=2)
    assert admm.converged.all()
    assert_allclose(admm.coef(0.15), exact.coef(0.15), atol=1e-4)


@pytest.mark.parametrize("method", ["tiger", "clime", "glasso"])
def test_standardised_fits_follow_the_units(frame, method):
    units = np.geomspace(1e-8, 1e8, 12)
    plain = hd.sugm(frame, method=method, standardize=True)
    scaled = hd.sugm(frame * units, method=method, standardize=True)
    assert_array_equal(scaled.n_edges, plain.n_edges)
    assert_allclose(scaled.coef(index=9) * np.outer(units, units), plain.coef(index=9), atol=1e-7)


@pytest.mark.parametrize("method", ["tiger", "clime", "glasso"])
def test_workers_do_not_change_the_result(method):
    X = hd.sugm_generator(n=80, d=260, graph="hub", v=0.6, seed=1).data
    one, two = (hd.sugm(X, method=method, lambda_=[0.45, 0.35], n_jobs=k) for k in (1, 2))
    assert one.n_edges[1] > 0
    assert_array_equal(one.coef(0.35), two.coef(0.35))
    assert_array_equal(one.kkt, two.kkt)


@pytest.mark.parametrize("method", ["tiger", "clime", "glasso"])
def test_too_few_steps_warn_and_are_not_selected_silently(frame, method):
    with pytest.warns(hd.ConvergenceWarning, match="missed tol"):
        path = hd.sugm(frame, method=method, lambda_=0.03, max_iter=1)
    assert not path.converged[0]
    assert "Not converged" in repr(path)
    with pytest.warns(hd.ConvergenceWarning, match="selected graph"):
        path.select("stars", stars_thresh=0.99, rep_num=2, seed=1)


@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([3, 4, 9, 40]),
    d=st.sampled_from([2, 3, 7, 25]),
    kind=st.sampled_from(["binary", "counts", "collinear", "scaled"]),
)
@pytest.mark.parametrize("method", ["tiger", "clime", "glasso"])
def test_degenerate_data_give_a_certified_path_or_say_why(method, seed, n, d, kind):
    rng = np.random.default_rng(seed)
    X = {
        "binary": lambda: rng.integers(0, 2, (n, d)),
        "counts": lambda: rng.poisson(2, (n, d)),
        "collinear": lambda: rng.standard_normal((n, 2)) @ rng.standard_normal((2, d)),
        "scaled": lambda: rng.standard_normal((n, d)) * 10.0 ** rng.integers(-8, 9),
    }[kind]()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hd.DataWarning)
        try:
            path = hd.sugm(X, method=method, lambda_min_ratio=0.05)
        except hd.InputError as error:
            assert any(cause in str(error) for cause in ("constant", "repeats", "perfectly"))
            return
    assert path.converged.all()
    assert len(path) == 10 or path.stop_reason
    assert np.isfinite(path.coef(index=-1).to_numpy()).all()
    assert path.summary().as_text()


def test_the_papers_hub_example():
    """Li, Zhao, Yuan and Liu (2015), section 4."""
    made = hd.sugm_generator(n=400, d=200, graph="hub", g=10, seed=1)
    path = hd.sugm(made.data, method="clime", nlambda=10, lambda_min_ratio=0.4)
    clime = hd.sugm_select(path, criterion="cv", seed=1)
    tiger = hd.sugm(made.data, lambda_=np.sqrt(np.log(200) / 400))
    for graph in (clime, tiger.at()):
        roc = hd.sugm_roc(graph, made.theta)
        assert roc.tp[0] > 0.95
        # At this lambda each end of a null pair tests at |z| > 2.3, which errs 2.1% of the time.
        assert roc.fp[0] < 2 * 0.021
        assert set(graph.degrees.nlargest(10).index) == {f"x{j}" for j in range(1, 200, 20)}
    assert made.plot() and clime.plot() and tiger.plot()
