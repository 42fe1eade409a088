"""A least-squares problem as the homotopy sees it: from a Gram matrix, or from the columns."""

cimport cython
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.vectors cimport cleared, gather, multiply, subtract
from hdreg.data.matrix cimport Matrix
from hdreg.solvers.core.screen cimport Screen

import numpy as np

cdef enum:
    # About this many columns are watched beside the active ones, and one more for each of those.
    SPARE = 64


cdef class Correlations:
    """It serves one thread at a time. sources.pxd says what each method does."""

    cdef int allocate(self, Py_ssize_t p) except -1:
        self.arena, self.p, self.target = Arena(), p, -1
        self.ids = self.arena.integers(2 * p)
        self.correlation = self.arena.doubles(2 * p)
        self.slot, self.slope = self.ids + p, self.correlation + p
        return 0

    cdef int respond_to(self, int64_t column) except -1 nogil:
        raise TypeError("Correlations is abstract")

    cdef double with_response(self, int64_t j) except? -1 nogil:
        raise TypeError("Correlations is abstract")

    cdef double products(self, int64_t j, Py_ssize_t count, const int64_t* ids,
                         double* out) except? -1 nogil:
        raise TypeError("Correlations is abstract")

    cdef int refresh(self, const Terms* fit) except -1 nogil:
        raise TypeError("Correlations is abstract")

    cdef int open(self, const Terms* fit) except -1 nogil:
        return self.refresh(fit)

    cdef int review(self, const Terms* fit, double bound) except -1 nogil:
        self.refresh(fit)
        return 1

    cdef int aim(self, const Terms* fit, const double* direction) except -1 nogil:
        raise TypeError("Correlations is abstract")

    cdef void move(self, double step) noexcept nogil:
        simd.axpy(self.count, -step, self.slope, self.correlation)

    cdef double rss_after(self, const Terms* fit, const double* direction,
                          double step) noexcept nogil:
        return 0


@cython.final
cdef class GramSource(Correlations):
    """From Z'Z, with Z'y and y'y unless the response is to be one of the columns."""

    cdef const double[:, ::1] gram
    cdef const double[::1] given, lengths
    cdef const double* response
    cdef const double** rows
    cdef double* negated

    def __init__(self, gram, response=None, double square=0):
        self.gram = gram
        self.allocate(len(gram))
        self.rank = self.count = self.p
        self.complete, self.resolution = True, 3e-7
        self.lengths = np.sqrt(np.append(np.diagonal(gram), 0))
        self.given = np.zeros(self.p + 1) if response is None else np.append(response, 0)
        self.length, self.response = &self.lengths[0], &self.given[0]
        self.response_length = sqrt(square)
        self.rows = <const double**> self.arena.integers(self.p)
        self.negated = self.arena.doubles(self.p)
        cdef Py_ssize_t j
        for j in range(self.p):
            self.ids[j] = self.slot[j] = j

    cdef int respond_to(self, int64_t column) except -1 nogil:
        self.target, self.response = column, &self.gram[column, 0]
        self.response_length = self.length[column]
        return 0

    cdef double with_response(self, int64_t j) except? -1 nogil:
        return self.response[j]

    cdef double products(self, int64_t j, Py_ssize_t count, const int64_t* ids,
                         double* out) except? -1 nogil:
        gather(count, ids, &self.gram[j, 0], out)
        return self.gram[j, j]

    cdef void add_rows(self, const Terms* fit, const double* coef, double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(fit.count):
            self.rows[i] = &self.gram[fit.ids[i], 0]
        simd.combine(self.p, fit.count, self.rows, coef, out)
        if self.target >= 0:
            out[self.target] = 0

    cdef int refresh(self, const Terms* fit) except -1 nogil:
        cdef Py_ssize_t i
        cdef double explained = 0
        for i in range(fit.count):
            self.negated[i] = -fit.values[i]
        memcpy(self.correlation, self.response, self.p * sizeof(double))
        self.add_rows(fit, self.negated, self.correlation)
        for i in range(fit.count):
            explained += fit.values[i] * (self.response[fit.ids[i]] + self.correlation[fit.ids[i]])
        self.rss = max(self.response_length * self.response_length - explained, 0.0)
        return 0

    cdef int aim(self, const Terms* fit, const double* direction) except -1 nogil:
        self.add_rows(fit, direction, cleared(self.p, self.slope))
        return 0

    cdef double rss_after(self, const Terms* fit, const double* direction,
                          double step) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double explained = 0
        for i in range(fit.count):
            j = fit.ids[i]
            explained += (fit.values[i] + step * direction[i]) * (
                self.response[j] + self.correlation[j] - step * self.slope[j]
            )
        return max(self.response_length * self.response_length - explained, 0.0)


@cython.final
cdef class MatrixSource(Correlations):
    """From a Matrix, with a weight for each row in every product.

    Steps are taken on the few columns whose correlations are near the largest, and reviews search
    all the others. `centred` says that the columns are orthogonal to the weights.
    """

    cdef readonly Screen screen
    cdef readonly Py_ssize_t reviews, failed_reviews
    cdef Matrix matrix
    cdef const double[::1] weights, lengths
    cdef double* y
    cdef double* residual
    cdef double* heading
    cdef double* weighted
    cdef Py_ssize_t n
    # Columns within this fraction of the bound are watched.
    cdef double margin
    # Correlations below this are rounding, and are not searched for.
    cdef double least

    def __init__(self, Matrix matrix, weights, bint centred, response=None):
        self.allocate(matrix.p)
        self.matrix, self.screen, self.n = matrix, Screen(matrix), matrix.n
        self.rank, self.resolution = min(matrix.n - centred, matrix.p), 1e-13
        self.weights = np.ascontiguousarray(weights, dtype=np.float64).reshape(self.n)
        self.lengths = np.append(matrix.lengths, 0) * np.sqrt(np.mean(weights))
        self.length = &self.lengths[0]
        self.y = self.arena.doubles(4 * self.n)
        self.residual, self.heading = self.y + self.n, self.y + 2 * self.n
        self.weighted = self.y + 3 * self.n
        if response is not None:
            np.asarray(<double[:self.n]> self.y)[:] = response
            self.response_length = sqrt(simd.dot(self.n, self.y, self.weigh(self.y)))

    cdef const double* weigh(self, const double* v) noexcept nogil:
        return multiply(self.n, &self.weights[0], v, self.weighted)

    cdef int respond_to(self, int64_t column) except -1 nogil:
        if self.target >= 0:
            self.screen.ignored[self.target] = False
        self.target, self.screen.ignored[column] = column, True
        self.matrix.column(column, self.y)
        self.response_length = sqrt(simd.dot(self.n, self.y, self.weigh(self.y)))
        return 0

    cdef double with_response(self, int64_t j) except? -1 nogil:
        cdef double product = 0
        self.matrix.dots(1, &j, self.weigh(self.y), &product)
        return product

    cdef double products(self, int64_t j, Py_ssize_t count, const int64_t* ids,
                         double* out) except? -1 nogil:
        cdef double square = 0
        self.matrix.column(j, self.weighted)
        self.matrix.dots(count, ids, self.weigh(self.weighted), out)
        self.matrix.dots(1, &j, self.weighted, &square)
        return square

    cdef int find_residual(self, const Terms* fit) except -1 nogil:
        """It leaves the weighted residual in `weighted`."""
        self.matrix.combine(fit.count, fit.ids, fit.values, cleared(self.n, self.residual))
        subtract(self.n, self.y, self.residual, self.residual)
        self.rss = simd.dot(self.n, self.residual, self.weigh(self.residual))
        return 0

    cdef int refresh(self, const Terms* fit) except -1 nogil:
        self.find_residual(fit)
        return self.matrix.dots(self.count, self.ids, self.weighted, self.correlation)

    cdef int open(self, const Terms* fit) except -1 nogil:
        cdef Py_ssize_t j
        cdef double error, largest = 0
        cdef double* estimates = self.slope
        self.find_residual(fit)
        error = self.matrix.estimate(self.p, NULL, self.weighted, estimates)
        for j in range(self.p):
            if j != self.target:
                largest = max(largest, (fabs(estimates[j]) - error) * self.matrix.length[j])
        self.margin, self.least = 0.3, max(1e-14 * largest, 1e-300)
        return self.watch_large(fit, largest, self.search(largest))

    cdef int review(self, const Terms* fit, double bound) except -1 nogil:
        cdef Py_ssize_t i, n_large, before = self.count
        self.find_residual(fit)
        self.reviews += 1
        n_large = self.search(bound)
        for i in range(n_large):
            if fabs(self.screen.products[i]) > bound * (1 + 1e-12):
                self.watch(self.screen.ids[i], 0)
        if self.count > before:
            self.failed_reviews += 1
            return 0
        self.watch_large(fit, bound, n_large)
        return 1

    cdef Py_ssize_t search(self, double bound) except -1 nogil:
        self.unwatched = max(bound * (1 - self.margin), self.least)
        return self.screen.search(self.weighted, self.unwatched)

    cdef int watch_large(self, const Terms* fit, double bound, Py_ssize_t n_large) except -1 nogil:
        """Watch the active columns and the best of a search, and fit the margin to their number."""
        cdef Py_ssize_t i, first, wanted = SPARE + 2 * fit.active
        cdef const double* products = self.screen.products
        cdef Py_ssize_t near = n_large
        while 2 * near > 3 * wanted and self.margin > 1e-3:
            self.margin *= 0.8
            self.unwatched = max(bound * (1 - self.margin), self.least)
            near = 0
            for i in range(n_large):
                near += fabs(products[i]) >= self.unwatched
        self.count = 0
        for i in range(n_large):
            if fabs(products[i]) >= self.unwatched:
                self.watch(self.screen.ids[i], products[i])
        if 4 * near < 3 * wanted:
            self.margin = min(1.25 * self.margin, 0.7)
        first = self.count
        for i in range(fit.active):
            self.watch(fit.ids[i], 0)
        return self.matrix.dots(self.count - first, self.ids + first, self.weighted,
                                self.correlation + first)

    cdef inline void watch(self, int64_t j, double correlation) noexcept nogil:
        if self.slot[j] >= self.count or self.ids[self.slot[j]] != j:
            self.slot[j], self.ids[self.count] = self.count, j
            self.correlation[self.count] = correlation
            self.count += 1

    cdef int aim(self, const Terms* fit, const double* direction) except -1 nogil:
        self.matrix.combine(fit.count, fit.ids, direction, cleared(self.n, self.heading))
        return self.matrix.dots(self.count, self.ids, self.weigh(self.heading), self.slope)

    cdef void move(self, double step) noexcept nogil:
        Correlations.move(self, step)
        simd.axpy(self.n, -step, self.heading, self.residual)

    cdef double rss_after(self, const Terms* fit, const double* direction,
                          double step) noexcept nogil:
        cdef Py_ssize_t i
        cdef double left, total = 0
        for i in range(self.n):
            left = self.residual[i] - step * self.heading[i]
            total += self.weights[i] * left * left
        return total
