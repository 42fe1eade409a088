# The variables that are free to move, with a Cholesky factor of their Hessian.

# A squared pivot under this fraction of its diagonal marks a dependent column.
cdef double SMALLEST_PIVOT = 1e-11
# Rounded columns cannot be trusted with one under this fraction.
cdef double SMALLEST_ROUNDED_PIVOT = 2e-4

ctypedef struct Candidate:
    double priority
    int64_t variable
    int64_t position


cdef inline bint is_interior(WorkingSet work, Py_ssize_t i) noexcept nogil:
    return work.floor[i] < work.coef[i] < work.ceiling[i]


cdef int by_priority(const void* left, const void* right) noexcept nogil:
    cdef const Candidate* a = <const Candidate*> left
    cdef const Candidate* b = <const Candidate*> right
    if a.priority != b.priority:
        return -1 if a.priority > b.priority else 1
    return -1 if a.variable < b.variable else 1


@cython.final
cdef class Face:
    """The Hessian is the loss's as last frozen, plus `ridge` times the penalty factors."""

    cdef Matrix matrix
    cdef Loss loss
    cdef WorkingSet work
    cdef QuasiNewtonPairs pairs
    cdef Cholesky factor
    cdef double ridge
    # In the factor's order.
    cdef int64_t* positions
    cdef int64_t* ids
    cdef double* diagonal
    cdef double* half_solved
    cdef bint is_half_solved, predicted, has_rounded_rows, is_too_fine

    cdef Candidate* candidates
    cdef double* direction
    cdef double* column
    cdef double** curved
    cdef Py_ssize_t n_dropped

    def __init__(self, Descent descent):
        cdef Arena arena = descent.arena
        cdef Py_ssize_t p = descent.matrix.p + 1
        self.matrix, self.loss, self.work = descent.matrix, descent.loss, descent.work
        self.pairs, self.curved, self.factor = descent.pairs, descent.curved, Cholesky()
        self.candidates = <Candidate*> arena.take(p * sizeof(Candidate))
        self.diagonal = <double*> arena.take(5 * p * sizeof(double))
        self.half_solved, self.direction = self.diagonal + p, self.diagonal + 2 * p
        self.positions = <int64_t*> (self.diagonal + 3 * p)
        self.ids = <int64_t*> (self.diagonal + 4 * p)
        self.column = descent.eta_step  # which is free between steps

    cdef int reset(self) except -1 nogil:
        """Empty the face, and take the curvature of the present point."""
        cdef Py_ssize_t i
        for i in range(self.work.size):
            self.work.status[i] = OUTSIDE
        self.factor.size, self.ridge, self.work.worst_on_face = 0, self.work.point.l2, 0
        self.has_rounded_rows = self.is_too_fine = False
        return self.loss.freeze()

    cdef int update_ridge(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef double shift = self.work.point.l2 - self.ridge
        for i in range(self.factor.size):
            self.half_solved[i] = shift * self.work.factor[self.ids[i]]
        self.ridge = self.work.point.l2
        return 0 if self.factor.shift_diagonal(self.half_solved) else self.reset()

    cdef void predict_entries(self, double fraction) noexcept nogil:
        """Let the next admission expect each gradient to repeat this fraction of its last move."""
        cdef Py_ssize_t i
        for i in range(self.work.size):
            self.direction[i] = fraction * (self.work.gradient[i] - self.work.last_gradient[i])
        self.predicted = fraction != 0

    cdef Py_ssize_t list_candidates(self, WorkingSet work) noexcept nogil:
        """Who should join, most urgent first."""
        cdef Py_ssize_t i, count = 0, interior = 0
        cdef double urgency
        for i in range(work.size):
            if work.status[i] == ON_FACE or (
                work.status[i] == DEPENDENT and work.worst_on_face > 1
            ):
                continue
            if is_interior(work, i):
                urgency, interior = INFINITY, interior + 1
            else:
                urgency = work.subgradient[i] + (self.direction[i] if self.predicted else 0)
                urgency = -urgency if work.coef[i] <= work.floor[i] else urgency
                if urgency <= 0.5 * work.allowed[i] or work.floor[i] == work.ceiling[i]:
                    continue
            self.candidates[count].priority = urgency / work.length[work.ids[i]]
            self.candidates[count].variable, self.candidates[count].position = work.ids[i], i
            count += 1
        qsort(self.candidates, count, sizeof(Candidate), by_priority)
        return min(count, interior + 2 * BATCH + self.factor.size)

    cdef int admit(self, Matrix columns) except -1 nogil:
        """Add the candidates that would still want to move after the others' Newton step.

        Returns False if rounded columns are too coarse for that. The face then needs a reset.
        """
        cdef Py_ssize_t first = 0, count = self.list_candidates(self.work)
        self.is_half_solved = count > 0
        if count == 0:
            return True
        self.has_rounded_rows |= columns is not self.matrix
        gather(self.factor.size, self.positions, self.work.subgradient, self.half_solved)
        self.factor.forward(self.half_solved)
        while first < count and not self.is_too_fine:
            poll()
            self.admit_batch(columns, self.candidates + first, min(BATCH, count - first))
            first += BATCH
        return not self.is_too_fine

    cdef int hessian_rows(self, Matrix columns, Py_ssize_t size, const int64_t* ids,
                          Py_ssize_t count, double** out) except -1 nogil:
        """The loss's Hessian between the last `count` of `ids`, at most BATCH, and them all."""
        cdef Py_ssize_t a
        cdef const double* weights = self.loss.diagonal_curvature()
        if weights != NULL and columns.gram_rows(size, ids, count, weights, out):
            return 0
        for a in range(count):
            columns.column(ids[size - count + a], self.column)
            self.loss.curve(self.column, self.curved[a])
        return columns.cross(size, ids, count, <const double**> self.curved, out)

    cdef int admit_batch(self, Matrix columns, const Candidate* batch,
                         Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t a, base = self.factor.size
        self.factor.reserve(base + count)
        for a in range(count):
            self.ids[base + a] = batch[a].variable
        self.hessian_rows(columns, base + count, self.ids, count, self.factor.rows + base)
        self.factor.stage(count)
        for a in range(count):
            self.consider(batch[a].position, base + a)
        return 0

    cdef void consider(self, Py_ssize_t i, Py_ssize_t at) noexcept nogil:
        cdef Py_ssize_t size = self.factor.size, j = self.work.ids[i]
        cdef double* row = self.factor.rows[at]
        row[at] += self.ridge * self.work.factor[j]
        # A free column that separates some rows has a curvature and a gradient of pure rounding.
        cdef double least = 1e-4 if self.loss.can_separate else 1e-30
        cdef double diagonal = max(row[at], least * self.work.length[j] ** 2 / self.matrix.n)
        cdef double pivot = self.factor.complete(at)
        cdef double remaining = self.work.subgradient[i] - simd.dot(size, row, self.half_solved)
        cdef bint dependent = not pivot > 100 * SMALLEST_PIVOT * diagonal
        cdef bint wanted = fabs(remaining) > 0.25 * self.work.allowed[i]
        if is_interior(self.work, i):
            wanted = wanted or not dependent
        elif (remaining > 0) == (self.work.coef[i] <= self.work.floor[i]):
            wanted = False
        if not wanted:
            self.work.status[i] = DEPENDENT if dependent else OUTSIDE
            return
        self.is_too_fine |= self.has_rounded_rows and not pivot > SMALLEST_ROUNDED_PIVOT * diagonal
        # A dependent column gets a tiny pivot. The step then runs along the null direction until
        # another variable reaches its bound, which swaps the two.
        pivot = pivot if pivot > SMALLEST_PIVOT * diagonal else SMALLEST_PIVOT * diagonal
        self.factor.accept(at, pivot)
        self.half_solved[size] = remaining / sqrt(pivot)
        self.positions[size], self.ids[size], self.diagonal[size] = i, j, diagonal
        self.work.status[i] = ON_FACE

    cdef void drop(self, Py_ssize_t at) noexcept nogil:
        cdef Py_ssize_t later = (self.factor.size - at - 1) * sizeof(double)
        self.work.status[self.positions[at]] = OUTSIDE
        self.factor.remove(at)
        memmove(self.positions + at, self.positions + at + 1, later)
        memmove(self.ids + at, self.ids + at + 1, later)
        memmove(self.diagonal + at, self.diagonal + at + 1, later)
        self.is_half_solved = False
        self.n_dropped += 1

    cdef void newton_direction(self) noexcept nogil:
        """direction[position] = the inverse Hessian times the subgradient, on the face."""
        cdef Py_ssize_t at, size = self.factor.size
        cdef double* x = self.direction
        cdef double* packed = self.half_solved
        if self.pairs.count > 0 or not self.is_half_solved:
            memcpy(x, self.work.subgradient, self.work.size * sizeof(double))
            self.pairs.first_loop(x)
            gather(size, self.positions, x, packed)
            self.factor.forward(packed)
        self.factor.backward(packed)
        self.is_half_solved = False
        cleared(self.work.size, x)
        for at in range(size):
            x[self.positions[at]] = packed[at]
        self.pairs.second_loop(x)

    cdef inline double fraction_to_bound(self, Py_ssize_t at, const double* step, double length,
                                         double* bound) noexcept nogil:
        """The fraction of -length * direction at which a variable meets a bound, or 2."""
        cdef Py_ssize_t i = self.positions[at]
        cdef double here = self.work.coef[i] + step[i], move = -length * self.direction[i]
        # Ending within rounding of a bound counts as reaching it.
        cdef double margin = 1e-4 * self.work.allowed[i] / self.diagonal[at]
        if here + move <= self.work.floor[i] + margin:
            bound[0] = self.work.floor[i]
        elif here + move >= self.work.ceiling[i] - margin:
            bound[0] = self.work.ceiling[i]
        else:
            return 2
        return 0 if move == 0 or here == bound[0] else min(fabs((bound[0] - here) / move), 1.0)

    cdef int descend(self, double* step) except -1 nogil:
        """Minimise the quadratic model, dropping each variable that meets a bound on the way.

        Part of a Newton step scales the whole gradient by one number, so none is recomputed.
        """
        cdef Py_ssize_t at, i
        cdef double fraction, bound = 0, length = 1
        cleared(self.work.size, step)
        self.n_dropped = 0
        while self.factor.size > 0 and length > 0:
            poll()
            self.newton_direction()
            fraction = 1
            for at in range(self.factor.size):
                fraction = min(fraction, self.fraction_to_bound(at, step, length, &bound))
            for at in range(self.factor.size - 1, -1, -1):
                i = self.positions[at]
                if self.fraction_to_bound(at, step, length, &bound) <= fraction:
                    step[i] = bound - self.work.coef[i]
                    self.drop(at)
                else:
                    step[i] -= fraction * length * self.direction[i]
            length *= 1 - fraction
        if self.n_dropped:
            for i in range(self.work.size):
                if self.work.status[i] == DEPENDENT:
                    self.work.status[i] = OUTSIDE
        return 0
