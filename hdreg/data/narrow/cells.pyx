"""Products with narrow cells. They become float64 only in the cache, a small tile at a time."""

cimport cython
from libc.math cimport NAN
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t

from hdreg.base.compiled.kernels cimport PREFETCH, simd
from hdreg.base.compiled.runtime cimport Arena, poll
from hdreg.data.narrow.two_bits cimport unpack

import numpy as np

from hdreg.base.compiled.kernels import in_use
from hdreg.data.narrow.two_bits import PackedSums


cdef extern from "widen.h" nogil:
    enum: INT8, UINT8, INT16, FLOAT32, FLOAT64, TWO_BITS

    ctypedef struct Widening:
        void (*widen)(int kind, Py_ssize_t n, const char* x, double* out) noexcept nogil
        void (*fill)(Py_ssize_t n, double value, double* x) noexcept nogil
        void (*mark_missing)(Py_ssize_t n, const double* x, double* out) noexcept nogil
        void (*square)(Py_ssize_t n, double* x) noexcept nogil
        void (*to_bytes)(Py_ssize_t n, const double* x, double shift, int8_t* out) noexcept nogil
        int32_t (*byte_dot)(Py_ssize_t n, const int8_t* x, const int16_t* v) noexcept nogil

    const Widening* widening(int level)

cdef enum:
    # A tile is LINES columns of LENGTH cells, or as many rows of a row-major block.
    LINES = 8
    LENGTH = 512
    STRIDE = LENGTH + 8
    FEW = 24

_KINDS = {"?": INT8, "b": INT8, "B": UINT8, "h": INT16, "f": FLOAT32, "d": FLOAT64}


ctypedef struct ByteDots:
    const Widening* kernels
    Py_ssize_t padded
    const int64_t* ids
    const int8_t* matrix
    const int16_t* v
    double* out


cdef void some_byte_dots(void* job, ptrdiff_t first, ptrdiff_t stop) noexcept nogil:
    cdef ByteDots own = (<ByteDots*> job)[0]
    cdef ptrdiff_t i
    for i in range(first, stop):
        own.out[i] = own.kernels.byte_dot(
            own.padded, own.matrix + (own.ids[i] if own.ids else i) * own.padded, own.v)


cdef inline const Widening* kernels_of(Cells cells) noexcept nogil:
    return <const Widening*> cells.kernels


cdef class Cells:
    """Blocks side by side. It has no scratch space, so threads may share it."""

    def __init__(self, blocks):
        starts, kinds, fills = [], [], []
        self.blocks, self.arrays, self.n = blocks, [], blocks[0].n
        for block in blocks:
            values, width = block.values, block.values.shape[1]
            height = (self.n + 3) // 4 if block.packed else self.n
            if len(values) != height or not values.dtype.isnative:
                raise ValueError("The blocks do not fit together.")
            usable = values.flags.aligned
            if not (usable and (height == 1 or values.strides[0] == values.itemsize)):
                alone = len(blocks) == 1 and not block.packed
                self.by_row = usable and alone and values.strides[1] == values.itemsize
                values = values if self.by_row else np.array(values, order="F")
            self.arrays.append(values)
            self.row_step = values.strides[0]
            steps = np.arange(width, dtype=np.intp) * values.strides[1]
            starts.append(steps.view(np.uintp) + np.uintp(values.ctypes.data))
            kinds.append(np.full(width, TWO_BITS if block.packed else _KINDS[values.dtype.char]))
            fills.append(np.full(width, NAN) if block.fills is None else block.fills)
            self.has_fills |= block.fills is not None
        self.starts, self.fills = np.concatenate(starts), np.concatenate(fills)
        self.kinds, self.p = np.concatenate(kinds).astype(np.int8), len(self.starts)
        if len(self.fills) != self.p:
            raise ValueError("There must be one fill for each column.")
        found = np.unique(self.kinds).tolist()
        self.is_bytes, self.byte_shift = found in ([INT8], [UINT8]), 128 * (found == [UINT8])
        self.level = ("baseline", "avx2", "avx512").index(in_use())
        self.kernels = widening(self.level)

    cdef void column(self, int64_t j, Py_ssize_t first, Py_ssize_t count,
                     double* out) noexcept nogil:
        read_column(self, j, first, count, self.fills[j], out)

    cdef void row(self, int64_t i, Py_ssize_t first, Py_ssize_t count, double* out) noexcept nogil:
        # Short pieces of rows lie too far apart for the processor to foresee.
        cdef size_t at = self.starts[first] + (i + LINES) * self.row_step
        cdef size_t last = self.starts[first + count - 1] + (i + LINES) * self.row_step
        while at < last + 64:
            PREFETCH(at)
            at += 64
        read_row(self, i, first, count, out)
        fill_row(self, first, count, out)

    cdef void to_bytes(self, Py_ssize_t n, const double* x, int8_t* out) noexcept nogil:
        kernels_of(self).to_bytes(n, x, self.byte_shift, out)

    cdef void byte_dots(self, Py_ssize_t padded, Py_ssize_t count, const int64_t* ids,
                        const int8_t* matrix, const int16_t* v, double* out) noexcept nogil:
        cdef ByteDots job = ByteDots(kernels_of(self), padded, ids, matrix, v, out)
        simd.run_chunks(some_byte_dots, &job, count, 8, 0.25 * padded * count)

    def take(self, columns):
        """Some columns as float64, column-major. A missing cell without a fill is NaN."""
        cdef const int64_t[::1] ids = np.ascontiguousarray(columns, dtype=np.int64)
        cdef double[:, ::1] out = np.empty((len(ids), self.n))
        cdef Py_ssize_t i
        if len(ids) and not 0 <= np.min(ids) <= np.max(ids) < self.p:
            raise IndexError("column out of range")
        with nogil:
            for i in range(ids.shape[0] if self.n else 0):
                poll()
                self.column(ids[i], 0, self.n, &out[i, 0])
        return np.asarray(out).T

    def sums(self, vectors, Py_ssize_t n_squared=0, Py_ssize_t n_missing=0):
        """`vectors @ X`, in one read of the cells.

        Of the rows of `vectors`, the last `n_squared` multiply the squares of the cells instead,
        and the first `n_missing` an indicator of those that are missing.
        """
        if any(block.packed for block in self.blocks):
            request = vectors, n_squared, n_missing
            packed = PackedSums(*request)
            return np.hstack([packed(block) if block.packed else Cells([block]).sums(*request)
                              for block in self.blocks])
        cdef _Sums work = _Sums(self, vectors, n_squared, n_missing)
        with nogil:
            if self.by_row:
                work.by_rows()
            else:
                work.by_columns()
        return np.asarray(work.out)


cdef inline void read_column(Cells cells, int64_t j, Py_ssize_t first, Py_ssize_t count,
                             double fill, double* out) noexcept nogil:
    cdef const char* x = <const char*> cells.starts[j]
    cdef int kind = cells.kinds[j]
    cdef double values[4]
    cdef Py_ssize_t i, step = cells.row_step
    if kind == TWO_BITS:  # PLINK's codes, as counts of the first allele
        values[0], values[1], values[2], values[3] = 2, fill, 1, 0
        unpack(cells.level, count, <const uint8_t*> x + first // 4, values, out)
        return
    if not cells.by_row:
        step = 1 if kind <= UINT8 else 2 if kind == INT16 else 4 if kind == FLOAT32 else 8
    x += first * step
    if not cells.by_row:
        kernels_of(cells).widen(kind, count, x, out)
    else:
        for i in range(count):
            out[i] = one_cell(kind, x + i * step)
    if kind >= FLOAT32 and fill == fill:
        kernels_of(cells).fill(count, fill, out)


cdef inline double one_cell(int kind, const char* x) noexcept nogil:
    if kind == INT8:
        return (<const int8_t*> x)[0]
    if kind == UINT8:
        return (<const uint8_t*> x)[0]
    if kind == INT16:
        return (<const int16_t*> x)[0]
    if kind == FLOAT32:
        return (<const float*> x)[0]
    return (<const double*> x)[0]


cdef inline void read_row(Cells cells, int64_t i, Py_ssize_t first, Py_ssize_t count,
                          double* out) noexcept nogil:
    kernels_of(cells).widen(
        cells.kinds[0], count, <const char*> cells.starts[first] + i * cells.row_step, out)


cdef inline void fill_row(Cells cells, Py_ssize_t first, Py_ssize_t count,
                          double* x) noexcept nogil:
    cdef Py_ssize_t j
    if cells.has_fills and cells.kinds[0] >= FLOAT32:
        for j in range(count):
            if x[j] != x[j]:
                x[j] = cells.fills[first + j]


@cython.final
cdef class _Sums:
    cdef Cells cells
    cdef const double[:, ::1] vectors
    cdef double[:, ::1] out
    cdef Py_ssize_t n_missing, first_squared, count
    cdef Arena arena
    cdef double* lines[LINES]
    cdef double* marks[LINES]
    # The part of each vector that meets a tile, aligned and close together.
    cdef double* panel

    def __init__(self, Cells cells, vectors, Py_ssize_t n_squared, Py_ssize_t n_missing):
        # Dask leaves bytes at any address.
        self.cells, self.vectors = cells, np.require(vectors, np.float64, "CA")
        self.count, self.arena = len(vectors), Arena()
        self.n_missing, self.first_squared = n_missing, self.count - n_squared
        if self.vectors.shape[1] != cells.n or not (
                0 <= n_missing <= self.first_squared <= self.count):
            raise ValueError("The vectors do not fit the cells.")
        self.out = np.zeros((self.count, cells.p))
        cdef Py_ssize_t k
        cdef double* tile = self.arena.doubles((2 * LINES + self.count) * STRIDE)
        for k in range(LINES):
            self.lines[k], self.marks[k] = tile + k * STRIDE, tile + (LINES + k) * STRIDE
        self.panel = tile + 2 * LINES * STRIDE

    cdef int by_columns(self) except -1 nogil:
        cdef const Widening* kernels = kernels_of(self.cells)
        cdef Py_ssize_t band, run, step, top, left, height, width, k
        cdef Py_ssize_t n = self.cells.n, p = self.cells.p
        for band in range((p + 255) // 256):  # whose cells and sums stay in the cache
            for run in range((n + LENGTH - 1) // LENGTH):
                poll()
                top = run * LENGTH
                height = min(<Py_ssize_t> LENGTH, n - top)
                for k in range(self.count):
                    kernels.widen(FLOAT64, height, <const char*> &self.vectors[k, top],
                                  self.panel + k * STRIDE)
                for step in range((min(256, p - band * 256) + LINES - 1) // LINES):
                    left = band * 256 + step * LINES
                    width = min(<Py_ssize_t> LINES, p - left)
                    if self.n_missing:
                        for k in range(width):
                            read_column(self.cells, left + k, top, height, NAN, self.lines[k])
                            kernels.mark_missing(height, self.lines[k], self.marks[k])
                        self.add_dots(self.marks, height, left, width, 0, self.n_missing)
                    for k in range(width):
                        self.cells.column(left + k, top, height, self.lines[k])
                    self.add_dots(self.lines, height, left, width, self.n_missing,
                                  self.first_squared)
                    if self.first_squared < self.count:
                        for k in range(width):
                            kernels.square(height, self.lines[k])
                        self.add_dots(self.lines, height, left, width, self.first_squared,
                                      self.count)
        return 0

    cdef void add_dots(self, double** lines, Py_ssize_t height, Py_ssize_t left, Py_ssize_t width,
                       Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef const double* vectors[FEW]
        cdef double* targets[FEW]
        cdef double found[FEW][LINES]
        cdef Py_ssize_t few, a, k
        while first < last:
            few = min(<Py_ssize_t> FEW, last - first)
            for a in range(few):
                vectors[a], targets[a] = self.panel + (first + a) * STRIDE, found[a]
            if few == 1:
                simd.dots(height, width, <const double**> lines, vectors[0], found[0])
            else:
                simd.cross(height, few, vectors, width, <const double**> lines, targets)
            for a in range(few):
                for k in range(width):
                    self.out[first + a, left + k] += found[a][k]
            first += few

    cdef int by_rows(self) except -1 nogil:
        cdef const Widening* kernels = kernels_of(self.cells)
        cdef Py_ssize_t run, step, top, left, height, width, k
        cdef double** tile
        cdef Py_ssize_t n = self.cells.n, p = self.cells.p
        for run in range((p + LENGTH - 1) // LENGTH):
            left = run * LENGTH
            width = min(<Py_ssize_t> LENGTH, p - left)
            for step in range((n + LINES - 1) // LINES):
                poll()
                top = step * LINES
                height = min(<Py_ssize_t> LINES, n - top)
                for k in range(height):
                    read_row(self.cells, top + k, left, width, self.lines[k])
                    if self.n_missing:
                        kernels.mark_missing(width, self.lines[k], self.marks[k])
                    fill_row(self.cells, left, width, self.lines[k])
                for k in range(self.count):
                    if k == self.first_squared:
                        kernels.square(height * STRIDE - STRIDE + width, self.lines[0])
                    tile = &self.marks[0] if k < self.n_missing else &self.lines[0]
                    simd.combine(width, height, <const double**> tile, &self.vectors[k, top],
                                 &self.out[k, left])
        return 0


def take_packed_rows(const uint8_t[:, ::1] columns, const int64_t[::1] rows):
    """Some rows of two-bit columns, packed again. Each row of `columns` is one of them."""
    cdef uint8_t[:, ::1] out = np.zeros((columns.shape[0], (rows.shape[0] + 3) // 4), np.uint8)
    cdef Py_ssize_t i, j
    if len(rows) and not 0 <= np.min(rows) <= np.max(rows) < 4 * columns.shape[1]:
        raise IndexError("row out of range")
    with nogil:
        for j in range(columns.shape[0]):
            poll()
            for i in range(rows.shape[0]):
                out[j, i >> 2] |= (columns[j, rows[i] >> 2] >> 2 * (rows[i] & 3) & 3) << 2 * (i & 3)
    return np.asarray(out)
