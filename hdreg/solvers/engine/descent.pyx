"""What the solvers of all penalties share: quasi-Newton pairs, the line search and the walk."""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.runtime cimport poll
from hdreg.base.compiled.vectors cimport cleared, subtract
from hdreg.base.compiled cimport costs

import numpy as np

# Iterations without progress after which rounding is taken to have won.
cdef Py_ssize_t PATIENCE = 60
# The working set takes gradients within this many steps of the next penalty.
cdef double BAND = 0.75
# The largest likely error of a rounded column's product, over its length times the vector's RMS.
cdef double ROUNDING = 2e-4


@cython.final
cdef class QuasiNewtonPairs:
    """Recent steps and the changes of gradient that they caused.

    They give the L-BFGS correction (Nocedal 1980) to a Hessian that is old or only a diagonal.
    """

    def __init__(self, Arena arena):
        self.arena = arena

    cdef int forget(self, Py_ssize_t size) except -1 nogil:
        self.count, self.size = 0, size
        if size > self.capacity or self.storage == NULL:
            self.capacity = 2 * size + 8
            self.arena.release(self.storage)
            size = 2 * REMEMBERED * self.capacity
            self.storage = <double*> self.arena.take(size * sizeof(double))
        return 0

    cdef double* step(self, Py_ssize_t age) noexcept nogil:
        return self.storage + 2 * ((self.total - age) % REMEMBERED) * self.capacity

    cdef double* change(self, Py_ssize_t age) noexcept nogil:
        return self.step(age) + self.capacity

    cdef double inverse_curvature(self, Py_ssize_t age) noexcept nogil:
        return self.inverses[(self.total - age) % REMEMBERED]

    cdef void keep(self) noexcept nogil:
        cdef double curvature = simd.dot(self.size, self.step(0), self.change(0))
        if 1e-290 < curvature < INFINITY:
            self.inverses[self.total % REMEMBERED] = 1 / curvature
            self.total += 1
            self.count = min(self.count + 1, REMEMBERED - 1)
        else:
            self.count = 0

    cdef void first_loop(self, double* x) noexcept nogil:
        cdef Py_ssize_t age
        for age in range(1, self.count + 1):
            self.weight[age] = self.inverse_curvature(age) * simd.dot(self.size, self.step(age), x)
            simd.axpy(self.size, -self.weight[age], self.change(age), x)

    cdef void second_loop(self, double* x) noexcept nogil:
        cdef Py_ssize_t age
        cdef double back
        for age in range(self.count, 0, -1):
            back = self.inverse_curvature(age) * simd.dot(self.size, self.change(age), x)
            simd.axpy(self.size, self.weight[age] - back, self.step(age), x)


cdef class Descent:
    """A linear predictor that moves downhill until every variable meets its condition.

    Most steps on a large working set read rounded columns, as in iterative refinement. They move
    eta and the gradient from an exact anchor, so their error shrinks with the distance left.
    """

    def __init__(self, scaled, Penalty penalty):
        self.arena, self.matrix, self.loss = Arena(), scaled.matrix, scaled.loss
        self.penalty, self.work, self.pairs = penalty, penalty.work, QuasiNewtonPairs(self.arena)
        cdef Py_ssize_t a, n = self.matrix.n, p = self.matrix.p + 1, stride = (n + 7) // 8 * 8 | 8
        cdef const double[::1] offset = scaled.offset
        self.step = <double*> self.arena.take(3 * p * sizeof(double))
        self.moves, self.moving = self.step + p, <int64_t*> (self.step + 2 * p)
        self.eta, self.residual = self.arena.doubles(n), self.arena.doubles(n)
        self.eta_step, self.trial_eta = self.arena.doubles(n), self.arena.doubles(n)
        self.curved[0] = <double*> self.arena.take(min(BATCH, p) * stride * sizeof(double))
        for a in range(min(BATCH, p)):
            self.curved[a] = self.curved[0] + a * stride
        self.n_columns = self.matrix.p // scaled.classes
        self.columns, self.may_round = self.matrix, penalty.convex
        memcpy(self.eta, &offset[0], n * sizeof(double))
        with nogil:
            self.jump(self.work.size, self.work.ids, self.work.coef)
            self.matrix.dots(self.work.size, self.work.ids, self.residual, self.work.gradient)

    cdef int start_point(self) except -1 nogil:
        return 0

    cdef double iterate(self) except -1 nogil:
        raise TypeError("Descent is abstract")

    cdef int recover(self, Py_ssize_t failures) except -1 nogil:
        return 0

    cdef int products(self, Matrix columns, const double* v, double* out) except -1 nogil:
        return columns.dots(self.work.size, self.work.ids, v, out)

    cdef Py_ssize_t list_moves(self) noexcept nogil:
        cdef Py_ssize_t i, count = 0
        for i in range(self.work.size):
            self.moving[count], self.moves[count] = self.work.ids[i], self.step[i]
            count += self.step[i] != 0
        return count

    cdef int choose_columns(self, bint many_steps) except -1 nogil:
        cdef Py_ssize_t n = self.matrix.n, p = self.matrix.p
        cdef double cells = min(self.work.size, self.n_columns) * self.matrix.column_cost
        cdef bint pays = self.may_round and costs.rounding_pays(cells, self.work.size)
        if pays and many_steps and self.rounded is None:
            with gil:
                self.rounded = self.matrix.rounded()
            self.may_round = pays = self.rounded is not None
            self.arena.release(self.anchor_coef)
            self.anchor_coef = NULL
            self.anchor_coef = <double*> self.arena.take(2 * (p + n) * sizeof(double))
            self.anchor_gradient, self.anchor_eta = self.anchor_coef + p, self.anchor_coef + 2 * p
            self.anchor_residual = self.anchor_eta + n
        if (pays and many_steps) == (self.columns is self.matrix):
            self.settle()
            with gil:
                self.columns = self.rounded if self.columns is self.matrix else self.matrix
        return 0

    cdef int stop_rounding(self) except -1 nogil:
        self.may_round = False
        return self.choose_columns(False)

    cdef void drop_anchor(self) noexcept nogil:
        memcpy(self.anchor_coef, self.work.coef, self.work.size * sizeof(double))
        memcpy(self.anchor_gradient, self.work.gradient, self.work.size * sizeof(double))
        memcpy(self.anchor_eta, self.eta, self.matrix.n * sizeof(double))
        memcpy(self.anchor_residual, self.residual, self.matrix.n * sizeof(double))
        self.is_unsettled = True

    cdef int settle(self) except -1 nogil:
        if not self.is_unsettled:
            return 0
        subtract(self.work.size, self.work.coef, self.anchor_coef, self.step)
        memcpy(self.eta, self.anchor_eta, self.matrix.n * sizeof(double))
        self.jump(self.list_moves(), self.moving, self.moves)
        self.is_unsettled, self.blur = False, 0
        return self.update_gradient()

    cdef int update_gradient(self) except -1 nogil:
        cdef Py_ssize_t n = self.matrix.n
        cdef double* moved = self.trial_eta
        if not self.is_unsettled:
            self.products(self.matrix, self.residual, self.work.gradient)
            return self.penalty.assess()
        subtract(n, self.residual, self.anchor_residual, moved)
        self.products(self.columns, moved, self.work.gradient)
        simd.axpy(self.work.size, 1, self.anchor_gradient, self.work.gradient)
        self.blur = (ROUNDING * sqrt(simd.dot(n, moved, moved) / n)
                     / self.work.point.tolerance_by_length)
        return self.penalty.assess()

    cdef void remember_point(self) noexcept nogil:
        memcpy(self.work.last_coef, self.work.coef, self.work.size * sizeof(double))
        memcpy(self.work.last_gradient, self.work.gradient, self.work.size * sizeof(double))

    cdef void write_last_move(self) noexcept nogil:
        subtract(self.work.size, self.work.coef, self.work.last_coef, self.pairs.step(0))
        subtract(self.work.size, self.work.gradient, self.work.last_gradient, self.pairs.change(0))

    cdef double longest(self) noexcept nogil:
        return 1

    cdef int minimise(self, Py_ssize_t max_iter, double separated_below) except -1 nogil:
        cdef double fall, best = INFINITY, milestone = INFINITY
        cdef Py_ssize_t idle = 0, failures = 0, crawled = 0
        # A violation that needs this long to lose a tenth would not be gone within max_iter.
        cdef Py_ssize_t too_slow = max(max_iter // 100, 20 * min(self.matrix.n, self.matrix.p), 500)
        self.max_iter = max_iter
        while self.work.worst > 1 and not self.value < separated_below:
            poll()
            if self.iterations >= max_iter or failures > 3 or idle > PATIENCE or crawled > too_slow:
                self.settle()
                return STALLED
            self.iterations += 1
            fall = self.iterate()
            if self.work.worst <= max(10 * self.blur, 1.0) or self.value < separated_below:
                self.settle()
            idle += 1
            crawled += 1
            if self.work.worst < 0.9 * milestone:
                milestone, crawled = self.work.worst, 0
            if fall == 0:
                failures += 1
                if failures > 1 and self.columns is not self.matrix:
                    self.stop_rounding()
                self.recover(failures)
            elif self.work.worst < 0.9 * best or fall > 1e-15 * fabs(self.value):
                best, idle, failures = min(best, self.work.worst), 0, 0
        return SEPARATED if self.value < separated_below else SOLVED

    cdef int jump(self, Py_ssize_t count, const int64_t* ids, const double* coef) except -1 nogil:
        self.matrix.combine(count, ids, coef, self.eta)
        self.loss.gradient(self.eta, self.residual)
        self.value = self.loss.value(self.eta)
        return 0

    cdef double advance(self, double slope) except -1 nogil:
        cdef Py_ssize_t n = self.matrix.n
        if not -INFINITY < slope < 0:
            return 0
        self.columns.combine(self.list_moves(), self.moving, self.moves, cleared(n, self.eta_step))
        if self.columns is not self.matrix:
            if not self.is_unsettled:
                self.drop_anchor()
            # A linear term gives the rounded objective the gradient that the step was chosen for.
            self.bias = (simd.dot(self.work.size, self.work.gradient, self.step)
                         - simd.dot(n, self.residual, self.eta_step))
        return self.follow(slope)

    cdef double follow(self, double slope) except -1 nogil:
        cdef double t = self.search_line(slope) if -INFINITY < slope < 0 else 0
        self.bias = 0
        if t == 0:
            self.jump(0, NULL, NULL)
        else:
            self.eta, self.trial_eta, self.value = self.trial_eta, self.eta, self.trial_value
        return t

    cdef int try_length(self, double t, double* change, double* slope) except -1 nogil:
        """The objective's change over t times the step, and its slope there."""
        cdef Py_ssize_t i
        for i in range(self.matrix.n):
            self.trial_eta[i] = self.eta[i] + t * self.eta_step[i]
        self.loss.gradient(self.trial_eta, self.residual)
        self.trial_value = self.loss.value(self.trial_eta)
        change[0] = self.trial_value - self.value + self.penalty.change(self.step, t, slope)
        change[0] += t * self.bias
        slope[0] += simd.dot(self.matrix.n, self.residual, self.eta_step) + self.bias
        return 0

    cdef double search_line(self, double first_slope) except -1 nogil:
        """A length that lowers the objective, with the loss evaluated there; 0 if there is none."""
        cdef double change, slope, longest, best = 0, best_change = 0, t = 1
        # Near the optimum a change of value is lost in rounding, and slopes are the only guide.
        cdef double noise = 1e-11 * (fabs(self.value) + (0 if self.loss.quadratic else 1))
        cdef int attempt
        for attempt in range(100):
            self.try_length(t, &change, &slope)
            if fabs(change) < noise and -first_slope * t < noise:
                change = 0.5 * t * (first_slope + slope)
            if not (change <= 1e-4 * t * first_slope and change <= best_change and isfinite(slope)):
                if best > 0:
                    break
                t *= min(max(first_slope / (first_slope - slope), 0.1), 0.5) if slope > 0 else 0.1
                continue
            if best > 0 and slope > 0 or fabs(slope) <= -0.2 * first_slope or t < 1 or attempt > 20:
                return t
            # A variable that has landed on its bound stays there.
            longest = self.longest()
            if longest <= t:
                return t
            best, best_change = t, change
            t = min(longest, t * (min(first_slope / (first_slope - slope), 4.0)
                                  if slope > first_slope else 4))
        if best > 0:
            self.try_length(best, &change, &slope)
        return best


cdef class Walk:
    """Solves at one point after another, and keeps its place between calls."""

    def __init__(self, Descent descent, factor, Py_ssize_t classes, Py_ssize_t max_iter):
        self.descent, self.work, self.penalty = descent, descent.work, descent.penalty
        self.factor, self.classes, self.max_iter = factor, classes, max_iter

    cdef int minimise(self) except -1 nogil:
        return self.descent.minimise(self.max_iter, self.work.point.separated_below)

    cdef int grow(self, double level) except -1 nogil:
        return 0

    cdef void prune(self, double level) noexcept nogil:
        pass

    cdef int record(self, Py_ssize_t point) except -1 nogil:
        return 0

    cdef int solve(self, const Point* point) except -1 nogil:
        """Minimise on the working set, until a search of the other columns finds no violation."""
        cdef double level = max(point.next_l1 - BAND * (point.l1 - point.next_l1),
                                0.7 * point.next_l1)
        cdef int outcome
        self.work.point = point[0]
        self.penalty.assess()
        self.descent.start_point()
        while True:
            poll()
            outcome = self.minimise()
            if outcome == SEPARATED:
                return outcome
            self.grow(level)
            if outcome == STALLED or self.work.worst <= 1:
                self.prune(level)
                return outcome

    cdef int selects_more_than(self, Py_ssize_t most) except -1 nogil:
        """A column of X counts once, however many variables it serves."""
        cdef Py_ssize_t i, variable, column, count = 0, first = self.recorded.size
        if self.work.size <= most:
            return False
        if self.counted == NULL:
            self.counted = self.work.arena.integers(self.factor.shape[0])
        self.record(0)
        self.n_counts += 1
        for i in range(first, self.recorded.size):
            variable = self.recorded.entries[i].row
            column = variable // self.classes
            if self.factor[variable] > 0 and self.counted[column] < self.n_counts:
                self.counted[column], count = self.n_counts, count + 1
        self.recorded.size = first
        return count > most

    @property
    def value(self):
        """Half the mean deviance."""
        return self.descent.value

    @property
    def eta(self):
        return np.array(<double[:self.descent.matrix.n]> self.descent.eta)

    @property
    def residual(self):
        """The loss's gradient in the linear predictor."""
        return np.array(<double[:self.descent.matrix.n]> self.descent.residual)

    def gradient(self, bint rough):
        """Every variable's gradient. A rough one has about three digits of the largest possible."""
        matrix, residual = self.descent.matrix, self.residual
        return matrix.estimated(residual)[0] if rough else matrix.transposed_times(residual)

    def fit_unpenalised(self, double tolerance_by_length, double separated_below):
        """Fit the null model. Returns False if it separates the data."""
        self.work.point = Point(0, 0, 0, INFINITY, tolerance_by_length, separated_below)
        cdef int outcome
        with nogil:
            self.descent.pairs.forget(self.work.size)
            self.penalty.assess()
            outcome = self.descent.minimise(max(self.max_iter, 1000), separated_below)
            self.descent.remember_point()
        return outcome != SEPARATED

    def walk(self, const double[:, ::1] points, const unsigned char[::1] kept,
             double saturated_below, Py_ssize_t most_selected):
        """Solve at each row of `points`, and return the solutions that are marked `kept`.

        A row holds the fields of a Point. The walk ends after a point whose loss is under
        `saturated_below`, and before one with more than `most_selected` penalised columns.

        Returns
        -------
        The CSC arrays of the coefficients; the largest violation and the iterations of each
        point; and None or why the walk ended: "separated", "saturated" or "full".
        """
        cdef Py_ssize_t at, done = 0, count = points.shape[0]
        cdef int64_t[::1] iterations = np.zeros(count + 1, dtype=np.int64)
        cdef double[::1] violations = np.zeros(count)
        cdef int ending = 0
        self.recorded = Recorder()
        with nogil:
            for at in range(count):
                self.descent.iterations = 0
                if self.solve(<const Point*> &points[at, 0]) == SEPARATED:
                    ending = 1
                    break
                if self.selects_more_than(most_selected):
                    ending = 3
                    break
                iterations[done] += self.descent.iterations
                if kept[at]:
                    self.record(done)
                    violations[done] = self.work.kkt
                    done += 1
                    if self.descent.value < saturated_below and at + 1 < count:
                        ending = 2
                        break
        # A fold may pause here, beside many others.
        self.descent.rounded, self.descent.columns = None, self.descent.matrix
        return (self.recorded.arrays(done), np.asarray(violations)[:done],
                np.asarray(iterations)[:done], (None, "separated", "saturated", "full")[ending])
