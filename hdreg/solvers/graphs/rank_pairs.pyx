"""Spearman's rho and Kendall's tau-b of pairs of columns, and each row's influence on them.

A pair uses the rows that have both values, ranked among themselves. A weight counts as that many
copies of its row. Spearman's takes O(n) a pair, and Kendall's O(n log n), with a Fenwick tree.
"""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t

from hdreg.base.compiled.runtime cimport poll


cdef class RankPairs:
    """`codes` has a row for each column: its distinct values numbered from 0, or -1 if missing.

    The weights are positive and sum to 1. One RankPairs serves one thread.
    """

    cdef const int32_t[:, ::1] codes
    cdef const int64_t[::1] n_levels
    cdef const double[::1] weights
    cdef bint kendall
    # The rows that have both values, in the order of the first column.
    cdef Py_ssize_t count
    cdef int64_t[::1] rows
    cdef int32_t[::1] x, y
    cdef double[::1] w
    # By level: its weight, and the mean sign of it less another row, which is its centred rank.
    cdef double[::1] x_mass, y_mass, x_score, y_score
    cdef double[::1] x_work, y_work, influence

    def __init__(self, codes, n_levels, weights, bint kendall):
        self.codes, self.n_levels, self.weights, self.kendall = codes, n_levels, weights, kendall
        n = len(weights)
        self.rows = np.empty(n, dtype=np.int64)
        self.x, self.y = np.empty((2, n), dtype=np.int32)
        self.w, self.influence, self.x_work, self.y_work = np.empty((4, n + 1))
        self.x_mass, self.y_mass, self.x_score, self.y_score = np.empty((4, n))

    def with_earlier(self, Py_ssize_t a, float[:, ::1] influences=None, Py_ssize_t first_row=0):
        """The correlations of column `a` with those before it; 0 where one is constant.

        `influences[b, i]` gets the derivative of pair b's with respect to the weight of row
        `first_row + i`. The places of rows that lack a value are left as they are.
        """
        cdef const int64_t[::1] order = np.argsort(self.codes[a], kind="stable").astype(np.int64)
        found = np.zeros(a)
        cdef double[::1] out = found
        cdef bint wanted = influences is not None
        cdef Py_ssize_t b, i, place, x_levels = self.n_levels[a], y_levels
        cdef double total
        with nogil:
            for b in range(a):
                poll()
                y_levels = self.n_levels[b]
                total = self.gather(order, a, b)
                if not self.both_vary():
                    continue
                score(&self.x_mass[0], &self.x_score[0], x_levels, total)
                score(&self.y_mass[0], &self.y_score[0], y_levels, total)
                for i in range(self.count):
                    self.w[i] /= total
                if self.kendall:
                    out[b] = self.tau(x_levels, y_levels, wanted)
                else:
                    out[b] = self.rho(x_levels, y_levels, wanted)
                for i in range(self.count if wanted else 0):
                    place = self.rows[i] - first_row
                    if 0 <= place < influences.shape[1]:
                        influences[b, place] = <float>(self.influence[i] / total)
        return found

    cdef double gather(self, const int64_t[::1] order, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        """Collect the pair's rows and the weights of its levels. Returns their total weight."""
        cdef Py_ssize_t i, count = 0
        cdef int64_t row
        cdef int32_t x, y
        cdef double total = 0, w
        self.x_mass[:self.n_levels[a]] = 0
        self.y_mass[:self.n_levels[b]] = 0
        for i in range(order.shape[0]):
            row = order[i]
            x, y, w = self.codes[a, row], self.codes[b, row], self.weights[row]
            if x >= 0 and y >= 0:
                self.rows[count], self.x[count], self.y[count], self.w[count] = row, x, y, w
                self.x_mass[x] += w
                self.y_mass[y] += w
                total += w
                count += 1
        self.count = count
        return total

    cdef bint both_vary(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(1, self.count):
            if self.y[i] != self.y[0]:
                return self.x[0] != self.x[self.count - 1]
        return False

    cdef double rho(self, Py_ssize_t x_levels, Py_ssize_t y_levels, bint wanted) noexcept nogil:
        cdef Py_ssize_t i
        cdef double xy = 0, xx = 0, yy = 0, u, v, scale, value
        for i in range(self.count):
            u, v = self.x_score[self.x[i]], self.y_score[self.y[i]]
            xy += self.w[i] * u * v
            xx += self.w[i] * u * u
            yy += self.w[i] * v * v
        scale = 1 / sqrt(xx * yy)
        value = xy * scale
        if not wanted:
            return value
        # A row also moves the other rows' ranks: up if they lie above it, and down if below.
        self.x_work[:x_levels] = 0
        self.y_work[:y_levels] = 0
        for i in range(self.count):
            u, v = self.x_score[self.x[i]], self.y_score[self.y[i]]
            self.x_work[self.x[i]] += self.w[i] * (v * scale - value * u / xx)
            self.y_work[self.y[i]] += self.w[i] * (u * scale - value * v / yy)
        below_less_above(&self.x_work[0], &self.x_work[0], x_levels)
        below_less_above(&self.y_work[0], &self.y_work[0], y_levels)
        for i in range(self.count):
            u, v = self.x_score[self.x[i]], self.y_score[self.y[i]]
            self.influence[i] = (u * v * scale - value * (u * u / xx + v * v / yy) / 2
                                 - self.x_work[self.x[i]] - self.y_work[self.y[i]])
        return value

    cdef double tau(self, Py_ssize_t x_levels, Py_ssize_t y_levels, bint wanted) noexcept nogil:
        cdef Py_ssize_t i, first = 0, last
        cdef double* tree = &self.y_work[0]
        cdef double* seen = &self.x_work[0]
        cdef double* signs = &self.influence[0]
        cdef double xy = 0, added = 0, before, after, scale, value
        cdef double xx = untied(&self.x_mass[0], x_levels), yy = untied(&self.y_mass[0], y_levels)
        self.y_work[:y_levels + 1] = 0
        self.x_work[:y_levels] = 0
        while first < self.count:
            last = first + 1
            while last < self.count and self.x[last] == self.x[first]:
                last += 1
            for i in range(first, last):
                signs[i] = 2 * below(tree, self.y[i]) + seen[self.y[i]] - added
                xy += 2 * self.w[i] * signs[i]
            for i in range(first, last):
                add(tree, y_levels, self.y[i], self.w[i])
                seen[self.y[i]] += self.w[i]
                added += self.w[i]
            for i in range(first, last if wanted else first):
                before = after = signs[i]
                if last > first + 1:
                    after = 2 * below(tree, self.y[i]) + seen[self.y[i]] - added
                signs[i] = before + after - self.y_score[self.y[i]]
            first = last
        scale = 1 / sqrt(xx * yy)
        value = xy * scale
        for i in range(self.count if wanted else 0):
            self.influence[i] = 2 * signs[i] * scale - value * (
                (1 - self.x_mass[self.x[i]]) / xx + (1 - self.y_mass[self.y[i]]) / yy)
        return value


cdef void score(double* mass, double* scores, Py_ssize_t count, double total) noexcept nogil:
    """Scale the levels' weights to sum to 1, and find their centred ranks."""
    cdef Py_ssize_t level
    cdef double scale = 1 / total
    for level in range(count):
        mass[level] *= scale
    below_less_above(mass, scores, count)


cdef void below_less_above(double* values, double* out, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t level
    cdef double balance = 0, own
    for level in range(count):
        balance -= values[level]
    for level in range(count):
        own = values[level]
        out[level] = balance + own
        balance += 2 * own


cdef double untied(const double* mass, Py_ssize_t count) noexcept nogil:
    """The chance that two rows differ."""
    cdef Py_ssize_t level
    cdef double total = 0, earlier = 0
    for level in range(count):
        total += 2 * mass[level] * earlier
        earlier += mass[level]
    return total


cdef inline void add(double* tree, Py_ssize_t size, int64_t level, double weight) noexcept nogil:
    cdef int64_t node = level + 1
    while node <= size:
        tree[node] += weight
        node += node & -node


cdef inline double below(const double* tree, int64_t level) noexcept nogil:
    cdef double total = 0
    while level > 0:
        total += tree[level]
        level &= level - 1
    return total
