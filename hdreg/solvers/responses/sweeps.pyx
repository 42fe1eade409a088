"""Block coordinate descent, with a block for each column's coefficients in all responses."""

from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint64_t

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.runtime cimport Arena, poll


def sweep(const double[:, ::1] lines, bint by_gram, double[:, ::1] state, double[:, ::1] coef,
          int64_t[::1] columns, const double[::1] curvature, const double[::1] l1,
          const double[::1] l2, const double[::1] tolerance, Py_ssize_t most):
    """Sweep `columns` at most `most` times. Returns the count, and whether the moves have died out.

    `lines` are the columns and `state` each response's residuals; or with `by_gram`, the columns'
    products with both. The order is shuffled for each sweep, always in the same way: a fixed order
    crawls when the columns share a factor.
    """
    cdef Py_ssize_t responses = state.shape[0], n = state.shape[1], count = columns.shape[0]
    cdef Py_ssize_t a, i, j, k, done = 0
    cdef Arena arena = Arena()
    cdef double* target = arena.doubles(responses)
    cdef const double** each = <const double**> arena.take(responses * sizeof(double*))
    cdef uint64_t draw = 88172645463325252ULL
    cdef double size, shrink, step, moved
    cdef bint settled = False
    for k in range(responses):
        each[k] = &state[k, 0]
    with nogil:
        while done < most and not settled:
            poll()
            done, settled = done + 1, True
            for a in range(count):
                draw = draw * 6364136223846793005ULL + 1442695040888963407ULL
                i = a + <Py_ssize_t> ((draw >> 32) * <uint64_t> (count - a) >> 32)
                j = columns[i]
                columns[i], columns[a] = columns[a], j
                if not by_gram:
                    simd.dots(n, responses, each, &lines[j, 0], target)
                size = moved = 0
                for k in range(responses):
                    target[k] = (state[k, j] if by_gram else target[k]) + curvature[j] * coef[j, k]
                    size += target[k] * target[k]
                size = sqrt(size)
                shrink = (1 - l1[j] / size) / (curvature[j] + l2[j]) if size > l1[j] else 0
                for k in range(responses):
                    step = shrink * target[k] - coef[j, k]
                    if step != 0:
                        coef[j, k] = shrink * target[k]
                        moved += step * step
                        simd.axpy(n, -step, &lines[j, 0], &state[k, 0])
                if (curvature[j] + l2[j]) * sqrt(moved) > tolerance[j]:
                    settled = False
    return done, settled
