"""`lm`, `glm` and surveys, against the answers that tools/record_ordinary.R recorded."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.genmod import families

import hdreg as hd

R = json.loads((Path(__file__).parents[1] / "reference" / "ordinary.json").read_text())
TRIAL, DIABETES = hd.datasets.load("gbsg2"), hd.datasets.load("diabetes")
SURVEY = DIABETES.assign(stratum=DIABETES.s5.rank(method="first").astype(int) // 30)
SURVEY["psu"] = np.arange(1, 443) % (2 + SURVEY.stratum % 2)
DESIGN = {"sampling_strata": "stratum", "cluster": "psu", "weights": "age"}
TERMS = "horTh + tgrade + log(pnodes)"
COX = f"Surv(time, status) ~ {TERMS}", TRIAL
MODELS = {
    "lm": ("y ~ bmi * factor(sex) + log(s5)", DIABETES, {"weights": "age"}),
    "logit": (f"status ~ {TERMS}", TRIAL, {"family": "binomial"}),
    "logit_HC3": (f"status ~ {TERMS}", TRIAL, {"family": "binomial", "vcov": "HC3"}),
    "probit": (f"status ~ {TERMS}", TRIAL, {"family": families.Binomial(families.links.Probit())}),
    "poisson": ("pnodes ~ tgrade + age + offset(log(tsize))", TRIAL, {"family": "poisson"}),
    "gamma": ("y ~ bmi + bp", DIABETES, {"family": families.Gamma(families.links.Log())}),
    "cox": (*COX, {"family": "cox", "ties": "efron"}),
    "cox_HC0": (*COX, {"family": "cox", "ties": "efron", "vcov": "HC0"}),
}
SURVEYS = {
    "survey": ("y ~ bmi + bp", {}),
    "survey_rows": ("y ~ bmi + bp", {"cluster": None}),
    "survey_subset": ("y ~ bmi + bp", {"subset": SURVEY.bmi > 29}),
    "survey_logit": ("I(y > 140) ~ bmi + bp", {"family": "binomial"}),
    "survey_mean": ("y ~ 1", {}),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_table_is_that_of_r(name):
    formula, data, options = MODELS[name]
    fit = hd.glm(formula, data, **{"vcov": "classical"} | options)
    assert_allclose([fit.params, fit.bse], [R[name]["coef"], R[name]["se"]], rtol=1e-5)
    if "p" in R[name]:
        assert_allclose(fit.pvalues, R[name]["p"], rtol=1e-3, atol=1e-12)


@pytest.mark.parametrize("name", SURVEYS)
def test_a_survey_has_the_linearised_variance_of_svyglm(name):
    (formula, options), expected = SURVEYS[name], R[name]
    textbook = hd.glm(formula, SURVEY, vcov="HC0", **DESIGN | options)
    assert_allclose(textbook.params, expected["coef"], rtol=1e-6)
    assert_allclose(textbook.bse, expected["se"], rtol=1e-6)
    pvalues = 2 * stats.t.sf(np.abs(textbook.params / textbook.bse), expected["df"])
    assert_allclose(textbook.pvalues, pvalues, rtol=1e-6)
    default = hd.glm(formula, SURVEY, **DESIGN | options)
    assert_allclose(default.bse, expected["se"], rtol=1e-6)
    assert (default.pvalues >= textbook.pvalues * (1 - 1e-9)).all()


def test_the_debiased_lasso_takes_a_survey():
    plain = hd.lm("y ~ .", SURVEY, **DESIGN)
    assert not {"stratum", "psu", "age"} & set(plain.params.index)
    assert "15 strata" in str(plain.summary())
    assert_allclose(hd.debiased_lasso("y ~ .", SURVEY, **DESIGN).bse, plain.bse)
    nested = hd.lm("y ~ .", SURVEY, **DESIGN | {"cluster": "stratum:psu"})
    assert_allclose(nested.bse, plain.bse)
    penalised = hd.debiased_lasso("y ~ .", SURVEY, lambda_=1e-4, lambda_nodewise=1e-5, **DESIGN)
    assert_allclose(penalised.params, plain.params, rtol=1e-6)
    assert (penalised.bse >= 0.99 * plain.bse).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": SURVEY.psu * (SURVEY.stratum != 3)}, "stratum '3' .* only one cluster"),
        ({"cluster": ["psu", "sex"]}, "one way of clustering"),
        ({"vcov": "classical"}, "would ignore"),
        ({"vcov": "HC3"}, "linearised"),
    ],
)
def test_surveys_that_cannot_be_used(options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.lm("y ~ bmi", SURVEY, **DESIGN | options)
