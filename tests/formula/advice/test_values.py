"""Codes for missing, rows of totals, copies of the response, and other values that mislead."""

import unicodedata
from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from genotypes import draw, labelled, write_bed

import hdreg as hd
from tests.formula.helpers import design, frame, labels, refused


def text(result):
    return " ".join(str(result).split())


def test_minus_nine_beside_a_bed_is_missing(tmp_path):
    G = hd.open_matrix(write_bed(tmp_path / "a.bed", labelled(draw(60, 5))))
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.normal(size=60), "age": rng.integers(0, 90, 60)}, G.index)
    data["change"] = np.resize(np.arange(-12, 13), 60)
    coded, blank = data.copy(), data.astype(float)
    coded.iloc[[1, 2], 0], coded.iloc[3, 1] = -9, -9
    blank.iloc[[1, 2], 0], blank.iloc[3, 1] = np.nan, np.nan
    before = coded.copy()
    found, expected = (hd.glmnet("y ~ .", {**d, "G": G}, lambda_=[0.01]) for d in (coded, blank))
    pd.testing.assert_frame_equal(found.coef(), expected.coef())
    pd.testing.assert_frame_equal(coded, before)
    assert "PLINK's -9 was read as missing: 2 in y, 1 in age." in text(found)
    assert list(expected.at(0.01).predict({**coded[3:5], "G": G}).isna()) == [True, False]
    found, expected = (hd.glmnet(G, d.y, lambda_=[0.01]).at(0.01) for d in (coded, blank))
    pd.testing.assert_series_equal(found.params, expected.params)
    with pytest.warns(hd.DataWarning, match="2 of 60 rows are incomplete"):
        np.testing.assert_array_equal(found.score((G, coded.y)), expected.score((G, blank.y)))
    status = np.resize([1, 2, 2, 1, 1, 2, 1, 2, 1, 2, 1, -9], 60)
    assert design(G, status, family="binomial").n_dropped == 5


@pytest.mark.parametrize("code", [-9, -99, -999])
@pytest.mark.parametrize(
    ("column", "formula"), [("y", "y ~ a"), ("a", "y ~ ."), ("b", "y ~ abs(b)")]
)
def test_a_repeated_outlying_code_warns_elsewhere(code, column, formula):
    data = frame()
    data.loc[[3, 8], column] = code
    with pytest.warns(hd.DataWarning, match=rf"{code} in '{column}' \(2 times\).*na_values"):
        design(formula, data)


def test_minus_nine_among_its_neighbours_is_a_value():
    data = frame().assign(a=np.resize(np.arange(-10, 10), 40), b=np.r_[-9, np.arange(39)])
    assert design("y ~ .", data).problem.n == 40


def test_a_row_of_totals_warns():
    data = frame()[["y", "a", "b"]].assign(site=np.resize(["north", "south"], 40))
    summed = pd.concat([data, data[["y", "a", "b"]].sum().to_frame().T], ignore_index=True)
    with pytest.warns(hd.DataWarning, match="last row, row 40, holds the sums"):
        design("y ~ a + b", summed)
    for marked in (data.rename({39: "Total"}), data.assign(site=[*data.site[:-1], "TOTAL:"])):
        with pytest.warns(hd.DataWarning, match="last row.* is labelled 'T"):
            design("y ~ a", marked)
    design("y ~ a", data.assign(site=np.resize(["Partial", "Total"], 40)))


def test_advice_on_a_unicode_minus_keeps_the_sign():
    data = frame()
    data["b"] = data.b.map("{:.2f}".format).str.replace("-", "\u2212")
    with refused(".str.replace('\u2212', '-')"):
        design("y ~ b", data)


def test_the_reference_level_survives_arrow_and_decomposed_accents():
    pa = pytest.importorskip("pyarrow")
    ordered = pd.Categorical(np.resize(["low", "mid", "high"], 40), ["low", "mid", "high"], True)
    arrow = pd.arrays.ArrowExtensionArray(pa.array(ordered))
    for formula in ("y ~ g", "y ~ factor(g)"):
        expected = labels(design(formula, frame().assign(g=ordered)))
        assert labels(design(formula, frame().assign(g=arrow))) == expected
    words = np.resize(["été", "hiver", "printemps"], 40)
    split = [unicodedata.normalize("NFD", word) for word in words]
    composed, decomposed = (design("y ~ g", frame().assign(g=g)) for g in (words, split))
    np.testing.assert_array_equal(composed.problem.X, decomposed.problem.X)


def wages(n=200):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["educ", "exper", "union"])
    return data.assign(wage=np.exp(1.6 + 0.3 * data.educ + 0.4 * rng.normal(size=n)))


COPIES = {
    "copy": lambda y: y,
    "single precision": lambda y: y.astype(np.float32),
    "six decimals": lambda y: y.round(6),
    "one decimal": lambda y: y.round(1),
    "truncated": lambda y: np.floor(100 * y) / 100,
    "three digits": lambda y: y.map(lambda v: float(f"{v:.3g}")),
}


@pytest.mark.parametrize("copy", COPIES)
def test_a_copy_of_the_response_is_refused_in_a_table_and_warns_in_a_path(copy):
    data = wages()
    data["lwage"] = COPIES[copy](np.log(data.wage))
    with refused("'lwage'", "'log(wage)'"):
        hd.stability_selection("log(wage) ~ .", data)
    with refused("'exact' is", "'lwage'"):
        hd.stability_selection("lwage ~ educ + exact", data.assign(exact=np.log(data.wage)))
    assert hd.lm("lwage ~ educ + log(wage)", data).params["log(wage)"] == pytest.approx(1, abs=0.02)
    with pytest.warns(hd.DataWarning, match="'lwage' is a"):
        hd.glmnet("log(wage) ~ .", data, nlambda=2)


def test_a_copy_is_found_in_every_store_and_family():
    data = wages()
    X, y = data.to_numpy(), data.wage.to_numpy()
    for held in (X, X.astype(np.float32), sp.csc_array(X), hd.open_matrix(X)):
        with refused("'x4' is a copy"):
            hd.stability_selection(held, y)
    data["high"] = np.where(y > 5, "yes", "no")
    with refused("'again[T.yes]' is a copy"):
        hd.stability_selection(
            "high ~ educ + again", data.assign(again=data.high), family="binomial"
        )
    with refused("'days' is a copy", "'wage'"):
        hd.stability_selection("Surv(wage) ~ educ + days", data.assign(days=y), family="cox")


def test_close_and_exact_fits_are_no_copies():
    rng = np.random.default_rng(0)
    for n in (12, 30, 500):
        X = np.column_stack([np.resize([0, 1], n), rng.integers(0, 20, n), rng.normal(size=n)])
        data, noise = pd.DataFrame(X, columns=[*"abc"]), rng.normal(size=n)
        for y in (2 * X[:, 2], X.sum(axis=1), *(X.T + 0.1 * noise), *(X.T + 0.001 * noise)):
            assert design("y ~ .", data.assign(y=y)).problem.n == n
    rare = pd.DataFrame(np.eye(12)[:, :6] + np.eye(12)[:, 6:]).add_prefix("v")
    assert design("y ~ .", rare.assign(y=rare.v0), family="binomial").problem.p == 6


TABLES = {
    "lm": hd.lm,
    "debiased_lasso": hd.debiased_lasso,
    "hdlm": partial(hd.hdlm, bootstrap=2, seed=1),
    "treatment_effect": partial(hd.treatment_effect, treatment="educ"),
    "hierarchical_test": hd.hierarchical_test,
    "susie": hd.susie,
}


@pytest.mark.parametrize("method", TABLES)
def test_every_table_refuses_a_copy_and_is_frank_about_missing_values(method):
    fit, data = TABLES[method], wages()
    with refused("'lwage' is a rounding of the response 'log(wage)'"):
        fit("log(wage) ~ .", data.assign(lwage=np.log(data.wage).round(3)))
    data.loc[:29, "exper"] = np.nan
    with pytest.warns(hd.DataWarning, match="30 of 200 rows were dropped.*pool") as caught:
        fit("log(wage) ~ .", data)
    assert not any("missing='mean'" in str(warning.message) for warning in caught)
    printed = text(fit("log(wage) ~ .", data, missing="mean"))
    assert "Filled 30 missing values" in printed and "treats them as observed" in printed
