"""R's meaning of operators and functions. test_against_r.py has many more, as R computes them."""

import numpy as np
import pandas as pd
import pytest
from formula.helpers import assert_same, design, frame, labels, refused

import hdreg as hd


def column(term, data, **options):
    return design(f"y ~ {term}", data, **options).problem.X[:, 0]


def test_no_argument_of_pmax_is_lost():
    data = frame().assign(y=lambda d: d[["a", "b", "c"]].mul([0.3, 1, 1]).max(axis=1))
    params = hd.glmnet("y ~ pmax(0.3 * a, b, c)", data, lambda_=0, tol=1e-10).coef(0)
    np.testing.assert_allclose(params, [0, 1], atol=1e-8)


def test_comparisons_bind_before_and():
    data = {"y": range(6), "smoker": [True] * 3 + [False] * 2 + [True], "stage": [1, 2, 3, 1, 2, 1]}
    assert column("I(smoker & stage == 1)", data).tolist() == [1, 0, 0, 0, 0, 1]


@pytest.mark.parametrize(
    ("term", "by_hand"),
    [
        ("I(0 < b < 1)", lambda d: d.b.between(0, 1)),
        ("I(~(b > 0) & (c > 0))", lambda d: (d.b <= 0) & (d.c > 0)),
        ("I((4 * a).astype(int) & 3)", lambda d: (4 * d.a).astype(int) & 3),
        ("I(2 * a % 3 // 1)", lambda d: 2 * d.a % 3 // 1),
        (
            "b.apply(lambda v: 1 if 0 < v < 1 or v < -1 else 0)",
            lambda d: d.b.between(0, 1) | (d.b < -1),
        ),
        ("g.apply(lambda s: s.upper() in ('U', 'V'))", lambda d: d.g != "w"),
        ("I(h.str[0:1] == 'n')", lambda d: d.h == "no"),
        ("g.map({'u': 1, 'v': -2, 'w': 2^2})", lambda d: d.g.map({"u": 1, "v": -2, "w": 4})),
        ("np.add(*[a, b])", lambda d: d.a + d.b),
        ("I(g %in% chosen)", lambda d: d.g == "w"),
        ("I(cut(a, c(0, 2, 9), c('lo', 'hi')) > 'lo')", lambda d: d.a > 2),
    ],
)
def test_what_is_pythons_keeps_its_meaning(term, by_hand):
    data, chosen = frame(), ["w"] * 40
    np.testing.assert_allclose(design(f"y ~ {term}", data).problem.X[:, 0], by_hand(data))
    assert len(chosen) == len(data)


def test_the_reference_is_a_level_or_else_a_position_from_one():
    data = frame().assign(k=np.arange(40) % 3)
    for term, others in {
        "relevel(g, ref=2)": "uw",
        "relevel(factor(k), ref='2')": "01",
        "relevel(factor(k), ref=2)": "01",
        "relevel(factor(k), ref=3)": "01",
        "C(g, Treatment(2))": "uv",
    }.items():
        assert "".join(label[-2] for label in labels(design(f"y ~ {term}", data))) == others


def test_a_function_of_the_caller_is_not_replaced_by_a_newer_built_in():
    def cumsum(x):
        return 2 * x

    np.testing.assert_allclose(design("y ~ cumsum(b)", frame()).problem.X[:, 0], cumsum(frame().b))


def test_a_row_that_does_not_need_a_missing_input_is_kept():
    data = frame().assign(smoker=lambda d: d.h == "yes")
    data["packs"] = data.a.where(data.smoker)
    made = design("y ~ ifelse(smoker, packs, 0)", data, missing="raise")
    np.testing.assert_array_equal(made.problem.X[:, 0], data.packs.fillna(0))
    data.loc[data.smoker.idxmax(), "packs"] = np.nan
    with refused("'packs' is missing in row"):
        design("y ~ ifelse(smoker, packs, 0)", data, missing="raise")
    filled = column("ifelse(smoker, packs, 0)", data, missing="mean")
    np.testing.assert_allclose(filled, data.packs.fillna(data.packs.mean()) * data.smoker)


@pytest.mark.parametrize("term", ["ifelse(b > 0, c, 0)", "I(b > 0 & is.na(b) | b > 0)"])
def test_rows_that_need_a_missing_input_go_before_anything_is_learned(term):
    data = frame()
    data.loc[:2, "b"] = np.nan
    text = f"y ~ scale(a) + {term}"
    assert_same(design(text, data), design(text, data.dropna()))


def test_a_missing_indicator_sees_the_cells_that_are_filled_beside_it():
    data = frame()
    data.loc[:5, "b"] = np.nan
    made = design("y ~ b + log(abs(b)) + is.na(b)", data, missing="mean")
    for X in (made.problem.X, made.spec.transform(data).X, made.problem.rows(np.arange(40)).X):
        np.testing.assert_array_equal(X[:, 2], data.b.isna())


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_time_spans_are_days_in_every_function_and_dates_are_not_numbers(unit):
    days = np.arange(1.0, 41)
    data = frame().assign(span=pd.to_timedelta(days, "D").as_unit(unit), days=days)
    data["seen"] = pd.Timestamp("2020-01-01") + data.span
    for form in ("as.numeric({})", "log({})", "I({} / 7)", "I({} > 9)", "scale({})", "pmin({}, 5)"):
        np.testing.assert_allclose(*(column(form.format(name), data) for name in ("span", "days")))
    np.testing.assert_allclose(column("I(seen - min(seen))", data), days - 1)
    np.testing.assert_array_equal(column("I(seen > '2020-01-10')", data), days > 9)
    made = design("y ~ ns(seen, 3)", data)
    new = made.spec.transform(data.assign(seen=data.seen.dt.as_unit("ms")))
    np.testing.assert_allclose(new.X, design("y ~ ns(days, 3)", data).problem.X, atol=1e-9)
    data.loc[0, "span"] = pd.NaT
    assert column("log(span)", data, missing="mean")[0] == pytest.approx(np.log(21), abs=1e-4)
    with refused("as.numeric(seen)", "Dates are not numbers", "Subtract a start"):
        design("y ~ as.numeric(seen)", data)
