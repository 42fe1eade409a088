"""Problems large enough for steps on rounded columns. The certificate must stay exact."""

import numpy as np
import pytest
from optimality import recomputed_kkt
from simulated import FAMILIES, correlated, response

import hdreg as hd
from hdreg.data.problem import Problem
from hdreg.data.scaling import design_matrix


def dense_signal(family, X, rng):
    signal = X @ rng.standard_normal(X.shape[1])
    return response(family, 1.5 * signal / signal.std(), rng)


def assert_exactly_certified(X, y, **options):
    path = hd.glmnet(X, y, nlambda=8, lambda_min_ratio=0.01, **options)
    recomputed = recomputed_kkt(path, X, y, **options)
    assert len(recomputed) == 8 and recomputed.max() <= 1e-6
    np.testing.assert_allclose(path.kkt[1:], recomputed[1:], rtol=0, atol=1e-10)


@pytest.mark.parametrize("n", [1, 31, 32, 33, 100, 700])
def test_rounded_columns_keep_four_digits(n, instruction_set):
    rng = np.random.default_rng(n)
    X = rng.standard_normal((n, 250)) * 10.0 ** rng.integers(-100, 100, 250)
    matrix = design_matrix(Problem(X, np.zeros(n), intercept=False), standardize=False)
    rounded, columns = matrix.rounded(), rng.permutation(250)
    largest = np.abs(X).max(axis=0)
    assert (np.abs(rounded.take(np.arange(250)) - X) <= 1.6e-5 * largest).all()
    coef = rng.standard_normal(250) / largest[columns]
    np.testing.assert_allclose(rounded.times(columns, coef), X[:, columns] @ coef, atol=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("alpha", [1, 0.2])
def test_the_reported_certificate_is_the_true_one(family, alpha):
    rng = np.random.default_rng(0)
    X = correlated(2001, 170, rng)
    weights = rng.uniform(0.1, 3, len(X))
    y = dense_signal(family, X, rng)
    assert_exactly_certified(X, y, family=family, alpha=alpha, weights=weights)


def test_each_instruction_set(instruction_set):
    rng = np.random.default_rng(1)
    X = correlated(4531, 70, rng)
    assert_exactly_certified(X, dense_signal("binomial", X, rng), family="binomial")


@pytest.mark.parametrize("kind", ["copies", "near copies", "outliers", "scales"])
@pytest.mark.parametrize(("family", "alpha"), [("binomial", 1), ("gaussian", 0.5)])
def test_columns_that_rounding_spoils(kind, family, alpha):
    rng = np.random.default_rng(2)
    X = correlated(2500, 140, rng)
    y = dense_signal(family, X, rng)
    if kind == "outliers":
        X[rng.integers(2500, size=140), np.arange(140)] = 100
    elif kind == "scales":
        X *= 10.0 ** rng.uniform(-0.5, 0.5, 140)
    else:
        X[:, 70:] = X[:, :70] + (kind == "near copies") * 1e-5 * X[:, 70:]
    assert_exactly_certified(X, y, family=family, alpha=alpha, standardize=kind != "scales")


@pytest.mark.parametrize("alpha", [0.05, 0.9])
def test_a_ridge_with_more_selected_columns_than_rows(alpha):
    rng = np.random.default_rng(3)
    X = rng.standard_normal((300, 3)) @ rng.standard_normal((3, 2000))
    X += rng.standard_normal(X.shape)
    assert_exactly_certified(X, dense_signal("gaussian", X, rng), alpha=alpha)
