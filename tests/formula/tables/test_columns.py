"""Types of columns, kinds of frames, responses, and files that were saved or read badly."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from formula.helpers import assert_same, design, frame, labels, nodes, refused

from hdreg import DataWarning


def mixed(wide=0):
    data = frame().assign(k=np.arange(40.0) % 4, flag=np.arange(40) % 3 == 0)
    data = data.assign(**{f"v{j}": np.arange(40.0) * j % 7 for j in range(1, wide)})
    data[["a", "b", "c"]] = data[["a", "b", "c"]].astype(np.float32).astype(np.float64)
    data["flag"] = data["flag"].astype(object)
    for row, name in enumerate(["a", "k", "g", "flag"]):
        data.loc[row, name] = np.nan
    return data


def as_lists(data):
    return {name: [None if pd.isna(v) else v for v in column] for name, column in data.items()}


KINDS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow types": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "objects with NA": lambda d: d.convert_dtypes().astype(object),
    "decimals": lambda d: d.assign(b=[Decimal(v) for v in d.b]),
    "float32": lambda d: d.astype({"a": np.float32, "b": np.float32}),
    "categories": lambda d: d.astype({"g": pd.CategoricalDtype(list("tuvwx"), ordered=True)}),
    "polars": lambda d: pl.DataFrame(as_lists(d)),
    "polars types": lambda d: pl.DataFrame(as_lists(d)).cast(
        {"g": pl.Categorical, "h": pl.Enum(["no", "yes"]), "k": pl.Int8, "a": pl.Float32}
    ),
    "arrow": lambda d: pa.table(as_lists(d)),
    "arrow dictionary": lambda d: pa.table(
        as_lists(d) | {"g": pa.array(as_lists(d)["g"]).dictionary_encode()}
    ),
    "lists": as_lists,
    "arrays": lambda d: {name: column.to_numpy() for name, column in d.items()},
    "polars series": lambda d: {name: pl.Series(v) for name, v in as_lists(d).items()},
    "arrow arrays": lambda d: {name: pa.array(v) for name, v in as_lists(d).items()},
    "records": lambda d: d.astype({"g": object, "h": object}).to_records(index=False),
}


@pytest.mark.parametrize("wide", [0, 30])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_frame_gives_the_same_design(kind, wide):
    plain, text = mixed(wide), "y ~ . + factor(k) + I(!flag) + log(a):h + I(g == 'u')"
    other = KINDS[kind](plain)
    for missing in ("drop", "mean"):
        expected, got = (design(text, data, missing=missing) for data in (plain, other))
        assert_same(got, expected)
        assert got.n_dropped == (4 if missing == "drop" else 0)
        new = expected.spec.transform(other)
        np.testing.assert_allclose(new.X[new.complete], expected.problem.X)
    assert {"factor(k)[T.1]", "flag[T.True]"} <= set(labels(got))


def test_the_callers_frame_is_unchanged():
    def scribble(x):
        x[:] = 1.0
        return x

    data = mixed(30)
    before = data.copy(deep=True)
    made = design("y ~ . + scribble(b)", data, missing="mean")
    made.spec.transform(data)
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize(
    ("cell", "fragments"),
    [
        ("{},5", [",5'", "decimal=','"]),
        ("{},200", ["thousands=','"]),
        ("{}%", ["%'", "keep any minus"]),
        ("${}", ["'$", "keep any minus"]),
        ("{}", ["pandas.to_numeric", "factor(dose)"]),
    ],
)
@pytest.mark.parametrize("text", ["y ~ .", "y ~ dose", "y ~ log(dose)", "dose ~ a"])
def test_text_that_is_mostly_numbers(text, cell, fragments):
    with refused("'dose'", *fragments):
        design(text, frame().assign(dose=[cell.format(j % 7) for j in range(40)]))


@pytest.mark.parametrize("as_text", [True, False])
def test_a_stray_word_among_numbers(as_text):
    data = frame().astype({"b": str if as_text else object})
    data.loc[3, "b"] = "n/a"
    with refused("'b'", "na_values=['n/a']"):
        design("y ~ .", data)
    assert design("y ~ a + factor(b)", data).problem.p == 40


def test_ranges_are_levels():
    data = frame().assign(age=np.resize(["<50", ">=50"], 40))
    assert labels(design("y ~ age", data)) == ["age[T.>=50]"]


def test_identifiers_and_dates_under_dot():
    days = pd.date_range("2020-01-01", periods=40)
    with refused("'patient id'", "- `patient id`"):
        design("y ~ .", frame().assign(**{"patient id": [f"P{j}" for j in range(40)]}))
    for dates in (days, days.date, days.astype(str), days - days[0], days.to_period("D")):
        data = frame().assign(seen=dates)
        with refused("'seen'", "dates", "- seen"):
            design("y ~ .", data)
        assert_same(design("y ~ . - seen", data), design("y ~ .", frame()))
    made = design("y ~ seen.dt.day", frame().assign(seen=days))
    np.testing.assert_array_equal(made.problem.X[:, 0], days.day)


def test_values_that_are_not_data():
    with refused("'z'", "complex"):
        design("y ~ .", frame().assign(z=1j))
    with refused("'z'", "lists"):
        design("y ~ .", frame().assign(z=[[1]] * 40))
    with refused("data must be a data frame", "ndarray"):
        design("y ~ .", np.ones((3, 3)))
    with refused(".collect()"):
        design("y ~ .", pl.LazyFrame({"y": [1.0]}))
    with refused("'b' has 2 rows", "have 3"):
        design("y ~ .", {"y": [1, 2, 3], "b": [1, 2]})


@pytest.mark.parametrize("blank", [np.nan, None, pd.Categorical([None] * 40, ["x"])])
def test_an_empty_column_is_left_out_and_costs_no_rows(blank):
    with pytest.warns(DataWarning, match="Left out.*'notes'"):
        made = design("y ~ .^2", frame().assign(notes=blank))
    assert_same(made, design("y ~ .^2", frame()))
    assert "'notes'" in made.notes[0]
    with refused("0 of 40 rows", "'notes' (40)"):
        design("y ~ a + notes", frame().assign(notes=blank))


def test_levels_that_differ_only_in_case_or_spaces():
    data = frame()
    data.loc[:1, "h"] = ["Yes", "yes "]
    with pytest.warns(DataWarning, match="'Yes', 'yes', 'yes ' in 'h'"):
        design("y ~ .", data)


def test_levels_of_dropped_rows_go():
    data = frame()
    data.loc[0, ["g", "a"]] = ["only", np.nan]
    assert labels(design("y ~ a + g", data)) == ["a", "g[T.v]", "g[T.w]"]
    made = design("y ~ a + g + h", frame(), subset=frame().h == "yes")
    assert made.spec.terms == ("a", "g")
    assert made.notes == ("No columns for factors with one level: 'h'.",)


def test_a_categorical_keeps_its_order():
    data = frame().astype({"g": pd.CategoricalDtype(["w", "u", "v"], ordered=True)})
    assert labels(design("y ~ g", data)) == ["g[T.u]", "g[T.v]"]


CASE = np.arange(40) % 3 == 0


@pytest.mark.parametrize(
    ("y", "event"),
    [
        (CASE * 1, 1),
        (CASE * 2.0 - 1, 1),
        (CASE, True),
        (pd.array(CASE, dtype="boolean"), True),
        (np.where(CASE, "sick", "healthy"), "sick"),
        (pd.Categorical.from_codes(CASE * 2, ["well", "unused", "ill"]), "ill"),
    ],
)
def test_binary_responses(y, event):
    data = frame().assign(y=y)
    for arguments in (("y ~ a", data), (data[["a"]], data.y), (data[["a"]].to_numpy(), y)):
        made = design(*arguments, family="binomial")
        np.testing.assert_array_equal(made.problem.y, CASE)
        assert made.spec.event == made.spec.classes[-1] == event
        flipped = design(*arguments, family="binomial", event=made.spec.classes[0])
        np.testing.assert_array_equal(flipped.problem.y, ~CASE)
        assert flipped.spec.event == made.spec.classes[0]


def test_wins_and_losses():
    data = frame().assign(wins=np.arange(40) % 4, n=[0, *[5] * 39], w=np.arange(1.0, 41))
    made = design("cbind(wins, n - wins) ~ a", data, family="binomial", weights="w")
    np.testing.assert_allclose(made.problem.y, data.wins[1:] / 5)
    np.testing.assert_allclose(made.problem.weights, 5 * data.w[1:])
    np.testing.assert_allclose(made.problem.trials, 5)
    assert made.n_dropped == 0
    new = made.spec.transform(data, response=True)
    assert not new.complete[0]
    np.testing.assert_allclose(new.weights[1:], made.problem.weights)


def test_multinomial_classes_are_sorted():
    made = design("g ~ a", frame(), family="multinomial")
    assert list(made.spec.classes) == ["u", "v", "w"]
    np.testing.assert_array_equal(made.problem.y, pd.get_dummies(frame().g))


@pytest.mark.parametrize("status", [CASE, CASE * 1, CASE + 1, np.where(CASE, "dead", "alive")])
def test_survival_status(status):
    data, expected = frame().assign(s=status), np.c_[frame().a, CASE]
    for arguments in (
        ("Surv(a, s) ~ b", data),
        ("Surv(a, event=s) ~ b", data),
        (data[["b"]], data[["a", "s"]]),
        (data[["b"]], data[["s", "a"]].rename(columns={"s": "status"})),
    ):
        np.testing.assert_array_equal(design(*arguments, family="cox").problem.y, expected)
    flipped = design("Surv(a, s) ~ b", data, family="cox", event=status[1])
    np.testing.assert_array_equal(flipped.problem.y[:, 1], ~CASE)


@pytest.mark.parametrize("response", ["Surv(a)", "Surv(a, 0 * a + 1)", "Surv(a, a > 0)"])
def test_survival_without_censoring(response):
    assert design(f"{response} ~ b", frame(), family="cox").problem.y[:, 1].all()


def test_strata_combine():
    data = frame().assign(s=CASE)
    one = design("Surv(a, s) ~ b + strata(g, h)", data, family="cox")
    two = design("Surv(a, s) ~ b + strata(g) + strata(h)", data, family="cox")
    np.testing.assert_array_equal(one.problem.strata, data.groupby(["g", "h"]).ngroup())
    np.testing.assert_array_equal(one.problem.strata, two.problem.strata)


@pytest.mark.parametrize(
    ("text", "options", "fragments"),
    [
        ("g ~ a", {"family": "binomial"}, ["'g' must have two levels", "'v': 10", "multinomial"]),
        ("rare ~ a", {"family": "binomial"}, ["'rare'", "0: 39, 1: 1"]),
        ("h ~ a", {"family": "binomial", "event": "Yes"}, ["event='Yes'", "Did you mean 'yes'"]),
        ("y ~ a", {"event": 1}, ["event="]),
        ("h ~ a", {}, ["'h' must hold numbers", "family='binomial'"]),
        ("y ~ a", {"family": "multinomial"}, ["at least 2 rows"]),
        ("one ~ a", {}, ["'one' is constant", "row 'r0'"]),
        ("one ~ a", {"family": "binomial"}, ["'one' is constant"]),
        ("minus ~ a", {"family": "poisson"}, ["'minus' is -1 in row 'r7'", "counts"]),
        ("cbind(minus, one) ~ a", {"family": "binomial"}, ["'minus' is -1 in row 'r7'"]),
        ("y ~ a", {"weights": "minus"}, ["'minus' is -1 in row 'r7'", "weights"]),
        ("Surv(minus, one) ~ a", {"family": "cox"}, ["'minus' is -1 in row 'r7'", "times"]),
        ("Surv(a, 0 * one) ~ b", {"family": "cox"}, ["no events"]),
        ("Surv(a, g) ~ b", {"family": "cox"}, ["two levels"]),
        ("Surv(a, a, one) ~ c", {"family": "cox"}, ["not before the stop"]),
        ("Surv(a, one) ~ b", {}, ["family='cox'"]),
        ("y ~ a", {"family": "cox"}, ["Surv(time, status)"]),
        ("y ~ huge", {}, ["'huge' is inf in row 'r7'"]),
        ("y ~ scale(huge)", {}, ["'huge' is inf in row 'r7'"]),
        ("huge ~ a", {}, ["'huge' is inf in row 'r7'"]),
        ("y ~ a", {"offset": "huge"}, ["'huge' is inf in row 'r7'"]),
        ("y ~ a", {"weights": "huge"}, ["'huge' is inf in row 'r7'"]),
        ("y ~ log(1 - rare)", {}, ["'log(1 - rare)' is -inf in row 'r7'"]),
        ("y ~ log(minus)", {}, ["'log(minus)' is not a number in row 'r7'"]),
        ("log(minus) ~ a", {}, ["'log(minus)' is not a number in row 'r7'"]),
        ("y ~ I(a * 1e100):I(b * 1e100)", {}, ["too large"]),
        ("y ~ a", {"subset": "rare"}, ["1 row after subset", "at least 2"]),
        ("y ~ a", {"subset": "a"}, ["True or False"]),
        ("y ~ a", {"weights": "wone"}, ["weights=", "'wone'", "Did you mean 'one'"]),
        ("y ~ a", {"weights": [1, 2]}, ["weights has 2 rows", "40"]),
        ("y ~ a", {"weights": 2}, ["one value a row"]),
        ("y ~ a", {"missing": "omit"}, ["missing must be one of"]),
    ],
)
def test_bad_values_are_named(text, options, fragments):
    rare = (np.arange(40) == 7) * 1
    data = frame().assign(rare=rare, one=1, minus=1 - 2 * rare, huge=np.where(rare, np.inf, 1))
    with refused(*fragments):
        design(text, data.rename(index="r{}".format), **options)


def saved(**options):
    data = frame(30)[["y", "a", "b", "g"]].round(3)
    data.loc[4, "a"] = np.nan
    data.loc[9, "g"] = None
    return data.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def read(text):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize("text", ["y ~ .", "y ~ a + g"])
@pytest.mark.parametrize(
    ("content", "fragments"),
    [
        (saved(sep=";"), ["only one column", "sep=';'"]),
        (saved(sep="\t"), ["only one column", "sep='\\t'"]),
        (saved(sep="|"), ["sep='|'"]),
        (saved(sep=" "), ["sep=' '"]),
        ("sep=;\n" + saved(sep=";"), ["skiprows=1"]),
        (saved(sep=";", decimal=","), ["sep=';'", "decimal=','"]),
        (saved(decimal=","), ["decimal=','"]),
        ("Trial results\n" + saved(), ["under a title", "header=1"]),
        ("Trial results,,,\n,,,\n" + saved(), ["under a title", "header=2"]),
        ("Trial results;;;\n" + saved(sep=";"), ["under a title"]),
        (",,,\n" + saved(), ["under a title", "header=1"]),
        (saved(na_rep="."), ["'a'", "na_values=['.']"]),
        (saved(na_rep=" "), ["'a'", "na_values=[' ']"]),
        (saved(na_rep="missing"), ["'a'", "na_values=['missing']"]),
        (saved() + "Total,1,2,\n", ["'y'", "'Total'"]),
        (saved().replace(",", " , "), ["stray spaces", "str.strip"]),
    ],
    ids=lambda value: str(value)[:16],
)
def test_badly_saved_files_get_their_cause(text, content, fragments):
    with refused(*fragments):
        design(text, read(content))


@pytest.mark.parametrize("content", [saved(sep=";"), saved(sep=";", decimal=",")])
def test_the_wrong_separator_is_named_without_a_formula_too(content):
    y = np.arange(30.0)  # a variable of the caller must not hide the cause
    for attempt in (lambda d: design(d, y), lambda d: design("y ~ .", d), nodes):
        with refused("sep=';'"):
            attempt(read(content))


def test_untidy_files_that_can_be_fitted():
    clean = design("y ~ .", read(saved()))
    for content in ("\ufeff" + saved(), saved(na_rep="NA"), saved() + ",,,\n\n"):
        assert_same(design("y ~ .", read(content)), clean)
    with pytest.warns(DataWarning, match="Left out.*'Unnamed: 4'"):
        assert_same(design("y ~ .", read(saved().replace("\n", ",\n"))), clean)
    with pytest.warns(DataWarning, match="'Unnamed: 0'.*index_col=0"):
        design("y ~ .", read(saved(index=True)))
    with pytest.warns(DataWarning, match=r"look like missing values: '\?' in 'g'"):
        design("y ~ .", read(saved().replace(",\n", ",?\n")))
    header, rows = saved(columns=["y", "a", "b"]).split("\n", 1)
    with pytest.warns(DataWarning, match="index_col=False"):
        design("y ~ .", read(header + "\n" + rows.replace("\n", ",\n")))
