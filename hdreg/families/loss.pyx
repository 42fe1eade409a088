"""Losses of the linear predictor. None of them sees X."""

cimport cython
from libc.math cimport copysign, fabs
from libc.string cimport memcpy

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.vectors cimport cleared, multiply, subtract

import numpy as np
from scipy.special import xlogy


cdef class Loss:
    """A loss has work space of its own, so it serves one thread at a time."""

    def __cinit__(self):
        self.arena = Arena()

    cdef int gradient(self, const double* eta, double* out) except -1 nogil:
        raise TypeError("Loss is abstract")

    cdef double value(self, const double* eta) noexcept nogil:
        return 0

    cdef int freeze(self) except -1 nogil:
        return 0

    cdef void curve(self, const double* v, double* out) noexcept nogil:
        pass

    def evaluate(self, eta):
        """The value and the gradient."""
        cdef const double[::1] at = np.ascontiguousarray(eta, dtype=float).reshape(self.n)
        cdef double[::1] out = np.empty(self.n)
        self.gradient(&at[0], &out[0])
        return self.value(&at[0]), np.asarray(out)

    def deviance(self, eta):
        """The weighted mean deviance a row."""
        return 2 * self.evaluate(eta)[0]

    def hessian_times(self, eta, vectors):
        """The Hessian at eta times each row of `vectors`."""
        cdef const double[:, ::1] v = np.ascontiguousarray(vectors, dtype=float).reshape(-1, self.n)
        cdef double[:, ::1] out = np.empty((v.shape[0], self.n))
        cdef Py_ssize_t i
        self.evaluate(eta)
        with nogil:
            self.freeze()
            for i in range(v.shape[0]):
                self.curve(&v[i, 0], &out[i, 0])
        return np.asarray(out)


cdef double* copy_of(Arena arena, values) except NULL:
    cdef const double[::1] view = np.ascontiguousarray(values, dtype=float).ravel()
    cdef double* kept = arena.doubles(view.shape[0])
    if view.shape[0]:
        memcpy(kept, &view[0], view.shape[0] * sizeof(double))
    return kept


cdef class RowLoss(Loss):
    """A weighted sum over rows, whose Hessian is diagonal."""

    cdef double* y
    cdef double* w
    cdef double* state
    cdef double* work
    cdef double* curvature
    cdef double saturated

    def __init__(self, y, weights):
        self.n = len(y)
        self.y, self.w = copy_of(self.arena, y), copy_of(self.arena, weights)
        self.curvature = copy_of(self.arena, weights)
        self.state, self.work = self.arena.doubles(self.n), self.arena.doubles(self.n)

    cdef void curve(self, const double* v, double* out) noexcept nogil:
        multiply(self.n, self.curvature, v, out)


@cython.final
cdef class GaussianLoss(RowLoss):
    def __cinit__(self):
        self.quadratic = True

    cdef int gradient(self, const double* eta, double* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            out[i] = self.w[i] * (eta[i] - self.y[i])
        return 0

    cdef double value(self, const double* eta) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.work[i] = (eta[i] - self.y[i]) * (eta[i] - self.y[i])
        return 0.5 * simd.dot(self.n, self.work, self.w)


@cython.final
cdef class BinomialLoss(RowLoss):
    """The state is exp(-|eta|), which cannot overflow."""

    def __init__(self, y, weights):
        super().__init__(y, weights)
        self.saturated = -weights @ (xlogy(y, y) + xlogy(1 - y, 1 - y))
        self.can_separate = self.saturated == 0

    cdef int gradient(self, const double* eta, double* out) except -1 nogil:
        cdef double* odds = self.state
        cdef double sign
        cdef Py_ssize_t i
        for i in range(self.n):
            odds[i] = -fabs(eta[i])
        simd.exp(self.n, odds, odds)
        for i in range(self.n):
            sign = copysign(1, eta[i])
            out[i] = self.w[i] * ((0.5 + 0.5 * sign - self.y[i]) - sign * odds[i] / (1 + odds[i]))
        return 0

    cdef double value(self, const double* eta) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.work[i] = 1 + self.state[i]
        simd.log(self.n, self.work, self.work)
        for i in range(self.n):
            self.work[i] += (0.5 + copysign(0.5, eta[i]) - self.y[i]) * eta[i]
        return simd.dot(self.n, self.work, self.w) - self.saturated

    cdef int freeze(self) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.curvature[i] = self.w[i] * self.state[i] / (1 + self.state[i]) ** 2
        return 0


@cython.final
cdef class PoissonLoss(RowLoss):
    """The state is the mean."""

    cdef double* log_y

    def __init__(self, y, weights):
        super().__init__(y, weights)
        self.log_y = copy_of(self.arena, np.log(np.where(y > 0, y, 1)))

    cdef int gradient(self, const double* eta, double* out) except -1 nogil:
        cdef Py_ssize_t i
        simd.exp(self.n, eta, self.state)
        for i in range(self.n):
            out[i] = self.w[i] * (self.state[i] - self.y[i])
        return 0

    cdef double value(self, const double* eta) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.work[i] = (self.state[i] - self.y[i]) - self.y[i] * (eta[i] - self.log_y[i])
        return simd.dot(self.n, self.work, self.w)

    cdef int freeze(self) except -1 nogil:
        multiply(self.n, self.w, self.state, self.curvature)
        return 0


@cython.final
cdef class PythonLoss(RowLoss):
    """`terms(eta)` gives the value, the gradient and the Hessian's diagonal."""

    cdef object terms
    cdef double last_value

    def __init__(self, y, weights, terms):
        super().__init__(y, weights)
        self.terms = terms

    cdef int gradient(self, const double* eta, double* out) except -1 nogil:
        with gil:
            self.call(eta, out)
        return 0

    cdef int call(self, const double* eta, double* out) except -1:
        cdef double[::1] gradient, curvature, copied = np.empty(self.n)
        memcpy(&copied[0], eta, self.n * sizeof(double))
        self.last_value, gradient, curvature = self.terms(np.asarray(copied))
        memcpy(out, &gradient[0], self.n * sizeof(double))
        memcpy(self.state, &curvature[0], self.n * sizeof(double))
        return 0

    cdef double value(self, const double* eta) noexcept nogil:
        return self.last_value

    cdef int freeze(self) except -1 nogil:
        memcpy(self.curvature, self.state, self.n * sizeof(double))
        return 0


@cython.final
cdef class MultinomialLoss(Loss):
    cdef Py_ssize_t rows, classes
    cdef double* y
    cdef double* w
    cdef double* chance
    cdef double* frozen
    cdef double* top
    cdef double* total
    cdef double* work
    cdef double saturated

    def __init__(self, y, weights):
        self.rows, self.classes = y.shape
        self.saturated = -weights @ xlogy(y, y).sum(axis=1)
        self.n, self.can_separate = y.size, self.saturated == 0
        self.y, self.w = copy_of(self.arena, y.T), copy_of(self.arena, weights)
        self.chance, self.frozen = self.arena.doubles(self.n), self.arena.doubles(self.n)
        self.top, self.total = self.arena.doubles(self.rows), self.arena.doubles(self.rows)
        self.work = self.arena.doubles(self.rows)

    cdef int gradient(self, const double* eta, double* out) except -1 nogil:
        cdef Py_ssize_t i, k, at, rows = self.rows
        memcpy(self.top, eta, rows * sizeof(double))
        for k in range(1, self.classes):
            for i in range(rows):
                self.top[i] = max(self.top[i], eta[k * rows + i])
        for k in range(self.classes):
            subtract(rows, eta + k * rows, self.top, self.chance + k * rows)
        simd.exp(self.n, self.chance, self.chance)
        memcpy(self.total, self.chance, rows * sizeof(double))
        for k in range(1, self.classes):
            simd.axpy(rows, 1, self.chance + k * rows, self.total)
        if not self.can_separate:  # some row has counts of several classes
            for k in range(self.classes):
                for i in range(rows):
                    at = k * rows + i
                    self.chance[at] /= self.total[i]
                    out[at] = self.w[i] * (self.chance[at] - self.y[at])
            return 0
        # A row's own class gets minus the others' chances: chance - 1 would lose its digits.
        cleared(rows, self.work)
        for k in range(self.classes):
            for i in range(rows):
                at = k * rows + i
                self.chance[at] /= self.total[i]
                out[at] = self.w[i] * self.chance[at] * (1 - self.y[at])
                self.work[i] += out[at]
        for k in range(self.classes):
            for i in range(rows):
                out[k * rows + i] -= self.y[k * rows + i] * self.work[i]
        return 0

    cdef double value(self, const double* eta) noexcept nogil:
        cdef Py_ssize_t i, k, rows = self.rows
        simd.log(rows, self.total, self.work)
        for k in range(self.classes):
            for i in range(rows):
                self.work[i] += self.y[k * rows + i] * (self.top[i] - eta[k * rows + i])
        return simd.dot(rows, self.work, self.w) - self.saturated

    cdef int freeze(self) except -1 nogil:
        memcpy(self.frozen, self.chance, self.n * sizeof(double))
        return 0

    cdef void curve(self, const double* v, double* out) noexcept nogil:
        cdef Py_ssize_t i, k, at, rows = self.rows
        multiply(rows, self.frozen, v, self.work)
        for k in range(1, self.classes):
            for i in range(rows):
                self.work[i] += self.frozen[k * rows + i] * v[k * rows + i]
        for k in range(self.classes):
            for i in range(rows):
                at = k * rows + i
                out[at] = self.w[i] * self.frozen[at] * (v[at] - self.work[i])
