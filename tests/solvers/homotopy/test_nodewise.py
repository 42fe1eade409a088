import numpy as np
import pytest
import scipy.sparse as sp
from hard_designs import KINDS, hard_regression, standardised
from simulated import correlated

from hdreg.data.problem import Problem
from hdreg.data.scaling import design_matrix
from hdreg.solvers.homotopy.nodewise import nodewise_fits, sqrt_lasso_columns
from hdreg.solvers.homotopy.paths import SquareRoot
from hdreg.solvers.homotopy.sources import MatrixSource


def violation(Z, shares, j, coef, lam, free=()):
    """Of the square-root lasso of column j, over lambda; and the mean squared residual."""
    residual = Z[:, j] - Z @ coef
    tau2 = shares @ residual**2
    gradient = (shares * residual) @ Z / np.sqrt(tau2) / lam
    errors = np.where(coef != 0, abs(gradient - np.sign(coef)), abs(gradient) - 1)
    errors[list(free)] = abs(gradient[list(free)])
    assert coef[j] == 0
    return np.delete(errors, j).max(initial=0), tau2


def check_gram_paths(X, columns, lambdas):
    Z, _, shares, _ = standardised(X, X[:, 0])
    found = sqrt_lasso_columns(Z.T @ Z / len(Z), columns, lambdas, tol=1e-6, max_iter=1000)
    coef = np.zeros((X.shape[1], len(lambdas), X.shape[1]))
    coef[found.column, found.point, found.row] = found.value
    for at, k in np.argwhere(found.reached):
        error, tau2 = violation(Z, shares, columns[at], coef[columns[at], k], lambdas[k])
        assert max(error, found.kkt[at, k]) < 1e-7
        assert found.tau2[at, k] == pytest.approx(tau2, rel=1e-7)
    assert not coef[columns][~found.reached].any()
    return found


def test_paths_from_the_correlation_matrix_are_optimal(instruction_set):
    X = correlated(60, 90, np.random.default_rng(0))
    found = check_gram_paths(X, np.array([40, 3, 89, 0]), np.linspace(0.8, 0.12, 9))
    assert found.reached.all() and len(found.value) > 100


@pytest.mark.parametrize("kind", KINDS)
def test_hard_correlation_matrices(kind):
    for seed in range(6):
        X, _ = hard_regression(kind, seed)
        found = check_gram_paths(X, np.arange(min(X.shape[1], 6)), np.geomspace(1, 0.03, 6))
        assert (np.diff(found.reached.astype(int)) <= 0).all()


def test_a_copied_column_is_reached_only_above_lambda_one():
    X = correlated(30, 5, np.random.default_rng(1))
    X[:, 4] = -X[:, 1]
    found = check_gram_paths(X, np.arange(5), np.array([1.1, 0.9, 0.2]))
    assert found.reached.sum(axis=1).tolist() == [3, 1, 3, 3, 1]


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("cap", [0, 6, 100])
def test_fits_from_a_matrix_are_optimal_under_a_cap(sparse, cap):
    rng = np.random.default_rng(2)
    X = correlated(50, 700, rng, 0.8) + rng.standard_normal((50, 1))
    X *= (rng.random(X.shape) < 0.6) if sparse else 1
    weights, free, columns = rng.uniform(0.5, 2, 50), [0, 7], np.arange(0, 700, 35)
    Z, _, shares, _ = standardised(X, X[:, 0], weights=weights)
    matrix = design_matrix(Problem(sp.csc_array(X) if sparse else X, X[:, 0], weights))
    fits = nodewise_fits(matrix, columns, 0.25, max_support=cap, norm_weights=shares, free=free)
    coef = fits.coef.toarray()
    np.testing.assert_allclose(fits.residuals, Z[:, columns] - Z @ coef, atol=1e-12)
    for at, j in enumerate(columns):
        error, tau2 = violation(Z, shares, j, coef[:, at], fits.lambdas[at], free)
        assert max(error, fits.kkt[at]) < 1e-9
        assert fits.tau2[at] == pytest.approx(tau2)
    sizes = np.count_nonzero(np.delete(coef, free, axis=0), axis=0)
    assert sizes.max() <= cap and (sizes[fits.lambdas > 0.25] == cap).all()
    assert (fits.lambdas == 0.25).all() == (cap == 100)


@pytest.mark.parametrize("cap", [0, 60, 350])
@pytest.mark.parametrize("seed", [0, 1])
def test_long_columns_get_the_homotopys_fits_in_fewer_steps(cap, seed):
    rng = np.random.default_rng(seed)
    X = correlated(700, 900, rng, 0.8).round(seed)
    X[:, 0] = X[:, 10:].mean(axis=1)  # as a principal component is
    X[:, 3], X[:, 4] = X[:, 500], 1
    weights, free, columns = rng.uniform(0.5, 2, 700), [0, 7], np.array([0, 3, 4, 7, 200])
    Z, _, shares, _ = standardised(X, X[:, 0], weights=weights)
    matrix = design_matrix(Problem(X, X[:, 0], weights))
    fits = nodewise_fits(matrix, columns, 0.06, max_support=cap, norm_weights=shares, free=free)
    knots = SquareRoot(MatrixSource(matrix, shares, False), np.array(free))
    _, reached, lambdas, _, tau2, events = knots.solve(columns, np.array([0.06]), cap, 10_000)
    assert (fits.reached == reached[:, 0]).all() and not fits.reached[2]
    coef, is_capped = fits.coef.toarray(), lambdas[:, 0] > 0.06
    assert ((fits.lambdas > 0.06) == is_capped).all()
    np.testing.assert_allclose(fits.tau2[~is_capped], tau2[~is_capped, 0], rtol=1e-8, atol=1e-20)
    np.testing.assert_allclose(fits.lambdas, lambdas[:, 0], rtol=0.05)
    np.testing.assert_allclose(fits.residuals, Z[:, columns] - Z @ coef, atol=1e-11)
    assert np.count_nonzero(np.delete(coef, free, axis=0), axis=0).max() <= cap
    for at in np.flatnonzero(fits.reached):
        error, _ = violation(Z, shares, columns[at], coef[:, at], fits.lambdas[at], free)
        assert max(error, fits.kkt[at]) < 1e-8
    assert cap < 350 or fits.n_iter[0] < events[0, 0] / 3


def test_copies_and_constants_are_marked():
    X, y = hard_regression("copies", 0)
    last = X.shape[1] - 1
    fits = nodewise_fits(design_matrix(Problem(X, y)), [0, 1, last], 0.3, max_support=3)
    assert not fits.reached.any() and fits.tau2.max() < 1e-25


def test_too_few_iterations_show_in_the_certificate():
    S = np.corrcoef(correlated(40, 30, np.random.default_rng(3)).T)
    found = sqrt_lasso_columns(S, np.arange(30), np.array([0.1]), tol=1e-6, max_iter=2)
    assert (found.kkt > 0.01).all() and (found.n_iter == 2).all()
