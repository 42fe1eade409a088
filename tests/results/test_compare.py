import pickle

import numpy as np
import pandas as pd
import pytest
import treatment_cases

import hdreg as hd


@pytest.fixture
def models(cohort):
    options = {"family": "binomial", "unpenalized": "site"}
    return {
        "small": hd.glmnet("case ~ x1 + x12", cohort, **options).at(0.1),
        "large": hd.glmnet("case ~ x1 + x2 + x3 + x12", cohort, **options).at(0.001),
    }


def test_left_out_is_zero_and_absent_is_blank(models):
    frame = hd.compare(models).frame
    assert frame.index[0] == "Intercept"
    assert frame.loc["x12", "small"] == 0
    assert np.isnan(frame.loc["x3", "small"])
    for name, model in models.items():
        np.testing.assert_array_equal(frame.loc[model.params.index, name], model.params)


def test_options_apply_to_every_model(models, cohort):
    table = hd.compare(models, exponentiate=True, standardized=True, terms="x1 + x3")
    assert "Odds ratio per SD" in table.title
    assert list(table.frame.index) == ["x1", "x3"]
    expected = [np.exp(model.params["x1"] * cohort["x1"].std()) for model in models.values()]
    np.testing.assert_allclose(table.frame.loc["x1"], expected)
    assert len(hd.compare(models, top=1).frame) == 3  # with the intercept and the adjuster
    with pytest.raises(hd.InputError, match="x7"):
        hd.compare(models, terms="x1 + x7")


def test_a_cv_and_an_inference(cohort, formula_of):
    cv = hd.glmnet(formula_of("gaussian"), cohort, nlambda=10).cv(3, seed=0)
    inference = hd.hdlm(formula_of("gaussian"), cohort, bootstrap=2, seed=0)
    frame = hd.compare({"cv": cv, "hdlm": inference}).frame
    np.testing.assert_array_equal(frame["cv", "Estimate"], cv.coef()[frame.index])
    np.testing.assert_array_equal(frame["hdlm", "Upper"], inference.conf_int().upper[frame.index])
    np.testing.assert_array_equal(frame["hdlm", "p-value"], inference.pvalues[frame.index])


def test_multinomial_models_and_what_cannot_be_compared(cohort, models):
    path = hd.glmnet("kind ~ x1 + x2", cohort, family="multinomial")
    frame = hd.compare([path.at(0.05), path.at(0.01)]).frame
    assert frame.loc[("x1", "a"), "Model 2"] == path.coef(0.01).loc["x1", "a"]
    for bad, message in (
        ({}, "by name"),
        ([path], "is a Path"),
        ({**models, 0: path.at(1)}, "class"),
    ):
        with pytest.raises(hd.InputError, match=message):
            hd.compare(bad)


def test_marked_numbers_keep_their_decimal_points_in_line():
    frame = pd.DataFrame({"a": [-12.5, 0.25, 3e-9]}, index=["x", "y", "z"])
    table = hd.Table(frame, marks={(0, 0): "***", (1, 0): "()", (2, 0): "*"})
    first, second, third = table.as_text().splitlines()[1:]
    assert (first.split()[1], second.split()[1]) == ("-12.50***", "(0.2500)")
    assert first.index(".") == second.index(".") and third.endswith("3.000e-09*")
    assert "$-12.50{}^{***}$" in table.as_latex() and "$(0.2500)$" in table.as_latex()
    assert "(0.2500)" in table.as_html() and "(0.2500)" in table.as_markdown()
    with pytest.raises(hd.InputError, match="marks"):
        hd.Table(frame, marks={(0, 0): "<b>"})


def test_specifications_are_set_as_in_a_paper():
    data, options = treatment_cases.panel(), {"treatment": "d", "seed": 1}
    fits = {
        "pooled": hd.treatment_effect("y ~ x1 + x2", data, treatment="d + z3"),
        "a_b & c": hd.treatment_effect("y ~ x1", data, absorb="unit", cluster="unit", **options),
        "IV": hd.treatment_effect("y ~ x1", data, instruments="z1", **options),
    }
    table = hd.compare(fits)
    frame = table.frame
    assert frame.loc[("d", "")].tolist() == [fit.params["d"] for fit in fits.values()]
    assert frame.loc[("d", "SE")].tolist() == [fit.bse["d"] for fit in fits.values()]
    assert frame.loc[("N", "")].tolist() == [600, fits["a_b & c"].nobs, 600]
    assert frame.loc[("z3", "")].isna().tolist() == [False, True, True]
    assert frame.loc[("Fixed effects", ""), "a_b & c"] == "unit"
    assert frame.loc[("First-stage F", ""), "IV"] == f"{fits['IV'].first_stage['d']:#.4g}"
    assert "Learner" not in str(table) and "z3" not in str(hd.compare(fits, terms="d"))
    latex = table.as_latex()
    assert r"a\_b \& c" in latex and "^{***}" in latex and f"({fits['IV'].bse['d']:#.3g})" in latex
    assert str(pickle.loads(pickle.dumps(table))) == str(table)
    mixed = hd.compare({"lasso": hd.glmnet("y ~ d + x1", data).at(0.1), "IV": fits["IV"]})
    assert mixed.frame.loc["d", ("IV", "Estimate")] == fits["IV"].params["d"]
