"""Walks down a path, minimising at each point loss(offset + Z b) plus a penalty on groups.

The penalty sees each group as theta_g, where b_g = T_g theta_g.
"""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcmp, memcpy, memmove

from hdreg.base.compiled cimport costs
from hdreg.solvers.core.anderson cimport Anderson
from hdreg.solvers.core.cholesky cimport Cholesky
from hdreg.base.compiled.kernels cimport simd
from hdreg.data.matrix cimport Matrix
from hdreg.families.loss cimport Loss
from hdreg.data.compiled.rounded cimport PackedColumns
from hdreg.base.compiled.runtime cimport Arena, poll
from hdreg.base.compiled.vectors cimport (
    cleared, gather, largest_size, multiply, rescale, soft, subtract
)
from hdreg.solvers.engine.descent cimport BATCH, SOLVED, Descent, Walk
from hdreg.solvers.engine.penalty cimport Penalty, WorkingSet

import numpy as np

include "working_set.pxi"
include "penalty.pxi"
include "sparse_penalty.pxi"
include "strips.pxi"
include "sweeps.pxi"
include "hessian.pxi"
include "newton.pxi"


@cython.final
cdef class GroupWalker(Walk):
    """`layout` is a GroupLayout over the scaled problem's variables.

    A variable's coefficient is recorded as its `origin`, and a group's squared length as its
    `label` unless that is negative. `factor` has a value for each of those numbers.
    """

    cdef GroupSet set
    cdef GroupNewton newton
    cdef const int64_t[::1] origin, label
    # By group: a bound on the size of its gradient at the residual `searched`.
    cdef double* bound
    cdef double* searched
    cdef int64_t* suspects
    cdef double* estimates

    def __init__(self, scaled, GroupPenalty penalty, factor, layout, max_iter, origin, label):
        cdef Matrix matrix = scaled.matrix
        cdef Py_ssize_t i
        penalty.work = penalty.set = self.set = GroupSet(layout, matrix.n)
        for g in np.flatnonzero((layout.factor == 0) & (layout.length > 0)):
            self.set.add(g)
        for i in range(self.set.size):
            self.set.coef[i] = scaled.start.get(self.set.ids[i], 0)
        self.newton, self.origin, self.label = GroupNewton(scaled, penalty), origin, label
        super().__init__(self.newton, factor, scaled.classes, max_iter)
        if layout.diagonal is not None:
            self.newton.sweeps = GroupSweeps(matrix, penalty, scaled.norm_weights, layout.diagonal)
        self.estimates = self.set.arena.doubles(matrix.p)
        self.suspects = self.set.arena.integers(matrix.p)
        self.bound = self.set.arena.doubles(matrix.p + matrix.n)
        self.searched = self.bound + matrix.p

    def entry_sizes(self, bint rough):
        """For each group: its gradient's size, its length, and the l1 at which it enters."""
        cdef const double[::1] gradient = self.gradient(rough)
        cdef double[::1] sizes = np.zeros(self.set.factor.shape[0])
        cdef Py_ssize_t g, a
        for g in range(sizes.shape[0]):
            for a in range(self.set.width(g)):
                self.set.first[a] = gradient[self.set.members[self.set.starts[g] + a]]
            sizes[g] = self.size_of(g)
        size, factor = np.asarray(sizes), np.asarray(self.set.factor)
        entry = np.divide(size, factor, out=np.zeros(len(size)), where=factor > 0)
        return size, np.asarray(self.set.length), entry

    cdef inline double size_of(self, Py_ssize_t g) noexcept nogil:
        """The dual norm of the gradient in the set's `first`."""
        self.set.to_theta(g, self.set.first, self.set.second)
        return self.newton.norms.dual_norm(g, self.set.second)

    cdef int minimise(self) except -1 nogil:
        """A repeated column lies on its threshold, and can be left with a remnant.

        Remnants are dropped and the point is solved again, which brings back any group that is
        needed. A copy may come back too, so the last round drops only what is left by rounding.
        """
        cdef int attempt, outcome = Walk.minimise(self)
        for attempt in range(13):
            if (outcome != SOLVED or self.newton.iterations >= self.max_iter
                    or not self.drop_remnants(self.set, 1e-5 if attempt < 12 else 1e-11)):
                break
            outcome = Walk.minimise(self)
        return outcome

    cdef int drop_remnants(self, GroupSet work, double fraction) except -1 nogil:
        """Zero the groups that move their gradient by under `fraction` of their level, if any."""
        cdef Py_ssize_t k, i, count
        cdef double moved, curvature = self.newton.loss_curvature / work.rows
        for k in range(work.count):
            moved = work.radius[k] * curvature * work.length[work.groups[k]] ** 2
            for i in range(work.at[k], work.at[k + 1]):
                self.newton.step[i] = -work.coef[i] * (moved < fraction * work.level[k])
        count = self.newton.list_moves()
        if count:
            self.newton.jump(count, self.newton.moving, self.newton.moves)
            simd.axpy(work.size, 1, self.newton.step, work.coef)
            self.newton.update_gradient()
            self.newton.pairs.forget(work.size)
        return count > 0

    cdef int grow(self, double level) except -1 nogil:
        """Bring in every group whose gradient may reach `level`, and assess them all."""
        cdef Py_ssize_t g, a, at = 0, before = self.set.count
        cdef const double* lengths = self.newton.matrix.length
        cdef Py_ssize_t count = self.list_suspects(level)
        if count == 0:
            return 0
        cdef double error = self.newton.matrix.estimate(
            count, self.suspects, self.newton.residual, self.estimates
        )
        for g in range(self.set.factor.shape[0]):
            if not self.is_suspect(g, level):
                continue
            for a in range(self.set.width(g)):
                self.set.first[a] = self.estimates[at] * lengths[self.suspects[at]]
                at += 1
            self.bound[g] = self.size_of(g) + error * self.set.spread[g]
            if self.bound[g] >= level * self.set.factor[g]:
                self.set.add(g)
        return self.newton.measure_new(self.set, before) if self.set.count > before else 0

    cdef inline bint is_suspect(self, Py_ssize_t g, double level) noexcept nogil:
        return self.set.length[g] > 0 and not (
            self.set.is_member[g] or self.bound[g] < level * self.set.factor[g]
        )

    cdef Py_ssize_t list_suspects(self, double level) noexcept nogil:
        """The columns of the groups that the residual's move may have brought up to `level`."""
        cdef Py_ssize_t g, a, count = 0, n = self.newton.matrix.n
        simd.axpy(n, -1, self.newton.residual, self.searched)
        cdef double distance = sqrt(simd.dot(n, self.searched, self.searched) + 1e-300)
        memcpy(self.searched, self.newton.residual, n * sizeof(double))
        for g in range(self.set.factor.shape[0]):
            self.bound[g] += INFINITY if self.set.is_member[g] else distance * self.set.spread[g]
            if self.is_suspect(g, level):
                for a in range(self.set.starts[g], self.set.starts[g + 1]):
                    self.suspects[count] = self.set.members[a]
                    count += 1
        return count

    cdef void prune(self, double level) noexcept nogil:
        cdef Py_ssize_t k, g, a, kept = 0, size = 0, source = 0
        for k in range(self.set.count):
            g = self.set.groups[k]
            if (self.set.radius[k] == 0 == norm(self.set.width(g), self.set.last_coef + source)
                    and self.newton.norms.dual_norm(g, self.set.gradient + source)
                    < level * self.set.factor[g]):
                self.set.is_member[g] = False
            else:
                for a in range(self.set.width(g) if size < source else 0):
                    self.set.move(source + a, size + a)
                size += self.set.width(g)
                self.set.groups[kept], self.set.at[kept + 1] = g, size
                kept += 1
            source += self.set.width(g)
        self.set.count, self.set.size = kept, size

    cdef int record(self, Py_ssize_t point) except -1 nogil:
        cdef Py_ssize_t k, a, g, at
        cdef double length
        for k in range(self.set.count):
            g, at = self.set.groups[k], self.set.at[k]
            self.set.to_slopes(g, self.set.coef + at, self.set.first)
            for a in range(self.set.width(g)):
                self.recorded.add(point, self.origin[self.set.ids[at + a]], self.set.first[a])
            if self.label[g] >= 0:
                length = norm(self.set.width(g), self.set.coef + at)
                self.recorded.add(point, self.label[g], length * length)
        return 0
