# Three classical algorithms for the Gaussian elastic net, on the working set's Gram matrix.

cdef class FirstOrder:
    """Iterates on the quadratic model, then moves the shared predictor and checks afresh."""

    cdef Newton newton
    cdef WorkingSet work
    cdef EntrywisePenalty penalty
    cdef Arena arena
    cdef double rho
    cdef Py_ssize_t size
    cdef int64_t* ids
    cdef double** gram
    cdef double* storage
    cdef double* diagonal
    cdef double* start
    # Three vectors for the algorithm's own state.
    cdef double* first
    cdef double* second
    cdef double* third

    def __init__(self, Newton newton, double rho):
        self.newton, self.work, self.rho, self.arena = newton, newton.work, rho, Arena()
        self.penalty = newton.penalty

    cdef int begin(self, bint new_gram) except -1 nogil:
        return 0

    cdef int iterate(self) except -1 nogil:
        """Update the working set's coefficients and gradient."""
        return 0

    cdef int minimise(self, Py_ssize_t max_iter) except -1 nogil:
        cdef Py_ssize_t size = self.work.size
        while self.work.worst > 1:
            if self.newton.iterations >= max_iter:
                return STALLED
            self.begin(self.update_gram())
            memcpy(self.start, self.work.coef, size * sizeof(double))
            while self.work.worst > 1 and self.newton.iterations < max_iter:
                poll()
                self.newton.iterations += 1
                self.iterate()
                self.penalty.assess()
            subtract(size, self.work.coef, self.start, self.start)
            self.newton.jump(size, self.ids, self.start)
            self.newton.matrix.dots(size, self.ids, self.newton.residual, self.work.gradient)
            self.penalty.assess()
        return SOLVED

    cdef int update_gram(self) except -1 nogil:
        """Returns whether the working set has changed."""
        cdef Py_ssize_t i, j, first = 0, count, k = self.work.size
        if k == self.size and memcmp(self.ids, self.work.ids, k * sizeof(int64_t)) == 0:
            return False
        self.arena.release(self.storage)
        self.storage, self.size = NULL, k
        self.storage = <double*> self.arena.take((k + 7) * k * sizeof(double))
        self.ids, self.gram = <int64_t*> self.storage, <double**> (self.storage + k)
        self.diagonal, self.start = self.storage + 2 * k, self.storage + 3 * k
        self.first, self.second = self.storage + 4 * k, self.storage + 5 * k
        self.third = self.storage + 6 * k
        memcpy(self.ids, self.work.ids, k * sizeof(int64_t))
        while first < k:
            count = min(BATCH, k - first)
            for i in range(first, first + count):
                self.gram[i] = self.storage + (7 + i) * k
            self.newton.face.hessian_rows(self.newton.matrix, first + count, self.ids, count,
                                          self.gram + first)
            first += count
        for i in range(k):
            self.diagonal[i] = self.gram[i][i]
            for j in range(i):
                self.gram[j][i] = self.gram[i][j]
        return True

    cdef inline void set_coef(self, Py_ssize_t i, double b) noexcept nogil:
        if b != self.work.coef[i]:
            simd.axpy(self.size, b - self.work.coef[i], self.gram[i], self.work.gradient)
            self.work.coef[i] = b


@cython.final
cdef class CoordinateDescent(FirstOrder):
    """Cyclic sweeps with covariance updates (Friedman et al. 2010)."""

    cdef int iterate(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef double target, level
        for i in range(self.size):
            target = self.work.coef[i] - self.work.gradient[i] / self.diagonal[i]
            level = self.work.point.l1 * self.work.factor[self.ids[i]]
            # A repeated column lies on its threshold, and must not enter by rounding.
            if level > 0 and fabs(target) * self.diagonal[i] < level + 0.5 * self.work.allowed[i]:
                target = 0
            self.set_coef(i, self.penalty.prox(i, target, self.diagonal[i]))
        return 0


@cython.final
cdef class Fista(FirstOrder):
    """Beck and Teboulle (2009), with backtracking and the restarts of O'Donoghue and Candes (2015).

    `first` is the extrapolated point, and `second` its gradient.
    """

    cdef double lipschitz, momentum

    cdef int begin(self, bint new_gram) except -1 nogil:
        self.lipschitz, self.momentum = max(1.0, 0.8 * self.lipschitz), 1
        memcpy(self.first, self.work.coef, self.size * sizeof(double))
        memcpy(self.second, self.work.gradient, self.size * sizeof(double))
        return 0

    cdef bint propose(self) noexcept nogil:
        """Put the proximal step in `third`, and say whether the step size was safe."""
        cdef Py_ssize_t i
        cdef double stiffness, target, curvature = 0, allowed = 0
        cdef double* step = self.newton.step
        for i in range(self.size):
            stiffness = self.lipschitz * self.diagonal[i]
            target = self.first[i] - self.second[i] / stiffness
            self.third[i] = self.penalty.prox(i, target, stiffness)
            step[i] = self.third[i] - self.first[i]
            allowed += stiffness * step[i] ** 2
        for i in range(self.size):
            if step[i] != 0:
                curvature += step[i] * simd.dot(self.size, self.gram[i], step)
        return not curvature > allowed

    cdef int iterate(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef double fraction, uphill = 0, before = self.momentum
        while not self.propose():
            self.lipschitz *= 1.5
        for i in range(self.size):
            uphill -= self.diagonal[i] * self.newton.step[i] * (self.third[i] - self.work.coef[i])
        self.momentum = 1 if uphill > 0 else 0.5 + sqrt(0.25 + before * before)
        fraction = 0 if uphill > 0 else (before - 1) / self.momentum
        memcpy(self.second, self.work.gradient, self.size * sizeof(double))
        for i in range(self.size):
            self.first[i] = self.third[i] + fraction * (self.third[i] - self.work.coef[i])
            self.set_coef(i, self.third[i])
        for i in range(self.size):
            self.second[i] = (1 + fraction) * self.work.gradient[i] - fraction * self.second[i]
        return 0


@cython.final
cdef class Admm(FirstOrder):
    """Boyd et al. (2011), with rho times the Gram's diagonal, and their balancing of residuals.

    `first` is the dual vector, and `second` the smooth copy's distance from the coefficients.
    """

    cdef Cholesky factor
    cdef Py_ssize_t steps, next_balance

    def __cinit__(self):
        self.factor = Cholesky()

    cdef int begin(self, bint new_gram) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            self.first[i] = -self.work.gradient[i]
        self.steps, self.next_balance = 0, 20
        return self.factorise() if new_gram else 0

    cdef int factorise(self) except -1 nogil:
        cdef Py_ssize_t i
        self.factor.size = 0
        for i in range(self.size):
            poll()
            self.factor.append(self.gram[i], (1 + self.rho) * self.diagonal[i], -INFINITY)
        return 0

    cdef int iterate(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef double stiffness, copy, b, apart = 0, moved = 0
        for i in range(self.size):
            self.second[i] = -self.work.gradient[i] - self.first[i]
        self.factor.solve(self.second)
        for i in range(self.size):
            stiffness, copy = self.rho * self.diagonal[i], self.work.coef[i] + self.second[i]
            b = self.penalty.prox(i, copy + self.first[i] / stiffness, stiffness)
            self.first[i] += stiffness * (copy - b)
            apart += self.diagonal[i] * (copy - b) ** 2
            moved += self.diagonal[i] * (b - self.work.coef[i]) ** 2
            self.set_coef(i, b)
        self.steps += 1
        if self.steps == self.next_balance:
            self.next_balance += 20 + self.steps // 4
            if apart > 4 * moved or moved > 100 * apart:
                self.rho = min(max(self.rho * (2 if apart > moved else 0.5), 1e-8), 1e8)
                self.factorise()
        return 0


FIRST_ORDER = {"cd": CoordinateDescent, "fista": Fista, "admm": Admm}
