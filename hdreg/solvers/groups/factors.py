"""Making a factor's dummies orthonormal, in time and memory in proportion to their number."""

import numpy as np

from hdreg.base.types import Floats, Ints
from hdreg.data.matrix import Matrix

_MISMATCH = 1e-12


def factor_transform(
    matrix: Matrix, columns: Ints, norm_weights: Floats, least: float
) -> Floats | None:
    """Rows d, a and b such that diag(d) + a b' makes some standardised columns orthonormal.

    With means m, columns that share no row have the Gram matrix diag(1 + m^2) - m m'. One product
    tests that, and other columns give None. A direction with a variance under `least` is dropped.
    """
    mean = matrix.center[columns] / matrix.scale[columns]
    probe = np.random.default_rng(0).uniform(1, 2, len(columns))
    product = matrix.transposed_times(norm_weights * matrix.times(columns, probe))[columns]
    squares = 1 + mean**2
    terms = squares * probe, mean * (mean @ probe)
    if (abs(product - np.subtract(*terms)) > _MISMATCH * (terms[0] + abs(terms[1]).max())).any():
        return None
    d = 1 / np.sqrt(squares)
    u = d * mean
    # The inverse root of I - u u' is I + stretch u u'.
    left = 1 - u @ u
    stretch = 1 / (np.sqrt(left) + left) if left > least else -1 / (u @ u)
    return np.array([d, stretch * d * u, u])
