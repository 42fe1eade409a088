"""One homotopy for the lasso, least angle, forward stagewise and inverse scale space paths.

As the bound on the correlations Z'(y - Z b) falls, b moves in a straight line until a correlation
meets the bound or, for the lasso, a coefficient meets zero. The next line comes from least squares
on the columns at the bound, under sign constraints that are all that the rules differ in. Those are
met by Lawson and Hanson's method, one column at a time, so ties cannot cycle.

For the inverse scale space the bound is 1 / t, and b is the estimate's average over time. It heads
for the estimate itself, which is the solution of the active system.
"""

cimport cython
from libc.math cimport fabs
from libc.string cimport memcpy, memmove

from hdreg.base.compiled.runtime cimport poll
from hdreg.base.compiled.vectors cimport largest_size

# Events closer than this fraction of the bound happen together.
cdef double TIE = 1e-11
# Rounding, as a fraction of the size of the fit: in a correlation, and in a solved coefficient.
cdef double NOISE = 1e-14
cdef double NEGLIGIBLE = 1e-12
cdef double LEASH = 0.7


cdef int allocate(State* state, Arena arena, Py_ssize_t p) except -1:
    state.fit.ids = <int64_t*> arena.take(p * sizeof(int64_t))
    state.fit.values = <double*> arena.take(4 * p * sizeof(double))
    state.sign, state.right = state.fit.values + p, state.fit.values + 2 * p
    state.solution = state.fit.values + 3 * p
    return 0


cdef void copy(State* to, const State* source) noexcept nogil:
    cdef size_t size = source.fit.count * sizeof(double)
    to.bound, to.fit.count, to.fit.active = source.bound, source.fit.count, source.fit.active
    memcpy(to.fit.ids, source.fit.ids, size)
    memcpy(to.fit.values, source.fit.values, size)
    memcpy(to.sign, source.sign, size)
    memcpy(to.right, source.right, size)
    memcpy(to.solution, source.solution, size)


cdef inline void place(State* state, Py_ssize_t at, int64_t j, double value) noexcept nogil:
    state.fit.ids[at], state.fit.values[at] = j, value
    state.sign[at] = state.right[at] = state.solution[at] = 0


@cython.final
cdef class Homotopy:
    """A point on a path. Terms that left the active set with a coefficient follow the active."""

    def __init__(self, Correlations source, int rule, bint hasty):
        self.source, self.rule, self.hasty = source, <Rule> rule, hasty
        self.arena, self.factor = Arena(), Cholesky()
        allocate(&self.now, self.arena, source.p)
        allocate(&self.saved, self.arena, source.p)
        self.direction = <double*> self.arena.take(2 * source.p * sizeof(double))
        self.trial = self.direction + source.p
        self.is_active = <unsigned char*> self.arena.regrow(NULL, 0, source.p)
        self.refused_at = self.arena.integers(source.p)

    cdef int start(self, Py_ssize_t n_free, const int64_t* free) except -1 nogil:
        """Fit the unpenalised columns. The bound is 0 if no other column can ever enter."""
        cdef State* now = &self.now
        cdef Py_ssize_t i
        self.mark_active(False)
        now.fit.count = now.fit.active = self.factor.size = self.unreviewed = 0
        for i in range(n_free):
            poll()
            if free[i] != self.source.target:
                self.append(free[i], 0)
        self.n_free = now.fit.active
        for i in range(self.n_free):
            now.fit.values[i] = self.source.with_response(now.fit.ids[i])
        self.factor.solve(now.fit.values)
        self.source.open(&now.fit)
        if self.n_free:  # one refinement wins back the digits that the normal equations lose
            for i in range(self.n_free):
                self.trial[i] = self.source.correlation[self.source.slot[now.fit.ids[i]]]
            self.factor.solve(self.trial)
            for i in range(self.n_free):
                now.fit.values[i] += self.trial[i]
            self.source.refresh(&now.fit)
        if self.rule == INVERSE_SCALE_SPACE:
            memcpy(now.solution, now.fit.values, self.n_free * sizeof(double))
        now.bound = 0
        for i in range(self.source.count):
            if not self.is_active[self.source.ids[i]]:
                now.bound = max(now.bound, fabs(self.source.correlation[i]))
        self.changes += 1
        self.verified, self.exact, self.blur, self.leash = True, False, 0, LEASH
        self.aim()
        self.find_event()
        if self.event < 0:
            now.bound = self.distance = 0
        return 0

    cdef double size(self) noexcept nogil:
        """The scale of the sums behind the residual."""
        cdef const Terms* fit = &self.now.fit
        cdef double total = self.source.response_length
        cdef Py_ssize_t i
        for i in range(fit.count):
            total += self.source.length[fit.ids[i]] * fabs(fit.values[i])
        return total

    cdef int aim(self) except -1 nogil:
        cdef State* now = &self.now
        cdef Py_ssize_t i
        if self.rule == INVERSE_SCALE_SPACE and now.bound > 0:
            for i in range(now.fit.count):
                self.direction[i] = (now.solution[i] - now.fit.values[i]) / now.bound
        else:
            memcpy(self.direction, now.solution, now.fit.count * sizeof(double))
        self.aimed = True
        return self.source.aim(&now.fit, self.direction)

    cdef void find_event(self) noexcept nogil:
        cdef State* now = &self.now
        cdef double fall, value, size = self.size()
        cdef double blur = max(self.blur, NEGLIGIBLE * size)
        cdef Py_ssize_t i
        self.event, self.distance = -1, now.bound
        if self.rule == LASSO:
            for i in range(self.n_free, now.fit.active):
                value, fall = now.sign[i] * now.fit.values[i], -now.sign[i] * self.direction[i]
                if value < self.distance * fall and (
                    (now.bound * fall - value) * self.source.length[now.fit.ids[i]] > blur
                ):
                    self.event, self.event_sign, self.distance = now.fit.ids[i], 0, value / fall
        if not self.exact and now.fit.active < self.source.rank:
            self.find_entry(NOISE * size)
        self.due = self.event >= 0 and self.distance <= TIE * now.bound

    cdef void find_entry(self, double noise) noexcept nogil:
        """Only a column that is correlated with the residual at the line's end meets the bound."""
        cdef const double* correlation = self.source.correlation
        cdef const double* slope = self.source.slope
        cdef double bound = self.now.bound, distance = self.distance, tie = 0, remainder, sign, gap
        cdef Py_ssize_t i, j
        for i in range(self.source.count):
            if fabs(correlation[i] - distance * slope[i]) <= bound - distance:
                continue
            j, remainder = self.source.ids[i], correlation[i] - bound * slope[i]
            if (self.is_active[j] or self.refused_at[j] == self.changes
                    or fabs(remainder) <= noise * self.source.length[j]):
                continue
            sign = 1 if remainder > 0 else -1
            gap = max(bound - sign * correlation[i], 0.0)
            gap *= bound / (gap + fabs(remainder))
            # Of columns that tie, such as copies, the first enters.
            if gap < distance - tie:
                self.event, self.event_sign, distance = j, sign, gap
                tie = NOISE * bound
        self.distance = distance

    cdef int cross(self) except -1 nogil:
        """Let the event that is due happen. Returns whether the active set changed."""
        cdef State* now = &self.now
        cdef int64_t j = self.event
        cdef Py_ssize_t i
        cdef bint changed = True
        self.due = self.aimed = False
        if self.event_sign == 0:
            for i in range(now.fit.active):
                if now.fit.ids[i] == j:
                    now.fit.values[i] = 0
            self.settle()
        elif self.append(j, self.event_sign):
            changed = self.settle() > 1 or self.is_active[j]
        else:
            changed = False
        self.changes += changed
        if self.event_sign != 0 and not self.is_active[j]:
            self.refused_at[j] = self.changes
        self.unreviewed += 1
        self.leash = LEASH
        return changed

    cdef int append(self, int64_t j, double sign) except -1 nogil:
        """Make a column active, unless rounding cannot tell it from the span of the others."""
        cdef State* now = &self.now
        cdef Py_ssize_t i, at = now.fit.active
        cdef double square, pivot, growth, part, value = 0
        if at >= self.source.rank:
            return 0
        self.factor.reserve(at + 1)
        square = growth = self.source.products(j, at, now.fit.ids, self.factor.rows[at])
        self.factor.rows[at][at] = square
        self.factor.stage(1)
        pivot = self.factor.complete(at)
        if not pivot > 1e-6 * square:
            memcpy(self.trial, self.factor.rows[at], at * sizeof(double))
            self.factor.backward(self.trial)
            for i in range(at):
                part = self.trial[i] * self.source.length[now.fit.ids[i]]
                growth += part * part
            if not pivot > NOISE * growth:
                return 0
        self.factor.accept(at, pivot)
        i = at
        while i < now.fit.count and now.fit.ids[i] != j:
            i += 1
        if i < now.fit.count:
            value = now.fit.values[i]
        else:
            now.fit.count += 1
        if i > at:
            place(now, i, now.fit.ids[at], now.fit.values[at])
        place(now, at, j, value)
        now.sign[at] = now.right[at] = sign
        if self.rule == INVERSE_SCALE_SPACE:
            now.right[at] = self.source.with_response(j)
        now.fit.active += 1
        self.is_active[j] = True
        return 1

    cdef void remove(self, Py_ssize_t position) noexcept nogil:
        cdef State* now = &self.now
        cdef int64_t j = now.fit.ids[position]
        cdef double value = now.fit.values[position]
        cdef size_t size = (now.fit.count - position - 1) * sizeof(double)
        self.factor.remove(position)
        memmove(now.fit.ids + position, now.fit.ids + position + 1, size)
        memmove(now.fit.values + position, now.fit.values + position + 1, size)
        memmove(now.sign + position, now.sign + position + 1, size)
        memmove(now.right + position, now.right + position + 1, size)
        memmove(now.solution + position, now.solution + position + 1, size)
        place(now, now.fit.count - 1, j, value)
        now.fit.count -= value == 0
        now.fit.active -= 1
        self.is_active[j] = False

    cdef Py_ssize_t settle(self) except -1 nogil:
        """Solve the active system under the rule's signs. Returns how many columns left it."""
        cdef State* now = &self.now
        cdef double* trial = self.trial
        cdef const double* length = self.source.length
        cdef double least, fraction, old, new
        cdef Py_ssize_t i, blocking, before = now.fit.active
        while True:
            poll()
            memcpy(trial, now.right, now.fit.active * sizeof(double))
            self.factor.solve(trial)
            least, fraction, blocking = 0, 2, -1
            for i in range(now.fit.active):
                least = max(least, NEGLIGIBLE * fabs(trial[i]) * length[now.fit.ids[i]])
            for i in range(self.n_free, now.fit.active):
                if now.fit.values[i] != 0 and (self.rule == LASSO or self.rule == LEAST_ANGLE):
                    continue
                if fabs(trial[i]) * length[now.fit.ids[i]] <= least:
                    trial[i] = 0
                old, new = max(now.sign[i] * now.solution[i], 0.0), now.sign[i] * trial[i]
                now.solution[i] = now.sign[i] * old
                if self.rule != LEAST_ANGLE and new <= 0:
                    old = old / (old - new) if old > 0 else 0
                    if old < fraction:
                        fraction, blocking = old, i
            if blocking < 0:
                memcpy(now.solution, trial, now.fit.active * sizeof(double))
                return before - now.fit.active
            for i in range(now.fit.active):
                now.solution[i] += fraction * (trial[i] - now.solution[i])
            self.remove(blocking)

    cdef double tether(self) noexcept nogil:
        """The least bound to move to before a review, which would otherwise find too much."""
        if self.source.complete or self.exact or self.now.fit.active >= self.source.rank:
            return 0
        if self.leash < 1e-3:
            return 0
        return min(self.leash * (self.now.bound if self.verified else self.saved.bound),
                   self.now.bound)

    cdef int move_to(self, double bound) except -1 nogil:
        """Follow the line, at most as far as the next event."""
        cdef State* now = &self.now
        cdef double step = now.bound - bound, blur = max(self.blur, NEGLIGIBLE * self.size())
        cdef double* values = now.fit.values
        cdef Py_ssize_t i
        if self.verified and not self.source.complete:
            self.save()
        self.due = self.event >= 0 and bound <= now.bound - self.distance
        for i in range(now.fit.count):
            values[i] += step * self.direction[i]
        for i in range(self.n_free, now.fit.count):
            if bound == 0 and fabs(values[i]) * self.source.length[now.fit.ids[i]] <= blur:
                values[i] = 0
            elif self.rule == LASSO and now.sign[i] * self.direction[i] < 0 and (
                now.sign[i] * values[i] <= TIE * bound * fabs(self.direction[i])
                or (self.due and now.fit.ids[i] == self.event)
            ):
                values[i] = 0
        self.source.move(step)
        now.bound, self.verified = bound, False
        self.distance = bound if self.event < 0 else max(self.distance - step, 0.0)
        return 0

    cdef int verify(self) except -1 nogil:
        """Review every column. If one was missed, go back to the last verified point: returns 0."""
        if self.verified:
            return 1
        self.verified, self.aimed = True, self.aimed and self.source.complete
        if self.source.review(&self.now.fit, self.now.bound):
            if self.unreviewed == 0 and not self.due:
                self.leash *= self.leash
            self.unreviewed = 0
            return 1
        self.restore()
        return 0

    cdef double violation(self, double bound) noexcept nogil:
        """How far a verified point is from its rule's conditions at `bound`, as a correlation."""
        cdef State* now = &self.now
        cdef const double* correlation = self.source.correlation
        cdef double sign, remainder, worst = self.source.unwatched
        cdef Py_ssize_t i, at
        worst = max(max(worst, largest_size(self.source.count, correlation)) - bound, 0.0)
        for i in range(now.fit.active):
            sign = now.sign[i]
            if self.rule == LASSO and sign != 0 and now.fit.values[i] != 0:
                sign = 1 if now.fit.values[i] > 0 else -1
            elif self.rule == LASSO and sign != 0:
                continue
            at = self.source.slot[now.fit.ids[i]]
            worst = max(worst, fabs(correlation[at] - sign * bound))
        if self.rule == INVERSE_SCALE_SPACE and bound > 0:
            for at in range(self.source.count):
                remainder = correlation[at] - bound * self.source.slope[at]
                if self.is_active[self.source.ids[at]]:
                    worst = max(worst, fabs(remainder))
                elif fabs(correlation[at]) >= bound * (1 - 1e-13):
                    worst = max(worst, remainder if correlation[at] > 0 else -remainder)
        return worst

    cdef void mark_active(self, bint flag) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.now.fit.active):
            self.is_active[self.now.fit.ids[i]] = flag

    cdef int save(self) except -1 nogil:
        cdef Py_ssize_t i, size = self.factor.size
        copy(&self.saved, &self.now)
        self.unreviewed = 0
        if not self.hasty:
            return 0
        if size > self.saved_room:
            self.saved_room = max(size + size // 2, 64)
            self.saved_factor = <double*> self.arena.regrow(
                self.saved_factor, 0, self.saved_room * (self.saved_room + 1) // 2 * sizeof(double)
            )
        for i in range(size):
            memcpy(self.saved_factor + i * (i + 1) // 2, self.factor.rows[i],
                   (i + 1) * sizeof(double))
        return 0

    cdef int restore(self) except -1 nogil:
        cdef Py_ssize_t i
        self.mark_active(False)
        copy(&self.now, &self.saved)
        self.mark_active(True)
        if self.hasty:
            self.factor.size = self.now.fit.active
            for i in range(self.factor.size):
                memcpy(self.factor.rows[i], self.saved_factor + i * (i + 1) // 2,
                       (i + 1) * sizeof(double))
                self.factor.inverse[i] = 1 / self.factor.rows[i][i]
        self.changes += 1
        self.due = self.exact = False
        self.blur = self.unreviewed = 0
        return self.source.refresh(&self.now.fit)
