import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn import metrics
from statsmodels.stats.proportion import proportion_confint

import hdreg as hd
from hdreg.families import Binomial
from hdreg.report.coefficients import Coefficients, ViewOptions
from hdreg.report.plots.forest import forest_plot


def drawn(ax):
    """The labelled lines, after a real rendering."""
    ax.figure.canvas.draw()
    return {line.get_label(): line for line in ax.lines if not line.get_label().startswith("_")}


def test_each_axis_places_the_coefficients(cohort, formula_of):
    path = hd.glmnet(formula_of("gaussian"), cohort, nlambda=10)
    norm = path.coef().iloc[1:].abs().mul(cohort.iloc[:, :12].std(ddof=0), axis=0).sum()
    rss = np.square(path.predict().sub(cohort["y"], axis=0)).sum()
    axes = {
        "lambda": path.lambdas,
        "norm": norm,
        "fraction": norm / norm.max(),
        "dev": 1 - rss / rss.iloc[0],
        "t": 1 / path.lambdas,
    }
    for xvar, expected in axes.items():
        given = plt.figure().add_subplot()
        assert path.plot(xvar, ax=given, label=3) is given
        lines = drawn(given)
        assert len(lines) == 3
        np.testing.assert_allclose(lines["x1"].get_xdata(), expected, atol=1e-9)
        np.testing.assert_allclose(lines["x1"].get_ydata(), path.coef().loc["x1"])


@pytest.mark.parametrize("grid", [[100], [0.1], [0], [1, 0.1, 0]])
def test_short_and_empty_paths_draw(cohort, grid):
    path = hd.glmnet("case ~ x1 + x2", cohort, family="binomial", lambda_=grid)
    cv = path.cv(3, seed=0)
    plots = [path.plot(), path.plot("t", exponentiate=True), path.plot("fraction"), cv.plot()]
    for ax in (*plots, cv.plot("coefficients", exponentiate=True), cv.at().plot("selection")):
        drawn(ax)
        assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()


def test_model_sizes_stand_above_their_points_on_an_axis_with_zero(cohort, formula_of):
    path = hd.glmnet(formula_of("gaussian"), cohort, lambda_=[5, 1, 0.1, 0])
    ax = path.plot()
    drawn(ax)
    marks = {
        text.get_position()[0]: int(text.get_text()) for text in ax.get_xticklabels(minor=True)
    }
    assert marks == dict(zip(path.lambdas, path.df, strict=True))


def test_names_are_drawn_as_typed(cohort):
    name = r"$\frac{$ <b>"
    path = hd.glmnet(cohort[["x1"]].set_axis([name], axis=1), cohort["y"], nlambda=3)
    for ax in (path.plot(), path.plot("profile"), path.at(0.1).plot()):
        drawn(ax)
        texts = [*ax.texts, *ax.get_xticklabels(), *ax.get_yticklabels()]
        assert name.replace("$", r"\$") in [text.get_text() for text in texts]


def test_forest_plot_shows_intervals_and_marks_endless_ones():
    frame = pd.DataFrame(
        {"estimate": [9, 0.5, -1], "lower": [8, 0.1, -np.inf], "upper": [10, 0.9, np.inf]},
        ["Intercept", "a", "b"],
    )
    column, everything = np.arange(-1, 2), np.ones(3, dtype=bool)
    rows = Coefficients(frame, column, np.r_[0, 2, 1], everything, column < 0, Binomial(), np.array)
    ax = forest_plot(rows, ViewOptions(standardized=True, exponentiate=True), None, "")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", "b"]
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "Odds ratio per SD")
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    np.testing.assert_allclose(ends, [np.exp([0.2, 1.8]), ax.get_xlim()])
    assert {"<", ">"} <= {line.get_marker() for line in ax.lines}


def test_roc_and_calibration_come_from_out_of_fold_predictions(cohort, formula_of):
    cohort = cohort.head(150)
    cv = hd.glmnet(formula_of("binomial"), cohort, family="binomial", nlambda=10).cv(4, seed=0)
    ((label, curve),) = drawn(cv.plot("roc")).items()
    false, true, _ = metrics.roc_curve(cohort["case"], cv.oof, drop_intermediate=False)
    np.testing.assert_allclose(curve.get_xydata(), np.c_[false, true], atol=1e-12)
    assert label == f"AUC {metrics.roc_auc_score(cohort['case'], cv.oof):.3f}"
    ax = cv.plot("calibration", bins=2)
    low = cv.oof < cv.oof.median()
    expected = [[cv.oof[rows].mean(), cohort["case"][rows].mean()] for rows in (low, ~low)]
    np.testing.assert_allclose(ax.lines[0].get_xydata(), expected)
    shares = ax.lines[0].get_ydata()
    wilson = np.transpose(proportion_confint(shares * 75, 75, method="wilson"))
    np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 1], wilson)


def test_kaplan_meier_curves_match_statsmodels(cohort, formula_of):
    rows = cohort.head(150)
    cv = hd.glmnet(formula_of("cox"), rows, family="cox", nlambda=10).cv(4, seed=0)
    curves = drawn(cv.plot("km", groups=2)).values()
    high = cv.oof > cv.oof.median()
    for curve, group in zip(curves, (rows[~high], rows[high]), strict=True):
        peer = sm.SurvfuncRight(group["time"], group["status"])
        at_events = np.isin(curve.get_xdata(), peer.surv_times)
        np.testing.assert_allclose(curve.get_ydata()[at_events], peer.surv_prob, atol=1e-12)


def test_multinomial_plots_name_the_classes(cohort):
    cv = hd.glmnet("kind ~ x1 + x2", cohort, family="multinomial", nlambda=5).cv(3, seed=0)
    assert [label[:6] for label in drawn(cv.plot("roc"))] == ["a: AUC", "b: AUC", "c: AUC"]
    assert list(drawn(cv.plot("calibration"))) == ["a", "b", "c"]
    assert "x1 (a)" in drawn(cv.path.plot())


def test_options_that_do_not_apply_are_refused(cohort):
    cv = hd.glmnet("y ~ x1 + x2", cohort, nlambda=4).cv(3, seed=0)
    with pytest.raises(hd.InputError, match="does not apply to the gaussian"):
        cv.plot("km")
    with pytest.raises(TypeError, match="no argument 'bins'"):
        cv.plot(bins=3)
    with pytest.raises(hd.InputError, match="do not apply to the residuals"):
        cv.at().plot("residuals", top=2)
    with pytest.raises(hd.InputError, match="No criterion"):
        cv.at(0.1).plot("selection")


def test_a_models_residuals_are_drawn_against_its_fit(cohort):
    model = hd.glmnet("y ~ x1 + x2", cohort, nlambda=4).at(0.1)
    ax = model.plot("residuals")
    ax.figure.canvas.draw()
    fitted = model.params["Intercept"] + cohort[["x1", "x2"]] @ model.params[["x1", "x2"]]
    points = np.asarray(ax.collections[0].get_offsets())
    np.testing.assert_allclose(points, np.c_[fitted, cohort["y"] - fitted])


def test_a_lars_path_in_time_is_drawn_between_its_knots(cohort):
    path = hd.lars("y ~ x1 + x2 + x3", cohort)
    by_lambda, by_time = (drawn(path.plot(xvar=xvar))["x1"] for xvar in ("lambda", "t"))
    lambdas, values = by_lambda.get_xydata()[::-1].T
    times, curve = by_time.get_xydata().T
    assert len(times) > 4 * len(lambdas)
    inner = slice(-1)  # the last knot is at infinite time
    expected = np.interp(lambdas[-1] * times[0] / times[inner], lambdas, values)
    np.testing.assert_allclose(curve[inner], expected, atol=1e-10)
