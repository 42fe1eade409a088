"""The one interface to a centred and scaled design, dense or sparse."""

from hdreg.base.compiled.vectors cimport cleared

import numpy as np


cdef class Matrix:
    """A subclass gives `dots`, `combine` and `scan`, and whatever else it can do faster.

    A matrix has work space of its own, so it serves one thread at a time.
    """

    def __cinit__(self):
        self.arena = Arena()

    cdef int describe(self, Py_ssize_t n, center, scale, lengths) except -1:
        cdef const double[::1] view = lengths
        self.n, self.p, self.column_cost = n, len(lengths), n
        self.center, self.scale, self.lengths = center, scale, lengths
        self.length = &view[0] if self.p else NULL
        return 0

    cdef int dots(self, Py_ssize_t count, const int64_t* ids, const double* v,
                  double* out) except -1 nogil:
        raise TypeError("Matrix is abstract")

    cdef int combine(self, Py_ssize_t count, const int64_t* ids, const double* coef,
                     double* out) except -1 nogil:
        raise TypeError("Matrix is abstract")

    cdef int scan(self, const double* v, double* out) except -1 nogil:
        raise TypeError("Matrix is abstract")

    cdef int column(self, int64_t j, double* out) except -1 nogil:
        cdef double one = 1
        return self.combine(1, &j, &one, cleared(self.n, out))

    cdef int cross(self, Py_ssize_t count, const int64_t* ids, Py_ssize_t n_vectors,
                   const double** vectors, double** out) except -1 nogil:
        cdef Py_ssize_t a
        for a in range(n_vectors):
            self.dots(count, ids, vectors[a], out[a])
        return 0

    cdef int gram_rows(self, Py_ssize_t size, const int64_t* ids, Py_ssize_t count,
                       const double* weights, double** out) except -1 nogil:
        return False

    cdef double cells(self, Py_ssize_t count, const int64_t* ids) noexcept nogil:
        return count * self.column_cost

    cdef int entries(self, int64_t j, Entries* out) except -1 nogil:
        raise TypeError("this matrix is not sparse")

    cdef double estimate(self, Py_ssize_t count, const int64_t* ids, const double* v,
                         double* out) except -1 nogil:
        cdef Py_ssize_t i
        cdef double length
        if ids == NULL:
            self.scan(v, out)
        else:
            self.dots(count, ids, v, out)
        for i in range(count):
            length = self.length[i if ids == NULL else ids[i]]
            out[i] = out[i] / length if length > 0 else 0
        return 0

    def rounded(self):
        """A stand-in that is quicker to read and has four digits, or None."""

    def rest(self):
        """Give back scratch space, since the fit is about to pause."""

    def transposed_times(self, v, columns=None):
        """Z' v, or Z[:, columns]' v."""
        cdef const double[::1] vector = np.ascontiguousarray(v, dtype=np.float64).reshape(self.n)
        cdef const int64_t[::1] ids = None if columns is None else self._checked(columns)
        cdef double[::1] out = np.zeros(self.p if ids is None else len(ids))
        with nogil:
            if ids is None and self.p:
                self.scan(&vector[0], &out[0])
            elif out.shape[0]:
                self.dots(ids.shape[0], &ids[0], &vector[0], &out[0])
        return np.asarray(out)

    def estimated(self, const double[::1] v):
        """Z' v, cheaply, and a bound on each error over its column's length."""
        cdef double[::1] out = np.zeros(self.p + 1)
        cdef double error
        with nogil:
            error = self.estimate(self.p, NULL, &v[0], &out[0])
        return np.asarray(out[:self.p]) * self.lengths, error

    def times(self, columns, coef):
        """Z[:, columns] coef."""
        cdef const int64_t[::1] ids = self._checked(columns)
        cdef const double[::1] values = np.array(coef, dtype=np.float64).reshape(len(ids))
        cdef double[::1] out = np.zeros(self.n)
        if len(ids):
            with nogil:
                self.combine(ids.shape[0], &ids[0], &values[0], &out[0])
        return np.asarray(out)

    def take(self, columns):
        """Z[:, columns], dense and column-major."""
        cdef const int64_t[::1] ids = self._checked(columns)
        cdef double[:, ::1] out = np.empty((len(ids), self.n))
        cdef Py_ssize_t i
        with nogil:
            for i in range(ids.shape[0]):
                self.column(ids[i], &out[i, 0])
        return np.asarray(out).T

    def _checked(self, columns):
        ids = np.ascontiguousarray(columns, dtype=np.int64)
        if ids.size and not 0 <= ids.min() <= ids.max() < self.p:
            raise IndexError("column out of range")
        return ids
