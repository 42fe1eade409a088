"""Sums over risk sets, and Cox's partial likelihood. Solvers, tables and hazards all use them."""

cimport cython
from libc.math cimport log
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from hdreg.base.compiled.kernels cimport simd
from hdreg.families.loss cimport Loss

import numpy as np


@cython.final
cdef class CoxLoss(Loss):
    """The partial likelihood as a sum of terms, weight * log(risk set - fraction * tied events).

    `sets` is a risk_sets.RiskSets. Rows are sorted by stratum and then by falling time, so a risk
    set is a running sum. Risks are taken relative to the largest so far, and `carry` rescales the
    sum when that changes, so no range of eta can underflow.
    """

    cdef const int64_t[::1] order, tie_starts, first_term
    cdef const double[::1] w, events, same_stratum, term_weight, fraction, observed
    cdef double saturated
    cdef Py_ssize_t n_ties, n_terms
    cdef double* carry
    cdef double* frozen_carry
    cdef double* shifted
    cdef double* risk
    cdef double* denominator
    cdef double* expected
    cdef double* frozen_risk
    cdef double* frozen_denominator
    cdef double* frozen_expected
    cdef double* by_row
    cdef double* by_term
    cdef const double* event_weight

    def __init__(self, sets):
        self.order, self.tie_starts = sets.order, sets.tie_starts
        self.same_stratum, self.n_ties = sets.same_stratum, len(sets.same_stratum)
        self.first_term, self.w, self.events = sets.first_term, sets.shares, sets.events
        self.term_weight, self.fraction = sets.term_weight, sets.fraction
        self.saturated = sets.saturated
        self.n, self.n_terms, self.can_separate = len(sets.order), len(sets.fraction), True
        self.observed = sets.shares * sets.events
        self.event_weight = &self.observed[0]
        self.shifted, self.by_row = self.arena.doubles(self.n), self.arena.doubles(self.n)
        self.risk, self.frozen_risk = self.arena.doubles(self.n), self.arena.doubles(self.n)
        self.expected, self.frozen_expected = self.arena.doubles(self.n), self.arena.doubles(self.n)
        self.denominator, self.by_term = self.arena.doubles(self.n), self.arena.doubles(self.n)
        self.carry, self.frozen_carry = self.arena.doubles(self.n), self.arena.doubles(self.n)
        self.frozen_denominator = self.arena.doubles(self.n)

    cdef void sum_over_sets(self, const double* carry, const double* by_row,
                            double* by_term) noexcept nogil:
        cdef Py_ssize_t tie, i
        cdef double tied, running = 0
        for tie in range(self.n_ties):
            running, tied = running * carry[tie], 0
            for i in range(self.tie_starts[tie], self.tie_starts[tie + 1]):
                running += by_row[i]
                tied += self.events[i] * by_row[i]
            for i in range(self.first_term[tie], self.first_term[tie + 1]):
                by_term[i] = running - self.fraction[i] * tied

    cdef void sum_over_terms(self, const double* carry, const double* by_term,
                             double* by_row) noexcept nogil:
        """The transpose of sum_over_sets."""
        cdef Py_ssize_t tie, i
        cdef double tied, running = 0
        for tie in range(self.n_ties - 1, -1, -1):
            tied = 0
            for i in range(self.first_term[tie], self.first_term[tie + 1]):
                running += by_term[i]
                tied += self.fraction[i] * by_term[i]
            for i in range(self.tie_starts[tie], self.tie_starts[tie + 1]):
                by_row[i] = running - self.events[i] * tied
            running *= carry[tie]

    cdef int gradient(self, const double* eta, double* out) except -1 nogil:
        cdef Py_ssize_t tie, i
        cdef double before, top = 0
        for tie in range(self.n_ties):
            before = top = top if self.same_stratum[tie] else eta[self.order[self.tie_starts[tie]]]
            for i in range(self.tie_starts[tie], self.tie_starts[tie + 1]):
                top = max(top, eta[self.order[i]])
            for i in range(self.tie_starts[tie], self.tie_starts[tie + 1]):
                self.shifted[i] = eta[self.order[i]] - top
            self.carry[tie] = before - top
        simd.exp(self.n_ties, self.carry, self.carry)
        for tie in range(self.n_ties):
            self.carry[tie] *= self.same_stratum[tie]
        simd.exp(self.n, self.shifted, self.risk)
        for i in range(self.n):
            self.risk[i] *= self.w[i]
        self.sum_over_sets(self.carry, self.risk, self.denominator)
        for i in range(self.n_terms):
            self.by_term[i] = self.term_weight[i] / self.denominator[i]
        self.sum_over_terms(self.carry, self.by_term, self.expected)
        for i in range(self.n):
            self.expected[i] *= self.risk[i]
            out[self.order[i]] = self.expected[i] - self.event_weight[i]
        return 0

    cdef double value(self, const double* eta) noexcept nogil:
        if self.n_terms == 0:
            return 0
        simd.log(self.n_terms, self.denominator, self.by_term)
        return (simd.dot(self.n_terms, self.by_term, &self.term_weight[0])
                - simd.dot(self.n, self.event_weight, self.shifted) - self.saturated)

    cdef int freeze(self) except -1 nogil:
        memcpy(self.frozen_carry, self.carry, self.n_ties * sizeof(double))
        memcpy(self.frozen_risk, self.risk, self.n * sizeof(double))
        memcpy(self.frozen_expected, self.expected, self.n * sizeof(double))
        memcpy(self.frozen_denominator, self.denominator, self.n_terms * sizeof(double))
        return 0

    cdef void curve(self, const double* v, double* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef double inverse
        for i in range(self.n):
            self.by_row[i] = self.frozen_risk[i] * v[self.order[i]]
        self.sum_over_sets(self.frozen_carry, self.by_row, self.by_term)
        for i in range(self.n_terms):
            inverse = 1 / self.frozen_denominator[i]
            self.by_term[i] = (self.by_term[i] * inverse) * (self.term_weight[i] * inverse)
        self.sum_over_terms(self.frozen_carry, self.by_term, self.by_row)
        for i in range(self.n):
            out[self.order[i]] = (self.frozen_expected[i] * v[self.order[i]]
                                  - self.frozen_risk[i] * self.by_row[i])

    def sums(self, values):
        """From one value a row, along the last axis, to its sum over each term's risk set."""
        cdef const double[:, ::1] rows = np.ascontiguousarray(values, float).reshape(-1, self.n)
        cdef double[:, ::1] out = np.empty((rows.shape[0], self.n_terms + 1))
        cdef Py_ssize_t a, i
        with nogil:
            for a in range(rows.shape[0]):
                for i in range(self.n):
                    self.by_row[i] = rows[a, self.order[i]]
                self.sum_over_sets(&self.same_stratum[0], self.by_row, &out[a, 0])
        return np.asarray(out)[:, :self.n_terms].reshape(*np.shape(values)[:np.ndim(values) - 1],
                                                         self.n_terms)

    def spread(self, values):
        """The transpose of `sums`: for each row, the sum over the terms that it is at risk for."""
        leading = np.shape(values)[:np.ndim(values) - 1]
        cdef const double[::1] terms = np.append(values, 0.0)
        cdef double[:, ::1] out = np.empty((int(np.prod(leading)), self.n))
        cdef Py_ssize_t a, i
        if terms.shape[0] != out.shape[0] * self.n_terms + 1:
            raise ValueError("one value a term is needed")
        with nogil:
            for a in range(out.shape[0]):
                self.sum_over_terms(&self.same_stratum[0], &terms[a * self.n_terms], self.by_row)
                for i in range(self.n):
                    out[a, self.order[i]] = self.by_row[i]
        return np.asarray(out).reshape(*leading, self.n)

    def hazards(self, eta):
        """Each row's expected events, and the log of each term's step in the baseline hazard."""
        cdef const double[::1] at = np.ascontiguousarray(eta, float).reshape(self.n)
        cdef double[::1] expected = np.empty(self.n), steps = np.empty(self.n_terms)
        cdef Py_ssize_t tie, i, first
        self.evaluate(at)
        for i in range(self.n):
            expected[self.order[i]] = self.expected[i] / self.w[i]
        for tie in range(self.n_ties):
            first = self.tie_starts[tie]
            for i in range(self.first_term[tie], self.first_term[tie + 1]):
                steps[i] = (log(self.term_weight[i] / self.denominator[i])
                            - (at[self.order[first]] - self.shifted[first]))
        return np.asarray(expected), np.asarray(steps)
