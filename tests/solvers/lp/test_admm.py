import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from solvers.lp.lp_checks import Standardised, awkward_problem, dense_columns, regression

import hdreg as hd
from hdreg.models.slim import _fitter
from hdreg.solvers.graphs import admm_columns
from hdreg.solvers.homotopy import nodewise
from hdreg.solvers.slim.admm import SlimAdmm

LOSSES = [("lasso", 2), ("dantzig", 2), ("lq", 1), ("lq", 1.25), ("lq", 1.5), ("lq", 2)]
each_loss = pytest.mark.parametrize(("method", "q"), LOSSES)


def objective(plain, path, at, method, q):
    r, norm = plain.point(path, at)
    if method == "dantzig":
        return norm
    loss = plain.w @ np.abs(r) ** q
    return (loss / 2 if method == "lasso" else loss ** (1 / q)) + path.grid[at] * norm


def optimum(plain, lam, method, q):
    if method == "dantzig":
        return plain.dantzig_optimum(lam)
    if q == 1:
        return plain.lad_optimum(lam)
    b, intercept = cp.Variable(plain.problem.p), cp.Variable()
    r = cp.multiply(plain.w ** (1 / q), plain.y - intercept - plain.Z @ b)
    loss = cp.sum_squares(r) / 2 if method == "lasso" else cp.pnorm(r, q)
    return cp.Problem(cp.Minimize(loss + lam * plain.penalty @ cp.abs(b))).solve(cp.CLARABEL)


@each_loss
def test_objectives_with_weights_unpenalised_columns_and_sparse_input(method, q):
    problem = replace(
        regression(0, 40, 50), weights=np.linspace(1, 3, 40), unpenalized=np.arange(50) == 9
    )
    fitter = SlimAdmm(method=method, q=q, nlambda=3, lambda_min_ratio=0.2)
    path, plain = fitter.fit(replace(problem, store=sp.csc_array(problem.X))), Standardised(problem)
    assert path.converged(1e-6).all() and path.n_iter[1:].all()
    for at, lam in enumerate(path.grid):
        best = optimum(plain, lam, method, q)
        assert objective(plain, path, at, method, q) == pytest.approx(best, rel=1e-6, abs=1e-10)


@each_loss
@pytest.mark.parametrize("rho", [1, 1e-3, 1e3])
def test_the_path_is_the_exact_solvers(method, q, rho):
    problem = regression(1, 61, 300)
    options = {"method": method, "q": q, "nlambda": 8}
    exact = hd.slim(problem.X, problem.y, **options)
    path = hd.slim(problem.X, problem.y, solver="admm", rho=rho, **options)
    assert path.converged.all() and path.df.tolist() == exact.df.tolist()
    np.testing.assert_allclose(path.lambdas, exact.lambdas, rtol=1e-7)
    np.testing.assert_allclose(path.coef(), exact.coef(), atol=1e-3)


@each_loss
@pytest.mark.parametrize("seed", range(14, 40))
def test_a_point_that_is_called_converged_is_optimal(method, q, seed):
    problem = awkward_problem(seed, 20, 30)
    options = {"nlambda": 3, "lambda_min_ratio": 0.2, "standardize": seed % 3 > 0}
    fitter = SlimAdmm(method=method, q=q, **options)
    path = fitter.fit(problem)
    twin = _fitter(method, q, "auto", 1, {"standardize": fitter.standardize})
    exact, plain = twin.fit(problem, path.grid), Standardised(problem, fitter.standardize)
    assert len(path) == 3 and path.converged(1e-6).all()
    for at in range(len(exact)):
        best = objective(plain, exact, at, method, q)
        assert objective(plain, path, at, method, q) == pytest.approx(best, rel=1e-5, abs=1e-9)


@each_loss
def test_stopping_short_warns(method, q):
    problem = regression(2, 40, 60)
    with pytest.warns(hd.ConvergenceWarning):
        path = hd.slim(
            problem.X, problem.y, method=method, q=q, lambda_=0.1, solver="admm", max_iter=5
        )
    assert path.kkt[0] > 1e-3 and path.n_iter[0] == 5 and np.isfinite(path.coef(0.1)).all()


def test_rho_changes_the_iterates_and_units_do_not():
    problem = regression(3, 40, 60)

    def early(rho, unit):
        fitter = SlimAdmm(rho=rho, max_iter=6)
        return fitter.fit(replace(problem, y=problem.y * unit), np.array([0.3])).beta / unit

    assert (
        abs(early(1, 1e8) - early(1, 1)).max() < 1e-10 < 0.01 < abs(early(9, 1) - early(1, 1)).max()
    )


@each_loss
def test_the_result_is_an_ordinary_path(method, q):
    problem = regression(4, 41, 8)
    path = hd.slim(problem.X, problem.y, method=method, q=q, nlambda=4, solver="admm")
    model = pickle.loads(pickle.dumps(path)).cv(nfolds=3, seed=0).at("min")
    assert "x1" in model.selected and np.isfinite(model.refit().params).all()


@pytest.mark.parametrize("n", [40, 8])
def test_tiger_columns_are_the_exact_solvers(n):
    correlation = np.corrcoef(regression(5, n, 30).X.T)
    arguments = correlation, np.array([7, 0, 29]), np.array([0.99, 0.6, 0.3, 0.15])
    exact = nodewise.sqrt_lasso_columns(*arguments, tol=1e-6, max_iter=100_000)
    paths = admm_columns.sqrt_lasso_columns(*arguments, tol=1e-6, max_iter=100_000, rho=2.0)
    reached = exact.reached
    assert reached.all() == (n == 40) and paths.reached.tolist() == reached.tolist()
    assert paths.kkt[reached].max() <= 1e-6
    np.testing.assert_allclose(paths.tau2[reached], exact.tau2[reached], atol=1e-5)
    np.testing.assert_allclose(dense_columns(paths, 30, 4), dense_columns(exact, 30, 4), atol=1e-4)


@pytest.mark.parametrize("method", ["tiger", "clime"])
def test_graphs_are_the_exact_solvers(method):
    X = regression(6, 60, 12).X
    exact, path = (hd.sugm(X, method=method, nlambda=3, solver=s) for s in ("auto", "admm"))
    lam = exact.lambdas[-1]
    assert path.converged.all()
    np.testing.assert_allclose(path.coef(lam), exact.coef(lam), atol=1e-4)
