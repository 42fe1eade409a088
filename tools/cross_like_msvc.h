/* Makes mingw-w64 take the branches that MSVC takes: plain C, without GCC's vectors. The system's
 * headers need to know the compiler, so they come first. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <float.h>
#include <intrin.h>
#include <math.h>
#include <stdatomic.h>
#include <time.h>

#undef __GNUC__
#undef __forceinline
#define __forceinline inline
