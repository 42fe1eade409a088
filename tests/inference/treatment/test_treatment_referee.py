"""Subgroups, several arms, means, balance and sensitivity."""

import json
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.formula.api as smf
import treatment_cases as cases
from scipy import stats

import hdreg as hd

RECORDED = json.loads(Path(__file__).with_name("recorded.json").read_text())
FORMULA = "y ~ x1 + x2 + x3 + x4 + x5 + x6"
pytestmark = pytest.mark.filterwarnings("ignore:.*clipped")


@pytest.fixture
def data():
    return cases.survey().assign(region=cases.subgroups)


def learned(data, name, **options):
    case = dict(cases.SURVEY_CASES[name])
    case["learner"] = [cases.learners()[learner] for learner in case["learner"]]
    return hd.treatment_effect(FORMULA, data, method="crossfit", foldid="fold1", **case | options)


def test_subgroup_effects_equal_double_mls(data):
    fit, answer = learned(data, "ate", by="region", vcov="HC0"), RECORDED["DoubleML subgroups"]
    assert list(fit.params["d"].index) == ["east", "north", "west"]
    np.testing.assert_allclose(fit.params, answer["estimate"], rtol=1e-8)
    np.testing.assert_allclose(fit.bse, answer["std_error"], rtol=1e-8)
    precisions = fit.bse**-2  # the subgroups are independent, so this is Cochran's Q
    q = precisions @ (fit.params - np.average(fit.params, weights=precisions)) ** 2
    assert fit.heterogeneity_pvalue == pytest.approx(stats.chi2.sf(q, 2), abs=0.003)
    assert "same at each level of 'region'" in repr(fit)


@pytest.mark.parametrize("estimand", ["ate", "att"])
def test_arms_by_subgroup_are_differences_of_cell_means(data, estimand):
    """With two strata and no other control, each arm's model is saturated."""
    data = data.assign(arm=np.array(list("abc"))[data.index % 3], w=1 + data.index % 2)
    data["side"] = pd.Categorical(np.where(data.x1 > 0, "up", "down"), ["up", "down"])
    fit = hd.treatment_effect(
        "y ~ 1", data, treatment="arm", by="side", estimand=estimand, weights="w"
    )
    sums = data.assign(y=data.y * data.w).groupby(["arm", "side"], observed=True)[["y", "w"]].sum()
    cells = sums.y / sums.w
    assert list(fit.params.index) == [(f"arm[T.{a}]", s) for a in "bc" for s in ("up", "down")]
    np.testing.assert_allclose(fit.params, np.r_[cells["b"] - cells["a"], cells["c"] - cells["a"]])
    label = "arm = c" if estimand == "ate" else "arm = c, among arm = c"
    assert fit.means().params[label, "down"] == pytest.approx(cells["c", "down"])
    np.testing.assert_allclose(fit.propensity.sum(axis=1), 1)


def test_the_propensities_of_several_arms_are_a_multinomial_logits():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(4000)
    arm = (np.outer(x, [0, 1, -0.5]) + rng.gumbel(size=(4000, 3))).argmax(axis=1)
    data = pd.DataFrame({"x": x, "arm": arm, "y": arm * (1 + x) + x**2 + rng.normal(size=4000)})
    fit = hd.treatment_effect("y ~ x", data, treatment="factor(arm)", estimand="ate")
    peer = smf.mnlogit("arm ~ x", data).fit(disp=False).predict()
    np.testing.assert_allclose(fit.propensity, peer, atol=0.02)
    assert (abs(fit.params - [1, 2]) < 3 * fit.bse).all()  # though the responses' models are wrong


def test_sparse_controls_and_labels_give_the_same_subgroups(data):
    X, options = data[["d", "x1", "x2"]].to_numpy(), {"estimand": "ate", "treatment": 0}
    dense = hd.treatment_effect(X, data.y, by=data.region, **options)
    sparse = hd.treatment_effect(sp.csr_array(X), data.y, by=data.region.to_numpy(), **options)
    np.testing.assert_allclose(dense.params, sparse.params, rtol=1e-7)
    np.testing.assert_allclose(dense.balance().tidy().after, sparse.balance().tidy().after, 1e-5)


def test_a_subgroup_without_overlap_is_named(data):
    options = {"treatment": "d", "estimand": "ate", "by": "region"}
    is_west = data.region == "west"
    with pytest.raises(hd.InputError, match=r"subgroup region = west: 0 of its .* are treated"):
        hd.treatment_effect(FORMULA, data.assign(d=data.d * ~is_west), **options)
    split = data.assign(x3=np.where(is_west, 8 * (2 * data.d - 1), 0) + data.x3)
    with pytest.raises(hd.InputError, match="subgroup region = west: the controls"):
        hd.treatment_effect(FORMULA, split, **options)


def test_the_risk_ratio_of_a_trial_is_near_katzs():
    data = pd.DataFrame({"d": np.repeat([1, 1, 0, 0], [300, 700, 200, 800])})
    data["y"] = np.repeat([1, 0, 1, 0], [300, 700, 200, 800])
    fit = hd.treatment_effect("y ~ 1", data, treatment="d", estimand="ate", family="binomial")
    means = fit.means()
    assert means.params.to_dict() == pytest.approx({"d = 0": 0.2, "d = 1": 0.3, "Risk ratio": 1.5})
    np.testing.assert_allclose(means.bse[:2], np.sqrt([0.16 / 999, 0.21 / 999]))
    katz = 1.5 * np.exp(np.array([-1.96, 1.96]) * np.sqrt(0.7 / 300 + 0.8 / 200))
    np.testing.assert_allclose(means.conf_int().loc["Risk ratio"], katz, rtol=0.005)
    assert means.pvalues["Risk ratio"] == pytest.approx(fit.pvalues["d"])
    assert means.conf_int(fit.pvalues["d"]).lower["Risk ratio"] == pytest.approx(1)
    assert fit.sensitivity().tidy().e_value[0] == pytest.approx(1.5 + np.sqrt(0.75))


@pytest.mark.parametrize("estimand", ["ate", "att"])
def test_balance_is_the_standardised_difference_under_the_weights(data, estimand):
    fit = hd.treatment_effect(FORMULA, data, treatment="d", estimand=estimand, clip=1e-9)
    x, treated, chance = data.filter(regex="^x"), data.d == 1, fit.propensity
    weights = np.where(treated, 1 / chance, 1 / (1 - chance)) * (chance if estimand == "att" else 1)
    sd = np.sqrt((x[treated].var() + x[~treated].var()) / 2)
    table = fit.balance().tidy().set_index("term")
    for name, own in (("before", np.ones(400)), ("after", weights)):
        first, second = (np.average(x[rows], 0, own[rows]) for rows in (treated, ~treated))
        np.testing.assert_allclose(table[name], (first - second) / sd, rtol=1e-8)
    assert list(table.index[table.selected]) == list(fit.selected)


def test_robustness_values_and_bounds_equal_sensemakrs(data):
    fit = hd.treatment_effect(
        "y ~ 1", data, treatment="dose", unpenalized=FORMULA[4:], vcov="classical"
    )
    analysis = fit.sensitivity(list(cases.BENCHMARKS), strength=cases.STRENGTHS)
    values = analysis.tidy()[["robustness_value", "robustness_value_interval"]]
    np.testing.assert_allclose(values.iloc[0], RECORDED["sensemakr"]["values"], rtol=1e-9)
    np.testing.assert_allclose(analysis.bounds.iloc[:, 2:], RECORDED["sensemakr"]["bounds"], 1e-8)


def test_a_learners_robustness_value_equals_double_mls(data):
    value = learned(data, "ridge").sensitivity("x1").tidy().robustness_value[0]
    assert value == pytest.approx(RECORDED["DoubleML robustness"], rel=1e-4)  # theirs is a search


def test_a_rare_events_odds_ratio_gets_the_e_value_of_a_risk_ratio(data):
    for risk, power in ((0.1, 1), (0.5, 0.5)):
        events = data.assign(y=data.y > data.y.quantile(1 - risk))
        fit = hd.treatment_effect("y ~ x2", events, treatment="dose", family="binomial")
        ratio = np.exp(power * np.array([fit.params["dose"], fit.conf_int().lower["dose"]]))
        row = fit.sensitivity().tidy().loc[0, ["e_value", "e_value_interval"]].astype(float)
        np.testing.assert_allclose(row, ratio + np.sqrt(ratio * (ratio - 1)))


def test_they_print_plot_and_pickle(data):
    data = data.assign(y=data.y > 1, region=data.region.replace("west", "$<w>"))
    fit = hd.treatment_effect(FORMULA, data, treatment="d", estimand="ate", by="region")
    back = pickle.loads(pickle.dumps(fit))
    for make in (lambda f: f.means(), lambda f: f.balance(), lambda f: f.sensitivity("x1")):
        assert repr(make(back)) == repr(pickle.loads(pickle.dumps(make(fit)))) == repr(make(fit))
        assert "<table" in make(fit)._repr_html_() and "<w>" not in make(fit)._repr_html_()
    assert fit.balance().plot().get_yticklabels()[0].get_text() == "x1"
    marks = fit.sensitivity("x1").plot("d ($<w>)").lines[-1].get_xydata()
    np.testing.assert_allclose(marks[0], fit.sensitivity("x1").bounds.iloc[0, 2:4].astype(float))
    plt.close("all")


def test_what_does_not_apply_is_refused(data):
    fit = hd.treatment_effect(FORMULA, data, treatment="dose")
    assert not any(hasattr(fit, name) for name in ("means", "balance", "heterogeneity_pvalue"))
    unused = next(name for name in ("x4", "x5", "x6") if name not in fit.selected)
    for options, message in (
        ({"benchmark": unused}, "not among the controls that this fit used"),
        ({"benchmark": "x1", "strength": 500}, "strength under"),
        ({"benchmark": "x1", "strength": -1}, "positive"),
        ({"strength": 2}, "Name one"),
    ):
        with pytest.raises(hd.InputError, match=message):
            fit.sensitivity(**options)
    assert not hasattr(
        hd.treatment_effect(FORMULA, data, treatment="dose", instruments="z"), "sensitivity"
    )
