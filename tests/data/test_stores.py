"""Every store, and every view of one, answers as the plain array does."""

import pickle
import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.sparse as sp

import hdreg as hd
from hdreg.data.problem import Problem, as_store
from hdreg.data.scaling import design_matrix
from hdreg.data.store import Store
from hdreg.families import Binomial
from hdreg.solvers.engine.elastic_net import ElasticNet


@dataclass(frozen=True, eq=False)
class Narrow(Store):
    """Gives only what a store must."""

    values: np.ndarray

    @property
    def stored_shape(self):
        return self.values.shape

    def read(self, columns):
        return self.values[:, columns].astype(float)


STORES = {
    "by column": lambda X: as_store(np.asfortranarray(X)),
    "by row": lambda X: as_store(np.ascontiguousarray(X)),
    "strided": lambda X: as_store(np.repeat(X, 2, axis=1)[:, ::2]),
    "sparse": lambda X: as_store(sp.csc_array(X)),
    "narrow": lambda X: Narrow(X.astype(np.int8)),
}
VIEWS = {
    "whole": [],
    "some": [np.arange(5, 50, 2)],
    "repeated": [np.array([7, 3, 3, 40, 7, 11, 12, 0])],
    "nested": [np.arange(59, 9, -1), np.arange(0, 50, 3)],
}


@pytest.fixture(params=STORES)
def make(request):
    return STORES[request.param]


@pytest.mark.parametrize("view", VIEWS)
def test_products_and_moments(make, view):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 3, (60, 90)).astype(float)
    store = make(X)
    for rows in VIEWS[view]:
        store, X = store.rows(rows), X[rows]
    store = pickle.loads(pickle.dumps(store)) if not isinstance(store, Narrow) else store
    v, coef, columns = rng.random((len(X), 2)), rng.random(90), np.array([80, 2, 33])
    np.testing.assert_array_equal(store.take(columns), X[:, columns])
    np.testing.assert_allclose(store.scan(v), X.T @ v)
    np.testing.assert_allclose(store.times(coef), X @ coef)
    np.testing.assert_allclose(store.times(coef[:3], columns), X[:, columns] @ coef[:3])

    weights = v[:, 1] + 1
    centred = X - np.average(X, 0, weights)
    sd = np.sqrt(np.average(centred**2, 0, weights))
    Z = centred / np.where(np.ptp(X, axis=0) > 0, sd, np.inf)
    matrix = design_matrix(Problem(store, v[:, 0], weights))
    np.testing.assert_allclose(matrix.take(range(90)), Z, atol=1e-12)
    np.testing.assert_allclose(matrix.transposed_times(v[:, 0]), Z.T @ v[:, 0], atol=1e-11)


def test_a_view_gives_the_path_of_a_copy(make):
    rng = np.random.default_rng(1)
    X = rng.integers(0, 3, (80, 120)).astype(float)
    y, rows = 1.0 * (X[:, 0] - X[:, 1] > rng.logistic(size=80)), rng.permutation(80)[:50]
    fitter = ElasticNet(family=Binomial(), nlambda=8, lambda_min_ratio=0.2)
    found = fitter.fit(Problem(make(X), y).rows(rows))
    expected = fitter.fit(Problem(X[rows], y[rows]))
    assert found.converged(1e-6).all()
    np.testing.assert_allclose(found.beta.toarray(), expected.beta.toarray(), atol=1e-7)


def test_columns_are_the_same_after_their_pool_is_given_back():
    rng = np.random.default_rng(2)
    matrix = design_matrix(Problem(rng.standard_normal((400, 300)), np.zeros(400)))
    coef = rng.standard_normal(300)
    before = matrix.times(range(300), coef)
    matrix.rest()
    np.testing.assert_array_equal(matrix.times(range(300), coef), before)


@pytest.mark.parametrize("shape", [(5000, 400), (200, 10_000)])
@pytest.mark.parametrize(
    "fit",
    [
        lambda X, y: hd.hdlm(X, y, bootstrap=2, seed=1),
        lambda X, y: hd.hdglm(X, y > 0, family="binomial", bootstrap=1, seed=1),
        lambda X, y: hd.cv_glmnet(X, y, nlambda=20, nfolds=4, seed=1),
    ],
    ids=["hdlm", "hdglm", "cv"],
)
def test_folds_and_splits_stay_within_three_times_x(shape, fit):
    rng = np.random.default_rng(3)
    X = rng.standard_normal(shape)
    y = X[:, 0] + rng.standard_normal(len(X))
    tracemalloc.start()
    fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 3 * X.nbytes


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("classes", [1, 3])
@pytest.mark.parametrize("n_rows", [7, 3000])
def test_some_rows_times_a_path(order, classes, n_rows):
    rng = np.random.default_rng(5)
    X, rows = np.array(rng.standard_normal((40, 30)), order=order), rng.integers(40, size=n_rows)
    beta = rng.standard_normal((30, classes, 6)) * (rng.random((30, classes, 6)) < 0.6)
    found = as_store(X).rows(rows).times_path(sp.csc_array(beta.reshape(-1, 6)), classes)
    np.testing.assert_allclose(found, np.einsum("ij,jkm->mik", X[rows], beta), atol=1e-12)
