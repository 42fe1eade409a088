/* Kernels on columns of two-bit codes, built once for each instruction set.
 *
 * A byte holds four rows, from its low end. Code 1 is a missing call.
 *
 * Digits are vectors of int8. They are stored in groups of GROUP rows: first the rows that lie in
 * the low bits of the group's 64 bytes, then those in the next two bits, and so on. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum {
    GROUP = 256,
    RUN = 4096, /* rows whose digits stay in the cache, and whose sums fit in 32 bits */
    PANEL = 32, /* digits that a missing call adds at once */
};

typedef struct {
    const uint8_t *codes;
    double values[4];
} Coded;

typedef struct {
    ptrdiff_t n, count, stride, width; /* `width` is `count`, up to a multiple of PANEL */
    int8_t *lines;                     /* a vector every `stride` bytes, zero past row n */
    int8_t *by_row;                    /* their transpose */
} Digits;

typedef struct {
    void (*cross)(ptrdiff_t, ptrdiff_t, const double **, ptrdiff_t, const Coded **, double **);
    void (*unpack)(ptrdiff_t, const uint8_t *, const double *, double *);
    void (*combine)(ptrdiff_t, ptrdiff_t, ptrdiff_t, const Coded **, const double *, double *);
    void (*spell)(ptrdiff_t, const uint8_t *, const int8_t *, const int8_t *, int8_t *);
    double (*round_to_pair)(ptrdiff_t, const double *, int8_t *, int8_t *, double *);
    void (*called_sums)(const Digits *, ptrdiff_t, const Coded **, const int8_t *, double *);
    void (*missing_sums)(const Digits *, ptrdiff_t, const Coded **, double *);
} TwoBitKernels;

#define LEAST(a, b) ((a) < (b) ? (a) : (b))
#define EACH(i, count) for (ptrdiff_t i = 0; i < (count); i++)
#define CODE(x, i) ((x)[(i) >> 2] >> 2 * ((i) & 3) & 3)
/* Where a row lies among digits. */
#define PLACE(i) (((i) & -GROUP) | ((i) & 3) << 6 | ((i) & (GROUP - 1)) >> 2)

#ifdef __GNUC__
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED(i, count) _Pragma("GCC unroll 8") for (int i = 0; i < (count); i++)
#define LOWEST_BIT(word) __builtin_ctzll(word)
#else
#define INLINE static inline
#define UNROLLED(i, count) for (int i = 0; i < (count); i++)
#define LOWEST_BIT(word) ilogb((double)((word) & (~(word) + 1)))
#endif

static void transpose_digits(const Digits *digits) {
    const ptrdiff_t width = digits->width;
    for (ptrdiff_t top = 0; top < digits->n; top += GROUP)
        EACH(a, digits->count) {
            const int8_t *restrict line = digits->lines + a * digits->stride + top;
            int8_t *restrict out = digits->by_row + top * width + a;
            UNROLLED(i, GROUP) out[i * width] = line[i];
        }
}

#ifdef __GNUC__
#define LANES 2 /* SSE2 or NEON */
#else
#define LANES 1
#endif
#define VARIANT(name) name##_baseline
#define TARGET
#include "two_bit_floats.h"
#include "two_bit_digits.h"

#define KERNELS(floats, digits) \
    {cross_##floats, unpack_##floats, combine_##floats, spell_##digits, round_to_pair_##digits, \
     called_sums_##digits, missing_sums_##digits}
static const TwoBitKernels two_bit_baseline = KERNELS(baseline, baseline);

#if defined(__GNUC__) && defined(__x86_64__)
#include <immintrin.h>

/* For each byte, the halves of the four doubles that its codes choose. */
#define HALVES(code) 2 * ((code) & 3), 2 * ((code) & 3) + 1
#define BYTE(b) {HALVES(b), HALVES((b) >> 2), HALVES((b) >> 4), HALVES((b) >> 6)}
#define BYTES_4(b) BYTE(b), BYTE(b + 1), BYTE(b + 2), BYTE(b + 3)
#define BYTES_16(b) BYTES_4(b), BYTES_4(b + 4), BYTES_4(b + 8), BYTES_4(b + 12)
#define BYTES_64(b) BYTES_16(b), BYTES_16(b + 16), BYTES_16(b + 32), BYTES_16(b + 48)
static const int32_t halves[256][8] __attribute__((aligned(32))) = {
    BYTES_64(0), BYTES_64(64), BYTES_64(128), BYTES_64(192)};

#undef LANES
#undef VARIANT
#undef TARGET
#define LANES 4
#define VARIANT(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#include "two_bit_floats.h"
#include "two_bit_digits.h"

#undef LANES
#undef VARIANT
#undef TARGET
#define LANES 8
#define VARIANT(name) name##_avx512
#define TARGET __attribute__((target("avx2,fma,avx512f,avx512bw,avx512dq,avx512vl")))
#include "two_bit_floats.h"
#undef TARGET
#define TARGET __attribute__((target("avx2,fma,avx512f,avx512bw,avx512dq,avx512vl,avx512vnni")))
#include "two_bit_digits.h"

static const TwoBitKernels *two_bit_kernels(int level) {
    static const TwoBitKernels avx2 = KERNELS(avx2, avx2), avx512 = KERNELS(avx512, avx2),
                               vnni = KERNELS(avx512, avx512);
    if (level == 2) return __builtin_cpu_supports("avx512vnni") ? &vnni : &avx512;
    return level == 1 ? &avx2 : &two_bit_baseline;
}
#else
static const TwoBitKernels *two_bit_kernels(int level) { return &two_bit_baseline; }
#endif
