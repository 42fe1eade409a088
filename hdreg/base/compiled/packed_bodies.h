/* The kernels for packed columns, in single precision. kernel_table.h describes the layout. */

#define Floats VARIANT(Floats)
#define Words VARIANT(Words)
#define Unsigned VARIANT(Unsigned)
#if LANES > 1
#define WORDS (2 * LANES)
typedef float Floats __attribute__((vector_size(4 * WORDS), aligned(4), may_alias));
typedef int32_t Words __attribute__((vector_size(4 * WORDS), aligned(4), may_alias));
typedef uint32_t Unsigned __attribute__((vector_size(4 * WORDS), aligned(4), may_alias));
#define FLOATS_OF(words) __builtin_convertvector(words, Floats)
#else
#define WORDS 1
typedef float Floats;
typedef int32_t Words;
typedef uint32_t Unsigned;
#define FLOATS_OF(words) ((float)(words))
#endif
#define FLOATS_AT(pointer) (*(Floats *)(pointer))
#define LOW(x) FLOATS_OF((Words)(*(Unsigned *)(x) << 16))
#define HIGH(x) FLOATS_OF(*(Words *)(x))
#define HALF (PACKED_RUN / 2)
/* Word w holds the rows i and i + HALF. */
#define EACH_VECTOR(w, i, rows) \
    for (ptrdiff_t run = 0; run < (rows) / 2; run += HALF) \
        for (ptrdiff_t at = 0, w = run, i = 2 * run; at < HALF; at += WORDS, w += WORDS, i += WORDS)

INLINE float VARIANT(float_total)(Floats v) {
#if LANES == 1
    return v;
#else
    typedef float Four __attribute__((vector_size(16)));
    union { Floats whole; Four part[WORDS / 4]; } wide = {v};
    Four four = wide.part[0];
    EACH(k, WORDS / 4 - 1) four += wide.part[k + 1];
    return (four[0] + four[2]) + (four[1] + four[3]);
#endif
}

TARGET static double VARIANT(largest)(ptrdiff_t n, const double *x) {
    double most[4 * LANES] = {0};
    ptrdiff_t i = 0;
    for (; i + 4 * LANES <= n; i += 4 * LANES)
        EACH(k, 4 * LANES) most[k] = fabs(x[i + k]) > most[k] ? fabs(x[i + k]) : most[k];
    for (; i < n; i++) most[0] = fabs(x[i]) > most[0] ? fabs(x[i]) : most[0];
    EACH(k, 4 * LANES) most[0] = most[k] > most[0] ? most[k] : most[0];
    return most[0] > 1e-290 ? most[0] : 1e-290;
}

TARGET static double VARIANT(pack)(ptrdiff_t padded, const double *x, int32_t *out) {
    double factor = 32766 / VARIANT(largest)(padded, x);
    for (ptrdiff_t run = 0; run < padded; run += PACKED_RUN, x += PACKED_RUN, out += HALF)
        EACH(i, HALF) {
            int32_t low = ((int32_t)(x[i] * factor + 32768.5) - 32768) & 0xffff;
            int32_t high = (int32_t)(x[i + HALF] * factor - low / 65536.0 + 32768.5) - 32768;
            out[i] = high * 65536 + low;
        }
    return 1 / factor / 65536;
}

TARGET static double VARIANT(to_floats)(ptrdiff_t n, const double *x, float *out) {
    double unit = VARIANT(largest)(n, x), inverse = 1 / unit;
    for (ptrdiff_t i = 0; i < n; i++) {
        double fraction = x[i] * inverse; /* one that is lost anyway must not become subnormal */
        out[i] = (float)((fraction + 0x1p-10) - 0x1p-10);
    }
    return unit;
}

INLINE void VARIANT(few_dots)(int few, ptrdiff_t padded, const int32_t **columns, const float *v,
                              double *out) {
    const int32_t *x[6];
    Floats sum[6] = {0};
    EACH(k, few) x[k] = columns[k];
    EACH_VECTOR(w, i, padded) {
        Floats low = FLOATS_AT(v + i), high = FLOATS_AT(v + i + HALF);
        EACH(k, few) sum[k] = (sum[k] + HIGH(x[k] + w) * high) + LOW(x[k] + w) * low;
    }
    EACH(k, few) out[k] = VARIANT(float_total)(sum[k]);
}

INLINE void VARIANT(few_combine)(int few, ptrdiff_t padded, const int32_t **columns,
                                 const float *coef, float *out, float *again) {
    const int32_t *x[6];
    float c[6];
    EACH(k, few) x[k] = columns[k], c[k] = coef[k];
    EACH_VECTOR(w, i, padded) {
        Floats low = c[0] * LOW(x[0] + w), high = c[0] * HIGH(x[0] + w);
        for (int k = 1; k < few; k++) {
            low += c[k] * LOW(x[k] + w);
            high += c[k] * HIGH(x[k] + w);
        }
        FLOATS_AT(out + i) += low, FLOATS_AT(out + i + HALF) += high;
        if (again) FLOATS_AT(again + i) += low, FLOATS_AT(again + i + HALF) += high;
    }
}

/* Columns go six at a time, and each count of leftovers is compiled on its own. */
#define BY_SIXES(body, ...) \
    for (ptrdiff_t j = 0; j < count; j += 6) \
        switch (count - j) { \
            case 1: VARIANT(body)(1, padded, columns + j, __VA_ARGS__); break; \
            case 2: VARIANT(body)(2, padded, columns + j, __VA_ARGS__); break; \
            case 3: VARIANT(body)(3, padded, columns + j, __VA_ARGS__); break; \
            case 4: VARIANT(body)(4, padded, columns + j, __VA_ARGS__); break; \
            case 5: VARIANT(body)(5, padded, columns + j, __VA_ARGS__); break; \
            default: VARIANT(body)(6, padded, columns + j, __VA_ARGS__); \
        }

TARGET static void VARIANT(packed_dots)(ptrdiff_t padded, ptrdiff_t count, const int32_t **columns,
                                        const float *v, double *out) {
    BY_SIXES(few_dots, v, out + j)
}

TARGET static void VARIANT(packed_combine)(ptrdiff_t padded, ptrdiff_t count,
                                           const int32_t **columns, const float *coef, float *out,
                                           float *again) {
    BY_SIXES(few_combine, coef + j, out, again)
}

/* The totals of four vectors at once, which share their last steps. */
INLINE void VARIANT(four_totals)(Floats a, Floats b, Floats c, Floats d, float *out) {
#if LANES == 1
    out[0] = a, out[1] = b, out[2] = c, out[3] = d;
#else
    typedef float Four __attribute__((vector_size(16), aligned(4), may_alias));
    union { Floats whole; Four part[WORDS / 4]; } wide[4] = {{a}, {b}, {c}, {d}};
    Four s[4];
    EACH(j, 4) {
        s[j] = wide[j].part[0];
        EACH(k, WORDS / 4 - 1) s[j] += wide[j].part[k + 1];
    }
    Four ab = (Four){s[0][0], s[1][0], s[0][1], s[1][1]} + (Four){s[0][2], s[1][2], s[0][3], s[1][3]};
    Four cd = (Four){s[2][0], s[3][0], s[2][1], s[3][1]} + (Four){s[2][2], s[3][2], s[2][3], s[3][3]};
    *(Four *)out = (Four){ab[0], ab[1], cd[0], cd[1]} + (Four){ab[2], ab[3], cd[2], cd[3]};
#endif
}

#define FLOAT_ROWS 512

/* Columns are unpacked TILE at a time, and meet the vectors four at a time. */
TARGET static void VARIANT(packed_cross)(ptrdiff_t padded, ptrdiff_t few, const float **left,
                                         ptrdiff_t many, const int32_t **right, double **out) {
    _Alignas(64) float y[TILE][FLOAT_ROWS];
    if (few < 3) {
        EACH(a, few) VARIANT(packed_dots)(padded, many, right, left[a], out[a]);
        return;
    }
    EACH(a, few) memset(out[a], 0, many * sizeof(double));
    for (ptrdiff_t block = 0; block < padded; block += 8 * FLOAT_ROWS)
    for (ptrdiff_t j = 0; j < many; j += TILE)
    for (ptrdiff_t top = block; top < LEAST(padded, block + 8 * FLOAT_ROWS); top += FLOAT_ROWS) {
        ptrdiff_t rows = LEAST(FLOAT_ROWS, padded - top);
        EACH(b, TILE) {
            const int32_t *x = right[LEAST(j + b, many - 1)] + top / 2;
            EACH_VECTOR(w, i, rows)
                FLOATS_AT(y[b] + i) = LOW(x + w), FLOATS_AT(y[b] + i + HALF) = HIGH(x + w);
        }
        for (ptrdiff_t first = 0; first < few; first += 4) {
            const float *x[4];
            Floats sum[4][TILE] = {0};
            EACH(a, 4) x[a] = left[LEAST(first + a, few - 1)] + top;
            for (ptrdiff_t i = 0; i < rows; i += WORDS)
                EACH(a, 4) EACH(b, TILE) sum[a][b] += FLOATS_AT(x[a] + i) * FLOATS_AT(y[b] + i);
            float totals[TILE][4];
            EACH(b, TILE) VARIANT(four_totals)(sum[0][b], sum[1][b], sum[2][b], sum[3][b], totals[b]);
            EACH(a, LEAST(4, few - first)) EACH(b, LEAST(TILE, many - j))
                out[first + a][j + b] += totals[b][a];
        }
    }
}

#undef WORDS
#undef FLOATS_OF
