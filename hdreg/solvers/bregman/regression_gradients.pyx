"""Gradients of regression losses on a working set of columns."""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from hdreg.solvers.bregman.iteration cimport Gradient
from hdreg.base.compiled.kernels cimport simd
from hdreg.families.loss cimport Loss
from hdreg.data.matrix cimport Matrix
from hdreg.base.compiled.runtime cimport Arena, poll
from hdreg.base.compiled.vectors cimport cleared, multiply

import numpy as np

cdef enum:
    PANEL = 16


@cython.final
cdef class RowGradient(Gradient):
    """Any loss of the linear predictor. The state is the loss's derivative in each row."""

    cdef Matrix matrix
    cdef Loss loss
    cdef const int64_t[::1] ids
    cdef const double[::1] offset
    cdef int64_t* active
    cdef double* values
    cdef double* eta

    def __init__(self, Matrix matrix, Loss loss, offset, ids):
        self.matrix, self.loss, self.offset, self.ids = matrix, loss, offset, ids
        self.size, self.cost = len(ids), 2 * len(ids) * matrix.column_cost + 20 * matrix.n
        self.active, self.values = self.arena.integers(self.size), self.arena.doubles(self.size)
        self.eta = self.arena.doubles(matrix.n)
        self.make_state(matrix.n)

    cdef int evaluate(self, const double* theta, double* out) except -1 nogil:
        cdef Py_ssize_t i, count = 0
        # In reverse, so that each pass starts on the columns that the last one left in cache.
        for i in range(self.size - 1, -1, -1):
            self.active[count], self.values[count] = self.ids[i], theta[i]
            count += theta[i] != 0
        memcpy(self.eta, &self.offset[0], self.state_size * sizeof(double))
        self.matrix.combine(count, self.active, self.values, self.eta)
        self.loss.gradient(self.eta, self.state)
        return self.matrix.dots(self.size, &self.ids[0], self.state, out)

    cdef double value(self, const double* theta, const double* slope) noexcept nogil:
        return self.loss.value(self.eta)

    cdef double drift(self) noexcept nogil:
        return sqrt(simd.dot(self.state_size, self.deviation, self.deviation))


@cython.final
cdef class Gram:
    """Weighted products of the columns met so far, with each other and with a response."""

    cdef readonly Py_ssize_t size
    cdef Matrix matrix
    cdef const double[::1] norm_weights, weighted_y
    cdef Arena arena
    cdef object slot_of_column
    cdef int64_t[::1] columns
    cdef double[::1] with_y
    cdef double y_square
    cdef double* products
    cdef Py_ssize_t stride

    def __init__(self, Matrix matrix, norm_weights, y):
        self.matrix, self.arena = matrix, Arena()
        self.norm_weights, self.weighted_y = norm_weights, norm_weights * y
        self.slot_of_column, self.y_square = np.full(matrix.p, -1), (norm_weights * y) @ y
        self.columns, self.with_y = np.zeros(matrix.p, dtype=np.int64), np.zeros(matrix.p)

    def size_with(self, ids):
        """The size once these columns are in."""
        return self.size + np.count_nonzero(self.slot_of_column[ids] < 0)

    def slots(self, ids):
        """Where each of these distinct columns lies. New ones are added."""
        new = ids[self.slot_of_column[ids] < 0]
        cdef Py_ssize_t size = self.size + len(new)
        cdef double[:, ::1] panel = np.empty((min(PANEL, len(new)), self.matrix.n))
        self.slot_of_column[new] = np.arange(self.size, size)
        np.asarray(self.columns)[self.size:size] = new
        with nogil:
            self.reserve(size)
            while self.size < size:
                self.add(min(PANEL, size - self.size), panel)
        return self.slot_of_column[ids]

    cdef int reserve(self, Py_ssize_t size) except -1 nogil:
        if size <= self.stride:
            return 0
        cdef Py_ssize_t i, stride = (min(size + size // 2 + 32, self.matrix.p) + 7) // 8 * 8 | 8
        cdef double* grown = self.arena.doubles(stride * stride)
        for i in range(self.size):
            memcpy(grown + i * stride, self.products + i * self.stride, self.size * sizeof(double))
        self.arena.release(self.products)
        self.products, self.stride = grown, stride
        return 0

    cdef int add(self, Py_ssize_t count, double[:, ::1] panel) except -1 nogil:
        cdef const double* vectors[PANEL]
        cdef double* rows[PANEL]
        cdef Py_ssize_t a, i, old = self.size, n = self.matrix.n
        poll()
        for a in range(count):
            self.matrix.column(self.columns[old + a], &panel[a, 0])
            self.with_y[old + a] = simd.dot(n, &panel[a, 0], &self.weighted_y[0])
            vectors[a] = multiply(n, &panel[a, 0], &self.norm_weights[0], &panel[a, 0])
            rows[a] = self.products + (old + a) * self.stride
        self.matrix.cross(old + count, &self.columns[0], count, vectors, rows)
        for i in range(old):
            for a in range(count):
                self.products[i * self.stride + old + a] = rows[a][i]
        self.size += count
        return 0


@cython.final
cdef class GramGradient(Gradient):
    """Least squares without a pass over the rows. The state is theta and then its gradient."""

    cdef Gram gram
    cdef const int64_t[::1] slots
    cdef const double** rows
    cdef double* values
    cdef double* sums
    cdef Py_ssize_t padded
    cdef double largest_weight
    cdef bint backward

    def __init__(self, Gram gram, ids):
        self.gram, self.slots, self.size = gram, gram.slots(ids), len(ids)
        self.padded, self.largest_weight = (gram.size + 7) // 8 * 8, np.max(gram.norm_weights)
        self.rows = <const double**> self.arena.integers(self.size)
        self.values, self.sums = self.arena.doubles(self.size), self.arena.doubles(self.padded)
        self.cost = self.size * self.padded
        self.make_state(2 * self.size)

    cdef int evaluate(self, const double* theta, double* out) except -1 nogil:
        cdef Py_ssize_t i, k, count = 0
        # To and fro, so that each pass starts on the rows that the last one left in cache.
        self.backward = not self.backward
        for k in range(self.size):
            i = self.size - 1 - k if self.backward else k
            self.rows[count] = self.gram.products + self.slots[i] * self.gram.stride
            self.values[count] = theta[i]
            count += theta[i] != 0
        simd.combine(self.padded, count, self.rows, self.values, cleared(self.padded, self.sums))
        for i in range(self.size):
            out[i] = self.sums[self.slots[i]] - self.gram.with_y[self.slots[i]]
        memcpy(self.state, theta, self.size * sizeof(double))
        memcpy(self.state + self.size, out, self.size * sizeof(double))
        return 0

    cdef double value(self, const double* theta, const double* slope) noexcept nogil:
        cdef double total = self.gram.y_square
        cdef Py_ssize_t i
        for i in range(self.size):
            total += theta[i] * (slope[i] - self.gram.with_y[self.slots[i]])
        return total / 2

    cdef double drift(self) noexcept nogil:
        # The deviation is u and then G u, and u' G u is the weighted square of Z u.
        cdef double square = simd.dot(self.size, self.deviation, self.deviation + self.size)
        return sqrt(self.largest_weight * max(square, 0.0))
