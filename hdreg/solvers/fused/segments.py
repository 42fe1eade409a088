"""The fused lasso for a general design, by an active-set method on runs of equal values."""

import numpy as np
from scipy import linalg

from hdreg.base import long_calls
from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats, Ints
from hdreg.data.matrix import Matrix
from hdreg.solvers.fused.total_variation import steepest_descent

_DAMPING = 1e-11
_PATIENCE = 30


class Segments:
    """Least squares on the columns `chain`, after the columns `free` are projected out.

    Each round steps along the steepest descent, which splits runs, and then solves exactly on the
    runs, merging two whenever they meet. No set of runs and signs comes back, so it ends.
    """

    def __init__(
        self, matrix: Matrix, y: Floats, norm_weights: Floats, chain: Ints, free: Ints
    ) -> None:
        self.matrix, self.chain, self.roots = matrix, chain, np.sqrt(norm_weights)
        self.y, self.unit_free = y, matrix.take(free) * self.roots[:, None]
        self.free_lengths = np.maximum(np.linalg.norm(self.unit_free, axis=0), 1e-300)
        self.unit_free /= self.free_lengths
        self.basis = linalg.orth(self.unit_free) if len(free) else self.unit_free
        self.target = self._projected(y)
        if linalg.norm(self.target) <= 1e-13 * linalg.norm(y * self.roots):
            self.target[:] = 0  # the free columns fit exactly, and what is left is rounding
        self.b = np.zeros(len(chain))
        self._sums: dict[tuple[int, int], Floats] = {}

    def _projected(self, v: Floats) -> Floats:
        v = v * self.roots
        return v - self.basis @ (self.basis.T @ v)

    def _times(self, b: Floats) -> Floats:
        used = np.flatnonzero(b)
        return self.matrix.times(self.chain[used], b[used])

    def gradient(self) -> Floats:
        """Of the loss, at the present coefficients."""
        residual = self._projected(self._times(self.b)) - self.target
        return self.matrix.transposed_times(residual * self.roots)[self.chain]

    def free_coefficients(self) -> Floats:
        """Least squares for the unpenalised columns, given the rest."""
        rest = (self.y - self._times(self.b)) * self.roots
        return np.linalg.lstsq(self.unit_free, rest, rcond=None)[0] / self.free_lengths

    def fuse_all(self, lambda1: float) -> None:
        """Move to the best constant vector."""
        column = self._projected(self._times(np.ones(len(self.b))))
        score, square = column @ self.target, column @ column
        size = max(abs(score) - lambda1 * len(self.b), 0)
        varies = square > 1e-20 * np.sum(self.matrix.lengths[self.chain] ** 2) / len(column)
        self.b = np.full(len(self.b), np.sign(score) * size / square if varies else 0.0)

    def solve(self, lambda1: float, lambda2: float, aim: float, max_iter: int) -> tuple[float, int]:
        """Go on until the violation is at most `aim`. Returns it, and the rounds taken."""
        best, idle, rounds = np.inf, 0, 0
        while True:
            self._solve_runs(lambda1, lambda2)
            direction = steepest_descent(self.b, self.gradient(), lambda1, lambda2)
            violation = np.abs(direction).max(initial=0)
            residual = self._projected(self._times(self.b)) - self.target
            value = residual @ residual / 2 + lambda1 * np.abs(self.b).sum()
            value += lambda2 * np.abs(np.diff(self.b)).sum()
            best, idle = (value, 0) if value < best else (best, idle + 1)
            rounds += 1
            if violation <= aim or rounds >= max_iter or idle > _PATIENCE:
                return violation, rounds
            image = self._projected(self._times(direction))
            length = float(direction @ direction) / max(float(image @ image), 1e-300)
            self.b = _step_to_meeting(self.b, direction, length, lambda1 > 0, lambda2 > 0)[0]

    def _solve_runs(self, lambda1: float, lambda2: float) -> None:
        """Minimise over the values of the present runs, merging them as they meet."""
        met = len(self.b) > 0
        while met:
            check_cancelled()
            starts = np.flatnonzero((np.diff(self.b, prepend=np.inf) != 0) | (lambda2 == 0))
            widths, values = np.diff(starts, append=len(self.b)), self.b[starts]
            moving = np.flatnonzero((values != 0) | (lambda1 == 0))
            if not len(moving):
                return
            A = self._run_columns(starts[moving], widths[moving])
            jumps = np.diff(np.sign(np.diff(values)), prepend=0, append=0)
            gradient = (lambda1 * widths * np.sign(values) - lambda2 * jumps)[moving]
            gradient += A @ (values[moving] @ A - self.target)
            typical = np.mean(self.matrix.lengths[self.chain] ** 2) / self.matrix.n
            direction = np.zeros(len(values))
            direction[moving] = -_damped_solve(long_calls.gram(A.T), gradient, typical or 1.0)
            values, met = _step_to_meeting(values, direction, 1.0, lambda1 > 0, lambda2 > 0)
            self.b = np.repeat(values, widths)

    def _run_columns(self, starts: Ints, widths: Ints) -> Floats:
        """The sum of each run's columns, as a row. Those of the last call are reused."""
        known, self._sums = self._sums, {}
        for run in zip(starts.tolist(), widths.tolist(), strict=True):
            if (column := known.get(run)) is None:
                columns = self.chain[run[0] : run[0] + run[1]]
                column = self._projected(self.matrix.times(columns, np.ones(run[1])))
            self._sums[run] = column
        return np.array(list(self._sums.values()))


def _damped_solve(gram: Floats, gradient: Floats, typical: float) -> Floats:
    """With dependent runs, the step follows the null direction until two of them meet."""
    gram[np.diag_indices_from(gram)] += _DAMPING * (np.diag(gram) + 1e-9 * typical)
    factor = linalg.cho_factor(gram, overwrite_a=True, check_finite=False)
    return linalg.cho_solve(factor, gradient, check_finite=False)


def _step_to_meeting(
    values: Floats, direction: Floats, length: float, zeros_bind: bool, neighbours_bind: bool
) -> tuple[Floats, bool]:
    """Step by `length`, or until a value meets zero or its neighbour, and then exactly so."""
    gaps = np.append(values * zeros_bind, np.diff(values) * neighbours_bind)
    rates = np.append(direction, np.diff(direction))
    closing = np.flatnonzero(np.sign(gaps) * rates < 0)
    times = -gaps[closing] / rates[closing]
    length = min(length, times.min(initial=np.inf))
    moved = values + length * direction
    met = closing[times <= length * (1 + 1e-9)]
    if not len(met):
        return moved, False
    joined = np.append(False, (gaps[len(values) :] == 0) & (rates[len(values) :] == 0))
    joined[met[met >= len(values)] - len(values) + 1] = True
    run = np.cumsum(~(joined & neighbours_bind)) - 1
    merged = moved[np.flatnonzero(np.diff(run, prepend=-1))]
    merged[run[met[met < len(values)]]] = 0
    merged[run[(values == 0) & (direction == 0) & zeros_bind]] = 0
    return merged[run], True
