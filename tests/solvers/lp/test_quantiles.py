import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss
from solvers.lp.lp_checks import Standardised, awkward_problem, regression

import hdreg as hd
from hdreg.data.problem import Problem, as_store
from hdreg.families.quantile import Quantile
from hdreg.sklearn import SparseRegressor
from hdreg.solvers.lp.highs import solve_point
from hdreg.solvers.lp.simplex import Simplex
from hdreg.solvers.slim.lad import LadLasso, lad_programme

TAUS = (0.01, 0.1, 0.25, 0.75, 0.9, 0.999)


def objective(plain, path, at, tau):
    r, norm = plain.point(path, at)
    return 2 * plain.w @ np.maximum(tau * r, (tau - 1) * r) + path.grid[at] * norm


def assert_optimal(plain, path, tau):
    assert path.converged(1e-7).all()
    for at, lam in enumerate(path.grid):
        best = plain.lad_optimum(lam, tau=tau)
        assert objective(plain, path, at, tau) == pytest.approx(best, rel=1e-7, abs=1e-11)


@pytest.mark.parametrize("seed", range(60))
def test_objectives_and_the_top_match_highs(seed):
    problem, tau = awkward_problem(seed), TAUS[seed % 6]
    plain, fitter = Standardised(problem), LadLasso(family=Quantile(tau), nlambda=3)
    path = fitter.fit(problem, np.append(fitter.default_grid(problem), 0))
    assert_optimal(plain, path, tau)
    assert plain.point(path, 0)[1] == 0
    if (top := fitter.start(fitter.scaled(problem)).top()) > 0:
        below = fitter.fit(problem, np.array([top * (1 - 1e-6)]))
        assert objective(plain, below, 0, tau) < objective(plain, path, 0, tau)


def sparse_problem(seed, n=400, p=40):
    rng = np.random.default_rng(seed)
    X = (rng.random((n, p)) < 0.012) * (rng.standard_normal((n, p)) if seed % 2 else 1.0)
    y = 3 * X[:, :10].sum(axis=1) + rng.standard_t(3, n)
    weights = rng.integers(1, 4, n).astype(float) if seed % 5 == 0 else None
    return Problem(X, y if seed % 3 else y.round(), weights=weights, intercept=seed % 7 > 0)


@pytest.mark.parametrize("seed", range(6))
def test_very_sparse_designs_match_highs(seed):
    problem, tau = sparse_problem(seed), 0.8 if seed % 4 == 0 else 0.5
    fitter = LadLasso(family=Quantile(tau), nlambda=3, lambda_min_ratio=0.02)
    path = fitter.fit(replace(problem, store=as_store(sp.csc_array(problem.X))))
    assert path.beta[:, [2]].nnz > 10
    assert_optimal(Standardised(problem), path, tau)


def test_a_sparse_design_is_never_made_dense():
    rng = np.random.default_rng(0)
    X = sp.csc_array(sp.random(6000, 1000, 0.004, random_state=0))
    y = X[:, :20] @ np.full(20, 3.0) + rng.standard_t(3, 6000)
    tracemalloc.start()
    path = hd.slim(X, y, q=1, lambda_min_ratio=0.35, nlambda=5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert path.converged.all() and path.df[-1] > 80
    assert peak < 8 * 6000 * path.df[-1]  # less than the selected columns would take


def test_the_fallback_solves_a_quantile():
    problem = regression(0, 40, 10)
    fitter = LadLasso(family=Quantile(0.8))
    programme = lad_programme(fitter.scaled(problem), 0.8)
    Simplex(programme, 1000).start()
    coef, kkt = solve_point(programme, 0.1, np.zeros(0, dtype=np.int64))
    path = fitter.fit(problem, np.array([0.1]))
    assert kkt < 1e-8
    np.testing.assert_allclose(coef[:10], path.beta.toarray()[:, 0] * path.scale, atol=1e-8)


@pytest.mark.parametrize("solver", ["auto", "admm"])
@pytest.mark.parametrize("tau", [0.2, 0.9])
def test_it_is_scikit_learns_quantile_regression_at_half_the_lambda(tau, solver):
    problem = regression(1, 83, 12)
    expected = QuantileRegressor(quantile=tau, alpha=0.04).fit(problem.X, problem.y)
    path = hd.slim(
        problem.X, problem.y, q=1, tau=tau, lambda_=0.08, standardize=False, solver=solver
    )
    assert path.converged.all()
    np.testing.assert_allclose(path.coef(0.08), [expected.intercept_, *expected.coef_], atol=1e-6)


def test_choices_and_refits_use_the_check_loss():
    problem, tau = regression(2, 121, 15), 0.8
    X, y, foldid = problem.X, problem.y, np.arange(121) % 3
    path = hd.slim(X, y, q=1, tau=tau, nlambda=10)
    cv = path.cv(foldid=foldid)
    assert cv.type_measure == "check" and "0.8 quantile lasso" in str(cv)
    assert cv.cvm.min() == pytest.approx(mean_pinball_loss(y, cv.oof, alpha=tau))
    assert "check" in str(cv.assess(3, seed=0)).lower()

    losses = np.array([mean_pinball_loss(y, f, alpha=tau) for f in path.predict().to_numpy().T])
    np.testing.assert_allclose(path.dev_ratio, 1 - losses / losses[0], atol=1e-12)
    model = path.select("bic")
    bic = 2 * 121 * np.log(losses) + path.df * np.log(121)
    np.testing.assert_allclose(np.diff(model.selection), np.diff(bic), atol=1e-8)
    assert model.score(X, y)["check"] == pytest.approx(losses[bic.argmin()])

    used = np.flatnonzero(model.params.iloc[1:])
    free = QuantileRegressor(quantile=tau, alpha=0).fit(X[:, used], y)
    np.testing.assert_allclose(model.refit().fittedvalues, free.predict(X[:, used]), atol=1e-8)


def test_the_estimator_takes_tau():
    problem = regression(3, 300, 8)
    fit = SparseRegressor(method="lad", options={"tau": 0.9}, random_state=0)
    below = np.mean(problem.y <= fit.fit(problem.X, problem.y).predict(problem.X))
    assert below == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"q": 1, "tau": 0}, "tau"),
        ({"q": 1, "tau": 1}, "tau"),
        ({"q": 1, "tau": [0.1, 0.9]}, "tau"),
        ({"tau": 0.9}, "Give q=1"),
        ({"tau": 0.9, "method": "dantzig"}, "Give q=1"),
        ({"q": 1, "tau": 0.9, "intercept": "mean"}, "cannot reach"),
    ],
)
def test_bad_quantiles_are_named(options, message):
    problem = regression(0, 20, 5)
    with pytest.raises(hd.InputError, match=message):
        hd.slim(problem.X, problem.y, **options)
