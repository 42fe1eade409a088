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

from hdreg.base.compiled.kernels import share_range
from hdreg.data.rounded import Rounded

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


cdef class Measurements:
    """One read of X: each column's centre, mean square and length, and its rounded copy.

    X is a float64 array or Cells. With `index`, the rows are those positions of X, and X is not
    copied.
    """

    cdef readonly object X, center, mean_square, lengths
    cdef object rounded
    cdef const double* data
    cdef const int16_t* shorts
    cdef const int64_t[::1] rows
    cdef bint is_view, is_narrow
    cdef Cells cells
    cdef int8_t* bytes
    cdef Py_ssize_t n, stored_n, p, panel_width, row_step, column_step, padded

    def __init__(self, X, const double[::1] shares, bint centred, bint searched, index=None):
        cdef const double[:, :] view
        cdef int16_t[::1] shorts
        cdef size_t aligned
        self.is_narrow = isinstance(X, Cells)
        if self.is_narrow:
            self.cells, self.stored_n, self.p = X, X.n, X.p
        else:
            if not (X.flags.aligned and (X.flags.f_contiguous or X.flags.c_contiguous)):
                X, index = np.array(X if index is None else X[index], order="F"), None
            view = X
            self.data, self.stored_n, self.p = &view[0, 0], X.shape[0], X.shape[1]
            self.row_step = 1 if X.flags.f_contiguous else self.p
            self.column_step = self.stored_n if X.flags.f_contiguous else 1
        self.X, self.is_view = X, index is not None
        self.rows = np.ascontiguousarray(
            index if self.is_view else np.arange(self.stored_n), np.int64)
        self.n = self.rows.shape[0]
        self.panel_width = WIDE_PANEL if self.n <= MOST_ROUNDED_ROWS else PANEL // 2
        self.padded = (self.n + ROUNDED_BLOCK - 1) // ROUNDED_BLOCK * ROUNDED_BLOCK
        if searched and self.n <= MOST_ROUNDED_ROWS:
            as_bytes = self.is_narrow and self.cells.is_bytes
            size = self.p * self.padded // (2 if as_bytes else 1)
            shorts = self.rounded = np.empty(size + 32, dtype=np.int16)
            aligned = (<size_t> &shorts[0] + 63) & ~(<size_t> 63)
            if as_bytes:
                self.bytes = <int8_t*> aligned
            else:
                self.shorts = <int16_t*> aligned
        self.center, self.mean_square, self.lengths = found = np.zeros((3, self.p))
        share_range(partial(self.measure, found, shares, centred), self.p, self.n, WIDE_PANEL)

    def measure(self, double[:, ::1] found, const double[::1] shares, bint centred,
                Py_ssize_t first, Py_ssize_t stop):
        cdef double[:, ::1] panel = self.new_panel()
        cdef Py_ssize_t j, heaviest = np.argmax(shares)
        cdef bint is_even = np.argmin(shares) == heaviest
        cdef const double* x
        cdef double sums[3]
        cdef double moved
        with nogil:
            for j in range(first, stop):
                x = self.read(j, panel)
                if centred:
                    simd.moments(self.n, x, &shares[0], x[heaviest], sums)
                    found[0, j] = x[heaviest] + sums[0]
                # Within two SDs of the centre, moving the sums there costs less than a digit.
                if centred and is_even and sums[0] * sums[0] < 0.8 * sums[1]:
                    moved = found[0, j] - x[heaviest]  # as rounded
                    sums[1] -= moved * (2 * sums[0] - moved)
                    sums[2] = sums[1] * self.n
                else:
                    simd.moments(self.n, x, &shares[0], found[0, j], sums)
                found[1, j], found[2, j] = sums[1], sqrt(sums[2])
                if self.bytes != NULL:
                    self.cells.to_bytes(self.n, x, self.bytes + j * self.padded)
                    memset(self.bytes + j * self.padded + self.n, 0, self.padded - self.n)
                elif self.shorts != NULL:
                    simd.round_to_short(self.n, x, found[0, j],
                                        UNIT / found[2, j] if sums[2] > 0 else 0,
                                        <int16_t*> self.shorts + j * self.padded)

    cdef new_panel(self):
        if self.is_narrow and self.cells.by_row:
            return np.empty((self.panel_width, (self.n + 7) // 8 * 8 | 8))
        if self.is_narrow:
            return np.empty((2, max(self.n, self.stored_n) + 8))
        return np.empty((PANEL if self.row_step > 1 else 1, self.n + 8))

    cdef const double* read(self, Py_ssize_t j, double[:, ::1] panel) except NULL nogil:
        """Column j, in turn from a panel's first. Row-major data is transposed by panels."""
        cdef Py_ssize_t i, k
        cdef const int64_t* rows = &self.rows[0]
        cdef const double* x
        if j % PANEL == 0:
            poll()
        if self.is_narrow:
            return self.read_narrow(j, panel)
        if self.row_step == 1:
            x = self.data + j * self.column_step
            return gather(self.n, rows, x, &panel[0, 0]) if self.is_view else x
        if j % PANEL == 0:
            for i in range(self.n):
                x = self.data + rows[i] * self.row_step + j
                for k in range(min(PANEL, self.p - j)):
                    panel[k, i] = x[k]
        return &panel[j % PANEL, 0]

    cdef const double* read_narrow(self, Py_ssize_t j, double[:, ::1] panel) noexcept nogil:
        cdef Py_ssize_t i, k, top = 0, height, width = min(self.panel_width, self.p - j)
        cdef const int64_t* rows = &self.rows[0]
        cdef double* whole = &panel[0, 0]
        cdef double* gathered = &panel[1, 0]
        cdef double lines[8][WIDE_PANEL]
        if not self.cells.by_row:
            self.cells.column(j, 0, self.stored_n, whole)
            return gather(self.n, rows, whole, gathered) if self.is_view else whole
        while j % self.panel_width == 0 and top < self.n:
            height = min(8, self.n - top)
            for i in range(height):
                self.cells.row(rows[top + i], j, width, lines[i])
            for k in range(width):
                gathered = &panel[k, top]
                for i in range(height):
                    gathered[i] = lines[i][k]
            top += 8
        return &panel[j % self.panel_width, 0]

    def sums_over(self, row_sets, shares):
        """Over each set of rows, the sums of w d, w d^2 and d^2, with d the distance from the
        centre. The shape is (sets, 3, p), and X is read once."""
        cdef const int64_t[::1] rows = np.concatenate([*row_sets, [0]], dtype=np.int64)
        cdef const int64_t[::1] starts = np.cumsum([0, *map(len, row_sets)], dtype=np.int64)
        cdef const double[::1] center = self.center, w = shares[rows]
        cdef double[:, :, ::1] sums = np.empty((self.p, len(row_sets), 3))
        cdef double[:, ::1] panel = self.new_panel()
        cdef double[::1] taken = np.empty(len(rows))
        cdef Py_ssize_t j, k
        with nogil:
            for j in range(self.p):
                gather(rows.shape[0], &rows[0], self.read(j, panel), &taken[0])
                for k in range(sums.shape[1]):
                    simd.moments(starts[k + 1] - starts[k], &taken[starts[k]], &w[starts[k]],
                                 center[j], &sums[j, k, 0])
        return np.asarray(sums).transpose(1, 2, 0)


cdef class Pooled(Matrix):
    """A matrix that works on standardised copies of the columns in use.

    A subclass gives `standardise` and `scan`.
    """

    cdef const double[::1] shift, multiplier
    cdef Arena pool_arena
    cdef double** pooled
    cdef double* pool
    cdef Py_ssize_t stride, pool_left, n_pooled, most_pooled

    cdef int open_pool(self, Py_ssize_t n, center, scale, lengths) except -1:
        self.describe(n, center, scale, lengths)
        self.shift, self.multiplier = center, (lengths > 0) / scale
        self.stride = (n + 7) // 8 * 8 | 8
        self.most_pooled = max(MOST_POOLED_DOUBLES // self.stride, 2 * CHUNK)
        self.pooled, self.pool_arena = <double**> self.arena.integers(self.p), Arena()
        return 0

    def limit_pool(self, double n_bytes):
        """Start again sooner than at 1 GiB."""
        self.most_pooled = max(min(self.most_pooled, int(n_bytes / 8) // self.stride), 2 * CHUNK)

    def rounded(self):
        return Rounded(self)

    def rest(self):
        """Give back a pool that is not small. It fills again as columns are used."""
        if self.n_pooled * self.stride > POOL_DOUBLES // 8:
            self.empty_pool()

    cdef int empty_pool(self) except -1:
        memset(self.pooled, 0, self.p * sizeof(double*))
        self.pool_arena, self.pool_left, self.n_pooled = Arena(), 0, 0
        return 0

    cdef int standardise(self, int64_t j, double* out) except -1 nogil:
        raise TypeError("Pooled is abstract")

    @cython.final
    cdef inline int make_room(self) except -1 nogil:
        """Columns that are fetched after this, up to CHUNK of them, stay valid together."""
        if self.n_pooled + CHUNK > self.most_pooled:
            with gil:
                self.empty_pool()
        return 0

    @cython.final
    cdef inline const double* fetch(self, int64_t j) except NULL nogil:
        if self.pooled[j] == NULL:
            self.add_to_pool(j)
        return self.pooled[j]

    @cython.final
    cdef int add_to_pool(self, int64_t j) except -1 nogil:
        if self.pool_left == 0:
            self.pool_left = min(max(POOL_DOUBLES // self.stride, 1), max(self.n_pooled, 64),
                                 self.p - self.n_pooled)
            self.pool = <double*> self.pool_arena.take(
                self.pool_left * self.stride * sizeof(double))
            poll()
        self.standardise(j, self.pool)
        self.pooled[j] = self.pool
        self.pool += self.stride
        self.pool_left -= 1
        self.n_pooled += 1
        return 0

    @cython.final
    cdef Py_ssize_t point_at(self, Py_ssize_t count, const int64_t* ids,
                             const double** columns) except -1 nogil:
        """Point at up to CHUNK columns, and say how many."""
        cdef Py_ssize_t i
        self.make_room()
        for i in range(min(count, CHUNK)):
            columns[i] = self.fetch(ids[i])
        return min(count, CHUNK)

    @cython.final
    cdef double exact_dot(self, int64_t j, const double* v) except? -1 nogil:
        self.make_room()
        return simd.dot(self.n, self.fetch(j), v)

    @cython.final
    cdef int centre_products(self, const double* v, double* out) except -1 nogil:
        """Turn X' v into Z' v."""
        cdef double total = simd.sum(self.n, v), far = 100 / sqrt(self.n)
        cdef Py_ssize_t j
        for j in range(self.p):
            # Centring after the product would cancel digits in a column that lies far from zero.
            if fabs(self.shift[j]) * self.multiplier[j] > far * self.length[j]:
                out[j] = self.exact_dot(j, v)
            else:
                out[j] = (out[j] - self.shift[j] * total) * self.multiplier[j]
        return 0

    cdef int column(self, int64_t j, double* out) except -1 nogil:
        if self.pooled[j] == NULL:
            return self.standardise(j, out)
        memcpy(out, self.pooled[j], self.n * sizeof(double))
        return 0

    cdef int dots(self, Py_ssize_t count, const int64_t* ids, const double* v,
                  double* out) except -1 nogil:
        cdef const double* columns[CHUNK]
        cdef Py_ssize_t at = 0
        while at < count:
            simd.dots(self.n, self.point_at(count - at, ids + at, columns), columns, v, out + at)
            at += CHUNK
        return 0

    cdef int combine(self, Py_ssize_t count, const int64_t* ids, const double* coef,
                     double* out) except -1 nogil:
        cdef const double* columns[CHUNK]
        cdef Py_ssize_t at = 0
        while at < count:
            simd.combine(self.n, self.point_at(count - at, ids + at, columns), columns, coef + at,
                         out)
            at += CHUNK
        return 0

    cdef int cross(self, Py_ssize_t count, const int64_t* ids, Py_ssize_t n_vectors,
                   const double** vectors, double** out) except -1 nogil:
        cdef const double* columns[CHUNK]
        cdef double* targets[2 * PANEL]
        cdef Py_ssize_t first, few, many, a, at = 0
        while at < count:
            many = self.point_at(count - at, ids + at, columns)
            first = 0
            while first < n_vectors:
                poll()
                few = min(2 * PANEL, n_vectors - first)
                for a in range(few):
                    targets[a] = out[first + a] + at
                simd.cross(self.n, few, vectors + first, many, columns, targets)
                first += few
            at += CHUNK
        return 0


@cython.final
cdef class Streamed(Pooled):
    """Any Store, through its `take` and its `scan`."""

    cdef object store

    def __init__(self, store, center, scale, lengths):
        self.store = store
        self.open_pool(store.shape[0], center, scale, lengths)

    cdef int standardise(self, int64_t j, double* out) except -1 nogil:
        with gil:
            values = (self.store.take([j])[:, 0] - self.shift[j]) * self.multiplier[j]
            np.asarray(<double[:self.n]> out)[:] = values
        return 0

    cdef int scan(self, const double* v, double* out) except -1 nogil:
        with gil:
            products = self.store.scan(np.array(<double[:self.n]> <double*> v))
            np.asarray(<double[:self.p]> out)[:] = products
        return self.centre_products(v, out)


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
