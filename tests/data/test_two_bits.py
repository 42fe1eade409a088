"""Products with two-bit genotypes, beside NumPy's on the same cells."""

import numpy as np
import pytest
from genotypes import draw, filled, packed

from hdreg.data.narrow.block import Block
from hdreg.data.narrow.store import NarrowStore
from hdreg.data.narrow.two_bit_store import TwoBitStore
from hdreg.data.narrow.two_bits import PackedSums, TwoBitMatrix
from hdreg.data.problem import Problem
from hdreg.data.scaling import design_matrix
from hdreg.families import Binomial
from hdreg.solvers.engine.elastic_net import ElasticNet


def awkward(n, p, seed):
    """With columns that are constant, nearly constant, wholly missing, and half missing."""
    X = draw(n, p, seed, missing=0.02)
    X[:, 0], X[:, 1], X[:, 2], X[::2, 3], X[1:, 4] = 2, 0, np.nan, np.nan, 2
    return X


@pytest.mark.parametrize("n", [1, 15, 33, 255, 256, 1025, 4096, 8451])
def test_sums_of_whole_and_real_vectors(instruction_set, n):
    rng, X = np.random.default_rng(n), awkward(n, 71, n)
    fills, codes = rng.integers(0, 9, 71) / 4, packed(X).copy(order="F")
    codes[-1] |= np.uint8(0b01010100 << 2 * ((n - 1) % 4) & 255)  # spare bits may hold anything
    cells = np.where(np.isnan(X), fills, X)
    for count in (*range(1, 10), 37):
        whole = rng.integers(-127, 128, (count, n)).astype(float)
        whole[0] = 127 * (-1) ** count  # the most that a short sum must hold
        for vectors, error in ((whole, 0), (whole / 7 + rng.random((count, n)), 1e-14 * n * 127)):
            sums = PackedSums(np.tile(vectors, (3, 1)), count, count)(Block(codes, n, True, fills))
            expected = np.vstack([vectors @ np.isnan(X), vectors @ cells, vectors @ cells**2])
            np.testing.assert_allclose(sums, expected, 0, error)


def test_equal_weights_count_and_no_fill_is_nan():
    X = awkward(300, 9, 0)
    weights = np.array([np.arange(300) % 3 > 0, np.zeros(300)]) / 200
    sums = PackedSums(weights)(Block(packed(X), 300, True))
    assert sums[0, 0] == 400 * (1 / 200)
    np.testing.assert_array_equal(np.isnan(sums[0]), np.isnan(X[weights[0] > 0]).any(axis=0))
    with pytest.raises(ValueError, match="do not fit"):
        PackedSums(weights)(Block(packed(X[:200]), 200, True))


def stores(X, leading):
    """The same columns in two bits and in float64."""
    X = X[:, ~np.isnan(X).all(axis=0)]
    halves = np.array_split(X, 2, axis=1)
    parts = [Block(packed(half), len(X), True, np.nanmean(half, axis=0)) for half in halves]
    parts = [Block.of(np.asfortranarray(leading))] * (leading.size > 0) + parts
    return TwoBitStore.where_possible(NarrowStore(tuple(parts))), np.hstack([leading, filled(X)])


@pytest.mark.parametrize("n", [15, 531, 4101])
@pytest.mark.parametrize("vectors", [(), (1,), (5,)])
def test_a_store_times_coefficients(instruction_set, n, vectors):
    rng = np.random.default_rng(n)
    store, X = stores(awkward(n, 150, 1), rng.normal(size=(n, 2)))
    coef, index = rng.normal(size=(X.shape[1], *vectors)), rng.choice(n, 9)
    np.testing.assert_allclose(store.times(coef), X @ coef, atol=1e-12)
    np.testing.assert_allclose(store.rows(index).times(coef), X[index] @ coef, atol=1e-12)


@pytest.mark.parametrize("rows", ["all", "some", "repeated"])
@pytest.mark.parametrize("intercept", [True, False])
def test_the_matrix_is_the_standardised_columns(instruction_set, rows, intercept):
    rng, n = np.random.default_rng(0), 531
    store, X = stores(awkward(n, 300, 1), 1e6 + rng.normal(size=(n, 2)))
    if rows != "all":
        index = rng.choice(n, 400, replace=rows == "repeated")
        store, X = store.rows(index), X[index]
    w = rng.random(len(X)) ** 8 + 1e-12
    matrix = design_matrix(Problem(store, X[:, 0], w, intercept=intercept))
    assert isinstance(matrix, TwoBitMatrix) == (rows != "repeated")
    w /= w.sum()
    Z = X - X[w.argmax()] * intercept
    Z -= w @ Z * intercept
    sd = np.sqrt(w @ Z**2)
    Z /= np.where(sd > 0, sd, 1)
    np.testing.assert_array_equal(matrix.lengths == 0, sd == 0)
    ids, v, coef = rng.permutation(X.shape[1]), rng.normal(size=len(X)), rng.normal(size=X.shape[1])
    np.testing.assert_allclose(matrix.lengths, np.linalg.norm(Z, axis=0), 1e-9)
    np.testing.assert_allclose(matrix.take(ids), Z[:, ids], 1e-9, 1e-9)
    np.testing.assert_allclose(matrix.transposed_times(v), v @ Z, 1e-9, 1e-6)
    np.testing.assert_allclose(matrix.transposed_times(v, ids), v @ Z[:, ids], 1e-9, 1e-6)
    np.testing.assert_allclose(matrix.times(ids, coef), Z[:, ids] @ coef, 1e-9, 1e-7)


@pytest.mark.parametrize("case", ["equal weights", "weights", "binomial"])
def test_newton_takes_the_steps_that_it_takes_in_float64(instruction_set, case):
    """A wrong Hessian would still converge, but in more steps."""
    rng, n = np.random.default_rng(2), 1700
    genes = awkward(n, 700, 2)
    genes[:, 20:25] = genes[:, 10:15]
    store, X = stores(genes, rng.normal(size=(n, 1)))
    y = X[:, :200] @ rng.normal(size=200) / 8 + rng.normal(size=n)
    weights = rng.random(n) + 0.1 if case == "weights" else None
    fitter = ElasticNet(nlambda=12, lambda_min_ratio=0.1)
    if case == "binomial":
        y, fitter = 1.0 * (y > y.mean()), ElasticNet(**vars(fitter) | {"family": Binomial()})
    train = rng.permutation(n)[:1500]
    own, wide = (fitter.fit(Problem(x, y, weights).rows(train)) for x in (store, X))
    assert own.nonzero_counts()[-1] > 150  # enough for rounded steps
    assert own.converged(1e-6).all()
    np.testing.assert_allclose(own.linear_predictor(X), wide.linear_predictor(X), atol=1e-5)
    assert own.n_iter.sum() <= 1.15 * wide.n_iter.sum()
    if case != "binomial":  # an exact Hessian lands on the solution
        assert np.median(own.kkt) < 1e-12
