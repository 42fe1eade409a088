"""Walks down a path of penalties, minimising at each

    loss(offset + Z b) + sum of f_j (P(|b_j|; l1) + l2 b_j^2 / 2),  lower <= b <= upper,

where P is the lasso, MCP or SCAD. A point is done when the optimality conditions hold on the
working set, and a search of all other columns finds none that breaks them.
"""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, isfinite, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memmove, memset

from hdreg.solvers.core.cholesky cimport Cholesky
from hdreg.solvers.core.kernels cimport simd
from hdreg.solvers.core.loss cimport Loss
from hdreg.solvers.core.matrix cimport Matrix
from hdreg.solvers.core.runtime cimport Arena, poll
from hdreg.solvers.core.screen cimport Screen

import numpy as np

include "working_set.pxi"
include "secants.pxi"
include "face.pxi"
include "newton.pxi"

# A column joins the working set when its gradient is within this many steps of the next penalty.
cdef double BAND = 1.5


@cython.final
cdef class Walker:
    """Starts with the unpenalised variables at `start`, and keeps its place between calls."""

    cdef Arena arena
    cdef Matrix matrix
    cdef WorkingSet work
    cdef Newton newton
    cdef Screen screen
    cdef Py_ssize_t max_iter, classes, stamp
    cdef int64_t* counted
    cdef double last_move
    cdef int64_t* new_position
    cdef int64_t* found_ids
    cdef double* found_coef
    cdef Py_ssize_t n_found, room

    def __init__(self, Matrix matrix, Loss loss, offset, start, factor, lower, upper, str shape,
                 double gamma, Py_ssize_t max_iter, Py_ssize_t classes):
        self.arena, self.matrix, self.max_iter = Arena(), matrix, max_iter
        self.work = WorkingSet(self.arena, matrix, factor, lower, upper, shape, gamma)
        self.classes, self.counted = classes, self.arena.integers(matrix.p)
        self.screen = Screen(matrix, factor)
        self.new_position = <int64_t*> self.arena.take((matrix.p + 1) * sizeof(int64_t))
        for j in np.flatnonzero((factor == 0) & (matrix.lengths > 0)):
            self.work.add(j, start.get(j, 0), 0)
            self.screen.ignored[<Py_ssize_t> j] = True
        self.newton = Newton(self.arena, matrix, loss, self.work, offset)

    @property
    def value(self):
        """Half the mean deviance."""
        return self.newton.value

    @property
    def eta(self):
        return np.array(<double[:self.matrix.n]> self.newton.eta)

    @property
    def residual(self):
        """The loss's gradient in the linear predictor."""
        return np.array(<double[:self.matrix.n]> self.newton.residual)

    @property
    def counts(self):
        """Work done so far."""
        return {"rebuilds": self.newton.n_rebuilds, "screened": self.screen.work,
                "factored": self.newton.factored, "working": self.work.size}

    def rough_gradient(self):
        """Every column's gradient, to about three digits of the largest that is possible."""
        cdef double[::1] out = np.zeros(self.matrix.p + 1)
        with nogil:
            self.matrix.estimate(self.matrix.p, NULL, self.newton.residual, &out[0])
        return np.asarray(out[:self.matrix.p]) * self.matrix.lengths

    def fit_unpenalised(self, double tolerance_by_length, double separated_below):
        """Fit the null model. Returns False if it separates the data."""
        cdef int outcome
        with nogil:
            self.newton.separated_below = separated_below
            self.work.l1 = self.work.l2 = 0
            self.work.tolerance, self.work.tolerance_by_length = INFINITY, tolerance_by_length
            self.newton.secants.forget(self.work.size)
            self.work.assess()
            outcome = self.newton.minimise(self.work, max(self.max_iter, 1000))
            self.remember_point()
        self.work.l1 = INFINITY
        return outcome != SEPARATED

    def walk(self, const double[:, ::1] points, const unsigned char[::1] kept,
             double saturated_below, Py_ssize_t most_selected):
        """Solve at each row of `points`, and return the solutions that are marked `kept`.

        A row holds l1, l2, the next point's l1, the two tolerances of WorkingSet, and the loss
        under which the data count as separated. The walk ends after a point whose loss is under
        `saturated_below`, and before one with more than `most_selected` penalised variables.

        Returns
        -------
        The CSC arrays of the coefficients; the largest violation and the iterations of each
        point; and None or why the walk ended: "separated", "saturated" or "full".
        """
        cdef Py_ssize_t at, done = 0, count = points.shape[0]
        cdef int64_t[::1] starts = np.zeros(count + 1, dtype=np.int64)
        cdef int64_t[::1] iterations = np.zeros(count + 1, dtype=np.int64)
        cdef double[::1] violations = np.zeros(count)
        cdef int ending = 0
        self.n_found = 0
        with nogil:
            for at in range(count):
                if self.solve(&points[at, 0]) == SEPARATED:
                    ending = 1
                    break
                if self.work.size > most_selected and self.n_selected() > most_selected:
                    ending = 3
                    break
                iterations[done] += self.newton.iterations
                if kept[at]:
                    self.record()
                    violations[done] = self.work.kkt
                    done += 1
                    starts[done] = self.n_found
                    if self.newton.value < saturated_below and at + 1 < count:
                        ending = 2
                        break
        coef, ids = np.zeros(0), np.zeros(0, dtype=np.int64)
        if self.n_found:
            coef = np.array(<double[:self.n_found]> self.found_coef)
            ids = np.array(<int64_t[:self.n_found]> self.found_ids)
        return ((coef, ids, np.asarray(starts)[:done + 1]), np.asarray(violations)[:done],
                np.asarray(iterations)[:done], (None, "separated", "saturated", "full")[ending])

    cdef int solve(self, const double* point) except -1 nogil:
        cdef double l1 = point[0], following = point[2], move = self.work.l1 - l1
        cdef double threshold = max(following - BAND * (l1 - following), 0.7 * following)
        cdef double foresight = 0
        cdef int outcome
        if self.work.shape == LASSO and 0 < move < 2 * self.last_move < INFINITY:
            foresight = move / self.last_move
        self.last_move = move
        self.work.l1, self.work.l2 = l1, point[1]
        self.work.tolerance, self.work.tolerance_by_length = point[3], point[4]
        self.newton.separated_below, self.newton.iterations = point[5], 0
        self.newton.remember_path(self.work)
        self.work.assess()
        self.newton.face.foresee(foresight)
        self.remember_point()
        while True:
            poll()
            outcome = self.newton.minimise(self.work, self.max_iter)
            if outcome == SEPARATED:
                return outcome
            self.newton.face.foreseen = False
            self.recruit(threshold)
            if outcome == STALLED or self.work.worst <= 1:
                self.dismiss(threshold)
                return outcome

    cdef void remember_point(self) noexcept nogil:
        memcpy(self.work.last_coef, self.work.coef, self.work.size * sizeof(double))
        memcpy(self.work.last_gradient, self.work.gradient, self.work.size * sizeof(double))

    cdef int recruit(self, double threshold) except -1 nogil:
        """Bring in every column whose gradient reaches `threshold`, and assess them all."""
        if self.work.size == self.matrix.p:
            return 0
        cdef Py_ssize_t i, j, count = self.screen.search(self.newton.residual, threshold)
        cdef double gradient
        for i in range(count):
            j, gradient = self.screen.ids[i], self.screen.products[i]
            if self.work.l1 == 0 or (self.work.lower[j] < 0 if gradient > 0 else self.work.upper[j] > 0):
                self.work.add(j, 0, gradient)
                self.screen.ignored[j] = True
        if count:
            self.work.assess()
            self.newton.secants.forget(self.work.size)
        return 0

    cdef void dismiss(self, double threshold) noexcept nogil:
        """Let go of the zeros whose gradient has fallen under `threshold`."""
        cdef Py_ssize_t i, j, kept = 0
        for i in range(self.work.size):
            j = self.work.ids[i]
            if (self.work.coef[i] == 0 and self.work.last_coef[i] == 0
                    and self.work.standing[i] != ON_FACE
                    and fabs(self.work.gradient[i]) < threshold * self.work.factor[j]):
                self.screen.ignored[j] = False
            else:
                self.work.move(i, kept)
                self.new_position[i] = kept
                kept += 1
        self.work.size = kept
        for i in range(self.newton.face.factor.size):
            self.newton.face.positions[i] = self.new_position[self.newton.face.positions[i]]

    cdef Py_ssize_t n_selected(self) noexcept nogil:
        """The penalised columns of X that are in the model for some class."""
        cdef Py_ssize_t i, column, count = 0
        self.stamp += 1
        for i in range(self.work.size):
            if self.work.coef[i] != 0 and self.work.factor[self.work.ids[i]] > 0:
                column = self.work.ids[i] // self.classes
                count += self.counted[column] != self.stamp
                self.counted[column] = self.stamp
        return count

    cdef int record(self) except -1 nogil:
        cdef Py_ssize_t i, used = self.n_found * sizeof(double)
        if self.n_found + self.work.size > self.room:
            self.room = 2 * (self.n_found + self.work.size) + 1024
            self.found_ids = <int64_t*> self.arena.regrow(self.found_ids, used, 8 * self.room)
            self.found_coef = <double*> self.arena.regrow(self.found_coef, used, 8 * self.room)
        for i in range(self.work.size):
            if self.work.coef[i] != 0:
                self.found_ids[self.n_found] = self.work.ids[i]
                self.found_coef[self.n_found] = self.work.coef[i]
                self.n_found += 1
        return 0
