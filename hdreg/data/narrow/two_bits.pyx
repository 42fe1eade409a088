"""Products with genotypes of two bits, which are never widened in memory."""

cimport cython
from libc.math cimport fabs, isfinite, rint
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int8_t, int64_t, uint8_t
from libc.string cimport memcmp, memcpy

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.runtime cimport Arena, poll
from hdreg.base.compiled.vectors cimport cleared, gather
from hdreg.data.matrix cimport Matrix

import numpy as np

from hdreg.base.compiled.kernels import in_use


cdef extern from "two_bits.h" nogil:
    enum: GROUP, PANEL
    ptrdiff_t PLACE(ptrdiff_t row)

    ctypedef struct Coded:
        const uint8_t* codes
        double values[4]

    ctypedef struct Digits:
        ptrdiff_t n, count, stride, width
        int8_t* lines
        int8_t* by_row

    ctypedef struct TwoBitKernels:
        void (*cross)(ptrdiff_t n, ptrdiff_t count, const double** vectors, ptrdiff_t many,
                      const Coded** columns, double** out) noexcept nogil
        void (*unpack)(ptrdiff_t n, const uint8_t* codes, const double* values,
                       double* out) noexcept nogil
        void (*combine)(ptrdiff_t top, ptrdiff_t stop, ptrdiff_t many, const Coded** columns,
                        const double* coef, double* out) noexcept nogil
        void (*spell)(ptrdiff_t n, const uint8_t* codes, const int8_t* table, const int8_t* mask,
                      int8_t* out) noexcept nogil
        double (*round_to_pair)(ptrdiff_t n, const double* v, int8_t* high, int8_t* low,
                                double* totals) noexcept nogil
        void (*called_sums)(const Digits* digits, ptrdiff_t many, const Coded** columns,
                            const int8_t* table, double* out) noexcept nogil
        void (*missing_sums)(const Digits* digits, ptrdiff_t many, const Coded** columns,
                             double* out) noexcept nogil

    const TwoBitKernels* two_bit_kernels(int level)
    void transpose_digits(const Digits* digits)

cdef enum:
    MISSING = 1
    CHUNK = 64  # columns, whose codes stay in the cache
    BAND = 2048  # rows, whose sums stay in it
    BATCH = 24  # vectors

cdef int8_t[4] COPIES = [2, 0, 1, 0]
COUNTS = tuple([COPIES[code] for code in range(4)])
"""The copies of the first allele that each of PLINK's codes stands for. The second is missing."""


def code_values(blocks):
    """Columns by codes: what each code stands for in packed blocks. Without fills, NaN."""
    values = np.tile(np.array(COUNTS, np.float64), (sum(block.width for block in blocks), 1))
    values[:, MISSING] = np.concatenate(
        [np.full(block.width, np.nan) if block.fills is None else block.fills for block in blocks])
    return values


cdef const TwoBitKernels* kernels_in_use() except NULL:
    return two_bit_kernels(("baseline", "avx2", "avx512").index(in_use()))


cdef void unpack(int level, Py_ssize_t n, const uint8_t* codes, const double* values,
                 double* out) noexcept nogil:
    two_bit_kernels(level).unpack(n, codes, values, out)


cdef Digits room_for_digits(Arena arena, Py_ssize_t n, Py_ssize_t count) except *:
    cdef Py_ssize_t padded = (n + GROUP - 1) // GROUP * GROUP
    cdef Digits digits = Digits(n, count, padded + 64, (count + PANEL - 1) // PANEL * PANEL,
                                NULL, NULL)
    digits.lines = <int8_t*> arena.doubles(count * digits.stride // 8 + 1)
    digits.by_row = <int8_t*> arena.doubles(padded * digits.width // 8 + 1)
    return digits


cdef double common_step(Py_ssize_t n, const double* v) noexcept nogil:
    """1 or v's first size, if v is that times whole numbers from -127 to 127; and otherwise 0."""
    cdef Py_ssize_t i = 0
    cdef double digit, step
    while i < n - 1 and v[i] == 0:
        i += 1
    for step in (1.0, fabs(v[i])):
        for i in range(n):
            digit = rint(v[i] / step)
            if not (fabs(digit) <= 127 and digit * step == v[i]):
                break
        else:
            return step
    return 0


@cython.final
cdef class CodedColumns:
    """The columns of packed blocks, with rows of `values` for what their codes stand for."""

    cdef Arena arena
    cdef list blocks
    cdef const Coded** each

    def __init__(self, blocks, Py_ssize_t n, const double[:, ::1] values):
        cdef const uint8_t[:, :] codes
        cdef Py_ssize_t j, at = 0, count = values.shape[0]
        self.arena, self.blocks = Arena(), []
        if sum(block.width for block in blocks) != count or values.shape[1] != 4 or any(
                block.n != n or len(block.values) != (n + 3) // 4 for block in blocks):
            raise ValueError("The blocks do not fit the vectors or the values.")
        cdef Coded* columns = <Coded*> self.arena.take((count + 1) * sizeof(Coded))
        self.each = <const Coded**> self.arena.integers(count + 1)
        for block in blocks:
            is_contiguous = block.values.strides[0] == 1
            codes = block.values if is_contiguous else np.asfortranarray(block.values)
            self.blocks.append(codes)
            for j in range(codes.shape[1]):
                columns[at].codes, self.each[at] = &codes[0, j], columns + at
                memcpy(columns[at].values, &values[at, 0], 4 * sizeof(double))
                at += 1


@cython.final
cdef class Vectors:
    """The rows of `vectors`, ready to multiply many blocks. Threads may share them.

    Those that are one number times small whole numbers, such as equal weights on some rows, take
    the integer kernels.
    """

    cdef Arena arena
    cdef Py_ssize_t n, count
    cdef const double** lines
    cdef Digits digits
    cdef object steps, is_whole

    def __init__(self, vectors):
        cdef const double[:, ::1] given = np.require(vectors, np.float64, "CA")
        cdef Py_ssize_t a, i, n = given.shape[1], whole = 0
        cdef double* line
        cdef int8_t* digits
        self.arena, self.n, self.count = Arena(), n, len(given)
        cdef double[::1] steps = np.array(
            [common_step(n, &given[a, 0]) if n else 0 for a in range(self.count)], np.float64)
        self.is_whole = np.asarray(steps) > 0
        self.steps = np.asarray(steps)[self.is_whole]
        self.digits = room_for_digits(self.arena, n, len(self.steps))
        self.lines = <const double**> self.arena.integers(self.count + 1)
        for a in range(self.count):
            if steps[a] > 0:
                digits = self.digits.lines + whole * self.digits.stride
                for i in range(n):
                    digits[PLACE(i)] = <int8_t> rint(given[a, i] / steps[a])
                whole += 1
            elif n:
                self.lines[a - whole] = line = <double*> self.arena.take(n * sizeof(double))
                memcpy(line, &given[a, 0], n * sizeof(double))
        transpose_digits(&self.digits)

    def times(self, block, table, fills):
        """The products with a packed block, whose codes stand for `table`, from 0 to 4, but whose
        missing calls stand for their columns' `fills`."""
        out = np.zeros((self.count, block.width))
        if not out.size or not self.n:
            return out
        values = np.tile(np.array(table, np.float64), (block.width, 1))
        values[:, MISSING] = fills
        cdef CodedColumns columns = CodedColumns([block], self.n, values)
        if self.digits.count < self.count:
            out[~self.is_whole] = self.real_products(columns.each, block.width)
        if self.digits.count:
            called, missing = self.whole_products(columns.each, block.width, table, np.any(fills))
            # A fill of NaN spoils only the columns that need it.
            called += np.where(missing != 0, missing * values[:, MISSING], 0)
            out[self.is_whole] = called * self.steps[:, None]
        return out

    cdef real_products(self, const Coded** columns, Py_ssize_t many):
        cdef const TwoBitKernels* kernels = kernels_in_use()
        cdef double[:, ::1] out = np.empty((self.count - self.digits.count, many))
        cdef double* targets[BATCH]
        cdef Py_ssize_t a, few, left, first
        with nogil:
            for left from 0 <= left < many by CHUNK:
                for first from 0 <= first < out.shape[0] by BATCH:
                    poll()
                    few = min(<Py_ssize_t> BATCH, out.shape[0] - first)
                    for a in range(few):
                        targets[a] = &out[first + a, left]
                    kernels.cross(self.n, few, self.lines + first,
                                  min(<Py_ssize_t> CHUNK, many - left), columns + left, targets)
        return np.asarray(out)

    cdef whole_products(self, const Coded** columns, Py_ssize_t many, table, bint with_missing):
        cdef const TwoBitKernels* kernels = kernels_in_use()
        cdef const int8_t[::1] cells = np.array([table[0], 0, *table[2:]], np.int8)
        cdef double[:, :, ::1] out = np.empty((2, self.digits.count, many))
        cdef double[:, :, ::1] sums = np.empty((2, CHUNK, self.digits.width))
        cdef bint with_called = np.any(cells)
        cdef Py_ssize_t left, few, k, a, b
        if not 0 <= np.min(cells) <= np.max(cells) <= 4:
            raise ValueError("A code must stand for 0 to 4.")
        with nogil:
            for left from 0 <= left < many by CHUNK:
                poll()
                few = min(<Py_ssize_t> CHUNK, many - left)
                cleared(2 * CHUNK * self.digits.width, &sums[0, 0, 0])
                if with_called:
                    kernels.called_sums(&self.digits, few, columns + left, &cells[0],
                                        &sums[0, 0, 0])
                if with_missing:
                    kernels.missing_sums(&self.digits, few, columns + left, &sums[1, 0, 0])
                for k in range(2):
                    for a in range(self.digits.count):
                        for b in range(few):
                            out[k, a, left + b] = sums[k, b, a]
        return np.asarray(out)


def combinations(block, coef):
    """A packed block times the columns of `coef`."""
    cdef CodedColumns columns = CodedColumns([block], block.n, code_values([block]))
    cdef const TwoBitKernels* kernels = kernels_in_use()
    cdef const double[:, ::1] given = np.require(coef.T, np.float64, "CA")
    cdef double[:, ::1] out = np.zeros((len(given), block.n))
    cdef Py_ssize_t a, top, left, n = block.n, many = block.width
    if given.shape[1] != many:
        raise ValueError("The coefficients do not fit the cells.")
    with nogil:
        for left from 0 <= left < many by CHUNK:
            for top from 0 <= top < n by BAND:
                poll()
                for a in range(out.shape[0]):
                    kernels.combine(top, min(top + BAND, n), min(<Py_ssize_t> CHUNK, many - left),
                                    columns.each + left, &given[a, left], &out[a, 0])
    return np.asarray(out).T


class PackedSums:
    """`Cells.sums` as a function of a packed block, so that a pass prepares its vectors once."""

    def __init__(self, vectors, n_squared=0, n_missing=0):
        if not 0 <= n_missing <= len(vectors) - n_squared <= len(vectors):
            raise ValueError("The vectors do not fit the cells.")
        kinds = np.split(vectors, [n_missing, len(vectors) - n_squared])
        self._vectors = [Vectors(some) for some in kinds]

    def __call__(self, block):
        missing, plain, squared = self._vectors
        fills = np.nan if block.fills is None else block.fills
        return np.concatenate([
            missing.times(block, (0, 0, 0, 0), 1),
            plain.times(block, COUNTS, fills),
            squared.times(block, np.square(COUNTS), np.square(fills)),
        ])


include "two_bit_matrix.pxi"
