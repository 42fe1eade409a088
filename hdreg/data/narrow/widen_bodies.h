/* Plain loops, which the compiler turns into vector code for TARGET. */

#define WIDEN(type)                                           \
    for (ptrdiff_t i = 0; i < n; i++) out[i] = ((const type *)x)[i]; \
    break

TARGET static void VARIANT(widen)(int kind, ptrdiff_t n, const char *restrict x,
                                  double *restrict out) {
    switch (kind) {
    case INT8: WIDEN(int8_t);
    case UINT8: WIDEN(uint8_t);
    case INT16: WIDEN(int16_t);
    case FLOAT32: WIDEN(float);
    default: memcpy(out, x, n * sizeof(double));
    }
}

/* out[i] = values[the i-th pair of bits], from the low end of each byte. */
TARGET static void VARIANT(unpack)(ptrdiff_t n, const uint8_t *restrict x,
                                   const double *restrict values, double *restrict out) {
    ptrdiff_t i = 0;
#ifdef HAS_PERMUTE
    const __m512d table = _mm512_broadcast_f64x4(_mm256_loadu_pd(values));
    const __m512i shifts = _mm512_setr_epi64(0, 2, 4, 6, 8, 10, 12, 14);
    for (; i + 32 <= n; i += 32) {
        int64_t word;
        memcpy(&word, x + i / 4, 8);
        __m512i codes = _mm512_srlv_epi64(_mm512_set1_epi64(word), shifts);
        for (int k = 0; k < 32; k += 8) {
            _mm512_storeu_pd(out + i + k, _mm512_permutexvar_pd(codes, table));
            codes = _mm512_srli_epi64(codes, 16);
        }
    }
#else
    double pairs[16][2];
    for (int k = 0; k < 16; k++) pairs[k][0] = values[k & 3], pairs[k][1] = values[k >> 2];
    for (; i + 4 <= n; i += 4) {
        memcpy(out + i, pairs[x[i / 4] & 15], sizeof pairs[0]);
        memcpy(out + i + 2, pairs[x[i / 4] >> 4], sizeof pairs[0]);
    }
#endif
    for (; i < n; i++) out[i] = values[x[i / 4] >> 2 * (i % 4) & 3];
}

TARGET static void VARIANT(fill)(ptrdiff_t n, double value, double *x) {
    for (ptrdiff_t i = 0; i < n; i++) x[i] = x[i] == x[i] ? x[i] : value;
}

TARGET static void VARIANT(mark_missing)(ptrdiff_t n, const double *restrict x,
                                         double *restrict out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] = x[i] == x[i] ? 0.0 : 1.0;
}

TARGET static void VARIANT(square)(ptrdiff_t n, double *x) {
    for (ptrdiff_t i = 0; i < n; i++) x[i] *= x[i];
}

TARGET static void VARIANT(to_bytes)(ptrdiff_t n, const double *restrict x, double shift,
                                     int8_t *restrict out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] = (int8_t)(int32_t)(x[i] - shift);
}

TARGET static int32_t VARIANT(byte_dot)(ptrdiff_t n, const int8_t *x, const int16_t *v) {
    int32_t total = 0;
    for (ptrdiff_t i = 0; i < n; i++) total += (int16_t)x[i] * v[i];
    return total;
}

static const Widening VARIANT(widening) = {
    VARIANT(widen),  VARIANT(unpack),   VARIANT(fill),     VARIANT(mark_missing),
    VARIANT(square), VARIANT(to_bytes), VARIANT(byte_dot),
};

#undef WIDEN
#undef VARIANT
#undef TARGET
