from libc.stdint cimport int8_t, int16_t, int64_t


cdef class Cells:
    cdef readonly Py_ssize_t n, p
    # Every cell is a whole number that fits an int8 once `byte_shift` is taken from it.
    cdef bint is_bytes
    cdef double byte_shift
    # One block whose rows are contiguous, `row_step` bytes apart.
    cdef bint by_row
    cdef Py_ssize_t row_step
    cdef bint has_fills
    cdef object blocks, arrays
    cdef int level
    cdef const void* kernels
    # By column: the address of its first cell, its type, and what a missing cell stands for.
    cdef const size_t[::1] starts
    cdef const int8_t[::1] kinds
    cdef const double[::1] fills

    # out = `count` cells of column j from row `first`, which is a multiple of 4.
    cdef void column(self, int64_t j, Py_ssize_t first, Py_ssize_t count,
                     double* out) noexcept nogil
    # out = `count` cells of row i from column `first`, if `by_row`.
    cdef void row(self, int64_t i, Py_ssize_t first, Py_ssize_t count, double* out) noexcept nogil
    # out = x - byte_shift
    cdef void to_bytes(self, Py_ssize_t n, const double* x, int8_t* out) noexcept nogil
    # out[i] = (column ids[i] of matrix) . v; NULL ids are 0, 1, ...
    cdef void byte_dots(self, Py_ssize_t padded, Py_ssize_t count, const int64_t* ids,
                        const int8_t* matrix, const int16_t* v, double* out) noexcept nogil
