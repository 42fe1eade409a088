"""Sums over risk sets, and Cox's partial likelihood. Solvers, tables and hazards all use them."""

cimport cython
from libc.math cimport log
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.vectors cimport cleared, gather, multiply
from hdreg.families.loss cimport Loss

import numpy as np

# Under a stratum's one scale no risk is taken as less than this, so that every risk set has some.
cdef double LEAST_RISK = 1e-280


cdef void sum_inward(Py_ssize_t n, Py_ssize_t half, const double* x, double* out) noexcept nogil:
    """Add running sums of x, from both ends of each pair of blocks toward its middle."""
    cdef Py_ssize_t i, middle = half
    cdef double total
    while middle - half < n:
        total = 0
        for i in range(middle - half, min(middle, n)):
            total += x[i]
            out[i] += total
        total = 0
        for i in range(min(middle + half, n) - 1, middle - 1, -1):
            total += x[i]
            out[i] += total
        middle += 2 * half


cdef void sum_outward(Py_ssize_t n, Py_ssize_t half, const double* x, double* out) noexcept nogil:
    """The transpose of sum_inward, which it writes and does not add."""
    cdef Py_ssize_t i, middle = half
    cdef double total
    while middle - half < n:
        total = 0
        for i in range(min(middle, n) - 1, middle - half - 1, -1):
            total += x[i]
            out[i] = total
        total = 0
        for i in range(middle, min(middle + half, n)):
            total += x[i]
            out[i] = total
        middle += 2 * half


@cython.final
cdef class CoxLoss(Loss):
    """The partial likelihood as a sum of terms, weight * log(risk set - fraction * tied events).

    `sets` is a risk_sets.RiskSets. Rows are sorted by stratum and then by falling time, so a risk
    set is a running sum. Risks are taken relative to the largest so far, and `carry` rescales the
    sum when that changes, so no range of eta can underflow. Rows that enter late or stay on after a
    competing event do not follow that order, and their strata have one scale each.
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
    cdef bint late, lingers
    cdef const int64_t[::1] halves
    cdef const int64_t[:, ::1] cells
    cdef Py_ssize_t width, table_size
    cdef double* table
    cdef double* by_time
    cdef const double[::1] uncensored, lingering

    def __init__(self, sets):
        self.order, self.tie_starts = sets.order, sets.tie_starts
        self.same_stratum, self.n_ties = sets.same_stratum, len(sets.same_stratum)
        self.first_term, self.w, self.events = sets.first_term, sets.norm_weights, sets.events
        self.term_weight, self.fraction = sets.term_weight, sets.fraction
        self.saturated = sets.saturated
        self.n, self.n_terms, self.can_separate = len(sets.order), len(sets.fraction), True
        self.observed = sets.norm_weights * sets.events
        self.event_weight = &self.observed[0]
        self.shifted, self.by_row = self.arena.doubles(self.n), self.arena.doubles(self.n)
        self.risk, self.frozen_risk = self.arena.doubles(self.n), self.arena.doubles(self.n)
        self.expected, self.frozen_expected = self.arena.doubles(self.n), self.arena.doubles(self.n)
        self.denominator, self.by_term = self.arena.doubles(self.n), self.arena.doubles(self.n)
        self.carry, self.frozen_carry = self.arena.doubles(self.n), self.arena.doubles(self.n)
        self.frozen_denominator = self.arena.doubles(self.n)
        self.late, self.lingers = sets.spells is not None, sets.competing is not None
        if self.late:
            self.width, self.halves, self.cells = sets.spells
            self.table_size = self.width * self.halves.shape[0]
            self.table = self.arena.doubles(self.table_size + 1)
            self.by_time = self.arena.doubles(self.width)
        if self.lingers:
            self.uncensored, self.lingering = sets.competing

    cdef void sum_over_sets(self, const double* carry, const double* by_row,
                            double* by_term) noexcept nogil:
        cdef Py_ssize_t tie, i
        cdef double tied, running = 0
        if self.late:
            self.sum_over_spells(by_row, by_term)
            return
        for tie in range(self.n_ties):
            running, tied = running * carry[tie], 0
            for i in range(self.tie_starts[tie], self.tie_starts[tie + 1]):
                running += by_row[i]
                tied += self.events[i] * by_row[i]
            for i in range(self.first_term[tie], self.first_term[tie + 1]):
                by_term[i] = running - self.fraction[i] * tied
        if not self.lingers:
            return
        running = 0
        for tie in range(self.n_ties - 1, -1, -1):
            for i in range(self.first_term[tie], self.first_term[tie + 1]):
                by_term[i] += self.uncensored[tie] * running
            for i in range(self.tie_starts[tie], self.tie_starts[tie + 1]):
                running += self.lingering[i] * by_row[i]
            running *= self.same_stratum[tie]

    cdef void sum_over_terms(self, const double* carry, const double* by_term,
                             double* by_row) noexcept nogil:
        """The transpose of sum_over_sets."""
        cdef Py_ssize_t tie, i
        cdef double tied, running = 0
        if self.late:
            self.sum_along_spells(by_term, by_row)
            return
        for tie in range(self.n_ties - 1, -1, -1):
            tied = 0
            for i in range(self.first_term[tie], self.first_term[tie + 1]):
                running += by_term[i]
                tied += self.fraction[i] * by_term[i]
            for i in range(self.tie_starts[tie], self.tie_starts[tie + 1]):
                by_row[i] = running - self.events[i] * tied
            running *= carry[tie]
        if not self.lingers:
            return
        running = 0
        for tie in range(self.n_ties):
            running *= self.same_stratum[tie]
            for i in range(self.tie_starts[tie], self.tie_starts[tie + 1]):
                by_row[i] += self.lingering[i] * running
            for i in range(self.first_term[tie], self.first_term[tie + 1]):
                running += self.uncensored[tie] * by_term[i]

    cdef void sum_over_spells(self, const double* by_row, double* by_term) noexcept nogil:
        """sum_over_sets for rows that enter late. See risk_sets.Spells."""
        cdef Py_ssize_t tie, i, line, time = 0
        cdef double tied
        memset(self.table, 0, (self.table_size + 1) * sizeof(double))
        cleared(self.width, self.by_time)
        for i in range(self.n):
            self.table[self.cells[i, 0]] += by_row[i]
            self.table[self.cells[i, 1]] += by_row[i]
        for line in range(self.halves.shape[0]):
            sum_inward(self.width, self.halves[line], self.table + line * self.width, self.by_time)
        for tie in range(self.n_ties):
            if self.first_term[tie] == self.first_term[tie + 1]:
                continue
            tied = 0
            if self.first_term[tie] + 1 < self.first_term[tie + 1]:
                for i in range(self.tie_starts[tie], self.tie_starts[tie + 1]):
                    tied += self.events[i] * by_row[i]
            for i in range(self.first_term[tie], self.first_term[tie + 1]):
                by_term[i] = self.by_time[time] - self.fraction[i] * tied
            time += 1

    cdef void sum_along_spells(self, const double* by_term, double* by_row) noexcept nogil:
        """The transpose of sum_over_spells."""
        cdef Py_ssize_t tie, i, line, time = 0
        cdef double tied, total
        cleared(self.n, by_row)
        for tie in range(self.n_ties):
            if self.first_term[tie] == self.first_term[tie + 1]:
                continue
            tied = total = 0
            for i in range(self.first_term[tie], self.first_term[tie + 1]):
                total += by_term[i]
                tied += self.fraction[i] * by_term[i]
            if tied != 0:
                for i in range(self.tie_starts[tie], self.tie_starts[tie + 1]):
                    by_row[i] = -self.events[i] * tied
            self.by_time[time] = total
            time += 1
        for line in range(self.halves.shape[0]):
            sum_outward(self.width, self.halves[line], self.by_time, self.table + line * self.width)
        self.table[self.table_size] = 0
        for i in range(self.n):
            by_row[i] += self.table[self.cells[i, 0]] + self.table[self.cells[i, 1]]

    cdef void shift_by_tie(self, const double* eta) noexcept nogil:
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
        multiply(self.n_ties, self.carry, &self.same_stratum[0], self.carry)

    cdef void shift_by_stratum(self, const double* eta) noexcept nogil:
        cdef Py_ssize_t tie, i, first = 0
        cdef double top
        memcpy(self.carry, &self.same_stratum[0], self.n_ties * sizeof(double))
        for tie in range(1, self.n_ties + 1):
            if tie < self.n_ties and self.same_stratum[tie]:
                continue
            top = eta[self.order[first]]
            for i in range(first, self.tie_starts[tie]):
                self.shifted[i] = eta[self.order[i]]
                top = max(top, self.shifted[i])
            for i in range(first, self.tie_starts[tie]):
                self.shifted[i] -= top
            first = self.tie_starts[tie]

    cdef int gradient(self, const double* eta, double* out) except -1 nogil:
        cdef Py_ssize_t i
        if self.late or self.lingers:
            self.shift_by_stratum(eta)
        else:
            self.shift_by_tie(eta)
        simd.exp(self.n, self.shifted, self.risk)
        if self.late or self.lingers:
            for i in range(self.n):
                self.risk[i] = max(self.risk[i], LEAST_RISK)
        multiply(self.n, self.risk, &self.w[0], self.risk)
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
        cdef Py_ssize_t a
        with nogil:
            for a in range(rows.shape[0]):
                gather(self.n, &self.order[0], &rows[a, 0], self.by_row)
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
