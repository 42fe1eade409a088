import numpy as np
import pytest
from joblib import parallel_config

from hdreg.base.long_calls import gram


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_panels_give_one_symmetric_product_on_any_workers(order, backend):
    A = np.asarray(np.random.default_rng(0).standard_normal((30, 1100)), order=order)
    serial = gram(A)
    np.testing.assert_allclose(serial, A.T @ A, atol=1e-12)
    np.testing.assert_array_equal(serial, serial.T)
    with parallel_config(backend=backend):
        np.testing.assert_array_equal(gram(A, n_jobs=2), serial)
