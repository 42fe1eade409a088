"""The columns of groups."""

from libc.math cimport sqrt
from libc.stdint cimport int64_t

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.runtime cimport Arena, poll
from hdreg.data.matrix cimport Matrix

import numpy as np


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
