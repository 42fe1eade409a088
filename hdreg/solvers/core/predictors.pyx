"""A design with a column of ones, repeated for each of K linear predictors."""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int64_t

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.vectors cimport gather
from hdreg.data.matrix cimport Entries, Matrix

import numpy as np


@cython.final
cdef class Predictors(Matrix):
    """Column j K + k is column j of `base` in predictor k; the intercepts come last.

    A vector holds the K predictors one after another.
    """

    cdef readonly Matrix base
    cdef Py_ssize_t classes
    cdef int64_t* own_ids
    cdef int64_t* places
    cdef double* values
    cdef Py_ssize_t room, intercept_place

    def __init__(self, Matrix base, Py_ssize_t classes, bint intercept):
        self.base, self.classes = base, classes
        center, scale, lengths = (
            np.repeat(np.append(values, [last] * intercept), classes)
            for values, last in ((base.center, 0), (base.scale, 1), (base.lengths, sqrt(base.n)))
        )
        self.describe(base.n * classes, center, scale, lengths)
        self.column_cost, self.has_entries = base.column_cost, base.has_entries and classes == 1
        self.own_ids = self.arena.integers(base.p)
        self.places = self.arena.integers(base.p)
        self.values, self.room = self.arena.doubles(base.p), base.p

    def rounded(self):
        base = self.base.rounded()
        return base and Predictors(base, self.classes, self.p > self.base.p * self.classes)

    cdef Py_ssize_t pick(self, Py_ssize_t k, Py_ssize_t count, const int64_t* ids) noexcept nogil:
        """List predictor k's columns among the distinct `ids`, and find its intercept."""
        cdef Py_ssize_t i, j, variable, n_picked = 0
        cdef double inverse = 1.0 / self.classes  # whole numbers are slow to divide
        self.intercept_place = -1
        for i in range(count):
            j = variable = i if ids == NULL else ids[i]
            if self.classes > 1:
                j = <Py_ssize_t> ((variable + 0.5) * inverse)
                if variable != j * self.classes + k:
                    continue
            if j == self.base.p:
                self.intercept_place = i
            else:
                self.own_ids[n_picked], self.places[n_picked] = j, i
                n_picked += 1
        return n_picked

    cdef void place(self, Py_ssize_t n_picked, const double* values, const double* v, double ones,
                    double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(n_picked):
            out[self.places[i]] = values[i]
        if self.intercept_place >= 0:
            out[self.intercept_place] = ones * simd.sum(self.base.n, v)

    cdef int dots(self, Py_ssize_t count, const int64_t* ids, const double* v,
                  double* out) except -1 nogil:
        cdef Py_ssize_t k, n_picked
        for k in range(self.classes):
            n_picked = self.pick(k, count, ids)
            self.base.dots(n_picked, self.own_ids, v + k * self.base.n, self.values)
            self.place(n_picked, self.values, v + k * self.base.n, 1, out)
        return 0

    cdef int scan(self, const double* v, double* out) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.classes):
            self.base.scan(v + k * self.base.n, self.values)
            self.place(self.pick(k, self.p, NULL), self.values, v + k * self.base.n, 1, out)
        return 0

    cdef double estimate(self, Py_ssize_t count, const int64_t* ids, const double* v,
                         double* out) except -1 nogil:
        cdef Py_ssize_t k, n_picked
        cdef double error = 0
        for k in range(self.classes):
            n_picked = self.pick(k, count, ids)
            error = max(error, self.base.estimate(n_picked, NULL if ids == NULL else self.own_ids,
                                                  v + k * self.base.n, self.values))
            self.place(n_picked, self.values, v + k * self.base.n, 1 / sqrt(self.base.n), out)
        return error

    cdef int combine(self, Py_ssize_t count, const int64_t* ids, const double* coef,
                     double* out) except -1 nogil:
        cdef Py_ssize_t i, k, n_picked, n = self.base.n
        cdef double intercept
        for k in range(self.classes):
            n_picked = self.pick(k, count, ids)
            gather(n_picked, self.places, coef, self.values)
            if n_picked:
                self.base.combine(n_picked, self.own_ids, self.values, out + k * n)
            if self.intercept_place >= 0:
                intercept = coef[self.intercept_place]
                for i in range(k * n, (k + 1) * n):
                    out[i] += intercept
        return 0

    cdef int cross(self, Py_ssize_t count, const int64_t* ids, Py_ssize_t n_vectors,
                   const double** vectors, double** out) except -1 nogil:
        cdef const double* parts[32]
        cdef double* products[32]
        cdef Py_ssize_t a, k, first, few, n_picked
        self.make_room(count)
        for k in range(self.classes):
            n_picked = self.pick(k, count, ids)
            for first in range(0, n_vectors, 32):
                few = min(32, n_vectors - first)
                for a in range(few):
                    parts[a] = vectors[first + a] + k * self.base.n
                    products[a] = self.values + a * n_picked
                self.base.cross(n_picked, self.own_ids, few, parts, products)
                for a in range(few):
                    self.place(n_picked, products[a], parts[a], 1, out[first + a])
        return 0

    cdef int gram_rows(self, Py_ssize_t size, const int64_t* ids, Py_ssize_t count,
                       const double* weights, double** out) except -1 nogil:
        if self.classes > 1 or count > 32:
            return False
        cdef double* products[32]
        cdef double with_ones[32]
        self.make_room(size)
        cdef Py_ssize_t a, b = 0, n_picked = self.pick(0, size, ids), ones = self.intercept_place
        cdef Py_ssize_t n_new = count - (ones >= size - count)
        for a in range(n_new):
            products[a] = self.values + a * n_picked
        if not self.base.gram_rows(n_picked, self.own_ids, n_new, weights, products):
            return False
        if ones >= 0:
            self.base.dots(n_new, self.own_ids + n_picked - n_new, weights, with_ones)
        for a in range(count):
            if size - count + a != ones:
                self.intercept_place = -1
                self.place(n_picked, products[b], NULL, 0, out[a])
                if ones >= 0:
                    out[a][ones] = with_ones[b]
                b += 1
        if n_new < count:
            self.dots(size, ids, weights, out[ones - size + count])
        return True

    cdef double cells(self, Py_ssize_t count, const int64_t* ids) noexcept nogil:
        cdef Py_ssize_t k
        cdef double total = 0
        if not self.base.has_entries:
            return count * self.column_cost
        for k in range(self.classes):
            total += self.base.cells(self.pick(k, count, ids), self.own_ids)
        return total

    cdef int entries(self, int64_t j, Entries* out) except -1 nogil:
        if j < self.base.p:
            return self.base.entries(j, out)
        out.count, out.shift, out.multiplier = 0, -1, 1
        return 0

    cdef int make_room(self, Py_ssize_t count) except -1 nogil:
        if 32 * count > self.room:
            self.room = 64 * count
            self.values = <double*> self.arena.regrow(self.values, 0, self.room * sizeof(double))
        return 0
