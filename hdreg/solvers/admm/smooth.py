"""The lasso, the Lq lassos with q above 1, and TIGER's columns, for ADMM."""

import numpy as np

from hdreg.base.long_calls import decomposed
from hdreg.base.types import Floats, Ints
from hdreg.data.matrix import Matrix
from hdreg.solvers.admm.iteration import LossKind
from hdreg.solvers.admm.stages import Splitting
from hdreg.solvers.lq.newton import LqPoint
from hdreg.solvers.slim.options import Scaled

# Second moments cannot resolve a residual whose mean square is this fraction of its column's.
_PERFECT_FIT = 1e-10


def _violation(products: Floats, b: Floats, thresholds: Floats) -> float:
    """The largest distance of the products from `thresholds` times a subgradient at b."""
    inside = np.abs(products - thresholds * np.sign(b))
    return float(np.where(b != 0, inside, np.abs(products) - thresholds).max(initial=0))


class _Regression(Splitting):
    """Rows are multiplied by the q-th root of their weights, which makes the norm a plain one."""

    def __init__(
        self, scaled: Scaled, matrix: Matrix, start: Floats, q: float, top: float, rho: float
    ) -> None:
        sizes = matrix.lengths / np.sqrt(matrix.n)
        self.multipliers = 1 / np.where(sizes > 0, sizes, 1.0)
        self._free = np.append(scaled.free, np.arange(scaled.matrix.p, matrix.p))
        weights = self.multipliers.copy()
        weights[self._free] = 0
        super().__init__(weights, rho)
        self._matrix, self._y, self._rows = matrix, scaled.y, scaled.norm_weights ** (1 / q)
        self.q, self.b, self._top = q, start / self.multipliers, top
        self.v = self._residuals()

    def restrict(self, active: Ints) -> tuple[Floats, Floats]:
        columns = self._matrix.take(active).T * self.multipliers[active, None]
        return columns * self._rows, self._y * self._rows

    def pressures(self, lam: float) -> Floats:
        products = self._matrix.transposed_times(self.v * self._rows)
        return np.abs(products) * self.multipliers / max(lam, 1e-12 * self._top)

    def _residuals(self) -> Floats:
        used = np.flatnonzero(self.b)
        fitted = self._matrix.times(used, self.b[used] * self.multipliers[used])
        return (self._y - fitted) * self._rows


class Squared(_Regression):
    """The lasso."""

    loss = LossKind.SQUARED

    def certificate(self, lam: float) -> float:
        products = self._matrix.transposed_times(self._residuals() * self._rows)
        thresholds = np.where(self.weights > 0, lam, 0.0)
        return _violation(products, self.b, thresholds) / max(lam, 1e-4 * self._top)

    def natural_rho(self, r: Floats) -> float:
        return 1.0


class Norm(_Regression):
    """The Lq lasso, which at q = 2 is the square-root lasso."""

    loss = LossKind.NORM

    def __init__(
        self, scaled: Scaled, matrix: Matrix, start: Floats, q: float, top: float, rho: float
    ) -> None:
        super().__init__(scaled, matrix, start, q, top, rho)
        self._norm_weights = scaled.norm_weights
        self._point = LqPoint(matrix, scaled.y, scaled.norm_weights, self._free, q)
        unit = self.v / (np.linalg.norm(self.v, q) or 1.0)
        self.v = np.sign(unit) * np.abs(unit) ** (q - 1)

    def certificate(self, lam: float) -> float:
        used = np.append(self._free, np.flatnonzero(self.b * self.weights))
        dual = self.v * self._rows / self._norm_weights
        self._point.load(used, self.b[used] * self.multipliers[used], dual)
        return self._point.certificate(lam, max(lam, 1e-4 * self._top))

    def natural_rho(self, r: Floats) -> float:
        return float(np.linalg.norm(self.v) or 1.0) * super().natural_rho(r)


class Nodewise(Splitting):
    """The square-root lasso of column j on the others, from their second moments alone.

    Any square root of the moments of j and the active columns serves as the data.
    """

    loss = LossKind.NORM

    def __init__(self, moments: Floats, j: int, rho: float) -> None:
        super().__init__(np.ones(len(moments)), rho)
        self._moments, self._j, self.v = moments, j, np.zeros(0)
        self._top = np.abs(self._products()).max()

    def restrict(self, active: Ints) -> tuple[Floats, Floats]:
        both = np.append(active, self._j)
        values, vectors = decomposed(np.linalg.eigh, self._moments[np.ix_(both, both)])
        data = vectors * np.sqrt(np.maximum(values, 0))
        residuals = data[-1] - self.b[active] @ data[:-1]
        self.v = residuals / (np.linalg.norm(residuals) or 1.0)
        return data[:-1], np.ascontiguousarray(data[-1])

    def certificate(self, lam: float) -> float:
        violation = _violation(self._products(), self.b, lam * self.weights)
        return 0.0 if self.interpolates() else violation / (max(lam, 1e-4 * self._top) or 1.0)

    def pressures(self, lam: float) -> Floats:
        return np.abs(self._products()) / max(lam, 1e-12 * self._top)

    def interpolates(self) -> bool:
        """As of the last certificate."""
        return bool(self.tau2 <= _PERFECT_FIT * self._moments[self._j, self._j])

    def _products(self) -> Floats:
        """Each other column's product with the unit residual. It also sets `tau2`."""
        used = np.flatnonzero(self.b)
        products = self._moments[self._j] - self.b[used] @ self._moments[used]
        self.tau2 = max(float(products[self._j] - self.b[used] @ products[used]), 0.0)
        products[self._j] = 0
        return products / (np.sqrt(self.tau2) or 1.0)
