"""Refusing work that cannot fit in memory, before it is allocated."""

import contextlib
import os
import sys
from pathlib import Path

from hdreg.base.errors import InputError

_ALWAYS_FITS = 64 * 2**20
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """Bytes this process may use: the least of the machine's, the container's and its own cap."""
    limits = [float("inf")]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            limits.append(cap)
        for path in _CGROUP_LIMITS:
            with contextlib.suppress(OSError, ValueError):
                limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Raise an InputError if `what`, of `n_bytes`, cannot fit. `remedy` is a full sentence."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (limit := memory_limit()):
        raise InputError(
            f"{what} needs {n_bytes / 1e9:,.1f} GB of memory, and there are {limit / 1e9:,.1f} GB. "
            f"{remedy}"
        )
