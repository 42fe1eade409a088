"""Time and memory inside a worker process, reported to the parent as "@key value" lines."""

import contextlib
import ctypes
import gc
import re
import time
from pathlib import Path


def tell(key, value):
    print(f"@{key} {value}", flush=True)


def _bytes(field):
    status = Path("/proc/self/status").read_text()
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", status)[1])


def _reset_peak():
    """Return the memory in use, and count the peak from here. None except on Linux with glibc."""
    gc.collect()
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
        return _bytes("VmRSS")
    return None


def repeat(call, repeats, budget, keep=None):
    """Time `call` up to `repeats` times, starting no run after `budget` seconds of them.

    The first run also pays for lazy imports, so the second measures memory again.
    `keep` gets the first result.
    """
    tell("ready", "")
    spent = 0.0
    for run in range(repeats):
        before = _reset_peak() if run < 2 else None
        start = time.perf_counter()
        result = call()
        seconds = time.perf_counter() - start
        if before is not None:
            tell("peak", max(_bytes("VmHWM") - before, 0))
        if keep and run == 0:
            keep(result)
        tell("seconds", seconds)
        del result
        spent += seconds
        if spent > budget:
            break
