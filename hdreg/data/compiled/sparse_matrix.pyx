"""A sparse design, centred implicitly."""

cimport cython
from libc.math cimport sqrt
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t

from hdreg.base.compiled cimport costs
from hdreg.base.compiled.kernels cimport PREFETCH, simd
from hdreg.base.compiled.vectors cimport cleared
from hdreg.data.matrix cimport Entries, Matrix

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
    """A canonical CSC matrix.

    Weighted cross products go by rows, through a second copy of the columns that have needed them.
    Their cost is then the number of pairs of entries that share a row.
    """

    cdef const double[::1] data, shift, multiplier
    cdef const int32_t[::1] rows
    cdef const int64_t[::1] starts
    # By column: whether its stored values are all the same, as a dummy's are.
    cdef const unsigned char[::1] is_level
    # By column: 1 more than its slot in the copy by rows, or 0. By slot: its weighted sum.
    cdef int64_t* slot_of
    cdef double* weighted_sums
    cdef double* by_slot
    cdef Py_ssize_t n_slots
    # How many columns' products have been left to the caller.
    cdef Py_ssize_t n_spread
    # Row i of that copy runs from bounds[2 i] to bounds[2 i + 1], and has room for all of X's row.
    cdef int64_t* bounds
    cdef int32_t* row_slots
    cdef double* row_values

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
        self.is_level, self.has_entries = self.find_levels(), True

    cdef find_levels(self):
        cdef unsigned char[::1] level = np.zeros(self.p, dtype=np.uint8)
        cdef Py_ssize_t j, at, first, stop
        for j in range(self.p):
            at = first = self.starts[j]
            stop = self.starts[j + 1]
            while at < stop and self.data[at] == self.data[first]:
                at += 1
            level[j] = at == stop and first < stop
        return level

    cdef inline double product(self, int64_t j, const double* v, double total) noexcept nogil:
        cdef Py_ssize_t at = self.starts[j], stop = self.starts[j + 1]
        cdef double a = 0, b = 0, c = 0, d = 0
        if self.is_level[j]:
            while at + 4 <= stop:
                a, b = a + v[self.rows[at]], b + v[self.rows[at + 1]]
                c, d = c + v[self.rows[at + 2]], d + v[self.rows[at + 3]]
                at += 4
            a, b, c, d = ((a + b) + (c + d)) * self.data[stop - 1], 0, 0, 0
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
        cdef Py_ssize_t i, at, first, stop
        for i in range(count):
            factor = coef[i] * self.multiplier[ids[i]]
            shift += factor * self.shift[ids[i]]
            first, stop = self.starts[ids[i]], self.starts[ids[i] + 1]
            if self.is_level[ids[i]]:
                factor *= self.data[first]
                for at in range(first, stop):
                    out[self.rows[at]] += factor
            else:
                for at in range(first, stop):
                    out[self.rows[at]] += factor * self.data[at]
        if shift != 0:
            for i in range(self.n):
                out[i] -= shift
        return 0

    cdef double cells(self, Py_ssize_t count, const int64_t* ids) noexcept nogil:
        cdef Py_ssize_t i, total = 0
        for i in range(count):
            total += self.starts[ids[i] + 1] - self.starts[ids[i]]
        return total

    cdef int entries(self, int64_t j, Entries* out) except -1 nogil:
        cdef Py_ssize_t first = self.starts[j], count = self.starts[j + 1] - first
        out.count, out.shift, out.multiplier = count, self.shift[j], self.multiplier[j]
        if count:
            out.rows, out.values = &self.rows[first], &self.data[first]
        return 0

    cdef int gram_rows(self, Py_ssize_t size, const int64_t* ids, Py_ssize_t count,
                       const double* weights, double** out) except -1 nogil:
        cdef Py_ssize_t a, i, j, at, slot
        cdef Py_ssize_t first = size - count
        if self.slot_of == NULL:
            self.n_spread += count
            if not costs.row_copy_pays(self.starts[self.p], self.n, self.n_spread):
                return False
            self.open_rows()
            first = 0
        cdef double own, centred, total = simd.sum(self.n, weights)
        for i in range(first, size):
            j, own = ids[i], 0
            if not self.slot_of[j]:
                self.copy_to_rows(j)
            for at in range(self.starts[j], self.starts[j + 1]):
                own += weights[self.rows[at]] * self.data[at]
            self.weighted_sums[self.slot_of[j] - 1] = own
        for a in range(count):
            j = ids[size - count + a]
            self.shared_rows(j, weights, cleared(self.n_slots, self.by_slot))
            centred = self.weighted_sums[self.slot_of[j] - 1] - self.shift[j] * total
            for i in range(size):
                slot = self.slot_of[ids[i]] - 1
                own = (self.by_slot[slot] - self.shift[j] * self.weighted_sums[slot]
                       - self.shift[ids[i]] * centred)
                out[a][i] = own * self.multiplier[j] * self.multiplier[ids[i]]
        return True

    cdef void shared_rows(self, int64_t j, const double* weights, double* out) noexcept nogil:
        """Add column j's uncentred products to `out`, by slot."""
        cdef Py_ssize_t at, row, other, ahead, stop = self.starts[j + 1]
        cdef double weighted
        for at in range(self.starts[j], stop):
            PREFETCH(<size_t> (self.bounds + 2 * self.rows[min(at + 16, stop - 1)]))
            ahead = self.bounds[2 * self.rows[min(at + 6, stop - 1)]]
            PREFETCH(<size_t> (self.row_slots + ahead))
            PREFETCH(<size_t> (self.row_values + ahead))
            row = self.rows[at]
            weighted = weights[row] * self.data[at]
            for other in range(self.bounds[2 * row], self.bounds[2 * row + 1]):
                out[self.row_slots[other]] += weighted * self.row_values[other]

    cdef int open_rows(self) except -1 nogil:
        cdef Py_ssize_t i, count, stored = self.starts[self.p], first = 0
        self.bounds = self.arena.integers(2 * self.n)
        self.row_slots = <int32_t*> self.arena.take(stored * sizeof(int32_t))
        self.row_values = <double*> self.arena.take(stored * sizeof(double))
        self.weighted_sums = <double*> self.arena.take(2 * self.p * sizeof(double))
        self.by_slot = self.weighted_sums + self.p
        for i in range(stored):
            self.bounds[2 * self.rows[i]] += 1
        for i in range(self.n):
            count = self.bounds[2 * i]
            self.bounds[2 * i] = self.bounds[2 * i + 1] = first
            first += count
        self.slot_of = self.arena.integers(self.p)
        return 0

    cdef void copy_to_rows(self, int64_t j) noexcept nogil:
        cdef Py_ssize_t at
        cdef int64_t* end
        for at in range(self.starts[j], self.starts[j + 1]):
            end = self.bounds + 2 * self.rows[at] + 1
            self.row_slots[end[0]], self.row_values[end[0]] = <int32_t> self.n_slots, self.data[at]
            end[0] += 1
        self.n_slots += 1
        self.slot_of[j] = self.n_slots
