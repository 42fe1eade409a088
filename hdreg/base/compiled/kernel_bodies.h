/* The kernels for vectors of LANES doubles. kernels.pxd says what each computes.
 * A loop's last, partial vector is loaded so that it ends at n, and its overlap is masked. */

#define Vec VARIANT(Vec)
#define Bits VARIANT(Bits)
#define INLINE TARGET static inline
#define TILE (LANES == 8 ? 4 : 3) /* TILE x 4 sums fit in the registers */
#define EACH(i, count) for (int i = 0; i < (count); i++)
#define LEAST(a, b) ((a) < (b) ? (a) : (b))

#if LANES > 1
typedef double Vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef uint64_t Bits __attribute__((vector_size(8 * LANES)));
#else
typedef double Vec;
#endif
#define AT(pointer) (*(Vec *)(pointer))

INLINE double VARIANT(total)(Vec v) {
#if LANES == 1
    return v;
#elif LANES == 2
    return v[0] + v[1];
#else
    typedef double Two __attribute__((vector_size(16)));
    typedef double Four __attribute__((vector_size(32)));
    union { Vec whole; Four part[LANES / 4]; } wide = {v};
    union { Four whole; Two part[2]; } four = {wide.part[0]};
    if (LANES == 8) four.whole += wide.part[LANES / 4 - 1];
    Two two = four.part[0] + four.part[1];
    return two[0] + two[1];
#endif
}

/* Ones in the last n % LANES lanes. */
INLINE Vec VARIANT(tail)(ptrdiff_t n) {
    static const double ramp[16] = {0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1};
    return AT(ramp + 8 - LANES + n % LANES);
}

TARGET static double VARIANT(sum)(ptrdiff_t n, const double *x) {
    Vec sum[2] = {0};
    double rest = 0;
    ptrdiff_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) EACH(k, 2) sum[k] += AT(x + i + k * LANES);
    for (; i < n; i++) rest += x[i];
    return rest + VARIANT(total)(sum[0] + sum[1]);
}

TARGET static double VARIANT(dot)(ptrdiff_t n, const double *x, const double *y) {
    if (n < LANES) {
        double sum = 0;
        EACH(i, n) sum += x[i] * y[i];
        return sum;
    }
    Vec sum[4] = {0};
    ptrdiff_t i = 0;
    for (; i + 4 * LANES <= n; i += 4 * LANES)
        EACH(k, 4) sum[k] += AT(x + i + k * LANES) * AT(y + i + k * LANES);
    for (; i + LANES <= n; i += LANES) sum[0] += AT(x + i) * AT(y + i);
    if (i < n) sum[1] += AT(x + n - LANES) * VARIANT(tail)(n) * AT(y + n - LANES);
    return VARIANT(total)((sum[0] + sum[1]) + (sum[2] + sum[3]));
}

TARGET static void VARIANT(axpy)(ptrdiff_t n, double a, const double *x, double *y) {
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) AT(y + i) += a * AT(x + i);
    for (; i < n; i++) y[i] += a * x[i];
}

TARGET static void VARIANT(dots)(ptrdiff_t n, ptrdiff_t count, const double **columns,
                                 const double *v, double *out) {
    ptrdiff_t j = 0;
    for (; n >= LANES && j + 4 <= count; j += 4) {
        const double **x = columns + j;
        Vec sum[4] = {0};
        ptrdiff_t i = 0;
        for (; i + LANES <= n; i += LANES) EACH(k, 4) sum[k] += AT(x[k] + i) * AT(v + i);
        if (i < n) {
            Vec last = AT(v + n - LANES) * VARIANT(tail)(n);
            EACH(k, 4) sum[k] += AT(x[k] + n - LANES) * last;
        }
        EACH(k, 4) out[j + k] = VARIANT(total)(sum[k]);
    }
    for (; j < count; j++) out[j] = VARIANT(dot)(n, columns[j], v);
}

TARGET static void VARIANT(combine)(ptrdiff_t n, ptrdiff_t count, const double **columns,
                                    const double *coef, double *out) {
    ptrdiff_t j = 0, whole = n - n % LANES;
    Vec last = {0};
    for (; n >= LANES && j + 4 <= count; j += 4) {
        const double *w = columns[j], *x = columns[j + 1], *y = columns[j + 2], *z = columns[j + 3];
        double a = coef[j], b = coef[j + 1], c = coef[j + 2], d = coef[j + 3];
        ptrdiff_t i = 0;
        for (; i < whole; i += LANES)
            AT(out + i) += (a * AT(w + i) + b * AT(x + i)) + (c * AT(y + i) + d * AT(z + i));
        i = n - LANES;
        if (whole < n) last += (a * AT(w + i) + b * AT(x + i)) + (c * AT(y + i) + d * AT(z + i));
    }
    if (j > 0 && whole < n) AT(out + n - LANES) += last * VARIANT(tail)(n);
    for (; j < count; j++) VARIANT(axpy)(n, coef[j], columns[j], out);
}

TARGET static ptrdiff_t VARIANT(reaching)(ptrdiff_t n, const double *x, double level,
                                          const double *width, int64_t *ids) {
    ptrdiff_t count = 0, i = 0;
#if LANES > 1
    for (; i + LANES <= n; i += LANES) {
        Bits hit = (Bits)((Vec)((Bits)AT(x + i) << 1 >> 1) >= level * AT(width + i));
        if (VARIANT(total)((Vec)(hit & (Bits)((Vec){0} + 1))) == 0) continue;
        EACH(k, LANES) ids[count] = i + k, count += hit[k] & 1;
    }
#endif
    for (; i < n; i++) ids[count] = i, count += fabs(x[i]) >= level * width[i];
    return count;
}

/* One tile of cross() over rows start to stop, of which there are at least LANES. */
INLINE void VARIANT(tile)(ptrdiff_t start, ptrdiff_t stop, const double **x, const double **y,
                          double sums[TILE][4]) {
    Vec sum[TILE][4] = {0};
    ptrdiff_t i = start;
    for (; i + LANES <= stop; i += LANES)
        EACH(a, TILE) EACH(b, 4) sum[a][b] += AT(x[a] + i) * AT(y[b] + i);
    if (i < stop) {
        Vec mask = VARIANT(tail)(stop - start);
        EACH(a, TILE) EACH(b, 4)
            sum[a][b] += AT(x[a] + stop - LANES) * mask * AT(y[b] + stop - LANES);
    }
    EACH(a, TILE) EACH(b, 4) sums[a][b] = VARIANT(total)(sum[a][b]);
}

TARGET static void VARIANT(cross)(ptrdiff_t n, ptrdiff_t few, const double **left, ptrdiff_t many,
                                  const double **right, double **out) {
    if (n < LANES || few < 2) {
        for (ptrdiff_t a = 0; a < few; a++) VARIANT(dots)(n, many, right, left[a], out[a]);
        return;
    }
    /* Rows come in chunks, so that the left columns stay in cache. */
    for (ptrdiff_t start = 0, stop; start < n; start = stop) {
        stop = n - start < 1536 ? n : start + 1024;
        for (ptrdiff_t j = 0; j < many; j += 4) {
            const double *x[TILE], *y[4];
            EACH(b, 4) y[b] = right[LEAST(j + b, many - 1)];
            for (ptrdiff_t i = 0; i < few; i += TILE) {
                double sums[TILE][4];
                EACH(a, TILE) x[a] = left[LEAST(i + a, few - 1)];
                VARIANT(tile)(start, stop, x, y, sums);
                EACH(a, TILE) EACH(b, 4) if (i + a < few && j + b < many)
                    out[i + a][j + b] = start ? out[i + a][j + b] + sums[a][b] : sums[a][b];
            }
        }
    }
}

TARGET static void VARIANT(moments)(ptrdiff_t n, const double *x, const double *w, double shift,
                                    double *out) {
    Vec sum[2][3] = {0};
    double rest[3] = {0};
    ptrdiff_t i = 0;
#define ADD_MOMENTS(into, value, weight) \
    (into[0] += (weight) * (value), into[1] += (weight) * (value) * (value), \
     into[2] += (value) * (value))
    for (; i + 2 * LANES <= n; i += 2 * LANES) EACH(k, 2) {
        Vec d = AT(x + i + k * LANES) - shift;
        ADD_MOMENTS(sum[k], d, AT(w + i + k * LANES));
    }
    if (i + LANES <= n) {
        Vec d = AT(x + i) - shift;
        ADD_MOMENTS(sum[0], d, AT(w + i));
        i += LANES;
    }
    if (n < LANES) {
        for (; i < n; i++) ADD_MOMENTS(rest, x[i] - shift, w[i]);
    } else if (i < n) {
        Vec d = (AT(x + n - LANES) - shift) * VARIANT(tail)(n);
        ADD_MOMENTS(sum[1], d, AT(w + n - LANES));
    }
#undef ADD_MOMENTS
    EACH(k, 3) out[k] = rest[k] + VARIANT(total)(sum[0][k] + sum[1][k]);
}

/* Adding this leaves the nearest integer in the low bits of a double. */
#define ROUNDER 6755399441055744.0

TARGET static void VARIANT(round_to_short)(ptrdiff_t n, const double *x, double shift,
                                           double factor, int16_t *out) {
    ptrdiff_t i = 0;
#if LANES == 8
    typedef int16_t Shorts __attribute__((vector_size(16), aligned(2), may_alias));
    for (; n >= LANES && i < n; i += LANES) {
        i = LEAST(i, n - LANES);
        Bits rounded = (Bits)((AT(x + i) - shift) * factor + ROUNDER);
        *(Shorts *)(out + i) = __builtin_convertvector(rounded, Shorts);
    }
#endif
    for (; i < n; i++) {
        double rounded = (x[i] - shift) * factor + ROUNDER;
        int64_t bits;
        memcpy(&bits, &rounded, sizeof bits);
        out[i] = (int16_t)bits;
    }
    memset(out + n, 0, sizeof *out * (-n & (ROUNDED_BLOCK - 1)));
}

TARGET static void VARIANT(short_dots)(ptrdiff_t padded, ptrdiff_t count, const int64_t *ids,
                                       const int16_t *matrix, const int16_t *v, double factor,
                                       double *out) {
    padded &= -ROUNDED_BLOCK; /* tells the compiler that the loop has no remainder */
    for (ptrdiff_t j = 0; j < count; j += 4) {
        const int16_t *x[4];
        int32_t sum[4] = {0};
        EACH(k, 4) {
            ptrdiff_t at = LEAST(j + k, count - 1);
            x[k] = matrix + padded * (ids ? ids[at] : at);
        }
        for (ptrdiff_t i = 0; i < padded; i++) EACH(k, 4) sum[k] += x[k][i] * v[i];
        EACH(k, 4) out[LEAST(j + k, count - 1)] = factor * sum[k];
    }
}

#if LANES > 1
#define CHOOSE(test, yes, no) (Vec)(((Bits)(test) & (Bits)(yes)) | (~(Bits)(test) & (Bits)(no)))
#define LN2_HIGH 6.93147180369123816490e-01
#define LN2_LOW 1.90821492927058770002e-10

/* exp(x) = 2^k exp(r) with |r| <= log(2) / 2, where 13 Taylor terms reach full precision. */
INLINE Vec VARIANT(exp_of)(Vec x) {
    static const double inverse_factorial[] = {
        1.0 / 479001600, 1.0 / 39916800, 1.0 / 3628800, 1.0 / 362880, 1.0 / 40320, 1.0 / 5040,
        1.0 / 720,       1.0 / 120,      1.0 / 24,      1.0 / 6,      1.0 / 2,     1.0, 1.0};
    Vec zero = {0};
    x = CHOOSE(x < -700.0, zero - 700.0, x);
    x = CHOOSE(x > 700.0, zero + 700.0, x);
    Vec shifted = x * 1.4426950408889634 + ROUNDER, k = shifted - ROUNDER;
    Vec r = (x - k * LN2_HIGH) - k * LN2_LOW, series = zero + inverse_factorial[0];
    EACH(i, 12) series = series * r + inverse_factorial[i + 1];
    return series * (Vec)(((Bits)shifted + 1023) << 52);
}

/* log(x) = k log(2) + 2 atanh(s) with x = 2^k m, m within sqrt(2) of 1 and s = (m - 1)/(m + 1). */
INLINE Vec VARIANT(log_of)(Vec x) {
    Bits biased = ((Bits)x + (0x3ff0000000000000 - 0x3fe6a09e667f3bcd)) >> 52;
    Vec m = (Vec)((Bits)x - ((biased - 1023) << 52));
    Vec k = (Vec)(biased | 0x4330000000000000) - (4503599627370496.0 + 1023);
    Vec s = (m - 1.0) / (m + 1.0), square = s * s, series = {0};
    EACH(i, 10) series = series * square + 2.0 / (19 - 2 * i);
    return k * LN2_HIGH + (s * series + k * LN2_LOW);
}
#undef CHOOSE
#else
INLINE Vec VARIANT(exp_of)(Vec x) { return exp(x < -700 ? -700 : x > 700 ? 700 : x); }
INLINE Vec VARIANT(log_of)(Vec x) { return log(x); }
#endif

#define ELEMENTWISE(name) \
    TARGET static void VARIANT(name)(ptrdiff_t n, const double *x, double *out) { \
        double rest[LANES]; \
        ptrdiff_t i = 0; \
        for (; i + LANES <= n; i += LANES) AT(out + i) = VARIANT(name##_of)(AT(x + i)); \
        if (i == n) return; \
        EACH(k, LANES) rest[k] = x[LEAST(i + k, n - 1)]; \
        AT(rest) = VARIANT(name##_of)(AT(rest)); \
        EACH(k, n - i) out[i + k] = rest[k]; \
    }
ELEMENTWISE(exp)
ELEMENTWISE(log)

#include "loss_bodies.h"
#include "packed_bodies.h"

static const Kernels VARIANT(table) = {
    .sum = VARIANT(sum),
    .dot = VARIANT(dot),
    .axpy = VARIANT(axpy),
    .dots = VARIANT(dots),
    .combine = VARIANT(combine),
    .reaching = VARIANT(reaching),
    .cross = VARIANT(cross),
    .moments = VARIANT(moments),
    .round_to_short = VARIANT(round_to_short),
    .short_dots = VARIANT(short_dots),
    .pack = VARIANT(pack),
    .to_floats = VARIANT(to_floats),
    .packed_dots = VARIANT(packed_dots),
    .packed_combine = VARIANT(packed_combine),
    .packed_cross = VARIANT(packed_cross),
    .exp = VARIANT(exp),
    .log = VARIANT(log),
    .binomial = VARIANT(binomial),
    .poisson = VARIANT(poisson),
    .multinomial = VARIANT(multinomial),
    .multinomial_curve = VARIANT(multinomial_curve),
};

#undef ELEMENTWISE
#undef LANES
#undef VARIANT
#undef TARGET
