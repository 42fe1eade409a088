"""Walks down a path, minimising at each point loss(offset + Z b) plus an entrywise penalty."""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport qsort
from libc.string cimport memcmp, memcpy, memmove

from hdreg.base.compiled cimport costs
from hdreg.solvers.core.anderson cimport Anderson
from hdreg.solvers.core.cholesky cimport Cholesky
from hdreg.base.compiled.kernels cimport simd
from hdreg.families.loss cimport Loss
from hdreg.data.matrix cimport Entries, Matrix
from hdreg.base.compiled.runtime cimport Arena, poll
from hdreg.base.compiled.vectors cimport cleared, gather, subtract
from hdreg.solvers.core.screen cimport Screen
from hdreg.solvers.engine.descent cimport BATCH, SOLVED, STALLED, Descent, QuasiNewtonPairs, Walk
from hdreg.solvers.engine.penalty cimport DEPENDENT, ON_FACE, OUTSIDE, EntrywisePenalty, WorkingSet

import numpy as np

include "face.pxi"
include "sparse_sweeps.pxi"
include "newton.pxi"
include "first_order.pxi"


cdef class EntrywiseWalker(Walk):
    """`solver` is "newton", or names a FirstOrder for a Gaussian elastic net."""

    cdef Newton newton
    cdef FirstOrder first_order
    cdef Screen screen
    cdef int64_t* scratch

    def __init__(self, scaled, EntrywisePenalty penalty, factor, lower, upper, max_iter,
                 str solver="newton", double rho=1):
        cdef Matrix matrix = scaled.matrix
        penalty.work = WorkingSet(matrix.p, factor, matrix.lengths, lower, upper)
        self.screen = Screen(matrix, factor)
        for j in np.flatnonzero((factor == 0) & (matrix.lengths > 0)):
            penalty.work.add_variable(j, scaled.start.get(j, 0), 0)
            self.screen.ignored[<Py_ssize_t> j] = True
        self.newton = Newton(scaled, penalty)
        super().__init__(self.newton, factor, scaled.classes, max_iter)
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

    cdef int minimise(self) except -1 nogil:
        if self.first_order is None:
            return Walk.minimise(self)
        return self.first_order.minimise(self.max_iter)

    cdef int grow(self, double level) except -1 nogil:
        """Bring in every column whose gradient reaches `level`, and assess them all."""
        self.newton.forget_predictions()
        if self.work.size == self.newton.matrix.p:
            return 0
        cdef Py_ssize_t i, j, count = self.screen.search(self.newton.residual, level)
        cdef double gradient
        for i in range(count):
            j, gradient = self.screen.ids[i], self.screen.products[i]
            if level == 0 or (self.work.lower[j] if gradient > 0 else self.work.upper[j]) != 0:
                self.work.add_variable(j, 0, gradient)
                self.screen.ignored[j] = True
        if count:
            self.penalty.assess()
            self.newton.pairs.forget(self.work.size)
        return 0

    cdef void prune(self, double level) noexcept nogil:
        """Let go of the zeros whose gradient has fallen under `level`."""
        cdef Py_ssize_t i, j, kept = 0
        for i in range(self.work.size):
            j = self.work.ids[i]
            if (self.work.coef[i] == 0 and self.work.last_coef[i] == 0
                    and self.work.status[i] != ON_FACE
                    and fabs(self.work.gradient[i]) < level * self.work.factor[j]):
                self.screen.ignored[j] = False
            else:
                if kept < i:
                    self.work.move(i, kept)
                self.scratch[i] = kept
                kept += 1
        self.work.size = kept
        for i in range(self.newton.face.factor.size):
            self.newton.face.positions[i] = self.scratch[self.newton.face.positions[i]]

    cdef int record(self, Py_ssize_t point) except -1 nogil:
        return self.recorded.add_many(point, self.work.size, self.work.ids, self.work.coef)
