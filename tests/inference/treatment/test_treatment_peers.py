"""treatment_effect against R's hdm, pyfixest, DoubleML and statsmodels.

tools/record_treatment_peers.py writes recorded.json.
"""

import json
from pathlib import Path

import numpy as np
import pytest
import sklearn
import statsmodels.formula.api as smf
import treatment_cases as cases
from statsmodels.genmod import families

import hdreg as hd

RECORDED = json.loads(Path(__file__).with_name("recorded.json").read_text())
PENSION = "net_tfa ~ " + " + ".join(
    "i2 i3 i4 i5 i6 i7 a2 a3 a4 a5 fsize hs smcol col marr twoearn db pira hown".split()  # noqa: SIM905
)
AJR = "GDP ~ (Latitude + Latitude2 + Africa + Asia + Namer + Samer)^2"
SURVEY = "y ~ x1 + x2 + x3 + x4 + x5 + x6"


@pytest.mark.filterwarnings("ignore:.*weak")
@pytest.mark.parametrize(
    ("name", "formula", "options", "estimate", "error"),
    [
        ("growth", "Outcome ~ .", {"treatment": "gdpsh465"}, -0.0500, 0.0158),
        ("growth", "Outcome ~ .", {"treatment": "gdpsh465", "method": "partial"}, -0.0498, 0.0139),
        ("pension", PENSION, {"treatment": "e401"}, 9181, 1344),
        ("pension", PENSION, {"treatment": "e401", "estimand": "ate"}, 9025, 1169),
        ("pension", PENSION, {"treatment": "p401", "instruments": "e401"}, 13695, 1829),
        ("ajr", AJR, {"treatment": "Exprop", "instruments": "logMort"}, 0.845, 0.270),
    ],
    ids=["growth", "growth partial", "pension", "pension ate", "pension instrument", "ajr"],
)
def test_agrees_with_hdm(paper_data, name, formula, options, estimate, error):
    fit = hd.treatment_effect(formula, paper_data(name), search="lasso", **options)
    assert fit.params.iloc[0] == pytest.approx(estimate, abs=error / 4)
    assert fit.bse.iloc[0] == pytest.approx(error, rel=0.15)


@pytest.mark.filterwarnings("ignore:.*clusters")
@pytest.mark.parametrize("name", cases.PANEL_CASES)
def test_equals_pyfixest_with_nothing_to_select(name):
    case, answer = {"treatment": "d"} | cases.PANEL_CASES[name], RECORDED["pyfixest"][name]
    formula = "count ~ 1" if "family" in case else "y ~ 1"
    case["unpenalized"] = cases.CONTROLS
    if case.get("vcov") != "classical":
        default = hd.treatment_effect(formula, cases.panel(), **case)
        is_kept = np.allclose(default.bse, answer["std_error"], rtol=1e-6)
        assert is_kept or (name == "two-way clusters" and (default.bse > answer["std_error"]).all())
        case["vcov"] = "HC1"
    fit = hd.treatment_effect(formula, cases.panel(), **case)
    assert fit.nobs == answer["nobs"] == 600 - fit.n_singletons
    np.testing.assert_allclose(fit.params, answer["estimate"], rtol=1e-8)
    np.testing.assert_allclose(fit.bse, answer["std_error"], rtol=1e-6)
    if "family" not in case:  # pyfixest's Poisson tests are normal, and ours are t
        np.testing.assert_allclose(fit.pvalues, answer["pvalue"], rtol=1e-5, atol=1e-14)
    if "instruments" in case:
        assert fit.first_stage["d"] == pytest.approx(answer["first_stage"], rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*clipped")
@pytest.mark.parametrize("name", cases.SURVEY_CASES)
def test_crossfit_equals_double_ml(name):
    case, answer, data = dict(cases.SURVEY_CASES[name]), RECORDED["DoubleML"][name], cases.survey()
    recorded_with = RECORDED["versions"]["scikit-learn"].split(".")[:2]
    if name == "forest" and sklearn.__version__.split(".")[:2] != recorded_with:
        pytest.skip("a forest's draws change between versions of scikit-learn")
    case["learner"] = [cases.learners()[learner] for learner in case["learner"]]
    folds = data[[f"fold{r + 1}" for r in range(case.pop("repeats", 1))]]
    fit = hd.treatment_effect(SURVEY, data, method="crossfit", foldid=folds, vcov="HC0", **case)
    np.testing.assert_allclose(fit.params, answer["estimate"], rtol=1e-9)
    np.testing.assert_allclose(fit.repeats.iloc[:, 0], answer["repeats"], rtol=1e-9)
    # Chernozhukov et al.'s (2018) median rule, on DoubleML's single repeats.
    gaps = np.subtract(answer["repeats"], answer["estimate"])
    error = np.sqrt(np.median(np.square(answer["repeat_errors"]) + gaps**2))
    assert fit.bse.iloc[0] == pytest.approx(error, rel=1e-8)


def test_double_selection_is_least_squares_on_the_selected_controls():
    data = cases.survey()
    fit = hd.treatment_effect(SURVEY, data, treatment="dose + d")
    peer = smf.ols(f"y ~ dose + d + {' + '.join(fit.selected)}", data).fit(cov_type="HC2")
    assert 0 < len(fit.selected) < 6
    names = list(fit.params.index)
    np.testing.assert_allclose(fit.params, peer.params[names], rtol=1e-10)
    np.testing.assert_allclose(fit.cov_params(), peer.cov_params().loc[names, names], rtol=1e-9)
    np.testing.assert_allclose(fit.resid, peer.resid, atol=1e-10)
    np.testing.assert_allclose(fit.predict(data.head()), peer.predict(data.head()), rtol=1e-10)
    assert fit.df_resid == peer.df_resid


def test_newey_west_equals_statsmodels():
    data = cases.survey()
    fit = hd.treatment_effect(
        "y ~ 1", data, treatment="dose", unpenalized="x1", vcov="hac", maxlags=4
    )
    options = {"maxlags": 4, "use_correction": True}
    peer = smf.ols("y ~ dose + x1", data).fit(cov_type="HAC", cov_kwds=options)
    assert fit.bse["dose"] == pytest.approx(peer.bse["dose"], rel=1e-10)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_ratio_is_the_glm_on_the_selected_controls(family):
    data, rng = cases.survey(), np.random.default_rng(0)
    data["exposure"] = rng.uniform(-0.5, 0.5, 400)
    mean = np.exp(0.3 * data.dose + data.x4 + data.exposure)
    data["y"] = rng.poisson(mean) if family == "poisson" else rng.binomial(1, mean / (1 + mean))
    options = {"family": family, "offset": "exposure", "vcov": "classical"}
    fit = hd.treatment_effect(SURVEY, data, treatment="dose", **options)
    assert fit.selection.loc["x4", "y"] == fit.selection.loc["x1", "dose"] == 1
    law = getattr(families, family.title())()
    formula = f"y ~ dose + {' + '.join(fit.selected)}"
    peer = smf.glm(formula, data, family=law, offset=data.exposure).fit(tol=1e-13)
    assert fit.params["dose"] == pytest.approx(peer.params["dose"], rel=1e-8)
    assert fit.bse["dose"] == pytest.approx(peer.bse["dose"], rel=1e-6)
    np.testing.assert_allclose(fit.predict(data), peer.fittedvalues, rtol=1e-6)
    ratio = fit.tidy(exponentiate=True).estimate[0]
    assert ratio == pytest.approx(np.exp(peer.params["dose"]), rel=1e-8)
    assert {"binomial": "Odds ratio", "poisson": "Rate ratio"}[family] in str(fit.summary())


@pytest.mark.parametrize("instruments", ["z1", "z1 + z2 + z3"])
@pytest.mark.parametrize("vcov", ["classical", "HC1"])
def test_anderson_rubin_inverts_the_reduced_forms_f_test(instruments, vcov):
    data = cases.panel()
    fit = hd.treatment_effect(
        "y ~ 1", data, treatment="d", instruments=instruments, unpenalized="x1 + d2", vcov=vcov
    )

    def pvalue(effect):
        model = smf.ols(
            f"rest ~ x1 + d2 + {instruments}", data.assign(rest=data.y - effect * data.d)
        )
        peer = model.fit(cov_type=vcov.replace("classical", "nonrobust"))
        return peer.f_test(instruments.split(" + ")).pvalue

    ((lower, upper),) = fit.anderson_rubin(0.1).to_numpy()
    assert [pvalue(lower), pvalue(upper)] == pytest.approx([0.1, 0.1], rel=1e-7)
    assert fit.anderson_rubin_test(0.2) == pytest.approx(pvalue(0.2), rel=1e-8)
