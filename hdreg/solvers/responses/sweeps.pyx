"""Block coordinate descent, with a block for each column's coefficients in all responses."""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int64_t

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.runtime cimport poll
from hdreg.solvers.core.anderson cimport Anderson

import numpy as np

cdef enum:
    BLOCK = 8


@cython.final
cdef class ResponseSweeps:
    """`lines` are the columns or, if `by_gram`, their products with all the columns.

    A state is the step in the swept columns' coefficients, and then its combination of the lines
    for each response. Columns are read BLOCK at a time, and their products with each other pass
    on the moves within a block.
    """

    cdef Anderson mixer
    cdef const double[:, ::1] lines
    cdef bint by_gram
    cdef Py_ssize_t responses, stride
    cdef double[:, ::1] products, moves
    cdef size_t[:, ::1] pointers
    # Of one run, by swept column.
    cdef const int64_t[::1] columns
    cdef const double[:, ::1] coef, slope
    cdef const double[::1] l1, l2, tolerance
    cdef double[:, ::1] within

    def __init__(self, const double[:, ::1] lines, bint by_gram, Py_ssize_t responses):
        self.lines, self.by_gram, self.responses = lines, by_gram, responses
        self.mixer, self.stride = Anderson(6), (lines.shape[1] + 7) // 8 * 8
        self.products, self.moves = np.zeros((2, max(responses, BLOCK), BLOCK))
        self.pointers = np.zeros((2, max(responses, BLOCK)), dtype=np.uintp)

    def run(self, columns, coef, slope, l1, l2, tolerance, Py_ssize_t most):
        """New coefficients after at most `most` sweeps, the count, and whether the moves died out.

        The arrays have a row for each of `columns`. `slope` is minus the loss's gradient.
        """
        self.columns, self.coef, self.slope = columns, coef, slope
        self.l1, self.l2, self.tolerance = l1, l2, tolerance
        self.within = np.empty((len(columns) + BLOCK, BLOCK))
        cdef Py_ssize_t size = coef.size
        cdef bint settled = size == 0
        with nogil:
            self.mixer.start(size, self.responses * self.stride)
            self.measure_blocks()
            while not settled and self.mixer.count < most:
                poll()
                if self.mixer.count and self.mixer.extrapolate() and self.trial_is_better():
                    self.mixer.accept()
                settled = self.sweep()
        step = np.asarray(<double[:size + 1]> self.mixer.state)[:size]
        return coef + step.reshape(coef.shape), max(self.mixer.count, 1), settled

    cdef inline Py_ssize_t point_at(self, Py_ssize_t first, const double** lines) noexcept nogil:
        cdef Py_ssize_t a, count = min(BLOCK, self.columns.shape[0] - first)
        for a in range(count):
            lines[a] = &self.lines[self.columns[first + a], 0]
        return count

    cdef void measure_blocks(self) noexcept nogil:
        cdef const double* lines[BLOCK]
        cdef double* out[BLOCK]
        cdef Py_ssize_t a, b, block, first, count
        for block in range((self.columns.shape[0] + BLOCK - 1) // BLOCK):
            first = block * BLOCK
            count = self.point_at(first, lines)
            for a in range(count):
                out[a] = &self.within[first + a, 0]
                for b in range(count if self.by_gram else 0):
                    out[a][b] = lines[a][self.columns[first + b]]
            if not self.by_gram:
                simd.cross(self.lines.shape[1], count, lines, count, lines, out)

    cdef bint sweep(self) noexcept nogil:
        """Returns whether every move was within its tolerance."""
        cdef const double* lines[BLOCK]
        cdef double** moved = <double**> &self.pointers[0, 0]
        cdef double** products = <double**> &self.pointers[1, 0]
        cdef double* shift = self.mixer.next_shift()
        cdef Py_ssize_t a, k, block, first, count, n = self.lines.shape[1]
        cdef double change, worst = 0, largest
        for k in range(self.responses):
            moved[k] = self.mixer.state + self.mixer.size + k * self.stride
            products[k] = &self.products[k, 0]
        for block in range((self.columns.shape[0] + BLOCK - 1) // BLOCK):
            first = block * BLOCK
            count, largest = self.point_at(first, lines), 0
            for k in range(self.responses if self.by_gram else 0):
                for a in range(count):
                    products[k][a] = moved[k][self.columns[first + a]]
            if not self.by_gram:
                simd.cross(n, self.responses, <const double**> moved, count, lines, products)
            for a in range(count):
                change = self.solve_column(first + a, a, shift + (first + a) * self.responses)
                largest = max(largest, change / self.tolerance[first + a])
            for k in range(self.responses if largest > 0 else 0):
                simd.combine(n, count, lines, &self.moves[k, 0], moved[k])
            worst = max(worst, largest)
        return worst <= 1

    cdef inline double solve_column(self, Py_ssize_t i, Py_ssize_t a, double* shift) noexcept nogil:
        """Move the a-th column of its block to its minimum. Returns the change in its gradient."""
        cdef double* step = self.mixer.state + i * self.responses
        cdef const double* within = &self.within[i, 0]
        cdef double target, size = 0, square = 0, curvature = within[a]
        cdef Py_ssize_t b, k
        for k in range(self.responses):
            target = self.slope[i, k] - self.products[k, a]
            target += curvature * (self.coef[i, k] + step[k])
            for b in range(a):
                target -= within[b] * self.moves[k, b]
            shift[k] = target
            size += target * target
        size = sqrt(size)
        size = (size - self.l1[i]) / (size * (curvature + self.l2[i])) if size > self.l1[i] else 0
        for k in range(self.responses):
            target = size * shift[k] - self.coef[i, k]
            self.moves[k, a] = shift[k] = target - step[k]
            step[k] = target
            square += shift[k] * shift[k]
        return (curvature + self.l2[i]) * sqrt(square)

    cdef inline bint trial_is_better(self) noexcept nogil:
        return self.rise(self.mixer.trial) < self.rise(self.mixer.state)

    cdef double rise(self, const double* state) noexcept nogil:
        """How the objective changes over a state's step."""
        cdef const double* moved = state + self.mixer.size
        cdef double step, before, growth, total = 0
        cdef Py_ssize_t i, k
        for i in range(self.columns.shape[0]):
            before = growth = 0
            for k in range(self.responses):
                step = state[i * self.responses + k]
                before += self.coef[i, k] * self.coef[i, k]
                growth += step * (2 * self.coef[i, k] + step)
                total -= step * self.slope[i, k]
                if self.by_gram:
                    total += step * moved[k * self.stride + self.columns[i]] / 2
            if growth != 0:
                step = sqrt(before) + sqrt(max(before + growth, 0.0))
                total += growth * (self.l1[i] / step + self.l2[i] / 2)
        if not self.by_gram:
            total += simd.dot(self.responses * self.stride, moved, moved) / 2
        return total
