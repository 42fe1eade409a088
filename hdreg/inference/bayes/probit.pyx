"""A Gibbs sampler for the spike-and-slab probit model (Albert and Chib 1993).

Given its latent response the model is a normal linear one. So a sweep first moves between models
with the coefficients integrated out, by Metropolis steps, and then draws the coefficients jointly
and the latent response given them. That response changes at every sweep, so it works on the rows.
"""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, exp, fabs, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from hdreg.solvers.core.cholesky cimport Cholesky
from hdreg.base.compiled.kernels cimport simd
from hdreg.data.matrix cimport Matrix
from hdreg.base.compiled.runtime cimport Arena, Recorder, poll
from hdreg.base.compiled.vectors cimport cleared, rescale, subtract

import numpy as np

from hdreg.inference.linear import basis

include "variates.pxi"

cdef enum:
    BLOCK = 256
    # The column number of the intercept.
    CONSTANT = -1
    # A probit sweep renews its latent response this many times.
    LATENT_STEPS = 4

cdef double COLLINEAR = basis.COLLINEAR


@cython.final
cdef class ProbitChain:
    """A 0/1 response on standardised columns. `response` holds the latent normal less the offset.

    The `fixed` columns, with -1 for the intercept, are independent, always in the model, and have a
    g-prior with `fixed_g`. What they leave of the other members has one with `g`. With k of the
    `candidates` in the model, the prior odds of one more are `odds[k]`, and at most `len(odds)` may
    be in. Beside the promising columns, each sweep tries the fraction `explored` of all.
    """

    cdef Arena arena
    cdef Matrix matrix
    cdef Cholesky factor
    cdef object generator
    cdef Bits* bits
    cdef const int64_t[::1] candidates
    cdef const double[::1] odds, y, offset
    cdef Py_ssize_t n, n_fixed, size
    cdef double explored, g, fixed_g
    cdef bint has_offset
    # For each member of the model: its column number, its values and its coefficient.
    # The place after the last holds a column on trial.
    cdef int64_t* ids
    cdef double** columns
    cdef double* fit
    cdef double* drawn
    cdef double* products
    cdef double* work
    # One more than each column's place in the model, or 0.
    cdef int64_t* place
    cdef double* response
    cdef double* residual
    cdef double* scanned
    cdef double* scores

    def __init__(self, Matrix matrix, y, offset, double g, double fixed_g, fixed, candidates, odds,
                 double explored, generator):
        cdef Py_ssize_t room = len(fixed) + len(odds) + 1
        self.arena, self.matrix, self.factor = Arena(), matrix, Cholesky()
        self.generator = generator
        self.bits = <Bits*> PyCapsule_GetPointer(generator.capsule, "BitGenerator")
        self.candidates, self.odds, self.g, self.fixed_g = candidates, odds, g, fixed_g
        self.y, self.offset, self.has_offset = y, offset, np.any(offset)
        self.n, self.n_fixed, self.explored = matrix.n, len(fixed), explored
        self.ids, self.place = self.arena.integers(room), self.arena.integers(matrix.p + 1) + 1
        self.columns = <double**> self.arena.integers(room)
        self.fit, self.residual = self.arena.doubles(room), self.arena.doubles(self.n)
        self.drawn, self.products = self.arena.doubles(room), self.arena.doubles(room)
        self.work, self.response = self.arena.doubles(room), self.arena.doubles(self.n)
        self.scanned, self.scores = self.arena.doubles(matrix.p), self.arena.doubles(matrix.p)
        for j in fixed:
            self.load(j)
            if self.pivot() > 0:
                self.admit(j)
        self.n_fixed = self.size
        self.draw_latent(self.residual)

    cdef inline double evidence(self, double gain) noexcept nogil:
        """The log Bayes factor of a column that takes `gain` off the latent sum of squares."""
        return (gain * self.g / (1 + self.g) - log(1 + self.g)) / 2

    cdef int load(self, int64_t j) except -1 nogil:
        """Put a column on trial."""
        cdef Py_ssize_t i
        if self.columns[self.size] == NULL:
            self.columns[self.size] = self.arena.doubles(self.n)
        cdef double* column = self.columns[self.size]
        if j != CONSTANT:
            return self.matrix.column(j, column)
        for i in range(self.n):
            column[i] = 1
        return 0

    cdef double pivot(self) noexcept nogil:
        """What the model leaves of the trial column's square, or 0 if it is collinear."""
        cdef Py_ssize_t k = self.size
        simd.dots(self.n, k + 1, <const double**> self.columns, self.columns[k], self.products)
        memcpy(self.work, self.products, k * sizeof(double))
        self.factor.forward(self.work)
        cdef double pivot = self.products[k] - simd.dot(k, self.work, self.work)
        return pivot if pivot > COLLINEAR * self.n else 0

    cdef int admit(self, int64_t j) except -1 nogil:
        """Add the trial column, after `pivot`."""
        if self.factor.append(self.products, self.products[self.size], 0):
            self.ids[self.size] = j
            self.size += 1
            self.place[j] = self.size
        return 0

    cdef void expel(self, Py_ssize_t at) noexcept nogil:
        """Remove a member, and leave its column on trial."""
        cdef double* column = self.columns[at]
        cdef Py_ssize_t i
        self.factor.remove(at)
        self.place[self.ids[at]] = 0
        self.size -= 1
        for i in range(at, self.size):
            self.ids[i] = self.ids[i + 1]
            self.columns[i], self.place[self.ids[i]] = self.columns[i + 1], i + 1
        self.columns[self.size] = column

    cdef int refactor(self) except -1 nogil:
        """Factor the model afresh. A member that rounding has made collinear leaves it."""
        cdef Py_ssize_t at, size = self.size
        self.size = self.factor.size = 0
        for at in range(size):
            poll()
            self.columns[at], self.columns[self.size] = self.columns[self.size], self.columns[at]
            self.place[self.ids[at]] = 0
            self.pivot()
            self.admit(self.ids[at])
        return 0

    cdef void project(self, double* out) noexcept nogil:
        """The response's coordinates in the basis that the factor makes."""
        simd.dots(self.n, self.size, <const double**> self.columns, self.response, out)
        self.factor.forward(out)

    cdef double* predictor(self, const double* coef) noexcept nogil:
        """It takes the residual's place."""
        cdef double* out = cleared(self.n, self.residual)
        simd.combine(self.n, self.size, <const double**> self.columns, coef, out)
        return out

    cdef void solve(self) noexcept nogil:
        self.project(self.fit)
        self.factor.backward(self.fit)
        subtract(self.n, self.response, self.predictor(self.fit), self.residual)

    cdef double sharpness(self, Py_ssize_t size) noexcept nogil:
        """Times a squared product with the residual, about half a squared z statistic."""
        return 0.5 / max(self.n - size, 1)

    cdef double chance(self, double product, Py_ssize_t size) noexcept nogil:
        """The chance of proposing a column that has this product with a model's residual."""
        cdef double exponent = min(product * product * self.sharpness(size), 700.0)
        return min(self.explored + self.odds[size - self.n_fixed] * exp(exponent), 1.0)

    cdef double trial_evidence(self) noexcept nogil:
        cdef double product = simd.dot(self.n, self.columns[self.size], self.residual)
        cdef double pivot = self.pivot()
        return self.evidence(product * product / pivot) if pivot else -INFINITY

    cdef int try_adding(self, int64_t j, double luck) except -1 nogil:
        """Propose a column if `luck`, which is uniform, is under its chance."""
        self.load(j)
        cdef double product = simd.dot(self.n, self.columns[self.size], self.residual)
        cdef double chance = self.chance(product, self.size)
        if luck >= chance:
            return 0
        cdef double odds = self.odds[self.size - self.n_fixed]
        if not self.trial_evidence() + log(odds / chance) > -exponential(self.bits):
            return 0
        self.admit(j)
        self.solve()
        return 1

    cdef int try_removing(self, Py_ssize_t at) except -1 nogil:
        """The reverse of `try_adding`. The smaller model's numbers follow from the factor."""
        cleared(self.size, self.work)[at] = 1
        self.factor.forward(self.work)
        cdef double pivot = 1 / simd.dot(self.size, self.work, self.work)
        cdef double product = self.fit[at] * pivot
        cdef double gain = product * self.fit[at]
        cdef double chance = self.chance(product, self.size - 1)
        cdef double odds = self.odds[self.size - 1 - self.n_fixed]
        cdef double evidence = self.evidence(gain)
        if not evidence + log(odds / chance) < exponential(self.bits):
            return 0
        self.expel(at)
        self.solve()
        return 1

    cdef Py_ssize_t visit(self, Py_ssize_t first, Py_ssize_t count) except -1 nogil:
        """Offer some candidates a move in or out until one moves, and say how many were seen.

        Cheap upper bounds on the chances dismiss most columns without an exact product.
        """
        cdef const int64_t* ids = &self.candidates[first]
        cdef double* bounds = self.scores
        cdef double error = self.matrix.estimate(count, ids, self.residual, bounds)
        cdef double sharpness = self.sharpness(self.size), luck, product
        cdef bint has_room = self.size - self.n_fixed < self.odds.shape[0]
        cdef double odds = self.odds[self.size - self.n_fixed] if has_room else 0
        cdef Py_ssize_t i
        for i in range(count):
            product = (fabs(bounds[i]) + error) * self.matrix.length[ids[i]]
            bounds[i] = product * product * sharpness
        simd.exp(count, bounds, bounds)
        for i in range(count):
            if self.place[ids[i]]:
                if self.try_removing(self.place[ids[i]] - 1):
                    return i + 1
            elif has_room:
                luck = uniform(self.bits)
                if luck < self.explored + odds * bounds[i] and self.try_adding(ids[i], luck):
                    return i + 1
        return count

    cdef int swap(self) except -1 nogil:
        """Take out a random member, and offer its place to every column by its rough evidence."""
        cdef Py_ssize_t i, count = self.candidates.shape[0]
        cdef Py_ssize_t at = <Py_ssize_t> (uniform(self.bits) * (self.size - self.n_fixed))
        cdef int64_t old = self.ids[self.n_fixed + at], new = old
        cdef double best = -INFINITY
        cdef double old_weight = 1, remaining, before
        cdef double* weights = self.scores
        self.expel(self.n_fixed + at)
        self.solve()
        before = self.trial_evidence()
        self.matrix.scan(self.residual, self.scanned)
        for i in range(count):
            weights[i] = self.scanned[self.candidates[i]] ** 2 / self.n
        rescale(count, 0.5, weights)  # as if the columns were orthogonal
        for i in range(count):
            best = max(best, weights[i])
        for i in range(count):
            weights[i] = max(weights[i] - best, -600.0)
        simd.exp(count, weights, weights)
        for i in range(count):
            if self.place[self.candidates[i]]:
                weights[i] = 0
            elif self.candidates[i] == old:
                old_weight = weights[i]
        remaining = uniform(self.bits) * simd.sum(count, weights)
        for i in range(count):
            remaining -= weights[i]
            if remaining < 0:
                new = self.candidates[i]
                break
        if new != old:
            self.load(new)
            before += log(weights[i] / old_weight)
            if not self.trial_evidence() - before > -exponential(self.bits):
                new = old
                self.load(old)
                self.pivot()
        self.admit(new)
        self.solve()
        return 0

    cdef int sweep(self) except -1 nogil:
        cdef Py_ssize_t total = self.candidates.shape[0], seen = 0, first
        cdef Py_ssize_t start = <Py_ssize_t> (uniform(self.bits) * total)
        while seen < total:
            poll()
            first = (start + seen) % total
            seen += self.visit(first, min(BLOCK, total - first, total - seen))
        for _ in range(min(self.size - self.n_fixed, 1 + 2000 // max(total, 500))):
            poll()
            self.swap()
        return 0

    def run(self, start, Py_ssize_t burn_in, Py_ssize_t kept):
        """Sample from the model of the `start` columns on.

        Returns the CSC arrays of the coefficients, a column a draw.
        """
        cdef int64_t* members = self.arena.integers(self.n_fixed + self.odds.shape[0] + 1)
        cdef Recorder draws = Recorder()
        cdef Py_ssize_t step, size
        for j in start[:self.odds.shape[0]]:
            self.load(j)
            if self.pivot() > 0:
                self.admit(j)
        with nogil:
            self.solve()
            self.draw()
            for step in range(-burn_in, kept):
                poll()
                self.sweep()
                size = self.size  # draw() may drop a member that has become collinear
                memcpy(members, self.ids, size * sizeof(int64_t))
                self.draw()
                if step >= 0:
                    draws.add_many(step, size, members, self.drawn)
        return draws.arrays(kept)

    cdef inline double shrinkage(self, Py_ssize_t at) noexcept nogil:
        cdef double g = self.fixed_g if at < self.n_fixed else self.g
        return g / (1 + g)

    cdef void draw_latent(self, const double* eta) noexcept nogil:
        cdef Py_ssize_t i
        cdef double sign
        for i in range(self.n):
            sign = 2 * self.y[i] - 1
            self.response[i] = (
                eta[i] + sign * normal_above(self.bits, -sign * (eta[i] + self.offset[i]))
            )

    cdef double draw_stretch(self, const double* coordinates) noexcept nogil:
        """A factor for the whole latent response, whose size otherwise moves slowly."""
        cdef Py_ssize_t i
        cdef double square = simd.dot(self.n, self.response, self.response)
        for i in range(self.size):
            square -= self.shrinkage(i) * coordinates[i] * coordinates[i]
        return sqrt(2 * gamma(self.bits, self.n / 2.0) / square)

    cdef int draw(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef double stretch
        for _ in range(LATENT_STEPS):
            self.project(self.drawn)
            stretch = 1 if self.has_offset else self.draw_stretch(self.drawn)
            for i in range(self.size):
                self.drawn[i] *= stretch * self.shrinkage(i)
                self.drawn[i] += sqrt(self.shrinkage(i)) * normal(self.bits)
            self.factor.backward(self.drawn)
            self.draw_latent(self.predictor(self.drawn))
        self.refactor()
        self.solve()
        return 0
