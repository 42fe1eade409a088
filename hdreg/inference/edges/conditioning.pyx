"""The correlation of each pair of nodes, given the neighbours of both.

A node's own neighbours are eliminated once, by a Cholesky factor. A pair then only has to eliminate
the other node's. LANES nodes meet the same partner side by side, so that the loops vectorise.
"""

import numpy as np

from libc.math cimport NAN, sqrt
from libc.stdint cimport int64_t

from hdreg.base.compiled.runtime cimport poll

cdef enum:
    LANES = 8


cdef class Conditioner:
    """Node j's neighbours are `neighbours[starts[j]:starts[j + 1]]`. One serves one thread.

    A node with no more than `collinear` of its variance left is aliased.
    """

    cdef const double[:, ::1] R
    cdef double collinear
    cdef const int64_t[::1] starts, neighbours
    # For each lane: its node, and how many of that node's neighbours are not aliased.
    cdef int64_t node[LANES]
    cdef double rank[LANES]
    cdef Py_ssize_t depth
    # [node, step, lane]: the node's coordinates on an orthonormal basis of the lane's neighbours.
    cdef double[:, :, ::1] coordinates
    # [node, lane]: the step at which the node entered that basis, or -1.
    cdef int64_t[:, ::1] entry
    # [node, lane]: the covariance with the lane's node, given that one's neighbours.
    cdef double[:, ::1] with_node
    # [row, column, lane]: covariances given the lane's neighbours, on and below the diagonal.
    cdef double[:, :, ::1] left
    cdef int64_t[::1] members
    cdef double[::1] direction, regained

    def __init__(self, R, starts, neighbours, collinear):
        self.R, self.starts, self.neighbours, self.collinear = R, starts, neighbours, collinear
        d, most = len(R), int(np.diff(starts).max()) + 2
        self.coordinates = np.zeros((d, most, LANES))
        self.entry = np.empty((d, LANES), dtype=np.int64)
        self.with_node = np.empty((d, LANES))
        self.left = np.zeros((most, most, LANES))
        self.members = np.empty(most, dtype=np.int64)
        self.direction, self.regained = np.empty(most), np.empty(most)

    def pairs(self, const int64_t[::1] order, Py_ssize_t first, Py_ssize_t last):
        """Pair each of `order[first:last]` with every node before it in `order`.

        Returns the partial correlations, NaN where a node has no variance left, and the numbers of
        nodes conditioned on, as rows `first` to `last` of a packed lower triangle.
        """
        cdef Py_ssize_t skipped = first * (first - 1) // 2, start = first, lane, partner, at, row
        found, counts = np.empty((2, last * (last - 1) // 2 - skipped))
        cdef double[::1] partial = found, given = counts
        cdef double values[LANES]
        cdef double sizes[LANES]
        with nogil:
            while start < last:
                self.depth = 0
                self.coordinates[:, :, :] = 0
                self.entry[:, :] = -1
                for lane in range(LANES):
                    self.factor(lane, order[min(start + lane, last - 1)])
                for partner in range(min(start + LANES, last) - 1):
                    poll()
                    self.meet(order[partner], values, sizes)
                    for row in range(max(start, partner + 1), min(start + LANES, last)):
                        at = row * (row - 1) // 2 + partner - skipped
                        partial[at], given[at] = values[row - start], sizes[row - start]
                start += LANES
        return found, counts

    cdef int factor(self, Py_ssize_t lane, int64_t j) except -1 nogil:
        """Give a lane to node j, and find every node's coordinates on j's neighbours."""
        cdef Py_ssize_t step = 0, at, earlier, m
        cdef int64_t new
        cdef double total, scale
        for at in range(self.starts[j], self.starts[j + 1]):
            poll()
            new = self.neighbours[at]
            total = self.R[new, new]
            for earlier in range(step):
                self.direction[earlier] = self.coordinates[new, earlier, lane]
                total -= self.direction[earlier] * self.direction[earlier]
            if total <= self.collinear:
                continue
            scale = 1 / sqrt(total)
            for m in range(self.R.shape[0]):
                total = self.R[new, m]
                for earlier in range(step):
                    total -= self.direction[earlier] * self.coordinates[m, earlier, lane]
                self.coordinates[m, step, lane] = total * scale
            self.entry[new, lane] = step
            step += 1
        for m in range(self.R.shape[0]):
            total = self.R[j, m]
            for earlier in range(step):
                total -= self.coordinates[j, earlier, lane] * self.coordinates[m, earlier, lane]
            self.with_node[m, lane] = total
        self.node[lane], self.rank[lane], self.depth = j, step, max(self.depth, step)
        return 0

    cdef void meet(self, int64_t k, double* values, double* sizes) noexcept nogil:
        """Each lane's node with node k. The rows of `left` are k's neighbours, k and that node."""
        cdef Py_ssize_t t = self.starts[k + 1] - self.starts[k], lane, a
        cdef double first, second, shared
        for a in range(t):
            self.members[a] = self.neighbours[self.starts[k] + a]
        self.members[t] = k
        self.fill(t + 1)
        for lane in range(LANES):
            sizes[lane] = self.rank[lane]
            if self.entry[k, lane] >= 0:
                self.release(k, lane, t + 1)
                sizes[lane] -= 1
        self.eliminate(t, sizes)
        for lane in range(LANES):
            first, second = self.left[t, t, lane], self.left[t + 1, t + 1, lane]
            shared = self.left[t + 1, t, lane]
            if (min(first, second) > self.collinear
                    and shared * shared < first * second * (1 - self.collinear)):
                values[lane] = shared / sqrt(first * second)
            else:
                values[lane] = NAN

    cdef void fill(self, Py_ssize_t count) noexcept nogil:
        """The covariances of `count` members and the lane's node, given that node's neighbours."""
        cdef Py_ssize_t a, b, step, lane, depth = self.depth
        cdef double total[LANES]
        cdef double* one
        cdef double* other
        cdef double* out
        for a in range(count):
            one = &self.coordinates[self.members[a], 0, 0]
            for b in range(a + 1):
                other, out = &self.coordinates[self.members[b], 0, 0], &self.left[a, b, 0]
                for lane in range(LANES):
                    total[lane] = self.R[self.members[a], self.members[b]]
                for step in range(depth):
                    for lane in range(LANES):
                        total[lane] -= one[step * LANES + lane] * other[step * LANES + lane]
                for lane in range(LANES):
                    out[lane] = total[lane]
            for lane in range(LANES):
                self.left[count, a, lane] = self.with_node[self.members[a], lane]
        for lane in range(LANES):
            self.left[count, count, lane] = self.with_node[self.node[lane], lane]

    cdef void release(self, int64_t k, Py_ssize_t lane, Py_ssize_t count) noexcept nogil:
        """Stop conditioning on k in a lane: give back what only k explained."""
        cdef Py_ssize_t rank = <Py_ssize_t>self.rank[lane], a, b, step
        cdef int64_t member
        cdef double total, square = 0
        # The direction is orthogonal to the other neighbours: column k of the inverse factor.
        for a in range(self.starts[self.node[lane]], self.starts[self.node[lane] + 1]):
            member = self.neighbours[a]
            step = self.entry[member, lane]
            if step >= 0:
                total = member == k
                for b in range(step):
                    total -= self.coordinates[member, b, lane] * self.direction[b]
                self.direction[step] = total / self.coordinates[member, step, lane]
                square += self.direction[step] * self.direction[step]
        for a in range(count + 1):
            member, total = self.members[a] if a < count else self.node[lane], 0
            for step in range(rank):
                total += self.coordinates[member, step, lane] * self.direction[step]
            self.regained[a] = total / sqrt(square)
            for b in range(a + 1):
                self.left[a, b, lane] += self.regained[a] * self.regained[b]

    cdef void eliminate(self, Py_ssize_t t, double* sizes) noexcept nogil:
        """Condition on the first t members, except the lane's own node and aliased ones."""
        cdef Py_ssize_t pivot, a, b, lane, stride = self.left.shape[1] * LANES
        cdef double inverse[LANES]
        cdef double ratio[LANES]
        cdef double change[LANES]
        cdef double* row
        cdef double* column
        cdef bint used
        for pivot in range(t):
            column = &self.left[0, pivot, 0]
            for lane in range(LANES):
                used = (column[pivot * stride + lane] > self.collinear
                        and self.members[pivot] != self.node[lane])
                inverse[lane] = 1 / column[pivot * stride + lane] if used else 0
                sizes[lane] += used
            for a in range(pivot + 1, t + 2):
                row = &self.left[a, 0, 0]
                for lane in range(LANES):
                    ratio[lane] = column[a * stride + lane] * inverse[lane]
                for b in range(pivot + 1, a + 1):
                    for lane in range(LANES):
                        change[lane] = ratio[lane] * column[b * stride + lane]
                    for lane in range(LANES):
                        row[b * LANES + lane] -= change[lane]
