"""Losses of the linear predictor. None of them sees X."""

cimport cython
from libc.string cimport memcpy

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.vectors cimport multiply, subtract

import numpy as np
from scipy.special import xlogy


cdef class Loss:
    """A loss has work space of its own, so it serves one thread at a time."""

    def __cinit__(self):
        self.arena = Arena()

    cdef int gradient(self, const double* eta, double* out) except -1 nogil:
        raise TypeError("Loss is abstract")

    cdef double value(self, const double* eta) noexcept nogil:
        return self.last_value

    cdef int freeze(self) except -1 nogil:
        return 0

    cdef void curve(self, const double* v, double* out) noexcept nogil:
        pass

    cdef const double* diagonal_curvature(self) noexcept nogil:
        return NULL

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
    cdef double* curvature
    cdef double saturated

    def __init__(self, y, weights):
        self.n = len(y)
        self.y, self.w = copy_of(self.arena, y), copy_of(self.arena, weights)
        self.curvature = copy_of(self.arena, weights)
        self.state = self.arena.doubles(self.n)

    cdef void curve(self, const double* v, double* out) noexcept nogil:
        multiply(self.n, self.curvature, v, out)

    cdef const double* diagonal_curvature(self) noexcept nogil:
        return self.curvature


@cython.final
cdef class GaussianLoss(RowLoss):
    def __cinit__(self):
        self.quadratic = True

    cdef int gradient(self, const double* eta, double* out) except -1 nogil:
        subtract(self.n, eta, self.y, self.state)
        multiply(self.n, self.w, self.state, out)
        self.last_value = simd.dot(self.n, out, self.state) / 2
        return 0


@cython.final
cdef class BinomialLoss(RowLoss):
    """The state is exp(-|eta|), which cannot overflow."""

    def __init__(self, y, weights):
        super().__init__(y, weights)
        self.saturated = -weights @ (xlogy(y, y) + xlogy(1 - y, 1 - y))
        self.can_separate = self.saturated == 0

    cdef int gradient(self, const double* eta, double* out) except -1 nogil:
        self.last_value = simd.binomial(self.n, eta, self.y, self.w, self.state, out)
        self.last_value -= self.saturated
        return 0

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
        self.last_value = simd.poisson(self.n, eta, self.y, self.w, self.log_y, self.state, out)
        return 0

    cdef int freeze(self) except -1 nogil:
        multiply(self.n, self.w, self.state, self.curvature)
        return 0


@cython.final
cdef class PythonLoss(RowLoss):
    """`terms(eta)` gives the value, the gradient and the Hessian's diagonal."""

    cdef object terms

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
    cdef double saturated

    def __init__(self, y, weights):
        self.rows, self.classes = y.shape
        self.saturated = -weights @ xlogy(y, y).sum(axis=1)
        self.n, self.can_separate = y.size, self.saturated == 0
        self.y, self.w = copy_of(self.arena, y.T), copy_of(self.arena, weights)
        self.chance, self.frozen = self.arena.doubles(self.n), self.arena.doubles(self.n)

    cdef int gradient(self, const double* eta, double* out) except -1 nogil:
        self.last_value = simd.multinomial(self.rows, self.classes, self.can_separate, eta, self.y,
                                           self.w, self.chance, out) - self.saturated
        return 0

    cdef int freeze(self) except -1 nogil:
        memcpy(self.frozen, self.chance, self.n * sizeof(double))
        return 0

    cdef void curve(self, const double* v, double* out) noexcept nogil:
        simd.multinomial_curve(self.rows, self.classes, self.frozen, self.w, v, out)
