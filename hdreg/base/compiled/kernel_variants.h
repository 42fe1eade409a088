/* Builds kernel_bodies.h once for each instruction set, and says which ones can run. */
#include <math.h>
#include <string.h>

#include "kernel_table.h"

#if defined(__GNUC__)
#define LANES 2 /* SSE2 or NEON */
#else
#define LANES 1
#endif
#define VARIANT(name) name##_baseline
#define TARGET
#include "kernel_bodies.h"

#if defined(__GNUC__) && defined(__x86_64__)
#define LANES 4
#define VARIANT(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#include "kernel_bodies.h"

#define LANES 8
#define VARIANT(name) name##_avx512
#define TARGET __attribute__((target("avx2,fma,avx512f,avx512bw,avx512dq,avx512vl")))
#include "kernel_bodies.h"

static const Kernels *kernel_variant(int level) {
    int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    int avx512 = avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
                 __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
    if (level == 2) return avx512 ? &table_avx512 : NULL;
    if (level == 1) return avx2 ? &table_avx2 : NULL;
    return &table_baseline;
}
#else
static const Kernels *kernel_variant(int level) { return level == 0 ? &table_baseline : NULL; }
#endif
