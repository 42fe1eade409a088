/* The losses' values and gradients, each in one pass. Part of kernel_bodies.h.
 * A body works on `count` rows from `i` on. Lanes past the last row hold zeros, so weigh nothing. */

INLINE Vec VARIANT(load)(const double *x, ptrdiff_t count) {
    if (count == LANES) return AT(x);
    double rest[LANES] = {0};
    EACH(k, count) rest[k] = x[k];
    return AT(rest);
}

INLINE void VARIANT(store)(double *x, ptrdiff_t count, Vec v) {
    double rest[LANES];
    AT(count == LANES ? x : rest) = v;
    if (count < LANES) EACH(k, count) x[k] = rest[k];
}

#if LANES > 1
INLINE Vec VARIANT(sign_of)(Vec x) { return (Vec)((Bits)x >> 63 << 63 | (Bits)((Vec){0} + 1)); }
INLINE Vec VARIANT(larger)(Vec x, Vec y) {
    return (Vec)(((Bits)(x > y) & (Bits)x) | (~(Bits)(x > y) & (Bits)y));
}
#else
INLINE Vec VARIANT(sign_of)(Vec x) { return copysign(1, x); }
INLINE Vec VARIANT(larger)(Vec x, Vec y) { return x > y ? x : y; }
#endif

#define GET(x) VARIANT(load)((x) + i, count)
#define PUT(x, v) VARIANT(store)((x) + i, count, v)
#define OVER_ROWS(body, ...) \
    Vec sum = {0}; \
    ptrdiff_t i = 0; \
    for (; i + LANES <= n; i += LANES) sum += VARIANT(body)(i, LANES, __VA_ARGS__); \
    if (i < n) sum += VARIANT(body)(i, n - i, __VA_ARGS__); \
    return VARIANT(total)(sum);
#ifdef __GNUC__
#define BODY __attribute__((always_inline)) INLINE Vec
#else
#define BODY INLINE Vec
#endif

BODY VARIANT(binomial_rows)(ptrdiff_t i, ptrdiff_t count, const double *eta, const double *y,
                            const double *w, double *odds, double *out) {
    Vec at = GET(eta), sign = VARIANT(sign_of)(at), weight = GET(w);
    Vec small = VARIANT(exp_of)(-sign * at), miss = 0.5 + 0.5 * sign - GET(y);
    PUT(odds, small);
    PUT(out, weight * (miss - sign * small / (1 + small)));
    return weight * (VARIANT(log_of)(1 + small) + miss * at);
}

TARGET static double VARIANT(binomial)(ptrdiff_t n, const double *eta, const double *y,
                                       const double *w, double *odds, double *out) {
    OVER_ROWS(binomial_rows, eta, y, w, odds, out)
}

BODY VARIANT(poisson_rows)(ptrdiff_t i, ptrdiff_t count, const double *eta, const double *y,
                           const double *w, const double *log_y, double *mean, double *out) {
    Vec at = GET(eta), fitted = VARIANT(exp_of)(at), seen = GET(y), weight = GET(w);
    PUT(mean, fitted);
    PUT(out, weight * (fitted - seen));
    return weight * ((fitted - seen) - seen * (at - GET(log_y)));
}

TARGET static double VARIANT(poisson)(ptrdiff_t n, const double *eta, const double *y,
                                      const double *w, const double *log_y, double *mean,
                                      double *out) {
    OVER_ROWS(poisson_rows, eta, y, w, log_y, mean, out)
}

/* Where each row `is_pure`, its own class gets minus the others' chances: chance - 1 loses digits. */
BODY VARIANT(multinomial_rows)(ptrdiff_t i, ptrdiff_t count, ptrdiff_t n, ptrdiff_t classes,
                               int is_pure, const double *eta, const double *y, const double *w,
                               double *chance, double *out) {
    Vec top = GET(eta), total = {0}, value = {0}, others = {0}, weight = GET(w);
    for (ptrdiff_t at = n; at < n * classes; at += n) top = VARIANT(larger)(GET(eta + at), top);
    for (ptrdiff_t at = 0; at < n * classes; at += n) {
        Vec gap = GET(eta + at) - top, odds = VARIANT(exp_of)(gap), seen = GET(y + at);
        PUT(chance + at, odds);
        total += odds, value -= seen * gap, others += odds * (1 - seen);
    }
    Vec inverse = 1 / total;
    for (ptrdiff_t at = 0; at < n * classes; at += n) {
        Vec own = GET(chance + at) * inverse, seen = GET(y + at);
        PUT(chance + at, own);
        PUT(out + at, weight * (is_pure ? own * (1 - seen) - seen * others * inverse : own - seen));
    }
    return weight * (VARIANT(log_of)(total) + value);
}

TARGET static double VARIANT(multinomial)(ptrdiff_t n, ptrdiff_t classes, int is_pure,
                                          const double *eta, const double *y, const double *w,
                                          double *chance, double *out) {
    OVER_ROWS(multinomial_rows, n, classes, is_pure, eta, y, w, chance, out)
}

BODY VARIANT(curved_rows)(ptrdiff_t i, ptrdiff_t count, ptrdiff_t n, ptrdiff_t classes,
                          const double *chance, const double *w, const double *v, double *out) {
    Vec mean = {0}, weight = GET(w);
    for (ptrdiff_t at = 0; at < n * classes; at += n) mean += GET(chance + at) * GET(v + at);
    for (ptrdiff_t at = 0; at < n * classes; at += n)
        PUT(out + at, weight * GET(chance + at) * (GET(v + at) - mean));
    return (Vec){0};
}

TARGET static double VARIANT(multinomial_curve)(ptrdiff_t n, ptrdiff_t classes,
                                                const double *chance, const double *w,
                                                const double *v, double *out) {
    OVER_ROWS(curved_rows, n, classes, chance, w, v, out)
}

#undef GET
#undef PUT
#undef OVER_ROWS
#undef BODY
