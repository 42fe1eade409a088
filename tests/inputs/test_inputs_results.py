"""Every method of every kind of result, also on the smallest fits and with awkward names."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from inputs.front_ends import (
    FAMILY_PATHS,
    FORMULA,
    GRAPHS,
    PATHS,
    REGRESSIONS,
    each,
    estimates,
    family_table,
    grid_of,
    last_model,
    nodes,
    on_grid,
    own_warnings,
    table,
)
from matplotlib.figure import Figure
from matplotlib.text import Text

import hdreg as hd

AWKWARD = ["<script>x</script>", "$\\bad{$ a_b%&|", "__import__('sys').exit()", "_hidden"]


def printed(result):
    """Every rendering of a result's tables."""
    summary = result.summary()
    assert isinstance(result.tidy(), pd.DataFrame)
    forms = {"text": summary.as_text() + repr(result), "latex": summary.as_latex()}
    forms |= {"html": summary.as_html() + result._repr_html_(), "markdown": summary.as_markdown()}
    assert "nan" not in forms["text"].lower().split()
    return forms


def plotted(result):
    """The texts of the default plot, each laid out as drawing would."""
    ax = Figure().subplots()
    assert result.plot(ax=ax) is ax
    texts = [text for text in ax.figure.findobj(Text) if text.get_text()]
    for text in texts:
        if "$" in text.get_text():
            text.get_window_extent()
    return texts


@each(PATHS | FAMILY_PATHS)
def test_the_methods_of_a_path_agree_with_each_other(fit):
    formula, frame = family_table(fit)
    path = fit(formula, frame)
    grid = grid_of(path)
    between = 0.6 * grid[1] + 0.4 * grid[2]
    cv = path.cv(3, seed=1)
    models = [path.at(between), path.at(index=-1), path.select("bic"), cv.at("1se")]
    np.testing.assert_allclose(models[0].params, path.coef(between))
    np.testing.assert_allclose(models[0].predict(frame), path.predict(frame, between))
    np.testing.assert_allclose(cv.predict(frame), cv.at("min").predict(frame))
    for model in [*models, models[1].refit(), models[1].refit(gamma=0.5)]:
        link = model.model_matrix(frame) @ model.params
        np.testing.assert_allclose(model.predict(frame, type="link"), link, atol=1e-9)
        assert np.isfinite(model.score(frame)).all()
    np.testing.assert_allclose(models[1].refit(gamma=1).params, models[1].params)
    for result in (path, cv, models[2]):
        printed(result)


@each(PATHS, without=["lad", "lq", "fused"])
def test_a_refit_is_least_squares_on_the_selected_columns(fit):
    frame = table()
    model = fit(FORMULA, frame).at(index=2)
    X = model.model_matrix(frame)[["Intercept", *model.selected]]
    np.testing.assert_allclose(
        model.refit().params[X.columns], np.linalg.lstsq(X, frame.y, rcond=None)[0]
    )


@each(PATHS, without=["ridge"])
def test_one_predictor_one_point_and_nothing_selected(fit):
    frame = table()
    one = {"lb": {"tlist": 1e-3}, "fused_lasso": {"lambda1": 1e9, "lambda2": 1}}.get(
        fit.function, {"lambda_": 1e9} if fit.takes("lambda_") else {}
    )
    with own_warnings():
        path = on_grid(fit)("y ~ a", frame, **one)
    model, cv = path.at(index=0), path.cv(3, seed=1)
    assert list(path.coef().index) == ["Intercept", "a"]
    assert model.df == 0 and len(model.selected) == 0
    np.testing.assert_allclose(model.predict(frame), model.params["Intercept"])
    for result in (path, model, cv, model.refit(), path.select("aic")):
        printed(result)
    for result in (path, model, cv):
        plotted(result)


@each(REGRESSIONS)
def test_a_model_without_predictors_prints_or_is_refused(fit):
    try:
        result = fit("y ~ 1", table())
    except hd.InputError as error:
        assert "predictor" in str(error) or "column" in str(error)
    else:
        printed(result)
        assert list(estimates(result).index) == ["Intercept"]


@each(REGRESSIONS | GRAPHS)
def test_awkward_names_stay_text(fit):
    if fit in GRAPHS.values():
        result = fit(nodes(fit).set_axis(AWKWARD, axis=1))
        shown = result.at(index=-1)
    else:
        result = fit("y ~ .", table().set_axis([*AWKWARD, "y"], axis=1))
        shown = last_model(result)
    forms = printed(shown)
    assert AWKWARD[0] in forms["text"] and AWKWARD[1] in forms["text"]
    assert "&lt;script&gt;" in forms["html"]
    assert "<script>" not in forms["html"] + forms["markdown"] + printed(result)["html"]
    assert "\\bad" not in forms["latex"] and r"a\_b\%\&" in forms["latex"]
    texts = plotted(shown) + (plotted(result) if isinstance(result, hd.Path) else [])
    assert any("<script>" in text.get_text() for text in texts)


@each(REGRESSIONS | GRAPHS)
def test_results_cannot_be_changed_through_what_they_return(fit):
    result = fit(nodes(fit)) if fit in GRAPHS.values() else fit(FORMULA, table())
    before = estimates(result).copy(), result.summary().as_text()
    for name in (name for name in dir(result) if not name.startswith("_")):
        with pytest.raises(AttributeError):
            setattr(result, name, None)
        value = getattr(result, name, None)
        if isinstance(value, np.ndarray):
            assert not value.flags.writeable or not np.shares_memory(value, getattr(result, name))
        elif isinstance(value, pd.Series | pd.DataFrame) and len(value):
            kept = value.copy()
            value.iloc[:] = value.iloc[::-1].to_numpy()
            assert getattr(result, name).equals(kept), name
    assert estimates(result).equals(before[0]) and result.summary().as_text() == before[1]


READER = """
import pickle, sys
results, new = pickle.load(sys.stdin.buffer)
found = [(r.summary().as_text(), r.predict(new) if hasattr(r, "predict") else 0) for r in results]
pickle.dump(found, sys.stdout.buffer)
"""


def test_every_result_is_the_same_in_a_new_process():
    frame = table(90)
    formula = "y ~ bs(a, df=4) + np.log(c + 1) + b + factor(g)"
    with own_warnings():
        results = [fit(formula, frame) for fit in REGRESSIONS.values()]
    results += [last_model(result) for result in results if isinstance(result, hd.Path)]
    graphs = [fit(nodes(fit)) for fit in GRAPHS.values()]
    results += graphs + [path.at(index=-1) for path in graphs]
    new = frame[::9].drop(columns="y")
    child = subprocess.run(
        [sys.executable, "-c", READER], input=pickle.dumps((results, new)), capture_output=True
    )
    assert child.returncode == 0, child.stderr.decode()
    for result, (text, predictions) in zip(results, pickle.loads(child.stdout), strict=True):
        assert text == result.summary().as_text()
        assert not hasattr(result, "predict") or predictions.equals(result.predict(new))
