import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV

import hdreg as hd
from hdreg.sklearn import SparseClassifier, SparseRegressor

PATHWAYS = {"A": ["a", "b", "c"], "B": ["c", "d"], "C": ["d", "e", "f"], "<ad>": ["a", "d"]}


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((120, 7)), columns=list("abcdefz"))
    return data.assign(y=2 * data.a + data.b + data.c + 0.8 * data.d + rng.normal(0, 0.5, 120))


@pytest.fixture(scope="module")
def path(frame):
    return hd.group_lasso("y ~ .", frame, groups=PATHWAYS, nlambda=15, lambda_min_ratio=0.05)


def test_a_norm_is_the_sd_of_the_groups_part_of_the_fit(frame):
    model = hd.group_lasso("y ~ .", frame, groups={"A": ["a", "b"]}).at(0.1234)
    found = model.tidy(by="group").set_index("group")
    assert found.norm["A"] == pytest.approx(np.std(frame[["a", "b"]] @ model.params[["a", "b"]]))
    assert found.loc["A", ["size", "df", "selected"]].tolist() == [2, 2, ("a", "b")]
    assert list(model.selected_groups) == ["A", "c", "d"]


def test_a_group_that_others_cover_is_not_selected(frame):
    weights = {"<ad>": 10}
    model = hd.group_lasso("y ~ .", frame, groups=PATHWAYS, group_weights=weights).at(0.3)
    assert list(model.selected) == list("abcd") and list(model.selected_groups) == ["A", "B"]


def test_norms_follow_the_points_wherever_they_go(path, frame):
    assert list(path.group_norms.index) == ["A", "<ad>", "B", "C", "z"]
    direct = hd.group_lasso("y ~ .", frame, groups=PATHWAYS, lambda_=0.321).group_norms[0.321]
    model = path.at(0.321)
    for other in (model, model.refit(), pickle.loads(pickle.dumps(model))):
        found = other.tidy(by="group").set_index("group").norm
        np.testing.assert_allclose(found, direct[direct > 0][found.index], atol=1e-7)
    bounded = path.at(bound=2)
    np.testing.assert_allclose(
        bounded.tidy(by="group").norm, path.at(bounded.lambda_).tidy(by="group").norm, atol=1e-4
    )


def test_tables_and_plots(path):
    model = path.at(index=-1)
    table = model.summary(by="group")
    assert "of 5 groups are in the model" in table.as_text() and "a, b, c" in table.as_text()
    assert "&lt;ad&gt;" in table.as_html() and len(model.summary(by="group", top=1).frame) == 1
    ticks = model.plot("groups").get_yticklabels()
    assert [tick.get_text() for tick in ticks] == list(model.selected_groups)
    curve = path.plot(by="group", top=1).get_lines()[0]
    np.testing.assert_allclose(curve.get_ydata(), path.group_norms.loc["A"])
    empty = path.at(index=0)
    assert empty.tidy(by="group").empty and "0 of 5 groups" in str(empty.summary(by="group"))
    assert not empty.plot("groups").get_yticklabels()


def test_what_has_no_groups_says_so(path, frame):
    lasso = hd.glmnet("y ~ .", frame)
    assert not hasattr(lasso, "group_norms") and not hasattr(lasso.select(), "selected_groups")
    with pytest.raises(hd.InputError, match="Only group_lasso"):
        lasso.plot(by="group")
    with pytest.raises(hd.InputError, match="apply to columns"):
        path.at(index=3).summary(by="group", exponentiate=True)
    older = hd.Path(replace(path._record, raw=replace(path._record.raw, group_norms=None)))
    with pytest.raises(hd.InputError, match="Run group_lasso again"):
        older.at(0.321).summary(by="group")


def test_the_estimators_fit_and_tune_the_mix(frame):
    X, options = frame.drop(columns="y"), {"groups": PATHWAYS}
    estimator = SparseRegressor(method="sparse_group_lasso", lambda_=0.2, options=options)
    search = GridSearchCV(estimator, {"l1_ratio": [0.1, 0.9]}, cv=2).fit(X, frame.y)
    direct = hd.group_lasso(X, frame.y, groups=PATHWAYS, **search.best_params_).coef(0.2)
    np.testing.assert_allclose(search.best_estimator_.coef_, direct.iloc[1:], atol=1e-7)
    classifier = SparseClassifier(method="sparse_group_lasso", options=options, cv=3)
    assert classifier.fit(X, frame.y > 0).score(X, frame.y > 0) > 0.85
