/* The kernels for strips, in single precision. kernel_table.h describes the layout. */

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
#define HALF (STRIP_RUN / 2)
#define EACH_VECTOR(i, at) \
    for (ptrdiff_t i = 0; i < padded; i += STRIP_RUN, x += width * HALF) \
        for (int at = 0; at < HALF; at += WORDS)

INLINE void VARIANT(few_dots)(int few, ptrdiff_t padded, ptrdiff_t width, const int32_t *x,
                              const float *v, double *out) {
    Floats sum[6] = {0};
    EACH_VECTOR(i, at) {
        Floats low = FLOATS_AT(v + i + at), high = FLOATS_AT(v + i + HALF + at);
        EACH(k, few) sum[k] += LOW(x + k * HALF + at) * low + HIGH(x + k * HALF + at) * high;
    }
    EACH(k, few) {
        float *lanes = (float *)&sum[k];
        for (int half = WORDS / 2; half > 0; half /= 2) EACH(i, half) lanes[i] += lanes[i + half];
        out[k] = lanes[0];
    }
}

INLINE void VARIANT(few_combine)(int few, ptrdiff_t padded, ptrdiff_t width, const int32_t *x,
                                 const double *coef, float *out) {
    float c[6];
    EACH(k, few) c[k] = (float)coef[k];
    EACH_VECTOR(i, at) {
        Floats low = c[0] * LOW(x + at), high = c[0] * HIGH(x + at);
        for (int k = 1; k < few; k++) {
            low += c[k] * LOW(x + k * HALF + at);
            high += c[k] * HIGH(x + k * HALF + at);
        }
        EACH(copy, 2) {
            FLOATS_AT(out + copy * padded + i + at) += low;
            FLOATS_AT(out + copy * padded + i + HALF + at) += high;
        }
    }
}

/* Columns go six at a time, and each count of leftovers is compiled on its own. */
#define BY_SIXES(body, ...) \
    for (ptrdiff_t j = 0; j < width; j += 6, strip += 6 * HALF) \
        switch (width - j) { \
            case 1: VARIANT(body)(1, padded, width, strip, __VA_ARGS__); break; \
            case 2: VARIANT(body)(2, padded, width, strip, __VA_ARGS__); break; \
            case 3: VARIANT(body)(3, padded, width, strip, __VA_ARGS__); break; \
            case 4: VARIANT(body)(4, padded, width, strip, __VA_ARGS__); break; \
            case 5: VARIANT(body)(5, padded, width, strip, __VA_ARGS__); break; \
            default: VARIANT(body)(6, padded, width, strip, __VA_ARGS__); \
        }

TARGET static void VARIANT(strip_dots)(ptrdiff_t padded, ptrdiff_t width, const int32_t *strip,
                                       const float *v, double *out) {
    BY_SIXES(few_dots, v, out + j)
}

TARGET static void VARIANT(strip_combine)(ptrdiff_t padded, ptrdiff_t width, const int32_t *strip,
                                          const double *coef, float *out) {
    BY_SIXES(few_combine, coef + j, out)
}

#undef WORDS
#undef FLOATS_OF
