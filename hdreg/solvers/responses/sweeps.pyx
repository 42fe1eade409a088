"""Block coordinate descent, with a block for each column's coefficients in all responses."""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.runtime cimport poll
from hdreg.base.compiled.vectors cimport gather
from hdreg.data.compiled.rounded cimport PackedColumns
from hdreg.solvers.core.anderson cimport Anderson

import numpy as np

cdef enum:
    BLOCK = 8
# How far a run on rounded columns can reduce the violations.
cdef double ROUNDING = 1e-4


@cython.final
cdef class ResponseSweeps:
    """`lines` are the columns or, if `by_gram`, their products with all the columns.

    A state is the step in the swept columns' coefficients, and then its combination of the lines
    for each response. Columns are read BLOCK at a time, and their products with each other pass
    on the moves within a block. Sweeps read the columns in 16 bits, which only the step sees.
    """

    cdef Anderson mixer
    cdef const double[:, ::1] lines
    cdef bint by_gram
    cdef Py_ssize_t responses, stride
    cdef double[:, ::1] products, moves
    cdef size_t[:, ::1] pointers
    cdef size_t[::1] all_lines
    # The change in the fit over `unit`, and the block in hand, for the 16-bit kernels.
    cdef PackedColumns packed
    cdef float* floats
    cdef double unit
    cdef const int32_t* rounded[BLOCK]
    cdef double quantum[BLOCK]
    # Of one run, by swept column.
    cdef const int64_t[::1] columns
    cdef const double[:, ::1] coef, slope
    cdef const double[::1] l1, l2, tolerance
    cdef double[:, ::1] within

    def __init__(self, const double[:, ::1] lines, bint by_gram, Py_ssize_t responses):
        self.lines, self.by_gram, self.responses = lines, by_gram, responses
        self.mixer, self.packed = Anderson(6), PackedColumns(lines.shape[1], len(lines))
        self.stride = self.packed.padded
        self.floats = <float*> self.packed.arena.doubles(responses * self.stride)
        self.products, self.moves = np.zeros((2, max(responses, BLOCK), BLOCK))
        self.pointers = np.zeros((4, responses), dtype=np.uintp)
        cdef Py_ssize_t j, k
        for j in range(0 if by_gram else len(lines)):
            memcpy(self.packed.values, &lines[j, 0], lines.shape[1] * sizeof(double))
            self.packed.store(j)
        for k in range(responses):
            self.pointers[0, k] = <size_t> (self.floats + k * self.stride)
            self.pointers[1, k] = <size_t> &self.products[k, 0]
        self.all_lines = np.zeros(len(lines) + 1, dtype=np.uintp)

    def combined(self, start, const int64_t[::1] columns, const double[:, ::1] by_response):
        """`start` plus a combination of the columns' lines, a row for each response."""
        cdef double[:, ::1] out = start.copy()
        cdef const double** lines = self.point_at_all(columns)
        cdef Py_ssize_t k, first = 0, count = columns.shape[0]
        with nogil:
            while first < count:
                for k in range(self.responses):
                    simd.combine(out.shape[1], min(BLOCK, count - first), lines + first,
                                 &by_response[k, first], &out[k, 0])
                first += BLOCK
        return np.asarray(out)

    def slopes(self, const double[:, ::1] residuals, const int64_t[::1] columns):
        """The columns' products with each response's residuals, a row for each column."""
        cdef double[:, ::1] out = np.empty((self.responses, len(columns) + 1))
        cdef const double** lines = self.point_at_all(columns)
        cdef const double** left = <const double**> &self.pointers[2, 0]
        cdef double** products = <double**> &self.pointers[3, 0]
        cdef Py_ssize_t k
        with nogil:
            for k in range(self.responses):
                left[k], products[k] = &residuals[k, 0], &out[k, 0]
            simd.cross(residuals.shape[1], self.responses, left, columns.shape[0], lines, products)
        return np.asarray(out)[:, :len(columns)].T.copy()

    def rough_pulls(self, const double[:, ::1] residuals):
        """The length of each column's products with the residuals, from its 16 bits."""
        cdef Py_ssize_t i, k, n = residuals.shape[1], p = self.lines.shape[0]
        cdef double[:, ::1] out = np.empty((self.responses, p))
        cdef double** products = <double**> &self.pointers[3, 0]
        cdef double unit = np.abs(residuals).max() + 1e-300
        with nogil:
            for k in range(self.responses):
                products[k] = &out[k, 0]
                for i in range(n):
                    self.floats[k * self.stride + i] = <float> (residuals[k, i] / unit)
            simd.packed_cross(self.stride, self.responses, <const float**> &self.pointers[0, 0], p,
                              self.packed.columns, products)
        quanta = np.asarray(<double[:p]> self.packed.quantum)
        return np.sqrt(np.einsum("kj,kj->j", out, out)) * (quanta * unit)

    cdef const double** point_at_all(self, const int64_t[::1] columns) noexcept:
        cdef Py_ssize_t i
        for i in range(columns.shape[0]):
            self.all_lines[i] = <size_t> &self.lines[columns[i], 0]
        return <const double**> &self.all_lines[0]

    def run(self, columns, coef, slope, curvature, l1, l2, tolerance, Py_ssize_t most):
        """New coefficients after at most `most` sweeps, and their count.

        The arrays have a row for each of `columns`. `slope` is minus the loss's gradient.
        """
        self.columns, self.coef, self.slope = columns, coef, slope
        self.l1, self.l2, self.tolerance = l1, l2, tolerance
        self.within = np.zeros((len(columns) + 1, BLOCK))
        self.unit = np.max(np.abs(slope).T / np.sqrt(curvature), initial=1e-150)
        cdef Py_ssize_t size = coef.size
        cdef double excess, enough
        with nogil:
            self.mixer.start(size, self.responses * self.stride)
            self.measure_blocks()
            excess = self.sweep()
            enough = 1 if self.by_gram else max(ROUNDING ** 2 * excess, 1.0)
            while excess > enough and self.mixer.count < most:
                poll()
                if self.mixer.extrapolate() and self.trial_is_better():
                    self.mixer.accept()
                excess = self.sweep()
        step = np.asarray(<double[:size + 1]> self.mixer.state)[:size]
        return coef + step.reshape(coef.shape), self.mixer.count

    cdef int measure_blocks(self) except -1 nogil:
        """The products within each block."""
        cdef const double* lines[BLOCK]
        cdef double* out[BLOCK]
        cdef Py_ssize_t a, b, j, block, first, count, n = self.lines.shape[1]
        for block in range((self.columns.shape[0] + BLOCK - 1) // BLOCK):
            first = block * BLOCK
            count = min(BLOCK, self.columns.shape[0] - first)
            for a in range(count):
                j = self.columns[first + a]
                lines[a], out[a] = &self.lines[j, 0], &self.within[first + a, 0]
                for b in range(count if self.by_gram else 0):
                    out[a][b] = lines[a][self.columns[first + b]]
            if not self.by_gram:
                simd.cross(n, count, lines, count, lines, out)
        return 0

    cdef inline void read_block(self, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
        """`products` = the block's with the step's change in the fit."""
        cdef const int64_t* columns = &self.columns[first]
        cdef const double* moved = self.mixer.state + self.mixer.size
        cdef double** products = <double**> &self.pointers[1, 0]
        cdef Py_ssize_t a, k
        if self.by_gram:
            for k in range(self.responses):
                gather(count, columns, moved + k * self.stride, products[k])
            return
        for a in range(count):
            self.rounded[a] = self.packed.columns[columns[a]]
            self.quantum[a] = self.packed.quantum[columns[a]]
        simd.packed_cross(self.stride, self.responses, <const float**> &self.pointers[0, 0], count,
                          self.rounded, products)
        for k in range(self.responses):
            for a in range(count):
                products[k][a] *= self.quantum[a] * self.unit

    cdef inline void add_block(self, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
        """Add the `moves` of the block that was last read."""
        cdef double* moved = self.mixer.state + self.mixer.size
        cdef const double* lines[BLOCK]
        cdef float coef[BLOCK]
        cdef double inverse = 1 / self.unit
        cdef Py_ssize_t a, k
        for a in range(count if self.by_gram else 0):
            lines[a] = &self.lines[self.columns[first + a], 0]
        for k in range(self.responses):
            if self.by_gram:
                simd.combine(self.lines.shape[1], count, lines, &self.moves[k, 0],
                             moved + k * self.stride)
                continue
            for a in range(count):
                coef[a] = <float> (self.moves[k, a] * self.quantum[a] * inverse)
            simd.packed_combine(self.stride, count, self.rounded, coef,
                                self.floats + k * self.stride, NULL)

    cdef double sweep(self) noexcept nogil:
        """Returns the square of the largest change in a column's gradient, over its tolerance."""
        cdef double* moved = self.mixer.state + self.mixer.size
        cdef double* shift = self.mixer.next_shift()
        cdef Py_ssize_t a, block, first, count
        cdef Py_ssize_t n_floats = 0 if self.by_gram else self.responses * self.stride
        cdef double change, largest, worst = 0, inverse = 1 / self.unit
        for a in range(n_floats):
            self.floats[a] = <float> (moved[a] * inverse)
        for block in range((self.columns.shape[0] + BLOCK - 1) // BLOCK):
            first = block * BLOCK
            count, largest = min(BLOCK, self.columns.shape[0] - first), 0
            self.read_block(first, count)
            for a in range(count):
                change = self.solve_column(first + a, a, shift + (first + a) * self.responses)
                largest = max(largest, change)
            if largest > 0:
                self.add_block(first, count)
            worst = max(worst, largest)
        for a in range(n_floats):
            moved[a] = self.floats[a] * self.unit
        return worst

    cdef inline double solve_column(self, Py_ssize_t i, Py_ssize_t a, double* shift) noexcept nogil:
        """Move the a-th column of its block to its minimum.

        Returns the square of the change in its gradient, over its tolerance.
        """
        cdef double* step = self.mixer.state + i * self.responses
        cdef double within[BLOCK]
        memcpy(within, &self.within[i, 0], sizeof(within))
        cdef double target, size = 0, square = 0, curvature = within[a]
        cdef Py_ssize_t b, k
        cdef const double* slope = &self.slope[i, 0]
        cdef const double* coef = &self.coef[i, 0]
        cdef double* products = &self.products[0, 0]
        cdef double* moves = &self.moves[0, 0]
        for k in range(self.responses):
            shift[k] = target = slope[k] - products[k * BLOCK + a] + curvature * (coef[k] + step[k])
            size += target * target
        size = sqrt(size)
        size = (size - self.l1[i]) / (size * (curvature + self.l2[i])) if size > self.l1[i] else 0
        for k in range(self.responses):
            target = size * shift[k] - coef[k]
            moves[k * BLOCK + a] = shift[k] = target - step[k]
            step[k] = target
            square += shift[k] * shift[k]
            target = shift[k]
            for b in range(BLOCK):
                products[k * BLOCK + b] += target * within[b]
        return square * ((curvature + self.l2[i]) / self.tolerance[i]) ** 2

    cdef bint trial_is_better(self) noexcept nogil:
        cdef const double* old = self.mixer.state
        cdef const double* tried = self.mixer.trial
        cdef Py_ssize_t i, k, at, moved = self.mixer.size, n = self.responses * self.stride
        cdef double before, after, step, growth, rise = 0
        for i in range(self.columns.shape[0]):
            before = after = growth = 0
            for k in range(self.responses):
                at = i * self.responses + k
                step = tried[at] - old[at]
                before += (self.coef[i, k] + old[at]) ** 2
                after += (self.coef[i, k] + tried[at]) ** 2
                growth += step * (2 * self.coef[i, k] + old[at] + tried[at])
                rise -= step * self.slope[i, k]
                if self.by_gram:
                    at = moved + k * self.stride + self.columns[i]
                    rise += step * (old[at] + tried[at]) / 2
            if growth != 0:
                rise += growth * (self.l1[i] / (sqrt(before) + sqrt(after)) + self.l2[i] / 2)
        if not self.by_gram:
            old, tried = old + moved, tried + moved
            rise += (simd.dot(n, tried, tried) - simd.dot(n, old, old)) / 2
        return rise < 0
