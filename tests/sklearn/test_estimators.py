"""The estimators against scikit-learn's checks, its own models, and hdreg's front ends."""

import pickle
import pickletools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import ElasticNet, LassoCV, LogisticRegression, PoissonRegressor
from sklearn.model_selection import GridSearchCV, GroupKFold, ShuffleSplit, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import hdreg as hd
from hdreg.sklearn import SparseClassifier, SparseRegressor
from hdreg.sklearn._methods import CLASSIFIERS

rng = np.random.default_rng(0)
X = rng.normal(size=(90, 8))
y = 2 * X[:, 0] - 1.5 * X[:, 3] + rng.normal(size=90)
w = rng.uniform(0.5, 2, size=90)
frame = pd.DataFrame(X, rng.permutation(90), list("abcdefgh"))
sites = frame.assign(site=rng.choice(["n", "s", "w"], 90))
two = np.where(y > 0, "up", "down")
three = np.array(["z", "a", "m"])[np.digitize(y, [-1, 1])]


@estimator_checks.parametrize_with_checks([SparseRegressor(), SparseClassifier()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", [SparseRegressor(), SparseClassifier()])
def test_feature_names(estimator):
    estimator_checks.check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


def test_hd_sklearn_is_loaded_on_use():
    code = "import sys, hdreg; assert 'sklearn' not in sys.modules; hdreg.sklearn.SparseRegressor"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, sp.coo_matrix])
def test_elastic_net_is_scikit_learns(form):
    ours = SparseRegressor("elastic_net", lambda_=0.2, standardize=False).fit(form(X), y, w)
    theirs = ElasticNet(alpha=0.2, tol=1e-12).fit(X, y, w)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.predict(form(X)), theirs.predict(X), atol=1e-6)


def test_poisson_is_scikit_learns():
    counts = np.round(np.exp(y / 3))
    ours = SparseRegressor("ridge", family="poisson", lambda_=0.1, standardize=False)
    theirs = PoissonRegressor(alpha=0.1, solver="newton-cholesky", tol=1e-12).fit(X, counts)
    assert_allclose(ours.fit(X, counts).predict(X), theirs.predict(X), rtol=1e-5)


@pytest.mark.parametrize("labels", [two, three, y > 0, np.where(y > 0, 10, 9)])
@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_classifier_is_scikit_learns(labels, class_weight):
    ours = SparseClassifier("ridge", lambda_=0.05, standardize=False, class_weight=class_weight)
    theirs = LogisticRegression(tol=1e-12, class_weight=class_weight)
    has_alpha = "alpha" in theirs.get_params()  # it replaces C from scikit-learn 1.10
    theirs.set_params(**{"alpha": 0.05 * 90} if has_alpha else {"C": 1 / (0.05 * 90)})
    ours, theirs = ours.fit(X, labels), theirs.fit(X, labels)
    assert_array_equal(ours.predict(X), theirs.predict(X))
    assert ours.coef_.shape == theirs.coef_.shape
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    assert ours.intercept_.shape == theirs.intercept_.shape
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-5)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-5)


def test_a_class_that_outweighs_the_others_by_far_converges():
    fit = SparseClassifier(class_weight={"a": 1e3, "m": 1e-4, "z": 1e-4}, options={"max_iter": 200})
    assert fit.fit(X[:, :3], three).model_.converged


@pytest.mark.parametrize(
    "cv", [TimeSeriesSplit(3), ShuffleSplit(4, train_size=0.5, random_state=0)]
)
def test_any_splitter_gives_lassocvs_curve(cv):
    ours = SparseRegressor(cv=cv, standardize=False).fit(X, y)
    theirs = LassoCV(alphas=ours.cv_results_["lambda"].to_numpy(), cv=cv, tol=1e-12).fit(X, y)
    assert_allclose(ours.cv_results_.cvm, theirs.mse_path_.mean(axis=1), rtol=1e-4)
    assert ours.best_lambda_ == theirs.alpha_


@pytest.mark.parametrize(
    ("method", "front", "arguments"),
    [
        ("lasso", hd.glmnet, {}),
        ("elastic_net", hd.glmnet, {"alpha": 0.5}),
        ("ridge", hd.glmnet, {"alpha": 0}),
        ("mcp", hd.ncvreg, {}),
        ("scad", hd.ncvreg, {"penalty": "SCAD"}),
        ("adaptive_lasso", hd.adaptive_lasso, {"seed": 3}),
        ("group_lasso", hd.group_lasso, {}),
        ("fused_lasso", hd.fused_lasso, {}),
        ("sqrt_lasso", hd.slim, {}),
        ("lad", hd.slim, {"q": 1}),
        ("dantzig", hd.slim, {"method": "dantzig"}),
        ("lars", hd.lars, {}),
        ("lb", hd.lb, {}),
        ("iss", hd.iss, {}),
    ],
)
def test_each_method_is_its_front_end(method, front, arguments):
    fit = SparseRegressor(method, cv=4, random_state=3).fit(frame, y, w)
    model = front(X, y, weights=w, **arguments).cv(4, seed=3).at()
    assert_allclose([fit.intercept_, *fit.coef_], model.params, atol=1e-9)
    assert_allclose(fit.predict(frame), X @ fit.coef_ + fit.intercept_)
    again = clone(fit).set_params(lambda_=fit.best_lambda_).fit(frame, y, w)
    assert_allclose(again.coef_, fit.coef_, atol=1e-5)
    assert again.cv_results_ is None


@pytest.mark.parametrize("method", CLASSIFIERS)
@pytest.mark.parametrize("labels", [two, three])
def test_each_method_classifies(method, labels):
    short = {"nt": 15} if method == "lb" else {"nlambda": 15}
    fit = SparseClassifier(method, cv=3, options=short)
    if method.endswith("group_lasso") and labels is three:
        with pytest.raises(hd.InputError, match="does not fit the multinomial"):
            fit.fit(X, labels)
        return
    fit.fit(X, labels)
    assert fit.score(X, labels) > 0.7
    assert_allclose(fit.decision_function(X), np.squeeze(X @ fit.coef_.T + fit.intercept_))


def test_a_formula_reads_text_and_matches_rows_by_position():
    formula = "y ~ a + I(d^2) + site"
    fit = SparseRegressor(formula=formula, lambda_=0.05).fit(sites, pd.Series(y), w)
    model = hd.glmnet(formula, sites.assign(y=y), weights=w, lambda_=0.05).at()
    assert_allclose(fit.coef_, model.params[fit.coef_names_])
    assert_allclose(fit.predict(sites[["site", "d", "a"]]), model.fittedvalues)
    with pytest.raises(hd.InputError, match="east"):
        fit.predict(sites.assign(site="east"))
    assert np.isfinite(fit.set_params(unseen="average").predict(sites.assign(site="east"))).all()


def test_the_response_is_never_a_predictor():
    expected = SparseRegressor(lambda_=0.1).fit(frame, y).coef_
    for given in (None, y):
        fit = SparseRegressor(formula="out ~ .", lambda_=0.1).fit(frame.assign(out=y), given)
        assert_allclose(fit.coef_, [*expected, 0])
        assert len(fit.predict(frame)) == 90
    named_y = SparseRegressor(formula="~ .", lambda_=0.1).fit(frame.rename(columns={"a": "y"}), y)
    assert_allclose(named_y.coef_, expected)


def test_coefficients_follow_the_columns_of_x():
    fit = SparseRegressor(formula="~ d + a", lambda_=0.1).fit(frame, y)
    assert list(fit.coef_names_) == list(frame) and np.flatnonzero(fit.coef_).tolist() == [0, 3]
    fit = SparseRegressor(formula="~ x4 + x1", lambda_=0.1).fit(X, y)
    assert_allclose(fit.predict(X), X @ fit.coef_ + fit.intercept_)
    fit = SparseRegressor(unpenalized="h", lambda_=9).fit(frame, y)
    assert np.flatnonzero(fit.coef_).tolist() == [7]


@pytest.mark.parametrize("formula", [None, "~ ."])
def test_missing_cells(formula):
    holed = frame.mask(np.eye(90, 8, dtype=bool))
    fit = SparseRegressor(formula=formula, lambda_=0.1, missing="mean").fit(holed, y)
    filled = holed.fillna(holed.mean())
    plain = SparseRegressor(formula=formula, lambda_=0.1).fit(filled, y)
    assert_allclose(fit.predict(holed), plain.predict(filled))
    with pytest.raises(ValueError, match=r"NaN|incomplete"):
        plain.predict(holed)


def test_groups_stay_together():
    groups = np.arange(90) // 30
    by_count = SparseRegressor(cv=3).fit(X, y, groups=groups)
    by_splitter = SparseRegressor(cv=GroupKFold(3)).fit(X, y, groups=groups)
    assert_allclose(by_count.cv_results_, by_splitter.cv_results_)


def test_pipeline_search_and_selection():
    grid = {"sparseregressor__method": ["lasso", "mcp"], "sparseregressor__lambda_": [0.2, 9]}
    pipeline = make_pipeline(StandardScaler(), SparseRegressor())
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(frame, y)
    assert search.best_params_["sparseregressor__lambda_"] == 0.2 and search.best_score_ > 0.7

    tiny_effect = frame.assign(d=1000 * frame.d)
    for estimator, target in (SparseRegressor(rule="1se"), y), (SparseClassifier(lambda_=0.1), two):
        selector = SelectFromModel(estimator).fit(tiny_effect, target)
        assert list(selector.get_feature_names_out()) == ["a", "d"]


def test_weights_are_routed():
    with config_context(enable_metadata_routing=True):
        routed = SparseRegressor(lambda_=0.1).set_fit_request(sample_weight=True)
        pipeline = make_pipeline(pickle.loads(pickle.dumps(routed))).fit(X, y, sample_weight=w)
    assert_allclose(pipeline[0].coef_, SparseRegressor(lambda_=0.1).fit(X, y, w).coef_)


def test_pickles_name_only_public_and_stable_things():
    fit = SparseClassifier(formula="~ . + I(a^2)", cv=3).fit(sites, three)
    saved = pickle.dumps(fit, protocol=2)
    named = {arg for op, arg, _ in pickletools.genops(saved) if op.name == "GLOBAL"}
    ours = {name for name in named if name.startswith(("hdreg", "pandas", "scipy", "sklearn"))}
    assert ours == {"hdreg _restore", "hdreg.sklearn SparseClassifier"}
    assert_array_equal(pickle.loads(saved).predict_proba(sites), fit.predict_proba(sites))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"method": "laso"}, "Did you mean 'lasso'"),
        ({"method": "lad", "family": "poisson"}, "has no family"),
        ({"method": "lars", "l1_ratio": 0.5}, "has no l1_ratio"),
        ({"family": "binomial"}, "SparseClassifier"),
        ({"lambda_": [1, 2]}, "lambda_"),
        ({"options": {"alpha": 0.5}}, "l1_ratio"),
        ({"options": {"subset": y > 0}}, "subset"),
        ({"formula": "log(y) ~ ."}, "left side"),
        ({"formula": "~ a + weights"}, "weights"),
        ({"missing": "drop"}, "missing"),
        ({"cv": 1}, "cv"),
        ({"cv": [(np.arange(60), np.arange(60, 90))]}, "at least 2 splits"),
        ({"random_state": -1}, "random_state"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(hd.InputError, match=message):
        SparseRegressor(**parameters).fit(frame, y, w)
