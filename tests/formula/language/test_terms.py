"""The formula language: operators, names, functions and limits."""

from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest
import scipy.sparse as sp
from formula.helpers import assert_same, dense, design, frame, labels, refused, table
from hypothesis import given, settings
from hypothesis import strategies as st

from hdreg import DataWarning

# attr(terms(y ~ ...), "term.labels") in R, on the columns y, a, b, c, d.
R_TERMS = {
    "a*b*c": "a b c a:b a:c b:c a:b:c",
    "(a+b+c)^2": "a b c a:b a:c b:c",
    ".^2": "a b c d a:b a:c a:d b:c b:d c:d",
    ".^3 - a:b": "a b c d a:c a:d b:c b:d c:d a:b:c a:b:d a:c:d b:c:d",
    "a/b": "a a:b",
    "(a+b)/c": "a b a:b:c",
    "a/(b+c)": "a a:b a:c",
    "a:b + c": "c a:b",
    "(a+b)*(c+d)": "a b c d a:c a:d b:c b:d",
    "(a+b):(c+d)": "a:c a:d b:c b:d",
    "a*b*c*d": "a b c d a:b a:c b:c a:d b:d c:d a:b:c a:b:d a:c:d b:c:d a:b:c:d",
    ". - a + a": "b c d a",
    "(a:b+c+d)^2": "c d a:b c:d a:b:c a:b:d",
    "a/b/c": "a a:b a:b:c",
    "(a+b-1)^2": "a b a:b",
    ".:.": "a b c d a:b a:c a:d b:c b:d c:d",
}


def numbers(names, n=12):
    return pd.DataFrame(np.random.default_rng(1).normal(size=(n, len(names))), columns=list(names))


@pytest.mark.parametrize("text", R_TERMS)
def test_terms_are_those_of_r_in_its_order(text):
    data = numbers("yabcd")
    made = design(f"y ~ {text}", data)
    assert list(made.spec.terms) == labels(made) == R_TERMS[text].split()
    for label, column in table(made).items():
        np.testing.assert_allclose(column, data[label.split(":")].prod(axis=1))


ATOMS = ["a", "b", "c", "g", "h", "np.log(a)", "center(b)", "C(k)", "C(g, Sum)", "I(c > 0)"]
ATOMS += ["bs(b, df=4)", "C(g, Treatment('v'))", "C(k, Poly)", "standardize(c)", "cr(a, df=3)"]
TREES = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("++*:/-"), inner),
        st.builds("({} + {} + a) ** 2".format, inner, inner),
    ),
    max_leaves=5,
)


@settings(max_examples=100)
@given(TREES, st.sampled_from(["", " - 1", " + 0", " + 1"]))
def test_columns_equal_those_of_patsy(tree, ending):
    data = frame(60).assign(k=np.arange(60) % 3)
    text = f"y ~ {tree} + c{ending}"
    expected = patsy.dmatrices(text, data, return_type="dataframe")[1]
    made = design(text, data)
    assert made.problem.intercept == ("Intercept" in expected)
    expected = expected.drop(columns="Intercept", errors="ignore")

    def members(label):
        return tuple(sorted(label.split(":")))

    got = table(made).rename(columns=lambda label: str(members(label)))
    expected = expected.rename(columns=lambda label: str(members(label)))
    assert sorted(got) == sorted(expected)
    np.testing.assert_allclose(got[expected.columns], expected, atol=1e-11)
    np.testing.assert_allclose(made.spec.transform(data[::-3]).X, got[::-3], atol=1e-11)


@pytest.mark.parametrize("text", ["y ~ g - 1", "y ~ 0 + g", "y ~ -1 + g", "y ~ g + 1 - 1"])
def test_without_an_intercept_the_first_factor_has_every_level(text):
    made = design(text, frame())
    assert not made.problem.intercept
    assert labels(made) == ["g[u]", "g[v]", "g[w]"]
    assert_same(made, design("y ~ g", frame(), intercept=False))


def test_dot_leaves_out_what_the_response_and_arguments_name():
    data = frame().assign(t=1.0 + np.arange(40), s=np.arange(40) % 2, w=2.0, keep=True, o=0.5, f=1)
    made = design(
        "Surv(t, s) ~ . - y + offset(log(a)) + strata(g) - 1",
        data,
        family="cox",
        weights="w",
        subset="keep",
        offset="o",
        foldid="f",
    )
    assert labels(made) == ["b", "c", "h[T.yes]"]
    assert not made.problem.intercept
    np.testing.assert_allclose(made.problem.offset, np.log(data.a) + 0.5)
    assert [made.spec.strata_levels[code] for code in made.problem.strata] == list(data.g)


def test_twenty_thousand_names_typed_out():
    names = [f"v{j}" for j in range(20_000)]
    data = numbers(["y", *names], n=3)
    made = design("y ~ " + " + ".join(names[::-1]), data)
    assert labels(made) == names[::-1]
    np.testing.assert_array_equal(made.problem.X, data.to_numpy()[:, :0:-1])


def test_functions_need_no_imports():
    data = frame()
    a, b = data.a, data.b
    expected = {
        "log(a)": np.log(a),
        "log(a, 2)": np.log2(a),
        "exp(b)": np.exp(b),
        "exp(b > 0)": np.exp(1.0 * (b > 0)),
        "sqrt(a)": a**0.5,
        "scale(b)": (b - b.mean()) / b.std(ddof=1),
        "scale(b, center=FALSE)": b / np.sqrt((b**2).sum() / 39),
        "I(-b^2 + 1)": 1 - b**2,
        "I((a > 2) + (b > 0))": 1.0 * (a > 2) + (b > 0),
        "ifelse(g == 'u', a, 0)": a.where(data.g == "u", 0),
        "pmax(b, 0)": b.clip(0),
        "g.str.count('u')": 1.0 * (data.g == "u"),
        "a.apply(lambda v: v + 1)": a + 1,
        "I([2 * v for v in a])": 2 * a,
    }
    got = table(design("y ~ " + " + ".join(expected), data))
    pd.testing.assert_frame_equal(got, pd.DataFrame(expected), check_column_type=False)


# predict(basis, c(-2, 5, 19, 30)) in R, for the basis of the x below.
R_BASES = {
    "poly(x, 3)": [
        [-0.55687829884, 0.94778514491, -1.7423736584],
        [-0.24993750421, -0.065042406736, 0.3430080544],
        [0.36394408507, 0.012143192902, -0.36651759355],
        [0.8462796195, 2.0397318556, 5.2365380474],
    ],
    "ns(x, df=3)": [
        [0.11519542914, -0.34558628741, 0.23039085827],
        [-0.10281814455, 0.41235053754, -0.27490035836],
        [0.34361386722, 0.33847658017, 0.29518227989],
        [-1.0803571429, 0.61607142857, 1.4642857143],
    ],
    "bs(x, df=5)": [
        [-2.7729591837, 0.41256957328, -0.01461038961, 0, 0],
        [0.57294028723, 0.3553906411, 0.034632034632, 0, 0],
        [0, 0.022727272727, 0.25852272727, 0.59375, 0.125],
        [0, -0.12180397727, 1.7726828835, -7.2426757812, 6.591796875],
    ],
    "ns(x, knots=9, Boundary.knots=c(3, 18), intercept=TRUE)": [
        [-1.3642482372, 0.78611960912, -0.4913247557],
        [-0.0800824805, 0.51293494681, -0.31688063805],
        [-0.26832536746, 0.40642378131, 0.87098513668],
        [-1.6387013513, 0.51780237871, 2.1763735133],
    ],
}


@pytest.mark.parametrize("term", R_BASES)
def test_bases_equal_those_of_r_also_outside_the_range(term):
    made = design(f"y ~ {term}", {"y": range(10), "x": [1, 2, 4, 7, 8, 11, 15, 16, 20, 23]})
    new = made.spec.transform({"x": [-2, 5, 19, 30]})
    np.testing.assert_allclose(new.X, R_BASES[term], atol=1e-9)


def test_factor_options():
    data = frame().assign(k=np.arange(40) % 3)
    assert labels(design("y ~ relevel(g, 'w')", data))[0].endswith("[T.u]")
    named = design("y ~ factor(k, levels=c(2, 0, 1), labels=c('hi', 'lo', 'mid'))", data)
    assert [label.rpartition(")")[2] for label in labels(named)] == ["[T.lo]", "[T.mid]"]
    np.testing.assert_array_equal(named.problem.X, np.c_[data.k == 0, data.k == 1])
    np.testing.assert_array_equal(
        design("y ~ cut(a, c(0, 2, 9))", data).problem.X[:, 0], data.a > 2
    )
    with refused("not in its levels", "'w'"):
        design("y ~ factor(g, levels=c('u', 'v'))", data)
    with refused("reference 'x'", "'u', 'v', 'w'"):
        design("y ~ relevel(g, 'x')", data)


def test_long_identifiers_stay_different_levels():
    data = frame().assign(site=2**60 + np.arange(40) % 2)
    assert labels(design("y ~ factor(site)", data)) == [f"factor(site)[T.{2**60 + 1}]"]


def test_powers_are_powers_and_do_not_overflow():
    x = np.array([1, 2, 3, 4, 5, 6, 200], dtype=np.int16)
    made = design("y ~ I(x^2)", {"y": range(7), "x": x})
    assert made.problem.X[:, 0].tolist() == [1, 4, 9, 16, 25, 36, 40_000]
    with pytest.warns(DataWarning, match=r"x\^2 adds nothing.*I\(x\^2\)") as caught:
        assert labels(design("y ~ x^2", {"y": range(7), "x": x})) == ["x"]
    assert len(caught) == 1
    assert Path(caught[0].filename).name == "helpers.py"


ODD_NAMES = ["Sepal.Length", "tumour size", "HLA-A", "class", "C", "基因1", 0, "lambda", "a^2", "~"]
ODD_NAMES += ["1/0", "print('run')", "<script>", "a_b%&", "$x$", "it's", "log", "np", "नाम"]


@pytest.mark.parametrize("name", ODD_NAMES)
def test_odd_names_work_and_print_unchanged(name, capsys):
    data = frame()[["y", "a", "g"]].rename(columns={"a": name})
    assert labels(design("y ~ .", data)) == [str(name), "g[T.v]", "g[T.w]"]
    made = design(f"y ~ `{name}` + log(`{name}`) + Q({name!r}):C(g)", data)
    assert labels(made)[0] == str(name)
    np.testing.assert_allclose(made.problem.X[:, 1], np.log(data[name]))
    assert labels(design(f"y ~ . - `{name}`", data)) == ["g[T.v]", "g[T.w]"]
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    "name", ["Sepal.Length", "class", "C", "基因1", "lambda", "in", ".x", "नाम"]
)
def test_dotted_and_keyword_names_work_bare(name):
    data = frame().rename(columns={"a": name})
    made = design(f"y ~ {name} + sqrt({name}) + C(g)", data)
    np.testing.assert_allclose(made.problem.X[:, :2], np.c_[data[name], data[name] ** 0.5])


def test_signs_inside_strings_are_left_alone():
    data = frame().replace({"g": {"u": "a^b ~ `."}})
    made = design("y ~ I(g == 'a^b ~ `.')", data)
    np.testing.assert_array_equal(made.problem.X[:, 0], frame().g == "u")


def test_matches_picks_columns_like_dot():
    data = numbers(["ENSG1", "y", "ENSG2", "other", "xENSG", "ENSGw"]).abs()
    assert labels(design("y ~ matches('^ENSG')", data, weights="ENSGw")) == ["ENSG1", "ENSG2"]
    assert labels(design(r"ENSG1 ~ matches('G\d') * y", data)) == ["ENSG2", "y", "ENSG2:y"]
    assert labels(design("y ~ . - matches('ENSG')", data)) == ["other"]


@pytest.mark.parametrize(
    ("text", "fragments"),
    [
        ("y ~ weigth", ["'weigth'", "Did you mean 'weight'"]),
        ("y ~ . - weigth", ["'weigth'", "Did you mean 'weight'"]),
        ("y ~ log(weigth)", ["'weigth'", "Did you mean 'weight'"]),
        ("Y ~ b", ["'Y'", "Did you mean 'y'"]),
        ("y ~ . - id", ["no column 'id'"]),
        ("y ~ b + y", ["response 'y' is also among the predictors"]),
        ("y ~ b:exp(y)", ["response 'y'", "exp(y)"]),
        ("log(weight) ~ weight", ["response", "'weight'"]),
        ("y ~ lgo(weight)", ["'lgo'", "Did you mean 'log'"]),
        ("y ~ HLA-A", ["backticks: `HLA-A`"]),
        ("y ~ b c", ["backticks"]),
        ("y ~ b + (1 | g)", ["random effect", "factor()"]),
        ("y ~ log(g)", ["'g' is not numeric"]),
        ("y ~ b +", ["needs a term on both sides"]),
        ("y ~ log(b", ["')' is missing"]),
        ("y ~ `b", ["never closed"]),
        ("y = b", ["one '~'"]),
        ("~ b", ["no response"]),
        ("y ~ ", ["no terms"]),
        ("y ~ 1", ["no predictors"]),
        ("y ~ 2*b", ["number 2", "I()"]),
        ("y ~ b^0.5", ["I(x^0.5)"]),
        ("y ~ mean(b)", ["a single value"]),
        ("y ~ b | g", ["absorb=", "unpenalized=", "cluster="]),
        ("y ~ (b + c) | g | h ~ b", ["absorb=", "unpenalized=", "cluster="]),
        ("y ~ as.Date(b)", ["calls 'as.Date'", "pd.to_datetime"]),
        ("y ~ is.finite(b)", ["calls 'is.finite'"]),
        ("y ~ lag(b)", ["calls 'lag'", "x.shift(1)"]),
        ("y ~ weigth.abs()", ["no column 'weigth'", "Did you mean 'weight'"]),
        ("y ~ np.maximum(b, c, weight)", ["takes 2 arguments", "pmax"]),
        ("y ~ np.log(weight, b)", ["takes 1 argument,"]),
        ("y ~ np.clip(b, 0, 1, c.to_numpy())", ["out="]),
        ("y ~ sqrt(weight, b)", ["sqrt(x) was given other arguments"]),
        ("y ~ I(b:c)", ["For a product"]),
        ("y ~ I(b * (1:1e9))", ["too long"]),
        ("y ~ I(h & b > 0)", ["neither true nor false"]),
        ("y ~ bs(b, df=41)", ["df=41", "40 rows"]),
        ("y ~ ns(b, df=10^9)", ["40 rows"]),
        ("y ~ I(b + 9^9^9)", ["cannot be computed"]),
        ("y ~ b + strata(g)", ["Cox"]),
        ("y ~ b:offset(c)", ["offset() cannot be in an interaction"]),
        ("y ~ matches('^zz')", ["matches no column"]),
        ("y ~ matches('(')", ["not a regular expression"]),
        ("y ~ poly(I(1 * (b > 0)), 2)", ["degree must be below"]),
        ("y ~ " + "(" * 101 + "b" + ")" * 101, ["deeper than 100"]),
        ("y ~ " + "- " * 5000 + "b", ["deeper than 100"]),
        ("y ~ I(" + "-" * 5000 + "b)", ["deeper than 100"]),
        ("y ~ " + ":".join("b" * 5000), ["deeper than 100"]),
    ],
    ids=lambda value: str(value)[:24],
)
def test_mistakes_are_named(text, fragments):
    with refused(*fragments):
        design(text, frame().rename(columns={"a": "weight"}).assign(**{"HLA-A": 1.0}))


def test_a_change_may_be_adjusted_for_its_baseline():
    data = frame()
    np.testing.assert_allclose(design("y - b ~ b + c", data).problem.y, data.y - data.b)


def test_two_columns_of_one_name():
    data = frame().rename(columns={"c": "b"})
    for text in ("y ~ .", "y ~ b", "y ~ exp(b)"):
        with refused("more than one column named 'b'"):
            design(text, data)
    with refused("both named 'a:b'"):
        design("y ~ a*b + `a:b`", frame().assign(**{"a:b": 1.0}))
    with refused("'Intercept'", "intercept=False"):
        design("y ~ .", frame().assign(Intercept=1.0))


@pytest.mark.parametrize("text", ["y ~ .^2", "y ~ .*.", "y ~ .^999999999", "y ~ (. + v0:v1)^3"])
def test_too_many_columns_are_counted_not_made(text):
    with refused("2,000,000"):
        design(text, numbers(["y", *(f"v{j}" for j in range(2500))], n=3))


@pytest.mark.parametrize("text", [".*.*.", "(.^2):.", "*".join(f"v{j}" for j in range(30))])
def test_nothing_is_expanded_before_a_refusal(text, monkeypatch):
    monkeypatch.setattr("hdreg.formula.language.terms._keyed", None)
    with refused("2,000,000"):
        design(f"y ~ {text}", numbers(["y", *(f"v{j}" for j in range(1000))], n=3))
    monkeypatch.undo()
    assert design("y ~ " + "*".join(["(a + b)"] * 30), frame()).spec.terms == ("a", "b", "a:b")


def test_too_many_levels_in_an_interaction():
    codes = pd.Categorical(np.arange(4000) % 2000)
    with refused("4,000,000 columns"):
        design("y ~ g:h - 1", {"y": np.arange(4000.0), "g": codes, "h": codes})


def test_a_dense_design_beyond_memory_is_refused(monkeypatch):
    monkeypatch.setattr("hdreg.base.memory.memory_limit", lambda: 1e8)
    with refused("GB of memory", "fewer terms"):
        design("y ~ .^2", numbers(["y", *(f"v{j}" for j in range(400))], n=400))


def test_many_levels_give_a_sparse_design_with_the_same_values():
    n, codes = 3000, np.arange(3000) % 500
    data = frame(n).assign(site=codes)
    made = design("y ~ b * factor(site) + g", data)
    assert isinstance(made.problem.X, sp.csc_array)
    assert made.problem.X.has_canonical_format
    dummies = codes[:, None] == np.arange(1, 500)
    g = data.g.to_numpy(dtype=str)[:, None] == np.array(["v", "w"])
    expected = np.c_[data.b, dummies, g, data.b.to_numpy()[:, None] * dummies]
    np.testing.assert_array_equal(dense(made.problem.X), expected)
    np.testing.assert_array_equal(dense(made.spec.transform(data[:5]).X), expected[:5])
