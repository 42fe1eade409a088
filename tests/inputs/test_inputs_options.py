"""Weights, offsets, fills and free terms, all at once, reach every step after the fit."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from inputs.front_ends import FAMILY_PATHS, PATHS, each, family_table, grid_of, refitted

# Multinomial MCP has several local minima on these data, so two routes need not agree.
every = each(PATHS | FAMILY_PATHS, without=["mcp-multinomial"])


def setting(fit, *, holes=False):
    formula, frame = family_table(fit)
    frame = frame.assign(w=1.0 + frame.index % 4, o=np.cos(frame.index) / 2)
    options = {"weights": "w", "unpenalized": "b"}
    if fit.options.get("family") != "multinomial":
        options["offset"] = "o"
    if holes:
        frame.loc[::7, "a"] = np.nan
        options["missing"] = "mean"
    return formula, frame, options


@every
@pytest.mark.parametrize("holes", [False, True])
def test_a_fold_is_a_fit_on_the_other_rows_alone(fit, holes):
    formula, frame, options = setting(fit, holes=holes)
    foldid = frame.index % 3
    train, test = frame[foldid != 1], frame[foldid == 1]
    options |= {"kappa": 5, "alpha": 0.01} if fit.function == "lb" else {}
    cv = fit(formula, frame, **options).cv(foldid=foldid)
    point = cv.t_1se if fit.function in ("lb", "iss") else cv.lambda_1se
    if fit.function == "lars":  # its lambda grows with the root of the rows
        by_hand = fit(formula, train, **options).at(point * np.sqrt(len(train) / len(frame)))
    else:
        by_hand = refitted(fit, point, formula, train, **options)
    found = cv.predict_oof("1se", type="link").loc[test.index]
    expected = by_hand.predict(test, type="link")
    if fit.options.get("family") == "cox":  # only differences of its predictor have a meaning
        found, expected = found - found.mean(), expected - expected.mean()
    np.testing.assert_allclose(found, expected, atol=1e-4)


@every
def test_a_point_off_the_grid_is_the_fit_at_that_point(fit):
    formula, frame, options = setting(fit, holes=True)
    path = fit(formula, frame, **options)
    point = np.mean(grid_of(path)[1:3])
    expected = refitted(fit, point, formula, frame, **options)
    np.testing.assert_allclose(path.coef(point), expected.params, atol=1e-5)
    np.testing.assert_allclose(path.predict(frame, point), expected.fittedvalues, atol=1e-5)


@every
def test_the_order_of_rows_and_the_size_of_weights_do_not_matter(fit):
    formula, frame, options = setting(fit)
    options |= {"initial": np.arange(1, 6)} if fit.function == "adaptive_lasso" else {}
    foldid = pd.Series(frame.index % 3)
    other = frame.sample(frac=1, random_state=0).assign(w=frame.w * 1e6)
    paths = [fit(formula, data, **options) for data in (frame, other)]
    for read in (
        lambda path: path.coef(),
        lambda path: path.cv(foldid=foldid).cvm,
        lambda path: path.select("aic").selection,
        lambda path: path.at(index=2).refit().params,
    ):
        np.testing.assert_allclose(*map(read, paths), rtol=1e-4, atol=1e-6)


@each(PATHS)
@pytest.mark.parametrize("intercept", [True, False])
def test_sparse_and_dense_agree_after_the_fit_too(fit, intercept):
    _, frame, _ = setting(fit)
    X = frame[["a", "b", "c"]].to_numpy() * (np.arange(180).reshape(60, 3) % 4 > 0)
    options = {"weights": frame.w, "offset": frame.o, "intercept": intercept}
    paths = [fit(given, frame.y, **options) for given in (X, sp.csr_array(X))]
    for read in (
        lambda path: path.cv(3, seed=1).cvm,
        lambda path: path.select("bic").params,
        lambda path: path.at(index=2).refit().params,
        lambda path: path.at(index=2).tidy(standardized=True)["estimate"],
    ):
        np.testing.assert_allclose(*map(read, paths), rtol=1e-4, atol=1e-6)
