/* The vector kernels, as a table that is filled at import for the processor at hand. */
#ifndef HDREG_KERNEL_TABLE_H
#define HDREG_KERNEL_TABLE_H

#include <stddef.h>
#include <stdint.h>

/* Rounded columns are padded with zeros to a multiple of this length. */
#define ROUNDED_BLOCK 32
/* A packed column is a series of runs of this many rows. Word i of a run holds two rows: its low
 * half, moved up, is row i, and the whole of it is row i + PACKED_RUN / 2. */
#define PACKED_RUN 32

#ifdef __GNUC__
#define PREFETCH(address) __builtin_prefetch((const void *)(address))
#else
#define PREFETCH(address) ((void)0)
#endif

typedef void (*Task)(void *job, ptrdiff_t first, ptrdiff_t stop);

typedef struct {
    double (*sum)(ptrdiff_t, const double *);
    double (*dot)(ptrdiff_t, const double *, const double *);
    void (*axpy)(ptrdiff_t, double, const double *, double *);
    void (*dots)(ptrdiff_t, ptrdiff_t, const double **, const double *, double *);
    void (*combine)(ptrdiff_t, ptrdiff_t, const double **, const double *, double *);
    ptrdiff_t (*reaching)(ptrdiff_t, const double *, double, const double *, int64_t *);
    void (*cross)(ptrdiff_t, ptrdiff_t, const double **, ptrdiff_t, const double **, double **);
    void (*moments)(ptrdiff_t, const double *, const double *, double, double *);
    void (*round_to_short)(ptrdiff_t, const double *, double, double, int16_t *);
    void (*short_dots)(ptrdiff_t, ptrdiff_t, const int64_t *, const int16_t *, const int16_t *,
                       double, double *);
    double (*pack)(ptrdiff_t, const double *, int32_t *);
    double (*to_floats)(ptrdiff_t, const double *, float *);
    void (*packed_dots)(ptrdiff_t, ptrdiff_t, const int32_t **, const float *, double *);
    void (*packed_combine)(ptrdiff_t, ptrdiff_t, const int32_t **, const float *, float *, float *);
    void (*packed_cross)(ptrdiff_t, ptrdiff_t, const float **, ptrdiff_t, const int32_t **,
                         double **);
    void (*exp)(ptrdiff_t, const double *, double *);
    void (*log)(ptrdiff_t, const double *, double *);
    double (*binomial)(ptrdiff_t, const double *, const double *, const double *, double *,
                       double *);
    double (*poisson)(ptrdiff_t, const double *, const double *, const double *, const double *,
                      double *, double *);
    double (*multinomial)(ptrdiff_t, ptrdiff_t, int, const double *, const double *,
                          const double *, double *, double *);
    double (*multinomial_curve)(ptrdiff_t, ptrdiff_t, const double *, const double *,
                                const double *, double *);
    void (*run_chunks)(Task, void *, ptrdiff_t, ptrdiff_t, double);
} Kernels;

#endif
