"""Arrays of narrow types give the answers of their float64 copies, without making one."""

import pickle
import tracemalloc

import numpy as np
import pytest

import hdreg as hd
from hdreg.base.compiled import kernels
from hdreg.data.narrow.block import Block
from hdreg.data.narrow.cells import Cells


def cells_of(dtype, shape, rng):
    if dtype == "float32":
        return rng.standard_normal(shape, np.float32)
    low, high = (0, 1) if dtype == "bool" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return rng.integers(low, high + 1, shape).astype(dtype)


@pytest.fixture(params=kernels.available())
def instructions(request):
    before = kernels.in_use()
    kernels.use(request.param)
    yield
    kernels.use(before)


@pytest.mark.parametrize("shape", [(1, 1), (7, 530), (1031, 19)])
def test_kernels_on_every_type_and_layout(instructions, shape):
    rng, (n, p) = np.random.default_rng(0), shape
    fills, vectors = rng.random(p), rng.standard_normal((29, n))
    packed = rng.integers(0, 256, (p, (n + 3) // 4), np.uint8).T
    codes = packed[np.arange(n) // 4] >> 2 * (np.arange(n)[:, None] % 4) & 3
    cases = [(Block(packed, n, True, fills), np.array([2, np.nan, 1, 0])[codes])]
    for dtype in ("bool", "int8", "uint8", "int16", "float32"):
        X = cells_of(dtype, shape, rng)
        if dtype == "float32":
            X[rng.random(shape) < 0.1] = np.nan
        for layout in (X, np.asfortranarray(X), X[::-1], X[::-1, ::-1]):
            cases.append((Block(layout, n, fills=fills), layout.astype(float)))
    for block, X in cases:
        whole = np.where(np.isnan(X), fills, X)
        expected = np.vstack(
            [vectors[:1] @ np.isnan(X), vectors[1:27] @ whole, vectors[27:] @ whole**2]
        )
        np.testing.assert_array_equal(Cells([block]).take(np.arange(p)), whole)
        np.testing.assert_allclose(Cells([block]).sums(vectors, 2, 1), expected, 1e-9, 1e-9)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(90, 400), (700, 20)])
@pytest.mark.parametrize("dtype", ["bool", "int8", "uint8", "int16", "float32"])
def test_paths_and_folds_match_float64(dtype, shape, order):
    rng = np.random.default_rng(1)
    X = np.array(cells_of(dtype, shape, rng), order=order)
    X[:, 5] = X[0, 5]
    wide = X.astype(float)
    y = (wide[:, 0] - wide[:, 9]) / wide.std() + rng.standard_normal(len(X))
    options = {"nlambda": 12, "lambda_min_ratio": 0.1, "nfolds": 3, "seed": 1, "tol": 1e-9}
    options |= {"weights": rng.random(len(X)) + 0.5, "missing": "mean"}
    found, expected = hd.cv_glmnet(X, y, **options), hd.cv_glmnet(wide, y, **options)
    np.testing.assert_allclose(found.cvm, expected.cvm, rtol=1e-7)
    rows, X[:] = X[:5].copy(), 0  # the result owns its copy
    found = pickle.loads(pickle.dumps(found))
    np.testing.assert_allclose(found.path.predict(), expected.path.predict(), atol=1e-6)
    np.testing.assert_allclose(found.predict(rows), expected.predict(wide[:5]), atol=1e-6)


@pytest.mark.parametrize("dtype", ["int8", "float32"])
def test_a_fit_takes_about_one_copy_in_the_own_type(dtype):
    rng = np.random.default_rng(2)
    X = cells_of(dtype, (1500, 6000), rng)
    y = X[:, 0] / X[:, 0].std() + rng.standard_normal(1500)
    tracemalloc.start()
    hd.glmnet(X, y, nlambda=5, lambda_min_ratio=0.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.4 * X.nbytes


def test_float32_with_missing_or_infinite_cells():
    X = np.random.default_rng(3).standard_normal((40, 5), np.float32)
    X[3, 2] = np.nan
    assert hd.glmnet(X, X[:, 0]).nobs == 39
    X[3, 2] = np.inf
    with pytest.raises(hd.InputError, match="'x3' is inf"):
        hd.glmnet(X, X[:, 0])
