"""Tables for ordered levels and for classes."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import hdreg as hd
from hdreg.families.ordinal.cut_points import level_probabilities

R = json.loads((Path(__file__).parents[1] / "reference" / "categorical.json").read_text())
GRADES = ["I", "II", "III"]
GRADE = "tgrade ~ horTh + I(age / 10) + log(pnodes) + log(1 + progrec)"
FAMILIES = ("ordinal", "multinomial")
both = pytest.mark.parametrize("family", FAMILIES)


@pytest.fixture(scope="module")
def trial():
    data = hd.datasets.load("gbsg2")
    grades = pd.Categorical(data.tgrade, GRADES, ordered=True)
    return data.assign(tgrade=grades, w=1 + data.pnodes % 3)


def case(name, trial):
    if name == "bands":
        data = hd.datasets.load("diabetes")
        return "band ~ factor(sex) + I(bmi / 10) + s5", data.assign(band=data.y // 50)
    offset = "tgrade ~ horTh + log(pnodes) + offset(tsize / 50)"
    return offset if name == "offset" else GRADE, trial


@pytest.mark.parametrize(("family", "name"), [(f, name) for f in FAMILIES for name in R[f]])
def test_tables_equal_polr_and_multinom(trial, family, name):
    answers, given = (
        R[family][name],
        {"family": family, "weights": "w" * (name == "weighted") or None},
    )
    fit = hd.glm(*case(name, trial), vcov="classical", **given)
    assert_allclose(fit.params, answers["coef"], rtol=1e-5, atol=1e-5)
    assert fit.deviance == pytest.approx(answers["deviance"], rel=1e-9)
    assert_allclose(fit.fittedvalues[:5], answers["probabilities"], atol=1e-6)
    assert_allclose(fit.predict(case(name, trial)[1][:5]), answers["probabilities"], atol=1e-6)
    if name != "weighted":  # R takes weights as counts
        assert_allclose(fit.bse, answers["se"], rtol=1e-5)
    if "HC0" in answers:
        for kind, cluster in (("HC0", None), ("CR0", "age")):
            fit = hd.glm(*case(name, trial), vcov="HC0", cluster=cluster, **given)
            assert_allclose(fit.bse, answers[kind], rtol=1e-5)


@pytest.mark.parametrize("cluster", [None, "age"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_multinomial_sandwiches_equal_those_from_statsmodels_scores(trial, cluster, weights):
    fit = hd.glm(GRADE, trial, family="multinomial", vcov="HC0", cluster=cluster, weights=weights)
    X, y = fit.model_matrix(trial).to_numpy(), trial.tgrade.cat.codes.to_numpy()
    w = trial.w.to_numpy() if weights else np.ones(len(y), dtype=int)
    by_class = fit.params.to_numpy().reshape(-1, 2).T.ravel()
    scores = pd.DataFrame(sm.MNLogit(y, X).score_obs(by_class) * w[:, None])
    bread = np.linalg.inv(sm.MNLogit(y.repeat(w), X.repeat(w, axis=0)).hessian(by_class))
    root = scores.groupby(trial.age if cluster else trial.index).sum().to_numpy() @ bread
    order = np.arange(10).reshape(2, -1).T.ravel()
    assert_allclose(fit.cov_params(), (root.T @ root)[np.ix_(order, order)], rtol=1e-6, atol=1e-10)


@both
@pytest.mark.parametrize(
    "given",
    [{}, {"weights": "w"}, {"cluster": "age"}, {"cluster": ["age", "tsize"]}, {"vcov": "hac"},
     {"vcov": "HC1"}, {"vcov": "HC3"}, {"vcov": "classical", "weights": "w"}],
    ids=str,
)  # fmt: skip
def test_two_levels_give_the_logistic_table(trial, family, given):
    formula = "status ~ horTh + log(pnodes)" + " + offset(tsize / 50)" * (family == "ordinal")
    ours, theirs = (hd.glm(formula, trial, family=f, **given) for f in (family, "binomial"))
    signs = np.array([-1 if family == "ordinal" else 1, 1, 1])
    assert_allclose(ours.params * signs, theirs.params, rtol=1e-7)
    assert_allclose(ours.cov_params() * np.outer(signs, signs), theirs.cov_params(), rtol=1e-6)
    assert_allclose(ours.pvalues, theirs.pvalues, rtol=1e-5)
    assert ours.null_deviance == pytest.approx(theirs.null_deviance)


@pytest.mark.parametrize("fit", [hd.glm, hd.glmnet, hd.lb])
def test_an_offset_that_all_classes_share_is_refused(trial, fit):
    with pytest.raises(hd.InputError, match="every class shares"):
        fit("tgrade ~ age + offset(tsize)", trial, family="multinomial")


def test_counts_of_classes_equal_their_rows(trial):
    counts = pd.crosstab([trial.horTh, trial.menostat], trial.tgrade.astype(str)).reset_index()
    given = {"family": "multinomial", "vcov": "classical"}
    grouped = hd.glm(
        "cbind(I, II, III) ~ horTh + menostat", counts.rename_axis(columns=None), **given
    )
    rows = hd.glm("tgrade ~ horTh + menostat", trial, **given)
    assert_allclose(grouped.params, rows.params, rtol=1e-7)
    assert_allclose(grouped.bse, rows.bse, rtol=1e-7)


def test_the_rows_of_an_ordinal_table_give_its_probabilities(trial):
    fit = pickle.loads(pickle.dumps(hd.glm(GRADE, trial, family="ordinal")))
    assert list(fit.cov_params().index[:3]) == ["I|II", "II|III", "horTh[T.yes]"]
    pd.testing.assert_series_equal(fit.params[:2], fit.cut_points)
    eta = fit.model_matrix(trial).to_numpy() @ fit.params[2:].to_numpy()
    assert_allclose(level_probabilities(fit.params[:2].to_numpy(), eta), fit.predict(trial))
    gap = fit.test("II|III - I|II = 3").tidy()
    assert gap.estimate.item() == pytest.approx(np.diff(fit.cut_points).item())
    draws = fit.simulate(200, seed=1).stack().value_counts(normalize=True)
    assert_allclose(draws[GRADES], fit.fittedvalues.mean(), atol=0.005)


@both
def test_terms_constants_and_copies(trial, family):
    data = trial.assign(one=1.0, twice=2 * trial.age)
    plain = hd.glm("tgrade ~ horTh + age", data, family=family)
    with pytest.warns(hd.DataWarning, match="collinear"):
        fit = hd.glm("tgrade ~ horTh + one + age + twice", data, family=family)
    assert_allclose(fit.predict(data), plain.predict(data))
    assert_allclose(fit.bse[["horTh[T.yes]"]], plain.bse[["horTh[T.yes]"]])
    assert np.isinf(fit.bse[["one", "age", "twice"]]).all()
    named = hd.glm("tgrade ~ horTh + age", data, family=family, terms="age")
    assert_allclose(named.bse, plain.bse[named.bse.index])
    assert len(named.bse) == (3 if family == "ordinal" else 4)
    joint = plain.anova().pvalue
    assert len(joint) == 2 and 0 < joint["age"] < 1


@both
def test_a_model_without_columns_gives_the_proportions(trial, family):
    fit = hd.glm("tgrade ~ 1", trial, family=family, vcov="classical")
    counts = trial.tgrade.value_counts()[GRADES].to_numpy()
    assert_allclose(fit.fittedvalues.iloc[0], counts / len(trial))
    against = counts[1:].sum() if family == "ordinal" else counts[1]
    assert fit.bse.iloc[0] == pytest.approx(np.sqrt(1 / counts[0] + 1 / against))


@both
def test_a_small_group_at_one_level_gets_no_stars(trial, family):
    data = trial.assign(rare=trial.index.isin(trial.index[trial.tgrade == "III"][:2]) * 1.0)
    with pytest.warns(hd.DataWarning, match="No finite estimate"):
        fit = hd.glm("tgrade ~ rare + age", data, family=family)
    assert np.isinf(fit.bse[["rare"]]).all() and (fit.pvalues[["rare"]] > 0.05).all()
    assert np.isposinf(fit.params[["rare"]].iloc[-1])
    rest = hd.glm("tgrade ~ age", data[data.rare == 0], family=family)
    assert_allclose(fit.params[rest.params.index], rest.params, rtol=1e-6)
    assert_allclose(fit.bse[rest.params.index], rest.bse, rtol=0.01)


def test_a_cut_point_that_a_column_separates_has_no_estimate(trial):
    with pytest.warns(hd.DataWarning, match=r"No finite estimate.*II\|III.*top"):
        fit = hd.glm(
            "tgrade ~ top + age",
            trial.assign(top=(trial.tgrade == "III") * 1.0),
            family="ordinal",
        )
    assert np.isinf(fit.bse[["II|III", "top"]]).all() and fit.pvalues["II|III"] == 1
    lower = hd.glm("tgrade ~ age", trial[trial.tgrade != "III"], family="ordinal")
    assert_allclose(fit.params[["I|II", "age"]], lower.params, rtol=1e-5)


@both
def test_complete_separation_leaves_noise_without_stars(family):
    x = np.linspace(-3, 3, 60)
    data = {"x": x, "noise": np.sin(40 * x), "y": np.searchsorted([-1, 1], x)}
    with pytest.warns(hd.DataWarning, match="No finite estimate"):
        fit = hd.glm("y ~ x + noise", data, family=family)
    assert np.isinf(fit.bse).all() and (fit.pvalues[["noise"]] > 0.5).all()


def test_hundreds_of_cut_points_stay_out_of_the_table():
    data = hd.datasets.load("diabetes")
    fit = hd.glm("y ~ bmi + bp", data, family="ordinal")
    assert list(fit.params.index) == ["bmi", "bp"] and len(fit.cut_points) == data.y.nunique() - 1
    coarse = hd.glm("y ~ bmi + bp", data.assign(y=data.y // 10), family="ordinal")
    assert_allclose(fit.params, coarse.params[-2:], rtol=0.03)
    assert "Not shown: 32 intercepts or cut points" in str(coarse) and "|" not in str(coarse)
    assert "2|3" in str(coarse.summary(3))
    assert_allclose(fit.bse, coarse.bse[-2:], rtol=0.03)


def test_the_debiased_lasso_is_maximum_likelihood_on_plentiful_data(trial):
    fit, plain = (method(GRADE, trial, family="ordinal") for method in (hd.debiased_lasso, hd.glm))
    pd.testing.assert_frame_equal(fit.cov_params(), plain.cov_params())
    pd.testing.assert_series_equal(fit.params, plain.params)


def test_the_debiased_lasso_of_two_levels_is_the_logistic_one():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((150, 200))
    y = (1.5 * X[:, 0] + rng.logistic(size=150) > 0) * 1
    ours, theirs = (hd.debiased_lasso(X, y, family=f) for f in ("ordinal", "binomial"))
    assert_allclose(ours.params, theirs.params[1:], atol=1e-4)
    assert_allclose(ours.bse, theirs.bse[1:], rtol=0.1)
    assert list(np.flatnonzero(ours.pvalues_adj < 0.05)) == [0]
    assert_allclose(ours.predict(X)[1], theirs.predict(X), atol=1e-5)


@both
def test_tables_print_and_plot(trial, family):
    fit = hd.glm(GRADE, trial, family=family)
    reading = "towards the higher levels" if family == "ordinal" else "compared with 'I'"
    assert reading in str(fit.summary(exponentiate=True)) and "pnodes" in fit._repr_html_()
    assert len(fit.tidy()) == len(fit.params) == len(fit.conf_int(simultaneous=True))
    assert len(fit.plot("coefficients").get_yticklabels()) == (4 if family == "ordinal" else 8)
    fit.plot()
    assert "pnodes" in str(hd.compare([fit, hd.glm("tgrade ~ age", trial, family=family)]))
