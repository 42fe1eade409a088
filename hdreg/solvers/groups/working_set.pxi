# The groups that are in the model or close to it.

cdef inline double inner(Py_ssize_t n, const double* x, const double* y) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += x[i] * y[i]
    return total


cdef inline double norm(Py_ssize_t n, const double* x) noexcept nogil:
    return sqrt(inner(n, x, x))


@cython.final
cdef class GroupSet(WorkingSet):
    """The k-th member is group groups[k], and holds positions at[k] to at[k + 1].

    Coefficients and gradients are in theta. Violations are by member.
    """

    cdef const int64_t[::1] members, starts, transform_starts
    cdef const double[::1] transforms, spread, mean_square
    cdef int64_t* is_member

    cdef Py_ssize_t rows, count
    cdef int64_t* groups
    cdef int64_t* at

    # What the penalty's assess() finds. `direction` is the unit vector of theta, or the one along
    # which it would leave zero. `radius` is |theta|, and the penalty is `level` times it plus
    # `ridge` times half its square.
    cdef double* direction
    cdef double* radius
    cdef double* level
    cdef double* ridge
    cdef int64_t* is_free
    # Room for one group, before and after a transform.
    cdef double* first
    cdef double* second

    def __init__(self, layout, Py_ssize_t rows):
        cdef Py_ssize_t i, p = len(layout.members) + 1
        super().__init__(p, layout.factor, layout.length)
        self.members, self.starts, self.spread = layout.members, layout.starts, layout.spread
        self.transforms, self.transform_starts = layout.transforms, layout.transform_starts
        self.mean_square, self.is_member = layout.mean_square, self.arena.integers(4 * p)
        self.groups, self.at = self.is_member + p, self.is_member + 2 * p
        self.is_free, self.direction = self.is_member + 3 * p, self.arena.doubles(6 * p)
        self.radius, self.rows = self.direction + p, rows
        self.first, self.second = self.direction + 2 * p, self.direction + 3 * p
        self.level, self.ridge = self.direction + 4 * p, self.direction + 5 * p
        for i in range(p):
            self.floor[i], self.ceiling[i] = -INFINITY, INFINITY

    cdef inline Py_ssize_t width(self, Py_ssize_t g) noexcept nogil:
        return self.starts[g + 1] - self.starts[g]

    cdef inline bint is_nonzero(self, Py_ssize_t k, const double* values) noexcept nogil:
        return inner(self.at[k + 1] - self.at[k], values + self.at[k], values + self.at[k]) > 0

    cdef inline bint is_held(self, Py_ssize_t i) noexcept nogil:
        return self.floor[i] == self.ceiling[i]

    cdef inline double outward(self, Py_ssize_t k, const double* step) noexcept nogil:
        return inner(self.at[k + 1] - self.at[k], self.direction + self.at[k], step + self.at[k])

    cdef inline void to_slopes(self, Py_ssize_t g, const double* x, double* out) noexcept nogil:
        """out = T x"""
        cdef Py_ssize_t a, width = self.width(g), first = self.transform_starts[g]
        cdef const double* parts
        cdef double along
        if first < -1:
            parts = &self.transforms[-2 - first]
            along = inner(width, parts + 2 * width, x)
            for a in range(width):
                out[a] = parts[a] * x[a] + along * parts[width + a]
            return
        for a in range(width):
            out[a] = x[a] if first < 0 else inner(width, &self.transforms[first + a * width], x)

    cdef inline void to_theta(self, Py_ssize_t g, const double* x, double* out) noexcept nogil:
        """out = T' x"""
        cdef Py_ssize_t a, b, width = self.width(g), first = self.transform_starts[g]
        cdef const double* parts
        cdef double total
        if first < -1:
            parts = &self.transforms[-2 - first]
            total = inner(width, parts + width, x)
            for a in range(width):
                out[a] = parts[a] * x[a] + total * parts[2 * width + a]
            return
        for a in range(width):
            total = x[a] if first < 0 else 0
            for b in range(0 if first < 0 else width):
                total += self.transforms[first + b * width + a] * x[b]
            out[a] = total

    cdef int column(self, Matrix matrix, Py_ssize_t k, Py_ssize_t a, double* out) except -1 nogil:
        """Column a of the k-th member, in theta."""
        cdef Py_ssize_t width = self.width(self.groups[k])
        cleared(width, self.first)[a] = 1
        self.to_slopes(self.groups[k], self.first, self.second)
        return matrix.combine(width, self.ids + self.at[k], self.second, cleared(matrix.n, out))

    cdef void add(self, Py_ssize_t g) noexcept nogil:
        cdef Py_ssize_t a
        for a in range(self.starts[g], self.starts[g + 1]):
            self.add_variable(self.members[a], 0, 0)
        self.groups[self.count], self.is_member[g] = g, True
        self.count += 1
        self.at[self.count] = self.size
