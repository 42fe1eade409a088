"""A few rows of a dense X times a sparse path, without the GIL. Folds do this at every stretch."""

from libc.stdint cimport int64_t

import numpy as np


def rows_times(const double[:, :] X, const int64_t[::1] rows, beta, Py_ssize_t classes):
    """As `Store.times_path`, for these rows."""
    cdef const double[::1] coef = beta.data
    cdef const int64_t[::1] ids = beta.indices.astype(np.int64)
    cdef const int64_t[::1] starts = beta.indptr.astype(np.int64)
    cdef double[:, :, ::1] out = np.zeros((beta.shape[1], rows.shape[0], classes))
    cdef Py_ssize_t point, at, i, j, k
    with nogil:
        for point in range(out.shape[0]):
            for at in range(starts[point], starts[point + 1]):
                j, k = ids[at] // classes, ids[at] % classes
                for i in range(rows.shape[0]):
                    out[point, i, k] += coef[at] * X[rows[i], j]
    return np.asarray(out)
