"""`lm`, `glm`, and the debiased lasso on plentiful data, against statsmodels."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from simulated import regression

import hdreg as hd
from benchmarks.defaults.troubles import cut_into_spells

DIABETES, TRIAL = hd.datasets.load("diabetes"), hd.datasets.load("gbsg2")
FAMILIES = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}


@pytest.mark.parametrize("vcov", ["classical", "HC0", "HC1", "HC2", "HC3"])
def test_lm_is_least_squares(vcov):
    formula, weights = "y ~ bmi * C(sex) + np.log(s5)", 1 + DIABETES.age % 3
    fit = hd.lm(formula, DIABETES, vcov=vcov, weights=weights)
    kind = "nonrobust" if vcov == "classical" else vcov
    exact = smf.wls(formula, DIABETES, weights=weights).fit(cov_type=kind, use_t=True)
    for name in ("params", "bse", "pvalues"):
        assert_allclose(np.sort(getattr(fit, name)), np.sort(getattr(exact, name)), rtol=1e-7)
    assert_allclose([fit.rsquared, fit.df_resid], [exact.rsquared, exact.df_resid])
    assert_allclose(fit.predict(DIABETES), exact.fittedvalues)
    assert fit.pvalues.equals(fit.pvalues_adj)


def test_stata_clusters_and_the_default():
    groups = DIABETES.age // 2
    exact = smf.ols("y ~ bmi + bp", DIABETES)
    stata = exact.fit(cov_type="cluster", cov_kwds={"groups": groups}, use_t=True)
    fit = hd.lm("y ~ bmi + bp", DIABETES, cluster=groups, vcov="HC1")
    assert_allclose([fit.bse, fit.pvalues], [stata.bse, stata.pvalues], rtol=1e-7)
    assert_allclose(hd.lm("y ~ bmi + bp", DIABETES).bse, exact.fit(cov_type="HC2").bse)


@pytest.mark.parametrize(
    "family",
    [
        sm.families.Binomial(sm.families.links.Probit()),
        sm.families.Gamma(sm.families.links.Log()),
        sm.families.NegativeBinomial(alpha=0.3),
    ],
    ids=["probit", "gamma", "negative binomial"],
)
def test_glm_takes_statsmodels_families(family):
    data = DIABETES.assign(y=1 * (DIABETES.y > 140)) if "Prob" in str(family.link) else DIABETES
    exact = smf.glm("y ~ bmi + bp + s5", data, family=family).fit(tol=1e-13)
    fit = hd.glm("y ~ bmi + bp + s5", data, family=family, vcov="classical")
    assert_allclose([fit.params, fit.bse], [exact.params, exact.bse], rtol=1e-5)


@pytest.mark.parametrize("method", [hd.glm, hd.debiased_lasso])
@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_plentiful_data_get_maximum_likelihood_and_predict_by_it(method, family):
    X, y = regression(family, n=753, p=7)
    fit, classical = (method(X, y, family=family, vcov=v) for v in ("auto", "classical"))
    if family == "cox":
        exact = sm.PHReg(y[:, 0], X, y[:, 1]).fit()
        predicted = np.exp(X @ exact.params)
    else:
        exact = sm.GLM(y, sm.add_constant(X), FAMILIES[family]).fit(tol=1e-13)
        predicted = exact.fittedvalues
    assert_allclose(fit.params, exact.params, rtol=1e-6)
    assert_allclose(fit.predict(X), predicted, rtol=1e-6)
    assert_allclose([classical.bse, classical.pvalues], [exact.bse, exact.pvalues], rtol=1e-4)
    with pytest.warns(hd.DataWarning, match="only 4 clusters"):
        clustered = method(X, y, family=family, cluster=np.arange(753) % 4)
    assert clustered.params.equals(fit.params)


@pytest.mark.parametrize(("n", "p"), [(300, 5), (100, 60)])
@pytest.mark.parametrize("clustered", [False, True])
def test_cutting_follow_up_changes_no_choice_of_method(n, p, clustered):
    X, y = regression("cox", n=n, p=p)
    whole = hd.debiased_lasso(X, y, family="cox")
    rows, spells, subject = cut_into_spells(X, y, np.random.default_rng(0))
    cut = hd.debiased_lasso(rows, spells, family="cox", cluster=subject if clustered else None)
    assert_allclose(cut.params, whole.params, atol=0.1 * whole.bse.min() if p > 5 else 1e-8)
    if clustered:
        assert_allclose(cut.bse, whole.bse, rtol=0.1)


def test_repeated_rows_in_clusters_choose_the_method_of_their_subjects():
    X, y = regression(n=80, p=40)
    rows = np.repeat(np.arange(80), 3)
    repeated = hd.debiased_lasso(X[rows], y[rows], cluster=rows)
    assert_allclose(repeated.params, hd.debiased_lasso(X, y).params, atol=1e-6)


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_carriers_without_events_have_no_finite_estimate(family):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.standard_normal(400), np.arange(400) < 8])
    events = (rng.random(400) < 0.2) * (1 - X[:, 1])
    y = np.column_stack([rng.exponential(size=400), events]) if family == "cox" else events
    with pytest.warns(hd.DataWarning, match="No finite estimate.*'x2'"):
        fit = hd.debiased_lasso(X, y, family=family, lambda_=0, vcov="classical")
    others = hd.glm(X[8:, :1], y[8:], family=family, vcov="classical")
    assert_allclose(fit.params.drop("x2"), others.params, rtol=1e-6)
    assert_allclose(fit.bse.drop("x2"), others.bse, rtol=1e-6)
    lost = hd.glm(X[:, :1], y, family=family).deviance - fit.deviance
    assert fit.pvalues["x2"] == pytest.approx(np.exp(-lost / 2), rel=1e-5)
    assert fit.pvalues["x2"] > 0.05
    assert fit.params["x2"] == -np.inf
    assert fit.conf_int().loc["x2"].tolist() == [-np.inf, np.inf]
    assert fit.conf_int(0.9).loc["x2"].tolist() == [-np.inf, 0]
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())
    assert fit.summary(exponentiate=True).as_latex()
    fit.plot()
    fit.plot(exponentiate=True)
    plt.close("all")
    with pytest.raises(hd.InputError, match="no finite estimate of 'x2'"):
        hd.pool([fit, fit])


def test_complete_separation_credits_only_its_cause():
    X = np.random.default_rng(0).standard_normal((60, 2))
    with pytest.warns(hd.DataWarning, match="No finite estimate"):
        fit = hd.glm(X, X[:, 0] > 0, family="binomial")
    assert fit.params["x1"] == np.inf
    assert fit.pvalues["x1"] < 1e-10
    assert fit.pvalues["x2"] > 0.99


def test_few_events_get_firths_correction():
    x, y = np.repeat([0.0, 1], 30), np.repeat([0.0, 1, 0, 1], [28, 2, 25, 5])
    fit = hd.debiased_lasso(x[:, None], y, family="binomial")
    assert fit.params["x1"] == pytest.approx(np.log(5.5 / 25.5 / (2.5 / 28.5)))
    assert "Firth" in str(fit.summary())


@pytest.mark.parametrize("freq", ["dates", "periods"])
def test_newey_west_follows_the_dates(freq):
    dates = pd.date_range("2000-01-01", periods=len(DIABETES), freq="MS")
    series = DIABETES.set_axis(dates if freq == "dates" else dates.to_period("M"))
    exact = hd.lm("y ~ bmi + bp", DIABETES, vcov="hac").bse
    shuffled = series.sample(frac=1, random_state=0)
    for method in (hd.lm, hd.debiased_lasso):
        assert_allclose(method("y ~ bmi + bp", shuffled, vcov="hac").bse, exact)


def test_sparse_far_and_collinear_columns():
    X, y = regression(n=200, p=6)
    X *= np.abs(X) > 0.8
    plain = hd.lm(X, y)
    assert_allclose(hd.lm(sp.csc_array(X), y).cov_params(), plain.cov_params(), atol=1e-12)
    far = hd.lm(X * [1e-12, 1, 1, 1, 1, 1e9] + [0, 1e8, 0, 0, 0, 1e18], y)
    assert_allclose(far.pvalues[1:], plain.pvalues[1:], rtol=1e-4)
    with pytest.warns(hd.DataWarning, match="Not estimable.*'x1', 'x2', 'x7'"):
        aliased = hd.lm(np.column_stack([X, X[:, 0] - X[:, 1]]), y)
    assert_allclose(aliased.bse[3:7], plain.bse[3:7])
    assert_allclose(aliased.fittedvalues, plain.fittedvalues)
    assert aliased.df_resid == plain.df_resid


@pytest.mark.filterwarnings("ignore::hdreg.DataWarning")
@pytest.mark.parametrize("method", [hd.glm, hd.debiased_lasso])
def test_the_units_of_an_amount_change_no_poisson_table(method):
    small, large = (
        method("y ~ .", DIABETES.assign(y=DIABETES.y * unit), family="poisson").tidy()[1:]
        for unit in (1e-5, 1.5)
    )
    pd.testing.assert_frame_equal(small, large, rtol=1e-5)


def test_the_mean_alone():
    fit = hd.lm("y ~ 1", DIABETES)
    assert_allclose([fit.params.iloc[0], fit.bse.iloc[0]], [DIABETES.y.mean(), DIABETES.y.sem()])


def test_too_many_columns_name_the_debiased_lasso():
    X, y = regression("binomial", n=60, p=100)
    with pytest.raises(hd.InputError, match=r"101 coefficients for 60 rows.*debiased_lasso"):
        hd.lm(X, y)
    with pytest.raises(hd.InputError, match=r"30 columns for.*debiased_lasso"):
        hd.glm(X[:, :30], y, family="binomial")


@pytest.mark.parametrize(
    "other", [{"cluster": DIABETES.age}, {"weights": DIABETES.age}, {"vcov": "classical"}]
)
def test_pool_refuses_different_analyses(other):
    with pytest.raises(hd.InputError, match="Pool one analysis"):
        hd.pool([hd.lm("y ~ bmi", DIABETES), hd.lm("y ~ bmi", DIABETES, **other)])
