# The marginal likelihood of a small logistic regression, by Laplace's method.

cdef enum:
    REMEMBERED = 1 << 14
    MOST_NEWTON_STEPS = 100
    MOST_HALVINGS = 40


cdef inline uint64_t scrambled(uint64_t x) noexcept nogil:
    x = (x + 1) * <uint64_t> 0x9E3779B97F4A7C15
    x = (x ^ (x >> 31)) * <uint64_t> 0xD6E8FEB86659FD93
    return x ^ (x >> 29)


@cython.final
cdef class Logistic:
    """Row i has `counts[i]` trials, of which the fraction `y[i]` are wins.

    The rows of `fixed` are in every model, with the prior precision `fixed_ridge`. `columns` is a
    VectorCache of the p others.
    """

    cdef Arena arena
    cdef Fetched fetched
    cdef Cholesky factor
    cdef const double[::1] y, counts, offset
    cdef const double[:, ::1] fixed
    cdef Py_ssize_t n, n_fixed, size
    cdef const double** columns
    cdef double* ridges
    cdef double* mode
    cdef double* trial
    cdef double* step
    # Each column's coefficient when it was last fitted, as a start.
    cdef double* last
    cdef double* eta
    cdef double* odds
    cdef double* rows
    cdef uint64_t* keys
    cdef double* values

    def __init__(self, y, counts, offset, fixed, double fixed_ridge, columns, Py_ssize_t p,
                 Py_ssize_t most):
        cdef Py_ssize_t i, room = len(fixed) + most + 1
        self.arena, self.fetched, self.factor = Arena(), Fetched(columns, p), Cholesky()
        self.y, self.counts, self.offset, self.fixed = y, counts, offset, fixed
        self.n, self.n_fixed = len(y), len(fixed)
        self.columns, self.last = <const double**> self.arena.integers(room), self.arena.doubles(p)
        self.ridges, self.mode = self.arena.doubles(room), self.arena.doubles(room)
        self.trial, self.step = self.arena.doubles(room), self.arena.doubles(room)
        self.eta, self.odds = self.arena.doubles(self.n), self.arena.doubles(self.n)
        self.rows, self.values = self.arena.doubles(self.n), self.arena.doubles(REMEMBERED)
        self.keys = <uint64_t*> self.arena.integers(REMEMBERED)
        for i in range(self.n_fixed):
            self.columns[i], self.ridges[i] = &self.fixed[i, 0], fixed_ridge

    def single(self, int64_t j, double ridge):
        """The log Bayes factor of one column alone."""
        return self.evidence(1, &j, &ridge) - self.evidence(0, &j, &ridge)

    cdef double evidence(self, Py_ssize_t count, const int64_t* ids,
                         const double* ridges) except? -1 nogil:
        """`fit`, unless the model was seen lately."""
        cdef uint64_t key = 1, ridge
        cdef Py_ssize_t i
        for i in range(count):
            memcpy(&ridge, ridges + i, sizeof(double))
            key += scrambled(scrambled(ids[i]) ^ scrambled(ridge))
        i = key % REMEMBERED
        if self.keys[i] != key:
            self.values[i] = self.fit(count, ids, ridges)
            self.keys[i] = key
        return self.values[i]

    cdef double fit(self, Py_ssize_t count, const int64_t* ids,
                    const double* ridges) except? -1 nogil:
        """The log marginal likelihood, up to a constant. It leaves the coefficients in `mode`."""
        cdef Py_ssize_t i, first = self.n_fixed
        cdef double value, tried, decrement = 0
        self.fetched.trim(0, ids)
        self.size = first + count
        for i in range(count):
            self.columns[first + i] = self.fetched.get(ids[i], NULL)
            self.ridges[first + i], self.mode[first + i] = ridges[i], self.last[ids[i]]
        value = self.objective(self.mode)
        for _ in range(MOST_NEWTON_STEPS):
            poll()
            decrement = self.newton_step()
            if decrement < 1e-3:
                break
            for _ in range(MOST_HALVINGS):
                for i in range(self.size):
                    self.trial[i] = self.mode[i] + self.step[i]
                    self.step[i] /= 2
                tried = self.objective(self.trial)
                if tried >= value:
                    break
            self.mode, self.trial, value = self.trial, self.mode, tried
        simd.axpy(self.size, 1, self.step, self.mode)
        for i in range(count):
            self.last[ids[i]] = self.mode[first + i]
        for i in range(self.size):
            value += log(self.ridges[i]) / 2 - log(self.factor.rows[i][i])
        return value + decrement / 2

    cdef double objective(self, const double* coef) noexcept nogil:
        """The log posterior density. It leaves `eta`, and exp(-|eta|) in `odds`."""
        cdef double* eta = self.eta
        cdef double* odds = self.odds
        cdef double* rows = self.rows
        cdef const double* y = &self.y[0]
        cdef Py_ssize_t i, n = self.n
        cdef double value
        memcpy(eta, &self.offset[0], n * sizeof(double))
        simd.combine(n, self.size, self.columns, coef, eta)
        for i in range(n):
            odds[i] = -fabs(eta[i])
        simd.exp(n, odds, odds)
        for i in range(n):
            rows[i] = 1 + odds[i]
        simd.log(n, rows, rows)
        for i in range(n):
            rows[i] += (eta[i] + fabs(eta[i])) / 2 - y[i] * eta[i]
        value = -simd.dot(n, rows, &self.counts[0])
        for i in range(self.size):
            value -= self.ridges[i] * coef[i] * coef[i] / 2
        return value

    cdef double newton_step(self) except? -1 nogil:
        """After `objective(mode)`: factor the information, fill `step`, return the decrement."""
        cdef double* eta = self.eta
        cdef double* odds = self.odds
        cdef double* rows = self.rows
        cdef const double* y = &self.y[0]
        cdef const double* counts = &self.counts[0]
        cdef Py_ssize_t i, n = self.n
        cdef double larger, decrement
        for i in range(n):
            larger = 1 / (1 + odds[i])
            rows[i] = counts[i] * (y[i] - 0.5 - copysign(larger - 0.5, eta[i]))
            odds[i] = counts[i] * odds[i] * larger * larger
        simd.dots(n, self.size, self.columns, rows, self.step)
        self.factor.size = 0
        for i in range(self.size):
            self.step[i] -= self.ridges[i] * self.mode[i]
            simd.dots(n, i + 1, self.columns, multiply(n, odds, self.columns[i], rows), self.trial)
            if not self.factor.append(self.trial, self.trial[i] + self.ridges[i], 0):
                with gil:
                    raise FloatingPointError("The information of a logistic model is not finite.")
        self.factor.forward(self.step)
        decrement = simd.dot(self.size, self.step, self.step)
        self.factor.backward(self.step)
        return decrement
