"""Single passes over a path's sparse coefficients, whose row j K + k is column j in class k."""

from libc.stdint cimport int64_t

import numpy as np


cdef inline Py_ssize_t column_of(int64_t row, Py_ssize_t classes) noexcept nogil:
    return row if classes == 1 else row // classes


def unscaled(const double[::1] values, const int64_t[::1] ids, const int64_t[::1] starts,
             const double[::1] center, const double[::1] scale, double y_scale,
             Py_ssize_t classes):
    """The slopes' CSC arrays in the data's units, and each point's intercepts by class.

    Rows past the slopes' are intercepts on the fitting scale.
    """
    cdef double[::1] slopes = np.empty(len(values))
    cdef int64_t[::1] rows = np.empty(len(values), np.int64)
    cdef int64_t[::1] stops = np.zeros(len(starts), np.int64)
    cdef double[:, ::1] intercepts = np.zeros((len(starts) - 1, classes))
    cdef Py_ssize_t point, at, j, k, size = 0
    with nogil:
        for point in range(intercepts.shape[0]):
            for at in range(starts[point], starts[point + 1]):
                j = column_of(ids[at], classes)
                k = ids[at] - j * classes
                if j >= scale.shape[0]:
                    intercepts[point, k] += values[at] * y_scale
                elif values[at] != 0:
                    slopes[size], rows[size] = values[at] / scale[j] * y_scale, ids[at]
                    intercepts[point, k] -= slopes[size] * center[j]
                    size += 1
            stops[point + 1] = size
    arrays = np.asarray(slopes)[:size], np.asarray(rows)[:size], np.asarray(stops)
    return arrays, np.asarray(intercepts)


def used_slopes(beta, Py_ssize_t classes):
    """The columns that a path uses, and their slopes as columns by points by classes."""
    cdef const double[::1] coef = beta.data
    cdef const int64_t[::1] ids = np.asarray(beta.indices, np.int64)
    cdef const int64_t[::1] starts = np.asarray(beta.indptr, np.int64)
    cdef int64_t[::1] place = np.zeros(beta.shape[0] // classes, np.int64)
    cdef Py_ssize_t point, at, j
    for at in range(ids.shape[0]):
        place[column_of(ids[at], classes)] = 1
    used = np.flatnonzero(place)
    np.asarray(place)[used] = np.arange(len(used))
    cdef double[:, :, ::1] out = np.zeros((beta.shape[1], classes, len(used)))
    with nogil:
        for point in range(out.shape[0]):
            for at in range(starts[point], starts[point + 1]):
                j = column_of(ids[at], classes)
                out[point, ids[at] - j * classes, place[j]] = coef[at]
    return used, np.asarray(out).transpose(2, 0, 1)


def rows_times(const double[:, :] X, const int64_t[::1] rows, beta, Py_ssize_t classes):
    """As `Store.times_path`, for a few rows of a dense X."""
    cdef const double[::1] coef = beta.data
    cdef const int64_t[::1] ids = np.asarray(beta.indices, np.int64)
    cdef const int64_t[::1] starts = np.asarray(beta.indptr, np.int64)
    cdef double[:, :, ::1] out = np.zeros((beta.shape[1], rows.shape[0], classes))
    cdef Py_ssize_t point, at, i, j, k
    with nogil:
        for point in range(out.shape[0]):
            for at in range(starts[point], starts[point + 1]):
                j = column_of(ids[at], classes)
                k = ids[at] - j * classes
                for i in range(rows.shape[0]):
                    out[point, i, k] += coef[at] * X[rows[i], j]
    return np.asarray(out)
