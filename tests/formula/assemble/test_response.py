"""Which level is the event, and what counts as a time."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from formula.helpers import design, frame, nodes, refused

import hdreg as hd
from hdreg import DataWarning

CASE = np.arange(40) % 3 == 0


@pytest.mark.parametrize("words", [("Yes", "no"), ("yes", "No"), ("Dead", "alive")])
def test_letter_case_does_not_decide_the_event(words):
    data = frame().assign(s=np.where(CASE, *words))
    for arguments in (("s ~ b", data), ("factor(s) ~ b", data), (data[["b"]], list(data.s))):
        made = design(*arguments, family="binomial")
        assert made.spec.event == words[0]
        np.testing.assert_array_equal(made.problem.y, CASE)
    np.testing.assert_array_equal(
        design("Surv(a, s) ~ b", data, family="cox").problem.y[:, 1], CASE
    )
    np.testing.assert_array_equal(nodes(data[["s", "h"]], kind="binary").values[:, 0], CASE)


def test_a_categorical_keeps_its_order_and_warns_if_case_may_have_set_it():
    data = frame().assign(s=pd.Categorical(np.where(CASE, "Yes", "no")))
    with pytest.warns(DataWarning, match="event of 's' is 'no'.*event='Yes'"):
        assert design("s ~ b", data, family="binomial").spec.event == "no"
    assert design("s ~ b", data, family="binomial", event="Yes").spec.event == "Yes"
    text = "factor(s, levels=c('Yes', 'no')) ~ b"
    assert design(text, data, family="binomial").spec.event == "no"


def test_the_reference_of_a_response_is_not_its_event():
    data = frame()
    made = design("relevel(factor(h), ref='yes') ~ b", data, family="binomial")
    np.testing.assert_array_equal(made.problem.y, data.h == "no")
    np.testing.assert_array_equal(made.spec.transform(data, response=True).y, data.h == "no")


def test_an_event_given_as_text_finds_its_number():
    made = design("s ~ b", frame().assign(s=CASE + 1), family="binomial", event="1")
    np.testing.assert_array_equal(made.problem.y, ~CASE)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
def test_round_off_does_not_break_a_tie(unit):
    data = {"t": unit * np.array([0.3, 0.1 + 0.2, 1]), "x": [1, 0, 0]}
    for ties, expected in (("breslow", np.log(2)), ("efron", np.log(6) / 2)):
        path = hd.glmnet("Surv(t) ~ x", data, family="cox", lambda_=0, ties=ties, tol=1e-10)
        assert path.coef(0)["x"] == pytest.approx(expected, abs=1e-6)


def test_times_that_really_differ_stay_as_they_are():
    times = np.array([1, 1 + 1e-6, 2, 0, 3])
    made = design("Surv(t) ~ x", {"t": times, "x": range(5)}, family="cox")
    np.testing.assert_array_equal(made.problem.y[:, 0], times)


def test_time_spans_count_in_days_and_dates_are_refused():
    days = np.arange(1, 41) / 2
    start = pd.Timestamp("2020-01-01")
    data = frame()[["b"]].assign(s=CASE, start=start, end=start + pd.to_timedelta(days, "D"))
    data["span"] = data.end - data.start
    for arguments in (
        ("Surv(span, s) ~ b", data),
        ("Surv(span, s) ~ b", data.astype({"span": object})),
        ("Surv(end - start, s) ~ b", pl.from_pandas(data)),
        (data[["b"]], data[["span", "s"]]),
    ):
        np.testing.assert_allclose(design(*arguments, family="cox").problem.y[:, 0], days)
    np.testing.assert_allclose(design("b ~ span", data).problem.X[:, 0], days)
    for arguments in (("Surv(end, s) ~ b", data), (data[["b"]], data[["end", "s"]])):
        with refused("'end' holds dates", "Surv(end - start, status)"):
            design(*arguments, family="cox")
