from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int16_t, int32_t, int64_t


cdef extern from "kernel_table.h" nogil:
    enum: ROUNDED_BLOCK, STRIP_RUN

    ctypedef struct Kernels:
        double (*sum)(ptrdiff_t n, const double* x) noexcept nogil
        double (*dot)(ptrdiff_t n, const double* x, const double* y) noexcept nogil
        # y += a x
        void (*axpy)(ptrdiff_t n, double a, const double* x, double* y) noexcept nogil
        # out[j] = columns[j] . v
        void (*dots)(ptrdiff_t n, ptrdiff_t count, const double** columns, const double* v,
                     double* out) noexcept nogil
        # out += sum of coef[j] columns[j]
        void (*combine)(ptrdiff_t n, ptrdiff_t count, const double** columns, const double* coef,
                        double* out) noexcept nogil
        # out[a][b] = left[a] . right[b]; the right columns are read once
        void (*cross)(ptrdiff_t n, ptrdiff_t few, const double** left, ptrdiff_t many,
                      const double** right, double** out) noexcept nogil
        # out = the sums of w d, w d^2 and d^2, with d = x - shift
        void (*moments)(ptrdiff_t n, const double* x, const double* w, double shift,
                        double* out) noexcept nogil
        # out = round((x - shift) factor), padded with zeros to a multiple of ROUNDED_BLOCK
        void (*round_to_short)(ptrdiff_t n, const double* x, double shift, double factor,
                               int16_t* out) noexcept nogil
        # out[j] = factor (column ids[j] of matrix) . v; NULL ids are 0, 1, ...
        void (*short_dots)(ptrdiff_t padded, ptrdiff_t count, const int64_t* ids,
                           const int16_t* matrix, const int16_t* v, double factor,
                           double* out) noexcept nogil
        # dots and combine for the columns of a strip. The sum is added to two vectors, one after
        # the other in `out`.
        void (*strip_dots)(ptrdiff_t padded, ptrdiff_t width, const int32_t* strip, const float* v,
                           double* out) noexcept nogil
        void (*strip_combine)(ptrdiff_t padded, ptrdiff_t width, const int32_t* strip,
                              const double* coef, float* out) noexcept nogil
        # Arguments are clipped to -700 .. 700. These two may work in place.
        void (*exp)(ptrdiff_t n, const double* x, double* out) noexcept nogil
        # Arguments are positive, finite and not subnormal.
        void (*log)(ptrdiff_t n, const double* x, double* out) noexcept nogil


cdef Kernels simd
