# Minimising the objective over the working set.

cdef enum:
    # Its factor would take 300 MB.
    LARGEST_FACE = 6000


@cython.final
cdef class Newton(Descent):
    """An active-set Newton method whose Hessian may be out of date.

    Every iteration takes the true gradient, so an old factor slows it but cannot mislead it. The
    factor is rebuilt once the iterations that it has wasted cost as much as a new one. On sparse
    columns or under a ridge, sweeps or a diagonal stand in for a large one until that has proved
    dearer, and get another turn each time that the model has grown by half.
    """

    cdef Face face
    cdef SparseSweeps sweeps
    cdef Py_ssize_t n_moving, paid_size
    cdef bint factored, curvature_is_current, is_sparse, has_row_hessian
    cdef double waste, diagonal_gain, cells_a_column
    # The penalty at the last point, and how far it fell on the way there.
    cdef double last_level, last_move

    def __init__(self, scaled, EntrywisePenalty penalty):
        super().__init__(scaled, penalty)
        self.face, self.factored, self.curvature_is_current = Face(self), True, True
        self.is_sparse = costs.is_sparse(self.matrix.column_cost, self.matrix.n / scaled.classes)
        self.diagonal_gain, self.last_level = 1, INFINITY
        self.cells_a_column = self.matrix.column_cost
        self.face.reset()
        self.has_row_hessian = self.matrix.has_entries and self.loss.diagonal_curvature() != NULL
        if self.has_row_hessian and penalty.convex:
            self.sweeps = SparseSweeps(self)

    cdef double longest(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double room, t = INFINITY
        for i in range(self.work.size):
            room = self.work.ceiling[i] if self.step[i] > 0 else self.work.floor[i]
            if fabs(room - self.work.coef[i]) < t * fabs(self.step[i]):
                t = (room - self.work.coef[i]) / self.step[i]
        return t

    cdef int recover(self, Py_ssize_t failures) except -1 nogil:
        if self.factored and failures > 1:
            self.face.reset()
            self.curvature_is_current = True
        return self.pairs.forget(self.work.size)

    cdef double iteration_cost(self) noexcept nogil:
        cdef double cells = (self.n_moving + self.work.size) * self.cells_a_column
        cells *= 1 if self.columns is self.matrix else 0.4
        return (costs.step(costs.read(cells, self.is_sparse), self.matrix.n, self.work.size)
                + self.factored * costs.solve(self.face.factor.size))

    cdef double rebuild_cost(self) noexcept nogil:
        cdef double k = self.n_moving, cells = k * self.cells_a_column, n = self.matrix.n
        if self.factored and self.loss.quadratic:
            return costs.refactor(k)
        cdef double hessian = (costs.hessian_by_rows(cells, n, k) if self.has_row_hessian
                               else costs.hessian(cells, self.is_sparse, n, k))
        # A new factor of a changing Hessian saves only about two thirds of the waste.
        return (1.5 if self.factored else 1) * (hessian + costs.factor(k))

    cdef double upkeep(self) noexcept nogil:
        """What a point would cost if there were a factor."""
        return (4 * self.iteration_cost() + 6 * costs.solve(self.n_moving)
                + 0.15 * self.rebuild_cost())

    cdef bint is_stale(self) noexcept nogil:
        return not self.curvature_is_current or self.face.ridge != self.work.point.l2

    cdef bint is_lasso(self) noexcept nogil:
        return self.factored and self.loss.quadratic and self.work.point.l2 == 0

    cdef bint is_exact(self) noexcept nogil:
        return self.factored and self.loss.quadratic and self.penalty.convex and not self.is_stale()

    cdef int rebuild(self) except -1 nogil:
        if self.factored and self.loss.quadratic and self.is_stale():
            self.face.update_ridge()
        else:
            self.face.reset()
        self.factored, self.curvature_is_current, self.waste = True, True, 0
        return self.pairs.forget(self.work.size)

    cdef int choose_hessian(self) except -1 nogil:
        cdef Py_ssize_t k = self.work.size if self.work.point.l1 == 0 else self.n_moving
        cdef bint too_dear
        if not self.factored:
            if self.waste > self.rebuild_cost() and k < LARGEST_FACE:
                self.paid_size = k
                self.rebuild()
            return 0
        if self.is_sparse:
            too_dear = k > 100
        else:
            too_dear = self.work.point.l2 > 0 and k > (300 if self.work.point.l1 > 0 else 30)
        if k > LARGEST_FACE or (too_dear and k > 1.5 * self.paid_size):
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
        cdef double square = 0, rows = 1.0 / self.matrix.n
        for i in range(work.size):
            j = work.ids[i]
            inverse[i] = ((work.violation[i] > 0.5 * work.allowed[i] or is_interior(work, i))
                          / (work.length[j] ** 2 * rows + work.point.l2 * work.factor[j]))
            x[i] = work.subgradient[i] if inverse[i] > 0 else 0
        if self.pairs.count > 0:
            change = self.pairs.change(1)
            for i in range(work.size):
                square += change[i] * change[i] * inverse[i]
            if square > 0:
                self.diagonal_gain = 1 / (square * self.pairs.inverse_curvature(1))
        self.pairs.first_loop(x)
        for i in range(work.size):
            x[i] *= self.diagonal_gain * inverse[i]
        self.pairs.second_loop(x)
        for i in range(work.size):
            x[i] = min(max(-x[i] if inverse[i] > 0 else 0, work.floor[i] - work.coef[i]),
                       work.ceiling[i] - work.coef[i])

    cdef double iterate(self) except -1 nogil:
        cdef Py_ssize_t count
        self.choose_hessian()
        self.choose_columns(not self.is_lasso() and self.work.point.l1 + self.work.point.l2 > 0)
        if self.factored:
            while not self.face.admit(self.columns):
                self.stop_rounding()
                self.face.reset()
            self.face.descend(self.step)
        elif self.sweeps is not None:
            count = self.sweeps.run(self.max_iter - self.iterations + 1, self.step)
            self.waste += (count + 1) * costs.sweep(self.sweeps.n_cells, self.matrix.n,
                                                    self.work.size)
            self.iterations += count - 1
        else:
            self.diagonal_step(self.work)
        self.forget_predictions()
        if self.iterations > 2 and (self.is_stale() or not self.factored):
            self.waste += self.iteration_cost()
        return self.take_step(self.work)

    cdef void forget_predictions(self) noexcept nogil:
        self.face.predicted = False
        if self.sweeps is not None:
            self.sweeps.predict(0)

    cdef double take_step(self, WorkingSet work) except -1 nogil:
        cdef Py_ssize_t i
        cdef double slope = simd.dot(work.size, work.subgradient, self.step)
        cdef double t = self.advance(slope)
        if t == 0:
            return 0
        self.n_moving = 0
        self.curvature_is_current = self.loss.quadratic
        if t < 0.5 and self.factored:
            self.waste += min(0.25 * self.rebuild_cost(), 4 * self.iteration_cost())
        cdef double* moved = self.pairs.step(0)
        cdef double* change = self.pairs.change(0)
        for i in range(work.size):
            moved[i], change[i] = t * self.step[i], -work.smooth[i]
            self.n_moving += self.step[i] != 0
            work.coef[i] = min(max(work.coef[i] + moved[i], work.floor[i]), work.ceiling[i])
        self.update_gradient()
        if not self.is_exact():
            simd.axpy(work.size, 1, work.smooth, change)
            self.pairs.keep()
        return -slope * t

    cdef int start_point(self) except -1 nogil:
        """Offer the path's last move as a pair, which makes the first step carry it on."""
        cdef double level = self.work.point.l1 + self.work.point.l2, move = self.last_level - level
        cdef bint is_even = self.penalty.convex and 0 < move < 2 * self.last_move < INFINITY
        cdef double repeat = move / self.last_move if is_even else 0
        if self.is_sparse and self.work.size:
            self.cells_a_column = self.matrix.cells(self.work.size, self.work.ids) / self.work.size
        if not self.factored:
            self.waste = max(self.waste - self.upkeep(), 0.0)
        self.pairs.forget(self.work.size)
        if self.penalty.convex and not self.is_exact():
            self.write_last_move()
            self.penalty.add_curvature(self.pairs.step(0), self.pairs.change(0))
            self.pairs.keep()
        if is_even:
            self.face.predict_entries(repeat)
        if self.sweeps is not None:
            self.sweeps.predict(repeat)
        self.last_level, self.last_move = level, move
        self.remember_point()
        return 0
