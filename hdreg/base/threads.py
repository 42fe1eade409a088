"""Threads within one fit, which share its long kernels."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from hdreg.base.compiled import kernels
from hdreg.base.parallel import count_workers


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def fit_threads(n_jobs: int | None) -> Iterator[None]:
    """Let `n_jobs` threads, at most one a processor, do this thread's products with X."""
    count = min(count_workers(n_jobs, here=True), _processors()) - 1
    if count < 1 or kernels.is_shared():
        yield
        return
    helpers = kernels.Helpers(count)
    threads = [
        threading.Thread(target=helpers.serve, args=[k], name=f"hdreg-kernels-{k}", daemon=True)
        for k in range(count)
    ]
    try:
        for thread in threads:
            thread.start()
        helpers.engage()
        yield
    finally:
        helpers.dismiss()
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join()


def shared_copy(values: np.ndarray) -> np.ndarray:
    """A copy of a matrix in its own layout, made by the fit's threads."""
    copy = np.empty_like(values, subok=False)
    source, target = (values.T, copy.T) if copy.flags.f_contiguous else (values, copy)
    kernels.in_chunks(lambda a, b: np.copyto(target[a:b], source[a:b]), *source.shape)
    return copy
