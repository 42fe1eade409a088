"""The covariance of a tall design, in every layout."""

import numpy as np
import pytest

from hdreg.data.problem import Problem
from hdreg.data.products import cross_products


def unaligned(X):
    copy = np.empty(X.nbytes + 1, np.uint8)[1:].view(float).reshape(X.shape, order="F")
    copy[:] = X
    return copy


LAYOUTS = {
    "by column": np.asfortranarray,
    "by row": np.ascontiguousarray,
    "every other row": lambda X: np.asfortranarray(X.repeat(2, axis=0))[::2],
    "columns backwards": lambda X: np.asfortranarray(X[:, ::-1])[:, ::-1],
    "unaligned": unaligned,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("p", [1, 61, 62, 79, 300])
def test_cross_products_are_the_weighted_covariance(layout, p):
    rng = np.random.default_rng(p)
    X, y, weights = rng.normal(1e6, 1, (1000, p)), rng.normal(size=1000), rng.random(1000)
    center, products = cross_products(Problem(LAYOUTS[layout](X), y, weights), y)
    expected = np.cov(np.column_stack([X, y]).T, aweights=weights, ddof=0)
    np.testing.assert_allclose(center, np.average(X, axis=0, weights=weights), rtol=1e-14)
    np.testing.assert_allclose(np.triu(products), np.triu(expected), atol=1e-12)
