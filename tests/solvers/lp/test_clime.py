import numpy as np
import pytest
from solvers.lp.lp_checks import DESIGNS, awkward_design, dense_columns, least_norm

from hdreg.solvers.graphs import admm_columns
from hdreg.solvers.graphs.clime import clime_columns

LAMBDAS = np.array([0.9, 0.45, 0.2, 0.04])
LIMITS = {"tol": 1e-6, "max_iter": 100_000}


def covariance(seed):
    rng = np.random.default_rng(seed)
    n, d = rng.choice([2, 3, 10, 50]), rng.choice([1, 2, 3, 12, 30])
    X = awkward_design(rng, n, d, DESIGNS[seed % 5])
    X = (X - X[0]) - (X - X[0]).mean(axis=0)
    return X.T @ X / (n - 1) + (seed % 2) * np.eye(d) / np.sqrt(n)


def check_against_highs(S, paths, columns, lambdas, accuracy):
    d = len(S)
    found = dense_columns(paths, d, len(lambdas))
    for line, j in enumerate(columns):
        unit = np.eye(d)[j]
        for at, lam in enumerate(lambdas):
            best, b = least_norm(S, unit, lam), found[j, at]
            assert paths.reached[line, at] == (best is not None)
            if best is None:
                assert not b.any()
                continue
            assert np.abs(b).sum() == pytest.approx(best, rel=accuracy)
            assert np.abs(S @ b - unit).max() <= lam * (1 + accuracy)
            assert paths.kkt[line, at] <= accuracy


@pytest.mark.parametrize("seed", range(60))
def test_columns_match_highs(seed):
    S = covariance(seed)
    columns = np.arange(len(S))[::-1][:3]
    check_against_highs(S, clime_columns(S, columns, LAMBDAS, **LIMITS), columns, LAMBDAS, 1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_admm_columns_match_highs(seed):
    S, lambdas = covariance(seed), LAMBDAS[:3]
    columns = np.arange(len(S))[::-1][:2]
    paths = admm_columns.clime_columns(S, columns, lambdas, rho=1.0, **LIMITS)
    check_against_highs(S, paths, columns, lambdas, 2e-6)


@pytest.mark.parametrize("seed", range(5))
def test_an_indefinite_matrix(seed):
    noise = np.random.default_rng(seed).uniform(-0.5, 0.5, (25, 25))
    S, columns = np.eye(25) + noise + noise.T, np.arange(3)
    assert np.linalg.eigvalsh(S)[0] < 0
    check_against_highs(S, clime_columns(S, columns, LAMBDAS, **LIMITS), columns, LAMBDAS, 1e-7)


def test_a_repeated_column_is_infeasible_below_a_half():
    paths = clime_columns(np.ones((2, 2)), np.arange(2), np.array([0.6, 0.5, 0.49, 0.1]), **LIMITS)
    assert paths.reached.tolist() == [[True, True, False, False]] * 2


def test_at_zero_the_columns_are_the_inverse():
    S = np.cov(np.random.default_rng(0).standard_normal((15, 60)))
    paths = clime_columns(np.asfortranarray(S), np.arange(15), np.zeros(1), **LIMITS)
    np.testing.assert_allclose(dense_columns(paths, 15, 1)[:, 0], np.linalg.inv(S), atol=1e-11)


@pytest.mark.parametrize("unit", [1e-16, 1e16])
def test_the_unit_of_the_matrix_only_rescales_the_columns(unit):
    S = np.cov(np.random.default_rng(1).standard_normal((20, 15))) + 0.1 * np.eye(20)
    plain, scaled = (clime_columns(S * u, np.arange(20), LAMBDAS, **LIMITS) for u in (1, unit))
    np.testing.assert_allclose(
        dense_columns(scaled, 20, 4) * unit, dense_columns(plain, 20, 4), atol=1e-9
    )


def test_columns_on_very_different_scales():
    X = np.random.default_rng(2).standard_normal((50, 12)) * np.geomspace(1e-3, 1e3, 12)
    S = np.cov(X.T)
    paths = clime_columns(S, np.arange(12), LAMBDAS, **LIMITS)
    assert paths.reached.all() and paths.kkt.max() < 1e-7
    misses = np.abs(dense_columns(paths, 12, 4) @ S - np.eye(12)[:, None]).max(axis=2)
    np.testing.assert_allclose(misses, np.tile(LAMBDAS, (12, 1)), rtol=1e-7)


def test_a_column_does_not_depend_on_its_block():
    S = np.cov(np.random.default_rng(3).integers(2, size=(30, 8))) + 0.25 * np.eye(30)
    whole = dense_columns(clime_columns(S, np.arange(30), LAMBDAS, **LIMITS), 30, 4)
    for j in range(30):
        alone = dense_columns(clime_columns(S, np.array([j]), LAMBDAS, **LIMITS), 30, 4)
        np.testing.assert_array_equal(alone[j], whole[j])


@pytest.mark.parametrize("d", [7, 8, 21])
def test_columns_match_highs_at_every_vector_width(d, instruction_set):
    X = np.random.default_rng(d).standard_normal((40, d))
    S, columns = np.cov(X.T), np.array([0, d // 2, d - 1])
    check_against_highs(S, clime_columns(S, columns, LAMBDAS, **LIMITS), columns, LAMBDAS, 1e-7)
