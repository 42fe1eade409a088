"""The cumulative logit's loss, minimised over its cut points at every linear predictor.

A row at level k, between the cut points a < b, has the loss

    log(1 + exp(eta - b)) + log(1 + exp(a - eta)) - log(1 - exp(a - b)).

The first two are logistic terms, one for each cut point beside the row. The third keeps the cut
points in order. So the Hessian in the cut points is tridiagonal, and a Newton step on them costs
one pass over the rows, however many levels there are.
"""

cimport cython
from libc.math cimport NAN, copysign, expm1, fabs, isfinite, log
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.vectors cimport cleared
from hdreg.families.loss cimport Loss

import numpy as np

cdef int MOST_STEPS = 5000
# Within such a step no curvature doubles, so it lowers the loss without a line search.
cdef double SAFE_STEP = 0.25
cdef double LAST_STEP = 1e-7
cdef double LEAST_CURVATURE = 1e-100


@cython.final
cdef class OrdinalLoss(Loss):
    """`y` holds codes in the levels' order. A level that no row has gets no cut point."""

    cdef Py_ssize_t terms, cuts
    cdef const int64_t[::1] row, cut
    cdef const double[::1] sign, weight, row_weight, gap_weight
    # The cut points less `centre`. The gaps between them are kept too, since they may be tiny.
    cdef double centre, last_first
    cdef double[::1] point, gap, last_gap, step, gap_step
    # For each term: its argument z, exp(-|z|), and its derivative in eta.
    cdef double[::1] z, odds, slope, work
    # For each cut point: the gradient, the size of what it sums, and the terms' curvature.
    cdef double[::1] pull, mass, bend, coupling
    cdef double[::1] frozen, frozen_bend, frozen_coupling
    # eta is not finite, or the cut points were not found. The value is then NaN.
    cdef bint is_lost

    def __init__(self, y, weights):
        codes = np.unique(y, return_inverse=True)[1].astype(np.int64)
        totals = np.bincount(codes, weights)
        self.n, self.cuts, self.can_separate = len(codes), len(totals) - 1, True
        below, above = np.flatnonzero(codes < self.cuts), np.flatnonzero(codes > 0)
        rows = np.concatenate([below, above]).astype(np.int64)
        self.terms, self.row, self.weight = len(rows), rows, weights[rows]
        self.cut = np.concatenate([codes[below], codes[above] - 1])
        self.sign = np.repeat([1.0, -1.0], [len(below), len(above)])
        self.row_weight, self.gap_weight = weights / weights.sum(), totals[1:]
        self.z, self.odds, self.slope, self.work, self.frozen = np.zeros((5, self.terms + 1))
        blank = np.zeros((11, self.cuts + 1))
        self.point, self.gap, self.last_gap, self.step, self.gap_step = blank[:5]
        self.pull, self.mass, self.bend, self.coupling = blank[5:9]
        self.frozen_bend, self.frozen_coupling = blank[9:]
        # Where eta is constant, these are the cut points.
        lower, upper = np.cumsum(totals)[:self.cuts], np.cumsum(totals[::-1])[::-1][1:]
        inner = totals[1:self.cuts]
        blank[0, :self.cuts] = np.log(lower) - np.log(upper)
        blank[1, :len(inner)] = np.log1p(inner / lower[:len(inner)]) + np.log1p(inner / upper[1:])

    def cut_points(self, eta):
        """The best cut points for this linear predictor."""
        self.evaluate(eta)
        return np.asarray(self.point)[:self.cuts] + (NAN if self.is_lost else self.centre)

    cdef int gradient(self, const double* eta, double* out) except -1 nogil:
        cdef Py_ssize_t i
        cdef double reach = 0
        self.centre = simd.dot(self.n, eta, &self.row_weight[0])
        self.is_lost = not isfinite(self.centre)
        cleared(self.n, out)
        if self.is_lost or self.cuts == 0:
            return 0
        for i in range(self.n):
            reach = max(reach, fabs(eta[i] - self.centre))
        self.profile(eta, 10 + reach + fabs(self.point[0]) + fabs(self.point[self.cuts - 1]))
        for i in range(self.terms):
            out[self.row[i]] += self.slope[i]
        return 0

    cdef double value(self, const double* eta) noexcept nogil:
        cdef Py_ssize_t t, k
        cdef double total = 0
        if self.is_lost or self.cuts == 0:
            return NAN if self.is_lost else 0
        for t in range(self.terms):
            self.work[t] = 1 + self.odds[t]
        simd.log(self.terms, &self.work[0], &self.work[0])
        for t in range(self.terms):
            self.work[t] += max(self.z[t], 0)
        for k in range(self.cuts - 1):
            total -= self.gap_weight[k] * log(-expm1(-self.gap[k]))
        return total + simd.dot(self.terms, &self.work[0], &self.weight[0])

    cdef int freeze(self) except -1 nogil:
        cdef Py_ssize_t t, k
        for t in range(self.terms):
            self.frozen[t] = self.weight[t] * self.odds[t] / (1 + self.odds[t]) ** 2
        for k in range(self.cuts):
            self.frozen_bend[k], self.frozen_coupling[k] = self.bend[k], self.coupling[k]
        return 0

    cdef void curve(self, const double* v, double* out) noexcept nogil:
        """The Schur complement: the cut points follow v, and take up what they can of it."""
        cdef Py_ssize_t t
        cleared(self.n, out)
        cleared(self.cuts, &self.step[0])
        for t in range(self.terms):
            self.step[self.cut[t]] += self.frozen[t] * v[self.row[t]]
        self.solve(&self.frozen_bend[0], &self.frozen_coupling[0])
        for t in range(self.terms):
            out[self.row[t]] += self.frozen[t] * (v[self.row[t]] - self.step[self.cut[t]])

    cdef void profile(self, const double* eta, double reach) noexcept nogil:
        """Newton's method on the cut points, from the last ones. No step is beyond `reach`."""
        cdef Py_ssize_t k
        cdef double size, length, before
        self.measure(eta)
        for _ in range(MOST_STEPS):
            for k in range(self.cuts):
                self.step[k] = -self.pull[k] * (fabs(self.pull[k]) > 1e-15 * self.mass[k] + 1e-30)
                self.mass[k] = self.bend[k] + fabs(self.step[k]) / reach
            self.solve(&self.mass[0], &self.coupling[0])
            size, length = 0, 1
            for k in range(self.cuts):
                size = max(size, fabs(self.step[k]))
            for k in range(self.cuts - 1):
                size = max(size, fabs(self.gap_step[k]) / self.gap[k])
                if self.gap_step[k] < 0:
                    length = min(length, -0.9 * self.gap[k] / self.gap_step[k])
            if size < 1e-14:
                return
            before = self.value(eta) if size > SAFE_STEP else 0
            self.last_first = self.point[0]
            memcpy(&self.last_gap[0], &self.gap[0], self.cuts * sizeof(double))
            self.move(eta, length)
            while length * size > SAFE_STEP and not self.value(eta) <= before * (1 + 1e-14):
                length /= 2
                self.move(eta, length)
            if size < LAST_STEP:
                return
        self.is_lost = True

    cdef void move(self, const double* eta, double length) noexcept nogil:
        cdef Py_ssize_t k
        self.point[0] = self.last_first + length * self.step[0]
        for k in range(self.cuts - 1):
            self.gap[k] = self.last_gap[k] + length * self.gap_step[k]
            self.point[k + 1] = self.point[k] + self.gap[k]
        self.measure(eta)

    cdef void measure(self, const double* eta) noexcept nogil:
        """The terms, and the derivatives in the cut points, where these are now."""
        cdef Py_ssize_t t, k
        cdef double inverse, chance, push
        for t in range(self.terms):
            self.z[t] = self.sign[t] * (eta[self.row[t]] - self.centre - self.point[self.cut[t]])
            self.odds[t] = -fabs(self.z[t])
        simd.exp(self.terms, &self.odds[0], &self.odds[0])
        for k in range(self.cuts):
            self.pull[k] = self.mass[k] = 0
            self.bend[k] = LEAST_CURVATURE
        for t in range(self.terms):
            k, inverse = self.cut[t], 1 / (1 + self.odds[t])
            chance = self.weight[t] * inverse * max(self.odds[t], copysign(1, self.z[t]))
            self.slope[t] = self.sign[t] * chance
            self.pull[k] -= self.slope[t]
            self.mass[k] += chance
            self.bend[k] += self.weight[t] * self.odds[t] * inverse * inverse
        for k in range(self.cuts - 1):
            inverse = 1 / expm1(self.gap[k])
            push = self.gap_weight[k] * inverse
            self.coupling[k] = push * (1 + inverse)
            self.pull[k] += push
            self.pull[k + 1] -= push

    cdef void solve(self, const double* diagonal, const double* coupling) noexcept nogil:
        """Divide `step` by a diagonal plus a chain's Laplacian, and put its differences in
        `gap_step`. The elimination never subtracts, so tight couplings lose no digits.
        """
        cdef Py_ssize_t k, last = self.cuts - 1
        cdef double* pivot = &self.work[0]
        cdef double passed
        if last < 0:
            return
        pivot[0] = diagonal[0]
        for k in range(last):
            passed = coupling[k] / (coupling[k] + pivot[k])
            pivot[k + 1] = diagonal[k + 1] + passed * pivot[k]
            self.step[k + 1] += passed * self.step[k]
        self.step[last] /= pivot[last]
        for k in range(last - 1, -1, -1):
            passed = self.step[k + 1]
            self.gap_step[k] = (pivot[k] * passed - self.step[k]) / (pivot[k] + coupling[k])
            self.step[k] = passed - self.gap_step[k]
