"""The columns of groups: their Gram matrices, and a view that repeats the shared ones."""

cimport cython
from libc.stdint cimport int64_t

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.runtime cimport Arena, poll
from hdreg.base.compiled.vectors cimport cleared, gather, multiply
from hdreg.data.matrix cimport Matrix

import numpy as np


def group_products(Matrix matrix, const int64_t[:, ::1] members, norm_weights):
    """The weighted Gram matrix of each row of `members`."""
    cdef Py_ssize_t g, a, size = members.shape[1], n = matrix.n
    cdef double[:, :, ::1] grams = np.empty((members.shape[0], size, size))
    cdef Arena arena = Arena()
    cdef const double[::1] roots = np.sqrt(norm_weights)
    cdef double* block = arena.doubles(n * size)
    cdef double** columns = <double**> arena.integers(2 * size)
    with nogil:
        for g in range(members.shape[0]):
            poll()
            for a in range(size):
                columns[a], columns[size + a] = block + a * n, &grams[g, a, 0]
                matrix.column(members[g, a], columns[a])
                multiply(n, columns[a], &roots[0], columns[a])
            simd.cross(n, size, <const double**> columns, size, <const double**> columns,
                       columns + size)
    return np.asarray(grams)


@cython.final
cdef class Repeated(Matrix):
    """Column j is column origin[j] of `base`, which is read once however often it is asked for."""

    cdef Matrix base
    cdef const int64_t[::1] origin
    # The distinct columns of `base` in a request, and each asked column's place among them.
    cdef int64_t* distinct
    cdef int64_t* places
    # By column of `base`: 0 between requests.
    cdef int64_t* seen
    cdef double* sums

    def __init__(self, Matrix base, origin):
        self.base, self.origin = base, origin
        self.describe(base.n, base.center[origin], base.scale[origin], base.lengths[origin])
        self.column_cost, self.places = base.column_cost, self.arena.integers(self.p)
        self.distinct, self.seen = self.arena.integers(base.p), self.arena.integers(base.p)
        self.sums = self.arena.doubles(base.p)

    def rounded(self):
        base = self.base.rounded()
        return base and Repeated(base, np.asarray(self.origin))

    cdef Py_ssize_t collect(self, Py_ssize_t count, const int64_t* ids) noexcept nogil:
        cdef Py_ssize_t i, j, n_distinct = 0
        for i in range(count):
            j = self.origin[i if ids == NULL else ids[i]]
            if self.seen[j] == 0:
                self.distinct[n_distinct], self.seen[j] = j, n_distinct + 1
                n_distinct += 1
            self.places[i] = self.seen[j] - 1
        for i in range(n_distinct):
            self.seen[self.distinct[i]] = 0
        return n_distinct

    cdef int scatter(self, Py_ssize_t count, double* out) noexcept nogil:
        """In place, since no column's place comes after it."""
        cdef Py_ssize_t i
        for i in range(count - 1, -1, -1):
            out[i] = out[self.places[i]]
        return 0

    cdef int dots(self, Py_ssize_t count, const int64_t* ids, const double* v,
                  double* out) except -1 nogil:
        self.base.dots(self.collect(count, ids), self.distinct, v, out)
        return self.scatter(count, out)

    cdef int scan(self, const double* v, double* out) except -1 nogil:
        self.base.scan(v, self.sums)
        gather(self.p, &self.origin[0], self.sums, out)
        return 0

    cdef double estimate(self, Py_ssize_t count, const int64_t* ids, const double* v,
                         double* out) except -1 nogil:
        cdef double error = self.base.estimate(self.collect(count, ids), self.distinct, v, out)
        self.scatter(count, out)
        return error

    cdef int cross(self, Py_ssize_t count, const int64_t* ids, Py_ssize_t n_vectors,
                   const double** vectors, double** out) except -1 nogil:
        cdef Py_ssize_t a
        self.base.cross(self.collect(count, ids), self.distinct, n_vectors, vectors, out)
        for a in range(n_vectors):
            self.scatter(count, out[a])
        return 0

    cdef int combine(self, Py_ssize_t count, const int64_t* ids, const double* coef,
                     double* out) except -1 nogil:
        cdef Py_ssize_t i, n_distinct = self.collect(count, ids)
        cleared(n_distinct, self.sums)
        for i in range(count):
            self.sums[self.places[i]] += coef[i]
        return self.base.combine(n_distinct, self.distinct, self.sums, out)
