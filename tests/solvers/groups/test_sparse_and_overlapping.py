import tracemalloc

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from optimality import loss_gradient
from simulated import correlated, regression
from solvers.groups.test_group_lasso import group_kkt
from statsmodels.genmod.families import Gamma, links

import hdreg as hd

FAMILIES = ["gaussian", "binomial", "poisson", "cox"]


def sparse_group_kkt(path, X, y, groups, a, family="gaussian", weights=None, standardize=True):
    """The distance from 0 to each group's subdifferential, over lambda."""
    w = np.ones(len(X)) / len(X) if weights is None else weights / weights.sum()
    centred, found = X - w @ X, []
    sd = np.sqrt(w @ centred**2) if standardize else np.ones(X.shape[1])
    for k, lam in enumerate(path.lambdas):
        slopes = path.beta[:, [k]].toarray()
        residual = loss_gradient(family, X @ slopes + path.intercept[k], y, w)[:, 0]
        g, b = centred.T @ residual / sd / lam, slopes[:, 0] * sd
        g = np.where(b != 0, g + a * np.sign(b), np.sign(g) * np.maximum(abs(g) - a, 0))
        for at in (groups == code for code in np.unique(groups)):
            level, radius = (1 - a) * np.sqrt(at.sum()), np.linalg.norm(b[at])
            found.append(
                np.linalg.norm(g[at] + level * b[at] / radius)
                if radius
                else np.linalg.norm(g[at]) - level
            )
    return max(found)


def windows(p, width=6, step=4):
    return {f"w{j}": np.arange(j, min(j + width, p)) for j in range(0, p - 1, step)}


def by_label(groups):
    return {name: [f"x{j + 1}" for j in columns] for name, columns in groups.items()}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("shape", [(50, 200), (600, 30)])
@pytest.mark.parametrize(("a", "standardize"), [(0.05, True), (0.5, False), (0.95, True)])
@pytest.mark.parametrize("convert", [np.asarray, sp.csc_array])
def test_every_sparse_group_point_is_optimal(family, shape, a, standardize, convert):
    X, y = regression(family, *shape)
    groups = np.random.default_rng(0).integers(0, shape[1] // 6, shape[1])
    options = {"family": family, "standardize": standardize, "weights": np.linspace(1, 3, len(X))}
    path = hd.group_lasso(convert(X), y, groups=groups, l1_ratio=a, nlambda=6, **options)
    assert path.converged.all() and path.df[0] == 0
    assert sparse_group_kkt(path, X, y, groups, a, **options) <= 1e-6
    assert path.at(0.999 * path.lambdas[0]).df > 0


def degenerate(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.choice([3, 8, 40]), rng.choice([2, 12, 90])
    kind = rng.choice(["normal", "binary", "repeated", "collinear"])
    X = correlated(n, p, rng, 0.999 if kind == "collinear" else 0.3)
    if kind == "binary":
        X = rng.permuted(np.tile(np.arange(n) % 2.0, (p, 1)).T, axis=0)
    elif kind == "repeated":
        X = X[:, rng.integers(0, p // 3 + 1, p)]
    return rng, X, rng.standard_normal(n) * 10.0 ** rng.integers(-8, 9)


@pytest.mark.parametrize("seed", range(60))
def test_sparse_groups_on_degenerate_designs(seed):
    rng, X, y = degenerate(seed)
    groups, a = (
        np.arange(X.shape[1]) // rng.choice([1, 3, 10, 70]),
        rng.choice([0.01, 0.5, 0.99, 1]),
    )
    path = hd.group_lasso(X, y, groups=groups, l1_ratio=a, nlambda=8, lambda_min_ratio=1e-3)
    assert path.converged.all()
    assert sparse_group_kkt(path, X, y, groups, a) <= 1e-6


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 6, 7, 8, 9, 11, 12, 26])
def test_nested_and_equal_groups_on_degenerate_designs(seed):
    rng, X, y = degenerate(seed)
    p = X.shape[1]
    groups = {k: np.unique(rng.integers(0, p, rng.integers(1, 9))) for k in range(p // 2)}
    groups |= {"twin": groups[0], "all": np.arange(p)}
    options = {"nlambda": 8, "lambda_min_ratio": 1e-3, "l1_ratio": rng.choice([0, 0.5])}
    path = hd.group_lasso(X, y, groups=by_label(groups), **options)
    codes = np.repeat(np.arange(len(groups)), [len(columns) for columns in groups.values()])
    copied = hd.group_lasso(X[:, np.concatenate([*groups.values()])], y, groups=codes, **options)
    assert path.converged.all()
    np.testing.assert_allclose(path.predict(), copied.predict(), atol=1e-6 * y.std())


@pytest.mark.parametrize("alpha", [1, 0.6])
def test_an_l1_ratio_of_one_is_the_elastic_net(alpha):
    X, y = regression("binomial", 80, 40)
    options = {"family": "binomial", "alpha": alpha, "nlambda": 8, "lambda_min_ratio": 0.05}
    path = hd.group_lasso(X, y, groups=np.arange(40) // 5, l1_ratio=1, **options)
    np.testing.assert_allclose(path.coef(), hd.glmnet(X, y, **options).coef(), atol=1e-6)


def cvxpy_loss(family, eta, y):
    if family == "gaussian":
        return cp.sum_squares(y - eta) / (2 * len(y))
    if family == "cox":
        events = np.flatnonzero(y[:, 1])
        return sum(cp.log_sum_exp(eta[y[:, 0] >= y[i, 0]]) - eta[i] for i in events) / len(y)
    if family == "gamma":
        return cp.mean(cp.multiply(y, cp.exp(-eta)) + eta)
    return cp.mean((cp.logistic if family == "binomial" else cp.exp)(eta) - cp.multiply(y, eta))


@pytest.mark.parametrize("family", [*FAMILIES, "gamma"])
@pytest.mark.parametrize(("a", "width"), [(0.4, 4), (0, 6), (0.4, 6)])
def test_both_penalties_match_cvxpy(family, a, width):
    X, y = regression("poisson" if family == "gamma" else family, 40, 18)
    y = y + 0.5 if family == "gamma" else y
    groups, lam = windows(18, width), 0.07
    parts, intercept = [cp.Variable(len(columns)) for columns in groups.values()], cp.Variable()
    b = sum(np.eye(18)[:, columns] @ v for columns, v in zip(groups.values(), parts, strict=True))
    penalty = sum(a * cp.norm1(v) + (1 - a) * np.sqrt(v.size) * cp.norm(v) for v in parts)
    eta = X @ b + (0 if family == "cox" else intercept)
    problem = cp.Problem(cp.Minimize(cvxpy_loss(family, eta, y) + lam * penalty))
    best = problem.solve(cp.CLARABEL)
    path = hd.group_lasso(
        X, y, family=Gamma(links.Log()) if family == "gamma" else family, groups=by_label(groups),
        l1_ratio=a, standardize=False, lambda_=lam,
    )  # fmt: skip
    assert path.converged.all() and path.df[0] > 0
    slopes, norms = path.beta.toarray()[:, 0], path.group_norms.loc[list(groups), lam]
    # The objective at these coefficients, with the best split of the shared columns.
    fixed = [b == slopes, intercept == path.intercept[0]]
    assert cp.Problem(problem.objective, fixed).solve(cp.CLARABEL) == pytest.approx(best, abs=1e-7)
    np.testing.assert_allclose(norms, [np.linalg.norm(v.value) for v in parts], atol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("shape", [(50, 120), (600, 30)])
@pytest.mark.parametrize("convert", [np.asarray, sp.csc_array])
def test_overlap_is_the_fit_with_shared_columns_repeated(family, shape, convert):
    X, y = regression(family, *shape)
    groups, options = windows(shape[1]), {"family": family, "nlambda": 6, "tol": 1e-9}
    columns = np.concatenate([*groups.values()])
    codes = np.repeat(np.arange(len(groups)), [len(c) for c in groups.values()])
    path = hd.group_lasso(convert(X), y, groups=by_label(groups), **options)
    copied = hd.group_lasso(X[:, columns], y, groups=codes, lambda_=path.lambdas, **options)
    assert path.converged.all() and group_kkt(copied, X[:, columns], y, codes, family) < 1e-6
    summed = np.eye(shape[1])[:, columns] @ copied.beta
    np.testing.assert_allclose(path.beta.toarray(), summed, atol=1e-5)
    for k, (_, norms) in enumerate(path.group_norms.items()):
        union = {j for name in norms.index[norms > 0] for j in groups[name]}
        assert set(path.beta[:, [k]].indices) == union


def test_overlap_copies_no_column():
    X, y = regression("binomial", 4000, 60)
    groups = {k: np.random.default_rng(k).choice(60, 20, replace=False) for k in range(60)}
    tracemalloc.start()
    hd.group_lasso(
        X, y, family="binomial", groups=by_label(groups), lambda_min_ratio=0.3, nlambda=3
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * X.nbytes  # the repeated columns would take 20 times X


def test_unpenalised_shared_columns_and_dfmax():
    X, y = regression("gaussian", 80, 20)
    groups = by_label(windows(20))
    path = hd.group_lasso(X, y, groups=groups, unpenalized="x5", group_weights={"w16": 0}, dfmax=9)
    assert list(path.at(index=0).selected) == ["x5", "x17", "x18", "x19", "x20"]
    assert list(path.group_norms.index[path.group_norms.iloc[:, 0] > 0]) == ["w16"]
    assert path.converged.all() and 5 < path.df[-1] <= 9 + 5 and "dfmax" in path.stop_reason


@pytest.mark.parametrize("options", [{"l1_ratio": 0.5}, {}])
def test_cross_validation_equals_separate_fits(options):
    X, y = regression("binomial", 90, 30)
    options = options | {"groups": by_label(windows(30)), "family": "binomial"}
    foldid, path = np.arange(90) % 3, hd.group_lasso(X, y, nlambda=12, **options)
    cv = path.cv(foldid=foldid)
    refit = hd.group_lasso(X[foldid > 0], y[foldid > 0], lambda_=cv.lambda_min, **options)
    held_out = refit.predict(X[foldid == 0], s=cv.lambda_min)
    np.testing.assert_allclose(cv.oof[foldid == 0], held_out, atol=1e-6)


def with_factor(n, levels, family="gaussian"):
    rng = np.random.default_rng(0)
    level, x = np.append(np.arange(levels), rng.integers(0, levels, n - levels)), rng.random(n)
    y = x + rng.standard_normal(levels)[level] + rng.standard_normal(n)
    y = {"gaussian": y, "binomial": (y > 0.5) * 1.0}[family]
    return pd.DataFrame({"y": y, "x": x, "site": pd.Categorical(level)})


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("first", [0, 1], ids=["every level", "reference level"])
@pytest.mark.parametrize("mixed", [False, True])
def test_a_wide_factor_is_orthonormal_like_any_group(family, first, mixed):
    data = with_factor(3000, 70, family)
    X = np.column_stack([np.eye(70)[data.site.cat.codes][:, first:], data.x])
    groups = np.arange(X.shape[1]) // (X.shape[1] - (not mixed))
    options = {"family": family, "weights": np.linspace(1, 3, 3000)}
    path = hd.group_lasso(
        sp.csc_array(X), data.y, groups=groups, lambda_=[0.3, 0.03, 0.003], **options
    )
    assert path.converged.all() and path.df[-1] == X.shape[1]
    assert group_kkt(path, X, data.y.to_numpy(), groups, **options) <= 1e-6


def test_a_factor_of_2000_levels_takes_little_memory():
    data = with_factor(10_000, 2000)
    tracemalloc.start()
    path = hd.group_lasso("y ~ x + site", data, nlambda=10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert path.converged.all() and path.df[-1] == 2000
    assert peak < 8 * 2000**2 / 3  # a third of one Gram matrix
