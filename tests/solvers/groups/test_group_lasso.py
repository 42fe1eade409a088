import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from optimality import loss_gradient
from simulated import correlated, regression, response

import hdreg as hd


def group_kkt(path, X, y, groups, family="gaussian", weights=None, standardize=True):
    """Each group's violation over lambda, in orthonormal coordinates from an SVD."""
    w = np.ones(len(X)) / len(X) if weights is None else weights / weights.sum()
    centred, found = X - w @ X, []
    for k, lam in enumerate(path.lambdas):
        slopes = path.beta[:, [k]].toarray()
        residual = loss_gradient(family, X @ slopes + path.intercept[k], y, w)[:, 0]
        for g in np.unique(groups):
            block, theta = centred[:, groups == g], slopes[groups == g, 0]
            if standardize:
                U, d, _ = np.linalg.svd(np.sqrt(w)[:, None] * block, full_matrices=False)
                U = U[:, d > 1e-9 * d[0]]
                block, theta = U / np.sqrt(w)[:, None], U.T @ (np.sqrt(w) * (block @ theta))
            gradient, level = block.T @ residual, lam * np.sqrt(np.sum(groups == g))
            if theta.any():
                found.append(np.linalg.norm(gradient + level * theta / np.linalg.norm(theta)) / lam)
            else:
                found.append((np.linalg.norm(gradient) - level) / lam)
    return max(found)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
@pytest.mark.parametrize("shape", [(50, 200), (600, 30)])
@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("convert", [np.asarray, sp.csc_array])
def test_every_point_is_optimal(family, shape, standardize, convert):
    X, y = regression(family, *shape)
    groups = np.random.default_rng(0).integers(0, shape[1] // 4, shape[1])
    options = {"family": family, "standardize": standardize, "weights": np.linspace(1, 3, len(X))}
    path = hd.group_lasso(convert(X), y, groups=groups, nlambda=8, **options)
    assert path.converged.all()
    assert path.df[0] == 0 < path.df[1]
    assert group_kkt(path, X, y, groups, **options) <= 1e-6


@settings(max_examples=100)
@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([3, 8, 40]),
    p=st.sampled_from([1, 2, 12, 90]),
    width=st.sampled_from([1, 3, 10]),
    kind=st.sampled_from(["normal", "binary", "repeated", "collinear"]),
    standardize=st.booleans(),
)
def test_degenerate_designs(seed, n, p, width, kind, standardize):
    rng = np.random.default_rng(seed)
    X = correlated(n, p, rng, 0.999 if kind == "collinear" else 0.3)
    if kind == "binary":
        X = rng.permuted(np.tile(np.arange(n) % 2.0, (p, 1)).T, axis=0)
    elif kind == "repeated":
        X = X[:, rng.integers(0, p // 3 + 1, p)]
    y, groups = rng.standard_normal(n) * 10.0 ** rng.integers(-8, 9), np.arange(p) // width
    options = {"standardize": standardize}
    path = hd.group_lasso(X, y, groups=groups, nlambda=8, lambda_min_ratio=1e-3, **options)
    assert path.converged.all()
    assert group_kkt(path, X, y, groups, **options) <= 1e-6


def test_the_slides_objective_matches_cvxpy():
    X, y = regression("gaussian", 30, 40)
    groups, intercept, b = np.arange(40) // 4, cp.Variable(), cp.Variable(40)
    penalty = sum(cp.norm(b[4 * g : 4 * g + 4]) for g in range(10))
    objective = cp.sum_squares(y - intercept - X @ b) / 60 + 0.2 * penalty
    best = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    path = hd.group_lasso(X, y, groups=groups, group_weights=1, standardize=False, lambda_=0.2)
    intercept.value, b.value = path.intercept[0], path.coef(0.2).to_numpy()[1:]
    assert objective.value == pytest.approx(best, abs=1e-7)


def test_grouped_multinomial_matches_cvxpy():
    X, y = regression("multinomial", 50, 20)
    intercept, B = cp.Variable((1, 3)), cp.Variable((20, 3))
    eta = X @ B + np.ones((50, 1)) @ intercept
    loss = (cp.sum(cp.log_sum_exp(eta, axis=1)) - cp.sum(cp.multiply(np.eye(3)[y], eta))) / 50
    objective = loss + 0.1 * (0.8 * cp.sum(cp.norm(B, axis=1)) + 0.1 * cp.sum_squares(B))
    best = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL, canon_backend="SCIPY")
    found = hd.glmnet(
        X, y, family="multinomial", type_multinomial="grouped", alpha=0.8, lambda_=0.1,
        standardize=False,
    ).coef(0.1).to_numpy()  # fmt: skip
    intercept.value, B.value = found[:1], found[1:]
    assert objective.value == pytest.approx(best, abs=1e-7)
    assert set(np.count_nonzero(B.value, axis=1)) == {0, 3}


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"g": rng.choice(list("abcd"), 90), "x": rng.random(90), "z": rng.random(90)}
    )
    return data.assign(y=(data.g == "c") + np.sin(6 * data.x) + rng.normal(0, 0.5, 90))


def test_terms_enter_whole_whatever_the_reference_level(frame):
    path = hd.group_lasso("y ~ g + bs(x, df=5) + z", frame, nlambda=20)
    assert set(path.df) <= {0, 3, 5, 8, 9}
    relevelled = frame.assign(g=pd.Categorical(frame.g, list("cdab")))
    other = hd.group_lasso("y ~ g + bs(x, df=5) + z", relevelled, nlambda=20)
    np.testing.assert_allclose(other.predict(), path.predict(), atol=1e-7)


def test_groups_and_weights_by_name(frame):
    path = hd.group_lasso(
        "y ~ g + x + z", frame, groups={"both": ["x", "z"]}, group_weights={"both": 0}, nlambda=2
    )
    assert list(path.at(index=0).selected) == ["x", "z"]


def test_cross_validation_equals_separate_fits(frame):
    foldid = np.arange(90) % 3
    path = hd.group_lasso("y ~ g + x + z", frame, nlambda=12, unpenalized="z")
    refit = hd.group_lasso(
        "y ~ g + x + z", frame[foldid > 0], lambda_=path.lambdas, unpenalized="z"
    )
    cv = path.cv(foldid=foldid)
    held_out = refit.predict(frame[foldid == 0], s=cv.lambda_min)
    np.testing.assert_allclose(cv.oof[foldid == 0], held_out, atol=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": [1, 2]}, "5 columns"),
        ({"l1_ratio": 1.5}, "l1_ratio"),
        ({"group_weights": [1, 2]}, "3 groups"),
        ({"group_weights": {"gg": 1}}, "Did you mean 'g'"),
        ({"group_weights": -1}, "0 or more"),
        ({"family": "multinomial"}, "does not fit the multinomial"),
    ],
)
def test_bad_arguments_are_named(frame, options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.group_lasso("y ~ g + x + z", frame, **options)


@pytest.mark.parametrize("spread", [0, 1, 4])
def test_unstandardised_groups_of_uneven_columns(spread):
    X, y = regression("gaussian", 80, 240)
    X = X * 10.0 ** np.random.default_rng(0).uniform(-spread, spread, 240)
    groups = np.arange(240) // 6
    path = hd.group_lasso(X, y, groups=groups, standardize=False, nlambda=30)
    assert path.converged.all()
    assert group_kkt(path, X, y, groups, standardize=False) <= 1e-6


@pytest.mark.parametrize("unit", [1e-120, 1, 1e120])
def test_more_selected_columns_than_rows_take_few_iterations(unit, instruction_set):
    X, y = regression("gaussian", 150, 600)
    groups = np.repeat(np.arange(150), np.tile([1, 2, 3, 4, 5, 6, 7, 8, 13, 1], 15))[:600]
    path = hd.group_lasso(X, y * unit, groups=groups, lambda_min_ratio=0.03, nlambda=20)
    assert path.df[-1] > 150
    assert group_kkt(path, X, y * unit, groups) <= 1e-6
    assert path.n_iter.max() < 45


@pytest.mark.parametrize("order", "CF")
def test_more_rows_than_a_rounded_copy_serves(order):
    X, y = regression("binomial", 17_000, 40)
    X, groups = np.asarray(X, order=order), np.arange(40) // 2
    path = hd.group_lasso(X, y, groups=groups, family="binomial", nlambda=6)
    assert 0 < path.df[1] < path.df[-1]
    assert group_kkt(path, X, y, groups, "binomial") <= 1e-6


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
@pytest.mark.parametrize("rho", [0, 0.97])
def test_steps_on_rounded_columns_or_an_old_hessian(family, rho):
    rng = np.random.default_rng(4)
    X, groups = correlated(1500, 200, rng, rho), np.arange(200) // 5
    signal = X @ rng.standard_normal(200)
    y = response(family, signal / signal.std(), rng)
    path = hd.group_lasso(X, y, groups=groups, family=family, nlambda=8, lambda_min_ratio=0.003)
    assert path.df[-1] > 150
    assert group_kkt(path, X, y, groups, family) == pytest.approx(path.kkt.max(), abs=1e-10)
    assert path.kkt.max() <= 1e-6
