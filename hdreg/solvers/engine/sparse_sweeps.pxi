# Coordinate descent on Newton's quadratic model, for sparse columns.

cdef enum:
    MOST_SWEEPS = 200

ctypedef struct Cell:
    int32_t row
    float value

# One variable of the model, in units of `length`. Its column is `count` cells, less `mean` times
# the unit vector along the roots of the curvature.
ctypedef struct Coordinate:
    const Cell* cells
    Py_ssize_t count, position
    double mean, slope, ridge, inverse, root, least, most, strictness, length
    # What a unit of it adds to the intercept on the fitting scale.
    double to_intercept


cdef inline double cells_dot(const Coordinate* c, const double* v) noexcept nogil:
    cdef const Cell* cell = c.cells
    cdef const Cell* stop = cell + c.count
    cdef double first = 0, second = 0
    while cell < stop:
        first += cell[0].value * v[cell[0].row] + cell[1].value * v[cell[1].row]
        second += cell[2].value * v[cell[2].row] + cell[3].value * v[cell[3].row]
        cell += 4
    return first + second


cdef inline void cells_add(const Coordinate* c, double times, double* v) noexcept nogil:
    cdef const Cell* cell = c.cells
    cdef const Cell* stop = cell + c.count
    cdef int k
    while cell < stop:
        for k in range(4):
            v[cell[k].row] += times * cell[k].value
        cell += 4


@cython.final
cdef class SparseSweeps:
    """Minimises the model within each variable's floor and ceiling, with extrapolation.

    The loss's Hessian is diagonal. The columns are packed with its roots, in single precision,
    which only the step sees. They are centred by it too, which frees them from the intercept.
    A state is the step, and then its sums of the cells, of the means, and of a row for padding.
    """

    cdef Arena arena
    cdef Matrix matrix
    cdef Loss loss
    cdef WorkingSet work
    cdef Anderson mixer
    cdef Coordinate* coordinates
    cdef Cell* cells
    cdef double* roots
    cdef double* guess
    # The intercept's position is -1 if there is none.
    cdef Py_ssize_t size, n_cells, room, intercept
    cdef bint is_guessed
    cdef double root_total

    def __init__(self, Descent descent):
        self.arena, self.mixer = Arena(), Anderson(6)
        self.matrix, self.loss, self.work = descent.matrix, descent.loss, descent.work
        self.coordinates = <Coordinate*> self.arena.take(self.matrix.p * sizeof(Coordinate))
        self.guess = <double*> self.arena.take(self.matrix.p * sizeof(double))
        self.roots = <double*> self.arena.take(self.matrix.n * sizeof(double))

    cdef int pack(self) except -1 nogil:
        """Build the model at the present point."""
        cdef Py_ssize_t i, needed = 0
        cdef Entries entries
        self.intercept = -1
        for i in range(self.work.size):
            self.matrix.entries(self.work.ids[i], &entries)
            needed += entries.count + 3
            self.intercept = self.intercept if entries.count else i
        if needed > self.room:
            self.arena.release(self.cells)
            self.cells, self.room = NULL, 0
            self.cells = <Cell*> self.arena.take((needed + needed // 2) * sizeof(Cell))
            self.room = needed + needed // 2
        self.loss.freeze()
        cdef const double* curvature = self.loss.diagonal_curvature()
        for i in range(self.matrix.n):
            self.roots[i] = sqrt(max(curvature[i], 0.0))
        self.root_total = sqrt(simd.dot(self.matrix.n, self.roots, self.roots)) + 1e-150
        self.size = self.n_cells = 0
        for i in range(self.work.size):
            if self.work.floor[i] < self.work.ceiling[i]:
                self.pack_variable(i, self.coordinates + self.size)
                self.size += 1
        return 0

    cdef int pack_variable(self, Py_ssize_t i, Coordinate* c) except -1 nogil:
        cdef Py_ssize_t at, j = self.work.ids[i], n = self.matrix.n
        cdef Cell* cells = self.cells + self.n_cells
        cdef Entries entries
        self.matrix.entries(j, &entries)
        # In these units the cells are within single precision's range.
        c.length = self.work.length[j] * self.root_total
        cdef double root, value, total = 0, square = 0, factor = entries.multiplier / c.length
        for at in range(entries.count):
            root = self.roots[entries.rows[at]]
            value = <float> (root * factor * entries.values[at])
            cells[at] = Cell(entries.rows[at], <float> value)
            total, square = total + root * value, square + value * value
        c.cells, c.count, c.position = cells, (entries.count + 3) // 4 * 4, i
        for at in range(entries.count, c.count):
            cells[at] = Cell(<int32_t> (n + 1), 0)
        self.n_cells += c.count
        c.mean = total / self.root_total if self.intercept >= 0 or entries.shift != 0 else 0
        c.ridge = self.work.point.l2 * self.work.factor[j] / (c.length * c.length)
        c.slope, c.to_intercept = self.work.subgradient[i] / c.length, 0
        if i == self.intercept:
            c.ridge = (self.root_total / c.length) ** 2
        elif self.intercept >= 0:
            c.to_intercept = entries.shift * factor - c.mean / self.root_total
            c.slope += c.to_intercept * self.work.subgradient[self.intercept]
        square = max(square - c.mean * c.mean, 1e-10 * square, 1e-12 / n) + c.ridge
        c.inverse, c.root, c.strictness = 1 / square, sqrt(square), c.length / self.work.allowed[i]
        c.least = (self.work.floor[i] - self.work.coef[i]) * c.length
        c.most = (self.work.ceiling[i] - self.work.coef[i]) * c.length
        return 0

    cdef void predict(self, double fraction) noexcept nogil:
        """Let the next run start from this fraction of the path's last move."""
        cdef Py_ssize_t i
        self.is_guessed = fraction != 0
        for i in range(self.work.size * self.is_guessed):
            self.guess[i] = fraction * (self.work.coef[i] - self.work.last_coef[i])

    cdef int start(self) except -1 nogil:
        """At the guess, if there is one and it is downhill."""
        cdef Py_ssize_t k
        cdef const Coordinate* c
        self.mixer.start(self.size, self.matrix.n + 2)
        if not self.is_guessed:
            return 0
        cdef double* trial = cleared(self.mixer.length, self.mixer.trial)
        for k in range(self.size):
            c = self.coordinates + k
            if c.position != self.intercept:
                self.move_within(k, self.guess[c.position] * c.length, trial)
        self.accept_if_better()
        return 0

    cdef Py_ssize_t run(self, Py_ssize_t most, double* step) except -1 nogil:
        """Find a step in at most `most` sweeps, and return their count."""
        self.pack()
        self.start()
        cdef double excess = self.sweep()
        # Only a quadratic loss is its own model. Single precision holds six digits of that.
        cdef double enough = max((1e-6 if self.loss.quadratic else 0.02) * excess, 1.0)
        while excess > enough and self.mixer.count < min(most, MOST_SWEEPS):
            poll()
            self.extrapolate()
            excess = self.sweep()
        self.unpack(step)
        return self.mixer.count

    cdef inline void move_within(self, Py_ssize_t k, double to, double* state) noexcept nogil:
        cdef const Coordinate* c = self.coordinates + k
        cdef double* moved = state + self.mixer.size
        to = min(max(to, c.least), c.most)
        if to != state[k]:
            cells_add(c, to - state[k], moved)
            moved[self.matrix.n] += (to - state[k]) * c.mean
            state[k] = to

    cdef double sweep(self) noexcept nogil:
        """Returns the largest change that a variable made in its gradient, over its tolerance."""
        cdef double* shift = self.mixer.next_shift()
        cdef double* state = self.mixer.state
        cdef double* moved = state + self.mixer.size
        cdef double to, slope, move, excess = 0, means = moved[self.matrix.n]
        cdef const Coordinate* c
        cdef Py_ssize_t k
        for k in range(self.size):
            c = self.coordinates + k
            slope = (c.slope + c.ridge * state[k] - c.mean * means) + cells_dot(c, moved)
            to = min(max(state[k] - slope * c.inverse, c.least), c.most)
            move = to - state[k]
            if move == 0:
                continue
            cells_add(c, move, moved)
            means += move * c.mean
            state[k], shift[k] = to, move * c.root
            excess = max(excess, fabs(shift[k]) * c.root * c.strictness)
        moved[self.matrix.n] = means
        return excess

    cdef int extrapolate(self) except -1 nogil:
        if not self.mixer.extrapolate():
            return 0
        cdef Py_ssize_t k
        cdef double* trial = self.mixer.trial
        for k in range(self.size):
            if not self.coordinates[k].least <= trial[k] <= self.coordinates[k].most:
                self.move_within(k, trial[k], trial)
        self.accept_if_better()
        return 0

    cdef void accept_if_better(self) noexcept nogil:
        cdef const double* old = self.mixer.state
        cdef const double* tried = self.mixer.trial
        cdef const Coordinate* c
        cdef Py_ssize_t k, n = self.matrix.n
        cdef double rise = 0
        for k in range(self.size):
            c = self.coordinates + k
            rise += (tried[k] - old[k]) * (2 * c.slope + c.ridge * (tried[k] + old[k]))
        old, tried = old + self.mixer.size, tried + self.mixer.size
        if rise + simd.dot(n, tried, tried) - tried[n] ** 2 < simd.dot(n, old, old) - old[n] ** 2:
            self.mixer.accept()

    cdef void unpack(self, double* step) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double move
        cdef const Coordinate* c
        cleared(self.work.size, step)
        for k in range(self.size):
            c, move = self.coordinates + k, self.mixer.state[k]
            i = c.position
            if move <= c.least or move >= c.most:  # exactly on the bound
                step[i] = self.work.floor[i] if move <= c.least else self.work.ceiling[i]
                step[i] -= self.work.coef[i]
            else:
                step[i] += move / c.length
            if c.to_intercept != 0:
                step[self.intercept] += move * c.to_intercept
