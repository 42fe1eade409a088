import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hard_designs import KINDS, hard_regression, standardised
from simulated import regression

import hdreg as hd


def check_dynamics(path, X, y, *, weights=None, intercept=True, free=()):
    """Integrate the gradient: it must stay a subgradient of the L1 norm at the estimate."""
    Z, _, shares, _ = standardised(X, y, weights=weights, intercept=intercept)
    beta = path.beta.toarray()
    gradient = Z.T @ (shares[:, None] * (y[:, None] - X @ beta - path.intercept))
    assert path.t[0] == 0 and (np.diff(path.t) > 0).all() and path.converged.all()
    assert np.abs(gradient[beta != 0]).max(initial=0) < 1e-10
    assert np.abs(gradient[list(free)]).max(initial=0) < 1e-10
    assert path.stop_reason or np.abs(gradient[:, -1]).max() < 1e-10
    rho = np.cumsum(gradient[:, :-1] * np.diff(path.t), axis=1)
    rho, beta = np.delete(rho, free, 0), np.delete(beta[:, 1:], free, 0)
    near = 1e-9 + 1e-12 * path.t[-1]
    np.testing.assert_allclose(np.abs(rho).max(axis=0, initial=0), 1, atol=near)
    np.testing.assert_allclose(rho[beta != 0], np.sign(beta[beta != 0]), atol=near)
    assert (np.abs(beta[beta != 0]) > 1e-12).all()


@pytest.mark.filterwarnings("ignore::hdreg.DataWarning")
@pytest.mark.parametrize("design", KINDS)
def test_hard_problems_follow_the_dynamics(design):
    for seed in range(12):
        X, y = hard_regression(design, seed)
        shared = {
            "weights": np.arange(len(y)) % 3 + 1.0 if seed % 4 == 1 else None,
            "intercept": seed % 3 != 2,
        }
        free = [0] if seed % 5 == 3 and min(X.shape) > 2 else []
        path = hd.iss(X, y, unpenalized="x1" if free else None, **shared)
        check_dynamics(path, X, y, free=free, **shared)


@pytest.mark.parametrize("shape", [(50, 1500), (600, 25)])
def test_wide_and_tall_problems_dense_and_sparse(shape, instruction_set):
    X, y = regression(n=shape[0], p=shape[1])
    path = hd.iss(X, y)
    check_dynamics(path, X, y)
    assert (np.diff(path.df) <= 0).any() or shape[0] > shape[1]
    sparse = hd.iss(sp.csc_array(X), y, nvar=15)
    assert sparse.df[-1] == 15 > sparse.df[:-1].max() and "nvar=15" in sparse.stop_reason
    np.testing.assert_allclose(sparse.t, path.t[: len(sparse.t)], rtol=1e-9)


def test_on_the_true_support_it_is_least_squares():
    X, y = regression(n=200, p=300, seed=1)
    path = hd.iss(X, y, nvar=10)
    model = path.at(index=int(np.argmax(path.df == 3)))
    assert list(model.selected) == ["x1", "x2", "x3"]
    oracle = np.linalg.lstsq(np.column_stack([np.ones(200), X[:, :3]]), y, rcond=None)[0]
    np.testing.assert_allclose(model.params.iloc[:4], oracle, rtol=1e-10)


def test_the_estimate_is_held_between_jumps_and_found_past_the_end():
    X, y = regression()
    short, whole = hd.iss(X, y, nvar=4), hd.iss(X, y)
    before = whole.t[1:] * (1 - 1e-6)
    for path in (short, pickle.loads(pickle.dumps(whole))):
        np.testing.assert_allclose(path.coef(before), whole.coef().iloc[:, :-1], atol=1e-9)
        np.testing.assert_allclose(path.coef(1e12), whole.coef(index=-1), atol=1e-9)


def test_tied_variables_enter_together():
    path = hd.iss(np.eye(3), [2.0, 2, 1], intercept=False, standardize=False)
    np.testing.assert_allclose(path.t, [0, 1.5, 3])
    np.testing.assert_allclose(path.beta.toarray().T, [[0, 0, 0], [2, 2, 0], [2, 2, 1]])


def test_cross_validation_refits_each_fold():
    X, y = regression(n=50, p=30)
    foldid = np.arange(50) % 5
    cv = hd.cv_iss(X, y, nvar=8, foldid=foldid)
    errors = [
        hd.iss(X[foldid != k], y[foldid != k]).predict(X[foldid == k], cv.path.t).to_numpy()
        - y[foldid == k, None]
        for k in range(5)
    ]
    np.testing.assert_allclose(cv.cvm, (np.vstack(errors) ** 2).mean(axis=0))
    assert cv.t_1se <= cv.t_min and "5-fold" in str(hd.cv_iss(X, y, seed=0))


def test_linearized_bregman_tends_to_it():
    X, y = regression(n=60, p=8)
    path = hd.iss(X, y)
    times = np.sqrt(path.t[1:5] * path.t[2:6])
    exact = path.coef(times).to_numpy()
    far, near = (
        np.abs(hd.lb(X, y, kappa=kappa, tlist=times).coef().to_numpy() - exact).max()
        for kappa in (10, 3000)
    )
    assert near < 1e-3 and near < far / 100


def test_a_bad_nvar_is_named():
    with pytest.raises(hd.InputError, match="nvar"):
        hd.iss(*regression(), nvar=0)
