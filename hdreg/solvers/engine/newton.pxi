# Minimising the objective over the working set.

cdef enum Outcome:
    SOLVED, STALLED, SEPARATED

cdef enum:
    # Its factor would take 300 MB.
    LARGEST_FACE = 6000
    PATIENCE = 60


@cython.final
cdef class Newton:
    """An active-set Newton method whose Hessian may be out of date.

    Every iteration takes the true gradient, so an old factor slows it but cannot mislead it. The
    factor is rebuilt once the iterations that it has wasted cost as much as a new one. Where a
    factor costs more than it saves, a diagonal stands in for it.
    """

    cdef Matrix matrix
    cdef Loss loss
    cdef WorkingSet work
    cdef Secants secants
    cdef Face face

    cdef double* eta
    cdef double* residual
    cdef double value
    cdef double* step
    cdef double* eta_step
    cdef double* trial_eta
    cdef double trial_value
    cdef int64_t* moving
    cdef double* moves

    cdef bint factored, factor_paid_for, curvature_is_current, is_sparse
    cdef double waste, diagonal_gain, separated_below
    cdef Py_ssize_t iterations, n_moving
    cdef Py_ssize_t n_rebuilds

    def __init__(self, Arena arena, Matrix matrix, Loss loss, WorkingSet work,
                 const double[::1] offset):
        cdef Py_ssize_t n = matrix.n, p = matrix.p + 1
        self.matrix, self.loss, self.work = matrix, loss, work
        self.secants = Secants(arena)
        self.face = Face(arena, matrix, loss, work, self.secants)
        self.eta, self.residual = arena.doubles(n), arena.doubles(n)
        self.eta_step, self.trial_eta = arena.doubles(n), arena.doubles(n)
        self.step = <double*> arena.take(3 * p * sizeof(double))
        self.moves, self.moving = self.step + p, <int64_t*> (self.step + 2 * p)
        self.factored, self.diagonal_gain = True, 1
        self.is_sparse = matrix.column_cost < 0.2 * matrix.n
        with nogil:
            memcpy(self.eta, &offset[0], n * sizeof(double))
            self.matrix.combine(work.size, work.ids, work.coef, self.eta)
            self.loss.gradient(self.eta, self.residual)
            self.value = self.loss.value(self.eta)
            self.matrix.dots(work.size, work.ids, self.residual, work.gradient)
            self.face.reset()
        self.curvature_is_current = True

    # Costs are in doubles read from cache. A product of blocks does four in the time of one.

    cdef double iteration_cost(self) noexcept nogil:
        cdef double solve = (<double> self.face.factor.size) ** 2 if self.factored else 0
        return ((self.n_moving + self.work.size) * self.matrix.column_cost + solve
                + 30.0 * self.matrix.n + 100.0 * self.work.size)

    cdef double rebuild_cost(self) noexcept nogil:
        cdef double k = self.n_moving
        if self.factored and self.loss.quadratic:
            return k * k * (k / 12 + 20)
        return (k * k * (self.matrix.column_cost / (1 if self.is_sparse else 8) + k / 24 + 20)
                + 4 * k * self.matrix.n)

    cdef bint is_stale(self) noexcept nogil:
        return not self.curvature_is_current or self.face.ridge != self.work.l2

    cdef bint is_exact(self) noexcept nogil:
        return (self.factored and self.loss.quadratic and self.work.shape == LASSO
                and not self.is_stale())

    cdef int rebuild(self) except -1 nogil:
        if self.factored and self.loss.quadratic and self.is_stale():
            self.face.update_ridge()
        else:
            self.face.reset()
        self.factored, self.curvature_is_current, self.waste = True, True, 0
        self.n_rebuilds += 1
        return self.secants.forget(self.work.size)

    cdef int choose_hessian(self) except -1 nogil:
        cdef Py_ssize_t k = self.work.size if self.work.l1 == 0 else self.n_moving
        cdef bint too_dear
        if not self.factored:
            if self.waste > self.rebuild_cost() and k < LARGEST_FACE:
                self.factor_paid_for = True
                self.rebuild()
            return 0
        if self.is_sparse:
            too_dear = k > 100
        else:
            too_dear = self.work.l2 > 0 and k > max(2 * self.matrix.n, 300)
        if k > LARGEST_FACE or (too_dear and not self.factor_paid_for):
            self.face.reset()
            self.factored, self.waste = False, 0
        elif self.is_stale() and self.waste + self.iteration_cost() > self.rebuild_cost():
            self.rebuild()
        return 0

    cdef void diagonal_step(self, WorkingSet work) noexcept nogil:
        """A quasi-Newton step on all who can move, cut off at their bounds."""
        cdef Py_ssize_t i, j
        cdef double* x = self.step
        cdef double* inverse = self.moves
        cdef double* change
        cdef double bend = 0, rows = 1.0 / self.matrix.n
        for i in range(work.size):
            j = work.ids[i]
            inverse[i] = ((work.violation[i] > 0.5 * work.allowed[i] or work.is_interior(i))
                          / (work.length[j] ** 2 * rows + work.l2 * work.factor[j]))
            x[i] = work.pull[i] if inverse[i] > 0 else 0
        if self.secants.count > 0:
            change = self.secants.change(1)
            for i in range(work.size):
                bend += change[i] * change[i] * inverse[i]
            if bend > 0:
                self.diagonal_gain = 1 / (bend * self.secants.inverse_curvature[self.secants.slot(1)])
        self.secants.before(x)
        for i in range(work.size):
            x[i] *= self.diagonal_gain * inverse[i]
        self.secants.after(x)
        for i in range(work.size):
            x[i] = min(max(-x[i] if inverse[i] > 0 else 0, work.floor[i] - work.coef[i]),
                       work.ceiling[i] - work.coef[i])

    cdef int try_length(self, double t, double* change, double* slope) except -1 nogil:
        """The objective's change over t times the step, and its slope there."""
        memcpy(self.trial_eta, self.eta, self.matrix.n * sizeof(double))
        simd.axpy(self.matrix.n, t, self.eta_step, self.trial_eta)
        self.loss.gradient(self.trial_eta, self.residual)
        self.trial_value = self.loss.value(self.trial_eta)
        change[0] = self.trial_value - self.value + self.work.penalty_change(self.step, t, slope)
        slope[0] += simd.dot(self.matrix.n, self.residual, self.eta_step)
        return 0

    cdef double search_line(self, double first_slope) except -1 nogil:
        """A length that lowers the objective, with the loss evaluated there; 0 if there is none."""
        cdef double change, slope, longest, best = 0, best_change = 0, t = 1
        # Near the optimum a change of value is lost in rounding, and slopes are the only guide.
        cdef double noise = 1e-11 * (fabs(self.value) + (0 if self.loss.quadratic else 1))
        cdef int attempt
        for attempt in range(100):
            self.try_length(t, &change, &slope)
            if fabs(change) < noise and -first_slope * t < noise:
                change = 0.5 * t * (first_slope + slope)
            if not (change <= 1e-4 * t * first_slope and change <= best_change and isfinite(slope)):
                if best > 0:
                    break
                t *= min(max(first_slope / (first_slope - slope), 0.1), 0.5) if slope > 0 else 0.1
                continue
            if best > 0 and slope > 0 or fabs(slope) <= -0.2 * first_slope or t < 1 or attempt > 20:
                return t
            # A variable that has landed on its bound stays there.
            longest = self.work.longest(self.step)
            if longest <= t:
                return t
            best, best_change = t, change
            t = min(longest, t * (min(first_slope / (first_slope - slope), 4.0)
                                  if slope > first_slope else 4))
        self.try_length(best, &change, &slope)
        return best

    cdef double iterate(self, WorkingSet work) except -1 nogil:
        """One step. Returns the objective's fall as first predicted; 0 if no step could be taken."""
        cdef Py_ssize_t i
        if self.factored:
            self.face.admit()
            self.face.descend(self.step)
        else:
            self.diagonal_step(work)
        cdef double t, slope = simd.dot(work.size, work.pull, self.step)
        if not -INFINITY < slope < 0:
            return 0
        self.n_moving = 0
        for i in range(work.size):
            self.moving[self.n_moving], self.moves[self.n_moving] = work.ids[i], self.step[i]
            self.n_moving += self.step[i] != 0
        memset(self.eta_step, 0, self.matrix.n * sizeof(double))
        self.matrix.combine(self.n_moving, self.moving, self.moves, self.eta_step)
        t = self.search_line(slope)
        if t == 0:
            return 0

        self.eta, self.trial_eta, self.value = self.trial_eta, self.eta, self.trial_value
        self.curvature_is_current = self.loss.quadratic
        if t < 0.5:
            self.waste += 0.25 * self.rebuild_cost() * self.factored
        cdef double* moved = self.secants.step(0)
        cdef double* change = self.secants.change(0)
        for i in range(work.size):
            moved[i], change[i] = t * self.step[i], -work.smooth[i]
            work.coef[i] = work.moved(i, self.step, t)
        self.matrix.dots(work.size, work.ids, self.residual, work.gradient)
        work.assess()
        if not self.is_exact():
            simd.axpy(work.size, 1, work.smooth, change)
            self.secants.keep()
        return -slope * t

    cdef int remember_path(self, WorkingSet work) except -1 nogil:
        """Offer the path's last move as a secant, which makes the first step carry it on."""
        cdef Py_ssize_t i
        self.secants.forget(work.size)
        if self.is_exact() or work.shape != LASSO:
            return 0
        cdef double* moved = self.secants.step(0)
        cdef double* change = self.secants.change(0)
        for i in range(work.size):
            moved[i] = work.coef[i] - work.last_coef[i]
            change[i] = (work.gradient[i] - work.last_gradient[i]
                         + work.l2 * work.factor[work.ids[i]] * moved[i])
        self.secants.keep()
        return 0

    cdef int minimise(self, WorkingSet work, Py_ssize_t max_iter) except -1 nogil:
        """Iterate from an assessed point until every variable meets its condition."""
        cdef double fall, best = INFINITY
        cdef Py_ssize_t idle = 0, failures = 0
        if not self.factored:
            self.waste = 0
        while work.worst > 1:
            poll()
            if self.value < self.separated_below:
                return SEPARATED
            if self.iterations >= max_iter or failures > 3 or idle > PATIENCE:
                return STALLED
            self.iterations += 1
            self.choose_hessian()
            fall = self.iterate(work)
            self.face.foreseen = False
            if fall == 0:
                failures += 1
                self.secants.forget(work.size)
                if self.factored and failures > 1:
                    self.rebuild()
            if self.iterations > 2 and (self.is_stale() or not self.factored):
                self.waste += self.iteration_cost()
            idle += 1
            if work.worst < 0.9 * best or fall > 1e-13 * fabs(self.value):
                best, idle, failures = min(best, work.worst), 0, 0
        return SEPARATED if self.value < self.separated_below else SOLVED
