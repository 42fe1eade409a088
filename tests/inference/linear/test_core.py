"""The core for small models, against dense linear algebra written out from the definitions."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats

import hdreg as hd
from hdreg.base.cache import LRUCache
from hdreg.data.problem import Problem, as_store
from hdreg.families.likelihood import Diagonal
from hdreg.inference.linear.basis import orthonormal_basis
from hdreg.inference.linear.columns import ColumnView
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.fit import least_squares
from hdreg.inference.linear.moves import expand_from_products, expand_in_pass
from hdreg.inference.linear.variances import Sandwich

STORES = {"dense": np.array, "sparse": sp.csc_array, "int16": lambda X: X.astype(np.int16)}


def residuals(columns, targets, weights):
    root = np.sqrt(weights)[:, None]
    return targets - columns @ np.linalg.lstsq(root * columns, root * targets, rcond=1e-9)[0]


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(3, 30), st.integers(1, 12))
def test_a_basis_keeps_the_earlier_of_collinear_columns(seed, n, k):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, k))
    for j in np.flatnonzero(rng.random(k) < 0.3):
        X[:, j] = X[:, :j] @ rng.integers(-1, 2, j)
    weights, units = rng.uniform(0.5, 2, n), 10.0 ** rng.integers(-9, 9, k)
    basis = orthonormal_basis(X * units, Diagonal(weights))
    ranks = [0, *(np.linalg.matrix_rank(X[:, : j + 1], 1e-9) for j in range(k))]
    assert basis.kept.tolist() == np.flatnonzero(np.diff(ranks)).tolist()
    assert_allclose(basis.vectors.T * weights @ basis.vectors, np.eye(ranks[-1]), atol=1e-10)
    assert_allclose(X * units @ basis.to_coefficients, basis.vectors, atol=1e-8)
    moved = np.abs(linalg.null_space(X, 1e-10)).max(axis=1, initial=0) > 1e-9
    assert basis.identified.tolist() == (~moved).tolist()


def test_a_nearly_collinear_basis_is_still_orthonormal():
    X = np.vander(np.linspace(1, 2, 200), 6)
    vectors = orthonormal_basis(X).vectors
    assert_allclose(vectors.T @ vectors, np.eye(6), atol=1e-13)


@pytest.mark.parametrize("kind", STORES)
def test_a_view_its_fit_and_its_moves_are_those_of_least_squares(kind):
    rng, n, p = np.random.default_rng(0), 50, 9
    X = rng.integers(-5, 9, (n, p)) * (rng.random((n, p)) < 0.6) + 3000.0 * (np.arange(p) == 4)
    X[:, 8], y, weights = X[:, 0] - X[:, 2], rng.standard_normal(n), rng.uniform(0.5, 2, n)
    store, selected = as_store(STORES[kind](X)), np.array([2, 4])
    view = ColumnView.of(Problem(store, y, weights, unpenalized=np.arange(p) == 0), centred=True)
    weights, free = weights / weights.mean(), np.column_stack([np.ones(n), X[:, 0]])
    unit = np.sqrt(weights)[:, None] * residuals(free, X[:, 1:], weights)
    unit /= np.linalg.norm(unit, axis=0)
    assert_allclose(view.take(np.arange(1, p)), unit, atol=1e-12)
    assert_allclose(view.correlations(selected)[1:], unit.T @ unit[:, selected - 1], atol=1e-12)

    def loss(*columns):
        left = residuals(np.column_stack([free, X[:, columns]]), y[:, None], weights)[:, 0]
        return weights @ left**2

    fit = least_squares(view, y, selected)
    assert weights @ fit.residuals**2 == pytest.approx(loss(2, 4))
    scores = view.X.scan(weights * least_squares(view, y).residuals)
    cached = expand_from_products(view, selected, view.whitening(selected), scores)
    anchor, curvature = np.zeros(1, dtype=int), Diagonal(weights)
    read = expand_in_pass(store, anchor, fit.span[:], curvature, weights * fit.residuals)
    gains = [loss(2, 4) - loss(2, 4, j) for j in range(p)]
    assert_allclose([cached.gains[:p], read.gains], [gains, gains], atol=1e-9)


@pytest.mark.parametrize("sizes", [[1] * 40, [2] * 300, [3, 9, 1, 20, 4, 4, 12, 7], [150] * 4])
def test_cr2_and_its_degrees_of_freedom_are_bell_and_mccaffreys(sizes):
    """Each list of sizes takes another route to the inverse root of I - H."""
    rng, codes = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    n = len(codes)
    X = np.column_stack([np.ones(n), rng.standard_normal((n, 2))])
    hat, directions = X @ np.linalg.pinv(X), np.linalg.pinv(X).T
    left = (np.eye(n) - hat) @ rng.standard_normal(n)
    parts = np.zeros((len(sizes), 3, n))  # each cluster's score as a function of the noise
    for g in range(len(sizes)):
        own = codes == g
        root = linalg.inv(linalg.sqrtm(np.eye(own.sum()) - hat[np.ix_(own, own)]))
        parts[g] = directions[own].T @ root @ (np.eye(n) - hat)[own]
    variance, ones = Variance("cluster", codes[:, None]), np.ones(n)
    errors = Sandwich(variance, left, Diagonal(ones), np.linalg.qr(X)[0], ones).errors(directions)
    assert_allclose(errors.covariance.variances, np.square(parts @ left).sum(axis=0), rtol=1e-9)
    products = np.einsum("gjn,hjn->jgh", parts, parts)
    exact = np.einsum("jgg->j", products) ** 2 / np.square(products).sum(axis=(1, 2))
    assert_allclose(stats.t.isf(0.025, errors.df), stats.t.isf(0.025, exact), rtol=0.15)


def test_an_arm_without_events_keeps_the_variance_of_the_pooled_risk():
    arm, y = 1.0 * (np.arange(1000) < 30), 1.0 * (np.arange(1000) >= 945)
    fit = hd.lm(arm[:, None], y)
    assert fit.bse["x1"] == pytest.approx(hd.lm(arm[:, None], y, vcov="classical").bse["x1"])
    assert hd.lm(arm[:, None], y, vcov="HC2").pvalues["x1"] < 1e-8 < 0.1 < fit.pvalues["x1"]


@pytest.mark.parametrize("vcov", ["auto", "HC1", "HC3"])
@pytest.mark.parametrize("clustered", [False, True])
def test_every_method_gives_one_regression_one_standard_error(vcov, clustered):
    rng, n = np.random.default_rng(0), 300
    firm = rng.integers(30, size=n)
    X = rng.standard_normal((n, 3)) + rng.standard_normal((30, 3))[firm]
    y = X @ [0.5, 2, 2] + np.sin(firm) + rng.standard_normal(n)
    options = {"vcov": vcov, "cluster": firm if clustered else None}
    selecting = hd.treatment_effect(X, y, treatment="x1", **options)
    assert list(selecting.selected) == ["x2", "x3"]
    expected = hd.lm(X, y, **options).bse["x1"]
    assert_allclose([selecting.bse["x1"], hd.debiased_lasso(X, y, **options).bse["x1"]], expected)


def test_the_cache_forgets_what_was_used_least_recently():
    computed, cache = [], LRUCache(len, most=4)

    def compute(keys):
        computed.extend(keys)
        return [key * 2 for key in keys]

    for keys in ("ab", "a", "c", "ab", "defd"):
        assert cache.get_many(list(keys), compute) == [key * 2 for key in keys]
    assert "".join(computed) == "abcbdef"
