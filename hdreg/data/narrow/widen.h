/* Builds widen_bodies.h once for each instruction set, in the order of the solvers' kernels. */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum { INT8, UINT8, INT16, FLOAT32, FLOAT64, TWO_BITS };

typedef struct {
    void (*widen)(int kind, ptrdiff_t n, const char *x, double *out);
    void (*fill)(ptrdiff_t n, double value, double *x);
    void (*mark_missing)(ptrdiff_t n, const double *x, double *out);
    void (*square)(ptrdiff_t n, double *x);
    void (*to_bytes)(ptrdiff_t n, const double *x, double shift, int8_t *out);
    int32_t (*byte_dot)(ptrdiff_t n, const int8_t *x, const int16_t *v);
} Widening;

#define VARIANT(name) name##_baseline
#define TARGET
#include "widen_bodies.h"

#if defined(__GNUC__) && defined(__x86_64__)
#define VARIANT(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#include "widen_bodies.h"

#define VARIANT(name) name##_avx512
#define TARGET __attribute__((target("avx2,fma,avx512f,avx512bw,avx512dq,avx512vl")))
#include "widen_bodies.h"

static const Widening *widening(int level) {
    return level == 2 ? &widening_avx512 : level == 1 ? &widening_avx2 : &widening_baseline;
}
#else
static const Widening *widening(int level) { return &widening_baseline; }
#endif
