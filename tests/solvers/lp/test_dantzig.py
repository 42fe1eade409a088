import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from solvers.lp.lp_checks import Standardised, awkward_problem, least_norm, regression

import hdreg as hd
from hdreg.data.problem import Problem
from hdreg.solvers.slim.dantzig import Dantzig


@pytest.mark.parametrize("seed", [*range(120), 570, 1794])
def test_objectives_match_highs(seed):
    problem = awkward_problem(seed)
    fitter = Dantzig(standardize=seed % 3 > 0, nlambda=4, lambda_min_ratio=0.03)
    path = fitter.fit(problem, np.append(fitter.default_grid(problem), 0))
    plain = Standardised(problem, fitter.standardize)
    assert len(path) == 5 and path.converged(1e-7).all()
    for at, lam in enumerate(path.grid):
        r, norm = plain.point(path, at)
        assert norm == pytest.approx(plain.dantzig_optimum(lam), rel=1e-7, abs=1e-11)
        assert (np.abs((plain.w * r) @ plain.Z) <= lam * plain.penalty + 1e-10).all()
        assert not problem.intercept or abs(plain.w @ r) < 1e-10
    assert (np.abs(path.beta.data) > 1e-10).all()


@pytest.mark.parametrize("free", [0, 2])
def test_the_default_grid_runs_from_the_empty_model_to_half_of_that(free):
    problem = replace(regression(0, 50, 80), unpenalized=np.arange(80) < free)
    path, plain = Dantzig().fit(problem), Standardised(problem)
    r, norm = plain.point(path, 0)
    assert norm == 0 < plain.point(path, 1)[1]
    assert path.grid[0] == pytest.approx(np.abs(r @ plain.Z).max() / 50, rel=1e-12)
    assert path.grid[-1] == pytest.approx(path.grid[0] / 2)


def test_a_long_path_that_rebuilds_its_inverse(instruction_set):
    problem = regression(1, 60, 150)
    path, plain = Dantzig(lambda_min_ratio=1e-3).fit(problem), Standardised(problem)
    assert path.n_iter.sum() > 200 and path.converged(1e-10).all()
    assert plain.point(path, 49)[1] == pytest.approx(plain.dantzig_optimum(path.grid[49]), rel=1e-8)


@pytest.mark.parametrize("difference", [1e-7, 1e-10])
def test_columns_that_nearly_repeat(difference):
    check_near_copies(difference)


def test_highs_takes_over_where_a_basis_is_singular_to_rounding(with_fallback):
    # The moments of columns that differ by 1e-8 have eigenvalues of 1e-16.
    check_near_copies(1e-8)


def check_near_copies(difference):
    problem, fitter = regression(0, 50, 20), Dantzig(lambda_min_ratio=1e-3, nlambda=20)
    noise = difference * np.random.default_rng(99).standard_normal((50, 20))
    X = np.hstack([problem.X, problem.X + noise])
    near, single = fitter.fit(replace(problem, store=X)), fitter.fit(problem)
    assert near.converged(1e-6).all()
    expected = single.linear_predictor(problem.X)
    np.testing.assert_allclose(near.linear_predictor(X), expected, atol=1e-4)


def test_100_000_columns_need_no_square_matrix():
    problem = regression(2, 30, 100_000)
    tracemalloc.start()
    path = Dantzig(nlambda=5, lambda_min_ratio=0.2).fit(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert path.converged(1e-10).all() and peak < 100 * problem.X[0].nbytes
    plain = Standardised(problem)
    assert np.abs(plain.point(path, 4)[0] @ plain.Z).max() / 30 == pytest.approx(path.grid[4])


def with_gaps(seed, n, p):
    problem = regression(seed, n, p)
    X = np.where(np.random.default_rng(seed).random((n, p)) < 0.2, np.nan, problem.X + 5)
    return replace(problem, store=X, pairwise=True)


def pairwise_moments(problem):
    present, w = ~np.isnan(problem.X), problem.norm_weights
    X = np.nan_to_num(problem.X)
    covered, counts = w @ present, present.sum(axis=0)
    Z = (X - problem.intercept * (w @ X) / covered) * present
    scale = np.sqrt(w @ Z**2 / covered * counts / (counts - 1))
    Z /= scale
    y = problem.y - problem.intercept * (w @ problem.y)
    return (Z.T * w) @ Z / ((present.T * w) @ present), (w * y) @ Z / covered, scale


@pytest.mark.parametrize("seed", range(12))
def test_pairwise_moments(seed):
    p = [6, 45][seed % 2]
    problem = replace(
        with_gaps(seed, 40, p),
        weights=np.arange(1.0, 41) if seed % 3 == 0 else None,
        unpenalized=np.arange(p) == 4 if seed % 4 == 1 else None,
        intercept=seed < 10,
    )
    G, h, scale = pairwise_moments(problem)
    penalty = np.ones(p)
    penalty[problem.free] = 0
    path = Dantzig(nlambda=4, lambda_min_ratio=0.05).fit(problem)
    assert len(path) == 4 and path.converged(1e-9).all()
    for lam, b in zip(path.grid, path.beta.toarray().T * scale, strict=True):
        assert penalty @ np.abs(b) == pytest.approx(least_norm(G, h, lam, penalty), 1e-7, 1e-11)
        assert (np.abs(h - G @ b) <= lam * penalty + 1e-10).all()


def test_pairwise_without_gaps_is_the_usual_fit():
    problem = regression(3, 30, 50)
    usual, pairwise = (Dantzig().fit(replace(problem, pairwise=flag)) for flag in (False, True))
    np.testing.assert_allclose(pairwise.beta.toarray(), usual.beta.toarray(), atol=1e-11)
    np.testing.assert_allclose(pairwise.intercept, usual.intercept, atol=1e-11)


def test_pairwise_columns_that_are_empty_constant_or_never_together():
    problem = with_gaps(4, 40, 8)
    X = problem.X
    X[:, 4], X[:20, 5], X[20:, 6] = np.nan, np.nan, np.nan
    X[:, 7] = X[:, 7] * 0 + 0.1
    before = X.copy()
    path = Dantzig(lambda_min_ratio=0.01).fit(problem)
    assert list(path.constant) == [4, 7] and path.converged(1e-9).all()
    assert np.isfinite(path.intercept).all() and not path.beta[[4, 7]].nnz
    np.testing.assert_array_equal(X, before)


@pytest.mark.parametrize("solver", ["auto", "admm"])
def test_pairwise_moments_that_contradict_each_other_end_the_path(solver):
    # The columns agree where both are present, and have opposite slopes elsewhere.
    nan = np.nan
    X = np.array([[1, 1], [-1, -1], [1, nan], [-1, nan], [nan, 1], [nan, -1]])
    y = np.array([2.0, -2, 1, -1, -1, 1])
    with pytest.warns(UserWarning, match="no coefficients meet"):
        path = hd.slim(
            X, y, method="dantzig", missing="pairwise", lambda_=[1, 0.5, 0.1], solver=solver
        )
    assert list(path.lambdas) == [1, 0.5] and path.converged.all()


def test_pairwise_through_the_front_end_keeps_every_row():
    problem = with_gaps(5, 60, 20)
    path = hd.slim(problem.X, problem.y, method="dantzig", missing="pairwise", lambda_min_ratio=0.1)
    assert path.nobs == 60 and {"x1", "x2"} <= set(path.cv(nfolds=3, seed=0).at("min").selected)


def test_no_columns():
    path = Dantzig(nlambda=2).fit(Problem(np.zeros((3, 0)), np.array([1.0, 2, 6])))
    assert path.beta.shape == (0, 2) and np.allclose(path.intercept, 3)
