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
cdef class GroupSet:
    """The k-th member is group groups[k], and holds positions at[k] to at[k + 1]."""

    cdef Arena arena
    cdef const int64_t[::1] members, starts, transform_starts
    cdef const double[::1] transforms, factor, length, spread, mean_square
    cdef int64_t* is_member

    cdef Py_ssize_t count, size
    cdef int64_t* groups
    cdef int64_t* at
    cdef int64_t* ids
    # Theta, the loss's gradient in it, and both at the last point of the path.
    cdef double* coef
    cdef double* gradient
    cdef double* last_coef
    cdef double* last_gradient

    # What assess() finds. `heading` is the unit vector of theta, or the one along which it would
    # leave zero, and `pull` the objective's gradient there. `radius` is |theta|.
    cdef double* heading
    cdef double* pull
    cdef double* radius
    cdef double* violation
    cdef int64_t* is_free
    cdef double worst, kkt
    cdef Point point

    def __init__(self, layout):
        cdef Py_ssize_t p = len(layout.members) + 1
        self.arena, self.members, self.starts = Arena(), layout.members, layout.starts
        self.transforms, self.transform_starts = layout.transforms, layout.transform_starts
        self.factor, self.length, self.spread = layout.factor, layout.length, layout.spread
        self.mean_square = layout.mean_square
        self.is_member = self.arena.integers(5 * p)
        self.groups, self.at = self.is_member + p, self.is_member + 2 * p
        self.ids, self.is_free = self.is_member + 3 * p, self.is_member + 4 * p
        self.coef = self.arena.doubles(8 * p)
        self.gradient, self.last_coef = self.coef + p, self.coef + 2 * p
        self.last_gradient, self.heading = self.coef + 3 * p, self.coef + 4 * p
        self.pull, self.radius = self.coef + 5 * p, self.coef + 6 * p
        self.violation = self.coef + 7 * p

    cdef inline Py_ssize_t width(self, Py_ssize_t g) noexcept nogil:
        return self.starts[g + 1] - self.starts[g]

    cdef inline bint is_nonzero(self, Py_ssize_t k, const double* values) noexcept nogil:
        return inner(self.at[k + 1] - self.at[k], values + self.at[k], values + self.at[k]) > 0

    cdef inline void to_slopes(self, Py_ssize_t g, const double* x, double* out) noexcept nogil:
        """out = T x"""
        cdef Py_ssize_t a, width = self.width(g), first = self.transform_starts[g]
        for a in range(width):
            out[a] = x[a] if first < 0 else inner(width, &self.transforms[first + a * width], x)

    cdef inline void to_theta(self, Py_ssize_t g, const double* x, double* out) noexcept nogil:
        """out = T' x"""
        cdef Py_ssize_t a, b, width = self.width(g), first = self.transform_starts[g]
        cdef double total
        for a in range(width):
            total = x[a] if first < 0 else 0
            for b in range(0 if first < 0 else width):
                total += self.transforms[first + b * width + a] * x[b]
            out[a] = total

    cdef void add(self, Py_ssize_t g) noexcept nogil:
        cdef Py_ssize_t a
        for a in range(self.width(g)):
            self.ids[self.size] = self.members[self.starts[g] + a]
            self.coef[self.size] = self.last_coef[self.size] = 0
            self.size += 1
        self.groups[self.count], self.is_member[g] = g, True
        self.count += 1
        self.at[self.count] = self.size

    cdef void dismiss(self, double level) noexcept nogil:
        """Let go of the zeros whose gradient has fallen under `level`."""
        cdef Py_ssize_t k, g, i, width, kept = 0, size = 0, source = 0
        for k in range(self.count):
            g = self.groups[k]
            width = self.width(g)
            if (self.radius[k] == 0 and norm(width, self.last_coef + source) == 0
                    and norm(width, self.gradient + source) < level * self.factor[g]):
                self.is_member[g] = False
            else:
                for i in range(source, source + width):
                    self.ids[size], self.coef[size] = self.ids[i], self.coef[i]
                    self.gradient[size], self.last_coef[size] = self.gradient[i], self.last_coef[i]
                    self.last_gradient[size] = self.last_gradient[i]
                    size += 1
                self.groups[kept], self.at[kept + 1] = g, size
                kept += 1
            source += width
        self.count, self.size = kept, size

    cdef void aim_at(self, const Point* point) noexcept nogil:
        self.point = point[0]
        self.assess()

    cdef void remember_point(self) noexcept nogil:
        memcpy(self.last_coef, self.coef, self.size * sizeof(double))
        memcpy(self.last_gradient, self.gradient, self.size * sizeof(double))

    cdef inline double allowed(self, Py_ssize_t k) noexcept nogil:
        cdef double by_length = self.length[self.groups[k]] * self.point.tolerance_by_length
        return min(self.point.tolerance, by_length)

    cdef inline double room_to_enter(self, Py_ssize_t k) noexcept nogil:
        """How far a zero group's gradient lies under its threshold; 0 for any other."""
        if self.radius[k] > 0:
            return 0
        return (self.point.l1 * self.factor[self.groups[k]]
                - norm(self.at[k + 1] - self.at[k], self.gradient + self.at[k]))

    cdef void assess(self) noexcept nogil:
        """Measure every group against its optimality condition."""
        cdef Py_ssize_t k, i, g, at, width
        cdef double level, ridge, size, allowed
        cdef const double* toward
        self.worst = self.kkt = 0
        for k in range(self.count):
            g, at = self.groups[k], self.at[k]
            width = self.width(g)
            level, ridge = self.point.l1 * self.factor[g], self.point.l2 * self.factor[g]
            size = self.radius[k] = norm(width, self.coef + at)
            toward = self.coef
            if size == 0:
                toward, size = self.gradient, -norm(width, self.gradient + at)
            for i in range(at, at + width):
                self.heading[i] = toward[i] / size if size != 0 else 0
                self.pull[i] = self.gradient[i] + ridge * self.coef[i] + level * self.heading[i]
            self.violation[k] = norm(width, self.pull + at) if size > 0 else max(-size - level, 0.0)
            allowed = self.allowed(k)
            self.is_free[k] = size > 0 or level == 0 or self.violation[k] > 0.5 * allowed
            if self.violation[k] > 0:
                self.kkt = max(self.kkt, self.violation[k])
                self.worst = max(self.worst, self.violation[k] / allowed)

    cdef double slope_along(self, const double* step) noexcept nogil:
        """The objective's slope at the start of a step, which may take a zero off its ray."""
        cdef Py_ssize_t k, at, width
        cdef double slope = simd.dot(self.size, self.pull, step)
        for k in range(self.count):
            at, width = self.at[k], self.at[k + 1] - self.at[k]
            if self.radius[k] == 0:
                slope += self.point.l1 * self.factor[self.groups[k]] * (
                    norm(width, step + at) - inner(width, self.heading + at, step + at)
                )
        return slope

    cdef double penalty_change(self, const double* step, double t, double* slope) noexcept nogil:
        cdef Py_ssize_t k, i
        cdef double along, square, end, growth, factor, change = 0, rate = 0
        for k in range(self.count):
            along = square = end = 0
            for i in range(self.at[k], self.at[k + 1]):
                along += self.coef[i] * step[i]
                square += step[i] * step[i]
                end += (self.coef[i] + t * step[i]) ** 2
            if square == 0:
                continue
            factor, end = self.factor[self.groups[k]], sqrt(end)
            growth = t * (2 * along + t * square)
            change += factor * growth * (self.point.l1 / (end + self.radius[k]) + self.point.l2 / 2)
            along += t * square
            rate += factor * (self.point.l2 * along
                              + self.point.l1 * (along / end if end > 0 else -sqrt(square)))
        slope[0] = rate
        return change
