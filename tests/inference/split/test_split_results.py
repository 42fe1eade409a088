"""What hdlm and hdglm return: the Inference, the selector's Model and the refit."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from inference.split.split_helpers import simulate, strongest
from numpy.testing import assert_allclose
from scipy import special

import hdreg as hd

FORMULAS = {
    "gaussian": "y ~ .",
    "binomial": "y ~ .",
    "poisson": "y ~ . + offset(log(e))",
    "cox": "Surv(time, status) ~ .",
}


def frame(family):
    X, y = simulate(family, n=160, p=12)
    data = pd.DataFrame(X, index=np.arange(160)[::-1] + 100).add_prefix("v")
    data["g"] = list("abcd") * 40
    if family == "cox":
        return data.assign(time=y[:, 0], status=y[:, 1])
    if family == "poisson":
        return data.assign(y=y, e=np.linspace(0.8, 1.2, 160))
    return data.assign(y=np.where(y, "ill", "fit") if family == "binomial" else y)


def fitted(family="gaussian", **options):
    options = {"selector": strongest(4), "unpenalized": "g", "seed": 0} | options
    return hd.hdglm(FORMULAS[family], frame(family), family=family, **options)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("family", FORMULAS)
def test_predictions_follow_from_the_estimates_and_survive_pickling(family):
    fit, data = fitted(family), frame(family)
    eta = fit.model_matrix(data) @ fit.params + (np.log(data.e) if family == "poisson" else 0)
    mean = {"gaussian": eta, "binomial": special.expit(eta)}.get(family, np.exp(eta))
    assert_allclose(fit.fittedvalues, mean)
    assert abs(fit.resid.mean()) < 1e-8
    assert fit.resid.index.equals(data.index)
    assert fit.df_resid == 160 - np.count_nonzero(fit.params)
    again = pickle.loads(pickle.dumps(fit))
    assert isinstance(again, hd.Inference)
    assert_allclose(again.predict(data.head()), mean.head())
    assert str(again.summary(3)) == str(fit.summary(3))
    assert again.anova().equals(fit.anova())
    assert again.score(data).notna().all()


def test_estimates_that_form_no_model_are_pointed_out():
    spectra = hd.datasets.load("gasoline")
    fit = hd.hdlm("y ~ .", spectra, selector=strongest(27), seed=1)
    assert fit.rsquared < -1
    assert "fit worse than no columns" in str(fit)
    with pytest.warns(hd.DataWarning, match="fit worse than no columns"):
        fit.predict(spectra)


def test_gaussian_fit_statistics():
    fit, y = fitted(), frame("gaussian").y
    assert_allclose(fit.resid, y - fit.fittedvalues)
    assert_allclose(fit.deviance, (fit.resid**2).sum())
    assert_allclose(fit.score(frame("gaussian"))["mse"], fit.deviance / 160)
    assert_allclose(fit.sigma**2, fit.deviance / fit.df_resid)
    assert_allclose(fit.rsquared, 1 - fit.deviance / ((y - y.mean()) ** 2).sum())


def test_a_pickle_holds_no_predictors_and_no_callable():
    X, y = simulate("gaussian", n=1000, p=200)
    fit = hd.hdlm(X, y, selector=strongest(5), estimator=lambda X, y: sm.OLS(y, X).fit(), seed=0)
    stored = pickle.dumps(fit)
    assert len(stored) < X.nbytes / 10
    assert b"split_helpers" not in stored


def test_a_result_cannot_be_changed_through_what_it_hands_out():
    fit = fitted()
    before = str(fit.summary(3))
    for handed in (fit.params, fit.pvalues, fit.conf_int(), fit.fittedvalues, fit.resid):
        handed.iloc[:] = 7.0
    assert str(fit.summary(3)) == before
    with pytest.raises(AttributeError):
        fit.seed = 1


def test_summary_levels_and_wording():
    data = frame("gaussian")
    data.iloc[0, 0] = np.nan
    fit = hd.hdlm("y ~ .", data, selector=strongest(4), unpenalized="g", pval_method="holm", seed=0)
    rows = [set(fit.summary(level).frame.index) for level in (1, 2, 3)]
    assert set(fit.tidy(1).term) == {"Intercept", *fit.selected}
    assert set(fit.tidy(2).term) == {
        "Intercept",
        *fit.selected,
        *fit.pvalues.index[fit.pvalues < 1],
    }
    assert rows[0] == rows[1] == rows[2] == set(fit.params.index)
    text = str(fit.summary())
    for part in ("Call: hdlm('y ~ .'", "1Q", "Adj. p-value", "***", "sigma", "159 rows (1 dropped"):
        assert part in text
    assert fit.pvalues_adj["g[T.b]"] == fit.pvalues["g[T.b]"]
    assert "<table" in fit._repr_html_()


@pytest.mark.parametrize(
    ("family", "name"), [("binomial", "Odds"), ("poisson", "Rate"), ("cox", "Hazard")]
)
def test_ratios_per_sd(family, name):
    fit, sd = fitted(family), frame(family).v0.std()
    table = fit.summary(exponentiate=True, standardized=True, top=1).frame
    assert list(table.index) == ["v0", "g[T.b]", "g[T.c]", "g[T.d]"]
    expected = np.exp(sd * np.r_[fit.params["v0"], fit.conf_int().loc["v0"]])
    assert_allclose(table.loc["v0", [f"{name} ratio per SD", "Lower", "Upper"]].tolist(), expected)
    assert list(fit.tidy(terms="v9 + v3").term) == ["v3", "v9"]


def test_compare_puts_an_inference_beside_a_model():
    fit = fitted()
    table = hd.compare({"split": fit, "lasso": hd.glmnet("y ~ .", frame("gaussian")).at(0.2)})
    assert fit.pvalues_adj["v0"] in table.frame["split"].loc["v0"].tolist()


def test_simulate():
    weights = np.resize([1.0, 4.0], 160)
    fit = fitted(weights=weights)
    draws = fit.simulate(400, seed=1)
    noise = draws.sub(fit.fittedvalues, axis=0).mul(np.sqrt(weights / 2.5), axis=0) / fit.sigma
    assert_allclose([noise[0::2].stack().std(), noise[1::2].stack().std()], 1, atol=0.02)
    assert draws.equals(fit.simulate(400, seed=1))
    binary, counts = fitted("binomial"), fitted("poisson")
    assert_allclose(
        (binary.simulate(3000, seed=1) == "ill").mean(axis=1), binary.fittedvalues, atol=0.04
    )
    assert_allclose(counts.simulate(3000, seed=1).mean(axis=1), counts.fittedvalues, rtol=0.12)
    data = frame("poisson").assign(y=lambda data: data.y + 1)
    gamma = sm.families.Gamma(sm.families.links.Log())
    with pytest.raises(hd.InputError, match="cannot draw from a Gamma"):
        hd.hdglm("y ~ .", data, family=gamma, selector=strongest(2), seed=0).simulate()


def test_simulated_times_follow_each_stratums_survival_curve():
    data = frame("cox")
    formula = "Surv(time, status) ~ . + strata(g)"
    fit = hd.hdglm(formula, data, family="cox", selector=strongest(4), seed=0)
    draws, risk = fit.simulate(4000, seed=1), fit.fittedvalues
    for _, rows in data.groupby("g"):
        for moment in (2, 6, 1e9):
            events = rows.time[(rows.status == 1) & (rows.time <= moment)]
            hazard = sum(1 / risk[rows.index[rows.time >= time]].sum() for time in events)
            alive = (draws.loc[rows.index] > moment).mean(axis=1)
            assert_allclose(alive, np.exp(-hazard * risk[rows.index]), atol=0.035)


@pytest.mark.parametrize("family", FORMULAS)
def test_all_plots_in_one_figure(family):
    figure = fitted(family).plot().figure
    assert len(figure.axes) == 5
    figure.canvas.draw()


def test_plots_show_the_results_numbers():
    fit, (_, ax) = fitted(), plt.subplots()
    assert fit.plot(1, ax=ax) is ax
    assert_allclose(ax.collections[0].get_offsets(), np.column_stack([fit.fittedvalues, fit.resid]))
    assert_allclose(fit.plot("qq").collections[0].get_offsets()[:, 1], np.sort(fit.resid))
    spread = fit.plot("splits", terms="v1").collections[0].get_offsets()[:, 0]
    assert_allclose(spread, sorted(table.pvalue["v1"] for table in fit.splits))
    assert_allclose(
        fit.plot("pvalues", terms="v1").collections[0].get_offsets()[0, 1], fit.pvalues["v1"]
    )
    assert len(fit.plot(["qq", "splits"])) == 2
    with pytest.raises(hd.InputError, match="top means nothing"):
        fit.plot("qq", top=3)
    empty = fitted(selector=lambda X, y: np.zeros(15), unpenalized=None)
    empty.plot().figure.canvas.draw()


def test_max_size_zero_is_the_selectors_model():
    data = frame("gaussian")
    model = hd.hdlm("y ~ .", data, M=0, alpha=0.8, seed=0)
    assert isinstance(model, hd.Model)
    assert model.seed == 0
    path = hd.glmnet("y ~ .", data, alpha=0.8, scale_response=True)
    assert_allclose(model.params, path.coef(model.lambda_), atol=1e-5)


def test_max_size_zero_with_a_function():
    X, y = simulate("gaussian")
    X = 3 * X + 1
    lasso = hd.hdlm(X, y, max_size=0, selector=lambda X, y: hd.glmnet(X, y).at(0.1))
    assert_allclose(lasso.params, hd.glmnet(X, y).coef(0.1), atol=1e-5)
    mask = hd.hdlm(X, y, max_size=0, selector=lambda X, y: np.arange(8) < 2)
    assert_allclose(mask.params[:3], sm.OLS(y, sm.add_constant(X[:, :2])).fit().params, rtol=1e-5)
    assert "nan" not in str(pickle.loads(pickle.dumps(lasso)).summary())


@pytest.mark.parametrize("family", FORMULAS)
def test_refit(family):
    result, data = pickle.loads(pickle.dumps(fitted(family, refit=0.01))), frame(family)
    fit = result.selection
    names = [n for n in fit.params.index if fit.pvalues[n] < 0.01 or not n.startswith("v")]
    Z = fit.model_matrix(data)[names]
    if family == "cox":
        expected = sm.PHReg(data.time, Z, data.status)
    elif family == "poisson":
        expected = sm.GLM(data.y, Z, sm.families.Poisson(), exposure=data.e.to_numpy())
    else:
        expected = sm.Logit(data.y == "ill", Z) if family == "binomial" else sm.OLS(data.y, Z)
    assert result.model.exog_names == names
    assert "v0" in names
    assert_allclose(
        result.params, expected.fit(**{"disp": 0} if family == "binomial" else {}).params, rtol=1e-5
    )
    assert_allclose(result.pvalues, fit.pvalues[names])
    assert_allclose(result.conf_int(alpha=0.2), fit.conf_int(0.2).loc[names])
    assert "those of .selection" in str(result.summary())
    upper = fit.conf_int().upper["v0"]
    assert (f"{np.exp(upper):.4f}" if family == "cox" else f"{upper:.3f}") in str(result.summary())


def test_refit_uses_the_estimator():
    assert isinstance(fitted(refit=True, estimator="robust").model, sm.RLM)
    assert isinstance(fitted(refit=True, estimator=lambda X, y: sm.GLM(y, X).fit()).model, sm.GLM)
