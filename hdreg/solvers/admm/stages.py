"""Warm starts, active sets and multistage screening around the compiled iteration."""

from abc import ABC, abstractmethod

import numpy as np

from hdreg.base.types import Floats, Ints
from hdreg.solvers.admm.iteration import AdmmIteration, LossKind

_FIRST_BURST = 50
_LONGEST_BURST = 20_000
# After this many iterations at one lambda, ask whether there is a solution at all.
_SUSPICIOUS = 2_000
# A column is worth a place in the active set from this fraction of its threshold.
_NEAR = 0.9


class Splitting(ABC):
    """A problem in the form `r - A b = alpha`, with its iterates.

    `b` and `weights` have an entry for every column, each multiplied to unit size. `v` is the
    multiplier of the rows that the iteration sees.
    """

    loss: LossKind
    q, tilt = 2.0, 0.0
    v: Floats

    def __init__(self, weights: Floats, rho: float) -> None:
        self.weights, self.b = weights, np.zeros(len(weights))
        self.active = np.zeros(0, dtype=np.int64)
        self._rho = rho
        self._iteration: AdmmIteration | None = None

    @abstractmethod
    def restrict(self, active: Ints) -> tuple[Floats, Floats]:
        """A's active columns, one a line, and r. It brings `v` to those rows."""

    @abstractmethod
    def certificate(self, lam: float) -> float:
        """Of the iterates, over all columns."""

    @abstractmethod
    def pressures(self, lam: float) -> Floats:
        """How hard each column is pushed to enter, in units where its weight is the threshold."""

    def natural_rho(self, r: Floats) -> float:
        """The size of the multiplier over that of the residual, which makes `rho` unit-free."""
        return 1 / (float(np.linalg.norm(r)) or 1.0)

    def terms(self, lam: float) -> tuple[Floats, Floats]:
        """The iteration's costs and bounds."""
        return lam * self.weights[self.active], np.zeros(len(self.v))

    def in_use(self) -> Ints:
        """The columns that must stay active."""
        return np.flatnonzero((self.b != 0) | (self.weights == 0))

    def finished(self, lam: float) -> tuple[Floats, Floats] | None:
        """The active b, and v, that are exact if the iterates have found the right support."""
        return None

    def has_solution(self, lam: float) -> bool:
        return True

    def solve(self, lam: float, tol: float, max_iter: int) -> tuple[float, int] | None:
        """Move the iterates to `lam`. Returns the certificate and the iterations, if solvable."""
        done, burst, asked = 0, _FIRST_BURST, False
        while not (kkt := self._certify(lam, tol)) <= tol and done < max_iter:
            self._screen(lam, self.active if done else self.in_use())
            if self._iteration is None:
                break
            b, count = self.b[self.active], min(burst, max_iter - done)
            self._iteration.run(b, self.v, *self.terms(lam), count)
            self.b[self.active] = b
            done, burst = done + count, min(burst + burst // 3, _LONGEST_BURST)
            if not asked and done >= min(_SUSPICIOUS, max_iter):
                asked = True
                if not self.has_solution(lam):
                    return None
        return (kkt if kkt == kkt else np.inf), done

    def _certify(self, lam: float, tol: float) -> float:
        """Adopt the finished point if it passes; otherwise judge the iterates as they are."""
        if self._iteration is not None and (point := self.finished(lam)) is not None:
            iterates = self.b[self.active], self.v
            self.b[self.active], self.v = point
            if (kkt := self.certificate(lam)) <= tol:
                return kkt
            self.b[self.active], self.v = iterates
        return self.certificate(lam)

    def _screen(self, lam: float, kept: Ints) -> None:
        """If need be, begin a new stage with the columns most correlated with the multiplier."""
        scores = self.pressures(lam) / np.where(self.weights > 0, self.weights, np.inf)
        scores[kept] = 0
        if kept is self.active and scores.max() <= 1:
            return
        near = np.flatnonzero(scores > _NEAR)
        active = np.union1d(kept, near[np.argsort(-scores[near])[: 8 + len(kept) // 2]])
        if len(active) and not np.array_equal(active, self.active):
            columns, r = self.restrict(active)
            rho = self._iteration.rho if self._iteration else self._rho * self.natural_rho(r)
            self.active = active
            self._iteration = AdmmIteration(
                np.ascontiguousarray(columns), r, self.loss, self.q, rho
            )
            self._iteration.tilt = self.tilt
