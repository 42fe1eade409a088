# Copies, rounded to 16 bits, of the groups that a sweep visits.

cdef enum:
    POOL_WORDS = 1 << 20
    LARGEST_SHORT = 32766


@cython.final
cdef class GroupStrips:
    """A group's columns in theta, times the roots of the rows' shares, and a running sum of them.

    They only serve to find a step, and the true gradient is taken after it. The sum is kept in
    single precision, as a multiple of `unit`.
    """

    cdef Arena arena
    cdef Matrix matrix
    cdef Py_ssize_t padded, pool_left, n_pooled
    cdef const double[::1] roots
    cdef int32_t** strips
    cdef int32_t* pool
    # By variable: what one unit of its strip stands for.
    cdef double* quantum
    cdef double unit
    # The sum, and then what has been added since open().
    cdef float* total
    cdef double* column

    def __init__(self, Matrix matrix, shares):
        self.arena, self.matrix, self.roots = Arena(), matrix, np.sqrt(shares)
        self.padded = (matrix.n + STRIP_RUN - 1) // STRIP_RUN * STRIP_RUN
        self.strips = <int32_t**> self.arena.integers(matrix.p)
        self.total = <float*> self.arena.doubles(self.padded)
        self.column, self.quantum = self.arena.doubles(self.padded), self.arena.doubles(matrix.p)

    cdef inline const int32_t* strip(self, GroupSet work, Py_ssize_t k) except NULL nogil:
        """That of the k-th member, which is made on first use."""
        return self.strips[work.groups[k]] if self.strips[work.groups[k]] else self.make(work, k)

    cdef int32_t* make(self, GroupSet work, Py_ssize_t k) except NULL nogil:
        cdef Py_ssize_t a, g = work.groups[k], at = work.at[k], width = work.width(g)
        cdef Py_ssize_t words = self.padded // 2
        poll()
        if self.pool_left < width:
            self.pool_left = max(min(POOL_WORDS // words, max(self.n_pooled, 64)), width)
            self.pool = <int32_t*> self.arena.take(self.pool_left * words * sizeof(int32_t))
        self.strips[g], self.pool = self.pool, self.pool + width * words
        self.pool_left, self.n_pooled = self.pool_left - width, self.n_pooled + width
        for a in range(width):
            work.column(self.matrix, k, a, self.column)
            self.quantum[work.ids[at + a]] = self.pack(width, self.strips[g] + a * STRIP_RUN // 2)
        return self.strips[g]

    cdef double pack(self, Py_ssize_t width, int32_t* out) noexcept nogil:
        """Weigh and round `column`, and return its quantum."""
        cdef Py_ssize_t run, i, half = STRIP_RUN // 2
        cdef double* x = self.column
        cdef double largest = 1e-300
        cdef int32_t low, high
        for i in range(self.matrix.n):
            x[i] *= self.roots[i]
            largest = max(largest, fabs(x[i]))
        cdef double factor = 1 / largest
        for run in range(self.padded // STRIP_RUN):
            for i in range(half):
                low = (<int32_t> (x[i] * factor * LARGEST_SHORT + 32768.5) - 32768) & 0xffff
                high = <int32_t> (x[i + half] * factor * LARGEST_SHORT - low / 65536.0 + 32768.5)
                out[i] = (high - 32768) * 65536 + low
            x, out = x + STRIP_RUN, out + width * half
        return largest / LARGEST_SHORT / 65536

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
        cdef Py_ssize_t a, at = work.at[k], width = work.at[k + 1] - at
        simd.strip_dots(self.padded, width, self.strip(work, k), self.total, out)
        for a in range(width):
            out[a] *= self.quantum[work.ids[at + a]] * self.unit
        return 0

    cdef inline int add(self, GroupSet work, Py_ssize_t k, const double* coef) except -1 nogil:
        cdef Py_ssize_t a, at = work.at[k], width = work.at[k + 1] - at
        cdef const int32_t* strip = self.strip(work, k)
        for a in range(width):
            work.second[a] = coef[a] * self.quantum[work.ids[at + a]] / self.unit
        simd.strip_combine(self.padded, width, strip, work.second, self.total)
        return 0
