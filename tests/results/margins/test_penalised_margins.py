"""Margins from a penalised pilot, and those of a Model."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hdreg as hd


@pytest.fixture(scope="module")
def wide():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(2, 1, (80, 100))).add_prefix("z")
    data = data.assign(x=data.z0 + rng.normal(size=80), g=rng.choice(list("abc"), 80))
    return data.assign(y=data.x + data.x**2 / 4 + data.z0 + (data.g == "b") + rng.normal(size=80))


@pytest.fixture(scope="module")
def fit(wide):
    return hd.debiased_lasso("y ~ . + I(x**2)", wide)


def test_a_margin_that_is_a_coefficient_is_the_tables(fit, wide):
    table = fit.margins(["z0", "z7", "g"])
    assert_allclose(table.conf_int(), fit.conf_int().loc[table.params.index], 1e-7)
    assert_allclose(
        table.cov_params(), fit.cov_params().loc[table.params.index, table.params.index], 1e-6
    )
    few = pickle.loads(pickle.dumps(hd.debiased_lasso("y ~ . + I(x**2)", wide, terms="z1")))
    assert_allclose(few.margins(["z0", "z7", "g"]).conf_int(), table.conf_int(), 1e-7)


def test_a_curve_is_that_of_its_terms_unpenalised_through_the_mean_response(fit, wide):
    freed = hd.debiased_lasso("y ~ . + I(x**2)", wide, unpenalized="x + I(x**2)", terms="x")
    slopes, grid = freed.params.filter(like="x").to_numpy(), np.array([0.0, 2, 5])
    powers = np.column_stack([grid - wide.x.mean(), grid**2 - (wide.x**2).mean()])
    assert_allclose(fit.means(at={"x": grid}).params, wide.y.mean() + powers @ slopes, 1e-7)
    assert_allclose(fit.margins("x").params, slopes @ [1, 2 * wide.x.mean()], 1e-7)
    assert_allclose(fit.means(by="g").params, wide.groupby("g").y.mean(), 0.05)


def test_what_does_not_hold_is_refused_with_its_reason(fit, wide):
    assert not hasattr(fit, "predict_interval")
    with pytest.raises(hd.InputError, match="penalised pilot, by= must name a factor"):
        fit.means("x", by=wide.z1 > 2)
    with pytest.raises(hd.InputError, match="scores='nodewise'"):
        hd.debiased_lasso("y ~ .", wide, scores="nodewise", terms="x").margins("x")
    with pytest.raises(hd.InputError, match="columns free of the penalty"):
        hd.debiased_lasso("y ~ . + x:.", wide, terms="x").margins("x")
    ordinal = hd.debiased_lasso("y ~ .", wide.assign(y=wide.y // 4), family="ordinal", terms="x")
    with pytest.raises(hd.InputError, match="cut points"):
        ordinal.margins("x")
    assert_allclose(ordinal.margins("x", type="link").bse, ordinal.bse["x"], 1e-6)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial", "ordinal"])
def test_a_models_means_are_averages_of_its_predictions(wide, family):
    y = {"gaussian": wide.y, "binomial": wide.y > 6}.get(family, np.digitize(wide.y, [4, 8]))
    data = wide.assign(y=y)
    path = hd.glmnet("y ~ . + x:z0 + x:z1 + x:g + bs(x, df=4)", data, family=family, nlambda=8)
    model = pickle.loads(pickle.dumps(path.at(index=4)))

    def average(x):
        return np.atleast_1d(model.predict(data.assign(x=x)).mean())

    assert_allclose(model.means(at={"x": [3, 1]}).params, np.append(average(3), average(1)), 1e-6)
    slope = (average(data.x + 1e-4) - average(data.x - 1e-4)) / 2e-4
    assert_allclose(model.margins("x").params, slope, 1e-4)
    assert "shrinks" in str(model.margins())
    assert model.means("x", by="g").tidy().columns[:3].tolist() == ["term", "x", "g"]
    model.means("x", by="g").plot().figure.canvas.draw()
    plt.close("all")


def test_a_model_keeps_no_column_that_it_does_not_use(wide):
    model = hd.glmnet("y ~ . + x:.", wide, nlambda=10).at(index=1)
    assert wide.z50.to_numpy().tobytes() not in pickle.dumps(model)
    assert model.margins("z50").params.tolist() == [0]
    with pytest.raises(hd.InputError, match="selected no column of 'z50'"):
        model.means("z50")
