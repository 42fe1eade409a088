import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from simulated import FAMILIES, regression

import hdreg as hd
from hdreg.solvers.engine.elastic_net import ElasticNet
from hdreg.solvers.fitter import Fitter, Fold


@pytest.mark.parametrize("n", [50, 800])
@pytest.mark.parametrize("convert", [np.asarray, sp.csc_array])
def test_constants_stay_out_and_tiny_or_distant_signals_stay_in(n, convert):
    X, y = regression("gaussian", n, 4)
    expected = hd.glmnet(X, y, lambda_=0.05).coef(0.05)[1:] * [1e12, 1, 1, 1]
    awkward = np.column_stack([X * [1e-12, 1, 1, 1] + [0, 1e9, 0, 0], np.full(n, 0.1)])
    found = hd.glmnet(convert(awkward), y, lambda_=0.05).coef(0.05)
    np.testing.assert_allclose(found[1:5], expected, rtol=1e-5)
    assert found.iloc[5] == 0


@pytest.mark.parametrize("family", FAMILIES)
def test_a_repeated_column_changes_no_prediction(family):
    X, y = regression(family, 60, 8)
    once = hd.glmnet(X, y, family=family, nlambda=10, lambda_min_ratio=0.01)
    twice = hd.glmnet(np.hstack([X, 2 * X]), y, family=family, lambda_=once.lambdas)
    assert twice.beta.nnz == once.beta.nnz
    np.testing.assert_allclose(twice.predict(), once.predict(), atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_weight_of_five_is_five_rows(family):
    X, y = regression(family, 50, 8)
    weights = np.append([5, 0], np.ones(48, dtype=int))
    rows, options = np.repeat(np.arange(50), weights), {"family": family, "lambda_": 0.03}
    weighted = hd.glmnet(X, y, weights=weights, **options).coef(0.03)
    np.testing.assert_allclose(
        weighted, hd.glmnet(X[rows], y[rows], **options).coef(0.03), atol=1e-7
    )


@pytest.mark.parametrize("size", [1e-8, 1e8])
def test_the_units_of_y_do_not_matter(size):
    X, y = regression()
    expected = hd.glmnet(X, y).beta.toarray()
    found = hd.glmnet(X, size * y).beta.toarray()
    np.testing.assert_array_equal(found != 0, expected != 0)
    np.testing.assert_allclose(found / size, expected, atol=1e-9)


def test_unscaled_columns_of_very_different_sizes_are_all_solved():
    X, y = regression("gaussian", 50, 3)
    expected = np.linalg.lstsq(np.column_stack([np.ones(50), X]), y, rcond=None)[0] / [
        1,
        1e8,
        1,
        1e-8,
    ]
    path = hd.glmnet(X * [1e8, 1, 1e-8], y, lambda_=0, standardize=False)
    np.testing.assert_allclose(path.coef(0), expected, rtol=1e-8)


@pytest.mark.parametrize(("ties", "expected"), [("breslow", np.log(2)), ("efron", np.log(6) / 2)])
@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0], [1, 2, 0]])
def test_three_events_with_a_tie(ties, expected, order):
    X, y = np.array([[1.0], [0], [0]])[order], np.array([[1.0, 1], [1, 1], [2, 1]])[order]
    path = hd.glmnet(X, y, family="cox", ties=ties, lambda_=0)
    assert path.coef(0).item() == pytest.approx(expected)


def test_counts_with_an_exposure():
    data = pd.DataFrame({"count": [2, 4, 6], "e": [1, 2, 3], "x": [1, 0, 2]})
    model = hd.glmnet("count ~ x + offset(log(e))", data, family="poisson", lambda_=1).at(1)
    assert model.params["Intercept"] == pytest.approx(np.log(2))
    assert model.predict(pd.DataFrame({"e": [10], "x": [0]})).item() == pytest.approx(20)


@pytest.mark.parametrize("fit", [hd.glmnet, hd.ncvreg])
@pytest.mark.parametrize("seed", range(4))
def test_separable_classes_end_the_path_with_the_reason(fit, seed):
    X = np.random.default_rng(seed).standard_normal((200, 3))
    path = fit(X, X[:, 0] > 0, family="binomial")
    assert "separated" in path.stop_reason
    assert path.converged.all()
    assert np.isfinite(path.coef().to_numpy()).all()


def test_separable_classes_have_no_unpenalised_fit():
    X = np.random.default_rng(0).standard_normal((40, 3))
    with pytest.warns(hd.DataWarning, match="separated"):
        path = hd.glmnet(X, X[:, 0] > 0, family="binomial", lambda_=[0.1, 0])
    assert list(path.lambdas) == [0.1]


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_level_without_events_warns_at_no_penalty(family):
    X, y = regression(family, 80, 2)
    rare = np.arange(80) < 6
    with pytest.warns(hd.DataWarning, match="no finite value"):
        hd.glmnet(np.column_stack([X, rare]), y * ~rare, family=family, lambda_=0)


@pytest.mark.parametrize("family", FAMILIES)
def test_dfmax_ends_the_path_just_before_it_is_passed(family):
    X, y = regression(family)
    whole, short = hd.glmnet(X, y, family=family), hd.glmnet(X, y, family=family, dfmax=7)
    assert len(short.lambdas) == np.argmax(whole.df > 7)
    assert "dfmax" in short.stop_reason


@pytest.mark.parametrize("family", FAMILIES)
def test_the_grid_starts_where_the_first_variable_enters(family):
    X, y = regression(family)
    path = hd.glmnet(X, y, family=family, unpenalized=["x9"], nlambda=3, lambda_min_ratio=0.999)
    assert list(path.at(index=0).selected) == ["x9"]
    assert path.df[1] == 2


def test_factors_and_limits_by_name():
    X, y = regression("gaussian", 50, 4)
    path = hd.glmnet(X, y, penalty_factor={"x1": np.inf}, upper_limits={"x3": 0.01}, lambda_=0.01)
    assert path.coef(0.01)["x1"] == 0
    assert path.coef(0.01)["x3"] == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty_factor": [1, 2]}, "2 values for 4 columns"),
        ({"penalty_factor": [1, -1, 1, 1]}, "'x2'"),
        ({"lower_limits": 1}, "0 or less"),
        ({"alpha": 2}, "alpha"),
        ({"alpha": [0.1, 1]}, "cv_glmnet"),
        ({"lambda_": [1, -1]}, "negative"),
        ({"family": "gausian"}, "Did you mean 'gaussian'"),
        ({"type_multinomial": "grouped"}, "multinomial"),
        ({"rho": 2}, "admm"),
        ({"ties": "efron"}, "cox"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.glmnet(*regression("gaussian", 20, 4), **options)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("order", "CF")
def test_folds_that_share_one_matrix_equal_separate_fits(family, order):
    X, y = regression(family, 80, 300)
    X[:, 5], X[:, 6] = np.arange(80) > 70, X[:, 6] + 1e4 * (np.arange(80) == 75)
    path = hd.glmnet(np.array(X, order=order), y, family=family, alpha=0.8, nlambda=23,
                     lambda_min_ratio=0.05, weights=np.linspace(1, 2, 80), tol=1e-9)  # fmt: skip
    arguments = path._record.design.problem, path.lambdas, [Fold(np.arange(65), np.arange(65, 80))]
    shared = np.concatenate([part.eta for part in path._record.fitter.walk_folds(*arguments)[0]])
    assert isinstance(path._record.fitter, ElasticNet)
    (separate,) = Fitter.walk_folds(path._record.fitter, *arguments)[0]
    np.testing.assert_allclose(shared, separate.eta, atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("seed", [3, 4, 5])
def test_a_monotone_cox_likelihood_ends_the_concave_path(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((50, 300))
    y = np.column_stack([rng.exponential(np.exp(-2 * X[:, 0])), rng.random(50) < 0.7])
    path = hd.ncvreg(X, y, family="cox", max_iter=1000)
    assert path.converged.all()
    assert "separated" in path.stop_reason


def test_a_model_of_an_offset_alone():
    data = {"count": [2, 4, 6], "e": [1, 2, 3]}
    path = hd.glmnet("count ~ offset(log(e))", data, family="poisson")
    assert path.at().predict({"e": [10]}).item() == pytest.approx(20)
