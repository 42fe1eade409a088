import numpy as np
import pytest
import scipy.sparse as sp

from hdreg.base.compiled import kernels
from hdreg.data.folds import fold_matrices
from hdreg.data.problem import Problem, as_store
from hdreg.data.scaling import constant_columns, design_matrix

LAYOUTS = {
    "columns": np.asfortranarray,
    "rows": np.ascontiguousarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "sparse": sp.csc_array,
}


def awkward_design(n, rng):
    X = rng.standard_normal((n, 21)) * (rng.random((n, 21)) < 0.8)
    X[:, 0] = 0.1
    X[:, 1] = 1e9 + np.arange(n)
    X[:, 2] = 1e-12 * np.arange(n)
    X[:2, 3:] = [[1], [2]]
    return X


def standardised(X, weights):
    centred = X - X[0]
    centred -= np.average(centred, axis=0, weights=weights)
    sd = np.sqrt(np.average(centred**2, axis=0, weights=weights))
    return centred / np.where(sd > 0, sd, 1)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("n", [2, 7, 8, 37, 300])
def test_products_match_numpy(layout, n, instruction_set):
    rng = np.random.default_rng(n)
    X, v, weights = awkward_design(n, rng), rng.standard_normal(n), rng.uniform(1, 2, n)
    matrix = design_matrix(Problem(LAYOUTS[layout](X), v, weights))
    Z, columns, coef = standardised(X, weights), [20, 1, 0, 2, 5, 9], rng.standard_normal(6)
    # The centre of the column near 1e9 is itself rounded, by 1e-7.
    close = {"atol": 1e-6, "rtol": 0}
    assert kernels.in_use() == instruction_set
    assert list(constant_columns(matrix)) == [0]
    np.testing.assert_allclose(matrix.take(range(21)), Z, **close)
    Z = matrix.take(range(21))
    np.testing.assert_allclose(matrix.transposed_times(v), Z.T @ v, atol=1e-11)
    np.testing.assert_allclose(matrix.times(columns, coef), Z[:, columns] @ coef, atol=1e-12)
    np.testing.assert_allclose(matrix.lengths, np.linalg.norm(Z, axis=0), atol=1e-12)


@pytest.mark.parametrize("n", [2, 9, 300])
@pytest.mark.parametrize("level", [0, 1e9, 1e15])
def test_equal_weights_give_the_moments_about_the_centre_as_it_is_stored(n, level):
    X = level + np.random.default_rng(n).standard_t(2, (n, 200))
    center, mean_square, lengths = as_store(X).measure(np.full(n, 1 / n), True, True).moments
    np.testing.assert_allclose(center, level + (X - level).mean(axis=0), rtol=1e-15, atol=1e-13)
    np.testing.assert_allclose(mean_square, ((X - center) ** 2).mean(axis=0), rtol=1e-13)
    np.testing.assert_allclose(lengths, np.linalg.norm(X - center, axis=0), rtol=1e-13)


def test_a_fold_is_standardised_on_its_own_rows():
    rng = np.random.default_rng(0)
    X, weights = awkward_design(40, rng), rng.uniform(1, 2, 40)
    X[:, 4] = np.arange(40) == 39
    train = np.arange(30)
    problem = Problem(X, X[:, 5], weights)
    trains = [np.arange(k, 40) for k in range(12)] + [train]
    matrix = fold_matrices(problem, trains, standardize=True, centred=True)(12)
    Z = standardised(X[train], weights[train])
    assert list(constant_columns(matrix)) == [0, 4]
    np.testing.assert_allclose(matrix.take(range(21)), Z, atol=1e-7)
    np.testing.assert_allclose(matrix.transposed_times(Z[:, 7]), Z.T @ Z[:, 7], atol=1e-6)
