"""The largest eigenvalue, which sets the longest stable step."""

import math
from collections.abc import Callable

import numpy as np

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats
from hdreg.data.matrix import Matrix
from hdreg.data.problem import Problem

# The eigenvalue's relative error is about the square of this.
_RESIDUAL = 1e-6
_MOST_PRODUCTS = 200
_RISK = 0.01


def largest_eigenvalue(
    multiply: Callable[[Floats], Floats], size: int, unless_below: float = 0.0
) -> float:
    """Of a positive semidefinite matrix, by the Lanczos method from a fixed random start.

    The result may be a rough underestimate once the true value is clearly `unless_below`.
    """
    vector = np.random.default_rng(0).standard_normal(size)
    most = min(size, _MOST_PRODUCTS)
    basis, tridiagonal = np.empty((most, size)), np.zeros((most + 1, most + 1))
    value, length, unit = 0.0, float(np.linalg.norm(vector)), 0.0
    for k in range(most):
        check_cancelled()
        basis[k] = vector / length
        vector = multiply(basis[k])
        unit = unit or float(np.abs(vector).max()) or 1.0
        vector = vector / unit
        tridiagonal[k, k] = basis[k] @ vector
        for _ in range(2):
            vector -= (basis[: k + 1] @ vector) @ basis[: k + 1]
        tridiagonal[k + 1, k] = length = float(np.linalg.norm(vector))
        values, vectors = np.linalg.eigh(tridiagonal[: k + 1, : k + 1])
        value = float(values[-1]) * unit
        if length * abs(vectors[-1, -1]) <= _RESIDUAL * values[-1] or length == 0:
            break
        if value < unless_below and _miss_chance(value / unless_below, k + 1, size) < _RISK:
            break
    return value


def _miss_chance(fraction: float, products: int, size: int) -> float:
    """At most how often Lanczos finds no more than this fraction of the largest eigenvalue.

    The bound is Kuczynski and Wozniakowski's, and holds for any spectrum.
    """
    return 1.648 * math.sqrt(size) * math.exp(-math.sqrt(1 - fraction) * (2 * products - 1))


def design_curvature(problem: Problem, matrix: Matrix, unless_below: float = 0.0) -> float:
    """The largest eigenvalue of Z' W Z, which is norm(Z, 2)^2 / n for equal weights."""
    norm_weights, varies = problem.norm_weights, matrix.lengths > 0
    if not varies.any():
        return 0.0
    # Centring after the product would cancel digits in a column that lies far from zero.
    spread = matrix.lengths * matrix.scale / math.sqrt(problem.n)
    is_far = varies & (np.abs(matrix.center) > 1e4 * spread)
    far, multiplier = np.flatnonzero(is_far), (varies & ~is_far) / matrix.scale

    def times(coef: Floats) -> Floats:
        near = coef * multiplier
        return problem.store.times(near) - matrix.center @ near + matrix.times(far, coef[far])

    if problem.p <= problem.n:
        return largest_eigenvalue(
            lambda v: matrix.transposed_times(norm_weights * times(v)), problem.p, unless_below
        )
    root = np.sqrt(norm_weights)
    return largest_eigenvalue(
        lambda v: root * times(matrix.transposed_times(root * v)), problem.n, unless_below
    )
