"""Walks down a path of penalties, minimising at each

    loss(offset + Z b) + sum over groups of f_g (l1 |theta_g| + l2 |theta_g|^2 / 2),

where b_g = T_g theta_g and |.| is the Euclidean length.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcmp, memcpy, memset

from hdreg.solvers.core.cholesky cimport Cholesky
from hdreg.base.compiled.kernels cimport STRIP_RUN, simd
from hdreg.families.loss cimport Loss
from hdreg.data.matrix cimport Matrix
from hdreg.base.compiled.runtime cimport Arena, poll
from hdreg.solvers.engine.descent cimport SEPARATED, STALLED, Descent, Point, Walk

import numpy as np

include "group_set.pxi"
include "group_strips.pxi"
include "group_sweeps.pxi"
include "group_newton.pxi"


def group_products(Matrix matrix, const int64_t[:, ::1] members, const double[::1] shares):
    """The weighted Gram matrix of each row of `members`."""
    cdef Py_ssize_t g, a, i, size = members.shape[1], n = matrix.n
    cdef double[:, :, ::1] grams = np.empty((members.shape[0], size, size))
    cdef Arena arena = Arena()
    cdef double* roots = arena.doubles(n)
    cdef double* block = arena.doubles(n * size)
    cdef double** columns = <double**> arena.integers(2 * size)
    with nogil:
        for i in range(n):
            roots[i] = sqrt(shares[i])
        for g in range(members.shape[0]):
            poll()
            for a in range(size):
                columns[a], columns[size + a] = block + a * n, &grams[g, a, 0]
                matrix.column(members[g, a], columns[a])
                for i in range(n):
                    block[a * n + i] *= roots[i]
            simd.cross(n, size, <const double**> columns, size, <const double**> columns,
                       columns + size)
    return np.asarray(grams)


@cython.final
cdef class GroupWalker(Walk):
    """`layout` is a group_layout.GroupLayout over the scaled problem's variables."""

    cdef GroupSet work
    cdef GroupNewton newton
    cdef Py_ssize_t classes
    # By group: a bound on the size of its gradient at the residual `searched`.
    cdef double* bound
    cdef double* searched
    cdef int64_t* suspects
    cdef double* estimates
    cdef double* first
    cdef double* second

    def __init__(self, scaled, layout, Py_ssize_t max_iter):
        cdef Matrix matrix = scaled.matrix
        cdef Py_ssize_t i
        self.max_iter, self.classes, self.work = max_iter, scaled.classes, GroupSet(layout)
        for g in np.flatnonzero((layout.factor == 0) & (layout.length > 0)):
            self.work.add(g)
        for i in range(self.work.size):
            self.work.coef[i] = scaled.start.get(self.work.ids[i], 0)
        self.descent = self.newton = GroupNewton(matrix, scaled.loss, scaled.offset, self.work)
        if layout.diagonal is not None:
            self.newton.sweeps = GroupSweeps(matrix, scaled.shares, layout.diagonal)
        self.estimates = self.work.arena.doubles(3 * matrix.p)
        self.first, self.second = self.estimates + matrix.p, self.estimates + 2 * matrix.p
        self.suspects = self.work.arena.integers(matrix.p)
        self.bound = self.work.arena.doubles(matrix.p + matrix.n)
        self.searched = self.bound + matrix.p

    def entry_sizes(self, bint rough):
        """For each group: its gradient's size, its length, and the l1 at which it enters."""
        cdef const double[::1] gradient = self.gradient(rough)
        cdef double[::1] sizes = np.zeros(self.work.factor.shape[0])
        cdef Py_ssize_t g, a
        for g in range(sizes.shape[0]):
            for a in range(self.work.width(g)):
                self.first[a] = gradient[self.work.members[self.work.starts[g] + a]]
            sizes[g] = self.size_of(g)
        size, factor = np.asarray(sizes), np.asarray(self.work.factor)
        entry = np.divide(size, factor, out=np.zeros(len(size)), where=factor > 0)
        return size, np.asarray(self.work.length), entry

    cdef inline double size_of(self, Py_ssize_t g) noexcept nogil:
        """The length in theta of the gradient that `first` holds."""
        self.work.to_theta(g, self.first, self.second)
        return norm(self.work.width(g), self.second)

    cdef int solve_null(self, const Point* point) except -1 nogil:
        self.work.aim_at(point)
        self.newton.secants.forget(self.work.size)
        cdef int outcome = self.newton.minimise(max(self.max_iter, 1000), point.separated_below)
        self.newton.remember_point()
        return outcome

    cdef int solve(self, const Point* point) except -1 nogil:
        cdef double level = self.recruiting_level(point)
        cdef int outcome
        self.work.aim_at(point)
        self.newton.start_point(self.work)
        while True:
            poll()
            outcome = self.newton.minimise(self.max_iter, point.separated_below)
            if outcome == SEPARATED:
                return outcome
            self.recruit(self.work, level)
            if outcome == STALLED or self.work.worst <= 1:
                self.violation = self.work.kkt
                self.work.dismiss(level)
                return outcome

    cdef int recruit(self, GroupSet work, double level) except -1 nogil:
        """Bring in every group whose gradient may reach `level`, and assess them all."""
        cdef Py_ssize_t g, a, at = 0, before = work.count
        cdef Py_ssize_t count = self.list_suspects(work, level)
        if count == 0:
            return 0
        cdef double error = self.newton.matrix.estimate(
            count, self.suspects, self.newton.residual, self.estimates
        )
        for g in range(work.factor.shape[0]):
            if not self.is_suspect(work, g, level):
                continue
            for a in range(work.width(g)):
                self.first[a] = self.estimates[at] * self.newton.matrix.length[self.suspects[at]]
                at += 1
            self.bound[g] = self.size_of(g) + error * work.spread[g]
            if self.bound[g] >= level * work.factor[g]:
                work.add(g)
        return self.newton.welcome(work, before) if work.count > before else 0

    cdef inline bint is_suspect(self, GroupSet work, Py_ssize_t g, double level) noexcept nogil:
        return work.length[g] > 0 and not (
            work.is_member[g] or self.bound[g] < level * work.factor[g]
        )

    cdef Py_ssize_t list_suspects(self, GroupSet work, double level) noexcept nogil:
        """The columns of the groups that the residual's move may have brought up to `level`."""
        cdef Py_ssize_t g, a, count = 0, n = self.newton.matrix.n
        simd.axpy(n, -1, self.newton.residual, self.searched)
        cdef double distance = sqrt(simd.dot(n, self.searched, self.searched) + 1e-300)
        memcpy(self.searched, self.newton.residual, n * sizeof(double))
        for g in range(work.factor.shape[0]):
            self.bound[g] += INFINITY if work.is_member[g] else distance * work.spread[g]
            if self.is_suspect(work, g, level):
                for a in range(work.starts[g], work.starts[g + 1]):
                    self.suspects[count] = work.members[a]
                    count += 1
        return count

    cdef bint selects_more_than(self, Py_ssize_t most) noexcept nogil:
        cdef Py_ssize_t k, g, count = 0
        for k in range(self.work.count):
            g = self.work.groups[k]
            if self.work.factor[g] > 0 and self.work.is_nonzero(k, self.work.coef):
                count += self.work.width(g)
        return count > most * self.classes

    cdef int record(self) except -1 nogil:
        cdef Py_ssize_t k, a, g, at
        for k in range(self.work.count):
            g, at = self.work.groups[k], self.work.at[k]
            self.work.to_slopes(g, self.work.coef + at, self.first)
            for a in range(self.work.width(g)):
                self.note(self.work.ids[at + a], self.first[a])
        return 0
