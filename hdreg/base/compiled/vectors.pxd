# Small loops that are not worth a kernel for each instruction set. `out` may be one of the inputs.

from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memset


cdef inline double soft(double x, double threshold) noexcept nogil:
    return x - min(max(x, -threshold), threshold)


cdef inline double* cleared(Py_ssize_t n, double* x) noexcept nogil:
    return <double*> memset(x, 0, n * sizeof(double))


cdef inline double* multiply(Py_ssize_t n, const double* x, const double* y,
                             double* out) noexcept nogil:
    for i in range(n):
        out[i] = x[i] * y[i]
    return out


cdef inline void subtract(Py_ssize_t n, const double* x, const double* y,
                          double* out) noexcept nogil:
    for i in range(n):
        out[i] = x[i] - y[i]


cdef inline void rescale(Py_ssize_t n, double factor, double* x) noexcept nogil:
    for i in range(n):
        x[i] *= factor


cdef inline const double* gather(Py_ssize_t n, const int64_t* ids, const double* x,
                                 double* out) noexcept nogil:
    """out = x[ids], for distinct arrays."""
    for i in range(n):
        out[i] = x[ids[i]]
    return out


cdef inline double total_size(Py_ssize_t n, const double* x) noexcept nogil:
    cdef double total = 0
    for i in range(n):
        total += fabs(x[i])
    return total


cdef inline double largest_size(Py_ssize_t n, const double* x) noexcept nogil:
    """In four chains that need not wait for each other."""
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef Py_ssize_t i
    for i in range(n // 4):
        a, b = max(fabs(x[4 * i]), a), max(fabs(x[4 * i + 1]), b)
        c, d = max(fabs(x[4 * i + 2]), c), max(fabs(x[4 * i + 3]), d)
    for i in range(n - n % 4, n):
        a = max(fabs(x[i]), a)
    return max(a, b, c, d)
