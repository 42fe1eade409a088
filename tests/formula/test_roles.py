"""Treatments, instruments, absorbed factors and the other roles of columns."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import hdreg as hd
from tests.formula.helpers import design, frame, labels, refused, stored_and_back


def named(made, positions):
    return list(made.spec.columns[positions])


def test_each_role_has_its_own_columns():
    made = design("y ~ .", frame(), treatment="g", instruments="log(a)", unpenalized="b")
    assert named(made, made.roles.treatments) == ["g[T.v]", "g[T.w]"]
    assert named(made, made.roles.instruments) == ["log(a)"]
    assert named(made, made.problem.free) == ["b"]
    assert "a" not in labels(made)


@pytest.mark.parametrize("role", ["treatment", "instruments", "unpenalized"])
def test_an_error_names_the_role_that_caused_it(role):
    roles = {"treatment": "a", "instruments": "b", "unpenalized": "c"} | {role: "nothing"}
    with refused(f"In {role}: ", "'nothing'"):
        design("y ~ .", frame(), **roles)


def test_labels_and_numbers_leave_the_dot_and_cost_incomplete_rows():
    data = frame().assign(g=lambda d: d.g.mask(d.index == 3), c=lambda d: d.c.mask(d.index == 5))
    roles = {"labels": {"by": "g:h", "kin": data.h[::-1], "none": None}, "numbers": {"time": "c"}}
    made, rest = stored_and_back(design("y ~ .", data, **roles)), data.dropna()
    assert labels(made) == ["a", "b"] and made.n_dropped == 2
    by, kin = made.roles.labels.values()
    assert list(by) == list(zip(rest.g, rest.h, strict=True))
    assert list(kin) == list(rest.h)
    assert (by.name, kin.name) == ("g:h", "kin")
    np.testing.assert_array_equal(made.roles.numbers["time"], rest.c)
    with refused("'g' must hold numbers"):
        design("y ~ a", data, numbers={"time": "g"})


def test_crossed_clusters_and_absorbed_factors():
    data = frame()
    made, cells = design("y ~ .", data, cluster="g:h", absorb="g + g:h"), data.g + data.h
    assert labels(made) == ["a", "b", "c"] and made.roles.clusters == ("g:h",)
    np.testing.assert_array_equal(made.problem.clusters[:, 0], pd.factorize(cells)[0])
    np.testing.assert_array_equal(made.roles.absorbed["g:h"], pd.factorize(cells)[0])


@pytest.fixture
def trial():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 3)), columns=["age", "x", "e"])
    data["d"] = rng.uniform(1, 3, 400)
    data["state"] = rng.integers(0, 5, 400)
    return data.assign(y=data.d + data.age + data.x + data.e).drop(columns="e")


@pytest.mark.parametrize("controls", ["x", "x + age", ". - state", ". - state - age"])
@pytest.mark.parametrize("treatment", ["d + d:age", "d + I(d * age)"])
def test_a_moderator_is_a_control_however_the_controls_are_written(trial, controls, treatment):
    fit = hd.treatment_effect(f"y ~ {controls}", trial, treatment=treatment)
    peer = smf.ols("y ~ d + d:age + age + x", trial).fit()
    np.testing.assert_allclose(fit.params, peer.params[["d", "d:age"]])


@pytest.mark.parametrize(
    ("treatment", "options", "whole"),
    [
        ("d + d:factor(state)", {"absorb": "state"}, "d * C(state)"),
        ("d + d:age", {"unpenalized": "poly(age, 2)"}, "d * age + I(age ** 2)"),
    ],
)
def test_a_moderator_that_other_terms_span_changes_nothing(trial, treatment, options, whole):
    fit = hd.treatment_effect("y ~ x", trial, treatment=treatment, **options)
    peer = smf.ols(f"y ~ x + {whole}", trial).fit().params
    np.testing.assert_allclose(fit.params, peer[peer.index.str.startswith("d")])


@pytest.mark.parametrize(
    ("treatment", "control"), [("log(d)", "d"), ("d", "I(d^2)"), ("factor(state)", "state")]
)
def test_a_control_that_is_the_treatment_in_another_form_is_refused(trial, treatment, control):
    with refused(f"control {control!r}", f"treatment {treatment!r}"):
        hd.treatment_effect(f"y ~ x + {control}", trial, treatment=treatment)
    with refused(f"control {control!r}"):
        hd.treatment_effect("y ~ x", trial, treatment=treatment, unpenalized=control)


@pytest.mark.parametrize(
    ("treatment", "control"), [("I(d > 2)", "d"), ("d", "d.shift(1)"), ("I(d / exp(x))", "x")]
)
def test_running_variables_lags_and_denominators_are_valid_controls(trial, treatment, control):
    made = design(f"y ~ {control}", trial, treatment=treatment)
    assert control in labels(made) and len(made.roles.treatments) == 1
