# The same moves under a Laplace slab, which is a normal one with a latent variance for each column.

cdef double LEAST_RIDGE = 1e-9


@cython.final
cdef class LaplaceChain(EffectsChain):
    """The slab is (rate / 2 sigma) exp(-rate |b| / sigma), and the rate standard exponential.

    That is for standardised columns, whose lengths are 1 / sqrt(`posterior.stiffness`) here.
    """

    cdef const double[::1] squared_scales
    cdef double[::1] precisions
    cdef double* drawn
    cdef double rate, sigma

    def __init__(self, posterior, generator):
        EffectsChain.__init__(self, posterior, None, generator)
        self.squared_scales, self.rate = posterior.stiffness, 1
        self.stiffness = self.precisions = np.maximum(posterior.stiffness, LEAST_RIDGE)
        self.drawn = self.arena.doubles(self.most + 1)

    cdef inline void set_precision(self, int64_t j, double precision) noexcept nogil:
        self.precisions[j] = max(precision * self.squared_scales[j], LEAST_RIDGE)

    cdef int draw_variances(self) except -1 nogil:
        """Draw the noise level and the coefficients, and given them the rate and the variances."""
        cdef Py_ssize_t i, k = self.model.size
        cdef double total = 1, square
        self.sigma = sqrt(self.floored(self.model.left) / (2 * gamma(self.bits, self.df / 2)))
        for i in range(k):
            self.drawn[i] = self.sigma * normal(self.bits)
        self.model.factor.backward(self.drawn)
        simd.axpy(k, 1, self.model.coefficients(), self.drawn)
        for i in range(k):
            self.work[i] = fabs(self.drawn[i]) * sqrt(self.squared_scales[self.model.ids[i]])
            self.work[i] = max(self.work[i] / self.sigma, 1e-30)
            total += self.work[i]
        self.rate = gamma(self.bits, 1 + k) / total
        square = self.rate * self.rate
        for i in range(self.p):
            self.gains[i] = 1 - uniform(self.bits)
        simd.log(self.p, self.gains, self.gains)
        for i in range(self.p):
            self.set_precision(i, square / (1e-100 - 2 * self.gains[i]))
        for i in range(k):
            self.set_precision(
                self.model.ids[i], inverse_gaussian(self.bits, self.rate / self.work[i], square)
            )
        return 0

    cdef double noise(self) noexcept nogil:
        return self.sigma * self.sigma

    cdef const double* coefficients(self) except NULL nogil:
        return self.drawn
