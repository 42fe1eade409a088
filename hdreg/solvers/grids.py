"""Default grids of lambda."""

import numpy as np

from hdreg.base.types import Floats


def geometric_grid(top: float, ratio: float, count: int) -> Floats:
    """`count` points from `top` to `top * ratio`, evenly spaced in logarithm."""
    return top * ratio ** np.linspace(0, 1, count)


def default_ratio(n: int, p: int) -> float:
    """The lowest lambda over the highest, when the user gives none."""
    return 0.01 if n < p else 1e-4
