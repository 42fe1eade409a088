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
    VARIANT(widen),  VARIANT(fill),     VARIANT(mark_missing),
    VARIANT(square), VARIANT(to_bytes), VARIANT(byte_dot),
};

#undef WIDEN
#undef VARIANT
#undef TARGET
