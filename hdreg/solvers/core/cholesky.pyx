"""A Cholesky factor that is updated as variables come and go."""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.runtime cimport poll

cdef enum:
    BLOCK = 4
    BATCH = 16
    SLAB = 512


@cython.final
cdef class Cholesky:
    """Rows are reached through pointers, so a deletion moves no memory."""

    def __cinit__(self):
        self.arena = Arena()

    cdef int reserve(self, Py_ssize_t capacity) except -1 nogil:
        if capacity <= self.capacity:
            return 0
        capacity = max(capacity, self.capacity + min(self.capacity, <Py_ssize_t> SLAB), 64)
        # An odd number of cache lines a row keeps rows out of each other's cache sets.
        capacity = (capacity + 7) // 8 * 8 | 8
        cdef Py_ssize_t first = 0, line = capacity * sizeof(double)
        cdef Py_ssize_t before = self.capacity * sizeof(double*)
        self.rows = <double**> self.arena.regrow(self.rows, before, line)
        self.slabs = <double**> self.arena.regrow(self.slabs, before, line)
        self.inverse = <double*> self.arena.regrow(self.inverse, self.size * sizeof(double), line)
        self.rotations = <double*> self.arena.regrow(self.rotations, 0, BLOCK * line)
        self.origin = <Py_ssize_t*> self.arena.regrow(self.origin, 0, line)
        while first < capacity:
            self.regrow_slab(first, capacity)
            first += SLAB
        self.capacity = capacity
        return 0

    cdef int regrow_slab(self, Py_ssize_t first, Py_ssize_t capacity) except -1 nogil:
        cdef Py_ssize_t i, stop = min(first + SLAB, capacity)
        cdef Py_ssize_t old_rows = min(max(self.capacity - first, 0), <Py_ssize_t> SLAB)
        cdef double* old = self.slabs[first // SLAB]
        cdef double* slab = <double*> self.arena.take((stop - first) * capacity * sizeof(double))
        cdef size_t offset
        for i in range(self.capacity):
            offset = (<size_t> self.rows[i] - <size_t> old) // sizeof(double)
            if offset < <size_t> (old_rows * self.capacity):
                self.rows[i] = slab + offset // self.capacity * capacity
                if i < self.size:
                    memcpy(self.rows[i], old + offset, (i + 1) * sizeof(double))
        for i in range(first + old_rows, stop):
            self.rows[i] = slab + (i - first) * capacity
        self.arena.release(old)
        self.slabs[first // SLAB] = slab
        return 0

    cdef int append(self, const double* products, double diagonal,
                    double tolerance) except -1 nogil:
        cdef Py_ssize_t at = self.size
        self.reserve(at + 1)
        if at > 0:
            memcpy(self.rows[at], products, at * sizeof(double))
        self.rows[at][at] = diagonal
        self.stage(1)
        cdef double squared_pivot = self.complete(at)
        if not squared_pivot > tolerance * diagonal:
            return 0
        self.accept(at, squared_pivot)
        return 1

    cdef void stage(self, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t first = 0
        self.staged_from = self.size
        while first < count:
            self.forward_many(min(BATCH, count - first), self.rows + self.size + first)
            first += BATCH

    cdef double complete(self, Py_ssize_t at) noexcept nogil:
        cdef double* row = self.rows[at]
        cdef double diagonal = row[at]
        cdef Py_ssize_t i
        for i in range(self.staged_from, self.size):
            row[i] = (row[self.origin[i]] - simd.dot(i, row, self.rows[i])) * self.inverse[i]
        return diagonal - simd.dot(self.size, row, row)

    cdef void accept(self, Py_ssize_t at, double squared_pivot) noexcept nogil:
        cdef Py_ssize_t i = self.size
        self.rows[i], self.rows[at] = self.rows[at], self.rows[i]
        self.rows[i][i] = sqrt(squared_pivot)
        self.inverse[i] = 1 / self.rows[i][i]
        self.origin[i] = at
        self.size += 1

    cdef void remove(self, Py_ssize_t position) noexcept nogil:
        cdef double* freed = self.rows[position]
        cdef double* cosine = self.rotations
        cdef double* sine = self.rotations + self.capacity
        cdef double* row
        cdef double length
        cdef Py_ssize_t i, done = position
        self.size -= 1
        for i in range(position, self.size):
            self.rows[i] = self.rows[i + 1]
        self.rows[self.size] = freed
        # Each later row now ends one past the diagonal. Givens rotations fold that entry in.
        for i in range(position, self.size):
            if (i - position) % BLOCK == 0:
                done = position
                if i + BLOCK <= self.size:
                    rotate_block(self.rows + i, position, i, cosine, sine)
                    done = i
            row = self.rows[i]
            rotate_row(row, done, i, cosine, sine)
            length = sqrt(row[i] * row[i] + row[i + 1] * row[i + 1])
            self.inverse[i] = 1 / length
            cosine[i], sine[i] = row[i] * self.inverse[i], row[i + 1] * self.inverse[i]
            row[i] = length

    cdef int shift_diagonal(self, const double* shift) except -1 nogil:
        cdef Py_ssize_t at, stop, size = self.size
        cdef double diagonal, squared_pivot
        self.multiply_out()
        self.size = 0
        while self.size < size:
            poll()
            stop = min(self.size + BATCH, size)
            self.stage(stop - self.size)
            for at in range(self.staged_from, stop):
                diagonal = self.rows[at][at]
                squared_pivot = self.complete(at) + shift[at]
                if not squared_pivot > 1e-10 * diagonal:
                    self.size = 0
                    return 0
                self.accept(at, squared_pivot)
        return 1

    cdef void multiply_out(self) noexcept nogil:
        """Overwrite L with the lower triangle of L L', from the last rows up."""
        cdef Py_ssize_t i, first, other, count, stop = self.size
        cdef double* out[BLOCK]
        for i in range(stop):
            memset(self.rows[i] + i + 1, 0, (BLOCK - 1 - i % BLOCK) * sizeof(double))
        while stop > 0:
            first = (stop - 1) // BLOCK * BLOCK
            count = stop - first
            other = 0
            while other < stop:
                for i in range(count):
                    out[i] = self.rotations + i * self.capacity + other
                simd.cross(other + BLOCK, count, <const double**> self.rows + first,
                           min(BLOCK, stop - other), <const double**> self.rows + other, out)
                other += BLOCK
            for i in range(count):
                memcpy(self.rows[first + i], self.rotations + i * self.capacity,
                       stop * sizeof(double))
            stop = first

    cdef void forward_many(self, Py_ssize_t count, double** vectors) noexcept nogil:
        """L^-1 x for at most BATCH vectors."""
        cdef double sums[BATCH][BLOCK]
        cdef double* out[BATCH]
        cdef double* x
        cdef double value
        cdef Py_ssize_t v, i, j, stop, first = 0
        for v in range(count):
            out[v] = sums[v]
        while first < self.size:
            stop = min(first + BLOCK, self.size)
            simd.cross(first, count, <const double**> vectors, stop - first,
                       <const double**> self.rows + first, out)
            for i in range(first, stop):
                for v in range(count):
                    x = vectors[v]
                    value = x[i] - sums[v][i - first]
                    for j in range(first, i):
                        value -= self.rows[i][j] * x[j]
                    x[i] = value * self.inverse[i]
            first += BLOCK

    cdef void forward(self, double* x) noexcept nogil:
        cdef double sums[2 * BLOCK]
        cdef double value
        cdef Py_ssize_t i, j, stop, first = 0
        while first < self.size:
            stop = min(first + 2 * BLOCK, self.size)
            simd.dots(first, stop - first, <const double**> self.rows + first, x, sums)
            for i in range(first, stop):
                value = x[i] - sums[i - first]
                for j in range(first, i):
                    value -= self.rows[i][j] * x[j]
                x[i] = value * self.inverse[i]
            first = stop

    cdef void backward(self, double* x) noexcept nogil:
        cdef double negated[2 * BLOCK]
        cdef double value
        cdef Py_ssize_t i, j, first, stop = self.size
        while stop > 0:
            first = (stop - 1) // (2 * BLOCK) * (2 * BLOCK)
            for i in range(stop - 1, first - 1, -1):
                value = x[i]
                for j in range(stop - 1, i, -1):
                    value -= self.rows[j][i] * x[j]
                x[i] = value * self.inverse[i]
                negated[i - first] = -x[i]
            simd.combine(first, stop - first, <const double**> self.rows + first, negated, x)
            stop = first

    cdef void solve(self, double* x) noexcept nogil:
        self.forward(x)
        self.backward(x)


cdef inline void rotate_row(double* row, Py_ssize_t start, Py_ssize_t stop, const double* cosine,
                            const double* sine) noexcept nogil:
    cdef double following, carried = row[start]
    cdef Py_ssize_t j
    for j in range(start, stop):
        following = row[j + 1]
        row[j] = cosine[j] * carried + sine[j] * following
        carried = cosine[j] * following - sine[j] * carried
    row[stop] = carried


cdef inline void rotate_block(double** rows, Py_ssize_t start, Py_ssize_t stop,
                              const double* cosine, const double* sine) noexcept nogil:
    """rotate_row for BLOCK rows, interleaved because each is one chain of dependent steps."""
    cdef double carried[BLOCK]
    cdef double c, s, following
    cdef Py_ssize_t j, k
    for k in range(BLOCK):
        carried[k] = rows[k][start]
    for j in range(start, stop):
        c, s = cosine[j], sine[j]
        for k in range(BLOCK):
            following = rows[k][j + 1]
            rows[k][j] = c * carried[k] + s * following
            carried[k] = c * following - s * carried[k]
    for k in range(BLOCK):
        rows[k][stop] = carried[k]
