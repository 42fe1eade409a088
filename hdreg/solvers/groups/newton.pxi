# Minimising the group objective over the working set.

cdef enum:
    LARGEST_HESSIAN = 5000
    MOST_SWEEPS = 40
    # A group is nearly zero when the penalty curves this many times as much as the loss.
    STIFF = 1000


@cython.final
cdef class GroupNewton(Descent):
    """Steps in the non-zero groups, and along the ray on which a zero group would enter.

    Beside the penalty's curvature, the loss's Hessian is a diagonal with quasi-Newton pairs, or a
    recent true one when the cheap steps have proved slower. Any `sweeps` make the cheap steps.
    """

    cdef GroupSet set
    cdef GroupPenalty norms
    cdef GroupSweeps sweeps
    cdef Cholesky factor
    cdef GroupHessian hessian
    # At the last point of the path.
    cdef double* last_eta
    cdef double* last_residual
    cdef Py_ssize_t repeats
    cdef bint exact, cautious, proximal, is_stale, is_sparse
    cdef double waste, loss_curvature, upkeep

    def __init__(self, scaled, GroupPenalty penalty):
        super().__init__(scaled, penalty)
        cdef Py_ssize_t n = self.matrix.n
        self.set, self.norms, self.factor, self.loss_curvature = penalty.set, penalty, Cholesky(), 1
        self.last_eta, self.last_residual = self.arena.doubles(n), self.arena.doubles(n)
        self.is_sparse = costs.is_sparse(self.matrix.column_cost, n / scaled.classes)
        self.hessian = GroupHessian(self.matrix, self.loss)

    cdef int recover(self, Py_ssize_t failures) except -1 nogil:
        self.cautious, self.waste = True, INFINITY if self.exact else self.waste
        return self.pairs.forget(self.set.size)

    cdef int gradient_at(self, GroupSet work, Matrix columns, Py_ssize_t first,
                         const double* residual, double* out) except -1 nogil:
        """Of the members from `first` on."""
        cdef Py_ssize_t k, at = work.at[first]
        columns.dots(work.size - at, work.ids + at, residual, self.moves + at)
        for k in range(first, work.count):
            work.to_theta(work.groups[k], self.moves + work.at[k], out + work.at[k])
        return 0

    cdef int products(self, Matrix columns, const double* v, double* out) except -1 nogil:
        return self.gradient_at(self.set, columns, 0, v, out)

    cdef int measure_new(self, GroupSet work, Py_ssize_t first) except -1 nogil:
        """Measure the members from `first` on, who are new."""
        self.gradient_at(work, self.matrix, first, self.last_residual, work.last_gradient)
        self.gradient_at(work, self.matrix, first, self.residual, work.gradient)
        self.penalty.assess()
        return self.pairs.forget(work.size)

    cdef void remember_point(self) noexcept nogil:
        Descent.remember_point(self)
        memcpy(self.last_eta, self.eta, self.matrix.n * sizeof(double))
        memcpy(self.last_residual, self.residual, self.matrix.n * sizeof(double))

    cdef int start_point(self) except -1 nogil:
        """Carry on the path's last move: at once before sweeps, and otherwise as a pair."""
        if not self.exact:
            self.waste = max(self.waste - self.upkeep, 0.0)
        self.pairs.forget(self.set.size)
        self.write_last_move()
        memcpy(self.step, self.pairs.step(0), self.set.size * sizeof(double))
        subtract(self.matrix.n, self.eta, self.last_eta, self.eta_step)
        self.remember_point()
        if self.sweeps is not None and not self.exact:
            return self.repeat_move(self.set, self.pairs.change(0))
        self.penalty.add_curvature(self.step, self.pairs.change(0))
        self.pairs.keep()
        return 0

    cdef int repeat_move(self, GroupSet work, const double* change) except -1 nogil:
        """A quadratic loss changes as it did last time, so X need not be read."""
        cdef double t, slope = self.norms.slope_along(work, self.step)
        self.repeats += 1
        if self.repeats % 16:
            t = self.follow(slope)
        else:  # so that rounding cannot build up in eta
            t = self.advance(slope)
        simd.axpy(work.size, t, self.step, work.coef)
        simd.axpy(work.size, t, change, work.gradient)
        self.penalty.assess()
        return self.update_gradient() if t > 0 and work.worst <= 1 else 0

    cdef double iterate(self) except -1 nogil:
        cdef double k = self.set.size, n = self.matrix.n, cells = k * self.matrix.column_cost
        cdef double cheap = costs.step(2 * costs.read(cells, self.is_sparse), n, 1.5 * k)
        cdef double dear = cheap + costs.factor(k) + 10 * costs.solve(k)
        cdef double rebuild = costs.hessian(cells, self.is_sparse, n, k)
        cdef Py_ssize_t most
        self.upkeep = 5 * dear + 0.2 * rebuild
        if not self.exact:
            self.waste += cheap * (1 if self.columns is self.matrix else 0.5)
            if self.waste > 4 * dear + rebuild:
                self.exact, self.waste = True, INFINITY
        elif self.iterations == 1 and self.upkeep > 150 * cheap:
            self.exact, self.waste = False, 0  # the problem has grown, so try the cheap steps again
        self.choose_columns(self.sweeps is None and not self.exact and self.set.point.l1 > 0)
        self.proximal = (self.norms.l1_ratio > 0 and not self.proximal
                         and self.proximal_step(self.set))
        if self.proximal:
            pass
        elif self.exact and not self.cautious and k < LARGEST_HESSIAN:
            self.is_stale = not (self.waste + dear > rebuild or self.hessian.size > 2 * k)
            if self.is_stale:
                self.waste += dear * (self.iterations > 3)
            else:
                self.hessian.reset()
                self.waste = 0
            self.newton_step(self.set)
        elif self.sweeps is None or self.cautious or self.set.point.l1 == 0:
            self.diagonal_step(self.set)
        else:  # each sweep counts as an iteration
            most = <Py_ssize_t> min(4 * (dear + rebuild) / cheap, <double> MOST_SWEEPS)
            self.sweeps.strips.unit = sqrt(self.value) + 1e-200
            self.sweeps.run(self.set, min(most, self.max_iter - self.iterations + 1), self.step)
            self.iterations += self.sweeps.mixer.count - 1
            self.waste += 0.6 * cheap * self.sweeps.mixer.count
        self.cautious = False
        return self.take_step(self.set)

    cdef bint proximal_step(self, GroupSet work) noexcept nogil:
        """A proximal gradient step in the groups that are nearly zero, or after a failure in all.

        Steps that keep entries to their signs can shrink a group for ever without ending it.
        """
        cdef Py_ssize_t k, i, at, width
        cdef double curvature
        cdef bint any_moved = False
        cleared(work.size, self.step)
        for k in range(work.count):
            at, width = work.at[k], work.at[k + 1] - work.at[k]
            curvature = self.loss_curvature * work.length[work.groups[k]] ** 2 / work.rows
            if not (self.cautious or 0 < STIFF * curvature * work.radius[k] < work.level[k]
                    and norm(width, work.subgradient + at) > work.allowed[k]):
                continue
            for i in range(at, at + width):
                curvature = self.loss_curvature * work.mean_square[work.ids[i]]
                self.step[i] = curvature * work.coef[i] - work.gradient[i]
                self.moves[i] = curvature + work.ridge[k]
            self.norms.prox(k, self.moves + at, self.step + at, work.radius[k])
            simd.axpy(width, -1, work.coef + at, self.step + at)
            any_moved = True
        return any_moved

    cdef void diagonal_step(self, GroupSet work) noexcept nogil:
        cdef Py_ssize_t k, i
        cdef double across, top, bottom, along
        cdef double* x = self.step
        cdef double* inverse = self.moves
        for k in range(work.count):
            for i in range(work.at[k], work.at[k + 1]):
                x[i] = work.subgradient[i] * work.is_free[k]
        self.pairs.first_loop(x)
        for i in range(work.size if self.norms.l1_ratio > 0 else 0):
            x[i] *= not work.is_held(i)
        for k in range(work.count):
            # Solve (D + across (I - u u')) by Sherman and Morrison.
            across, top, bottom = self.norms.across(k), 0, 0
            for i in range(work.at[k], work.at[k + 1]):
                along = self.loss_curvature * work.mean_square[work.ids[i]] + work.ridge[k]
                inverse[i] = 1 / (along + across)
                top += work.direction[i] * inverse[i] * x[i]
                bottom += work.direction[i] ** 2 * inverse[i] * along
            along = across * top / bottom if bottom > 0 else 0
            for i in range(work.at[k], work.at[k + 1]):
                x[i] = (x[i] + along * work.direction[i]) * inverse[i]
        self.pairs.second_loop(x)
        for k in range(work.count):
            rescale(work.at[k + 1] - work.at[k], -work.is_free[k], x + work.at[k])
        self.norms.project(work, self.step)

    cdef int solve_free(self, GroupSet work) except -1 nogil:
        """The Newton step in the free groups. A little damping serves dependent columns."""
        cdef Py_ssize_t k, i, j, first, count = 0
        cdef double across, least, pivot
        # A free column that separates some rows has a curvature and a gradient of pure rounding.
        cdef double flattest = 1e-15 if self.loss.can_separate else 1e-20
        cdef double* row
        self.factor.size = 0
        self.factor.reserve(work.size)
        for k in range(work.count):
            if not work.is_free[k]:
                continue
            poll()
            first, across = count, self.norms.across(k)
            for i in range(work.at[k], work.at[k + 1]):
                if work.is_held(i):
                    continue
                row, self.moving[count] = self.factor.rows[count], i
                for j in range(count + 1):
                    row[j] = self.hessian.at(work.ids[i], work.ids[self.moving[j]])
                for j in range(first, count + 1):
                    row[j] -= across * work.direction[i] * work.direction[self.moving[j]]
                row[count] += across + work.ridge[k]
                count += 1
            self.factor.stage(count - first)
            for j in range(first, count):
                i = self.moving[j]
                least = (1e-10 * self.hessian.at(work.ids[i], work.ids[i]) + 1e-15 * across
                         + flattest * work.mean_square[work.ids[i]])
                pivot = self.factor.complete(j)
                self.factor.accept(j, pivot if pivot > least else least)
        if self.is_stale and not self.loss.quadratic and self.norms.l1_ratio == 0:
            return self.corrected_step(work)
        return self.descend(work)

    cdef int corrected_step(self, GroupSet work) except -1 nogil:
        """The factored model's step, with the pairs making up for the Hessian's age."""
        cdef Py_ssize_t j, k, i
        for k in range(work.count):
            for i in range(work.at[k], work.at[k + 1]):
                self.step[i] = -work.subgradient[i] * work.is_free[k]
        self.pairs.first_loop(self.step)
        gather(self.factor.size, self.moving, self.step, self.moves)
        self.factor.solve(self.moves)
        cleared(work.size, self.step)
        for j in range(self.factor.size):
            self.step[self.moving[j]] = self.moves[j]
        self.pairs.second_loop(self.step)
        for k in range(work.count):
            rescale(work.at[k + 1] - work.at[k], work.is_free[k], self.step + work.at[k])
        return 0

    cdef int descend(self, GroupSet work) except -1 nogil:
        """Minimise the factored model, dropping each entry that meets a bound on the way."""
        cdef Py_ssize_t j, i, blocked = 0
        cdef double fraction, room, length = 1
        cleared(work.size, self.step)
        while blocked >= 0:
            poll()
            for j in range(self.factor.size):
                self.moves[j] = -length * work.subgradient[self.moving[j]]
            self.factor.solve(self.moves)
            fraction, blocked = 1, -1
            for j in range(self.factor.size):
                i = self.moving[j]
                room = work.ceiling[i] if self.moves[j] > 0 else work.floor[i]
                room = fabs(room - work.coef[i] - self.step[i])
                if room < fraction * fabs(self.moves[j]):
                    fraction, blocked = room / fabs(self.moves[j]), j
            for j in range(self.factor.size):
                self.step[self.moving[j]] += fraction * self.moves[j]
            if blocked >= 0:
                self.step[self.moving[blocked]] = -work.coef[self.moving[blocked]]
                self.factor.remove(blocked)
                memmove(self.moving + blocked, self.moving + blocked + 1,
                        (self.factor.size - blocked) * sizeof(int64_t))
                length *= 1 - fraction
        return 0

    cdef int newton_step(self, GroupSet work) except -1 nogil:
        """Leave out the zeros that would enter backwards, and stop where a group first vanishes."""
        cdef Py_ssize_t k, i
        cdef double fraction = 1
        cdef bint again = True
        self.hessian.cover(work, self.eta_step, self.curved)
        while again:
            self.solve_free(work)
            again = False
            for k in range(work.count):
                if (work.is_free[k] and work.radius[k] == 0 and work.level[k] > 0
                        and work.outward(k, self.step) <= 0):
                    work.is_free[k], again = False, True
        for k in range(work.count):
            if work.level[k] > 0 and -fraction * work.outward(k, self.step) > work.radius[k]:
                fraction = -work.radius[k] / work.outward(k, self.step)
        for i in range(work.size):
            self.moves[i] = self.step[i] = fraction * self.step[i]
        self.norms.project(work, self.step)
        # Ending a sparse group can spoil the step, and a proximal step will end it anyway.
        if self.norms.l1_ratio > 0 and (self.norms.slope_along(work, self.step)
                                        > 0.5 * self.norms.slope_along(work, self.moves)):
            memcpy(self.step, self.moves, work.size * sizeof(double))
        return 0

    cdef Py_ssize_t list_moves(self) noexcept nogil:
        cdef Py_ssize_t k, at, width, count = 0
        for k in range(self.set.count):
            if self.set.is_nonzero(k, self.step):
                at, width = self.set.at[k], self.set.at[k + 1] - self.set.at[k]
                memcpy(self.moving + count, self.set.ids + at, width * sizeof(int64_t))
                self.set.to_slopes(self.set.groups[k], self.step + at, self.moves + count)
                count += width
        return count

    cdef double take_step(self, GroupSet work) except -1 nogil:
        cdef Py_ssize_t i
        cdef double slope = self.norms.slope_along(work, self.step), t = self.advance(slope)
        if t == 0:
            self.penalty.assess()
            return 0
        cdef double* moved = self.pairs.step(0)
        cdef double* change = self.pairs.change(0)
        for i in range(work.size):
            moved[i], change[i] = t * self.step[i], -work.gradient[i]
            work.coef[i] += moved[i]
        self.update_gradient()
        simd.axpy(work.size, 1, work.gradient, change)
        self.measure_curvature(work, moved, change)
        self.penalty.add_curvature(moved, change)
        self.pairs.keep()
        return -slope * t

    cdef void measure_curvature(self, GroupSet work, const double* moved,
                                const double* change) noexcept nogil:
        """The loss's curvature over the last step, as a multiple of the columns' mean squares."""
        cdef Py_ssize_t k, i
        cdef double along = simd.dot(work.size, moved, change), square = 0
        cdef bint sparse = self.norms.l1_ratio > 0
        for k in range(work.count):
            for i in range(work.at[k], work.at[k + 1] if work.is_free[k] else 0):
                if not (sparse and work.is_held(i)):
                    square += change[i] ** 2 / work.mean_square[work.ids[i]]
        if along > 0 and square > 0:
            self.loss_curvature = square / along
