# The variables that are in the model or close to it, and the penalty on each.

cdef enum Shape:
    LASSO, MCP, SCAD

cdef enum Standing:
    OUTSIDE, ON_FACE, DEPENDENT


@cython.final
cdef class WorkingSet:
    """Arrays by position. A position's variable is ids[position]."""

    cdef Arena arena
    cdef Py_ssize_t size
    cdef int64_t* ids
    cdef int64_t* standing
    cdef double* coef
    # Of the loss alone.
    cdef double* gradient
    # Both at the last point of the path.
    cdef double* last_coef
    cdef double* last_gradient

    # What assess() finds. `smooth` is the gradient of all but the L1 term. On the interval from
    # `floor` to `ceiling` the whole objective is smooth, and its gradient is `pull`.
    cdef double* smooth
    cdef double* pull
    cdef double* floor
    cdef double* ceiling
    cdef double* violation
    cdef double* allowed
    cdef double worst, worst_on_face, kkt

    # By variable.
    cdef const double[::1] factor, lower, upper
    cdef const double* length

    cdef Shape shape
    cdef double gamma, l1, l2
    cdef double tolerance, tolerance_by_length

    def __init__(self, Matrix matrix, factor, lower, upper, str shape, double gamma):
        cdef Py_ssize_t p = matrix.p + 1
        self.arena = Arena()
        cdef double* block = <double*> self.arena.take(12 * p * sizeof(double))
        self.ids, self.standing = <int64_t*> block, <int64_t*> (block + p)
        self.coef, self.gradient = block + 2 * p, block + 3 * p
        self.last_coef, self.last_gradient = block + 4 * p, block + 5 * p
        self.smooth, self.pull = block + 6 * p, block + 7 * p
        self.floor, self.ceiling = block + 8 * p, block + 9 * p
        self.violation, self.allowed = block + 10 * p, block + 11 * p
        self.factor, self.lower, self.upper, self.length = factor, lower, upper, matrix.length
        self.shape, self.gamma = {"lasso": LASSO, "MCP": MCP, "SCAD": SCAD}[shape], gamma

    cdef void add(self, int64_t j, double coef, double gradient) noexcept nogil:
        cdef Py_ssize_t i = self.size
        self.ids[i], self.standing[i] = j, OUTSIDE
        self.coef[i] = self.last_coef[i] = coef
        self.gradient[i] = self.last_gradient[i] = gradient
        self.size += 1

    cdef void aim_at(self, const Point* point) noexcept nogil:
        self.l1, self.l2 = point.l1, point.l2
        self.tolerance, self.tolerance_by_length = point.tolerance, point.tolerance_by_length
        self.assess()

    cdef void remember_point(self) noexcept nogil:
        memcpy(self.last_coef, self.coef, self.size * sizeof(double))
        memcpy(self.last_gradient, self.gradient, self.size * sizeof(double))

    cdef void move(self, Py_ssize_t source, Py_ssize_t i) noexcept nogil:
        self.ids[i], self.standing[i] = self.ids[source], self.standing[source]
        self.coef[i], self.last_coef[i] = self.coef[source], self.last_coef[source]
        self.gradient[i], self.last_gradient[i] = self.gradient[source], self.last_gradient[source]

    cdef inline double relief(self, double level, double size) noexcept nogil:
        """How far a concave penalty's slope at `size` lies under the lasso's."""
        if self.shape == MCP:
            return min(size / self.gamma, level)
        return min(max(size - level, 0.0) / (self.gamma - 1), level)

    cdef inline double relief_area(self, double level, double size) noexcept nogil:
        cdef double relief = self.relief(level, size)
        cdef double ramp = self.gamma if self.shape == MCP else self.gamma - 1
        return 0.5 * ramp * relief * relief + level * max(size - self.gamma * level, 0.0)

    cdef void assess(self) noexcept nogil:
        """Measure every variable against its optimality condition."""
        cdef Py_ssize_t i, j
        cdef double b, level, smooth, pull, floor, ceiling, violation, excess
        self.worst = self.worst_on_face = self.kkt = 0
        for i in range(self.size):
            j, b = self.ids[i], self.coef[i]
            level = self.l1 * self.factor[j]
            smooth = self.gradient[i] + self.l2 * self.factor[j] * b
            if self.shape != LASSO:
                smooth -= copysign(self.relief(level, fabs(b)), b)
            pull, floor, ceiling = smooth, self.lower[j], self.upper[j]
            if level > 0:
                if b > 0 or (b == 0 and smooth < 0):
                    pull, floor = smooth + level, 0
                else:
                    pull, ceiling = smooth - level, 0
            violation = 0 if (b <= floor if pull > 0 else b >= ceiling) else fabs(pull)
            self.smooth[i], self.pull[i], self.violation[i] = smooth, pull, violation
            self.floor[i], self.ceiling[i] = floor, ceiling
            self.allowed[i] = min(self.tolerance, self.length[j] * self.tolerance_by_length)
            if violation > 0:
                excess = violation / self.allowed[i]
                self.kkt, self.worst = max(self.kkt, violation), max(self.worst, excess)
                if self.standing[i] == ON_FACE:
                    self.worst_on_face = max(self.worst_on_face, excess)

    cdef inline bint is_interior(self, Py_ssize_t i) noexcept nogil:
        return self.floor[i] < self.coef[i] < self.ceiling[i]

    cdef inline double moved(self, Py_ssize_t i, const double* step, double t) noexcept nogil:
        return min(max(self.coef[i] + t * step[i], self.floor[i]), self.ceiling[i])

    cdef double penalty_change(self, const double* step, double t, double* slope) noexcept nogil:
        """How the penalty changes over t times `step`, and its slope in t at the end."""
        cdef Py_ssize_t i
        cdef double b, d, factor, level, signed, change = 0, rate = 0
        for i in range(self.size):
            b, d = self.coef[i], step[i]
            if d == 0:
                continue
            factor = self.factor[self.ids[i]]
            level = self.l1 * factor
            signed = level if self.floor[i] == 0 and self.ceiling[i] > 0 else -level
            change += t * d * (signed + self.l2 * factor * (b + 0.5 * t * d))
            rate += d * (signed + self.l2 * factor * (b + t * d))
            if self.shape != LASSO:
                change += (self.relief_area(level, fabs(b))
                           - self.relief_area(level, fabs(b + t * d)))
                rate -= d * copysign(self.relief(level, fabs(b + t * d)), signed)
        slope[0] = rate
        return change

    cdef double longest(self, const double* step) noexcept nogil:
        """The largest multiple of `step` that stays inside every interval."""
        cdef Py_ssize_t i
        cdef double room, t = INFINITY
        for i in range(self.size):
            room = (self.ceiling[i] if step[i] > 0 else self.floor[i]) - self.coef[i]
            if fabs(room) < t * fabs(step[i]):
                t = room / step[i]
        return t
