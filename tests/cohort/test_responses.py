"""Several responses, counts of classes, and shares."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.linear_model import MultiTaskElasticNet

import hdreg as hd
from benchmarks import optimality
from hdreg.sklearn import SparseRegressor

TERMS = " + ".join(f"x{j}" for j in range(1, 11))
SEVERAL = f"cbind(y, x11, count) ~ {TERMS}"


def as_r(path):
    """Responses by terms by lambdas."""
    return np.array([path.coef(s) for s in path.lambdas]).T


@pytest.fixture
def counts(tall):
    return tall.assign(a=tall["count"], b=1 + 2 * tall.case, c=tall.y.abs().round())


@pytest.mark.parametrize(("case", "alpha"), [(0, 1), (1, 0.5)])
def test_mgaussian_agrees_with_glmnet(case, alpha, tall, answers):
    options = {"alpha": alpha, "lambda_": [0.5, 0.1], "weights": 1 + tall.case}
    path = hd.glmnet(SEVERAL, tall, family="mgaussian", **options)
    assert list(path.coef(0.1).columns) == ["y", "x11", "count"]
    assert_allclose(as_r(path), list(answers["mgaussian"][case].values()), atol=1e-6)


@pytest.mark.parametrize("intercept", [True, False])
def test_mgaussian_without_a_penalty_is_least_squares(intercept, tall):
    X, Y = tall.filter(regex="^x[1-5]$"), tall[["y", "count"]]
    options = {"offset": tall.x6, "intercept": intercept, "unpenalized": ["x1"]}
    model = hd.glmnet(X, Y, family="mgaussian", **options).at(0)
    design = model.model_matrix(X)
    assert_allclose(
        model.params, np.linalg.lstsq(design, Y.sub(tall.x6, axis=0), rcond=None)[0], atol=1e-7
    )
    assert_allclose(model.fittedvalues + model.resid, Y)


@pytest.mark.parametrize(("n", "p", "responses"), [(41, 300, 3), (120, 37, 11)])
@pytest.mark.parametrize("shared", [0, 2])
def test_mgaussian_meets_its_certificate(n, p, responses, shared, instruction_set):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p)) + shared * rng.standard_normal((n, 1))
    Y = X[:, :9] @ rng.standard_normal((9, responses)) + rng.standard_normal((n, responses))
    path = hd.glmnet(X, Y, family="mgaussian", nlambda=20, lambda_min_ratio=0.005)
    coefficients = np.hstack([path.coef(s) for s in path.lambdas])
    assert optimality.kkt("mgaussian", X, Y, path.lambdas, coefficients) <= 1e-6
    assert optimality.kkt("mgaussian", X, Y, path.lambdas, 1.001 * coefficients) > 1e-4


def test_mgaussian_results(tall):
    cv = pickle.loads(
        pickle.dumps(hd.cv_glmnet(SEVERAL, tall, family="mgaussian", nlambda=12, seed=1))
    )
    model = cv.at("min")
    assert ((model.params != 0).nunique(axis=1) == 1).all()
    assert cv.predict(tall[:2]).shape == (2, 3)
    assert_allclose(model.score(tall)["mse"], np.square(model.resid).sum(axis=1).mean())
    assert "by response" in str(model.summary())
    assert cv.assess(2).r2["model"] > 0.3
    assert_allclose(model.refit().resid.T @ tall[model.selected], 0, atol=1e-5)
    assert set(cv.path.select("bic").selected) >= set(cv.at("1se").selected[:1])
    for drawn in (cv, cv.path, model):
        assert drawn.plot().has_data()


@pytest.mark.parametrize(("case", "kind"), [(0, "ungrouped"), (1, "grouped")])
def test_counts_agree_with_glmnet_and_with_a_row_a_trial(case, kind, counts, answers):
    options = {
        "family": "multinomial",
        "lambda_": [0.05, 0.01],
        "type_multinomial": kind,
        "tol": 1e-9,
    }
    path = hd.glmnet(f"cbind(a, b, c) ~ {TERMS}", counts, **options)
    assert_allclose(as_r(path), list(answers["counts"][case].values()), atol=1e-5)
    long = counts.melt(TERMS.split(" + "), ["a", "b", "c"], "kind", "times")
    long = long.loc[long.index.repeat(long.times)]
    assert_allclose(as_r(path), as_r(hd.glmnet(f"kind ~ {TERMS}", long, **options)), atol=1e-7)
    assert np.isfinite(path.cv(3, seed=1).cvm).all()


def test_lb_takes_counts(counts):
    long = counts.melt(["x1", "x2"], ["a", "b", "c"], "kind", "times")
    long = long.loc[long.index.repeat(long.times)]
    options = {"family": "multinomial", "kappa": 5, "alpha": 0.05, "tlist": [5, 30]}
    wide = hd.lb("cbind(a, b, c) ~ x1 + x2", counts, **options)
    assert_allclose(wide.coef(), hd.lb("kind ~ x1 + x2", long, **options).coef(), atol=1e-8)


def test_shares_with_weights_are_wins_and_losses(counts):
    data = counts.assign(n=counts.a + counts.b, share=counts.a / (counts.a + counts.b))
    shares = hd.glmnet(f"share ~ {TERMS}", data, family="binomial", weights="n", nlambda=9)
    wins = hd.glmnet(f"cbind(a, b) ~ {TERMS}", data, family="binomial", nlambda=9)
    assert_allclose(shares.coef(), wins.coef(), atol=1e-9)
    assert_allclose(shares.select().selection, wins.select().selection)
    assert_allclose(shares.select().score(data), wins.select().score(data))
    with pytest.raises(hd.InputError, match="weights="):
        hd.glmnet("share ~ x1", data, family="binomial")
    data.loc[4, "share"] = 1.5
    with pytest.raises(hd.InputError, match=r"'share' is 1\.5 in row 4"):
        hd.glmnet("share ~ x1", data, family="binomial", weights="n")


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("y ~ x1", "mgaussian", "several responses"),
        ("cbind(y, none) ~ x1", "mgaussian", "'none' is constant"),
        ("cbind(a, b, none) ~ x1", "multinomial", "'none' has no counts"),
        ("cbind(a, b, x2) ~ x1", "multinomial", "negative"),
        ("cbind(a, b, c) ~ x1", "gaussian", "mgaussian"),
    ],
)
def test_bad_responses(formula, family, message, counts):
    with pytest.raises(hd.InputError, match=message):
        hd.glmnet(formula, counts.assign(none=0), family=family)


@pytest.mark.parametrize("formula", [None, "~ ."])
def test_the_regressor_takes_several_responses(formula, tall):
    X, Y = tall.filter(regex="^x[1-9]$"), tall[["y", "count"]]
    options = {"family": "mgaussian", "formula": formula, "standardize": False}
    fit = SparseRegressor("elastic_net", lambda_=0.3, **options).fit(X, Y)
    peer = MultiTaskElasticNet(alpha=0.3, tol=1e-13).fit(X, Y)
    assert_allclose(fit.coef_, peer.coef_, atol=1e-6)
    assert_allclose(fit.predict(X), peer.predict(X), atol=1e-6)
    assert SparseRegressor(cv=3, **options).fit(X, Y).score(X, Y) > 0.2


@pytest.mark.parametrize(
    ("n", "p", "alpha"), [(30, 90, 1), (30, 90, 0.2), (80, 20, 1), (20, 40, 0)]
)
def test_mgaussian_is_optimal_on_hard_designs(n, p, alpha):
    rng = np.random.default_rng(p)
    X = 0.2 * rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
    X[:, 1], X[:, 2] = X[:, 0], 7
    Y, weights = X[:, 3:6] @ rng.normal(size=(3, 3)) + rng.normal(size=(n, 3)), rng.uniform(1, 3, n)
    options = {"family": "mgaussian", "alpha": alpha, "weights": weights, "unpenalized": ["x5"]}
    path = hd.glmnet(X, Y + 1e6, nlambda=15, **options)
    shares = weights / weights.sum()
    sds = np.sqrt(shares @ (X - shares @ X) ** 2)
    sds[2] = 1
    for penalty in path.lambdas:
        B = path.coef(penalty).to_numpy()[1:] * sds[:, None]
        resid = Y + 1e6 - path.predict(s=penalty).to_numpy()
        slope = ((X - shares @ X) / sds).T * shares @ resid
        own, sizes = penalty * (np.arange(p) != 4), np.linalg.norm(B, axis=1)
        pull = own * (alpha / np.where(sizes, sizes, 1) + 1 - alpha)
        left = np.linalg.norm(slope - pull[:, None] * B, axis=1) - alpha * own * (sizes == 0)
        assert left.max() < 1.1e-6 * penalty
    sparse = hd.glmnet(sp.csc_array(X), Y + 1e6, lambda_=path.lambdas[:6], **options)
    assert_allclose(sparse.dev_ratio, path.dev_ratio[:6], atol=1e-6)
