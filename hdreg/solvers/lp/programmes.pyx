"""One form for the three programmes, and its certificate.

    least sum of f_j(x_j)  with  |h - A x|_i <= lambda * width_i

`h - A x` are the rows' activities. With v the rows' multipliers, `A'v` are the variables' slopes.

- Dantzig and CLIME: A is symmetric, h is the response and f_j(x) = weight_j |x|.
- Quantiles, as their dual ("boxed"): A = Z', h = tilt A weight, and f_j(x) = response_j x within
  +-weight_j. The coefficients are then v, and the slopes are the fitted values. Twice the check
  loss is |r| + tilt r, so LAD has h = 0.

Every column of the design is multiplied to unit size, which moves its scale into its width and
weight. A coefficient on the fitting scale is the programme's times `multipliers`. An unpenalised
column has width 0, and in a symmetric programme weight 0.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport fabs
from libc.string cimport memcpy

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.vectors cimport cleared, gather, multiply

import numpy as np

# A gap is relative to the objective, or to this fraction of the terms that cancel in it.
cdef double CANCELLED = 1e-6


cdef class Programme:
    """A programme has work space of its own, so it serves one thread at a time."""

    cdef int describe(self, widths, weights, responses, multipliers) except -1:
        cdef const double[::1] width = widths, weight = weights
        cdef double[::1] response = responses
        self.widths, self.weights, self.responses = widths, weights, responses
        self.multipliers = multipliers
        self.n_rows, self.n_variables = len(widths), len(weights)
        self.width, self.weight, self.response = &width[0], &weight[0], &response[0]
        self.widest = self.slope_size = widths.max() or 1.0
        self.arena = Arena()
        self.hits.ids = self.arena.integers(max(self.n_rows, self.n_variables) + 1)
        self.hits.values = self.arena.doubles(max(self.n_rows, self.n_variables) + 1)
        return 0

    cdef int line(self, int64_t row, Py_ssize_t count, const int64_t* ids,
                  double* out) except -1 nogil:
        raise TypeError("Programme is abstract")

    cdef int search_rows(self, const Entries* x, double level) except -1 nogil:
        raise TypeError("Programme is abstract")

    cdef int search_variables(self, const Entries* v, double level) except -1 nogil:
        raise TypeError("Programme is abstract")

    cdef double row_error(self, double lam) noexcept nogil:
        """The relative infeasibility of x."""
        cdef double unit = max(lam, 1e-4 * (self.top or self.size / self.widest), DBL_MIN)
        cdef double worst = 0, width, size
        cdef Py_ssize_t at
        for at in range(self.hits.count):
            width, size = self.width[self.hits.ids[at]], fabs(self.hits.values[at])
            if width == 0:
                worst = max(worst, size / max(self.size, DBL_MIN))
            elif size > lam * width:
                worst = max(worst, (size / width - lam) / unit)
        return worst

    cdef double variable_term(self) noexcept nogil:
        """The loss if the variables are boxed, else the relative infeasibility of v."""
        cdef double term = 0, weight, slope
        cdef Py_ssize_t at
        for at in range(self.hits.count):
            weight, slope = self.weight[self.hits.ids[at]], self.hits.values[at]
            if self.boxed:
                slope -= self.response[at]
                term += weight * (fabs(slope) - self.tilt * slope)
            elif fabs(slope) > weight:
                term = max(term, (fabs(slope) - weight) / (weight or self.widest))
        return term

    cdef double dual_error(self, const Entries* x, const Entries* v, double lam,
                           double variable_term) noexcept nogil:
        """The larger of the relative duality gap and the relative infeasibility of v."""
        cdef double primal = 0, dual = 0, terms = 0, penalty = 0, gap
        cdef Py_ssize_t at
        for at in range(v.count):
            penalty += lam * self.width[v.ids[at]] * fabs(v.values[at])
        if self.boxed:
            primal = variable_term + penalty
            for at in range(x.count):
                dual -= self.response[at] * (x.values[at] - self.tilt * self.weight[at])
                terms += fabs(self.response[at]) * self.weight[at]
        else:
            for at in range(x.count):
                primal += self.weight[x.ids[at]] * fabs(x.values[at])
            for at in range(v.count):
                dual += self.response[v.ids[at]] * v.values[at]
                terms += self.size * fabs(v.values[at])
            dual -= penalty
        gap = fabs(primal - dual) / max(primal, CANCELLED * terms, DBL_MIN)
        if gap != gap:
            return 1e300
        return gap if self.boxed else max(gap, variable_term)

    def block(self, const int64_t[::1] rows, const int64_t[::1] variables):
        """A[rows, variables], dense."""
        cdef double[:, ::1] out = np.empty((len(rows), len(variables)))
        cdef Py_ssize_t at
        with nogil:
            for at in range(rows.shape[0] if variables.shape[0] else 0):
                self.line(rows[at], variables.shape[0], &variables[0], &out[at, 0])
        return np.asarray(out)

    def activities(self, x):
        """h - A x."""
        cdef Entries entries
        _owner = point_at(&entries, x, self.n_variables, self.boxed)
        self.search_rows(&entries, 0)
        return spread(&self.hits, self.n_rows)

    def slopes(self, v):
        """A'v."""
        cdef Entries entries
        _owner = point_at(&entries, v, self.n_rows, False)
        self.search_variables(&entries, 0)
        return spread(&self.hits, self.n_variables)

    def certificate(self, x, v, double lam):
        """The certificate of any x and v, given in full. A boxed x is first clipped to its box."""
        cdef Entries primal, dual
        if self.boxed:
            x = np.clip(x, -self.weights, self.weights)
        _owners = (point_at(&primal, x, self.n_variables, self.boxed),
                   point_at(&dual, v, self.n_rows, False))
        self.search_rows(&primal, lam)
        cdef double error = self.row_error(lam)
        self.search_variables(&dual, 1)
        return max(error, self.dual_error(&primal, &dual, lam, self.variable_term()))


cdef object point_at(Entries* entries, vector, Py_ssize_t length, bint with_zeros):
    """List a full vector in `entries`, which live as long as the object returned."""
    vector = np.asarray(vector, dtype=np.float64).reshape(length)
    listed = np.arange(length) if with_zeros else np.flatnonzero(vector)
    cdef int64_t[::1] ids = listed.astype(np.int64)
    cdef double[::1] values = vector[listed]
    entries.count = len(listed)
    if entries.count:
        entries.ids, entries.values = &ids[0], &values[0]
    return ids, values


cdef object spread(const Entries* entries, Py_ssize_t length):
    cdef double[::1] out = np.zeros(length)
    cdef Py_ssize_t at
    for at in range(entries.count):
        out[entries.ids[at]] = entries.values[at]
    return np.asarray(out)


cdef class MomentProgramme(Programme):
    """A = S, symmetric: an array, or a function that gives the column asked for.

    Without a response the programme is CLIME's, and waits for `aim`.
    """

    def __init__(self, source, diagonal, response=None, free=()):
        cdef const double[:, ::1] whole
        cdef const double[::1] multiplier
        cdef Py_ssize_t j, d = len(diagonal)
        multiplier = multipliers = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        widths = without(multipliers, free)
        responses = np.zeros(d) if response is None else response * multipliers
        self.describe(widths, widths, responses, multipliers)
        self.multiplier, self.size = &multiplier[0], np.abs(responses).max()
        self.columns = <const double**> self.arena.integers(d)
        self.chosen = <const double**> self.arena.integers(d)
        self.coef, self.product = self.arena.doubles(d), self.arena.doubles(d)
        self.source, self.kept = source, []
        if not callable(source):
            whole = source
            for j in range(d):
                self.columns[j] = &whole[j, 0]

    cdef void aim(self, Py_ssize_t j) noexcept nogil:
        self.response[self.aimed_at] = 0
        self.response[j] = self.size = self.multiplier[j]
        self.aimed_at, self.top = j, 1

    def aim_at(self, Py_ssize_t j):
        """Make the programme CLIME's for column j."""
        if not 0 <= j < self.n_rows:
            raise IndexError("column out of range")
        self.aim(j)

    cdef const double* column(self, int64_t j) except NULL nogil:
        if self.columns[j] == NULL:
            with gil:
                self.columns[j] = kept_address(self.kept, self.source(j))
        return self.columns[j]

    cdef int line(self, int64_t row, Py_ssize_t count, const int64_t* ids,
                  double* out) except -1 nogil:
        cdef const double* column = self.column(row)
        cdef Py_ssize_t at
        for at in range(count):
            out[at] = column[ids[at]] * self.multiplier[ids[at]] * self.multiplier[row]
        return 0

    cdef int search(self, const Entries* x, bint residual, double level) except -1 nogil:
        cdef Py_ssize_t at, d = self.n_rows
        cdef double* product = self.product
        cdef const double* multiplier = self.multiplier
        cdef const double* response = self.response
        cdef double sign = -1 if residual else 1, fraction = residual
        for at in range(x.count):
            self.chosen[at] = self.column(x.ids[at])
            self.coef[at] = sign * x.values[at] * multiplier[x.ids[at]]
        simd.combine(d, x.count, self.chosen, self.coef, cleared(d, product))
        for at in range(d):
            product[at] = product[at] * multiplier[at] + fraction * response[at]
        self.hits.count = simd.reaching(d, product, level, self.width, self.hits.ids)
        gather(self.hits.count, self.hits.ids, product, self.hits.values)
        return 0

    cdef int search_rows(self, const Entries* x, double level) except -1 nogil:
        return self.search(x, True, level)

    cdef int search_variables(self, const Entries* v, double level) except -1 nogil:
        return self.search(v, False, level)


cdef const double* kept_address(list kept, const double[::1] column) except NULL:
    kept.append(column)
    return &column[0]


def without(multipliers, free):
    widths = multipliers.copy()
    widths[np.asarray(free, dtype=np.int64)] = 0
    return widths


cdef class OnDesign(Programme):
    """A programme with one row for each column of a design, which it reaches by products alone."""

    cdef object adopt(self, Matrix matrix, free):
        """Take the design, and return the rows' widths."""
        self.matrix, self.vector, self.coef = matrix, np.empty(matrix.n), np.empty(matrix.p)
        root_n = np.sqrt(matrix.n)
        self.multiplier = self.multipliers = root_n / np.where(
            matrix.lengths > 0, matrix.lengths, root_n
        )
        widths = without(self.multipliers, free)
        self.screen = Screen(matrix, widths > 0)
        return widths

    cdef int combine(self, const Entries* x, double sign, double* out) except -1 nogil:
        cdef Py_ssize_t at
        for at in range(x.count):
            self.coef[at] = sign * x.values[at] * self.multiplier[x.ids[at]]
        return self.matrix.combine(x.count, x.ids, &self.coef[0], out)

    cdef int search_design(self, const double* vector, double sign, double level) except -1 nogil:
        cdef Py_ssize_t at
        if level == 0:
            self.hits.count = self.matrix.p
            self.matrix.scan(vector, self.hits.values)
            for at in range(self.hits.count):
                self.hits.ids[at] = at
                self.hits.values[at] *= sign * self.multiplier[at]
            return 0
        self.hits.count = self.screen.search(vector, level)
        for at in range(self.hits.count):
            self.hits.ids[at] = self.screen.ids[at]
            self.hits.values[at] = (
                sign * self.screen.products[at] * self.multiplier[self.screen.ids[at]]
            )
        return 0


@cython.final
cdef class DantzigProgramme(OnDesign):
    """The Dantzig selector: A = Z'WZ, never formed, and h = Z'Wy."""

    cdef const double[::1] y, norm_weights

    def __init__(self, Matrix matrix, y, norm_weights, free):
        widths = self.adopt(matrix, free)
        self.y, self.norm_weights = np.ascontiguousarray(y), norm_weights
        responses = matrix.transposed_times(norm_weights * y) * self.multipliers
        self.describe(widths, widths, responses, self.multipliers)
        self.size = max(np.abs(responses).max(), norm_weights @ np.abs(y))

    cdef const double* weighted(self) noexcept nogil:
        return multiply(self.matrix.n, &self.vector[0], &self.norm_weights[0], &self.vector[0])

    cdef int line(self, int64_t row, Py_ssize_t count, const int64_t* ids,
                  double* out) except -1 nogil:
        cdef Py_ssize_t at
        self.matrix.column(row, &self.vector[0])
        self.matrix.dots(count, ids, self.weighted(), out)
        for at in range(count):
            out[at] *= self.multiplier[ids[at]] * self.multiplier[row]
        return 0

    cdef int search_rows(self, const Entries* x, double level) except -1 nogil:
        memcpy(&self.vector[0], &self.y[0], self.matrix.n * sizeof(double))
        self.combine(x, -1, &self.vector[0])
        return self.search_design(self.weighted(), 1, level)

    cdef int search_variables(self, const Entries* v, double level) except -1 nogil:
        self.combine(v, 1, cleared(self.matrix.n, &self.vector[0]))
        return self.search_design(self.weighted(), 1, level)


@cython.final
cdef class Deviations(OnDesign):
    """The dual of the quantile lasso. An intercept is an unpenalised column of `matrix`."""

    def __init__(self, Matrix matrix, y, norm_weights, free, double tau=0.5):
        widths = self.adopt(matrix, free)
        self.describe(widths, norm_weights, np.array(y), self.multipliers)
        sizes = np.abs(y[y != 0])
        self.boxed, self.size, self.tilt = True, 1, 2 * tau - 1
        self.slope_size = np.partition(sizes, len(sizes) // 2)[len(sizes) // 2] if y.any() else 1

    cdef int line(self, int64_t row, Py_ssize_t count, const int64_t* ids,
                  double* out) except -1 nogil:
        cdef Py_ssize_t at
        self.matrix.column(row, &self.vector[0])
        for at in range(count):
            out[at] = self.vector[ids[at]] * self.multiplier[row]
        return 0

    cdef int search_rows(self, const Entries* x, double level) except -1 nogil:
        cdef double* shifted = x.values
        if self.tilt:
            shifted = <double*> memcpy(&self.vector[0], x.values, x.count * sizeof(double))
            simd.axpy(x.count, -self.tilt, self.weight, shifted)
        return self.search_design(shifted, -1, level)

    cdef int search_variables(self, const Entries* v, double level) except -1 nogil:
        cdef Py_ssize_t at
        self.hits.count = self.n_variables
        for at in range(self.n_variables):
            self.hits.ids[at], self.hits.values[at] = at, 0
        return self.combine(v, 1, self.hits.values)
