import numpy as np
import pytest
from optimality import recomputed_kkt
from simulated import FAMILIES, regression

import hdreg as hd


@pytest.mark.parametrize("family", FAMILIES)
def test_factors_come_from_the_unpenalised_fit(family):
    X, y = regression(family, 200, 8)
    first = hd.glmnet(X, y, family=family, lambda_=0).beta.toarray().reshape(8, -1)
    factor = (np.linalg.norm(first, axis=1) * X.std(axis=0)) ** -1.5
    path = hd.adaptive_lasso(X, y, family=family, gamma=1.5, nlambda=10)
    assert recomputed_kkt(path, X, y, family=family, penalty_factor=factor).max() <= 1e-6


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_a_wide_fit_selects_fewer_than_its_first_stage(family):
    X, y = regression(family, 150, 200)
    path = hd.adaptive_lasso(X, y, family=family, seed=0)
    assert "cross-validated lasso (seed 0)" in str(path)
    assert path.converged.all()
    assert "x1" in path.select("bic").selected
    assert path.df.max() < 60


def test_given_coefficients_bar_their_zeros():
    X, y = regression("gaussian", 60, 20)
    model = hd.glmnet(X, y, lambda_=0.3).at(0.3)
    path = hd.adaptive_lasso(X, y, initial=model)
    assert list(path.at(1e-6).selected) == list(model.selected)
    listed = hd.adaptive_lasso(X, y, initial=model.params.to_numpy()[1:])
    np.testing.assert_array_equal(listed.coef(), path.coef())


def test_each_fold_repeats_the_initial_fit():
    X, y = regression("gaussian", 90, 8)
    foldid = np.arange(90) % 3
    path = hd.adaptive_lasso(X, y, nlambda=10)
    cv = path.cv(foldid=foldid)
    alone = hd.adaptive_lasso(X[foldid > 0], y[foldid > 0], lambda_=cv.lambda_min).at()
    np.testing.assert_allclose(cv.oof[foldid == 0], alone.predict(X[foldid == 0]))


def test_least_squares_needs_more_rows_than_columns():
    with pytest.raises(hd.InputError, match="'lasso' or 'ridge'"):
        hd.adaptive_lasso(*regression("gaussian", 20, 30), initial="ols")
