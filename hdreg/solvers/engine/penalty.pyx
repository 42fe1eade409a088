"""Penalties, and the working set that they are measured on."""

from libc.math cimport copysign, fabs

import numpy as np


cdef class WorkingSet:
    """The variables that are in the model or close to it, out of p."""

    def __init__(self, Py_ssize_t p, factor, length, lower=None, upper=None):
        self.factor, self.length, self.lower, self.upper = factor, length, lower, upper
        self.arena, p = Arena(), p + 1
        cdef double* block = <double*> self.arena.take(12 * p * sizeof(double))
        self.ids, self.status = <int64_t*> block, <int64_t*> (block + p)
        self.coef, self.gradient = block + 2 * p, block + 3 * p
        self.last_coef, self.last_gradient = block + 4 * p, block + 5 * p
        self.smooth, self.subgradient = block + 6 * p, block + 7 * p
        self.floor, self.ceiling = block + 8 * p, block + 9 * p
        self.violation, self.allowed = block + 10 * p, block + 11 * p

    cdef void add_variable(self, int64_t j, double coef, double gradient) noexcept nogil:
        cdef Py_ssize_t i = self.size
        self.ids[i], self.status[i] = j, OUTSIDE
        self.coef[i] = self.last_coef[i] = coef
        self.gradient[i] = self.last_gradient[i] = gradient
        self.size += 1

    cdef void move(self, Py_ssize_t source, Py_ssize_t i) noexcept nogil:
        self.ids[i], self.status[i] = self.ids[source], self.status[source]
        self.coef[i], self.last_coef[i] = self.coef[source], self.last_coef[source]
        self.gradient[i], self.last_gradient[i] = self.gradient[source], self.last_gradient[source]


cdef class Penalty:
    """It has work space of its own, so it serves one walk."""

    cdef int assess(self) except -1 nogil:
        raise TypeError("Penalty is abstract")

    cdef double change(self, const double* step, double t, double* slope) except? -1 nogil:
        raise TypeError("Penalty is abstract")

    cdef void add_curvature(self, const double* x, double* out) noexcept nogil:
        pass


cdef class EntrywisePenalty(Penalty):
    """The sum of f_j (l1 |b_j| + l2 b_j^2 / 2) within limits, less a subclass's concave part."""

    def __cinit__(self):
        self.convex = type(self) is EntrywisePenalty

    cdef int concave_part(self, const double* coef, double* value, double* slope) except -1 nogil:
        raise TypeError("this penalty has no concave part")

    cdef int assess(self) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef double b, level, smooth, slope, floor, ceiling, violation, excess
        cdef double kkt = 0, worst = 0, worst_on_face = 0
        cdef Point point = self.work.point
        if not self.convex:
            if self.concave == NULL:
                j = self.work.factor.shape[0]
                self.concave = <double*> self.work.arena.take(5 * j * sizeof(double))
                self.trial = self.concave + 2 * j
            self.concave_part(self.work.coef, self.concave, self.concave + self.work.size)
        for i in range(self.work.size):
            j, b = self.work.ids[i], self.work.coef[i]
            level = point.l1 * self.work.factor[j]
            smooth = self.work.gradient[i] + point.l2 * self.work.factor[j] * b
            if not self.convex:
                smooth -= copysign(1, b) * self.concave[self.work.size + i]
            slope, floor, ceiling = smooth, self.work.lower[j], self.work.upper[j]
            if level > 0:
                if b > 0 or (b == 0 and smooth < 0):
                    slope, floor = smooth + level, 0
                else:
                    slope, ceiling = smooth - level, 0
            violation = 0 if (b <= floor if slope > 0 else b >= ceiling) else fabs(slope)
            self.work.smooth[i], self.work.subgradient[i] = smooth, slope
            self.work.floor[i], self.work.ceiling[i] = floor, ceiling
            self.work.violation[i] = violation
            self.work.allowed[i] = min(point.tolerance,
                                       self.work.length[j] * point.tolerance_by_length)
            if violation > 0:
                excess = violation / self.work.allowed[i]
                kkt, worst = max(kkt, violation), max(worst, excess)
                if self.work.status[i] == ON_FACE:
                    worst_on_face = max(worst_on_face, excess)
        self.work.kkt, self.work.worst, self.work.worst_on_face = kkt, worst, worst_on_face
        return 0

    cdef double change(self, const double* step, double t, double* slope) except? -1 nogil:
        cdef Py_ssize_t i, k = self.work.size
        cdef double b, d, factor, signed, change = 0, rate = 0
        cdef double l1 = self.work.point.l1, l2 = self.work.point.l2
        if not self.convex:
            for i in range(k):
                self.trial[2 * k + i] = self.work.coef[i] + t * step[i]
            self.concave_part(self.trial + 2 * k, self.trial, self.trial + k)
        for i in range(self.work.size):
            b, d = self.work.coef[i], step[i]
            if d == 0:
                continue
            factor = self.work.factor[self.work.ids[i]]
            signed = (l1 if self.work.floor[i] == 0 < self.work.ceiling[i] else -l1) * factor
            change += t * d * (signed + l2 * factor * (b + 0.5 * t * d))
            rate += d * (signed + l2 * factor * (b + t * d))
            if not self.convex:
                change += self.concave[i] - self.trial[i]
                rate -= d * copysign(1, signed) * self.trial[k + i]
        slope[0] = rate
        return change

    cdef void add_curvature(self, const double* x, double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.work.size if self.work.point.l2 else 0):
            out[i] += self.work.point.l2 * self.work.factor[self.work.ids[i]] * x[i]


cdef class PythonPenalty(EntrywisePenalty):
    """`terms(size, level)` gives the values and the slopes of a smooth function of |b|.

    Both arguments are arrays. The slope at size 0 must be `level`, which the search relies on.
    """

    cdef object terms

    def __init__(self, terms):
        self.terms = terms

    cdef int concave_part(self, const double* coef, double* value, double* slope) except -1 nogil:
        cdef Py_ssize_t i, k = self.work.size
        with gil:
            size = np.abs([coef[i] for i in range(k)])
            level = np.array([self.work.factor[self.work.ids[i]] for i in range(k)])
            level *= self.work.point.l1
            gaps, at = np.zeros((2, k)), level > 0
            gaps[:, at] = np.array([level * size, level])[:, at] - self.terms(size[at], level[at])
            if not np.isfinite(gaps).all() or (abs(gaps[1]) > 1e-12 * level)[size == 0].any():
                raise ValueError("a penalty must be finite, with the slope `level` at size 0")
            for i in range(k):
                value[i], slope[i] = gaps[:, i]
        return 0
