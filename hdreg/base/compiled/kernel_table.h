/* The vector kernels, as a table that is filled at import for the processor at hand. */
#ifndef HDREG_KERNEL_TABLE_H
#define HDREG_KERNEL_TABLE_H

#include <stddef.h>
#include <stdint.h>

/* Rounded columns are padded with zeros to a multiple of this length. */
#define ROUNDED_BLOCK 32
/* A strip holds a run of rows of its first column, then of its second, and so on. Word i of a run
 * holds two rows, in units of 2^-31: its low half, moved up, is row i, and the whole of it is row
 * i + STRIP_RUN / 2. */
#define STRIP_RUN 32

typedef struct {
    double (*sum)(ptrdiff_t, const double *);
    double (*dot)(ptrdiff_t, const double *, const double *);
    void (*axpy)(ptrdiff_t, double, const double *, double *);
    void (*dots)(ptrdiff_t, ptrdiff_t, const double **, const double *, double *);
    void (*combine)(ptrdiff_t, ptrdiff_t, const double **, const double *, double *);
    void (*cross)(ptrdiff_t, ptrdiff_t, const double **, ptrdiff_t, const double **, double **);
    void (*moments)(ptrdiff_t, const double *, const double *, double, double *);
    void (*round_to_short)(ptrdiff_t, const double *, double, double, int16_t *);
    void (*short_dots)(ptrdiff_t, ptrdiff_t, const int64_t *, const int16_t *, const int16_t *,
                       double, double *);
    void (*strip_dots)(ptrdiff_t, ptrdiff_t, const int32_t *, const float *, double *);
    void (*strip_combine)(ptrdiff_t, ptrdiff_t, const int32_t *, const double *, float *);
    void (*exp)(ptrdiff_t, const double *, double *);
    void (*log)(ptrdiff_t, const double *, double *);
} Kernels;

#endif
