# Copies, rounded to 16 bits, of the groups that a sweep visits.

@cython.final
cdef class GroupStrips:
    """A group's columns in theta, times the roots of the rows' weights, and a running sum of them.

    They only serve to find a step, and the true gradient is taken after it. The sum is kept in
    single precision, as a multiple of `unit`.
    """

    cdef Arena arena
    cdef Matrix matrix
    # By place in the layout's `members`, so that a group's columns are neighbours.
    cdef PackedColumns packed
    cdef Py_ssize_t padded
    cdef const double[::1] roots
    cdef double unit
    # The sum, and then what has been added since open().
    cdef float* total
    cdef float* coef

    def __init__(self, Matrix matrix, norm_weights):
        self.arena, self.matrix, self.roots = Arena(), matrix, np.sqrt(norm_weights)
        self.packed = PackedColumns(matrix.n, matrix.p)
        self.padded = self.packed.padded
        self.total = <float*> self.arena.doubles(self.padded)
        self.coef = <float*> self.arena.take(matrix.p * sizeof(float))

    cdef inline Py_ssize_t place(self, GroupSet work, Py_ssize_t k) except -1 nogil:
        """Where the k-th member's columns start. They are made on first use."""
        cdef Py_ssize_t a, first = work.starts[work.groups[k]]
        cdef double* values = self.packed.values
        for a in range(work.at[k + 1] - work.at[k] if self.packed.columns[first] == NULL else 0):
            work.column(self.matrix, k, a, values)
            multiply(self.matrix.n, values, &self.roots[0], values)
            self.packed.store(first + a)
        return first

    cdef void open(self, const double* total) noexcept nogil:
        cdef Py_ssize_t i
        cdef double inverse = 1 / self.unit
        for i in range(self.padded):
            self.total[i], self.total[self.padded + i] = <float> (total[i] * inverse), 0

    cdef void close(self, double* total) noexcept nogil:
        """Only the additions pass through single precision, so `total` keeps its digits."""
        cdef Py_ssize_t i
        for i in range(self.padded):
            total[i] += self.unit * self.total[self.padded + i]

    cdef inline int dots(self, GroupSet work, Py_ssize_t k, double* out) except -1 nogil:
        """The k-th member's products with the sum."""
        cdef Py_ssize_t a, first = self.place(work, k), width = work.at[k + 1] - work.at[k]
        simd.packed_dots(self.padded, width, self.packed.columns + first, self.total, out)
        for a in range(width):
            out[a] *= self.packed.quantum[first + a] * self.unit
        return 0

    cdef inline int add(self, GroupSet work, Py_ssize_t k, const double* coef) except -1 nogil:
        cdef Py_ssize_t a, first = self.place(work, k), width = work.at[k + 1] - work.at[k]
        for a in range(width):
            self.coef[a] = <float> (coef[a] * self.packed.quantum[first + a] / self.unit)
        simd.packed_combine(self.padded, width, self.packed.columns + first, self.coef, self.total,
                            self.total + self.padded)
        return 0
