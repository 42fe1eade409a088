"""The cumulative logit in paths, against a likelihood that is written out here."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy import optimize
from scipy.special import expit

import hdreg as hd
from hdreg.families.ordinal.likelihood import ProfileLikelihood
from hdreg.families.ordinal.loss import OrdinalLoss
from tests.optimality import penalty_slope


def drawn(n=120, p=8, cuts=(-1.5, 0, 0.4, 2), seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) * rng.uniform(0.5, 3, p) + rng.normal(0, 2, p)
    latent = (X - X.mean(0))[:, :3] @ ([1, -0.7, 0.5] / X.std(0)[:3]) + rng.logistic(size=n)
    return X, np.searchsorted(cuts, latent)


def chances(cuts, eta):
    return np.diff(expit(np.r_[-np.inf, cuts, np.inf] - np.asarray(eta)[:, None]), axis=1)


def loss_and_gradients(cuts, eta, y, w):
    """The weighted negative log-likelihood, and its gradients in eta and in the cut points."""
    ends = np.r_[-np.inf, cuts, np.inf]
    upper, lower = expit(ends[y + 1] - eta), expit(ends[y] - eta)
    up, down = (w * F * (1 - F) / (upper - lower) for F in (upper, lower))
    in_cuts = np.bincount(y, down)[1:] - np.bincount(y, up)[:-1]
    return -w @ np.log(upper - lower), up - down, in_cuts


def gradients_along(path, X, y, w, offset):
    """At each point: lambda, the scaled slopes, their gradient, and the cut points' largest."""
    w = w / w.sum()
    centred = X - w @ X
    sd = np.sqrt(w @ centred**2)
    points = zip(path.lambdas, path.coef().T.values, path.cut_points.T.values, strict=True)
    for lam, slopes, cuts in points:
        _, in_eta, in_cuts = loss_and_gradients(cuts, X @ slopes + offset, y, w)
        yield lam, slopes * sd, in_eta @ centred / sd, np.abs(in_cuts).max()


@pytest.mark.parametrize("shape", [(120, 8), (50, 150)])
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("penalty", ["lasso", "net", "MCP", "SCAD"])
def test_the_certificate_is_recomputed_with_the_cut_points(shape, sparse, penalty):
    X, y = drawn(*shape)
    rng = np.random.default_rng(1)
    X = X * (rng.random(shape) < 0.5) if sparse else X
    w, offset = rng.uniform(0.2, 3, len(y)), rng.normal(0, 0.5, len(y))
    given = {"family": "ordinal", "weights": w, "offset": offset, "nlambda": 15}
    alpha, data = 0.5 if penalty == "net" else 1, (sp.csc_array(X) if sparse else X, y)
    if penalty in ("MCP", "SCAD"):
        path = hd.ncvreg(*data, penalty=penalty, gamma=20, lambda_min_ratio=0.2, **given)
    else:
        path = hd.glmnet(*data, alpha=alpha, lambda_min_ratio=0.02, **given)
    assert len(path) == 15 and path.converged.all() and path.df[0] == 0 < path.df[1]
    for lam, b, gradient, in_cuts in gradients_along(path, X, y, w, offset):
        gradient = gradient + lam * (1 - alpha) * b
        slope = penalty_slope(penalty, lam * alpha, np.abs(b), 20)
        gaps = np.where(b == 0, np.abs(gradient) - slope, np.abs(gradient + slope * np.sign(b)))
        assert max(gaps.max(), in_cuts) <= 1e-6 * lam


def test_the_group_certificate_is_recomputed():
    X, y = drawn(p=9)
    groups = np.repeat([0, 1, 2], 3)
    path = hd.group_lasso(X, y, family="ordinal", groups=groups, nlambda=12, lambda_min_ratio=0.02)
    Z = (X - X.mean(0)) / X.std(0)
    assert path.df[-1] == 9 and path.df[1] == 3
    for lam, b, gradient, in_cuts in gradients_along(path, X, y, np.ones(len(y)), 0):
        assert in_cuts <= 1e-6 * lam
        for own in groups == np.arange(3)[:, None]:
            root = np.linalg.cholesky(Z[:, own].T @ Z[:, own] / len(y))
            pull, size = np.linalg.solve(root, gradient[own]), root.T @ b[own]
            if size.any():
                pull += lam * 3**0.5 * size / np.linalg.norm(size)
            assert np.linalg.norm(pull) <= lam * (1e-6 + 3**0.5 * (not size.any()))


def test_the_lasso_equals_a_general_optimiser():
    X, y = drawn()
    (n, p), lam = X.shape, 0.03

    def objective(v):
        cuts, slopes = np.cumsum(v[2 * p :]), v[:p] - v[p : 2 * p]
        value, in_eta, in_cuts = loss_and_gradients(cuts, X @ slopes, y, np.full(n, 1 / n))
        gradient = np.r_[in_eta @ X + lam, lam - in_eta @ X, np.cumsum(in_cuts[::-1])[::-1]]
        return value + lam * v[: 2 * p].sum(), gradient

    bounds = [(0, 2)] * (2 * p) + [(-9, 9)] + [(0.01, 9)] * 3
    start, options = np.r_[np.zeros(2 * p), -1, 1, 1, 1], {"ftol": 0, "gtol": 1e-10}
    best = optimize.minimize(objective, start, jac=True, bounds=bounds, options=options).x
    model = hd.glmnet(X, y, family="ordinal", standardize=False).at(lam)
    np.testing.assert_allclose(model.params, best[:p] - best[p : 2 * p], atol=1e-5)
    np.testing.assert_allclose(model.cut_points, np.cumsum(best[2 * p :]), atol=1e-5)
    assert model.params.iloc[0] > 0 and 0 < model.df < p


def test_two_levels_are_a_logistic_regression():
    X, y = drawn(cuts=[0.5])
    ordinal, binomial = (hd.glmnet(X, y, family=f, nlambda=9) for f in ("ordinal", "binomial"))
    np.testing.assert_allclose(ordinal.lambdas, binomial.lambdas)
    np.testing.assert_allclose(ordinal.coef(), binomial.coef().iloc[1:], atol=1e-7)
    np.testing.assert_allclose(-ordinal.cut_points.iloc[0], binomial.intercept, atol=1e-7)
    np.testing.assert_allclose(ordinal.dev_ratio, binomial.dev_ratio, atol=1e-8)
    for measure, same in (("deviance", "deviance"), ("class", "class"), ("C", "auc")):
        ours = ordinal.cv(5, type_measure=measure, seed=1)
        theirs = binomial.cv(5, type_measure=same, seed=1)
        np.testing.assert_allclose(ours.cvm[1:], theirs.cvm[1:], atol=1e-5)
    ours, theirs = ordinal.cv(5, seed=1), binomial.cv(5, seed=1)
    np.testing.assert_allclose(ours.oof[1], theirs.oof, atol=1e-5)
    np.testing.assert_allclose(
        ours.assess(3)[["deviance", "c"]], theirs.assess(3)[["deviance", "auc"]], atol=1e-5
    )


def test_the_hessians_are_the_derivatives_of_the_gradient():
    rng = np.random.default_rng(2)
    y, w = rng.integers(0, 6, 40) * 2.0, rng.uniform(0.1, 2, 40)
    eta, v = rng.normal(5, 2, (2, 40))
    loss, likelihood = OrdinalLoss(y, w), ProfileLikelihood(y, w)
    (high, rise), (low, fall) = (loss.evaluate(eta + step * v) for step in (1e-5, -1e-5))
    assert (high - low) / 2e-5 == pytest.approx(loss.evaluate(eta)[1] @ v, rel=1e-7)
    np.testing.assert_allclose(loss.hessian_times(eta, v)[0], (rise - fall) / 2e-5, atol=1e-8)
    for factor in (2.0, np.full(40, 2.0)):
        product = likelihood.curvature(eta, factor).times(v[:, None])[:, 0]
        np.testing.assert_allclose(product, (rise - fall) / 1e-5, atol=1e-8)
    expansion, columns = likelihood.expansion(eta), np.c_[v, eta]
    np.testing.assert_allclose(
        columns.T @ likelihood.curvature(eta, w).times(columns),
        expansion.information(columns, expansion.following(columns), w),
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_loss_does_not_depend_on_where_it_was_before(seed):
    rng = np.random.default_rng(seed)
    y, w = rng.integers(0, rng.choice([2, 5, 60]), 80) * 1.0, np.exp(rng.normal(0, 4, 80))
    loss = OrdinalLoss(y, w)
    for scale in rng.choice([0, 1, 30, 1e3, 1e5], 8):
        eta = scale * (rng.standard_normal(80) + rng.choice([-1, 0, 1]) * y)
        (value, gradient), fresh = loss.evaluate(eta), OrdinalLoss(y, w).evaluate(eta)
        assert value == pytest.approx(fresh[0], rel=1e-9, abs=1e-20)
        assert abs(gradient.sum()) <= 1e-9 * w.sum()
        assert np.isnan(loss.evaluate(np.full(80, np.inf))[0])


def test_every_row_may_have_a_level_of_its_own():
    X, _ = drawn(n=400)
    y = np.argsort(np.argsort(X[:, 0] + np.random.default_rng(3).logistic(size=400)))
    cv = hd.cv_glmnet(X, y * 3, family="ordinal", nlambda=10, nfolds=4, seed=1)
    for lam, _, gradient, in_cuts in gradients_along(cv.path, X, y, np.ones(400), 0):
        assert max((np.abs(gradient) - lam).max(), in_cuts) <= 1e-6 * lam
    assert np.isfinite(cv.cvm).all() and cv.coef().iloc[0] == pytest.approx(1, abs=0.2)
    assert "cut_points has the 399 cut points" in str(cv.at())
    with pytest.warns(hd.DataWarning, match="saw no row"):
        between = cv.at().score(X, y * 3 + 1)
    pd.testing.assert_series_equal(between, cv.at().score(X, y * 3))


@pytest.mark.parametrize("lone", [0, 2, 4])
def test_a_level_that_a_fold_lacks_is_scored_with_its_neighbour(lone):
    X, y = drawn(cuts=(-1, 0, 1))
    y = y + (y >= lone)
    y[0], foldid = lone, np.arange(len(y)) % 3
    cv = hd.glmnet(X, y, family="ordinal", lambda_=[0.05]).cv(foldid=foldid, extend=False)
    deviances = np.empty(len(y))
    for fold in range(3):
        test = foldid == fold
        model = hd.glmnet(X[~test], y[~test], family="ordinal", lambda_=0.05).at(0.05)
        expected = model.predict(X[test]).reindex(columns=range(5), fill_value=0.0).to_numpy()
        np.testing.assert_allclose(cv.oof[test], expected, atol=1e-6)
        scored = np.where(y == lone, abs(lone - 1), y)[test]
        deviances[test] = -2 * np.log(expected[np.arange(test.sum()), scored])
    assert cv.cvm[0] == pytest.approx(deviances.mean(), rel=1e-6)
    assert cv.predict_oof(type="class").equals(cv.oof.idxmax(axis=1))


@pytest.fixture(scope="module")
def survey():
    X, y = drawn(n=200, p=4, cuts=(-1, 0.5, 2))
    frame = pd.DataFrame(X, columns=list("abcd")).assign(g=np.tile(list("uvwx"), 50))
    levels = ["poor", "fair", "good", "best"]
    return frame.assign(y=pd.Categorical.from_codes(y, levels, ordered=True))


def test_predictions_scores_and_residuals(survey):
    path = hd.glmnet("y ~ .", survey[:150], family="ordinal", nlambda=10)
    model, new = pickle.loads(pickle.dumps(path.select("bic"))), survey[150:].copy()
    assert list(model.cut_points.index) == ["poor|fair", "fair|good", "good|best"]
    assert set(model.params.index) == {*"abcd", "g[T.v]", "g[T.w]", "g[T.x]"}
    link = model.model_matrix(new) @ model.params
    expected, codes = chances(model.cut_points, link), new.y.cat.codes.to_numpy()
    np.testing.assert_allclose(model.predict(new, type="link"), link)
    np.testing.assert_allclose(model.predict(new), expected)
    np.testing.assert_allclose(path.predict(new)[model.lambda_], expected)
    assert list(model.predict(new).columns) == ["poor", "fair", "good", "best"]
    assert model.predict(new, type="class").equals(model.predict(new).idxmax(axis=1))
    higher = codes[:, None] > codes
    scores = model.score(new)
    assert scores.deviance == pytest.approx(-2 * np.log(expected[np.arange(50), codes]).mean())
    assert scores.c == pytest.approx((link.values[:, None] > link.values)[higher].mean())
    sides = np.sign(survey.y.cat.codes.to_numpy()[:150, None] - np.arange(4))
    np.testing.assert_allclose(model.resid, (model.fittedvalues * sides).sum(axis=1), atol=1e-12)
    new.loc[150, "a"] = np.nan
    assert model.predict(new).iloc[0].isna().all()
    assert model.predict(new, type="class").isna().tolist() == [True] + [False] * 49


def test_a_refit_is_maximum_likelihood_on_the_selected_columns(survey):
    model = hd.adaptive_lasso("y ~ . - g", survey, family="ordinal", seed=1).select("bic").refit()
    X, y = survey[model.selected].to_numpy(), survey.y.cat.codes.to_numpy()
    eta = X @ model.params[model.selected]
    _, in_eta, in_cuts = loss_and_gradients(model.cut_points, eta, y, np.full(200, 1 / 200))
    assert model.df >= 2 and np.abs(np.r_[in_eta @ X, in_cuts]).max() < 1e-8


def test_stability_selection_finds_the_effects():
    selected = hd.stability_selection(*drawn(n=300, p=40), family="ordinal", seed=1).selected
    assert {"x1", "x2"} <= set(selected) <= {"x1", "x2", "x3"}


def test_weights_are_repeated_rows():
    X, y = drawn()
    counts, given = 1 + np.arange(len(y)) % 3, {"family": "ordinal", "nlambda": 8}
    weighted = hd.glmnet(X, y, weights=counts, **given)
    repeated = hd.glmnet(X.repeat(counts, axis=0), y.repeat(counts), **given)
    np.testing.assert_allclose(weighted.coef(), repeated.coef(), atol=1e-7)
    np.testing.assert_allclose(weighted.cut_points, repeated.cut_points, atol=1e-7)


def test_an_opened_matrix_gives_the_same_fit(tmp_path):
    X, y = drawn(n=60, p=3000)
    np.save(tmp_path / "x.npy", X)
    given = {"family": "ordinal", "nlambda": 6, "lambda_min_ratio": 0.5, "nfolds": 3, "seed": 1}
    opened = hd.cv_glmnet(hd.open_matrix(tmp_path / "x.npy"), y, **given)
    held = hd.cv_glmnet(X, y, **given)
    np.testing.assert_allclose(opened.cvm, held.cvm, rtol=1e-5)
    np.testing.assert_allclose(opened.predict(X[:5], index=5), held.predict(X[:5], index=5), 1e-4)


def test_separated_levels_end_the_path():
    x = np.linspace(-3, 3, 60)
    path = hd.glmnet(x[:, None], np.searchsorted([-1, 1], x), family="ordinal")
    assert path.converged.all() and path.dev_ratio[-1] > 0.98
    with pytest.raises(hd.InputError, match="levels are perfectly separated"):
        path.at(index=5).refit()


def test_results_print_and_plot(survey):
    cv = hd.group_lasso("y ~ .", survey, family="ordinal", nlambda=8).cv(3, seed=1)
    cv = pickle.loads(pickle.dumps(cv))
    assert "4 levels" in str(cv) and "poor|fair" in str(cv.summary(exponentiate=True))
    assert cv.plot().get_ylabel().startswith("Deviance")
    assert cv.at().plot("residuals").get_ylabel() == "Probability-scale residual"
    with pytest.raises(hd.InputError, match="does not apply to the ordinal family"):
        cv.plot("calibration")
    with pytest.raises(hd.InputError, match="needs a survival model"):
        cv.predict(type="risk")
    assert not hasattr(hd.glmnet("a ~ b", survey), "cut_points")


@pytest.mark.parametrize(
    ("recode", "formula", "cause"),
    [
        (lambda y: y.astype(str), "y ~ a", "'y' is text, whose levels have no order"),
        (lambda y: y.cat.as_unordered(), "y ~ a", "an unordered categorical"),
        (lambda y: y.astype(str), "factor(y) ~ a", "is text"),
        (lambda y: y.cat.codes / 2, "y ~ a", "holds 0.5"),
        (lambda y: 0 * y.cat.codes, "y ~ a", "is constant"),
        (lambda y: y, "y ~ a - 1", "cut points are its intercepts"),
    ],
)
def test_bad_responses_name_the_cause(survey, recode, formula, cause):
    with pytest.raises(hd.InputError, match=cause):
        hd.glmnet(formula, survey.assign(y=recode(survey.y)), family="ordinal")


def test_every_way_to_give_the_order_agrees(survey):
    data = survey.assign(text=survey.y.astype(str), k=survey.y.cat.codes * 10 - 5)
    data["spare"] = data.y.cat.set_categories(["none", "poor", "fair", "ok", "good", "best"])
    listed = "factor(text, levels=['poor', 'fair', 'good', 'best'])"
    first, *others = (
        hd.glmnet(f"{y} ~ a + g", data, family="ordinal", nlambda=4)
        for y in ("y", "k", "factor(k / 20)", "spare", listed)
    )
    for other in others:
        np.testing.assert_allclose(other.coef(), first.coef())
        np.testing.assert_allclose(other.cut_points, first.cut_points)
