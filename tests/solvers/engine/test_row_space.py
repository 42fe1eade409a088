"""Ridge regression with many more columns than rows."""

import numpy as np
import pytest
from optimality import recomputed_kkt
from simulated import FAMILIES, regression

import hdreg as hd


def certified(X, y, **options):
    path = hd.glmnet(X, y, alpha=0, nlambda=15, **options)
    recomputed = recomputed_kkt(path, X, y, alpha=0, **options)
    assert recomputed.max() <= 1e-6
    np.testing.assert_allclose(path.kkt, recomputed, rtol=0, atol=1e-9)
    return path


@pytest.mark.parametrize("family", FAMILIES)
def test_each_instruction_set(family, instruction_set):
    assert len(certified(*regression(family, 41, 700), family=family).lambdas) == 15


@pytest.mark.parametrize("seed", range(20))
def test_any_options_keep_the_certificate(seed):
    rng, family = np.random.default_rng(seed), FAMILIES[seed % 5]
    X, y = regression(family, 50, 500, seed)
    X[:, 7] = 2
    offered = {
        "weights": rng.uniform(0.1, 3, 50),
        "standardize": False,
        "penalty_factor": rng.uniform(0.2, 5, 500) * (np.arange(500) != 9),
    }
    offered |= {"intercept": False} if family != "cox" else {}
    offered |= {"offset": rng.normal(0, 0.3, 50)} if family != "multinomial" else {}
    certified(X, y, family=family, **{k: v for k, v in offered.items() if rng.random() < 0.5})


def test_least_squares_has_the_closed_form():
    X, y = regression("gaussian", 40, 14_000)  # several blocks of columns
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    path = hd.glmnet(X, y, alpha=0, lambda_=[50, 1, 0.01])
    for k, penalty in enumerate(path.lambdas):
        dual = np.linalg.solve(Z @ Z.T + 40 * penalty * np.eye(40), y - y.mean())
        slopes = path.beta[:, [k]].toarray().ravel()
        np.testing.assert_allclose(slopes, Z.T @ dual / X.std(axis=0), atol=1e-10)


def test_columns_too_unequal_to_square_keep_their_digits():
    X, y = regression("gaussian", 30, 90)
    X[:, :3] *= 1e9
    sd, model = X.std(axis=0), hd.glmnet(X, y, alpha=0, standardize=False, lambda_=1).at(1)
    stacked = np.vstack([X - X.mean(axis=0), np.sqrt(30) * np.eye(90)]) / sd
    expected = np.linalg.lstsq(stacked, np.append(y - y.mean(), np.zeros(90)), rcond=None)[0]
    np.testing.assert_allclose(model.params[1:] * sd, expected, atol=1e-7)


def test_cross_validation_matches_separate_fits():
    X, y = regression("gaussian", 30, 300)
    fold = np.arange(30) % 3
    cv = hd.cv_glmnet(X, y, alpha=0, foldid=fold, nlambda=30)
    errors = [
        hd.glmnet(X[fold != k], y[fold != k], alpha=0, lambda_=cv.lambdas).predict(X[fold == k])
        - y[fold == k, None]
        for k in range(3)
    ]
    np.testing.assert_allclose(cv.cvm, np.mean(np.square(errors), axis=(0, 1)), rtol=1e-7)
