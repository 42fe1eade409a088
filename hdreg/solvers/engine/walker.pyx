"""Walks down a path of penalties, minimising at each

    loss(offset + Z b) + sum of f_j (P(|b_j|; l1) + l2 b_j^2 / 2),  lower <= b <= upper,

where P is the lasso, MCP or SCAD. A point is done when the optimality conditions hold on the
working set, and a search of all other columns finds none that breaks them.
"""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport qsort
from libc.string cimport memcmp, memcpy, memmove, memset

from hdreg.solvers.core.cholesky cimport Cholesky
from hdreg.base.compiled.kernels cimport simd
from hdreg.families.loss cimport Loss
from hdreg.data.matrix cimport Matrix
from hdreg.base.compiled.runtime cimport Arena, poll
from hdreg.solvers.core.screen cimport Screen
from hdreg.solvers.engine.descent cimport SEPARATED, SOLVED, STALLED, Descent, Point, Secants, Walk

import numpy as np

include "working_set.pxi"
include "face.pxi"
include "newton.pxi"
include "first_order.pxi"


@cython.final
cdef class Walker(Walk):
    """`start` holds the intercepts. `solver` is "newton", or a FirstOrder for a Gaussian lasso."""

    cdef WorkingSet work
    cdef Newton newton
    cdef FirstOrder first_order
    cdef Screen screen
    cdef Py_ssize_t classes
    cdef double last_move
    cdef int64_t* scratch

    def __init__(self, scaled, factor, lower, upper, str shape, double gamma, Py_ssize_t max_iter,
                 str solver="newton", double rho=1):
        cdef Matrix matrix = scaled.matrix
        self.max_iter, self.classes = max_iter, scaled.classes
        self.work = WorkingSet(matrix, factor, lower, upper, shape, gamma)
        self.screen = Screen(matrix, factor)
        for j in np.flatnonzero((factor == 0) & (matrix.lengths > 0)):
            self.work.add(j, scaled.start.get(j, 0), 0)
            self.screen.ignored[<Py_ssize_t> j] = True
        self.descent = self.newton = Newton(matrix, scaled.loss, scaled.offset, self.work)
        self.scratch = <int64_t*> self.work.arena.take((matrix.p + 1) * sizeof(int64_t))
        if solver != "newton":
            self.first_order = FIRST_ORDER[solver](self.newton, rho)

    def entry_sizes(self, bint rough):
        """For each variable: its gradient's size, its length, and the l1 at which it enters."""
        gradient, factor = self.gradient(rough), np.asarray(self.work.factor)
        size = np.abs(gradient)
        room = np.where(gradient > 0, self.work.lower, self.work.upper)
        entry = np.divide(size, factor, out=np.zeros(len(size)), where=(factor > 0) & (room != 0))
        return size, self.descent.matrix.lengths, entry

    cdef int solve_null(self, const Point* point) except -1 nogil:
        self.newton.secants.forget(self.work.size)
        self.work.aim_at(point)
        cdef int outcome = self.newton.minimise(max(self.max_iter, 1000), point.separated_below)
        self.work.remember_point()
        self.work.l1 = INFINITY
        return outcome

    cdef int solve(self, const Point* point) except -1 nogil:
        cdef double level = self.recruiting_level(point), move = self.work.l1 - point.l1
        cdef int outcome
        self.work.aim_at(point)
        self.newton.start_point(self.work)
        if self.work.shape == LASSO and 0 < move < 2 * self.last_move < INFINITY:
            self.newton.face.foresee(move / self.last_move)
        self.last_move = move
        self.work.remember_point()
        while True:
            poll()
            if self.first_order is None:
                outcome = self.newton.minimise(self.max_iter, point.separated_below)
            else:
                outcome = self.first_order.minimise(self.max_iter)
            self.newton.face.foreseen = False
            if outcome == SEPARATED:
                return outcome
            self.recruit(level)
            if outcome == STALLED or self.work.worst <= 1:
                self.violation = self.work.kkt
                self.dismiss(level)
                return outcome

    cdef int recruit(self, double level) except -1 nogil:
        """Bring in every column whose gradient reaches `level`, and assess them all."""
        if self.work.size == self.newton.matrix.p:
            return 0
        cdef Py_ssize_t i, j, count = self.screen.search(self.newton.residual, level)
        cdef double gradient
        for i in range(count):
            j, gradient = self.screen.ids[i], self.screen.products[i]
            if level == 0 or (self.work.lower[j] if gradient > 0 else self.work.upper[j]) != 0:
                self.work.add(j, 0, gradient)
                self.screen.ignored[j] = True
        if count:
            self.work.assess()
            self.newton.secants.forget(self.work.size)
        return 0

    cdef void dismiss(self, double level) noexcept nogil:
        """Let go of the zeros whose gradient has fallen under `level`."""
        cdef Py_ssize_t i, j, kept = 0
        for i in range(self.work.size):
            j = self.work.ids[i]
            if (self.work.coef[i] == 0 and self.work.last_coef[i] == 0
                    and self.work.standing[i] != ON_FACE
                    and fabs(self.work.gradient[i]) < level * self.work.factor[j]):
                self.screen.ignored[j] = False
            else:
                self.work.move(i, kept)
                self.scratch[i] = kept
                kept += 1
        self.work.size = kept
        for i in range(self.newton.face.factor.size):
            self.newton.face.positions[i] = self.scratch[self.newton.face.positions[i]]

    cdef bint selects_more_than(self, Py_ssize_t most) noexcept nogil:
        """A column of X counts once, however many classes it serves."""
        cdef Py_ssize_t i, column, count = 0
        if self.work.size <= most:
            return False
        for i in range(self.work.size):
            self.scratch[self.work.ids[i] // self.classes] = 0
        for i in range(self.work.size):
            if self.work.coef[i] != 0 and self.work.factor[self.work.ids[i]] > 0:
                column = self.work.ids[i] // self.classes
                count += self.scratch[column] == 0
                self.scratch[column] = 1
        return count > most

    cdef int record(self) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.work.size):
            self.note(self.work.ids[i], self.work.coef[i])
        return 0
