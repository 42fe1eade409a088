"""The journal's layout of compare, and tables in maketables."""

import pickle
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import hdreg as hd

LABELS = {
    "y": "Hourly wage, $",
    "a": "Years of schooling & training completed before the first job",
    "b": "<b>100%</b> of *tenure_",
    "g": "Region",
}
FORMULAS = ["y ~ a", "y ~ a + b", "y ~ a + b + g", "y ~ a * g + b", "y ~ a + b + c"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(1200, 3)), columns=list("abc"))
    frame = frame.assign(g=rng.choice(["east", "north", "west"], 1200), firm=np.arange(1200) % 40)
    return frame.assign(y=frame.a - 0.075 * frame.b + rng.normal(size=1200))


@pytest.fixture(scope="module")
def fits(data):
    return [hd.lm(formula, data, vcov="classical") for formula in FORMULAS]


def test_the_cells_are_statsmodels(data, fits):
    table = hd.compare(fits, stars=[0.01, 0.5, 0.1])
    for k, formula in enumerate(FORMULAS):
        column, other = table.frame[f"({k + 1})"], smf.ols(formula, data).fit()
        for name in other.params.index:
            assert column[name, ""] == pytest.approx(other.params[name])
            assert column[name, "SE"] == pytest.approx(other.bse[name])
            stars = table.marks[table.frame.index.get_loc((name, "")), k]
            assert len(stars) == (other.pvalues[name] < [0.5, 0.1, 0.01]).sum()
        assert (column["N", ""], column["Variance", ""]) == (1200, "classical")
        assert column["R-squared", ""] == pytest.approx(other.rsquared)
    assert np.isnan(table.frame.loc[("b", ""), "(1)"])
    assert "* p < 0.5, ** p < 0.1, *** p < 0.01." in str(table)
    assert "*" not in str(hd.compare(fits, stars=False))
    assert str(pickle.loads(pickle.dumps(table))) == str(table)


def test_ratios_and_tables_without_errors_get_intervals(data):
    logit = hd.glm("I(y > 0) ~ a", data, family="binomial")
    cell = hd.compare([logit], exponentiate=True).frame.loc[("a", "CI"), "(1)"]
    np.testing.assert_allclose(cell, np.exp(logit.conf_int().loc["a"]))
    split = hd.hdlm("y ~ a + b", data, bootstrap=2, seed=1, siglevel=0.1)
    lasso = hd.glmnet("y ~ a + b", data).at(0.5)
    table = hd.compare({"logit": logit, "split": split, "lasso": lasso}, layout="journal")
    assert table.frame.loc[("a", "SE"), "split"] == tuple(split.conf_int().loc["a"])
    assert table.frame.loc[("b", ""), "lasso"] == 0
    assert table.frame.loc[("Family", "")].tolist() == ["binomial", "gaussian", "gaussian"]
    assert "90% for split" in str(table)


def test_a_large_table_shows_what_was_typed_and_stars_no_noise():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame(rng.normal(size=(100, 121))).add_prefix("x").rename(columns={"x0": "y"})
    fit = hd.debiased_lasso("y ~ x7 + .", frame)
    table = hd.compare([fit])
    assert table.frame.index.get_level_values(0)[:4].tolist() == ["Intercept"] * 2 + ["x7"] * 2
    assert table.frame.loc[("Not shown", ""), "(1)"] == 119
    assert fit.pvalues.iloc[1:].min() < 0.05
    best = hd.compare([fit], top=3)
    assert not any("*" in mark for (row, _), mark in best.marks.items() if row)
    assert "adjusted for multiple testing" in str(best)


def test_labels_serve_levels_and_interactions_and_stay_text(data, fits):
    table = hd.compare(fits[1:4], labels=LABELS | {"a": "Age"}, caption="A & B", notes="<i>#1</i>")
    assert {"Region: west", "Age \xd7 Region: north"} < set(table.frame.index.get_level_values(0))
    assert "Response: Hourly wage, $." in table.as_text()
    for form in (table.as_html(), table.as_markdown()):
        assert "<b>" not in form and "<i>" not in form and "&lt;b&gt;100%" in form
    assert r"\caption{A \& B}" in table.as_latex() and r"100\%" in table.as_latex()
    alike = hd.compare(fits[1:2], labels={"a": "Age", "b": "Age"}).frame.index
    assert {("Age (a)", ""), ("Age (b)", "")} < set(alike)
    assert "Region: west" in hd.compare(fits[2:3], layout="wide", labels=LABELS).frame.index


def test_the_datas_own_labels_are_used(data):
    labelled = data.copy()
    labelled.attrs["variable_labels"] = {"a": "Age", "b": "Tenure", "c": ""}
    fit = hd.lm("y ~ a + b + c", labelled)
    rows = hd.compare([fit], labels={"b": "Mine"}).frame.index.get_level_values(0)
    assert rows[2:8:2].tolist() == ["Age", "Mine", "c"]
    assert "Age" not in str(hd.compare([fit], labels=False))


@pytest.mark.parametrize("below", ["errors", "intervals"])
def test_five_models_stay_side_by_side_on_one_page(tmp_path, fits, below):
    table = hd.compare(fits, labels=LABELS, caption="Wages", below=below)
    assert table.as_latex().count(r"\begin{tabular}") == 1
    if below == "errors":
        assert re.search(r"\(1\) +\(2\) +\(3\) +\(4\) +\(5\)", str(table))
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    text = rf"\documentclass{{article}}\begin{{document}}{table.as_latex()}\end{{document}}"
    (tmp_path / "a.tex").write_text(text, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "a.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    assert b"(1 page" in log and b"Overfull" not in log and b"too large" not in log


def test_a_table_that_is_too_large_continues_and_loses_nothing(data):
    fit = hd.lm("y ~ factor(firm % 28)", data)
    latex = hd.compare([fit] * 9, caption="Many").as_latex()
    assert latex.count(r"\begin{tabular}") == 4 and r"\begin{table}" not in latex
    assert len(re.findall(r"\$\([\d.]+\)\$", latex)) == 9 * 28
    assert not re.search(r"\\midrule\n *& \$\(", latex)  # no error is parted from its estimate


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"layout": "paper"}, "layout"),
        ({"layout": "wide", "stars": False}, "belong to layout='journal'"),
        ({"stars": [0.1, 0.05, 0.01, 0.001]}, "up to three"),
        ({"stars": [5]}, "between 0 and 1"),
        ({"stars": []}, "stars"),
        ({"labels": ["Age"]}, "labels must be a dict"),
        ({"notes": 3}, "notes must be text"),
        ({"caption": 3}, "caption must be text"),
        ({"below": "t"}, "below"),
    ],
)
def test_bad_options(fits, options, cause):
    with pytest.raises(hd.InputError, match=cause):
        hd.compare(fits, **options)


def test_maketables_reads_the_plug_in_beside_statsmodels(data, tmp_path):
    maketables = pytest.importorskip("maketables")
    within = hd.treatment_effect("y ~ c", data, treatment="a", absorb="firm")
    adjusted = hd.debiased_lasso("y ~ a + b + c", data)
    other = smf.ols("y ~ a + b", data).fit()
    table = maketables.ETable([within, adjusted, other], coef_fmt="b:.3f (se:.3f) p:.4f")
    cells = table.df.droplevel(0)
    assert cells.columns.get_level_values(0).tolist() == ["y"] * 3
    expected = adjusted.params["b"], adjusted.bse["b"], adjusted.pvalues_adj["b"]
    assert cells.loc["b"].iloc[1] == "{:.3f} ({:.3f}) {:.4f}".format(*expected)
    assert cells.loc["firm"].tolist() == ["x", "-", "-"]
    assert cells.loc["Observations"].tolist() == ["1,200"] * 3
    assert cells.loc["P-values"].tolist() == ["-", "adjusted", "-"]
    table.save(type="docx", file_name=str(tmp_path / "a.docx"))
    assert (tmp_path / "a.docx").stat().st_size and "firm" in table.make(type="typst")
