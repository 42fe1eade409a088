# The penalty of the group lasso.

cdef class GroupPenalty(Penalty):
    """The sum over groups of f_g (l1 |theta_g| + l2 |theta_g|^2 / 2)."""

    cdef GroupSet set
    # The part of each factor that a subclass spends on the entries.
    cdef double l1_ratio

    def __cinit__(self):
        self.convex = True

    cdef double dual_norm(self, Py_ssize_t g, const double* gradient) noexcept nogil:
        """A zero group enters when this passes l1 f. It is at most the gradient's length."""
        return norm(self.set.width(g), gradient)

    cdef int assess(self) except -1 nogil:
        self.assess_at(self.set, self.set.gradient)
        return 0

    cdef inline void assess_at(self, GroupSet work, const double* gradient) noexcept nogil:
        cdef Py_ssize_t k, i, at, width
        cdef double factor, level, ridge, size, violation, allowed
        cdef const double* toward
        work.worst = work.kkt = 0
        for k in range(work.count):
            at, width = work.at[k], work.at[k + 1] - work.at[k]
            factor, toward = work.factor[work.groups[k]], work.coef
            level = work.level[k] = work.point.l1 * max(factor - self.l1_ratio, 0.0)
            ridge = work.ridge[k] = work.point.l2 * factor
            size = work.radius[k] = norm(width, work.coef + at)
            if size == 0:
                toward, size = gradient, -norm(width, gradient + at)
            for i in range(at, at + width):
                work.direction[i] = toward[i] / size if size != 0 else 0
                work.subgradient[i] = gradient[i] + ridge * work.coef[i] + level * work.direction[i]
            violation = norm(width, work.subgradient + at) if size > 0 else -size - level
            allowed = work.length[work.groups[k]] * work.point.tolerance_by_length
            allowed = work.allowed[k] = min(work.point.tolerance, allowed)
            work.is_free[k] = size > 0 or level == 0 or violation > 0.5 * allowed
            if violation > 0:
                work.kkt = max(work.kkt, violation)
                work.worst = max(work.worst, violation / allowed)

    cdef double slope_along(self, GroupSet work, const double* step) noexcept nogil:
        """The objective's slope at the start of a step, which may take a zero off its ray."""
        cdef Py_ssize_t k, at, width
        cdef double slope = simd.dot(work.size, work.subgradient, step)
        for k in range(work.count):
            at, width = work.at[k], work.at[k + 1] - work.at[k]
            if work.radius[k] == 0:
                slope += self.set.level[k] * (norm(width, step + at) - work.outward(k, step))
        return slope

    cdef double change(self, const double* step, double t, double* slope) except? -1 nogil:
        cdef Py_ssize_t k, i
        cdef double along, square, end, level, change = 0, rate = 0
        for k in range(self.set.count):
            along = square = end = 0
            for i in range(self.set.at[k], self.set.at[k + 1]):
                along += self.set.coef[i] * step[i]
                square += step[i] * step[i]
                end += (self.set.coef[i] + t * step[i]) ** 2
            if square == 0:
                continue
            level, end = self.set.level[k], sqrt(end)
            change += t * (2 * along + t * square) * (level / (end + self.set.radius[k])
                                                      + self.set.ridge[k] / 2)
            along += t * square
            rate += self.set.ridge[k] * along + level * (along / end if end > 0 else -sqrt(square))
        slope[0] = rate
        return change

    cdef inline double across(self, Py_ssize_t k) noexcept nogil:
        """The curvature across a member's direction. A zero group is held on its ray."""
        cdef double level = self.set.level[k], radius = self.set.radius[k]
        if level == 0 or radius > 0:
            return level and level / radius
        return 1e6 * self.set.length[self.set.groups[k]] ** 2 / self.set.rows

    cdef void add_curvature(self, const double* x, double* out) noexcept nogil:
        cdef Py_ssize_t k, i
        cdef double across, along, ridge
        for k in range(self.set.count):
            across = self.across(k) if self.set.radius[k] > 0 else 0
            along, ridge = self.set.outward(k, x), self.set.ridge[k]
            for i in range(self.set.at[k], self.set.at[k + 1]):
                out[i] += ridge * x[i] + across * (x[i] - along * self.set.direction[i])

    cdef void project(self, GroupSet work, double* step) noexcept nogil:
        """A step that would turn a group around takes it to zero, and a zero keeps to its ray."""
        cdef Py_ssize_t k, i
        cdef double outward
        for k in range(work.count):
            outward = work.outward(k, step)
            for i in range(work.at[k], work.at[k + 1] if self.set.level[k] > 0 else 0):
                if outward <= -(1 - 1e-9) * work.radius[k]:
                    step[i] = -work.coef[i]
                elif work.radius[k] == 0:
                    step[i] = outward * work.direction[i]

    cdef double prox(self, Py_ssize_t k, const double* stiffness, double* x,
                     double radius) noexcept nogil:
        """Replace x by the theta with the least theta'(stiffness theta / 2 - x) plus the norm.

        `radius` guesses its length. Returns how far x lay under the threshold.
        """
        cdef Py_ssize_t i, width = self.set.at[k + 1] - self.set.at[k]
        cdef double level = self.set.level[k], slack = level - norm(width, x)
        if slack < 0 and level > 0:
            level /= shrunk_radius(width, x, stiffness, level, radius)
        for i in range(width):
            x[i] = x[i] / (stiffness[i] + level) if slack < 0 else 0
        return slack


cdef double shrunk_radius(Py_ssize_t width, const double* x, const double* stiffness,
                          double level, double radius) noexcept nogil:
    """The r at which x / (stiffness r + level) has length 1, by Newton's method from `radius`."""
    cdef Py_ssize_t i, attempt
    cdef double inverse, term, square, slope, move
    for attempt in range(50):
        square = slope = 0
        for i in range(width):
            inverse = 1 / (stiffness[i] * radius + level)
            term = (x[i] * inverse) ** 2
            square += term
            slope += term * stiffness[i] * inverse
        move = square * (sqrt(square) - 1) / slope
        radius = max(radius + move, 0.0)
        if fabs(move) <= 1e-5 * radius:
            break
    return radius
