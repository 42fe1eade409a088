"""Proximal Newton for min |y - Z b|_q + lambda |b|_1, with 1 < q <= 2, and its certificate.

With the residual scaled to norm 1, the loss's gradient is sign(r) |r|^(q - 1), whose slope has no
bound near zero. So the solver carries a dual vector too, and each row's weight is the secant of
that curve between the residual and the one that the dual value asks for. The secant tends to the
tangent, and a row whose dual value is right lands in one step. Each quadratic model is minimised
over all columns by an active-set method.
"""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, pow
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memmove

from hdreg.solvers.core.cholesky cimport Cholesky
from hdreg.base.compiled.kernels cimport simd
from hdreg.data.matrix cimport Matrix
from hdreg.base.compiled.runtime cimport Arena, poll
from hdreg.base.compiled.vectors cimport (
    cleared, largest_size, multiply, rescale, subtract, total_size
)
from hdreg.solvers.core.screen cimport Screen

import numpy as np

cdef enum:
    BATCH = 16

# A row steeper than this is held as in the method of multipliers.
cdef double STEEPEST = 1e7
# Added to each pivot, as a fraction of its column's square. A step along a flat direction is then
# long but finite, and ends where a coefficient meets zero.
cdef double DAMPING = 1e-13


cdef class LqPoint:
    """Coefficients with a dual vector. The `free` columns are unpenalised, and come first."""

    cdef Matrix matrix
    cdef Screen screen
    cdef Arena arena
    cdef const double[::1] y, norm_weights
    cdef double q, null_loss
    cdef Py_ssize_t n, n_free, count
    cdef int64_t* ids
    cdef double* values
    cdef double* dual
    # The loss; the residual over it; the loss's gradient, without the weights.
    cdef readonly double loss
    cdef double* unit
    cdef double* gradient
    cdef double* weighted
    cdef double* products

    def __init__(self, Matrix matrix, y, norm_weights, const int64_t[::1] free, double q):
        self.matrix, self.screen, self.arena = matrix, Screen(matrix), Arena()
        self.y, self.norm_weights = np.ascontiguousarray(y), np.ascontiguousarray(norm_weights)
        self.q, self.n, self.n_free = q, matrix.n, len(free)
        self.ids = self.arena.integers(matrix.p + 1)
        self.values = self.arena.doubles(2 * matrix.p + 4 * self.n)
        self.products = self.values + matrix.p
        self.dual = self.products + matrix.p
        self.unit, self.gradient = self.dual + self.n, self.dual + 2 * self.n
        self.weighted = self.dual + 3 * self.n
        cdef Py_ssize_t i
        for i in range(self.n_free):
            self.ids[i] = free[i]
        self.count = self.n_free
        self.evaluate()
        self.null_loss = self.loss
        memcpy(self.dual, self.gradient, self.n * sizeof(double))

    def state(self):
        """Copies of the columns, their coefficients and the dual vector."""
        return (
            np.array(<int64_t[:self.count + 1]> self.ids)[:self.count],
            np.array(<double[:self.count + 1]> self.values)[:self.count],
            np.array(<double[:self.n]> self.dual),
        )

    def load(self, const int64_t[::1] ids, const double[::1] values, const double[::1] dual):
        """Take a state whose first columns are the free ones. Other zeros are left out."""
        cdef Py_ssize_t i
        self.count = 0
        for i in range(len(ids)):
            if i < self.n_free or values[i] != 0:
                self.ids[self.count], self.values[self.count] = ids[i], values[i]
                self.count += 1
        memcpy(self.dual, &dual[0], self.n * sizeof(double))
        self.evaluate()

    def certificate(self, double penalty, double scale):
        """The violation of the optimality conditions over `scale`, by the better of two tests.

        One uses the gradient, which rounding spoils at residuals near zero. The other uses the dual
        vector in its place, and adds the relative duality gap.
        """
        return self.certify(penalty, scale)

    cdef double certify(self, double penalty, double scale) except -1 nogil:
        cdef double by_dual = max(self.violation(self.dual, penalty, INFINITY) / scale,
                                  self.gap(penalty))
        return min(by_dual, self.violation(self.gradient, penalty, by_dual * scale) / scale)

    cdef double norm(self, const double* v, double power) noexcept nogil:
        cdef double total = 0, largest = largest_size(self.n, v)
        cdef Py_ssize_t i
        if largest == 0:
            return 0
        for i in range(self.n):
            total += self.norm_weights[i] * pow(fabs(v[i]) / largest, power)
        return largest * pow(total, 1 / power)

    cdef int evaluate(self) except -1 nogil:
        cdef Py_ssize_t i
        self.matrix.combine(self.count, self.ids, self.values, cleared(self.n, self.unit))
        subtract(self.n, &self.y[0], self.unit, self.unit)
        self.loss = self.norm(self.unit, self.q)
        for i in range(self.n):
            self.unit[i] = self.unit[i] / self.loss if self.loss > 0 else 0
            self.gradient[i] = copysign(pow(fabs(self.unit[i]), self.q - 1), self.unit[i])
        return 0

    cdef const double* weigh(self, const double* v) noexcept nogil:
        return multiply(self.n, &self.norm_weights[0], v, self.weighted)

    cdef double l1_norm(self, Py_ssize_t count, const double* values) noexcept nogil:
        return total_size(count - self.n_free, values + self.n_free)

    cdef double violation(self, const double* v, double penalty, double enough) except -1 nogil:
        """Of Z'v = penalty * a subgradient. Past `enough`, other columns are not searched."""
        cdef double wanted, worst = 0
        cdef Py_ssize_t i
        self.matrix.dots(self.count, self.ids, self.weigh(v), self.products)
        for i in range(self.count):
            wanted = copysign(penalty, self.values[i]) if i >= self.n_free else 0
            worst = max(worst, fabs(self.products[i] - wanted))
        if worst <= enough and penalty < INFINITY:
            for i in range(self.screen.search(self.weighted, max(penalty + worst, 1e-300))):
                worst = max(worst, fabs(self.screen.products[i]) - penalty)
        return worst

    cdef double gap(self, double penalty) noexcept nogil:
        """What the dual vector's norm exceeds 1 by, or its duality gap in the loss, if larger."""
        cdef double size = self.norm(self.dual, self.q / (self.q - 1)), objective = self.loss
        cdef double paired = simd.dot(self.n, self.unit, self.weigh(self.dual)) / max(size, 1.0)
        if self.count > self.n_free:
            objective += penalty * self.l1_norm(self.count, self.values)
        objective = max(objective, 1e-4 * self.null_loss, 1e-300)
        return max(size - 1, self.loss * (1 - paired) / objective, 0.0)


@cython.final
cdef class LqNewton(LqPoint):
    cdef Cholesky factor
    # The model's active set: columns, signs, coefficients and what is left of its gradient.
    cdef int64_t* active
    cdef double* sign
    cdef double* trial
    cdef double* score
    cdef double* step
    # One more than each column's place in `active`, or 0.
    cdef int64_t* place
    # By row: the model's slope, its dual at no change and at `trial`, and the fit's change.
    cdef double* slope
    cdef double* base
    cdef double* model
    cdef double* change
    cdef double* columns
    cdef double radial

    def __init__(self, Matrix matrix, y, norm_weights, free, double q):
        super().__init__(matrix, y, norm_weights, free, q)
        cdef Py_ssize_t p = matrix.p, n = self.n
        self.factor = Cholesky()
        self.active = self.arena.integers(2 * p)
        self.sign = <double*> self.arena.take((4 * p + (4 + BATCH) * n) * sizeof(double))
        self.place, self.trial, self.score = self.active + p, self.sign + p, self.sign + 2 * p
        self.step, self.slope = self.sign + 3 * p, self.sign + 4 * p
        self.base, self.model, self.change = self.slope + n, self.slope + 2 * n, self.slope + 3 * n
        self.columns = self.slope + 4 * n

    def solve(self, double penalty, double scale, double tol, Py_ssize_t max_iter):
        """Improve the state. Returns its certificate and the steps taken.

        An infinite penalty fits the free columns alone. The solver gives up when the fit is close
        to interpolating.
        """
        cdef Py_ssize_t steps = 0, spare = 2
        cdef double kkt, aim = 0.1 * tol * scale
        with nogil:
            while steps < max_iter and self.loss > 1e-11 * self.null_loss:
                if self.violation(self.gradient, penalty, aim) <= aim:
                    break
                # The gap is of second order in the coefficients' error.
                if (self.violation(self.dual, penalty, aim) <= aim
                        and self.gap(penalty) <= max(tol * tol, 1e-13)):
                    spare -= 1
                    if spare < 0:
                        break
                self.linearise()
                self.minimise_model(penalty, 0.1 * aim)
                steps += 1
                if not self.search_line(penalty):
                    break
            kkt = self.certify(penalty, scale)
        return kkt, steps

    cdef void linearise(self) noexcept nogil:
        cdef double asked, dual, apart, slope, unit, most
        cdef Py_ssize_t i
        self.radial = 0
        for i in range(self.n):
            unit, dual = self.unit[i], self.dual[i]
            asked = copysign(pow(fabs(dual), 1 / (self.q - 1)), dual)
            # No residual of norm 1 has a larger entry.
            if self.norm_weights[i] * asked * dual > 1:
                most = pow(self.norm_weights[i], -1 / self.q)
                asked, dual = copysign(most, dual), copysign(pow(most, self.q - 1), dual)
            apart = unit - asked
            if fabs(apart) > 1e-6 * fabs(unit):
                slope = (self.gradient[i] - dual) / apart
            else:
                slope = (self.q - 1) * self.gradient[i] / unit if unit != 0 else INFINITY
            self.slope[i] = min(slope, STEEPEST)
            self.base[i] = self.gradient[i] if slope < STEEPEST else dual + STEEPEST * apart
            self.radial += self.norm_weights[i] * self.slope[i] * unit * unit

    cdef double curve(self, double* v) noexcept nogil:
        """The model dual's fall for a change v in the fit, in place. A norm is flat along the
        residual, so that part of v is left out. Returns v's square in the model before that."""
        cdef double along = 0, square = 0, part
        cdef Py_ssize_t i
        for i in range(self.n):
            part = self.norm_weights[i] * self.slope[i] * v[i]
            along += part * self.unit[i]
            square += part * v[i]
        along /= self.radial
        part = 1 / self.loss
        for i in range(self.n):
            v[i] = self.slope[i] * (v[i] - along * self.unit[i]) * part
        return square * part

    cdef int factor_up_to(self, Py_ssize_t stop) except -1 nogil:
        cdef double squares[BATCH]
        cdef const double* vectors[BATCH]
        cdef double* column
        cdef Py_ssize_t k, first, few
        self.factor.reserve(stop)
        while self.factor.size < stop:
            poll()
            first = self.factor.size
            few = min(BATCH, stop - first)
            for k in range(few):
                vectors[k] = column = self.columns + k * self.n
                self.matrix.column(self.active[first + k], column)
                squares[k] = self.curve(column)
                multiply(self.n, column, &self.norm_weights[0], column)
                self.place[self.active[first + k]] = first + k + 1
            self.matrix.cross(first + few, self.active, few, vectors, self.factor.rows + first)
            self.factor.stage(few)
            for k in range(few):
                self.factor.accept(first + k, fabs(self.factor.complete(first + k))
                                   + DAMPING * squares[k] + 1e-300)
        return 0

    cdef int minimise_model(self, double penalty, double accuracy) except -1 nogil:
        cdef Py_ssize_t i, _
        cdef double left
        for i in range(self.count):
            self.active[i], self.trial[i] = self.ids[i], self.values[i]
            self.sign[i] = copysign(penalty, self.values[i]) if i >= self.n_free else 0
        self.factor.size = 0
        self.factor_up_to(self.count)
        cleared(self.n, self.change)
        self.find_score()
        for _ in range(8 + self.count // BATCH):
            self.descend()
            left = self.find_score()
            if penalty == INFINITY or not self.admit(penalty, 2 * left + accuracy):
                break
        return 0

    cdef double find_score(self) except -1 nogil:
        """The model's dual vector and gradient at `trial`. Returns that gradient's size."""
        memcpy(self.model, self.change, self.n * sizeof(double))
        self.curve(self.model)
        subtract(self.n, self.base, self.model, self.model)
        self.matrix.dots(self.factor.size, self.active, self.weigh(self.model), self.score)
        subtract(self.factor.size, self.score, self.sign, self.score)
        return largest_size(self.factor.size, self.score)

    cdef int descend(self) except -1 nogil:
        """Go to the model's minimum on the active set, dropping coefficients that meet zero."""
        cdef Py_ssize_t i, blocking, size
        cdef double fraction
        while True:
            poll()
            size, fraction, blocking = self.factor.size, 1, -1
            memcpy(self.step, self.score, size * sizeof(double))
            self.factor.solve(self.step)
            for i in range(self.n_free, size):
                if (self.sign[i] * self.step[i] < 0
                        and fabs(self.trial[i]) <= fraction * fabs(self.step[i])):
                    fraction, blocking = fabs(self.trial[i] / self.step[i]), i
            for i in range(size):
                self.step[i] *= fraction
                self.trial[i] += self.step[i]
                self.score[i] *= 1 - fraction
            if fraction > 0:
                self.matrix.combine(size, self.active, self.step, self.change)
            if blocking < 0:
                return 0
            self.drop(blocking)

    cdef void drop(self, Py_ssize_t at) noexcept nogil:
        cdef Py_ssize_t i
        self.place[self.active[at]] = 0
        self.factor.remove(at)
        cdef size_t size = (self.factor.size - at) * sizeof(double)
        memmove(self.active + at, self.active + at + 1, size)
        memmove(self.sign + at, self.sign + at + 1, size)
        memmove(self.trial + at, self.trial + at + 1, size)
        memmove(self.score + at, self.score + at + 1, size)
        for i in range(at, self.factor.size):
            self.place[self.active[i]] = i + 1

    cdef int admit(self, double penalty, double slack) except -1 nogil:
        """Add the columns that most violate the model's conditions, and say how many."""
        cdef Py_ssize_t i, best, first = self.factor.size, stop = first
        cdef Py_ssize_t n_large = self.screen.search(self.weighted, max(penalty + slack, 1e-300))
        cdef double* products = self.screen.products
        cdef double last = INFINITY
        while stop < first + BATCH:
            best = -1
            for i in range(n_large):
                # Columns with one product may be copies, of which the first is enough.
                if not self.place[self.screen.ids[i]] and fabs(products[i]) < last and (
                    best < 0 or fabs(products[i]) > fabs(products[best]) * (1 + 1e-12)
                ):
                    best = i
            if best < 0:
                break
            last = fabs(products[best]) * (1 - 1e-11)
            self.active[stop], self.trial[stop] = self.screen.ids[best], 0
            self.sign[stop] = copysign(penalty, products[best])
            self.score[stop] = products[best] - self.sign[stop]
            stop += 1
        self.factor_up_to(stop)
        return stop - first

    cdef int search_line(self, double penalty) except -1 nogil:
        """Step towards the model's minimum. Returns 0 if no step lowers the objective."""
        cdef Py_ssize_t i, size = self.factor.size
        cdef double fraction = 1, slack = 1e-14, rise = 0, fall, loss
        if penalty < INFINITY:
            slack *= 1 + penalty * self.l1_norm(self.count, self.values) / self.loss
            rise = self.l1_norm(size, self.trial) - self.l1_norm(self.count, self.values)
            rise *= penalty
        fall = max(simd.dot(self.n, self.change, self.weigh(self.base)) - rise, 0.0)
        for i in range(self.n):
            if self.slope[i] == STEEPEST:
                slack += 2 * self.norm_weights[i] * min(fabs(self.change[i]) / self.loss,
                                                        2 / STEEPEST)
        while fraction > 1e-12:
            for i in range(self.n):
                self.weighted[i] = self.loss * self.unit[i] - fraction * self.change[i]
            loss = self.norm(self.weighted, self.q)
            if loss + fraction * (rise + 0.01 * fall) <= self.loss * (1 + slack):
                break
            fraction *= 0.5
        else:
            fraction = 0
        if fraction > 0:
            self.take_step(fraction)
        for i in range(size):
            self.place[self.active[i]] = 0
        return fraction > 0

    cdef int take_step(self, double fraction) except -1 nogil:
        cdef Py_ssize_t i, at, size = self.factor.size
        rescale(size, fraction, self.trial)
        for i in range(self.count if fraction < 1 else 0):
            at = self.place[self.ids[i]] - 1
            if at < 0:
                at, size = size, size + 1
                self.active[at], self.trial[at] = self.ids[i], 0
            self.trial[at] += (1 - fraction) * self.values[i]
        self.count = 0
        for i in range(size):
            if i < self.n_free or self.trial[i] != 0:
                self.ids[self.count], self.values[self.count] = self.active[i], self.trial[i]
                self.count += 1
        for i in range(self.n):
            self.dual[i] += fraction * (self.model[i] - self.dual[i])
        return self.evaluate()
