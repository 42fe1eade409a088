import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hard_designs import KINDS, hard_regression, standardised
from simulated import regression

import hdreg as hd
from hdreg.data.problem import Problem
from hdreg.data.scaling import design_matrix
from hdreg.solvers.lq.interior import interior_point
from hdreg.solvers.lq.newton import LqPoint


def slim_scale(X, y, weights=None, intercept=True):
    factor = np.sqrt(len(y) / (len(y) - 1))
    return standardised(X, y, weights=weights, intercept=bool(intercept), factor=factor)


def check_against_cvxpy(path, X, y, q, *, weights=None, intercept=True, n_free=0):
    Z, centred, shares, scale = slim_scale(X, y, weights, intercept)
    b, level, lam = cp.Variable(X.shape[1]), cp.Variable(), cp.Parameter(nonneg=True)
    residual = centred - Z @ b - level * (intercept is True)
    loss = cp.pnorm(cp.multiply(shares ** (1 / q), residual), q)
    best = cp.Problem(cp.Minimize(loss + lam * cp.norm1(b[n_free:])))
    assert path.converged.all()
    for lam.value, beta, b0 in zip(
        path.lambdas, path.beta.T.toarray(), path.intercept, strict=True
    ):
        best.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        found = (shares @ np.abs(y - b0 - X @ beta) ** q) ** (1 / q)
        found += lam.value * np.abs(beta * scale)[n_free:].sum()
        assert found <= best.value * (1 + 1e-7) + 1e-9
        # No point beats the optimum, but at q = 1.01 CVXPY stops 2e-7 short of it.
        assert found >= best.value * (1 - (1e-7 if q > 1.01 else 1e-6)) - 1e-9


def gradient_violation(path, X, y, q):
    Z, _, shares, _ = slim_scale(X, y)
    beta = path.beta.toarray()
    residuals = y[:, None] - path.intercept - X @ beta
    residuals /= (shares @ np.abs(residuals) ** q) ** (1 / q)
    scores = shares[:, None] * np.sign(residuals) * np.abs(residuals) ** (q - 1) / path.lambdas
    gradient = Z.T @ scores
    errors = np.where(beta != 0, np.abs(gradient - np.sign(beta)), np.abs(gradient) - 1)
    return max(errors.max(), np.abs(scores.sum(axis=0)).max())


@pytest.mark.filterwarnings("ignore::hdreg.DataWarning", "ignore:Solution may be inaccurate")
@pytest.mark.filterwarnings("ignore:.*is being approximated")
@pytest.mark.parametrize("q", [2, 1.5, 1.1, 1.01])
@pytest.mark.parametrize("design", KINDS)
def test_objectives_match_cvxpy(design, q):
    for seed, intercept in enumerate([True, True, "mean", False]):
        X, y = hard_regression(design, seed)
        shared = {"weights": np.arange(len(y)) % 3 + 1.0 if seed == 1 else None}
        shared["intercept"] = intercept
        n_free = int(seed == 1 and min(X.shape) > 2)
        free = "x1" if n_free else None
        path = hd.slim(X, y, q=q, nlambda=4, lambda_min_ratio=0.05, unpenalized=free, **shared)
        check_against_cvxpy(path, X, y, q, n_free=n_free, **shared)


@pytest.mark.filterwarnings("ignore::hdreg.DataWarning")
@pytest.mark.parametrize("q", [2, 1.8, 1.3, 1.05])
@pytest.mark.parametrize("design", KINDS)
def test_hard_problems_are_certified_down_to_zero(design, q):
    for seed in range(4, 10):
        X, y = hard_regression(design, seed)
        path = hd.slim(X, y, q=q, lambda_=[2, 0.5, 0.3, 0.2, 0.1, 0.01, 0])
        assert path.converged.all() and np.isfinite(path.beta.data).all()


@pytest.mark.parametrize("q", [2, 1.7, 1.5])
def test_the_gradient_meets_the_conditions(q, instruction_set):
    X, y = regression(n=70, p=1200)
    path = hd.slim(X, y, q=q, nlambda=12, lambda_min_value=0.25)
    assert 15 < path.df[-1] < 69 and gradient_violation(path, X, y, q) < 1e-6
    sparse = hd.slim(sp.csc_array(X), y, q=q, lambda_=0.25)
    np.testing.assert_allclose(sparse.coef(0.25), path.coef(0.25), atol=1e-6)


@pytest.mark.parametrize("q", [1.5, 1.02])
def test_the_interior_point_method_alone_agrees(q):
    X, y = regression(n=40, p=120)
    path, Z = hd.slim(X, y, q=q, nlambda=4, standardize=False), np.c_[np.ones(40), X]
    for k in (1, 2, 3):
        coef = interior_point(Z, y, np.full(40, 1 / 40), q, path.lambdas[k], 1, 200)[0]
        np.testing.assert_allclose(coef, path.coef(index=k), atol=1e-4)
        assert np.count_nonzero(coef[1:]) == path.df[k]


@pytest.mark.parametrize("q", [2, 1.5, 1.05])
def test_below_interpolation_it_is_basis_pursuit(q):
    from scipy.optimize import linprog

    X, y = regression(n=25, p=200)
    path = hd.slim(X, y, q=q, lambda_=[0.4, 0.05, 0.01, 0])
    Z, centred, _, _ = slim_scale(X, y)
    least = linprog(np.ones(400), A_eq=np.hstack([Z, -Z]), b_eq=centred).fun
    np.testing.assert_allclose(path.norm[1:], least, rtol=1e-8)
    np.testing.assert_allclose(path.predict(s=0.01), y, atol=1e-9)
    assert path.converged.all() and "From lambda = 0.05 down" in path.summary().as_text()


@pytest.mark.parametrize("q", [2, 1.4])
@pytest.mark.parametrize("noise", [0, 1e-14, 1e-11, 1e-7, 1e-4])
def test_a_nearly_noiseless_signal_is_recovered(q, noise):
    X, y = regression(n=60, p=200)
    y = X[:, [0, 20, 40]] @ [2, -1, 1] + noise * y
    model = hd.slim(X, y, q=q).at(index=-1)
    assert model.converged
    expected = np.zeros(200)
    expected[[0, 20, 40]] = [2, -1, 1]
    np.testing.assert_allclose(model.params.iloc[1:], expected, atol=1e-9 + 10 * noise)
    assert noise > 0 or model.df == 3


def test_the_certificate_sees_wrong_answers():
    X, y = regression(n=30, p=10)
    Z, centred, shares, scale = slim_scale(X, y)
    beta = hd.slim(X, y, q=1.5, lambda_=0.1, intercept="mean").beta.toarray()[:, 0] * scale
    residual = centred - Z @ beta
    dual = np.sign(residual) * np.sqrt(abs(residual) / (shares @ abs(residual) ** 1.5) ** (2 / 3))
    matrix = design_matrix(Problem(Z, y), standardize=False)
    point, ids = LqPoint(matrix, centred, shares, np.zeros(0, np.int64), 1.5), np.arange(10)
    point.load(ids, beta, dual)
    assert point.certificate(0.1, 0.1) < 1e-6 < 0.01 < point.certificate(0.09, 0.09)
    for wrong in (beta * 1.05, np.where(abs(beta) == abs(beta).max(), 0, beta)):
        point.load(ids, wrong, dual)
        assert point.certificate(0.1, 0.1) > 1e-4


def test_eyedata_has_19_coefficients(paper_data):
    data = paper_data("eyedata")
    path = hd.slim("y ~ .", data, nlambda=40, lambda_min_value=np.sqrt(np.log(200) / 120))
    assert path.df[-1] == 19


def test_one_outlier_does_not_move_the_lad_fit():
    X, y = regression(n=100, p=50)
    clean = hd.slim(X, y, q=1, lambda_=0.15).at()
    y[np.argmax(clean.resid)] += 10_000
    moved = hd.slim(X, y, q=1, lambda_=0.15).at()
    assert np.abs(moved.params - clean.params).max() < 1e-9
    assert np.abs(hd.slim(X, y, lambda_=0.15).at().params - clean.params).max() > 10


@pytest.mark.parametrize("options", [{"q": 2}, {"q": 1.5}, {"q": 1.05}, {"method": "lasso"}])
def test_the_default_grid_runs_from_the_empty_model(options):
    X, y = regression(n=100, p=40)
    path = hd.slim(X, y, **options)
    floor = np.sqrt(np.log(40) / 100) * (y.std(ddof=1) if "method" in options else 1)
    np.testing.assert_allclose(path.lambdas, np.geomspace(path.lambdas[0], floor, 50))
    assert path.df[0] == 0 and path.at(path.lambdas[0] * 0.999).df > 0
    ratio = hd.slim(X, y, nlambda=3, lambda_min_ratio=0.25, **options).lambdas
    np.testing.assert_allclose(ratio, path.lambdas[0] * np.array([1, 0.5, 0.25]))
    for factor in (1e-8, 1e8):
        assert hd.slim(X / factor, y * factor, **options).df.tolist() == path.df.tolist()


def test_a_floor_above_the_top_gives_a_tenth():
    X, y = np.arange(6.0)[:, None], np.array([1.0, 0, 0, 0, 0.5, 1])
    lambdas = hd.slim(X, y).lambdas
    assert lambdas[-1] == pytest.approx(lambdas[0] / 10)


@pytest.mark.parametrize("res_sd", [False, True])
@pytest.mark.parametrize("standardize", [False, True])
def test_the_lasso_is_on_slims_scale(res_sd, standardize):
    X, y = regression(n=40, p=60)
    path = hd.slim(X, y, method="lasso", res_sd=res_sd, standardize=standardize, lambda_=0.2)
    Z, _, _, scale = slim_scale(X, y)
    Z, scale = (Z, scale) if standardize else (Z * scale, 1)
    unit, beta = y.std(ddof=1) if res_sd else 1, path.beta.toarray()[:, 0]
    gradient = Z.T @ path.at().resid / 40 / unit / 0.2
    np.testing.assert_allclose(gradient[beta != 0], np.sign(beta[beta != 0]), atol=1e-6)
    assert np.abs(gradient).max() == pytest.approx(1)
    assert path.norm[0] == pytest.approx(np.abs(beta * scale).sum() / unit)


@pytest.mark.parametrize("q", [2, 1.3])
def test_it_is_an_ordinary_path(q):
    X, y = regression(n=50, p=30)
    offset = np.cos(np.arange(50))
    path = pickle.loads(pickle.dumps(hd.slim(X, y + offset, q=q, offset=offset, res_sd=True)))
    np.testing.assert_allclose(path.coef(), hd.slim(X, y, q=q).coef(), atol=1e-5)
    assert "x1" in path.cv(3, seed=0).at("min").selected and "x1" in path.select().selected
    model = path.at(0.2)
    assert np.sum(abs(model.refit().resid) ** q) < np.sum(abs(model.resid) ** q)
    assert path.at(5).refit().df == 0


@pytest.mark.parametrize("q", [2, 1.5])
def test_too_few_iterations_warn(q):
    with pytest.warns(hd.ConvergenceWarning):
        path = hd.slim(*regression(), q=q, lambda_=0.15, max_iter=2)
    assert not path.converged.any()


@pytest.mark.parametrize(
    "options",
    [
        {"q": 2.5},
        {"q": 1, "method": "lasso"},
        {"rho": 2},
        {"method": "ridge"},
        {"intercept": "median"},
        {"lambda_min_value": 50},
        {"lambda_min_value": 0.1, "lambda_min_ratio": 0.1},
        {"lambda_min_ratio": 0.1, "lambda_": 0.3},
        {"nlambda": 5, "lambda_": 0.3},
        {"missing": "pairwise"},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(hd.InputError, match=next(iter(options))):
        hd.slim(*regression(), **options)
