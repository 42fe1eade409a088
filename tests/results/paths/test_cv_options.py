"""Clusters, longer grids and risks."""

import numpy as np
import pandas as pd
import pytest

import hdreg as hd


@pytest.fixture
def visits():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(120, 4)), columns=list("abcd"))
    frame["y"] = frame.a - frame.b + 0.5 * rng.normal(size=120)
    return frame.assign(id=np.arange(120) // 4, site=np.arange(120) // 12)


@pytest.mark.parametrize("front", [hd.cv_glmnet, hd.cv_ncvreg, hd.cv_lars, hd.cv_lb, hd.cv_iss])
def test_clusters_stay_whole_and_out_of_the_dot(front, visits):
    cv = front("y ~ . - site", visits, cluster="id", nfolds=3, seed=1)
    assert "id" not in cv.coef().index
    assert cv.foldid.groupby(visits.id).nunique().max() == 1


def test_a_path_remembers_its_clusters_and_nested_ways_follow_the_coarser(visits):
    cv = hd.glmnet("y ~ .", visits, cluster="id + site").cv(3, seed=1)
    assert list(cv.coef().index) == ["Intercept", *"abcd"]
    assert cv.foldid.groupby(visits.site).nunique().max() == 1
    path = hd.glmnet("y ~ a + b", visits)
    assert path.cv(3, cluster="id", seed=1).foldid.equals(
        path.cv(3, cluster=visits.id, seed=1).foldid
    )
    with pytest.raises(TypeError, match="Use cluster="):
        path.cv(3, groups="id")


def test_bad_clusters(visits):
    path, rows = hd.glmnet("y ~ a + b", visits), np.arange(120)
    for options, message in [
        ({"cluster": visits.id.where(rows != 7)}, "missing in row 7"),
        ({"cluster": np.ones(120)}, "one cluster"),
        ({"cluster": "id", "foldid": rows % 3}, "splits the cluster of row 1"),
    ]:
        with pytest.raises(hd.InputError, match=message):
            path.cv(3, **options)
    with pytest.warns(hd.DataWarning, match="a cluster of its own"):
        path.cv(3, cluster=rows)
    with pytest.warns(hd.DataWarning, match="also a predictor"):
        hd.glmnet("y ~ .", visits).cv(3, cluster="id")


@pytest.mark.parametrize(
    ("front", "short"),
    [(hd.glmnet, {"lambda_min_ratio": 0.5, "nlambda": 5}), (hd.lb, {"trate": 1.1, "nt": 5})],
)
def test_extend_goes_on_until_the_best_point_is_inside(front, short, visits):
    path = front("y ~ a + b + c + d", visits, **short)
    plain, longer = path.cv(4, seed=1), path.cv(4, seed=1, extend=True)
    assert "extend=True" in str(plain)
    assert "extend=True" not in str(longer)
    assert len(longer.path) > len(path) == 5
    np.testing.assert_allclose(longer.cvm[:5], plain.cvm, rtol=1e-5)
    assert longer.cvm.min() < 0.6 * plain.cvm.min()
    assert longer.assess(3).mse["model"] < 0.6 * plain.assess(3).mse["model"]


def test_extend_respects_dfmax(visits):
    cv = hd.cv_glmnet("y ~ a + b + c + d", visits, dfmax=2, extend=True, seed=1)
    assert cv.path.df.max() == 2
    assert "dfmax" in str(cv)


def test_risk_is_finite_on_a_calendar_year():
    rng = np.random.default_rng(1)
    year = rng.uniform(2000, 2010, 200)
    frame = pd.DataFrame({"year": year, "t": rng.exponential(np.exp(-0.6 * (year - 2005))), "d": 1})
    path = hd.glmnet("Surv(t, d) ~ year", frame, family="cox", lambda_=[0.01, 0])
    model = path.at(0)
    expected = np.exp(model.params["year"] * (year - year.mean()))
    np.testing.assert_allclose(model.predict(type="risk"), expected)
    np.testing.assert_allclose(path.predict(frame[:3], type="risk")[0], expected[:3])
    with pytest.warns(hd.DataWarning, match="overflows in 200 of 200 rows, first in row 0.*'risk'"):
        model.predict()
    with pytest.raises(hd.InputError, match="survival model"):
        hd.glmnet("t ~ year", frame).predict(type="risk")
