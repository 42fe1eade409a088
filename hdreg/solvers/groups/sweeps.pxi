# Block coordinate descent for a quadratic loss, whose Hessian is diagonal within each group.

@cython.final
cdef class GroupSweeps:
    """Finds a step by solving for one group after another, with extrapolation.

    A sweep reads each column once, where a gradient step reads it twice, and it gains twice as
    much. A state is `size` values for a step in theta, and then its weighted change in eta.
    """

    cdef Arena arena
    cdef GroupPenalty penalty
    cdef GroupStrips strips
    cdef Anderson mixer
    cdef const double[::1] diagonal
    # How far the gradient of each zero group is thought to be from its threshold.
    cdef double* slack
    # By position: the loss's curvature, and that plus the ridge.
    cdef double* curvature
    cdef double* stiffness

    def __init__(self, Matrix matrix, GroupPenalty penalty, norm_weights, diagonal):
        self.arena, self.penalty, self.mixer = Arena(), penalty, Anderson(6)
        self.strips, self.diagonal = GroupStrips(matrix, norm_weights), diagonal
        self.slack = <double*> self.arena.take(3 * matrix.p * sizeof(double))
        self.curvature, self.stiffness = self.slack + matrix.p, self.slack + 2 * matrix.p

    cdef int start(self, GroupSet work) except -1 nogil:
        cdef Py_ssize_t a, k, g
        self.mixer.start(work.size, self.strips.padded)
        for k in range(work.count):
            g, self.slack[k] = work.groups[k], -2 * work.kkt
            for a in range(work.at[k], work.at[k + 1]):
                self.curvature[a] = self.diagonal[work.ids[a]]
                self.stiffness[a] = self.curvature[a] + work.ridge[k]
            if work.radius[k] == 0:
                self.slack[k] += (work.point.l1 * work.factor[g]
                                  - self.penalty.dual_norm(g, work.gradient + work.at[k]))
        return 0

    cdef int run(self, GroupSet work, Py_ssize_t most, double* step) except -1 nogil:
        """Find a step in at most `most` sweeps."""
        self.start(work)
        cdef double excess = self.sweep(work)
        cdef double enough = max(1e-5 * excess, 1.0)  # the strips hold five digits
        while excess > enough and self.mixer.count < most:
            poll()
            self.extrapolate(work)
            excess = self.sweep(work)
        memcpy(step, self.mixer.state, work.size * sizeof(double))
        return 0

    cdef double sweep(self, GroupSet work) except -1 nogil:
        """Returns the largest change that a group made in its own gradient, over its tolerance."""
        cdef Py_ssize_t k
        cdef double* shift = self.mixer.next_shift()
        cdef double change, largest = 0, excess = 0
        self.strips.open(self.mixer.state + self.mixer.size)
        for k in range(work.count):
            if self.slack[k] > 0:
                continue
            self.strips.dots(work, k, work.first)
            change = self.solve_group(work, k, work.first, shift + work.at[k])
            if change > 0:
                self.strips.add(work, k, shift + work.at[k])
                largest, excess = max(largest, change), max(excess, change / work.allowed[k])
        self.strips.close(self.mixer.state + self.mixer.size)
        for k in range(work.count):
            self.slack[k] -= 2 * largest
        return excess

    cdef inline double solve_group(self, GroupSet work, Py_ssize_t k, double* x,
                                   double* shift) noexcept nogil:
        """Move a group, whose gradient has gained x, to its minimum. Returns the change there."""
        cdef Py_ssize_t i, at = work.at[k], width = work.at[k + 1] - at
        cdef double theta, step, radius = 0, change = 0
        cdef const double* stiffness = self.stiffness + at
        cdef const double* coef = work.coef + at
        cdef double* state = self.mixer.state + at
        for i in range(width):
            theta = coef[i] + state[i]
            x[i] = self.curvature[at + i] * theta - (x[i] + work.gradient[at + i])
            radius += theta * theta
        cdef double slack = self.penalty.prox(k, stiffness, x, sqrt(radius))
        self.slack[k] = slack if radius == 0 else 0
        for i in range(width):
            step = x[i] - coef[i]
            shift[i], state[i] = step - state[i], step
            change += (stiffness[i] * shift[i]) ** 2
        return sqrt(change)

    cdef int extrapolate(self, GroupSet work) except -1 nogil:
        cdef const double* state = self.mixer.state
        cdef const double* trial = self.mixer.trial
        cdef Py_ssize_t k
        if self.mixer.extrapolate() and self.rise(work, trial) < self.rise(work, state):
            for k in range(work.count):
                if self.slack[k] > 0 and memcmp(trial + work.at[k], state + work.at[k],
                                                (work.at[k + 1] - work.at[k]) * sizeof(double)):
                    self.slack[k] = 0
            self.mixer.accept()
        return 0

    cdef double rise(self, GroupSet work, const double* state) except? -1 nogil:
        """How the objective changes over a state's step."""
        cdef const double* moved = state + self.mixer.size
        cdef double slope
        return (simd.dot(work.size, work.gradient, state) + self.penalty.change(state, 1, &slope)
                + 0.5 * simd.dot(self.strips.padded, moved, moved))
