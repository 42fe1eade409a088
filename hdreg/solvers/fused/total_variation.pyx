"""Exact total-variation denoising in linear time, by the dynamic programme of Johnson (2013)."""

from libc.math cimport copysign

from hdreg.base.compiled.runtime cimport Arena, poll
from hdreg.base.compiled.vectors cimport soft

import numpy as np


cdef int denoise_into(Py_ssize_t n, const double* y, double penalty, double* out,
                      double* work) except -1 nogil:
    """Minimise |y - out|^2 / 2 + penalty * sum |out[i] - out[i - 1]|, with 7 n doubles of work.

    The derivative of the best cost up to i, in out[i], is piecewise linear and rising. Its knots
    lie in a two-ended queue, each with the change that it makes to the slope and the level.
    """
    cdef double* knot = work
    cdef double* slope_change = work + 2 * n
    cdef double* level_change = work + 4 * n
    cdef double* highest = work + 6 * n
    cdef Py_ssize_t i, left = n, right = n - 1
    cdef double slope, level, edge = 0, shift = y[0]
    for i in range(n):
        if i & 0xFFFF == 0xFFFF:
            poll()
        # Where the derivative reaches -penalty; for the last entry, where it reaches 0.
        slope, level = 1, shift - y[i] - edge + (penalty if i < n - 1 else 0)
        while left <= right and slope * knot[left] + level < 0:
            slope, level = slope + slope_change[left], level + level_change[left]
            left += 1
        out[i] = -level / slope
        if i == n - 1:
            break
        left -= 1
        knot[left], slope_change[left], level_change[left] = out[i], slope, level
        # Where it reaches +penalty.
        slope, level = 1, shift - y[i] + edge - penalty
        while left < right and slope * knot[right] + level > 0:
            slope, level = slope - slope_change[right], level - level_change[right]
            right -= 1
        highest[i] = -level / slope
        right += 1
        knot[right], slope_change[right], level_change[right] = highest[i], -slope, -level
        edge = penalty
    for i in range(n - 2, -1, -1):
        out[i] = min(max(out[i + 1], out[i]), highest[i])
    for i in range(n):
        out[i] += shift
    return 0


def denoise(const double[::1] y, double lambda1, double lambda2):
    """The b that minimises |y - b|^2 / 2 + lambda1 sum |b| + lambda2 sum |diff(b)|."""
    cdef Py_ssize_t i, n = y.shape[0]
    cdef double[::1] out = np.array(y)
    cdef Arena arena = Arena()
    with nogil:
        if lambda2 > 0 and n > 1:
            denoise_into(n, &y[0], lambda2, &out[0], <double*> arena.take(7 * n * sizeof(double)))
        for i in range(n):
            out[i] = soft(out[i], lambda1)
    return np.asarray(out)


def steepest_descent(const double[::1] b, const double[::1] gradient, double lambda1,
                     double lambda2):
    """Minus the shortest subgradient of the fused objective. It is 0 exactly at the optimum."""
    cdef Py_ssize_t i, stop, start = 0, n = b.shape[0]
    cdef double[::1] out = np.empty(n), target = np.negative(gradient)
    cdef Arena arena = Arena()
    cdef double* work = <double*> arena.take(7 * n * sizeof(double))
    with nogil:
        for i in range(1, n):
            if b[i] != b[i - 1]:
                target[i] -= copysign(lambda2, b[i] - b[i - 1])
                target[i - 1] += copysign(lambda2, b[i] - b[i - 1])
        while start < n:
            stop = start + 1
            while stop < n and b[stop] == b[start]:
                stop += 1
            denoise_into(stop - start, &target[start], lambda2, &out[start], work)
            for i in range(start, stop):
                out[i] = soft(out[i], lambda1) if b[i] == 0 else out[i] - copysign(lambda1, b[i])
            start = stop
    return np.asarray(out)
