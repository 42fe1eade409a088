"""Anderson (1965) extrapolation of coordinate descent (Bertrand and Massias 2021)."""

cimport cython
from libc.string cimport memcpy

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.vectors cimport cleared, rescale


@cython.final
cdef class Anderson:
    """Finds the mix of the last `depth` sweeps' ends whose shifts, mixed alike, are the least."""

    def __init__(self, Py_ssize_t depth):
        self.arena, self.factor, self.depth = Arena(), Cholesky(), min(depth, MOST_MIXED)

    cdef int start(self, Py_ssize_t size, Py_ssize_t images) except -1 nogil:
        cdef Py_ssize_t a, room
        self.size, self.count = (size + 7) // 8 * 8, 0
        self.length = self.size + (images + 7) // 8 * 8
        if self.length > self.capacity:
            self.arena.release(self.ends[0])
            self.ends[0], self.capacity = NULL, 0
            room = self.length + self.size | 8
            self.ends[0] = <double*> self.arena.take(2 * (self.depth + 1) * room * sizeof(double))
            for a in range(self.depth):
                self.ends[a] = self.ends[0] + a * room
                self.shifts[a] = self.ends[0] + (self.depth + a) * room
            self.state = self.ends[0] + 2 * self.depth * room
            self.trial, self.capacity = self.state + room, room
        cleared(self.length, self.state)
        return 0

    cdef double* next_shift(self) noexcept nogil:
        self.count += 1
        return cleared(self.size, self.shifts[(self.count - 1) % self.depth])

    cdef int extrapolate(self) except -1 nogil:
        cdef Py_ssize_t a, b, known = min(self.count, self.depth)
        cdef Py_ssize_t newest = (self.count - 1) % self.depth
        cdef Py_ssize_t by_age[MOST_MIXED]
        cdef double row[MOST_MIXED]
        cdef double mix[MOST_MIXED]
        cdef const double* ends[MOST_MIXED]
        memcpy(self.ends[newest], self.state, self.length * sizeof(double))
        simd.dots(self.size, known, <const double**> self.shifts, self.shifts[newest], row)
        for a in range(known):
            self.products[a][newest] = self.products[newest][a] = row[a]
            by_age[a] = (self.count - 1 - a) % self.depth
        self.factor.size = 0
        for a in range(known):
            for b in range(a + 1):
                row[b] = self.products[by_age[a]][by_age[b]]
            if not self.factor.append(row, row[a], 1e-10):
                break
            mix[a], ends[a] = 1, self.ends[by_age[a]]
        known = self.factor.size
        if known < 2:
            return False
        self.factor.solve(mix)
        rescale(known, 1 / simd.sum(known, mix), mix)
        simd.combine(self.length, known, ends, mix, cleared(self.length, self.trial))
        return True

    cdef void accept(self) noexcept nogil:
        self.state, self.trial = self.trial, self.state
