"""Block coordinate ascent for the graphical lasso (Friedman, Hastie and Tibshirani 2008).

With R the correlations, the dual is the largest logdet W with a unit diagonal and
|W_jk - R_jk| <= lambda unit_j unit_k. Its best column j, given the others, is W b, where b is a
lasso on the Gram matrix W. Each lasso is solved exactly by active sets, so W stays feasible and
positive definite. The precision is read from the b's, and certified from its own inverse.
"""

from libc.math cimport INFINITY, copysign, fabs
from libc.stdint cimport int64_t
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dsyrk, dtrsm
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

from hdreg.solvers.core.cholesky cimport Cholesky
from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.runtime cimport Arena, Recorder, poll
from hdreg.base.compiled.vectors cimport cleared, gather

import numpy as np

from hdreg.base.long_calls import decomposed

cdef double SINGULAR = 1e-13  # a fraction of a variable's variance that is left over
cdef double ROUNDING = 1e-15  # of a correlation
cdef int PANEL = 96  # columns to factor or invert between two looks at Ctrl-C
cdef int PATIENCE = 200  # sweeps without a smaller change, after which only rounding is left


def link_order(const double[:, ::1] S):
    """The order in which Prim's algorithm grows the tree of largest |S|, and each joining size.

    At any threshold, the components of |S| > threshold are runs of this order. A run starts
    wherever the joining size is at most the threshold.
    """
    cdef Py_ssize_t d = S.shape[0], done, at, best
    order_array, links_array = np.arange(d, dtype=np.int64), np.zeros(d)
    cdef int64_t[::1] order = order_array
    cdef double[::1] links = links_array
    with nogil:
        for done in range(1, d):
            poll()
            best = done
            for at in range(done, d):
                links[at] = max(links[at], fabs(S[order[done - 1], order[at]]))
                if links[at] > links[best]:
                    best = at
            order[done], order[best] = order[best], order[done]
            links[done], links[best] = links[best], links[done]
    return order_array, links_array


cdef class Sweeper:
    """The state of a path down lambda, on nodes whose components are always runs."""

    cdef const double[:, ::1] R
    cdef const double[::1] unit
    cdef double[:, ::1] W
    cdef double[:, ::1] B  # row j holds the b of node j
    cdef double[::1] diagonal  # of the precision
    cdef double[::1] square  # room for the factor of one component's precision

    # The component in hand is the nodes from `low` up to `high`.
    cdef Py_ssize_t low, high
    cdef double penalty

    # The lasso in hand. `active`, `value` and `sign` follow the rows of `factor`.
    cdef Arena arena
    cdef Cholesky factor
    cdef int64_t* active
    cdef const double** rows
    cdef double* value
    cdef double* sign
    cdef double* target
    cdef double* fitted
    cdef double* excess
    cdef double* panel

    def __init__(self, const double[:, ::1] correlation, const double[::1] unit):
        cdef Py_ssize_t d = unit.shape[0]
        if correlation.shape[0] != d or correlation.shape[1] != d:
            raise ValueError("the matrix and the units disagree in size")
        self.R, self.unit = correlation, unit
        self.W, self.B, self.diagonal = np.eye(d), np.zeros((d, d)), np.ones(d)
        self.arena, self.factor = Arena(), Cholesky()
        self.active = self.arena.integers(d)
        self.rows = <const double**> self.arena.take(d * sizeof(double*))
        self.value, self.sign = self.arena.doubles(d), self.arena.doubles(d)
        self.target, self.fitted = self.arena.doubles(d), self.arena.doubles(d)
        self.excess, self.panel = self.arena.doubles(d), self.arena.doubles(d * PANEL)

    def solve(self, double penalty, const int64_t[::1] bounds, double scale, double tol,
              int64_t max_sweeps):
        """Solve the components between `bounds`, at a penalty no larger than the last one.

        Returns the rows, columns and values of the precision on and above its diagonal, the
        largest violation over `scale`, and the most sweeps that a component took; or None if a
        component is singular.
        """
        cdef Py_ssize_t run
        cdef int64_t sweeps = 0, most = 0
        cdef double violation = 0, worst = 0
        self.penalty, self.square = penalty, np.empty(np.diff(bounds).max() ** 2)
        if penalty == 0 and not self.invert(bounds):
            return None
        with nogil:
            for run in range(bounds.shape[0] - 1):
                self.low, self.high = bounds[run], bounds[run + 1]
                if self.high - self.low == 1:
                    continue
                if penalty == 0:
                    violation = self.certify()
                else:
                    sweeps = self.ascend(tol * scale, max_sweeps, &violation)
                    if sweeps == 0:
                        with gil:
                            return None
                worst, most = max(worst, violation), max(most, sweeps)
        return (*self.entries(bounds), worst / scale, most)

    cdef bint invert(self, const int64_t[::1] bounds) except -1:
        """Without a penalty, the precision is the inverse. Returns whether there is one."""
        for low, high in zip(bounds[: bounds.shape[0] - 1], bounds[1:]):
            block = np.asarray(self.R)[low:high, low:high]
            try:
                pivots = decomposed(np.linalg.cholesky, block).diagonal()
                if pivots.min() ** 2 <= SINGULAR * len(block):
                    return False
            except np.linalg.LinAlgError:
                return False
            inverse = decomposed(np.linalg.inv, block)
            np.asarray(self.diagonal)[low:high] = inverse.diagonal()
            np.asarray(self.B)[low:high, low:high] = -inverse / inverse.diagonal()[:, None]
        return True

    cdef int64_t ascend(self, double allowed, int64_t max_sweeps,
                        double* violation) except -1 nogil:
        """Sweep until the violation is `allowed`. Returns the sweeps, or 0 if W became singular."""
        cdef int64_t sweeps = 0, idle = 0
        cdef double change, least = INFINITY, trigger = allowed
        cdef bint last
        self.shrink_into_box()
        while True:
            sweeps += 1
            change = self.sweep()
            if change == INFINITY:
                return 0
            idle = 0 if change < least else idle + 1
            least = min(least, change)
            last = sweeps >= max_sweeps or idle >= PATIENCE or change == 0
            if last or change <= trigger:
                violation[0] = self.certify()
                if last or violation[0] <= allowed:
                    return sweeps
                trigger = change * max(0.5 * allowed / violation[0], 1e-3)

    cdef void shrink_into_box(self) noexcept nogil:
        """Move W towards R until it is feasible. A mix of the two is positive definite."""
        cdef Py_ssize_t j, k
        cdef double widest = self.penalty, fraction
        for j in range(self.low, self.high):
            for k in range(self.low, j):
                widest = max(
                    widest, fabs(self.W[j, k] - self.R[j, k]) / (self.unit[j] * self.unit[k])
                )
        fraction = self.penalty / widest
        for j in range(self.low, self.high):
            for k in range(self.low, self.high):
                self.W[j, k] = self.R[j, k] + fraction * (self.W[j, k] - self.R[j, k])

    cdef double sweep(self) except -1 nogil:
        """Renew each column. Returns the largest change in lambda's units; infinity if singular."""
        cdef Py_ssize_t j, k, a
        cdef double left, gap, change = 0
        for j in range(self.low, self.high):
            self.lasso(j)
            left = 1
            for a in range(self.factor.size):
                left -= self.value[a] * self.fitted[self.active[a]]
                self.B[j, self.active[a]] = self.value[a]
            if not left > SINGULAR:
                return INFINITY
            self.diagonal[j], self.fitted[j] = 1 / left, 1
            for k in range(self.low, self.high):
                gap = fabs(self.fitted[k] - self.W[j, k])
                if gap > change * self.unit[j] * self.unit[k] + ROUNDING:
                    change = gap / (self.unit[j] * self.unit[k])
                self.W[j, k] = self.fitted[k]
                self.W[k, j] = self.fitted[k]
        return change

    cdef int lasso(self, Py_ssize_t j) except -1 nogil:
        """The least b'W b / 2 - b'R_j + the penalty, with b_j = 0. It leaves W b in `fitted`."""
        cdef Py_ssize_t k, a, p = self.high - self.low, rounds = 0
        self.factor.size = 0
        for k in range(self.low, self.high):
            if self.B[j, k] != 0:
                self.enter(k, self.B[j, k], self.B[j, k])
                self.B[j, k] = 0
        while True:
            poll()
            self.reach_face(j)
            for a in range(self.factor.size):
                self.rows[a] = &self.W[self.active[a], self.low]
            simd.combine(p, self.factor.size, self.rows, self.value,
                         cleared(p, self.fitted + self.low))
            rounds += 1
            if rounds > 20 + 2 * p or self.enter_violators(j) == 0:
                return 0

    cdef int enter(self, Py_ssize_t k, double value, double sign) except -1 nogil:
        """Make node k active, unless the active ones span it. Returns whether it entered."""
        cdef Py_ssize_t size = self.factor.size
        gather(size, self.active, &self.W[k, 0], self.target)
        if not self.factor.append(self.target, 1, SINGULAR):
            return 0
        self.active[size], self.value[size], self.sign[size] = k, value, copysign(1, sign)
        return 1

    cdef void reach_face(self, Py_ssize_t j) noexcept nogil:
        """Go to the minimum under the active signs, dropping each value that meets zero."""
        cdef Py_ssize_t a, k, first
        cdef double step, crossing, penalty = self.penalty * self.unit[j]
        while True:
            for a in range(self.factor.size):
                k = self.active[a]
                self.target[a] = self.R[j, k] - penalty * self.unit[k] * self.sign[a]
            self.factor.solve(self.target)
            step, first = 1, -1
            for a in range(self.factor.size):
                if self.target[a] * self.sign[a] <= 0:
                    crossing = 0
                    if self.value[a] * self.sign[a] > 0:
                        crossing = self.value[a] / (self.value[a] - self.target[a])
                    if crossing <= step:
                        step, first = crossing, a
            for a in range(self.factor.size):
                self.value[a] += step * (self.target[a] - self.value[a])
            if first < 0:
                return
            self.factor.remove(first)
            for a in range(first, self.factor.size):
                self.active[a], self.value[a] = self.active[a + 1], self.value[a + 1]
                self.sign[a] = self.sign[a + 1]

    cdef Py_ssize_t enter_violators(self, Py_ssize_t j) except -1 nogil:
        """Enter the nodes that break their bound about as much as the worst. Returns how many."""
        cdef Py_ssize_t k, a, entered = 0, most = 4 + self.factor.size
        cdef double worst = 0, slack = 1, penalty = self.penalty * self.unit[j]
        for k in range(self.low, self.high):
            self.excess[k] = fabs(self.R[j, k] - self.fitted[k]) - penalty * self.unit[k]
        self.excess[j] = 0
        for a in range(self.factor.size):
            self.excess[self.active[a]] = 0
            slack += fabs(self.value[a])
        slack *= 4 * ROUNDING
        for k in range(self.low, self.high):
            if self.excess[k] > worst:
                worst = self.excess[k]
        if worst <= slack:
            return 0
        for k in range(self.low, self.high):
            if self.excess[k] == worst or (entered < most and self.excess[k] > 0.5 * worst):
                entered += self.enter(k, 0, self.R[j, k] - self.fitted[k])
        return entered

    cdef inline double precision(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
        """The mean of the two columns' entries, or zero unless they agree in sign."""
        if j == k:
            return self.diagonal[j]
        if self.B[j, k] == 0 or self.B[j, k] * self.B[k, j] <= 0:
            return 0
        return -0.5 * (self.B[j, k] * self.diagonal[j] + self.B[k, j] * self.diagonal[k])

    cdef double certify(self) except -1 nogil:
        """The largest violation, in lambda's units, by the true inverse of the precision."""
        cdef int p = self.high - self.low, start = 0, width, rest, info
        cdef Py_ssize_t j, k, c
        cdef double* square = &self.square[0]
        cdef double worst = 0
        for j in range(p):
            for k in range(j, p):
                square[j * p + k] = self.precision(self.low + j, self.low + k)
        if not factor_in_panels(p, square):
            return INFINITY
        while start < p:  # a trailing block of the inverse needs only that block of the factor
            poll()
            rest, width = p - start, min(PANEL, p - start)
            memset(self.panel, 0, <size_t> rest * width * sizeof(double))
            for c in range(width):
                self.panel[c * rest + c] = 1
            dpotrs("L", &rest, &width, square + start * (<Py_ssize_t> p + 1), &p, self.panel,
                   &rest, &info)
            for c in range(width):
                worst = max(
                    worst, self.column_violation(self.low + start + c, self.panel + c * rest + c)
                )
            start += width
        return worst

    cdef double column_violation(self, Py_ssize_t j, const double* inverse) noexcept nogil:
        """The largest in column j, whose part of the inverse is given from the diagonal down."""
        cdef Py_ssize_t k
        cdef double gap, entry, worst = fabs(inverse[0] - 1) / (self.unit[j] * self.unit[j])
        for k in range(j + 1, self.high):
            gap = (inverse[k - j] - self.R[j, k]) / (self.unit[j] * self.unit[k])
            entry = self.precision(j, k)
            if entry == 0:
                worst = max(worst, fabs(gap) - self.penalty)
            else:
                worst = max(worst, fabs(gap - copysign(self.penalty, entry)))
        return worst

    cdef tuple entries(self, const int64_t[::1] bounds):
        cdef Recorder found = Recorder()
        cdef Py_ssize_t run, j, k, d = self.unit.shape[0]
        for run in range(bounds.shape[0] - 1):
            for j in range(bounds[run], bounds[run + 1]):
                for k in range(j, bounds[run + 1]):
                    if self.B[j, k] != 0 or j == k:
                        found.add(j, k, self.precision(j, k))
        value, column, starts = found.arrays(d)
        return np.repeat(np.arange(d), np.diff(starts)), column, value


cdef int factor_in_panels(int p, double* square) except -1 nogil:
    """LAPACK's lower Cholesky factor, in steps that Ctrl-C can stop. Returns whether it exists."""
    cdef int start = 0, width, rest, info
    cdef double one = 1, minus_one = -1
    cdef double* corner
    while start < p:
        poll()
        width, corner = min(PANEL, p - start), square + start * (<Py_ssize_t> p + 1)
        rest = p - start - width
        dpotrf("L", &width, corner, &p, &info)
        if info != 0:
            return 0
        if rest > 0:
            dtrsm("R", "L", "T", "N", &rest, &width, &one, corner, &p, corner + width, &p)
            dsyrk("L", "N", &rest, &width, &minus_one, corner + width, &p, &one,
                  corner + width * (<Py_ssize_t> p + 1), &p)
        start += width
    return 1
