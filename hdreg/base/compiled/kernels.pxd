from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int16_t, int32_t, int64_t


cdef extern from "kernel_table.h" nogil:
    enum: ROUNDED_BLOCK, PACKED_RUN
    void PREFETCH(size_t address)

    ctypedef void (*Task)(void* job, ptrdiff_t first, ptrdiff_t stop) noexcept nogil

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
        # List each i with |x[i]| >= level width[i], and say how many. `ids` has room for n.
        ptrdiff_t (*reaching)(ptrdiff_t n, const double* x, double level, const double* width,
                              int64_t* ids) noexcept nogil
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
        # Round x, which is padded with zeros, to a packed column. Returns what 1 stands for.
        double (*pack)(ptrdiff_t padded, const double* x, int32_t* out) noexcept nogil
        # out = x / unit, which lies within -1 .. 1. Returns the unit.
        double (*to_floats)(ptrdiff_t n, const double* x, float* out) noexcept nogil
        # The three products, for packed columns. A sum is also added to `again`, unless it is NULL.
        void (*packed_dots)(ptrdiff_t padded, ptrdiff_t count, const int32_t** columns,
                            const float* v, double* out) noexcept nogil
        void (*packed_combine)(ptrdiff_t padded, ptrdiff_t count, const int32_t** columns,
                               const float* coef, float* out, float* again) noexcept nogil
        void (*packed_cross)(ptrdiff_t padded, ptrdiff_t few, const float** left, ptrdiff_t many,
                             const int32_t** right, double** out) noexcept nogil
        # Arguments are clipped to -700 .. 700. These two may work in place.
        void (*exp)(ptrdiff_t n, const double* x, double* out) noexcept nogil
        # Arguments are positive, finite and not subnormal.
        void (*log)(ptrdiff_t n, const double* x, double* out) noexcept nogil
        # A loss's weighted sum over rows, with its gradient in `out`. `odds` is exp(-|eta|).
        double (*binomial)(ptrdiff_t n, const double* eta, const double* y, const double* w,
                           double* odds, double* out) noexcept nogil
        double (*poisson)(ptrdiff_t n, const double* eta, const double* y, const double* w,
                          const double* log_y, double* mean, double* out) noexcept nogil
        double (*multinomial)(ptrdiff_t n, ptrdiff_t classes, int is_pure, const double* eta,
                              const double* y, const double* w, double* chance,
                              double* out) noexcept nogil
        # out = the Hessian at `chance` times v
        double (*multinomial_curve)(ptrdiff_t n, ptrdiff_t classes, const double* chance,
                                    const double* w, const double* v, double* out) noexcept nogil
        # Call `task` on ranges that cover 0 .. count and start at multiples of `block`, on the
        # fit's threads. `cells` is the size of the whole job. The products above do this already,
        # but for `packed_dots`.
        void (*run_chunks)(Task task, void* job, ptrdiff_t count, ptrdiff_t block,
                           double cells) noexcept nogil


cdef Kernels simd
