import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hard_designs import KINDS, hard_regression, standardised
from simulated import regression

import hdreg as hd

TYPES = ["lasso", "lar", "forward_stagewise"]


def check_conditions(path, X, y, kind, *, weights=None, intercept=True, free=()):
    """Each rule's definition, at the knots and halfway between them."""
    n, free = len(y), list(free)
    Z, _, shares, scale = standardised(X, y, weights=weights, intercept=intercept, factor=n**0.5)
    knots, beta = path.lambdas, path.beta.toarray()
    assert (np.diff(knots) < 0).all() and path.converged.all()
    residuals = y[:, None] - X @ beta - path.intercept
    at_knots = Z.T @ (n * shares[:, None] * residuals)
    near = 1e-10 * max(knots[0], np.abs(y).max())
    assert np.abs(shares @ residuals).max() <= near or not intercept
    assert np.abs(at_knots[free]).max(initial=0) <= near
    at_knots, beta = np.delete(at_knots, free, 0), np.delete(beta * scale[:, None], free, 0)
    np.testing.assert_allclose(np.abs(at_knots).max(axis=0, initial=0), knots, atol=near)
    assert (np.abs(beta[beta != 0]) > 1e-13 * np.abs(beta).max(initial=0)).all()
    middle, bound = (at_knots[:, 1:] + at_knots[:, :-1]) / 2, (knots[1:] + knots[:-1]) / 2
    mean, moves = (beta[:, 1:] + beta[:, :-1]) / 2, np.diff(beta)
    if kind == "lasso":
        assert (beta[:, 1:] * beta[:, :-1] >= 0).all()
        errors = (middle - np.sign(mean) * bound)[mean != 0]
    elif kind == "lar":
        errors = (np.abs(middle) - bound)[mean != 0]
    else:
        errors = (middle - np.sign(moves) * bound)[np.abs(moves) > near]
    assert np.abs(errors).max(initial=0) <= near


def options_for(seed, n, p):
    """Keywords of the call and of the check, varied with the seed."""
    weights = np.random.default_rng(seed).integers(1, 4, n).astype(float) if seed % 4 == 1 else None
    shared = {"weights": weights, "intercept": seed % 3 != 2}
    free = [0, 1] if seed % 5 == 3 and p > 2 and n > 4 else []
    return shared | {"unpenalized": [f"x{j + 1}" for j in free] or None}, shared | {"free": free}


@pytest.mark.filterwarnings("ignore::hdreg.DataWarning")
@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("design", KINDS)
def test_hard_problems_meet_the_definition(design, kind):
    for seed in range(10):
        X, y = hard_regression(design, seed)
        call, check = options_for(seed, *X.shape)
        path = hd.lars(X, y, type=kind, **call)
        check_conditions(path, X, y, kind, **check)
        assert path.lambdas[-1] == 0 or kind == "forward_stagewise"


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("shape", [(40, 1500), (600, 25)])
def test_wide_and_tall_problems_dense_and_sparse(kind, shape, instruction_set):
    X, y = regression(n=shape[0], p=shape[1])
    X[:, 5], X[:, 6] = 0.1, 2 * X[:, 0]
    call, check = options_for(13, *shape)
    path = hd.lars(X, y, type=kind, **call)
    check_conditions(path, X, y, kind, **check)
    sparse = hd.lars(sp.csc_array(X), y, type=kind, max_steps=20, **call)
    np.testing.assert_allclose(sparse.lambdas, path.lambdas[:21], rtol=1e-9)


def test_diabetes_has_the_order_of_efron_and_others():
    data = hd.datasets.load("diabetes")
    path = hd.lars("y ~ .", data)
    numbers = data.columns.get_indexer(path.actions["term"]) + 1
    signed = np.where(path.actions["action"] == "enter", numbers, -numbers)
    assert signed.tolist() == [3, 9, 4, 7, 2, 10, 5, 8, 6, 1, -7, 7]
    assert path.actions["lambda"].tolist() == path.lambdas[:-1].tolist()
    assert len(hd.lars("y ~ .", data, type="lar").lambdas) == 11
    assert "-s3" in path.summary().as_text()
    assert pickle.loads(pickle.dumps(path)).actions.equals(path.actions)


def test_cp_is_mallows():
    import statsmodels.api as sm

    data = hd.datasets.load("diabetes")
    path, full = hd.lars("y ~ .", data), sm.OLS(data["y"], sm.add_constant(data.iloc[:, :10])).fit()
    rss = (path.predict().sub(data["y"], axis=0) ** 2).sum().to_numpy()
    np.testing.assert_allclose(path.cp, rss / full.scale - 442 + 2 * (path.df + 1))
    np.testing.assert_allclose(path.coef(0), full.params, rtol=1e-9)
    assert "Cp" in path.summary().frame and path.select("cp").df == 7
    wide = hd.lars(*regression(n=20, p=30))
    assert "Cp" not in wide.summary().frame
    with pytest.raises(hd.InputError, match="Cp needs"):
        wide.select("cp")


@pytest.mark.parametrize("fit", [lambda d: hd.lars("y ~ .", d).at(bound=100), None])
def test_the_published_digits_at_a_bound_of_100(fit):
    data = hd.datasets.load("diabetes")
    model = fit(data) if fit else hd.lasso_qp("y ~ .", data, bound=100)
    X = data.drop(columns="y")
    found = (model.params.iloc[1:] * np.linalg.norm(X - X.mean(), axis=0)).to_numpy()
    np.testing.assert_allclose(
        found[[2, 8]], [80.0607375117755, 19.9392624882245], atol=2e-12, rtol=0
    )
    assert np.count_nonzero(found) == 2
    assert "from the lars path" not in str(model)


@pytest.mark.parametrize("kind", TYPES)
def test_ties_enter_together(kind):
    path = hd.lars(np.eye(3), [2.0, 2, 1], intercept=False, type=kind)
    np.testing.assert_allclose(path.lambdas, [2, 1, 0])
    np.testing.assert_allclose(path.beta.toarray().T, [[0, 0, 0], [1, 1, 0], [2, 2, 1]])
    assert path.actions["index"].tolist() == [0, 0, 1]


@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_units_do_not_change_the_path(factor):
    X, y = regression(n=30, p=50)
    path = hd.lars(X, y)
    other = hd.lars(X * factor ** np.linspace(-1, 1, 50), y * factor)
    pd.testing.assert_series_equal(other.actions["term"], path.actions["term"])
    np.testing.assert_allclose(other.lambdas, path.lambdas * factor, rtol=1e-8)


@pytest.mark.parametrize("standardize", [True, False])
def test_the_path_and_its_cross_validation_are_glmnets(standardize):
    X, y = regression(n=48, p=20)
    shared = {"standardize": standardize, "offset": np.sin(np.arange(48))}
    path, unit = hd.lars(X, y, **shared), 48**0.5 if standardize else 48
    other = hd.glmnet(X, y, lambda_=path.lambdas / unit, tol=1e-10, **shared)
    points = np.array([2, 0.37, 0.011]) * path.lambdas[0]
    np.testing.assert_allclose(path.coef(points), other.coef(points / unit), atol=1e-7)
    foldid = np.arange(48) % 4
    cv = hd.cv_lars(X, y, foldid=foldid, **shared)
    np.testing.assert_allclose(cv.cvm, other.cv(foldid=foldid).cvm, rtol=1e-6)


def test_max_steps_ends_the_path_but_not_its_solutions():
    X, y = regression(n=30, p=50)
    short, whole = hd.lars(X, y, max_steps=4), hd.lars(X, y)
    assert len(short.lambdas) == 5 and "4 steps" in short.stop_reason
    np.testing.assert_allclose(short.coef(0.5), whole.coef(0.5), atol=1e-12)


def test_unresolved_ties_warn():
    with pytest.warns(hd.DataWarning, match="max_iter"):
        path = hd.lars(np.eye(4), [1, 1, 1, 0.5], intercept=False, max_iter=2)
    assert "max_iter=2" in path.stop_reason


def test_a_response_that_no_column_explains():
    X, y = np.array([[1.0], [1], [-1], [-1]]), np.array([1.0, 2, 1, 2])
    for fit in (hd.lars(X, y), hd.iss(X, y)):
        assert fit.df.tolist() == [0] and fit.converged.all() and fit.coef(1).tolist() == [1.5, 0]
    assert hd.lasso_qp(X, y, bound=1).params.tolist() == [1.5, 0]


@pytest.mark.parametrize(
    ("function", "options"),
    [("lars", {"type": "stepwise"}), ("lars", {"max_steps": 0}), ("lasso_qp", {"bound": -1})],
)
def test_bad_arguments_are_named(function, options):
    with pytest.raises(hd.InputError, match=next(iter(options))):
        getattr(hd, function)(*regression(), **options)


@pytest.mark.filterwarnings("ignore::hdreg.DataWarning")
@pytest.mark.parametrize("design", KINDS)
def test_the_bound_form_matches_cvxpy(design):
    import cvxpy as cp

    for seed, share in enumerate([0.5, 0.2, 0.9, 0.4, 0, 1.5]):
        X, y = hard_regression(design, seed)
        call, check = options_for(seed, *X.shape)
        free, bound = check.pop("free"), share * hd.lars(X, y, **call).norm[-1]
        Z, centred, shares, scale = standardised(X, y, **check, factor=len(y) ** 0.5)
        model, b = hd.lasso_qp(X, y, bound=bound, **call), cp.Variable(X.shape[1])
        loss = shares @ cp.square(centred - Z @ b)
        best = cp.Problem(cp.Minimize(loss), [cp.norm1(b[len(free) :]) <= bound])
        best.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        assert shares @ model.resid**2 == pytest.approx(best.value, rel=1e-7, abs=1e-9)
        slopes = np.abs(model.params.to_numpy()[-X.shape[1] :] * scale)[len(free) :]
        assert model.converged and slopes.sum() <= bound * (1 + 1e-9)
        assert (slopes[slopes > 0] > 1e-10).all()


def test_the_programme_solves_a_wide_problem():
    X, y = regression(n=80, p=2000)
    expected = hd.lars(X, y, unpenalized="x9").at(bound=45)
    model = hd.lasso_qp(X, y, bound=45, unpenalized="x9")
    assert model.selected.equals(expected.selected) and model.df > 30
    np.testing.assert_allclose(model.params, expected.params, atol=1e-9)
    assert model.lambda_ == pytest.approx(expected.lambda_)


@pytest.mark.parametrize("fit", [hd.lars, hd.iss, lambda X, y: hd.slim(X, y, lambda_=[0.2, 0])])
def test_nearly_collinear_columns_are_certified_or_explained(fit):
    X, y = regression(n=30, p=5)
    noise, explained = np.random.default_rng(0).standard_normal((30, 2)), 0
    for distance in 10.0 ** np.arange(-14, -1):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            path = fit(np.hstack([X, X[:, :2] + distance * noise]), y)
        assert path.converged[0] and np.isfinite(path.beta.data).all()
        assert path.converged.all() != any("nearly" in str(w.message) for w in caught)
        explained += not path.converged.all()
    assert explained <= 5


def test_unpenalised_columns_never_enter():
    path = hd.lars("y ~ .", hd.datasets.load("diabetes"), type="lar", unpenalized="age + sex")
    assert sorted(path.actions["term"]) == ["bmi", "bp", "s1", "s2", "s3", "s4", "s5", "s6"]
    assert "+age" not in str(path.summary())
