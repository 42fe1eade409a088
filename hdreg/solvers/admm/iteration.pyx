"""Linearised ADMM for the least `L(alpha) + sum(cost * |b|)` with `r - A b = alpha`.

With v = rho u the multiplier and gamma = |A|^2, the paper's three updates are

    b+ = soft(b + A'v / (gamma rho), cost / (gamma rho))
    v+ = rho (w - prox(w)),  w = v / rho + r - A (2 b+ - b),

where alpha = prox(w) is the only step that depends on the loss. Plain repetition is too slow for a
certificate, so iterates are reflected and drawn towards an anchor (Halpern's scheme). The anchor
moves when the steps have shrunk, and rho is then rebalanced.
"""

from libc.math cimport INFINITY, copysign, exp, fabs, log, sqrt
from libc.string cimport memcpy

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.runtime cimport Arena, poll
from hdreg.base.compiled.vectors cimport cleared, soft

import numpy as np

from hdreg.base.long_calls import decomposed, gram

cdef double TINY = 1e-150


cpdef enum LossKind:
    # |alpha|^2 / 2
    SQUARED
    # sum(bounds * |alpha|)
    ABSOLUTE
    # The q-norm of alpha.
    NORM
    # 0 if |alpha| <= bounds, else infinite.
    BOUNDED


cdef void shrink_sizes(Py_ssize_t n, const double* v, double power, double multiplier,
                       double* work) noexcept nogil:
    """Solve `x + multiplier * x^(power - 1) = |v|`, by Newton's method in log x from above.

    `work` holds four vectors: log |v|, which is given; log x; x; and the second term.
    """
    cdef double* logs = work + n
    cdef double* x = work + 2 * n
    cdef double* term = work + 3 * n
    cdef double log_multiplier = log(multiplier), step, longest = INFINITY
    cdef Py_ssize_t i, _round
    for i in range(n):
        logs[i] = min(work[i], (work[i] - log_multiplier) / (power - 1))
    for _round in range(100):
        for i in range(n):
            x[i], term[i] = logs[i], log_multiplier + (power - 1) * logs[i]
        simd.exp(2 * n, x, x)
        if longest * power < 1e-7:
            return
        longest = 0
        for i in range(n):
            step = (x[i] + term[i] - max(fabs(v[i]), TINY)) / (x[i] + (power - 1) * term[i])
            logs[i] -= step
            longest = max(longest, step)


cdef double project_on_ball(Py_ssize_t n, double* v, double power, double multiplier,
                            double* work) noexcept nogil:
    """Project on the unit ball of a norm with power above 2, given a guess of the multiplier.

    Returns the multiplier at which the shrunken sizes have norm 1.
    """
    cdef double* x = work + 2 * n
    cdef double* term = work + 3 * n
    cdef double total, slope, low = 0, high = INFINITY
    cdef Py_ssize_t i, _round
    for i in range(n):
        work[i] = max(fabs(v[i]), TINY)
    simd.log(n, work, work)
    for i in range(n):
        x[i] = min(power * work[i], 1.0)
    simd.exp(n, x, x)
    if simd.sum(n, x) <= 1:
        return multiplier
    for _round in range(200):
        shrink_sizes(n, v, power, multiplier, work)
        total, slope = simd.dot(n, x, term) / multiplier, 0
        if fabs(total - 1) < 1e-13 * power:
            break
        for i in range(n):
            slope += x[i] * term[i] * term[i] / (x[i] + (power - 1) * term[i])
        slope *= power / multiplier
        if total > 1:
            low = multiplier
        else:
            high = multiplier
        multiplier *= exp(min(max(log(total) * total / slope, -10.0), 10.0)) if slope > 0 else 1e-4
        if not low < multiplier < high:
            multiplier = sqrt(low * high) if 0 < low and high < INFINITY else 2 * low or high / 2
        multiplier = max(multiplier, TINY)
    for i in range(n):
        v[i] = copysign(x[i], v[i])
    return multiplier


cdef class AdmmIteration:
    """The iteration on a dense matrix, which is given by columns."""

    cdef Arena arena
    cdef const double[:, ::1] matrix
    cdef const double[::1] r
    cdef const double** columns
    cdef Py_ssize_t k, m
    cdef LossKind loss
    # `ball` is the multiplier of the last projection on the dual ball.
    cdef double q, gamma, ball
    # The absolute loss has `tilt` times the residual added to it.
    cdef public double rho, tilt
    # Each holds b, v and A b, one after another.
    cdef double* now
    cdef double* stepped
    cdef double* anchor
    cdef double* spare

    def __init__(self, columns, r, LossKind loss, double q, double rho):
        cdef Py_ssize_t j
        self.matrix, self.r, self.loss, self.q, self.rho = columns, r, loss, q, rho
        (self.k, self.m), self.ball = columns.shape, 1
        products = gram(columns.T if self.k < self.m else columns)
        self.gamma = 1.01 * decomposed(np.linalg.eigvalsh, products).max() or 1.0
        self.arena = Arena()
        self.columns = <const double**> self.arena.integers(self.k)
        for j in range(self.k):
            self.columns[j] = &self.matrix[j, 0]
        self.now = self.arena.doubles(3 * self.k + 10 * self.m)
        self.stepped = self.now + self.k + 2 * self.m
        self.anchor = self.stepped + self.k + 2 * self.m
        self.spare = self.anchor + self.k + 2 * self.m

    cdef void multiply(self, double* state) noexcept nogil:
        cdef double* product = cleared(self.m, state + self.k + self.m)
        cdef Py_ssize_t j
        for j in range(self.k):
            if state[j] != 0:
                simd.axpy(self.m, state[j], self.columns[j], product)

    cdef void update_multiplier(self, double* v, const double* bounds) noexcept nogil:
        """From rho w to rho (w - prox(w)), in place."""
        cdef Py_ssize_t i
        cdef double divisor
        if self.loss == ABSOLUTE:
            for i in range(self.m):
                v[i] = min(max(v[i], (self.tilt - 1) * bounds[i]), (self.tilt + 1) * bounds[i])
        elif self.loss == BOUNDED:
            for i in range(self.m):
                v[i] = soft(v[i], self.rho * bounds[i])
        elif self.loss == NORM and self.q < 2:
            self.ball = project_on_ball(self.m, v, self.q / (self.q - 1), self.ball, self.spare)
        else:
            divisor = 1 + self.rho if self.loss == SQUARED else max(sqrt(simd.dot(self.m, v, v)), 1)
            for i in range(self.m):
                v[i] /= divisor

    cdef double step(self, const double* cost, const double* bounds) noexcept nogil:
        """Fill `stepped` from `now`. Returns the squared step in the iteration's own metric."""
        cdef Py_ssize_t i, k = self.k, m = self.m
        cdef const double* v = self.now + k
        cdef double* new_v = self.stepped + k
        cdef double size = 1 / (self.gamma * self.rho), moved = 0, dual_moved = 0, crossed = 0
        simd.dots(m, k, self.columns, v, self.stepped)
        for i in range(k):
            self.stepped[i] = soft(self.now[i] + size * self.stepped[i], size * cost[i])
            moved += (self.stepped[i] - self.now[i]) * (self.stepped[i] - self.now[i])
        self.multiply(self.stepped)
        for i in range(m):
            new_v[i] = v[i] + self.rho * (self.r[i] - 2 * new_v[m + i] + v[m + i])
        self.update_multiplier(new_v, bounds)
        for i in range(m):
            dual_moved += (new_v[i] - v[i]) * (new_v[i] - v[i])
            crossed += (new_v[i] - v[i]) * (new_v[m + i] - v[m + i])
        return moved / size + dual_moved / self.rho + 2 * crossed

    cdef double travelled(self, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
        """The distance from the anchor in some entries; 0 if it is only rounding."""
        cdef double total = 0
        cdef Py_ssize_t i
        for i in range(first, first + count):
            total += (self.stepped[i] - self.anchor[i]) * (self.stepped[i] - self.anchor[i])
        if total < 1e-26 * simd.dot(count, self.anchor + first, self.anchor + first):
            return 0
        return sqrt(total)

    cdef void restart(self) noexcept nogil:
        cdef double primal = self.travelled(0, self.k), dual = self.travelled(self.k, self.m)
        cdef double change = 1
        if primal > 0 and dual > 0:
            change = sqrt(dual / (primal * sqrt(self.gamma) * self.rho))
        elif primal != dual:
            change = 2 if dual > 0 else 0.5
        self.rho = min(max(self.rho * min(max(change, 0.25), 4.0), 1e-100), 1e100)
        memcpy(self.now, self.stepped, (self.k + 2 * self.m) * sizeof(double))
        memcpy(self.anchor, self.stepped, (self.k + 2 * self.m) * sizeof(double))

    def run(self, double[::1] b, double[::1] v, const double[::1] cost, const double[::1] bounds,
            Py_ssize_t count):
        """Advance b and v in place by `count` iterations, which is at least 1."""
        cdef Py_ssize_t i, done, age = 0, length = self.k + 2 * self.m
        cdef double first = 0, size, fraction
        if not (len(b) == len(cost) == self.k and len(v) == len(bounds) == self.m and count > 0):
            raise ValueError("the vectors do not fit the matrix")
        with nogil:
            memcpy(self.now, &b[0], self.k * sizeof(double))
            memcpy(self.now + self.k, &v[0], self.m * sizeof(double))
            self.multiply(self.now)
            memcpy(self.anchor, self.now, length * sizeof(double))
            for done in range(count):
                poll()
                size = self.step(&cost[0], &bounds[0])
                age += 1
                if age == 1:
                    first = size
                if done == count - 1 or (age >= 8 and size < 0.04 * first):
                    self.restart()
                    age = 0
                    continue
                fraction = 1.0 / (age + 1)
                for i in range(length):
                    self.now[i] = (
                        (1 - fraction) * (2 * self.stepped[i] - self.now[i])
                        + fraction * self.anchor[i]
                    )
            memcpy(&b[0], self.stepped, self.k * sizeof(double))
            memcpy(&v[0], self.stepped + self.k, self.m * sizeof(double))
