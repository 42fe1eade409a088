"""A collapsed Gibbs sampler over the places of a few effects.

A model is a set of k columns, whose prior is a factor for k times the product of their weights.
Their coefficients are normal, with one variance that has a prior on a grid. Coefficients and the
noise level are integrated out, so that only places move.

For a logistic model the same moves are proposals, which a Metropolis-Hastings step corrects.
"""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, copysign, exp, fabs, log, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.runtime cimport Arena, Recorder, poll
from hdreg.base.compiled.vectors cimport gather, largest_size, multiply
from hdreg.inference.bayes.conditional cimport Conditional, Fetched
from hdreg.solvers.core.cholesky cimport Cholesky

import numpy as np

include "variates.pxi"
include "logistic.pxi"

cdef enum:
    ABSENT = -1
    BLOCK = 64
    # How many columns a logistic model offers an effect each time that it is visited.
    OFFERS = 3

# Weights stay within this many natural logarithms of the largest, and so cannot underflow.
cdef double DEEPEST = 300


cdef class EffectsChain:
    """One chain on a `Posterior` of effects.py, with a `Logistic` if the model is one."""

    cdef Arena arena
    cdef Conditional model
    cdef Logistic logistic
    cdef Cholesky factor
    cdef object generator
    cdef Bits* bits
    cdef const double[::1] prior, stiffness, trust, variances, log_variance_prior, odds
    cdef Py_ssize_t p, most, level
    cdef double df, floor, power
    # From `scan`: a column's prior weight times its Bayes factor is weights[j] exp(top). The
    # weights sum to `total`, and those products to `evidence`.
    cdef double* weights
    cdef double top, total, evidence
    cdef bint is_scanned
    cdef double* gains
    cdef double* work
    cdef double* tried_ridges
    cdef double* inclusion
    cdef int64_t* slots

    def __init__(self, posterior, Logistic logistic, generator):
        self.arena, self.factor, self.logistic = Arena(), Cholesky(), logistic
        self.generator = generator
        self.bits = <Bits*> PyCapsule_GetPointer(generator.capsule, "BitGenerator")
        self.prior, self.stiffness = posterior.prior, posterior.stiffness
        self.variances, self.log_variance_prior = posterior.variances, posterior.log_variance_prior
        self.trust, self.p, self.most = posterior.trust, len(posterior.prior), posterior.most
        self.df, self.floor, self.power = posterior.df, posterior.floor, 1
        self.odds = posterior.odds
        self.model = Conditional(posterior.gram, posterior.products, posterior.total, self.most)
        self.weights, self.gains = self.arena.doubles(self.p), self.arena.doubles(self.p)
        self.work = self.arena.doubles(self.most + 1)
        self.tried_ridges = self.arena.doubles(self.most + 1)
        self.slots = self.arena.integers(self.most)

    cdef inline double ridge(self, int64_t j) noexcept nogil:
        return self.stiffness[j] / self.variances[self.level]

    cdef inline double floored(self, double left) noexcept nogil:
        """A trace of noise keeps the posterior of a perfect fit proper."""
        return max(left, 0.0) + self.floor

    cdef inline Py_ssize_t below(self, Py_ssize_t count) noexcept nogil:
        return <Py_ssize_t> (uniform(self.bits) * count)

    cdef inline bint accepts(self, double log_ratio) noexcept nogil:
        return log_ratio > -exponential(self.bits)

    cdef int64_t pick(self, Py_ssize_t count, const double* weights, double total) noexcept nogil:
        cdef double remaining = uniform(self.bits) * total
        cdef double part
        cdef Py_ssize_t j, first = 0, last = -1
        while first + BLOCK < count:
            part = simd.sum(BLOCK, weights + first)
            if remaining < part:
                break
            first, remaining = first + BLOCK, remaining - part
        for j in range(first, count):
            if weights[j] > 0:
                last, remaining = j, remaining - weights[j]
                if remaining < 0:
                    break
        while last < 0 and first > 0:  # rounding has left something over
            first -= 1
            last = first if weights[first] > 0 else -1
        return max(last, 0)

    cdef int add(self, int64_t j) except -1 nogil:
        if j != ABSENT:
            self.model.add(j, self.ridge(j), self.weights)
            self.is_scanned = False
        return 0

    cdef void drop(self, int64_t j) noexcept nogil:
        if j != ABSENT:
            self.model.drop(self.model.place(j))
            self.is_scanned = False

    cdef void weigh(self) noexcept nogil:
        """Each column's log likelihood ratio, and its prior weight times its Occam factor."""
        cdef const double* scores = self.model.scores
        cdef const double* squares = self.model.squares
        cdef const double* stiffness = &self.stiffness[0]
        cdef const double* prior = &self.prior[0]
        cdef const double* trust = &self.trust[0]
        cdef double* gains = self.gains
        cdef double* weights = self.weights
        cdef double precision = 1 / self.variances[self.level], ridge, inverse, rest
        cdef double left = max(self.model.left, 0.0), floor = self.floor
        cdef double unit = 1 / (left + floor), slope = -self.power * self.df / 2
        cdef Py_ssize_t j, p = self.p
        for j in range(p):
            ridge = precision * stiffness[j]
            inverse = 1 / (fabs(squares[j]) + ridge)
            rest = left - scores[j] * scores[j] * inverse
            gains[j] = ((rest + fabs(rest)) / 2 + floor) * unit
            weights[j] = prior[j] * sqrt(ridge * inverse)
        for j in range(self.model.size):
            weights[self.model.ids[j]] = 0
        simd.log(p, gains, gains)
        for j in range(p):
            gains[j] *= slope * trust[j]
        for j in range(self.model.size):
            gains[self.model.ids[j]] = 0

    cdef void scan(self) noexcept nogil:
        """The weights of one more effect's places, given the model."""
        cdef double* gains = self.gains
        cdef double top, gap
        cdef Py_ssize_t j
        if self.is_scanned:
            return
        self.weigh()
        top = largest_size(self.p, gains)
        for j in range(self.p):
            gap = gains[j] - top + DEEPEST
            gains[j] = (gap + fabs(gap)) / 2 - DEEPEST
        simd.exp(self.p, gains, gains)
        self.total = simd.sum(self.p, multiply(self.p, self.weights, gains, self.weights))
        self.evidence = self.total * exp(min(top, 2 * DEEPEST))
        self.top, self.is_scanned = top, True

    cdef double log_posterior(self, int64_t extra) except? -1 nogil:
        """Of the model with one more column, or none, at the present variance."""
        cdef Py_ssize_t i, k = self.model.size + (extra != ABSENT)
        cdef double value = 0, left = self.model.left, pivot
        if extra != ABSENT:
            self.model.ids[k - 1], self.model.ridges[k - 1] = extra, self.ridge(extra)
        for i in range(k):
            value += log(self.odds[i] * self.prior[self.model.ids[i]])
        if self.logistic is not None:
            return value + self.logistic.evidence(k, self.model.ids, self.model.ridges)
        for i in range(self.model.size):
            value += log(self.model.ridges[i]) / 2 - log(self.model.factor.rows[i][i])
        if extra != ABSENT:
            pivot = fabs(self.model.squares[extra]) + self.ridge(extra)
            left -= self.model.scores[extra] ** 2 / pivot
            value += log(self.ridge(extra) / pivot) / 2
        return value - self.df / 2 * log(self.floored(left))

    cdef double excess(self, int64_t j) except? -1 nogil:
        """After `scan`: the log of a place's posterior over its weight, up to a constant."""
        if self.logistic is None:
            return 0
        if j == ABSENT:
            return self.log_posterior(j)
        return self.log_posterior(j) - log(self.weights[j] * self.odds[self.model.size]) - self.top

    cdef bint occupies(self) noexcept nogil:
        """After `scan`: draw whether one of the slots that the model leaves holds an effect."""
        cdef Py_ssize_t k = self.model.size
        cdef double odds = self.odds[k] / (self.most - k) * self.evidence
        return uniform(self.bits) * (1 + odds) < odds

    cdef int move(self, int64_t j) except -1 nogil:
        """Redraw an effect's place given the others, and then whether it exists."""
        cdef int64_t offered
        self.drop(j)
        self.scan()
        if self.logistic is None:
            simd.axpy(self.p, 1 / self.total, self.weights, self.inclusion)
            j = self.pick(self.p, self.weights, self.total)
        else:
            for _ in range(OFFERS):
                offered = self.pick(self.p, self.weights, self.total)
                if offered != j and self.accepts(self.excess(offered) - self.excess(j)):
                    j = offered
                self.inclusion[j] += 1.0 / OFFERS
        if self.occupies() or not self.accepts(self.excess(ABSENT) - self.excess(j)):
            self.add(j)
        return 0

    cdef int arise(self) except -1 nogil:
        """Offer an empty slot an effect."""
        cdef int64_t j
        self.scan()
        if self.occupies():
            j = self.pick(self.p, self.weights, self.total)
            if self.accepts(self.excess(j) - self.excess(ABSENT)):
                self.add(j)
        return 0

    cdef double closeness(self, int64_t j) noexcept nogil:
        """Fill `work` with each member's weight as a partner of column j, and return their sum."""
        cdef Py_ssize_t i
        for i in range(self.model.size):
            self.work[i] = 0.01 + self.model.columns[i][j] ** 2
        return simd.sum(self.model.size, self.work)

    cdef double pair_balance(self, int64_t first, int64_t second) except? -1 nogil:
        """With `first` the last member, after `scan`: the log posterior with `second`, times the
        chance that a pair move would choose these two there, over that of drawing `second`."""
        cdef Py_ssize_t k = self.model.size
        cdef double chosen = 0.5 if k else 1.0, total
        if first != ABSENT:
            total = self.closeness(second)
            chosen *= self.work[k - 1] / total
        return (self.log_posterior(second)
                + log(chosen / (k + 1) * self.total / self.weights[second]))

    cdef double promise(self) noexcept nogil:
        """Fill `gains` with flat weights on the columns that would help alone, and sum them."""
        cdef double threshold = log(self.p) / 2 + 1, margin
        cdef Py_ssize_t j
        self.weigh()
        self.is_scanned = False
        for j in range(self.p):
            margin = self.gains[j] - threshold
            self.gains[j] = self.prior[j] * (margin + fabs(margin)) ** 2
        return simd.sum(self.p, self.gains)

    cdef int move_pair(self) except -1 nogil:
        """Replace one or two effects by one or two: a split, a merge or a joint move.

        The first newcomer is any column that helps, so it need not beat the one that it replaces.
        The second is drawn given the first. That is how a tag gives way to the columns it marks.
        """
        cdef int64_t first = ABSENT, second, new_first = ABSENT, new_second
        cdef double total, ratio, forth, back
        if self.model.size == 0:
            return 0
        second = self.model.ids[self.below(self.model.size)]
        self.drop(second)
        if self.model.size and uniform(self.bits) < 0.5:
            total = self.closeness(second)
            first = self.model.ids[self.pick(self.model.size, self.work, total)]
            self.drop(first)
        total = self.promise()
        if total > 0 and uniform(self.bits) < 0.75:
            new_first = self.pick(self.p, self.gains, total)
        forth = total / 3 if new_first == ABSENT else self.gains[new_first]
        back = total / 3 if first == ABSENT else self.gains[first]
        if (new_first == first or not back > 0 or not forth > 0
                or self.model.size + (new_first != ABSENT) >= self.most):
            self.add(first)
            return self.add(second)
        memcpy(self.weights, self.gains, self.p * sizeof(double))  # what to fetch along with it
        self.add(new_first)
        self.scan()
        new_second = self.pick(self.p, self.weights, self.total)
        ratio = self.pair_balance(new_first, new_second) + log(back / forth)
        self.drop(new_first)
        self.add(first)
        self.scan()
        if self.accepts(ratio - self.pair_balance(first, second)):
            self.drop(first)
            self.add(new_first)
            second = new_second
        return self.add(second)

    cdef double at_level(self, Py_ssize_t level) except? -1 nogil:
        """The log posterior of the model under another variance, up to a constant."""
        cdef Py_ssize_t i, k = self.model.size
        cdef const int64_t* ids = self.model.ids
        cdef double value = self.log_variance_prior[level]
        for i in range(k):
            self.tried_ridges[i] = self.stiffness[ids[i]] / self.variances[level]
        if self.logistic is not None:
            return value + self.logistic.evidence(k, ids, self.tried_ridges)
        self.factor.size = 0
        for i in range(k):
            gather(i, ids, self.model.columns[i], self.work)
            if not self.factor.append(self.work, 1 + self.tried_ridges[i], 0):
                return -INFINITY
            value += log(self.tried_ridges[i]) / 2 - log(self.factor.rows[i][i])
        gather(k, ids, &self.model.products[0], self.work)
        self.factor.forward(self.work)
        return value - self.df / 2 * log(
            self.floored(self.model.total - simd.dot(k, self.work, self.work))
        )

    cdef int draw_variances(self) except -1 nogil:
        cdef Py_ssize_t level
        cdef double present = self.at_level(self.level), tried
        for _ in range(1 if self.logistic is not None else 3):
            level = self.level + (1 + self.below(3)) * (2 * self.below(2) - 1)
            if 0 <= level < self.variances.shape[0]:
                tried = self.at_level(level)
                if self.accepts(tried - present):
                    self.level, present = level, tried
        return 0

    cdef double noise(self) noexcept nogil:
        return self.floored(self.model.left) / self.df

    cdef const double* coefficients(self) except NULL nogil:
        """Their means given the model, or in a logistic one their mode."""
        if self.logistic is None:
            return self.model.coefficients()
        self.logistic.fit(self.model.size, self.model.ids, self.model.ridges)
        return self.logistic.mode + self.logistic.n_fixed

    cdef int sweep(self, Py_ssize_t pairs) except -1 nogil:
        """The effects are dealt to `most` slots at random, and each slot is redrawn in turn."""
        cdef Py_ssize_t i, other
        if self.logistic is not None:  # flatter proposals reach what the linear model misjudges
            self.power = 1 if uniform(self.bits) < 0.6 else 0.25 + uniform(self.bits) / 2
        self.is_scanned = False
        for i in range(self.most):
            other = self.below(i + 1)
            self.slots[i] = self.slots[other]
            self.slots[other] = self.model.ids[i] if i < self.model.size else ABSENT
        for i in range(self.most):
            if self.slots[i] != ABSENT:
                poll()
                self.move(self.slots[i])
            else:
                self.arise()
        for _ in range(pairs):
            poll()
            self.move_pair()
        self.draw_variances()
        for i in range(self.model.size):
            self.model.ridges[i] = self.ridge(self.model.ids[i])
        self.is_scanned = False
        return self.model.rebuild()

    def run(self, members, Py_ssize_t level, Py_ssize_t sweeps, Py_ssize_t pairs):
        """Add some members, and go on from a level of the variance with `pairs` pair moves a sweep.

        Returns the last members and level; each column's summed conditional probability; each
        sweep's log posterior and noise variance; and the CSC arrays of the `coefficients`, a
        column a sweep.
        """
        cdef double[::1] inclusion = np.zeros(self.p)
        cdef double[:, ::1] traces = np.empty((2, sweeps))
        cdef Recorder draws = Recorder()
        cdef Py_ssize_t step, i
        cdef const double* coefficients
        self.level, self.inclusion = level, &inclusion[0]
        for j in members[:self.most]:
            self.add(j)
        with nogil:
            for step in range(sweeps):
                poll()
                self.sweep(pairs)
                traces[0, step] = self.log_posterior(ABSENT) + self.log_variance_prior[self.level]
                traces[1, step], coefficients = self.noise(), self.coefficients()
                for i in range(self.model.size):  # a zero would not be recorded
                    draws.add(step, self.model.ids[i], coefficients[i] or 1e-300)
        members = np.array([self.model.ids[i] for i in range(self.model.size)], np.int64)
        return members, self.level, np.asarray(inclusion), np.asarray(traces), draws.arrays(sweeps)


include "laplace.pxi"
