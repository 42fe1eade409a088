"""Survival times: which are tied, where follow-up ends, and what means censored."""

import numpy as np
import pandas as pd
import pytest

import hdreg as hd
from hdreg.formula.assemble.ties import tie_round_off
from tests.formula.helpers import refused


def cohort(n=300):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    return pd.DataFrame({"x": x, "z": rng.normal(size=n), "t": rng.exponential(5 * np.exp(-x))})


def slope(data):
    return hd.glmnet("Surv(t) ~ x", data, family="cox", lambda_=0, tol=1e-10).coef(0)["x"]


def test_only_the_order_of_times_matters():
    data = cohort().assign(t=lambda d: d.t.rank())
    ranks, expected = data.t, slope(data)
    for times in (ranks + 1.7e9, ranks / 1000 + 1.7e9, ranks.replace(300, 1e15), 1 + ranks * 1e-12):
        assert slope(data.assign(t=times)) == pytest.approx(expected, rel=1e-9)


def test_differences_of_dates_are_tied_and_ties_never_chain():
    rng = np.random.default_rng(0)
    days, start = rng.integers(1, 400, 2000), rng.integers(0, 4000, 2000)
    for origin, unit in ((2010, 1 / 365.25), (2_455_000.5, 0.1), (0, 0.1)):
        spans = (origin + (start + days) * unit) - (origin + start * unit)
        assert len(np.unique(spans)) > len(np.unique(days))
        same_order = [np.unique(t, return_inverse=True)[1] for t in (tie_round_off(spans), days)]
        np.testing.assert_array_equal(*same_order)
    chain = 1 + np.arange(1000) * np.spacing(1.0)
    assert (chain - tie_round_off(chain)).max() <= 32 * np.spacing(1.0)


def test_risks_are_judged_at_the_very_end_of_follow_up():
    data, lost = cohort(), np.random.default_rng(1).uniform(0, 20, 300).clip(max=5)
    data = data.assign(died=data.t < lost, t=np.minimum(data.t, lost))
    cv = hd.cv_glmnet("Surv(t, died) ~ .", data, family="cox", nlambda=4, nfolds=3, seed=1)
    model = cv.at("min")
    at_end, before = (model.score(data, times=t) for t in (5, 4.9999))
    np.testing.assert_allclose(at_end, before, rtol=1e-12)
    with refused("times holds 5.01"):
        model.score(data, times=5.01)


def test_causes_without_a_zero_need_censored():
    data = cohort().assign(cause=np.resize([1, 2, 3], 300))
    options = {"family": "finegray", "event": 2, "lambda_": 0}
    with refused("'cause' has the levels '1', '2', '3'", "censored="):
        hd.glmnet("Surv(t, cause) ~ x", data, **options)
    found = hd.glmnet("Surv(t, cause) ~ x", data, censored=1, **options)
    expected = hd.glmnet("Surv(t, cause) ~ x", data.replace({"cause": {1: 0}}), **options)
    pd.testing.assert_frame_equal(found.coef(), expected.coef())
