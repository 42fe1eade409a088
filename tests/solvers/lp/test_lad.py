from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from solvers.lp.lp_checks import Standardised, awkward_problem, regression

import hdreg as hd
from hdreg.data.problem import Problem
from hdreg.solvers.lp.simplex import Simplex
from hdreg.solvers.slim.lad import LadLasso, lad_programme


def objective(plain, path, at):
    r, norm = plain.point(path, at)
    return plain.w @ np.abs(r) + path.grid[at] * norm


@pytest.mark.parametrize("seed", [*range(120), 402])
def test_objectives_match_highs(seed):
    problem, mean = awkward_problem(seed), seed % 5 == 0
    fitter = LadLasso(
        standardize=seed % 3 > 0, mean_intercept=mean, nlambda=4, lambda_min_ratio=0.03
    )
    path = fitter.fit(problem, np.append(fitter.default_grid(problem), 0))
    plain = Standardised(problem, fitter.standardize)
    assert len(path) == 5 and path.converged(1e-7).all()
    for at, lam in enumerate(path.grid):
        best = plain.lad_optimum(lam, mean)
        assert objective(plain, path, at) == pytest.approx(best, rel=1e-7, abs=1e-11)
    assert (np.abs(path.beta.data) > 1e-10).all()


@pytest.mark.parametrize("seed", range(120))
def test_the_top_is_the_least_lambda_with_an_empty_model(seed):
    problem = awkward_problem(seed)
    plain, fitter = Standardised(problem), LadLasso(nlambda=2)
    top = fitter.start(fitter.scaled(problem)).top()
    path = fitter.fit(problem)
    assert plain.point(path, 0)[1] == 0
    empty = objective(plain, path, 0)
    assert plain.lad_optimum(top) == pytest.approx(empty, abs=1e-10)
    if top > 0:
        below = fitter.fit(problem, np.array([top * (1 - 1e-6)]))
        assert plain.point(below, 0)[1] > 0 and objective(plain, below, 0) < empty


@pytest.mark.parametrize("shift", [1e4, 1e13])
def test_one_wild_response_barely_moves_the_fit(shift):
    clean = regression(0, 100, 50)
    y = clean.y.copy()
    y[0] += shift
    before, after = (hd.slim(clean.X, v, q=1, lambda_=0.15).coef(0.15) for v in (clean.y, y))
    assert np.abs(after - before).max() < 0.2 and after["x1"] > 2
    y[0] = clean.y[0] + 100
    np.testing.assert_allclose(hd.slim(clean.X, y, q=1, lambda_=0.15).coef(0.15), after, atol=1e-10)


def test_the_mean_intercept_follows_an_outlier():
    problem = regression(0, 100, 50)
    y = problem.y + 1e4 * (np.arange(100) == 0)
    model = hd.slim(problem.X, y, q=1, lambda_=0.15, intercept="mean").at(0.15)
    assert np.mean(model.fittedvalues) == pytest.approx(y.mean())


def test_without_a_penalty_it_is_median_regression():
    problem = regression(1, 201, 5)
    expected = sm.QuantReg(problem.y, sm.add_constant(problem.X)).fit(p_tol=1e-10, max_iter=5000)
    found = hd.slim(problem.X, problem.y, q=1, lambda_=0).coef(0)
    np.testing.assert_allclose(found, expected.params, atol=1e-4)


def test_weights_are_repeated_rows():
    problem = regression(2, 30, 40)
    counts = np.arange(30) % 3 + 1
    fitter, grid = LadLasso(standardize=False), np.array([0.3, 0.1, 0.03])
    weighted = fitter.fit(replace(problem, weights=counts * 1e-9), grid)
    repeated = fitter.fit(problem.rows(np.repeat(np.arange(30), counts)), grid)
    np.testing.assert_allclose(weighted.beta.toarray(), repeated.beta.toarray(), atol=1e-10)


@pytest.mark.parametrize("tied", [False, True])
def test_tall_data(tied):
    problem = regression(3, 20_000, 8)
    problem = replace(problem, y=(problem.y / 4).round()) if tied else problem
    path = LadLasso(nlambda=8).fit(problem)
    assert path.converged(1e-9).all()
    # A pivot changes many residuals' signs; one for each would take tens of thousands.
    assert path.n_iter.sum() < 1500
    plain, last = Standardised(problem), len(path) - 1
    r, _ = plain.point(path, last)
    b = path.beta[:, [last]].toarray()[:, 0] * plain.scale
    lam, best = path.grid[last], objective(plain, path, last)
    for move in 1e-5 * np.random.default_rng(0).standard_normal((100, 9)):
        moved = np.abs(r - move[0] - plain.Z @ move[1:]).mean() + lam * np.abs(b + move[1:]).sum()
        assert moved > best


@pytest.mark.parametrize("seed", range(4))
def test_more_rows_than_are_watched(seed):
    rng = np.random.default_rng(seed)
    X = (rng.random((700, 12)) < 0.3).astype(float)
    y = X[:, :4].sum(axis=1) + rng.standard_t(2, 700)
    problem = Problem(X, y.round() if seed % 2 else y)
    path, plain = LadLasso(nlambda=3, lambda_min_ratio=0.02).fit(problem), Standardised(problem)
    for at, lam in enumerate(path.grid):
        assert objective(plain, path, at) == pytest.approx(plain.lad_optimum(lam), rel=1e-9)


def test_a_wide_path_takes_few_pivots_and_searches(instruction_set):
    problem, fitter = regression(4, 100, 3000), LadLasso(nlambda=20)
    simplex = Simplex(lad_programme(fitter.scaled(problem)), 1000)
    simplex.start()
    kkt, n_iter, *_ = simplex.run(fitter.default_grid(problem))
    assert kkt.max() < 1e-12 and 10 < n_iter.sum() < 150 and simplex.n_searches < 80


def test_no_columns():
    y = np.array([3.0, 1, 100, 2, 5])
    for intercept in (True, False):
        path = LadLasso(nlambda=2).fit(Problem(np.zeros((5, 0)), y, intercept=intercept))
        assert path.beta.shape == (0, 2) and (path.intercept == 3 * intercept).all()


def test_cross_validation_scores_by_absolute_error():
    problem = regression(5, 40, 10)
    cv = hd.slim(sp.csc_array(problem.X), problem.y, q=1, nlambda=5).cv(nfolds=4, seed=0)
    errors = np.abs(np.asarray(cv.oof).reshape(40, -1) - problem.y[:, None]).mean(axis=0)
    assert np.isclose(cv.cvm.min(), errors.min()) and LadLasso().loss_power == 1
