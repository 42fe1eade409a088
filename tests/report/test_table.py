import pickle
import shutil
import subprocess
import unicodedata
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import hdreg as hd
from hdreg import InputError, Table
from hdreg.report.tables.cells import format_number, format_pvalue
from hdreg.report.tables.table import Printable

RENDERERS = ["as_text", "as_html", "as_latex", "as_markdown"]
AWKWARD = [
    "<script>alert(1)</script>",
    "a_b%&#",
    "$x$",
    "[T.b]",
    "*bold*",
    "a|b",
    r"\input{x}",
    "`q` ~ x^2",
    "[link](x)",
    "&amp;",
    "1. item",
    "- item",
    "TNF-\N{GREEK SMALL LETTER ALPHA} ≥ 2",
    "größe \"a\" 'b' --",
]


class Page(HTMLParser):
    """The tags of some HTML, and the text of its cells and paragraphs."""

    def __init__(self, markup):
        super().__init__()
        self.tags, self.texts = set(), [""]
        self.feed(markup)
        self.texts = [text.strip() for text in self.texts]

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        if tag != "span":
            self.texts.append("")

    def handle_data(self, data):
        self.texts[-1] += data


def labelled_everywhere(text):
    frame = pd.DataFrame({text: [text], "n": [1.5]}, pd.Index([text], name=text))
    return Table(frame, title=text, header=[text], footer=[text])


def nested():
    columns = pd.MultiIndex.from_product([["lasso", "a much longer model name"], ["b", "p"]])
    rows = pd.MultiIndex.from_product([["cat", "dog"], ["x", "y"]], names=["class", "term"])
    values = np.array([[1.5, 0.2, np.nan, 1e-20], [-1e-12, 1, 1e9, 2e-5]] * 2)
    quantiles = Table(pd.DataFrame({"Min": [-1.0], "Max": [np.inf]}))
    frame = pd.DataFrame(values, rows, columns)
    return Table(frame, header=["Residuals:", quantiles], formats={"p": "pvalue"})


@given(st.floats(1, 10), st.integers(-300, 300), st.sampled_from([-1, 1]), st.integers(1, 10))
def test_numbers_keep_their_digits(mantissa, exponent, sign, digits):
    value = sign * mantissa * 10.0**exponent
    text = format_number(value, digits)
    assert float(text) == pytest.approx(value, rel=0.5001 * 10.0 ** (1 - digits), abs=0)
    assert len(text) <= digits + 7


def test_special_numbers():
    values = [-0.0, 1e-12, 9.99996, 123456.7, 1e9, -np.inf]
    expected = ["0", "1.000e-12", "10.00", "123457", "1.000e+09", "-Inf"]
    assert list(map(format_number, values)) == expected
    assert list(map(format_pvalue, [0, 2.5e-4, 0.05])) == ["<1e-16", "2.5e-04", "0.0500"]


def test_decimal_points_line_up_beside_wide_characters():
    labels = ["基因1", "e\N{COMBINING ACUTE ACCENT}", "plain"]
    lines = str(Table(pd.DataFrame({"b": [123.4, -0.01234, 5.0]}, labels))).splitlines()[1:]

    def columns(text):
        shown = [c for c in text if not unicodedata.combining(c)]
        return sum(1 + (unicodedata.east_asian_width(c) == "W") for c in shown)

    assert len({columns(line.partition(".")[0]) for line in lines}) == 1


@pytest.mark.parametrize("text", AWKWARD)
def test_text_stays_text(text):
    table = labelled_everywhere(text)
    markdown = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    for page in (Page(table.as_html()), Page(markdown.render(table.as_markdown()))):
        assert page.texts.count(text) == 7
        assert page.tags <= {
            "div",
            "p",
            "span",
            "strong",
            "table",
            "thead",
            "tbody",
            "tr",
            "th",
            "td",
        }
    assert table.as_text().count(text) == 7


@pytest.mark.parametrize("renderer", RENDERERS)
def test_control_characters_are_spelt_out(renderer):
    text = getattr(labelled_everywhere("a\x1b[2J\r\u202eb"), renderer)()
    assert not {"\x1b", "\r", "\u202e"} & set(text)


@pytest.mark.parametrize("renderer", RENDERERS)
def test_long_tables_are_cut_and_counted(renderer):
    frame = pd.DataFrame({"b": np.arange(25_000.0)}, [f"g{j}" for j in range(25_000)])
    text = getattr(Table(frame, header=["x + " * 20_000]), renderer)()
    assert len(text.splitlines()) < 50 and len(text) < 12_000
    assert "24,970 of 25,000 rows" in text and "g0" in text and "g24999" in text
    whole = getattr(Table(frame[:100]), renderer)(max_rows=None)
    assert all(label in whole for label in frame.index[:100]) and "not shown" not in whole


def test_wide_tables_wrap_and_are_cut():
    text = str(Table(pd.DataFrame(np.full((2, 500), np.pi), ["a", "b"]).add_prefix("class ")))
    assert max(map(len, text.splitlines())) <= 100
    assert "476 of 500 columns" in text and "class 499" in text


def test_levels_of_rows_and_columns():
    assert str(nested()).splitlines() == [
        "Residuals:",
        "   Min  Max",
        "-1.000  Inf",
        "",
        "             ----- lasso ------  a much longer model name",
        "class  term           b       p                b        p",
        "cat    x          1.500  0.2000                    <1e-16",
        "       y     -1.000e-12  1.0000        1.000e+09  2.0e-05",
        "dog    x          1.500  0.2000                    <1e-16",
        "       y     -1.000e-12  1.0000        1.000e+09  2.0e-05",
    ]
    assert "lasso: p" in nested().as_markdown()
    assert nested().as_html().count('colspan="2"') == 3


@pytest.mark.parametrize("renderer", RENDERERS)
def test_empty_tables(renderer):
    assert "no rows" in getattr(Table(pd.DataFrame({"b": []})), renderer)()
    only_lines = getattr(Table(pd.DataFrame(), "Title", footer="Note"), renderer)()
    assert "Title" in only_lines and "Note" in only_lines and "no rows" not in only_lines


def test_types_of_column():
    frame = pd.DataFrame({"n": [25_000.0], "k": pd.array([3]), "ok": [True], "gone": [pd.NA]})
    assert str(Table(frame, formats={"n": "count"})).split()[4:] == ["25,000", "3", "True"]


def test_arguments_are_checked():
    assert "3.1415927" in Table(pd.DataFrame({"b": [np.pi]})).as_text(digits=8)
    with pytest.raises(InputError, match="max_rows"):
        nested().as_text(max_rows=0)
    with pytest.raises(InputError, match="pvalue"):
        Table(pd.DataFrame(), formats={"p": "p-value"})


def test_pickle_and_printable():
    class Result(Printable):
        def _brief(self):
            return pickle.loads(pickle.dumps(nested()))

    assert str(Result()) == str(nested())
    assert Result()._repr_html_() == nested().as_html()


def test_latex_escapes():
    latex = labelled_everywhere(r"\input{x}_%&$").as_latex()
    assert latex.count(r"\textbackslash{}input\{x\}\_\%\&\$") == 7


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("preamble", ["", r"\usepackage{booktabs}"])
def test_latex_compiles(tmp_path, preamble):
    long = Table(pd.DataFrame({"b": np.geomspace(1e-12, 1e9, 140)}, AWKWARD * 10), max_rows=None)
    tables = [nested(), long, Table(pd.DataFrame({"b": []})), *map(labelled_everywhere, AWKWARD)]
    assert rb"Overfull \vbox" not in pdflatex(tmp_path, preamble, tables)


def pdflatex(folder, preamble, tables):
    body = "\n".join(table.as_latex() for table in tables)
    source = rf"\documentclass{{article}}{preamble}\begin{{document}}{body}\end{{document}}"
    (folder / "tables.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "tables.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True, check=False)
    assert run.returncode == 0, run.stdout[-1500:]
    return run.stdout


@pytest.fixture(scope="module")
def inferences():
    diabetes = hd.datasets.load("diabetes")
    return {
        "split": hd.hdlm("y ~ .", diabetes, seed=1),
        "debiased": hd.debiased_lasso("y ~ .", diabetes),
    }


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("preamble", ["", r"\usepackage{booktabs}"])
def test_regression_tables_stay_inside_the_page(tmp_path, preamble, inferences):
    tables = [hd.compare(inferences), *(fit.summary() for fit in inferences.values())]
    assert b"Overfull" not in pdflatex(tmp_path, preamble, tables)


def test_a_wide_comparison_breaks_between_models(inferences):
    table = hd.compare(inferences)
    for form in (table.as_text(), table.as_latex()):
        headings = [line for line in form.splitlines() if "Lower" in line or "Upper" in line]
        assert [line.count("Estimate") + line.count("Adj. p-value") for line in headings] == [2, 2]
