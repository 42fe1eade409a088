"""The path of several responses: sweeps find the columns, and Newton's method polishes."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from hdreg.base.compiled import costs
from hdreg.base.long_calls import interruptible
from hdreg.base.types import Bools, Floats, Ints
from hdreg.solvers.engine.options import Needs
from hdreg.solvers.responses.sweeps import ResponseSweeps

_MOST_FOR_NEWTON = 2500
_MOST_IDLE = 30
# Once sweeps have crawled, this many points turn to Newton's method sooner.
_NEWTON_POINTS = 10
_DAMPING = 1e-13


class _Convex(NamedTuple):
    convex: bool = True


def _lengths(rows: Floats) -> Floats:
    return np.sqrt(np.einsum("jk,jk->j", rows, rows))


class ResponseWalker:
    """A `Walker` on columns that all responses share.

    The group solver would repeat them for each response. `Z` (columns by rows) and `Y` (responses
    by rows) are on the fitting scale, and times the roots of the rows' weights.
    """

    penalty = _Convex()
    needs = Needs(quadratic_loss=True, convex_penalty=True)

    def __init__(
        self, Z: Floats, Y: Floats, lengths: Floats, factor: Floats, max_iter: int
    ) -> None:
        self._by_gram = len(Z) <= Z.shape[1]
        self._lines, self._start = Z, Y
        if self._by_gram:
            self._lines, self._start = interruptible(Z.size * len(Z), np.matmul, Z, Z.T), Y @ Z.T
        self._curvature = np.einsum("ji,ji->j", Z, Z)
        self._lengths, self._factor, self._max_iter = lengths, factor, max_iter
        self._coef = np.zeros((len(Z), len(Y)))
        self._sweeps = ResponseSweeps(self._lines, self._by_gram, len(Y))
        # Sweeps in the columns' own order crawl when they share a factor.
        self._order = np.random.default_rng(0).permutation(len(Z))
        self._newton_points = 0
        self._earlier: list[tuple[float, Floats]] = []
        self.value = float(np.vdot(Y, Y)) / 2
        self.residual = Y.ravel() / np.sqrt(Y.shape[1])
        self._refresh()

    def fit_unpenalised(self, tolerance_by_length: float, separated_below: float) -> bool:
        free = np.flatnonzero((self._factor == 0) & (self._curvature > 0))
        if len(free):
            sds = np.sqrt(self._curvature[free, None])
            scaled = self._gram(free) / sds / sds.T
            self._coef[free] = np.linalg.lstsq(scaled, self._slope[free] / sds, 1e-13)[0] / sds
            self._refresh()
        return True

    def entry_sizes(self, rough: bool) -> tuple[Floats, Floats, Floats]:
        held = self._factor > 0
        sizes = _lengths(self._slope[held])
        return sizes, self._lengths[held], sizes / self._factor[held]

    def walk(
        self, points: Floats, kept: Any, saturated_below: float, most_selected: int
    ) -> tuple[tuple[Floats, Ints, Ints], Floats, Ints, str | None]:
        coefs, ids, violations, n_iter = [np.zeros(0)], [np.zeros(0, dtype=np.int64)], [], []
        ending = None
        for (l1, l2, next_l1, tolerance, by_length, _), keep in zip(points, kept, strict=True):
            allowed = np.maximum(np.minimum(tolerance, by_length * self._lengths), 1e-300)
            self._extrapolate(l1 + l2)
            self._newton_points = max(self._newton_points - 1, 0)
            near = _lengths(self._slope) > min(next_l1, l1) * self._factor + allowed
            violation, sweeps = self._solve(l1 * self._factor, l2 * self._factor, allowed, near)
            self._earlier = [*self._earlier[-1:], (l1 + l2, self._coef.copy())]
            if np.count_nonzero(_lengths(self._coef) * self._factor) > most_selected:
                ending = "full"
                break
            if keep:
                ids.append(np.flatnonzero(self._coef))
                coefs.append(self._coef.ravel()[ids[-1]])
                violations.append(violation)
                n_iter.append(sweeps)
        arrays = np.concatenate(coefs), np.concatenate(ids), np.cumsum([len(own) for own in ids])
        return arrays, np.array(violations), np.array(n_iter, dtype=np.int64), ending

    def _extrapolate(self, penalty: float) -> None:
        """Start on the line through the last two solutions."""
        if len(self._earlier) == 2:
            (first, before), (second, last) = self._earlier
            if 0 < second - penalty < 2 * (first - second):
                guess = last + (second - penalty) / (first - second) * (last - before)
                self._coef = guess * (np.einsum("jk,jk->j", guess, last) > 0)[:, None]
                self._refresh(slopes=False)

    def _refresh(self, slopes: bool = True) -> None:
        """Compute the state afresh, and minus the loss's gradient in every column."""
        used = np.flatnonzero(_lengths(self._coef))
        self._state = self._start - self._coef[used].T @ self._lines[used]
        if slopes:
            self._slope = (self._state.copy() if self._by_gram else self._state @ self._lines.T).T

    def _violations(self, l1: Floats, l2: Floats) -> Floats:
        sizes = _lengths(self._coef)
        violations, used = _lengths(self._slope) - l1, np.flatnonzero(sizes)
        penalty_slope = (l1[used] / sizes[used] + l2[used])[:, None] * self._coef[used]
        violations[used] = _lengths(self._slope[used] - penalty_slope)
        return violations

    def _solve(self, l1: Floats, l2: Floats, allowed: Floats, near: Bools) -> tuple[float, int]:
        """The largest violation that is left, and the sweeps that it took. `near` may enter."""
        done, idle, best, aim = 0, 0, np.inf, 0.5
        while True:
            swept = (near | (_lengths(self._coef) > 0)) & (self._curvature > 0)
            columns = self._order[swept[self._order]]
            # As many sweeps as cost what a step of Newton's would.
            most = int(4 * costs.factor(len(columns)) / (len(columns) * self._state.size + 1))
            most = 10 + (most // 8 if self._newton_points else most)
            self._coef[columns], count, settled = self._sweeps.run(
                columns,
                self._coef[columns],
                np.ascontiguousarray(self._slope_of(columns)),
                l1[columns],
                l2[columns],
                aim * allowed[columns],
                min(most, self._max_iter - done),
            )
            done += count
            if not settled and done < self._max_iter:
                self._refresh(slopes=False)
                self._newton_step(l1, l2)
                self._newton_points = self._newton_points or _NEWTON_POINTS
            self._refresh()
            violations = self._violations(l1, l2)
            worst, near = (violations / allowed).max(initial=0), violations > allowed
            if settled and near[columns].any():  # small moves add up in columns that are alike
                aim = max(aim / 8, 1e-4)
            idle, best = (0, worst) if worst < 0.99 * best else (idle + 1, best)
            if worst <= 1 or done >= self._max_iter or idle > _MOST_IDLE:
                return float(violations.max(initial=0)), done

    def _slope_of(self, columns: Ints) -> Floats:
        return self._state.T[columns] if self._by_gram else self._lines[columns] @ self._state.T

    def _gram(self, columns: Ints) -> Floats:
        lines = self._lines[columns]
        return lines[:, columns] if self._by_gram else lines @ lines.T

    def _newton_step(self, l1: Floats, l2: Floats) -> None:
        """On the columns in use. One that the step would take through zero stops there."""
        used = np.flatnonzero(_lengths(self._coef))
        if not 0 < len(used) <= _MOST_FOR_NEWTON:
            return
        coef, l1, l2, gram = self._coef[used], l1[used], l2[used], self._gram(used)
        slope = self._slope_of(used)
        sizes = _lengths(coef)
        bend = l1 / sizes
        downhill = slope - (bend + l2)[:, None] * coef
        radial = coef * (np.sqrt(bend) / sizes)[:, None]
        step = interruptible(len(used) ** 3, _newton_direction, gram, bend + l2, radial, downhill)
        for length in 0.5 ** np.arange(30 * (step is not None)):
            trial = coef + length * step
            trial[(np.einsum("jk,jk->j", trial, coef) <= 0) & (l1 > 0)] = 0
            move = trial - coef
            squares = np.einsum("jk,jk->j", move, trial + coef)
            change = np.vdot(move, gram @ move / 2 - slope)
            if change + squares @ (l1 / (_lengths(trial) + sizes) + l2 / 2) < 0:
                self._coef[used] = trial
                return


def _newton_direction(
    gram: Floats, diagonal: Floats, radial: Floats, downhill: Floats
) -> Floats | None:
    """Solve with the Hessian, or give None if it is singular.

    It is `gram + diagonal` in each response, less the outer product of each column's `radial`. So
    by Woodbury's identity it takes two systems with a row a column, whatever the responses.
    """
    shared = gram + np.diag(diagonal + _DAMPING * np.diag(gram))
    root, failed = lapack.dpotrf(shared, overwrite_a=True)
    if failed:
        return None
    inverse = lapack.dpotri(root)[0]
    inner, failed = lapack.dpotrf(np.eye(len(gram)) * (1 + 1e-11) - inverse * (radial @ radial.T))
    if failed:
        return None
    plain = lapack.dpotrs(root, downhill)[0]
    along = lapack.dpotrs(inner, np.einsum("jk,jk->j", radial, plain))[0]
    return plain + lapack.dpotrs(root, along[:, None] * radial)[0]
