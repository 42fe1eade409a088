"""A ridge regression on a few columns, and what each other column would add to it.

Columns have length 1. The rows are never read: all follows from the products with the response and
from the members' columns of the Gram matrix, so a change costs p times the model's size.
"""

cimport cython
from libc.string cimport memcpy

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.vectors cimport cleared, gather

import numpy as np

# Rounding can leave a pivot below this, though a ridge is never as small.
cdef double LEAST_PIVOT = 1e-11


@cython.final
cdef class Fetched:
    """One thread's pointers into a VectorCache, so that it seldom needs the GIL."""

    def __init__(self, cache, Py_ssize_t p):
        self.arena, self.cache, self.held, self.p, self.room = Arena(), cache, {}, p, cache.room
        self.known = <const double**> self.arena.integers(p)

    cdef const double* get(self, int64_t j, const double* wanted) except NULL nogil:
        if self.known[j] == NULL:
            with gil:
                hints = None if wanted == NULL else np.asarray(<double[:self.p]> <double*> wanted)
                self.held[j] = self.cache.get(j, hints)
                self.known[j] = first_cell(self.held[j])
                self.room -= 1
        return self.known[j]

    cdef int trim(self, Py_ssize_t count, const int64_t* kept) except -1 nogil:
        cdef Py_ssize_t i
        if self.room < 0:
            with gil:
                for j in self.held.keys() - {kept[i] for i in range(count)}:
                    self.known[<int64_t> j] = NULL
                    del self.held[j]
                self.room = self.cache.room
        return 0


cdef const double* first_cell(const double[::1] vector) except NULL:
    return &vector[0]


@cython.final
cdef class Conditional:
    """`gram` is a VectorCache, and `total` the response's sum of squares."""

    def __init__(self, gram, products, double total, Py_ssize_t most):
        self.arena, self.factor, self.p = Arena(), Cholesky(), len(products)
        self.gram, self.products, self.total = Fetched(gram, self.p), products, total
        self.ids, self.ridges = self.arena.integers(most + 1), self.arena.doubles(most + 1)
        self.columns = <const double**> self.arena.integers(most + 1)
        self.work, self.along = self.arena.doubles(most + 1), self.arena.doubles(self.p)
        self.scores, self.squares = self.arena.doubles(self.p), self.arena.doubles(self.p)
        self.factor.reserve(most + 1)
        self.rebuild()

    cdef int add(self, int64_t j, double ridge, const double* wanted) except -1 nogil:
        cdef const double* column = self.gram.get(j, wanted)
        cdef Py_ssize_t i, k = self.size
        cdef double score = self.scores[j]
        gather(k, self.ids, column, self.work)
        self.factor.forward(self.work)
        cdef double pivot = max(1 + ridge - simd.dot(k, self.work, self.work), LEAST_PIVOT)
        memcpy(self.factor.rows[k], self.work, k * sizeof(double))
        self.factor.backward(self.work)
        self.factor.accept(k, pivot)
        for i in range(k):
            self.work[i] = -self.work[i]
        memcpy(self.along, column, self.p * sizeof(double))
        simd.combine(self.p, k, self.columns, self.work, self.along)
        self.shift(-score / pivot, -1 / pivot)
        self.left -= score * score / pivot
        self.ids[k], self.ridges[k], self.columns[k] = j, ridge, column
        self.size += 1
        return 0

    cdef void drop(self, Py_ssize_t at) noexcept nogil:
        cdef Py_ssize_t i
        cdef double coefficient = 0
        cleared(self.size, self.work)[at] = 1
        self.factor.solve(self.work)
        for i in range(self.size):
            coefficient += self.work[i] * self.products[self.ids[i]]
        simd.combine(self.p, self.size, self.columns, self.work, cleared(self.p, self.along))
        self.shift(coefficient / self.work[at], 1 / self.work[at])
        self.left += coefficient * coefficient / self.work[at]
        self.factor.remove(at)
        self.size -= 1
        for i in range(at, self.size):
            self.ids[i], self.ridges[i] = self.ids[i + 1], self.ridges[i + 1]
            self.columns[i] = self.columns[i + 1]

    cdef void shift(self, double slope, double curvature) noexcept nogil:
        cdef double* along = self.along
        cdef double* squares = self.squares
        cdef Py_ssize_t j
        simd.axpy(self.p, slope, along, self.scores)
        for j in range(self.p):
            squares[j] += curvature * along[j] * along[j]

    cdef int rebuild(self) except -1 nogil:
        cdef Py_ssize_t i, size = self.size
        self.gram.trim(size, self.ids)
        self.size = self.factor.size = 0
        self.left = self.total
        for i in range(self.p):
            self.scores[i], self.squares[i] = self.products[i], 1
        for i in range(size):
            self.add(self.ids[i], self.ridges[i], NULL)
        return 0

    cdef Py_ssize_t place(self, int64_t j) noexcept nogil:
        cdef Py_ssize_t at = 0
        while self.ids[at] != j:
            at += 1
        return at

    cdef double* coefficients(self) noexcept nogil:
        gather(self.size, self.ids, &self.products[0], self.work)
        self.factor.solve(self.work)
        return self.work

    def without_each(self, const int64_t[::1] members, const double[::1] ridges):
        """`scores`, `squares` and `left`: a row without each member, and one with them all."""
        cdef Py_ssize_t i, k = members.shape[0]
        cdef double[:, :, ::1] columns = np.empty((2, k + 1, self.p))
        cdef double[::1] left = np.empty(k + 1)
        for i in range(k):
            self.ids[i], self.ridges[i] = members[i], ridges[i]
        self.size = k
        with nogil:
            self.rebuild()
            for i in range(k + 1):
                if i < k:
                    self.drop(0)
                memcpy(&columns[0, i, 0], self.scores, self.p * sizeof(double))
                memcpy(&columns[1, i, 0], self.squares, self.p * sizeof(double))
                left[i] = self.left
                if i < k:
                    self.add(members[i], ridges[i], NULL)
        return np.asarray(columns[0]), np.asarray(columns[1]), np.asarray(left)
