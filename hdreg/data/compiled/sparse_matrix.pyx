"""A sparse design, centred implicitly."""

cimport cython
from libc.math cimport sqrt
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t

from hdreg.base.compiled.kernels cimport simd
from hdreg.data.matrix cimport Matrix

import numpy as np


def measure_sparse(X, const double[::1] norm_weights, bint centred):
    """Each column's centre, mean square about it, and length about it."""
    cdef const double[::1] data = np.ascontiguousarray(X.data)
    cdef const int32_t[::1] rows = np.ascontiguousarray(X.indices, dtype=np.int32)
    cdef const int64_t[::1] starts = X.indptr.astype(np.int64)
    cdef double[:, ::1] found = np.zeros((3, X.shape[1]))
    cdef Py_ssize_t j, at, zeros, n = X.shape[0]
    cdef double first, center, covered, weighted, plain, square
    with nogil:
        for j in range(found.shape[1]):
            zeros = n - (starts[j + 1] - starts[j])
            first = data[starts[j]] if zeros == 0 else 0
            center = covered = weighted = plain = 0
            for at in range(starts[j], starts[j + 1]):
                center += norm_weights[rows[at]] * (data[at] - first)
                covered += norm_weights[rows[at]]
            center = center + first if centred else 0
            for at in range(starts[j], starts[j + 1]):
                square = (data[at] - center) * (data[at] - center)
                weighted += norm_weights[rows[at]] * square
                plain += square
            if zeros:
                weighted += max(1 - covered, 0.0) * center * center
            found[0, j], found[1, j] = center, weighted
            found[2, j] = sqrt(plain + zeros * center * center)
    return np.asarray(found)


ctypedef struct Products:
    void* matrix
    const int64_t* ids
    const double* v
    double* out
    double total


cdef void some_products(void* job, ptrdiff_t first, ptrdiff_t stop) noexcept nogil:
    cdef Products own = (<Products*> job)[0]
    cdef ptrdiff_t i
    for i in range(first, stop):
        own.out[i] = (<Sparse> own.matrix).product(own.ids[i] if own.ids else i, own.v, own.total)


@cython.final
cdef class Sparse(Matrix):
    """A canonical CSC matrix."""

    cdef const double[::1] data, shift, multiplier
    cdef const int32_t[::1] rows
    cdef const int64_t[::1] starts

    def __init__(self, X, center, scale, lengths):
        self.describe(X.shape[0], center, scale, lengths)
        self.column_cost = X.nnz / max(self.p, 1)
        counts = np.diff(X.indptr)
        # A full column may lie far from zero, where only explicit centring keeps its digits.
        explicit = np.where(counts == self.n, center, 0)
        data = X.data - np.repeat(explicit, counts) if explicit.any() else X.data
        self.data = np.ascontiguousarray(data)
        self.rows = np.ascontiguousarray(X.indices, dtype=np.int32)
        self.starts = X.indptr.astype(np.int64)
        self.shift, self.multiplier = center - explicit, (lengths > 0) / scale

    cdef inline double product(self, int64_t j, const double* v, double total) noexcept nogil:
        cdef Py_ssize_t at = self.starts[j], stop = self.starts[j + 1]
        cdef double a = 0, b = 0, c = 0, d = 0
        while at + 4 <= stop:
            a += self.data[at] * v[self.rows[at]]
            b += self.data[at + 1] * v[self.rows[at + 1]]
            c += self.data[at + 2] * v[self.rows[at + 2]]
            d += self.data[at + 3] * v[self.rows[at + 3]]
            at += 4
        while at < stop:
            a += self.data[at] * v[self.rows[at]]
            at += 1
        return ((a + b) + (c + d) - self.shift[j] * total) * self.multiplier[j]

    cdef int dots(self, Py_ssize_t count, const int64_t* ids, const double* v,
                  double* out) except -1 nogil:
        cdef Products job = Products(<void*> self, ids, v, out, simd.sum(self.n, v))
        simd.run_chunks(some_products, &job, count, 8, 4 * count * self.column_cost)
        return 0

    cdef int scan(self, const double* v, double* out) except -1 nogil:
        return self.dots(self.p, NULL, v, out)

    cdef int combine(self, Py_ssize_t count, const int64_t* ids, const double* coef,
                     double* out) except -1 nogil:
        cdef double factor, shift = 0
        cdef Py_ssize_t i, at
        for i in range(count):
            factor = coef[i] * self.multiplier[ids[i]]
            shift += factor * self.shift[ids[i]]
            for at in range(self.starts[ids[i]], self.starts[ids[i] + 1]):
                out[self.rows[at]] += factor * self.data[at]
        if shift != 0:
            for i in range(self.n):
                out[i] -= shift
        return 0
