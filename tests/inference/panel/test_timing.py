"""A panel's periods are found whatever they are called and however they are coded."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from panel_cases import NEVER, panel, unbalanced

import hdreg as hd

PANELS = {
    "balanced": panel,
    "unbalanced": unbalanced,
    "three adopters": lambda: panel(first=(4, 6, 8, *[NEVER] * 37)),
    "four periods": lambda: panel(first=(1, 2, 3, NEVER), states=200, years=4),
    "repealed": lambda: panel().eval("d = d * (since < 3)"),
    "many rows a period": lambda: panel().sample(12_000, replace=True, random_state=0),
    "few large cells": lambda: pd.concat([panel(first=(1, 2, 3, NEVER), states=4, years=4)] * 20),
}
CODINGS = ["fy", "fy + I(fy**2)", "poly(fy, 2)", "C(fy)", "I(-fy)", "C(state):fy"]


def unnamed(data):
    return data.rename(columns={"year": "fy"}).reset_index(drop=True)


def fit(formula, data, **options):
    return hd.treatment_effect(formula, data, **{"treatment": "d", "absorb": "state"} | options)


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize("name", PANELS)
def test_staggered_adoption_along_a_control_of_any_name_is_refused(name, coding):
    with pytest.raises(hd.InputError, match="at different times in different levels of 'state'"):
        fit(f"y ~ x1 + {coding} + x2", unnamed(PANELS[name]()))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ bs(fy, df=5)", {}),
        ("y ~ C(fy, Sum)", {}),
        ("y ~ label", {}),
        ("y ~ age", {}),
        ("y ~ visited", {}),
        ("y ~ fy", {"treatment": "dose"}),
        ("y ~ C(fy)", {"treatment": "rate"}),
        ("y ~ fy", {"treatment": "ban"}),
        ("y ~ fy + C(state)", {"absorb": None}),
        ("y ~ C(fy) + C(state)", {"absorb": None}),
        ("y ~ C(state)", {"absorb": "fy"}),
        ("y ~ fy", {"absorb": "state + season"}),
    ],
)
def test_other_forms_of_time_and_of_treatment_are_refused_too(formula, options):
    data, rng = unnamed(panel()).eval("dose = d * w\nban = 1 - d"), np.random.default_rng(0)
    data["label"] = rng.permutation(list("abcdefghijkl"))[data.fy]
    data["age"] = data.fy + rng.uniform(20, 60, 40)[data.state]
    data["visited"] = rng.exponential(size=(40, 12)).cumsum(axis=1).ravel()
    data["rate"], data["season"] = 5 + data.state % 7 + data.d * (data.state % 3 - 0.5), data.fy % 4
    with pytest.raises(hd.InputError, match="at different times in different levels"):
        fit(formula, data, **options)
    assert np.isfinite(fit(formula, data, estimand="coefficient", **options).params).all()


@pytest.mark.parametrize("kind", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("has_unit_dummies", [False, True])
def test_dummies_in_a_matrix_are_read_as_factors(kind, has_unit_dummies):
    data = panel()
    units = np.eye(40)[data.state, 1:][:, : 39 * has_unit_dummies]
    X = np.c_[data.d, data.x1, data.x2 > 0, np.eye(12)[data.year, 1:], units]
    with pytest.raises(hd.InputError, match=r"and 'x4 \.\.\. x14' to absorb"):
        fit(kind(X), data.y, treatment=0, absorb=None if has_unit_dummies else data.state)


@pytest.mark.parametrize(
    ("formula", "absorb"), [("y ~ 1", "state + {}"), ("y ~ C({})", "state"), ("y ~ {}", "state")]
)
@pytest.mark.parametrize("as_text", [False, True])
def test_one_date_gets_the_same_errors_under_any_name(formula, absorb, as_text):
    data = panel(first=(6, NEVER))
    data["year"] = data["fy"] = np.array(list("lbkdjfghieca"))[data.year] if as_text else data.year
    named, other = (fit(formula.format(n), data, absorb=absorb.format(n)) for n in ("year", "fy"))
    pd.testing.assert_frame_equal(named.tidy(), other.tidy())


def test_a_treatment_that_comes_and_goes_gets_the_same_estimand_under_any_name():
    data, rng = panel(first=(1, 2, 5, 9)), np.random.default_rng(0)
    data["d"] ^= rng.random(480) < 0.06
    named = fit("y ~ 1", data, absorb="state + year")
    assert named.estimand == "att"
    pd.testing.assert_frame_equal(
        named.tidy(), fit("y ~ 1", unnamed(data), absorb="state + fy").tidy()
    )


@pytest.mark.parametrize("rows", [2, 3, 4, 6, 12])
@pytest.mark.parametrize("kind", ["confounder", "scores", "cutoff", "caused", "walks"])
def test_a_control_that_only_goes_with_the_treatment_is_no_period(kind, rows):
    rng, state = np.random.default_rng(rows), np.arange(600) // rows
    x, noise = rng.standard_normal((2, 600))
    d = {"cutoff": x > 0.3, "caused": noise > 0}.get(kind, 1.5 * x + noise > 0)
    X = {"scores": np.round(2 * x), "caused": x + 10 * d + state % 20}.get(kind, x)
    if kind == "walks":
        X = rng.standard_normal((600 // rows, rows, 200)).cumsum(axis=1).reshape(600, -1)
        d = (np.arange(600) % rows > state % (rows - 1)) & (state < 4)
    X, y = np.c_[d, X], rng.standard_normal(600)
    default, asked = (
        fit(X, y, treatment=0, absorb=state, estimand=estimand)
        for estimand in ("auto", "coefficient")
    )
    pd.testing.assert_frame_equal(default.tidy(), asked.tidy())
