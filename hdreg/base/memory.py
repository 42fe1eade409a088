"""Refusing work that cannot fit in memory, before it is allocated."""

import contextlib
import functools
import os
import sys
from pathlib import Path

from hdreg.base.errors import InputError

_ALWAYS_FITS = 64 * 2**20


def memory_limit() -> float:
    """Bytes this process may still take, under the machine's, its cgroups' and its own cap."""
    limits = [float("inf")]
    if sys.platform == "win32":
        import psutil

        limits.append(psutil.virtual_memory().total - psutil.Process().memory_info().rss)
    else:
        import resource

        page = os.sysconf("SC_PAGE_SIZE")
        mapped, held, private = (page * count for count in _pages_in_use())
        limits.append(page * os.sysconf("SC_PHYS_PAGES") - held)
        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            limits.append(cap - mapped)
        cap = resource.getrlimit(resource.RLIMIT_DATA)[0]
        if cap != resource.RLIM_INFINITY:
            limits.append(cap - private)
        limits.append(cgroup_limit() - held)
    return max(min(limits), 0)


def cgroup_limit(root: Path = Path("/")) -> float:
    """The least memory limit of the process's control group and of those above it.

    A container's limit is at the top of what it sees. Slurm's is on the job, above the task.
    """
    limits = [float("inf")]
    for path in _cgroup_files(root):
        with contextlib.suppress(OSError, ValueError):  # no limit is written "max"
            limits.append(int(path.read_text()))
    return min(limits)


@functools.cache
def _cgroup_files(root: Path) -> list[Path]:
    own = {"": "/", "memory": "/"}
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            own |= dict.fromkeys(controllers.split(","), group)
    files = []
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        group_path = Path(own[controller].lstrip("/"))
        for folder in (group_path, *group_path.parents):
            files.append(root / "sys/fs/cgroup" / controller / folder / name)
    return list(filter(os.path.exists, files))


def _pages_in_use() -> tuple[int, int, int]:
    """Pages: mapped, resident with no file behind them, and private. Only Linux tells."""
    try:
        mapped, resident, shared, _, _, private = map(
            int, Path("/proc/self/statm").read_text().split()[:6]
        )
    except (OSError, ValueError):
        return 0, 0, 0
    return mapped, resident - shared, private


def size_text(n_bytes: float) -> str:
    """Such as "1.5 GB" or "20.0 MB"."""
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:,.1f} MB"


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Raise an InputError if `what`, of `n_bytes`, cannot fit. `remedy` is a full sentence."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (limit := memory_limit()):
        raise InputError(
            f"{what} needs {n_bytes / 1e9:,.1f} GB of memory, and {limit / 1e9:,.1f} GB are left. "
            f"{remedy}"
        )
