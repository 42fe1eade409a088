"""Counting concordant pairs in n log n time, with a Fenwick tree over the ranks of the risks."""

import numpy as np

from libc.stdint cimport int64_t


def concordant_weight(
    const int64_t[:, ::1] ranks,
    const double[::1] weights,
    const unsigned char[::1] events,
    const int64_t[::1] blocks,
    const int64_t[::1] strata,
):
    """For each row of `ranks`, the weight of pairs in which the earlier event has the higher rank.

    Rows are sorted by stratum and then from late to early. An event is paired with each row of an
    earlier block in its stratum, with the product of their weights. Equal ranks count a half.
    Ranks run from 0 to at most n - 1.
    """
    cdef Py_ssize_t n = weights.shape[0], point
    cdef double[::1] tree = np.zeros(n + 1)
    totals = np.zeros(ranks.shape[0])
    cdef double[::1] out = totals
    for point in range(ranks.shape[0]):
        with nogil:
            out[point] = count(ranks[point], weights, events, blocks, strata, tree)
    return totals


cdef double count(
    const int64_t[::1] ranks,
    const double[::1] weights,
    const unsigned char[::1] events,
    const int64_t[::1] blocks,
    const int64_t[::1] strata,
    double[::1] tree,
) noexcept nogil:
    cdef Py_ssize_t n = weights.shape[0], row, first = 0, added = 0
    cdef double total = 0
    for row in range(n):
        while blocks[added] != blocks[row]:
            add(tree, ranks[added], weights[added])
            added += 1
        if events[row]:
            total += weights[row] * (below(tree, ranks[row]) + below(tree, ranks[row] + 1))
        if row + 1 == n or strata[row + 1] != strata[row]:
            while first <= row:
                clear(tree, ranks[first])
                first += 1
            added = first
    return total / 2


cdef inline void add(double[::1] tree, int64_t rank, double weight) noexcept nogil:
    cdef int64_t node = rank + 1
    while node < tree.shape[0]:
        tree[node] += weight
        node += node & -node


cdef inline void clear(double[::1] tree, int64_t rank) noexcept nogil:
    cdef int64_t node = rank + 1
    while node < tree.shape[0]:
        tree[node] = 0
        node += node & -node


cdef inline double below(const double[::1] tree, int64_t rank) noexcept nogil:
    cdef double total = 0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total
