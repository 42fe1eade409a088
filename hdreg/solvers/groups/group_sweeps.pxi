# Block coordinate descent for a quadratic loss, whose Hessian is diagonal within each group.

cdef enum:
    MIXED = 6


@cython.final
cdef class GroupSweeps:
    """Finds a step by solving for one group after another, with Anderson (1965) extrapolation.

    A sweep reads each column once, where a gradient step reads it twice, and it gains twice as
    much. A state is `size` values for a step in theta, and then its weighted change in eta.
    """

    cdef Arena arena
    cdef GroupStrips strips
    cdef Cholesky factor
    cdef const double[::1] curvature
    cdef Py_ssize_t size, capacity, count
    cdef double* state
    cdef double* trial
    # The states that the last sweeps ended in, and how far each of those sweeps moved theta.
    cdef double* ends[MIXED]
    cdef double* shifts[MIXED]
    cdef double products[MIXED][MIXED]
    # How far the gradient of each zero group is thought to be from its threshold.
    cdef double* slack
    cdef double* first
    cdef double* second

    def __init__(self, Matrix matrix, shares, curvature):
        self.arena, self.factor = Arena(), Cholesky()
        self.strips, self.curvature = GroupStrips(matrix, shares), curvature
        self.slack = <double*> self.arena.take(3 * matrix.p * sizeof(double))
        self.first, self.second = self.slack + matrix.p, self.slack + 2 * matrix.p

    cdef int start(self, GroupSet work) except -1 nogil:
        self.size, self.count = (work.size + 7) // 8 * 8, 0  # whole cache lines
        cdef Py_ssize_t a, k, length = self.size + self.strips.padded
        if length > self.capacity:
            self.capacity = length + self.size
            self.arena.release(self.ends[0])
            self.ends[0] = NULL
            self.ends[0] = <double*> self.arena.take(
                2 * (MIXED + 1) * self.capacity * sizeof(double)
            )
            for a in range(MIXED):
                self.ends[a] = self.ends[0] + a * self.capacity
                self.shifts[a] = self.ends[0] + (MIXED + a) * self.capacity
            self.state = self.ends[0] + 2 * MIXED * self.capacity
            self.trial = self.state + self.capacity
        memset(self.state, 0, length * sizeof(double))
        for k in range(work.count):
            self.slack[k] = work.room_to_enter(k) - 2 * work.kkt
        return 0

    cdef int run(self, GroupSet work, Py_ssize_t most) except -1 nogil:
        """Leave a step in `state`, after at most `most` sweeps."""
        self.start(work)
        cdef double excess = self.sweep(work)
        cdef double enough = max(1e-5 * excess, 1.0)  # the strips hold five digits
        while excess > enough and self.count < most:
            poll()
            self.extrapolate(work)
            excess = self.sweep(work)
        return 0

    cdef double sweep(self, GroupSet work) except -1 nogil:
        """Returns the largest change that a group made in its own gradient, over its tolerance."""
        cdef Py_ssize_t k, i, at, width
        cdef double* shift = self.shifts[self.count % MIXED]
        cdef double change, largest = 0, excess = 0
        memset(shift, 0, self.size * sizeof(double))
        self.strips.open(self.state + self.size)
        for k in range(work.count):
            at, width = work.at[k], work.at[k + 1] - work.at[k]
            if self.slack[k] > 0:
                continue
            self.strips.dots(work, k, self.second)
            for i in range(width):
                self.second[i] += work.gradient[at + i]
            change = self.solve_group(work, k, self.second, shift + at)
            if change > 0:
                self.strips.add(work, k, shift + at)
                largest, excess = max(largest, change), max(excess, change / work.allowed(k))
        self.strips.close(self.state + self.size)
        for k in range(work.count):
            self.slack[k] -= 2 * largest
        self.count += 1
        return excess

    cdef double solve_group(self, GroupSet work, Py_ssize_t k, double* gradient,
                            double* shift) noexcept nogil:
        """Move the group to its minimum, and return the change in its gradient."""
        cdef Py_ssize_t i, at = work.at[k], width = work.at[k + 1] - at
        cdef double level = work.point.l1 * work.factor[work.groups[k]]
        cdef double ridge = work.point.l2 * work.factor[work.groups[k]]
        cdef double theta, step, radius = 0, change = 0
        cdef double* bend = self.first
        cdef double* pull = gradient
        for i in range(width):
            theta = work.coef[at + i] + self.state[at + i]
            pull[i] = self.curvature[work.ids[at + i]] * theta - gradient[i]
            bend[i] = self.curvature[work.ids[at + i]] + ridge
            radius += theta * theta
        cdef double slack = level - norm(width, pull)
        self.slack[k] = slack if radius == 0 else 0
        if slack < 0 and level > 0:
            level /= shrunk_radius(width, pull, bend, level, sqrt(radius))
        for i in range(width):
            step = (pull[i] / (bend[i] + level) if slack < 0 else 0) - work.coef[at + i]
            shift[i], self.state[at + i] = step - self.state[at + i], step
            change += (bend[i] * shift[i]) ** 2
        return sqrt(change)

    cdef int extrapolate(self, GroupSet work) except -1 nogil:
        """Try the mix of the last sweeps' ends whose shifts, mixed alike, are the least."""
        cdef Py_ssize_t a, b, known = min(self.count, MIXED), newest = (self.count - 1) % MIXED
        cdef Py_ssize_t length = self.strips.padded + self.size
        cdef double row[MIXED]
        cdef double mix[MIXED]
        cdef const double* ends[MIXED]
        memcpy(self.ends[newest], self.state, length * sizeof(double))
        simd.dots(self.size, known, <const double**> self.shifts, self.shifts[newest], row)
        for a in range(known):
            self.products[a][newest] = self.products[newest][a] = row[a]
        self.factor.size = 0
        for a in range(known):
            for b in range(a + 1):
                row[b] = self.products[(self.count - 1 - a) % MIXED][(self.count - 1 - b) % MIXED]
            if not self.factor.append(row, row[a], 1e-10):
                break
            mix[a], ends[a] = 1, self.ends[(self.count - 1 - a) % MIXED]
        if self.factor.size < 2:
            return 0
        self.factor.solve(mix)
        cdef double total = simd.sum(self.factor.size, mix)
        for a in range(self.factor.size):
            mix[a] /= total
        memset(self.trial, 0, length * sizeof(double))
        simd.combine(length, self.factor.size, ends, mix, self.trial)
        self.keep_the_better(work)
        return 0

    cdef void keep_the_better(self, GroupSet work) noexcept nogil:
        cdef Py_ssize_t k
        if self.rise(work, self.trial) < self.rise(work, self.state):
            for k in range(work.count):
                if self.slack[k] > 0 and memcmp(self.trial + work.at[k], self.state + work.at[k],
                                                (work.at[k + 1] - work.at[k]) * sizeof(double)):
                    self.slack[k] = 0
            self.state, self.trial = self.trial, self.state

    cdef double rise(self, GroupSet work, const double* state) noexcept nogil:
        """How the objective changes over a state's step."""
        cdef double slope
        return (simd.dot(work.size, work.gradient, state) + work.penalty_change(state, 1, &slope)
                + 0.5 * simd.dot(self.strips.padded, state + self.size, state + self.size))


cdef double shrunk_radius(Py_ssize_t width, const double* pull, const double* bend, double level,
                          double radius) noexcept nogil:
    """The r at which pull / (bend r + level) has length 1, by Newton's method from `radius`."""
    cdef Py_ssize_t i, attempt
    cdef double inverse, term, square, slope, move
    for attempt in range(50):
        square = slope = 0
        for i in range(width):
            inverse = 1 / (bend[i] * radius + level)
            term = (pull[i] * inverse) ** 2
            square += term
            slope += term * bend[i] * inverse
        move = square * (sqrt(square) - 1) / slope
        radius = max(radius + move, 0.0)
        if fabs(move) <= 1e-5 * radius:
            break
    return radius
