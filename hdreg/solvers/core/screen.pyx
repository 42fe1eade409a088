"""Finding the columns whose product with a vector is large, without computing most products."""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from hdreg.base.compiled.kernels cimport simd

import numpy as np


@cython.final
cdef class Screen:
    """Three sieves, none of which can lose a column.

    Products with an earlier vector, the anchor, bound those with a vector near a multiple of it.
    What that leaves is estimated with a known error, and what is still left is computed exactly.
    """

    def __init__(self, Matrix matrix, factors=None):
        cdef const double[::1] factor = (
            np.ones(matrix.p) if factors is None else np.ascontiguousarray(factors, dtype=float)
        )
        cdef Py_ssize_t j, p = matrix.p
        self.arena, self.matrix = Arena(), matrix
        self.ids = <int64_t*> self.arena.take((p + 1) * sizeof(int64_t))
        self.products = <double*> self.arena.take(p * sizeof(double))
        self.at_anchor = <double*> self.arena.take(p * sizeof(double))
        self.reach = <double*> self.arena.take(p * sizeof(double))
        self.ignored = <unsigned char*> self.arena.regrow(NULL, 0, p)
        self.anchor = self.arena.doubles(matrix.n)
        for j in range(p):
            self.reach[j] = factor[j] / matrix.length[j] if matrix.length[j] > 0 else INFINITY

    cdef Py_ssize_t search(self, const double* v, double threshold) except -1 nogil:
        cdef Py_ssize_t i, j, kept = 0, count = self.suspects(v, threshold)
        self.matrix.dots(count, self.ids, v, self.products)
        for i in range(count):
            j = self.ids[i]
            if fabs(self.products[i]) >= threshold * self.reach[j] * self.matrix.length[j]:
                self.ids[kept], self.products[kept] = j, self.products[i]
                kept += 1
        return kept

    cdef Py_ssize_t suspects(self, const double* v, double threshold) except -1 nogil:
        cdef Py_ssize_t i, count, kept = 0, n = self.matrix.n, p = self.matrix.p
        cdef double square = simd.dot(n, v, v), ratio, distance, error
        if self.anchor_square > 0:
            ratio = simd.dot(n, v, self.anchor) / self.anchor_square
            distance = sqrt(max(square - ratio * ratio * self.anchor_square, 0.0) + 1e-13 * square)
            count = self.not_ruled_out(ratio, distance + fabs(ratio) * self.anchor_error, threshold)
            # Move the anchor once its age has cost about as much as a new one.
            self.since_anchor += 2 * count
            if self.since_anchor < p:
                self.work += count
                error = self.matrix.estimate(count, self.ids, v, self.products)
                error += 1e-13 * sqrt(square)
                for i in range(count):
                    self.ids[kept] = self.ids[i]
                    kept += fabs(self.products[i]) + error >= threshold * self.reach[self.ids[i]]
                return kept
        memcpy(self.anchor, v, n * sizeof(double))
        self.anchor_error = self.matrix.estimate(p, NULL, v, self.at_anchor) + 1e-13 * sqrt(square)
        self.anchor_square, self.since_anchor = square, 0
        self.work += p
        return self.not_ruled_out(1, self.anchor_error, threshold)

    cdef Py_ssize_t not_ruled_out(self, double ratio, double slack,
                                  double threshold) noexcept nogil:
        cdef const double* known = self.at_anchor
        cdef const double* reach = self.reach
        cdef const unsigned char* ignored = self.ignored
        cdef int64_t* ids = self.ids
        cdef Py_ssize_t j, count = 0
        for j in range(self.matrix.p):
            ids[count] = j
            count += (fabs(ratio * known[j]) + slack >= threshold * reach[j]) & (ignored[j] == 0)
        return count
