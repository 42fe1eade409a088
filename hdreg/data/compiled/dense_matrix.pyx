"""Dense designs, read where they lie.

Only the columns that a solver works on are standardised, into a pool. Searches over all columns
read a copy rounded to 16 bits, a quarter of the size, whose error has a strict bound. Columns of
bytes need no rounding, and are copied as bytes.
"""

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdint cimport int8_t, int16_t, int64_t
from libc.string cimport memcpy, memset

from hdreg.base.compiled.kernels cimport ROUNDED_BLOCK, simd
from hdreg.data.matrix cimport Matrix
from hdreg.data.narrow.cells cimport Cells
from hdreg.base.compiled.runtime cimport Arena, poll
from hdreg.base.compiled.vectors cimport cleared, gather

from functools import partial

import numpy as np

from hdreg.base.compiled.kernels import in_chunks
from hdreg.data.compiled.rounded import Rounded

cdef enum:
    CHUNK = 256
    PANEL = 16
    # Row-major narrow cells are transposed in panels of at most a cache line of bytes.
    WIDE_PANEL = 64
    # A unit vector is stored times this. By Cauchy-Schwarz, products of two fit in 32 bits.
    UNIT = 32767
    # With more rows than this the rounding error hides too much.
    MOST_ROUNDED_ROWS = 16384
    POOL_DOUBLES = 1 << 19
    # A pool that reaches 1 GiB, or 2 CHUNK columns if that is more, starts again.
    MOST_POOLED_DOUBLES = 1 << 27

include "measurements.pxi"
include "pooled.pxi"


@cython.final
cdef class Dense(Pooled):
    """The distinct rows `rows` of a measured X, or all. Folds share one set of measurements."""

    cdef Measurements source
    # Positions among the measured rows, and in X itself.
    cdef const int64_t[::1] rows, stored_rows
    cdef bint is_subset, is_view
    cdef const double[::1] stretch, drift, byte_center, per_length
    cdef double most_stretch
    cdef double* spread_out
    cdef double* stored_vector
    cdef double* stored_column
    cdef double* by_column
    cdef int16_t* short_vector

    def __init__(self, Measurements source, center, scale, lengths, rows=None):
        self.source, self.is_subset, self.stored_rows = source, rows is not None, source.rows
        self.is_view = self.is_subset or source.is_view
        self.open_pool(len(rows) if self.is_subset else source.n, center, scale, lengths)
        if self.is_subset:
            varies = lengths > 0
            self.rows, self.stored_rows = rows, np.asarray(source.rows)[rows]
            per_length = varies / np.where(varies, lengths * scale, 1)
            self.stretch = source.lengths * per_length
            self.drift = (source.center - center) * per_length
            self.most_stretch = np.max(self.stretch)
            self.spread_out = self.arena.doubles(source.n)
        if self.is_view and source.is_narrow:
            self.stored_column = self.arena.doubles(source.stored_n)
        if self.is_view:
            self.stored_vector = self.arena.doubles(source.stored_n)
        if source.bytes != NULL:
            self.byte_center = source.center - source.cells.byte_shift
            self.per_length = (source.lengths > 0) / np.maximum(source.lengths, 1e-300)
        self.by_column = <double*> self.arena.take(self.p * sizeof(double))
        self.short_vector = <int16_t*> self.arena.take(source.padded * sizeof(int16_t))

    cdef int standardise(self, int64_t j, double* out) except -1 nogil:
        cdef Py_ssize_t i, step = self.source.row_step
        cdef const double* x
        cdef const int8_t* copied
        cdef const int64_t* rows = &self.stored_rows[0]
        cdef double shift = self.shift[j], multiplier = self.multiplier[j]
        if self.source.bytes != NULL:  # an exact copy, whose columns are contiguous
            copied = self.source.bytes + j * self.source.padded
            for i in range(self.n):
                out[i] = (copied[self.rows[i] if self.is_subset else i]
                          + self.source.cells.byte_shift - shift) * multiplier
            return 0
        if self.source.is_narrow:
            x, step = self.stored_column if self.is_view else out, 1
            self.source.cells.column(j, 0, self.source.stored_n, <double*> x)
        else:
            x = self.source.data + j * self.source.column_step
        if self.is_view:
            for i in range(self.n):
                out[i] = (x[rows[i] * step] - shift) * multiplier
        else:
            for i in range(self.n):
                out[i] = (x[i * step] - shift) * multiplier
        return 0

    cdef const double* over_measured_rows(self, const double* v) noexcept nogil:
        cdef Py_ssize_t i
        if not self.is_subset:
            return v
        for i in range(self.n):
            self.spread_out[self.rows[i]] = v[i]
        return self.spread_out

    cdef const double* over_stored_rows(self, const double* v) noexcept nogil:
        cdef Py_ssize_t i
        if not self.is_view:
            return v
        cleared(self.source.stored_n, self.stored_vector)
        for i in range(self.n):
            self.stored_vector[self.stored_rows[i]] += v[i]
        return self.stored_vector

    cdef int scan(self, const double* v, double* out) except -1 nogil:
        cdef const double* lines[CHUNK]
        cdef bint by_column = self.source.row_step == 1 or self.source.is_narrow
        cdef const double* full = self.over_stored_rows(v) if by_column else v
        cdef Py_ssize_t n = self.source.stored_n, p = self.p
        cdef Py_ssize_t at = 0, i, count, n_lines = p if by_column else self.n
        if self.source.is_narrow:
            with gil:
                vector = np.asarray(<double[:n]> <double*> full)
                np.asarray(<double[:p]> out)[:] = self.source.cells.sums(vector[None])[0]
            return self.centre_products(v, out)
        cleared(p, out)
        while at < n_lines:
            poll()
            count = min(CHUNK, n_lines - at)
            for i in range(count):
                lines[i] = self.source.data + (
                    (at + i) * n if by_column else self.stored_rows[at + i] * p)
            if by_column:
                simd.dots(n, count, lines, full, out + at)
            else:
                simd.combine(p, count, lines, full + at, out)
            at += CHUNK
        return self.centre_products(v, out)

    cdef void byte_estimates(self, Py_ssize_t count, const int64_t* ids, double factor,
                             double* out) noexcept nogil:
        """The products of the rounded vector with the measured columns, centred, of length 1."""
        cdef Py_ssize_t i, j
        cdef int64_t total = 0
        for i in range(self.source.n):
            total += self.short_vector[i]
        self.source.cells.byte_dots(self.source.padded, count, ids, self.source.bytes,
                                    self.short_vector, out)
        for i in range(count):
            j = i if ids == NULL else ids[i]
            out[i] = (out[i] - self.byte_center[j] * total) * self.per_length[j] * factor

    cdef double estimate(self, Py_ssize_t count, const int64_t* ids, const double* v,
                         double* out) except -1 nogil:
        cdef double size = sqrt(simd.dot(self.n, v, v)), total
        cdef Py_ssize_t i, j
        cdef bint has_copy = self.source.shorts != NULL or self.source.bytes != NULL
        if not has_copy or not 1e-140 < size < 1e140:
            if ids == NULL or 4 * count < self.p:
                return Matrix.estimate(self, count, ids, v, out)
            Matrix.estimate(self, self.p, NULL, v, self.by_column)  # so that few are pooled
            gather(count, ids, self.by_column, out)
            return 0
        simd.round_to_short(self.source.n, self.over_measured_rows(v), 0, UNIT / size,
                            self.short_vector)
        if self.source.bytes != NULL:
            self.byte_estimates(count, ids, size / UNIT, out)
        else:
            simd.short_dots(self.source.padded, count, ids, self.source.shorts, self.short_vector,
                            size / UNIT / UNIT, out)
        # Each of the two unit vectors moved by at most half a step in every entry.
        cdef double moved = 0.5 * sqrt(self.source.n) / UNIT
        cdef double error = size * moved * (2 + 2 * moved)
        if not self.is_subset:
            return error
        total = simd.sum(self.n, v)
        for i in range(count):
            j = i if ids == NULL else ids[i]
            if self.stretch[j] > 2:
                out[i] = self.exact_dot(j, v) / self.length[j]
            else:
                out[i] = out[i] * self.stretch[j] + total * self.drift[j]
        return error * min(self.most_stretch, 2.0)
