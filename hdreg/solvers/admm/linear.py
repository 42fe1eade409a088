"""The linear programmes for ADMM, each with a finish on the support that it identifies."""

from collections.abc import Callable

import numpy as np

from hdreg.base.long_calls import decomposed
from hdreg.base.types import Floats, Ints
from hdreg.solvers.admm.iteration import LossKind
from hdreg.solvers.admm.stages import Splitting
from hdreg.solvers.lp.programmes import Programme


def _onto_face(
    A: Floats, b: Floats, target: Floats, v: Floats, dual_target: Floats
) -> tuple[Floats, Floats]:
    """The nearest b with A b = target, and the nearest v with A'v = dual_target."""
    if A.size == 0:
        return b, v
    inverse = decomposed(lambda A: np.linalg.pinv(A, 1e-12), A)
    moved = b + inverse @ (target - A @ b)
    moved[np.abs(moved) <= 1e-12 * max(np.abs(b).max(), np.abs(target).max())] = 0
    return moved, v + (dual_target - v @ A) @ inverse


class Constrained(Splitting):
    """The Dantzig selector or CLIME. The active rows are those of the active columns."""

    loss = LossKind.BOUNDED

    def __init__(
        self, programme: Programme, rho: float, feasible: Callable[[float], bool] | None = None
    ) -> None:
        super().__init__(programme.weights, rho)
        self._programme, self._feasible = programme, feasible
        self.v, self._block = np.zeros(0), np.zeros((0, 0))

    def restrict(self, active: Ints) -> tuple[Floats, Floats]:
        self.v, self._block = self._full_v()[active], self._programme.block(active, active)
        return self._block, self._programme.responses[active]

    def certificate(self, lam: float) -> float:
        return self._programme.certificate(self.b, self._full_v(), lam)

    def pressures(self, lam: float) -> Floats:
        rows = np.abs(self._programme.activities(self.b)) / max(lam, 1e-12 * self._programme.top)
        return np.maximum(rows, np.abs(self._programme.slopes(self._full_v())))

    def natural_rho(self, r: Floats) -> float:
        return (self.weights.max() or 1.0) * super().natural_rho(r)

    def terms(self, lam: float) -> tuple[Floats, Floats]:
        return self.weights[self.active], lam * self.weights[self.active]

    def in_use(self) -> Ints:
        return np.union1d(super().in_use(), self.active[self.v != 0])

    def finished(self, lam: float) -> tuple[Floats, Floats]:
        b, v, weights = self.b[self.active], self.v.copy(), self.weights[self.active]
        tight, used = (v != 0) | (weights == 0), (b != 0) | (weights == 0)
        target = self._programme.responses[self.active] - lam * weights * np.sign(v)
        b[used], v[tight] = _onto_face(
            self._block[tight][:, used],
            b[used],
            target[tight],
            v[tight],
            (weights * np.sign(b))[used],
        )
        return b, v

    def has_solution(self, lam: float) -> bool:
        return self._feasible is None or self._feasible(lam)

    def _full_v(self) -> Floats:
        v = np.zeros(len(self.b))
        v[self.active] = self.v
        return v


class Absolute(Splitting):
    """A quantile lasso. Its programme is its dual, with x = middle - v and the multipliers b."""

    loss = LossKind.ABSOLUTE

    def __init__(self, programme: Programme, start: Floats, rho: float) -> None:
        super().__init__(programme.widths, rho)
        self._programme, self.b = programme, start / programme.multipliers
        self.tilt, self._middle = programme.tilt, programme.tilt * programme.weights
        signs = np.sign(programme.responses - programme.slopes(self.b))
        self.v = self._middle + programme.weights * signs
        self._columns = np.zeros((0, len(self.v)))

    def restrict(self, active: Ints) -> tuple[Floats, Floats]:
        self._columns = self._programme.block(active, np.arange(len(self.v)))
        return self._columns, self._programme.responses

    def certificate(self, lam: float) -> float:
        return self._programme.certificate(self._middle - self.v, self.b, lam)

    def pressures(self, lam: float) -> Floats:
        scores = self._programme.activities(self._middle - self.v)
        return np.abs(scores) / max(lam, 1e-12 * self._programme.top)

    def natural_rho(self, r: Floats) -> float:
        return 1 / (len(r) * self._programme.slope_size)

    def terms(self, lam: float) -> tuple[Floats, Floats]:
        return lam * self.weights[self.active], self._programme.weights

    def finished(self, lam: float) -> tuple[Floats, Floats]:
        b, v, weights = self.b[self.active], self.v.copy(), self.weights[self.active]
        box = np.outer([self.tilt - 1, self.tilt + 1], self._programme.weights)
        exact, used = (box[0] < v) & (v < box[1]), (b != 0) | (weights == 0)
        columns = self._columns[used]
        b[used], v[exact] = _onto_face(
            columns[:, exact].T,
            b[used],
            self._programme.responses[exact],
            v[exact],
            (lam * weights * np.sign(b))[used] - columns @ np.where(exact, 0, v),
        )
        return b, v
