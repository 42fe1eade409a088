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


def _violations(coef: Floats, slope: Floats, l1: Floats, l2: Floats) -> Floats:
    sizes = _lengths(coef)
    violations, used = _lengths(slope) - l1, np.flatnonzero(sizes > 0)
    penalty_slope = (l1[used] / sizes[used] + l2[used])[:, None] * coef[used]
    violations[used] = _lengths(slope[used] - penalty_slope)
    return violations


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
        # The columns in use, in order; and the last two points' penalties, columns and slopes.
        self._used = np.zeros(0, dtype=np.int64)
        self._earlier: list[tuple[float, Ints, Floats]] = []
        self.value = float(np.vdot(Y, Y)) / 2
        self.residual = Y.ravel() / np.sqrt(Y.shape[1])
        self._refresh(self._used)

    def fit_unpenalised(self, tolerance_by_length: float, separated_below: float) -> bool:
        free = np.flatnonzero((self._factor == 0) & (self._curvature > 0))
        if len(free):
            sds = np.sqrt(self._curvature[free, None])
            scaled, slope = self._gram(free) / sds / sds.T, self._slope_of(free)
            self._coef[free] = np.linalg.lstsq(scaled, slope / sds, 1e-13)[0] / sds
            self._refresh(free)
        self._pulls = _lengths(self._slope_of(np.arange(len(self._coef))))
        return True

    def entry_sizes(self, rough: bool) -> tuple[Floats, Floats, Floats]:
        held = self._factor > 0
        return self._pulls[held], self._lengths[held], self._pulls[held] / self._factor[held]

    def walk(
        self, points: Floats, kept: Any, saturated_below: float, most_selected: int
    ) -> tuple[tuple[Floats, Ints, Ints], Floats, Ints, str | None]:
        coefs, ids, violations, n_iter = [np.zeros(0)], [np.zeros(0, dtype=np.int64)], [], []
        ending, responses = None, self._coef.shape[1]
        for (l1, l2, next_l1, tolerance, by_length, _), keep in zip(points, kept, strict=True):
            allowed = np.maximum(np.minimum(tolerance, by_length * self._lengths), 1e-300)
            self._extrapolate(l1 + l2)
            self._newton_points = max(self._newton_points - 1, 0)
            near = self._pulls > min(next_l1, l1) * self._factor + allowed
            violation, sweeps = self._solve(l1 * self._factor, l2 * self._factor, allowed, near)
            used, coef = self._used, self._coef[self._used]
            self._earlier = [*self._earlier[-1:], (l1 + l2, used, coef)]
            if np.count_nonzero(self._factor[used]) > most_selected:
                ending = "full"
                break
            if keep:
                ids.append((used[:, None] * responses + np.arange(responses)).ravel())
                coefs.append(coef.ravel())
                violations.append(violation)
                n_iter.append(sweeps)
        arrays = np.concatenate(coefs), np.concatenate(ids), np.cumsum([len(own) for own in ids])
        return arrays, np.array(violations), np.array(n_iter, dtype=np.int64), ending

    def _extrapolate(self, penalty: float) -> None:
        """Start on the line through the last two solutions."""
        if len(self._earlier) == 2:
            (first, earlier, before), (second, used, last) = self._earlier
            if 0 < second - penalty < 2 * (first - second):
                fraction = (second - penalty) / (first - second)
                self._coef[used] *= 1 + fraction
                self._coef[earlier] -= fraction * before
                guess, self._coef[earlier] = self._coef[used], 0
                self._coef[used] = guess * (np.einsum("jk,jk->j", guess, last) > 0)[:, None]
                self._refresh(used)

    def _refresh(self, columns: Ints) -> None:
        """Compute the residuals afresh, or their products. `columns` hold all that are in use."""
        self._used = np.sort(columns[_lengths(self._coef[columns]) > 0])
        negated = np.negative(self._coef[self._used].T, order="C")
        self._state = self._sweeps.combined(self._start, self._used, negated)

    def _measure_pulls(self, l1: Floats, swept: Bools) -> None:
        """The size of each column's gradient: exact where it may reach `l1`, unless `swept`."""
        if self._by_gram:
            self._pulls = _lengths(self._state.T)
            return
        n, self._pulls = self._state.shape[1], self._sweeps.rough_pulls(self._state)
        # An entry errs by under 2^-14 of its column's length, and each float sum by 2^-23.
        error = (2**-14 * np.sqrt(n) + 2**-23 * (n + 2)) * np.linalg.norm(self._state)
        unsure = np.flatnonzero((self._pulls + error * np.sqrt(self._curvature) > l1) & ~swept)
        self._pulls[unsure] = _lengths(self._slope_of(unsure))

    def _solve(self, l1: Floats, l2: Floats, allowed: Floats, near: Bools) -> tuple[float, int]:
        """The largest violation that is left, and the sweeps that it took. `near` may enter."""
        done, swept = 0, near & (self._curvature > 0)
        swept[self._used] = True
        while True:
            columns = self._order[swept[self._order]]
            count, own = self._solve_on(columns, l1[columns], l2[columns], allowed[columns], done)
            done += count
            self._measure_pulls(l1, swept)
            violations = self._pulls - l1
            violations[columns] = own
            missed = violations > allowed
            if not missed.any() or missed[columns].any() or done >= self._max_iter:
                return float(violations.max(initial=0)), done
            swept |= missed

    def _solve_on(
        self, columns: Ints, l1: Floats, l2: Floats, allowed: Floats, spent: int
    ) -> tuple[int, Floats]:
        """The count of sweeps over some columns, and the violations that are left in those."""
        done, unaided, idle, best, aim = 0, 0, 0, np.inf, 1.0
        # As many sweeps as cost what a step of Newton's would.
        even = int(3 * costs.factor(len(columns)) / (len(columns) * self._state.size + 1))
        while True:
            coef, slope = self._coef[columns], np.ascontiguousarray(self._slope_of(columns))
            violations = _violations(coef, slope, l1, l2)
            worst = (violations / allowed).max(initial=0)
            idle, best = (0, worst) if worst < 0.99 * best else (idle + 1, best)
            if worst <= 1 or spent + done >= self._max_iter or idle > _MOST_IDLE:
                return done, violations
            if worst < 10:  # small moves add up in columns that are alike
                aim = max(aim / 3, 1e-4)
            due = 6 + even // 8 if self._newton_points else 20 + even
            most = min(due - unaided, self._max_iter - spent - done)
            self._coef[columns], count = self._sweeps.run(
                columns, coef, slope, self._curvature[columns], l1, l2, aim * allowed, most
            )
            done, unaided = done + count, unaided + count
            self._refresh(columns)
            if unaided >= due and spent + done < self._max_iter:
                self._newton_step(columns, l1, l2)
                unaided, self._newton_points = 0, self._newton_points or _NEWTON_POINTS
                self._refresh(columns)

    def _slope_of(self, columns: Ints) -> Floats:
        """Minus the loss's gradient."""
        return (
            self._state.T[columns] if self._by_gram else self._sweeps.slopes(self._state, columns)
        )

    def _gram(self, columns: Ints) -> Floats:
        lines = self._lines[columns]
        return lines[:, columns] if self._by_gram else lines @ lines.T

    def _newton_step(self, columns: Ints, l1: Floats, l2: Floats) -> None:
        """On the columns in use. One that the step would take through zero stops there."""
        used = columns[in_use := _lengths(self._coef[columns]) > 0]
        if not 0 < len(used) <= _MOST_FOR_NEWTON:
            return
        coef, l1, l2, gram = self._coef[used], l1[in_use], l2[in_use], self._gram(used)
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
