"""The parametric simplex method: one basis carried down the path of lambdas.

Lambda falls in short steps, and pivots restore optimality after each. They see only the rows and
variables that have been near their bounds. A search over all the others then either certifies
the point or names more to watch.
"""

cimport cython
from libc.math cimport INFINITY, copysign, fabs
from libc.stdint cimport int64_t

from hdreg.base.compiled.runtime cimport Arena, Recorder, poll
from hdreg.solvers.lp.basis cimport Basis, BasisBlock
from hdreg.solvers.lp.pivots cimport INFEASIBLE, LOST, OPTIMAL, Pivots
from hdreg.solvers.lp.programmes cimport Entries, MomentProgramme, Programme

import numpy as np

# Lambda falls by at most this ratio in a step, until it is this fraction of the top.
cdef double STEP = 0.7, LAST_STEP = 1e-4
# Rows and variables are near their bounds from these fractions of them.
cdef double NEAR_ROW = 0.85, NEAR_VARIABLE = 0.85
cdef double VIOLATED = 1e-10, NEGLIGIBLE = 1e-12
# A lambda that binds no penalised row.
cdef double UNBOUNDED = 1e200

cdef enum:
    LEAST_ADDED = 8
    LEAST_RESIDUALS = 256


cdef void lowest_first(Entries* scored, Py_ssize_t wanted) noexcept nogil:
    """Move the entries with the `wanted` lowest values to the front, by quickselect."""
    cdef Py_ssize_t low = 0, high = scored.count - 1, i, j
    cdef double* values = scored.values
    cdef double middle
    while low < high and low < wanted <= high:
        i, j, middle = low, high, values[(low + high) // 2]
        while i <= j:
            while values[i] < middle:
                i += 1
            while values[j] > middle:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                scored.ids[i], scored.ids[j] = scored.ids[j], scored.ids[i]
                i, j = i + 1, j - 1
        if wanted <= j:
            high = j
        else:
            low = i


cdef inline void push(Entries* entries, int64_t name, double value) noexcept nogil:
    entries.ids[entries.count], entries.values[entries.count] = name, value
    entries.count += 1


@cython.final
cdef class Simplex:
    """Solves a programme at any lambdas in turn; falling ones are the cheapest."""

    cdef readonly Programme programme
    cdef Pivots pivots
    # Searches over all rows or all variables so far.
    cdef readonly Py_ssize_t n_searches
    cdef BasisBlock block
    # `safe` is the last basis that was dual feasible for every variable.
    cdef Basis basis, safe
    cdef Arena arena
    cdef Entries x, scored
    cdef Recorder kept
    cdef Py_ssize_t max_iter, residuals_watched
    cdef double row_error, variable_term, lam
    cdef int outcome
    cdef bint may_be_infeasible

    def __init__(self, Programme programme, Py_ssize_t max_iter):
        cdef Py_ssize_t j, longest = max(programme.n_rows, programme.n_variables)
        self.programme, self.max_iter, self.arena = programme, min(max_iter, 1LL << 60), Arena()
        self.pivots = Pivots(programme)
        self.may_be_infeasible = isinstance(programme, MomentProgramme)
        self.block, self.basis = self.pivots.block, self.pivots.basis
        self.safe = Basis(self.block)
        self.scored.ids = self.arena.integers(longest)
        self.scored.values = self.arena.doubles(longest)
        self.x.ids = self.arena.integers(programme.n_variables)
        if programme.boxed:
            self.x.count, self.x.values = programme.n_variables, self.pivots.x
            for j in range(programme.n_variables):
                self.x.ids[j] = j
                self.x.values[j] = copysign(programme.weight[j], -programme.response[j])
        else:
            self.x.values = self.arena.doubles(programme.n_variables)
        self.residuals_watched = max(LEAST_RESIDUALS, programme.n_variables // 16)

    cdef void forget(self) noexcept nogil:
        """Return a programme without boxes to its empty basis."""
        cdef Py_ssize_t at
        for at in range(self.block.variables.count):
            self.pivots.x[self.block.variables.ids[at]] = 0
        self.block.clear()
        self.basis.size = self.basis.updates = self.safe.size = self.safe.updates = 0
        self.pivots.v.count = self.pivots.random_state = 0
        self.variable_term = 0

    cdef int watch(self, bint rows, Py_ssize_t wanted) except -1 nogil:
        """Watch the `wanted` lowest of `scored`."""
        cdef const int64_t* place = self.block.rows.place if rows else self.block.variables.place
        cdef Py_ssize_t at, count = 0, first = self.block.rows.count
        lowest_first(&self.scored, wanted)
        for at in range(min(wanted, self.scored.count)):
            self.scored.ids[count] = self.scored.ids[at]
            count += place[self.scored.ids[at]] == 0
        if rows:
            self.block.add_rows(count, self.scored.ids)
        else:
            self.block.add_variables(count, self.scored.ids)
        if not self.programme.boxed:
            for at in range(first, self.block.rows.count):
                self.pivots.activity[at] = self.activity_of(at)
        return 0

    cdef double activity_of(self, Py_ssize_t row) noexcept nogil:
        cdef double activity = self.programme.response[self.block.rows.ids[row]]
        cdef Py_ssize_t at, j
        for at in range(self.basis.size):
            j = self.basis.variables[at]
            activity -= self.block.by_row.lines[row][j] * self.pivots.x[self.block.variables.ids[j]]
        return activity

    cdef void round_off(self) noexcept nogil:
        """Clip the basic variables to their bounds, make tiny ones zero, and list x."""
        cdef Py_ssize_t at, place
        cdef int64_t j
        cdef double x, weight, largest = 0
        for at in range(self.basis.size):
            place = self.basis.variables[at]
            j = self.block.variables.ids[place]
            x, weight = self.pivots.x[j], self.programme.weight[j]
            largest = max(largest, fabs(x))
            if self.programme.boxed and fabs(x) > weight:
                self.pivots.move(place, copysign(weight, x))
        self.block.flush(self.pivots.activity)
        if self.programme.boxed:
            return
        self.x.count = 0
        for at in range(self.basis.size):
            j = self.block.variables.ids[self.basis.variables[at]]
            if fabs(self.pivots.x[j]) > NEGLIGIBLE * max(largest, self.programme.size):
                push(&self.x, j, self.pivots.x[j])
            else:
                self.pivots.move(self.basis.variables[at], 0)

    cdef int check_rows(self, double level) except -1 nogil:
        """Compute the activities afresh and watch the nearest. Says whether a new row fails."""
        cdef const Entries* hits = &self.programme.hits
        cdef Py_ssize_t at, place, wanted = LEAST_ADDED + self.basis.size // 2
        cdef double width, size, lam = self.pivots.lam
        cdef bint violated = False
        self.round_off()
        self.programme.search_rows(&self.x, level)
        self.n_searches += 1
        self.row_error = self.programme.row_error(lam)
        self.scored.count = 0
        for at in range(hits.count):
            width, size = self.programme.width[hits.ids[at]], fabs(hits.values[at])
            if self.block.rows.place[hits.ids[at]] == 0 and size >= NEAR_ROW * lam * width:
                push(&self.scored, hits.ids[at], -size / width if width > 0 else -INFINITY)
                violated |= size > (1 + VIOLATED) * lam * width + self.pivots.noise
                wanted += width == 0
        if self.scored.count:
            self.watch(True, wanted)
        for at in range(hits.count):
            place = self.block.rows.place[hits.ids[at]]
            if place:
                self.pivots.activity[place - 1] = hits.values[at]
        return violated

    cdef int check_variables(self) except -1 nogil:
        """Compute the slopes afresh and watch the nearest. Says how many new variables fail."""
        cdef const Entries* hits = &self.programme.hits
        cdef Py_ssize_t at, violated = 0
        cdef int64_t j
        cdef double room, slope
        cdef bint new
        self.pivots.find_multipliers()
        self.programme.search_variables(&self.pivots.v, NEAR_VARIABLE)
        self.n_searches += 1
        self.variable_term = self.programme.variable_term()
        self.scored.count = 0
        for at in range(hits.count):
            j, slope = hits.ids[at], hits.values[at]
            new = self.block.variables.place[j] == 0
            if self.programme.boxed:
                room = (slope - self.programme.response[j]) * copysign(1, self.pivots.x[j])
                violated += new and room < -VIOLATED * (self.programme.slope_size + fabs(slope))
                push(&self.scored, j, room)
            elif new and self.programme.weight[j] > 0:
                room = 1 - fabs(slope) / self.programme.weight[j]
                violated += room < -VIOLATED
                push(&self.scored, j, room)
        if not self.programme.boxed:
            self.watch(False, LEAST_ADDED + self.basis.size // 2)
        elif violated <= self.residuals_watched // 4:
            self.watch(False, self.residuals_watched + 2 * self.basis.size)
        return min(violated, 1 << 30)

    cdef int check_ray(self) except -1 nogil:
        """Watch the variables that could stop the last ray. Says whether there are any."""
        cdef const Entries* hits = &self.programme.hits
        cdef Py_ssize_t at
        cdef int64_t j
        self.programme.search_variables(&self.pivots.ray, 0)
        self.n_searches += 1
        self.scored.count = 0
        for at in range(hits.count):
            j = hits.ids[at]
            if (self.block.variables.place[j] == 0 and self.programme.weight[j] > 0
                    and fabs(hits.values[at]) > self.pivots.least_rate):
                push(&self.scored, j, -fabs(hits.values[at]) / self.programme.weight[j])
        if self.scored.count == 0:
            return False
        self.watch(False, LEAST_ADDED + self.basis.size)
        return True

    cdef int retreat(self) except -1 nogil:
        """Go back to the safe basis."""
        cdef Py_ssize_t at
        if not self.programme.boxed:
            for at in range(self.basis.size):
                self.pivots.move(self.basis.variables[at], 0)
        self.basis.copy(self.safe)
        self.pivots.open_rooms()
        self.pivots.settle()
        return 0

    cdef int optimise(self, Py_ssize_t limit) except -1 nogil:
        """Reach a basis that suits the watched rows and every variable."""
        cdef int outcome, violated
        while True:
            outcome = self.pivots.optimise(limit)
            if outcome == OPTIMAL:
                violated = self.check_variables()
                if violated == 0:
                    self.safe.copy(self.basis)
                    return OPTIMAL
                if self.programme.boxed and violated <= self.residuals_watched // 4:
                    continue
            elif outcome != INFEASIBLE:
                return outcome
            elif self.programme.boxed:
                if self.block.variables.count == self.programme.n_variables:
                    return LOST
            elif not self.check_ray():
                return INFEASIBLE if self.may_be_infeasible else LOST
            self.retreat()
            if self.programme.boxed:
                self.residuals_watched = min(2 * self.residuals_watched,
                                             4 * self.programme.n_variables)
                self.check_variables()

    cdef int step_to(self, double lam, Py_ssize_t limit) except -1 nogil:
        cdef int outcome, refinements = 0
        cdef Py_ssize_t watched
        self.pivots.lam = lam
        while True:
            poll()
            self.pivots.settle()
            if self.pivots.choose_leaving():
                outcome = self.optimise(limit)
                if outcome != OPTIMAL:
                    self.retreat()
                    self.check_variables()
                    return outcome
            watched = self.block.rows.count
            if self.check_rows(NEAR_ROW * lam) and self.block.rows.count > watched:
                continue
            if self.row_error <= VIOLATED or refinements == 2:
                return OPTIMAL
            refinements += 1

    cdef int begin(self) except -1 nogil:
        """Fit the unpenalised columns alone, and find the lambda from which that is optimal."""
        cdef const Entries* hits = &self.programme.hits
        cdef Py_ssize_t at
        cdef double top = 0
        if self.programme.boxed:
            self.check_variables()
        self.step_to(UNBOUNDED, 1LL << 60)
        self.programme.search_rows(&self.x, 0)
        for at in range(hits.count):
            if (self.programme.width[hits.ids[at]] > 0
                    and fabs(hits.values[at]) > 10 * self.pivots.noise):
                top = max(top, fabs(hits.values[at]) / self.programme.width[hits.ids[at]])
        self.programme.top = self.lam = top
        return 0

    cdef double solve(self, double lam) except -1 nogil:
        """Walk to `lam`, and return the certificate there."""
        cdef Py_ssize_t limit = self.pivots.n_pivots + self.max_iter
        self.outcome = OPTIMAL
        while self.outcome == OPTIMAL and STEP * self.lam > max(
            lam, LAST_STEP * self.programme.top
        ):
            self.lam *= STEP
            self.outcome = self.step_to(self.lam, limit)
        if self.outcome != INFEASIBLE:
            self.outcome = self.step_to(lam, limit)
        if self.outcome != OPTIMAL:
            self.pivots.lam = lam
            self.pivots.settle()
            self.check_rows(lam)
        self.lam = min(lam, self.programme.top)
        return max(self.row_error,
                   self.programme.dual_error(&self.x, &self.pivots.v, lam, self.variable_term))

    cdef int walk(self, const double[::1] lambdas, Py_ssize_t first, double* kkt, int64_t* n_iter,
                  int64_t* outcomes) except -1 nogil:
        """Record the coefficients, on the fitting scale, from the column `first` on."""
        cdef const Entries* coef = &self.pivots.v if self.programme.boxed else &self.x
        cdef Py_ssize_t point, before, at
        for point in range(lambdas.shape[0]):
            before = self.pivots.n_pivots
            kkt[point] = self.solve(min(lambdas[point], UNBOUNDED))
            n_iter[point], outcomes[point] = self.pivots.n_pivots - before, self.outcome
            if self.outcome == INFEASIBLE:
                break
            for at in range(coef.count):
                if fabs(coef.values[at]) < INFINITY:
                    self.kept.add(first + point, coef.ids[at], coef.values[at])
        return 0

    def start(self):
        """Fit the unpenalised columns, and set the programme's `top`."""
        with nogil:
            self.begin()

    def run(self, const double[::1] lambdas, const int64_t[::1] columns=None):
        """Solve at `lambdas`: after `start`, or from nothing for each of CLIME's `columns`.

        Returns the certificates, pivots and outcomes, each with one line a walk, and then the CSC
        arrays of the coefficients. A walk ends where the programme is infeasible.
        """
        shape = (1 if columns is None else len(columns), len(lambdas))
        cdef double[:, ::1] kkt = np.zeros(shape)
        cdef int64_t[:, ::1] n_iter = np.zeros(shape, np.int64)
        cdef int64_t[:, ::1] outcomes = np.full(shape, INFEASIBLE, np.int64)
        cdef MomentProgramme moments = (
            None if columns is None else <MomentProgramme?> self.programme
        )
        cdef Py_ssize_t at
        self.kept = Recorder()
        with nogil:
            for at in range(kkt.shape[0] if kkt.shape[1] else 0):
                if moments is not None:
                    self.forget()
                    moments.aim(columns[at])
                    self.scored.count, self.lam = 0, 1
                    push(&self.scored, columns[at], 0)
                    self.watch(True, 1)
                self.walk(lambdas, at * kkt.shape[1], &kkt[at, 0], &n_iter[at, 0], &outcomes[at, 0])
        values, ids, starts = self.kept.arrays(kkt.size)
        coef = values * self.programme.multipliers[ids], ids, starts
        return np.asarray(kkt), np.asarray(n_iter), np.asarray(outcomes), coef

    @property
    def basis_size(self):
        return self.basis.size
