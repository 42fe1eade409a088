# Coordinate descent on Newton's quadratic model, for sparse columns.

cdef enum:
    MOST_SWEEPS = 200

ctypedef struct Cell:
    int32_t row
    float value

# One variable of the model, in units of `length`. Its curvature is that of `count` cells, less that
# of their `mean` or, with several classes, of as many more cells that the classes share.
ctypedef struct Coordinate:
    const Cell* cells
    Py_ssize_t count, position, predictor
    double mean, slope, ridge, inverse, root, least, most, strictness, length
    # What a unit of it adds to the intercept on the fitting scale.
    double to_intercept


cdef inline double cells_dot(const Cell* cell, Py_ssize_t count, const double* v) noexcept nogil:
    cdef const Cell* stop = cell + count
    cdef double first = 0, second = 0
    while cell < stop:
        first += cell[0].value * v[cell[0].row] + cell[1].value * v[cell[1].row]
        second += cell[2].value * v[cell[2].row] + cell[3].value * v[cell[3].row]
        cell += 4
    return first + second


cdef inline void cells_add(const Cell* cell, Py_ssize_t count, double times,
                           double* v) noexcept nogil:
    cdef const Cell* stop = cell + count
    cdef int k
    while cell < stop:
        for k in range(4):
            v[cell[k].row] += times * cell[k].value
        cell += 4


@cython.final
cdef class SparseSweeps:
    """Minimises the model within each variable's floor and ceiling, with extrapolation.

    The columns are packed with the roots of the loss's curvature, in single precision, which only
    the step sees. With one class they are centred by that curvature, which frees them from the
    intercept. A state is the step, and then its sums of the columns' own cells, of the shared
    cells, of the cells that pad a column, and of the means.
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
    # By class: the position of its intercept, or -1.
    cdef int64_t* intercepts
    cdef Py_ssize_t classes, rows, size, n_cells, room, padding
    cdef bint is_coupled, is_guessed
    cdef double root_total

    def __init__(self, Descent descent, Py_ssize_t classes):
        self.arena, self.mixer = Arena(), Anderson(6)
        self.matrix, self.loss, self.work = descent.matrix, descent.loss, descent.work
        self.classes, self.rows, self.is_coupled = classes, self.matrix.n // classes, classes > 1
        self.padding = self.matrix.n + self.is_coupled * self.rows
        self.coordinates = <Coordinate*> self.arena.take(self.matrix.p * sizeof(Coordinate))
        self.guess = <double*> self.arena.take(self.matrix.p * sizeof(double))
        self.roots = <double*> self.arena.take(2 * self.matrix.n * sizeof(double))
        self.intercepts = self.arena.integers(classes)

    cdef int pack(self) except -1 nogil:
        """Build the model at the present point."""
        cdef Py_ssize_t i, needed = 0
        cdef Entries entries
        for i in range(self.classes):
            self.intercepts[i] = -1
        for i in range(self.work.size):
            self.matrix.entries(self.work.ids[i], &entries)
            needed += (1 + self.is_coupled) * (3 + (entries.count or self.rows))
            if entries.count == 0:
                self.intercepts[entries.predictor] = i
        if needed > self.room:
            self.arena.release(self.cells)
            self.cells, self.room = NULL, 0
            self.cells = <Cell*> self.arena.take((needed + needed // 2) * sizeof(Cell))
            self.room = needed + needed // 2
        self.loss.freeze()
        self.loss.curvature_roots(self.roots, self.roots + self.matrix.n)
        self.root_total = sqrt(simd.dot(self.matrix.n, self.roots, self.roots)) + 1e-150
        self.size = self.n_cells = 0
        for i in range(self.work.size):
            if self.work.floor[i] < self.work.ceiling[i]:
                self.pack_variable(i, self.coordinates + self.size)
                self.size += 1
        return 0

    cdef double pack_cells(self, const Entries* entries, const double* roots, Py_ssize_t first_row,
                           double factor, double* total) noexcept nogil:
        """Returns their sum of squares, and writes their product with `roots` in `total`."""
        cdef Py_ssize_t at, row, count = entries.count or self.is_coupled * self.rows
        cdef Cell* cells = self.cells + self.n_cells
        cdef double value, product = 0, square = 0
        for at in range(count):
            row = entries.rows[at] if entries.count else at
            value = <float> (roots[row] * factor * (entries.values[at] if entries.count else 1))
            cells[at] = Cell(<int32_t> (first_row + row), <float> value)
            product, square = product + roots[row] * value, square + value * value
        for at in range(count, (count + 3) // 4 * 4):
            cells[at] = Cell(<int32_t> self.padding, 0)
        self.n_cells += (count + 3) // 4 * 4
        total[0] = product
        return square

    cdef int pack_variable(self, Py_ssize_t i, Coordinate* c) except -1 nogil:
        cdef Py_ssize_t j = self.work.ids[i], first = self.n_cells, n = self.matrix.n
        cdef Entries entries
        self.matrix.entries(j, &entries)
        cdef Py_ssize_t start = entries.predictor * self.rows
        cdef Py_ssize_t intercept = self.intercepts[entries.predictor]
        # In these units the cells are within single precision's range.
        c.length = self.work.length[j] * self.root_total
        cdef double total, factor = entries.multiplier / c.length
        cdef double own = self.pack_cells(&entries, self.roots + start, start, factor, &total), less
        c.cells, c.count, c.position = self.cells + first, self.n_cells - first, i
        c.mean, c.predictor = 0, entries.predictor
        c.ridge = self.work.point.l2 * self.work.factor[j] / (c.length * c.length)
        if self.is_coupled:  # a little less, so that rounding leaves the model convex
            less = self.pack_cells(&entries, self.roots + n + start, n, 0.999999 * factor, &total)
        else:
            c.mean = total / self.root_total if intercept >= 0 or entries.shift != 0 else 0
            less = c.mean * c.mean
            c.ridge += (i == intercept) * (self.root_total / c.length) ** 2
        c.slope, c.to_intercept = self.work.subgradient[i] / c.length, 0
        if 0 <= intercept != i:
            c.to_intercept = entries.shift * factor - c.mean / self.root_total
            c.slope += c.to_intercept * self.work.subgradient[intercept]
        own = max(own - less, 1e-10 * own, 1e-12 / n) + c.ridge
        c.inverse, c.root, c.strictness = 1 / own, sqrt(own), c.length / self.work.allowed[i]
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
        cdef Py_ssize_t k
        cdef const Coordinate* c
        self.mixer.start(self.size, self.padding + 2)
        if not self.is_guessed:
            return 0
        for k in range(self.size):
            c = self.coordinates + k
            if c.to_intercept != 0:
                self.guess[self.intercepts[c.predictor]] -= (
                    c.to_intercept * self.guess[c.position] * c.length
                )
        for k in range(self.size):
            c = self.coordinates + k
            self.move_within(k, self.guess[c.position] * c.length, self.mixer.state)
        if not self.rise(self.mixer.state) < 0:
            self.mixer.start(self.size, self.padding + 2)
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
            cells_add(c.cells, c.count << self.is_coupled, to - state[k], moved)
            moved[self.padding + 1] += (to - state[k]) * c.mean
            state[k] = to

    cdef double sweep(self) noexcept nogil:
        """Returns the largest change that a variable made in its gradient, over its tolerance."""
        cdef double* shift = self.mixer.next_shift()
        cdef double* state = self.mixer.state
        cdef double* moved = state + self.mixer.size
        cdef double to, slope, move, excess = 0, means = moved[self.padding + 1]
        cdef const Coordinate* c
        cdef Py_ssize_t k
        for k in range(self.size):
            c = self.coordinates + k
            slope = c.slope + c.ridge * state[k] + cells_dot(c.cells, c.count, moved)
            slope -= c.mean * means + cells_dot(c.cells + c.count, c.count * self.is_coupled, moved)
            to = min(max(state[k] - slope * c.inverse, c.least), c.most)
            move = to - state[k]
            if move != 0:
                cells_add(c.cells, c.count << self.is_coupled, move, moved)
                means += move * c.mean
                state[k], shift[k] = to, move * c.root
                excess = max(excess, fabs(shift[k]) * c.root * c.strictness)
        moved[self.padding + 1] = means
        return excess

    cdef int extrapolate(self) except -1 nogil:
        if not self.mixer.extrapolate():
            return 0
        cdef Py_ssize_t k
        cdef double* trial = self.mixer.trial
        for k in range(self.size):
            if not self.coordinates[k].least <= trial[k] <= self.coordinates[k].most:
                self.move_within(k, trial[k], trial)
        if self.rise(trial) < self.rise(self.mixer.state):
            self.mixer.accept()
        return 0

    cdef double rise(self, const double* state) noexcept nogil:
        """How the model changes over a state's step."""
        cdef Py_ssize_t k, n = self.matrix.n
        cdef const double* own = state + self.mixer.size
        cdef const Coordinate* c
        cdef double total = simd.dot(n, own, own) - simd.dot(self.padding + 2 - n, own + n, own + n)
        for k in range(self.size):
            c = self.coordinates + k
            total += state[k] * (2 * c.slope + c.ridge * state[k])
        return total / 2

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
                step[self.intercepts[c.predictor]] += move * c.to_intercept
