"""The same results serve every method."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import hdreg as hd

METHODS = {
    "mcp": ("ncvreg", {"nlambda": 10}),
    "adaptive": ("adaptive_lasso", {"nlambda": 10}),
    "group": ("group_lasso", {"nlambda": 10}),
    "fused": ("fused_lasso", {"nlambda": 10}),
    "sqrt": ("slim", {"nlambda": 10}),
    "lad": ("slim", {"q": 1, "nlambda": 10}),
    "lq": ("slim", {"q": 1.5, "nlambda": 10}),
    "dantzig": ("slim", {"method": "dantzig", "nlambda": 10, "lambda_min_ratio": 0.05}),
    "lars": ("lars", {}),
    "stagewise": ("lars", {"type": "forward_stagewise"}),
    "lb": ("lb", {"nt": 10}),
    "iss": ("iss", {}),
}


@pytest.fixture(params=METHODS)
def path(request, cohort, formula_of):
    name, options = METHODS[request.param]
    return getattr(hd, name)(formula_of("gaussian"), cohort, unpenalized="site", **options)


def test_choices_and_storage(path, cohort):
    cv = pickle.loads(pickle.dumps(path.cv(3, seed=0)))
    for model in (cv.at(), path.select(), cv.at("1se").refit()):
        assert {"x1", "site[T.b]"} <= set(model.selected)
        np.testing.assert_allclose(model.predict(cohort), path.model_matrix(cohort) @ model.params)
        assert model.score(cohort)["r2"] > 0.6
    scores = cv.assess(2)["r2"]
    assert scores["baseline"] < 0.1 < 0.5 < scores["model"]
    for result in (path, cv, cv.at()):
        assert len(repr(result).splitlines()) < 35
        result.plot().figure.canvas.draw()


def test_a_bound_is_met_or_the_jump_is_named(path):
    bound = 0.6 * path.norm.max()
    model = path.at(bound=bound)
    slopes = path.coef(index=-1).drop(["Intercept", "site[T.b]"])
    unit = pd.Series(path._record.raw.scale, path.coef().index[1:])[slopes.index]
    norm = (model.params[slopes.index] * unit).abs().sum()
    assert (norm < bound and "jumps past" in str(model)) or norm == pytest.approx(bound, rel=1e-9)


def test_a_bound_on_lad_is_the_constrained_optimum(cohort, formula_of):
    X, y = cohort.iloc[:, :12], cohort["y"].to_numpy()
    model = hd.slim(formula_of("gaussian"), cohort, q=1).at(bound=2)
    slopes, level = cp.Variable(12), cp.Variable()
    within = [cp.norm1(cp.multiply(slopes, X.std().to_numpy())) <= 2]
    best = cp.Problem(cp.Minimize(cp.norm1(y - level - X.to_numpy() @ slopes)), within).solve(
        "SCIPY"
    )
    assert (model.params.iloc[1:] * X.std()).abs().sum() == pytest.approx(2, rel=1e-9)
    assert model.resid.abs().sum() == pytest.approx(best, rel=1e-7)


def test_the_papers_bound_on_diabetes():
    model = hd.lars("y ~ .", hd.datasets.load("diabetes")).at(bound=100)
    X = model.model_matrix(hd.datasets.load("diabetes"))[model.selected]
    lengths = np.linalg.norm(X - X.mean(), axis=0)
    expected = [80.0607375117755, 19.9392624882245]
    np.testing.assert_allclose(model.params[["bmi", "s5"]] * lengths, expected, rtol=1e-10)


@pytest.mark.parametrize("q", [1, 1.5])
def test_refit_keeps_the_loss(cohort, formula_of, q):
    cohort.loc["id0", "y"] = 1e3
    model = hd.slim(formula_of("gaussian"), cohort, q=q, lambda_min_ratio=0.3).at(index=-1)
    X = model.model_matrix(cohort)[["Intercept", *model.selected]].to_numpy()
    resid = cohort["y"].to_numpy() - X @ cp.Variable(X.shape[1])
    best = cp.Problem(cp.Minimize(cp.pnorm(resid, q))).solve("CLARABEL")
    assert model.df > 0
    assert np.linalg.norm(model.refit().resid, q) == pytest.approx(best, rel=1e-6)


def test_a_fused_signal_is_shown_and_refitted_by_runs():
    y = np.repeat([1.0, 4, 2], 40) + np.random.default_rng(0).normal(size=120) / 4
    model = hd.fused_lasso(None, y, lambda2=0.05).at()
    runs = model.params.diff().abs().gt(1e-9).cumsum().to_numpy()
    assert f"{runs.max() + 1} runs of fused" in repr(model)
    np.testing.assert_allclose(model.refit().params, pd.Series(y).groupby(runs).transform("mean"))
    signal, profile = model.plot().lines
    np.testing.assert_array_equal(signal.get_ydata(), y)
    np.testing.assert_array_equal(profile.get_ydata(), model.params)


def test_paths_over_time(cohort, formula_of):
    path = hd.iss(formula_of("gaussian"), cohort)
    cv = path.cv(3, seed=0)
    assert cv.t_1se <= cv.t_min == cv.at().t
    with pytest.raises(AttributeError, match="t_min"):
        _ = cv.lambda_min
    curve = next(line for line in path.plot().lines if line.get_label() == "x1")
    assert ((np.diff(curve.get_xdata()) == 0) | (np.diff(curve.get_ydata()) == 0)).all()
    with pytest.raises(hd.InputError, match="no lambda"):
        path.plot("lambda")


def test_a_path_has_a_length_and_its_models_answer_to_coef(path):
    assert len(path) == path.coef().shape[1]
    pd.testing.assert_series_equal(path.at(index=2).coef(), path.coef(index=2))


def test_drawn_seeds_are_kept_and_reproduce_the_fit():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((40, 30))
    y = X[:, 0] + rng.standard_normal(40)
    path = hd.adaptive_lasso(X, y, nlambda=10)
    assert path.seed is not None and hd.glmnet(X, y).seed is None
    again = hd.adaptive_lasso(X, y, nlambda=10, seed=path.seed)
    pd.testing.assert_frame_equal(again.coef(), path.coef())
    model = path.cv(3).at("1se")
    pd.testing.assert_series_equal(path.cv(3, seed=model.seed).at("1se").selection, model.selection)
