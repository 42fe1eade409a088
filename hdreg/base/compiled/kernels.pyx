"""Chooses the vector kernels for this processor. HDREG_SIMD names another instruction set."""

import os


cdef extern from "kernel_variants.h":
    const Kernels* kernel_variant(int level)

_LEVELS = ("baseline", "avx2", "avx512")
_in_use = None


def available():
    """The instruction sets that can run here, from the plainest to the widest."""
    return [name for level, name in enumerate(_LEVELS) if kernel_variant(level) != NULL]


def in_use():
    """The instruction set that the solvers use."""
    return _in_use


def use(name):
    """Switch every solver to an instruction set. No fit may be running."""
    global simd, _in_use
    if name not in available():
        raise ValueError(f"HDREG_SIMD must be one of {available()} here, not {name!r}.")
    simd = kernel_variant(_LEVELS.index(name))[0]
    _in_use = name


use(os.environ.get("HDREG_SIMD") or available().pop())
