# The loss's Hessian among the groups that have been free, kept from step to step.

@cython.final
cdef class GroupHessian:
    """The lower triangle, in theta, at the curvature of the last reset()."""

    cdef Arena arena
    cdef Matrix matrix
    cdef Loss loss
    cdef Py_ssize_t size, count, capacity
    cdef double* values
    cdef double* scratch
    # By variable: 1 more than its row, or 0. By row: its variable, and its member when added.
    cdef int64_t* row_of
    cdef int64_t* ids
    cdef int64_t* member
    cdef int64_t* groups

    def __init__(self, Matrix matrix, Loss loss):
        cdef Py_ssize_t p = matrix.p + 1
        self.arena, self.matrix, self.loss = Arena(), matrix, loss
        self.row_of = self.arena.integers(4 * p)
        self.ids, self.member = self.row_of + p, self.row_of + 2 * p
        self.groups = self.row_of + 3 * p

    cdef inline double at(self, int64_t first, int64_t second) noexcept nogil:
        cdef Py_ssize_t i = self.row_of[first] - 1, j = self.row_of[second] - 1
        return self.values[max(i, j) * self.capacity + min(i, j)]

    cdef int reset(self) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            self.row_of[self.ids[i]] = 0
        self.size = self.count = 0
        return self.loss.freeze()

    cdef int reserve(self, Py_ssize_t filled) except -1 nogil:
        if self.size <= self.capacity:
            return 0
        cdef Py_ssize_t i, capacity = self.size + self.size // 4
        cdef double* values = <double*> self.arena.take(
            (capacity + BATCH) * capacity * sizeof(double))
        for i in range(filled):
            memcpy(values + i * capacity, self.values + i * self.capacity, (i + 1) * sizeof(double))
        self.arena.release(self.values)
        self.values, self.capacity, self.scratch = values, capacity, values + capacity * capacity
        return 0

    cdef int cover(self, GroupSet work, double* column, double** curved) except -1 nogil:
        """Add the free members that are missing. The last two arguments are work space."""
        cdef Py_ssize_t k, i, first = self.size
        for k in range(work.count):
            if work.is_free[k] and not self.row_of[work.ids[work.at[k]]]:
                self.groups[self.count] = work.groups[k]
                self.count += 1
                for i in range(work.at[k], work.at[k + 1]):
                    self.ids[self.size], self.member[self.size] = work.ids[i], k
                    self.size += 1
                    self.row_of[work.ids[i]] = self.size
        self.reserve(first)
        while first < self.size:
            self.fill(work, first, min(BATCH, self.size - first), column, curved)
            first += BATCH
        return 0

    cdef int fill(self, GroupSet work, Py_ssize_t first, Py_ssize_t count, double* column,
                  double** curved) except -1 nogil:
        cdef Py_ssize_t a, k, at, stop
        cdef double* out[BATCH]
        for a in range(count):
            k = self.member[first + a]
            work.column(self.matrix, k, first + a + 1 - self.row_of[work.ids[work.at[k]]], column)
            self.loss.curve(column, curved[a])
            out[a] = self.scratch + a * self.capacity
        stop = self.row_of[work.ids[work.at[self.member[first + count - 1] + 1] - 1]]
        self.matrix.cross(stop, self.ids, count, <const double**> curved, out)
        for a in range(count):
            k = at = 0
            while at < stop:
                work.to_theta(self.groups[k], out[a] + at,
                              self.values + (first + a) * self.capacity + at)
                at += work.width(self.groups[k])
                k += 1
        return 0
