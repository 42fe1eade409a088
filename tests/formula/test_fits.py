"""What the formula layer promises, seen through whole fits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from formula.helpers import frame, stored_and_back

import hdreg as hd


def test_an_unpenalised_fit_is_that_of_statsmodels():
    data, new = frame(80), frame(9, seed=1)
    text = "y ~ g * np.log(a) + h:b + center(c) + I(b ** 2):c"
    expected = smf.wls(text, data, weights=data.a).fit()
    model = stored_and_back(hd.glmnet(text, data, weights="a", lambda_=0, tol=1e-10).at(0))
    pd.testing.assert_series_equal(
        model.params, expected.params[model.params.index], check_names=False, rtol=1e-7
    )
    np.testing.assert_allclose(model.predict(new), expected.predict(new), rtol=1e-7)


def test_counts_with_an_exposure():
    data = {"n": [2, 4, 6], "e": [1, 2, 3], "x": [1, 0, 2]}
    model = hd.glmnet("n ~ x + offset(log(e))", data, family="poisson", lambda_=0.1).at(0.1)
    assert model.params["Intercept"] == pytest.approx(np.log(2))
    assert model.predict({"e": [10], "x": [1]}).iloc[0] == pytest.approx(20)


def test_cross_validation_fills_each_fold_from_its_own_rows():
    data, text = frame(60), "y ~ log(a) * g + b"
    data.loc[::5, "a"] = np.nan
    data["y"] += data.b
    foldid = np.arange(60) % 3
    cv = hd.glmnet(text, data, missing="mean", lambda_=[0.05], tol=1e-10).cv(foldid=foldid)
    errors = []
    for fold in range(3):
        filled = data.fillna({"a": data.a[foldid != fold].mean()})
        model = hd.glmnet(text, filled[foldid != fold], lambda_=0.05, tol=1e-10).at(0.05)
        errors.append(((model.predict(filled) - data.y)[foldid == fold] ** 2).mean())
    assert cv.cvm[0] == pytest.approx(np.mean(errors), rel=1e-7)


def test_a_new_stratum_can_be_scored_but_has_no_curve():
    data = frame(60).assign(status=np.arange(60) % 3 > 0)
    model = hd.glmnet("Surv(a, status) ~ b + c + strata(g)", data, family="cox", lambda_=0).at(0)
    renamed = data.replace({"g": {"v": "x", "w": "z"}})
    pd.testing.assert_series_equal(model.score(renamed, unseen="reference"), model.score(data))
    with pytest.raises(hd.InputError, match="strat"):
        model.survival(renamed, unseen="reference")
