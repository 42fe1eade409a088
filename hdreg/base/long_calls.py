"""Linear algebra that Ctrl-C need not wait for. BLAS and LAPACK never look for signals."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import Any, TypeVar

import numpy as np

from hdreg.base.parallel import check_cancelled, run_in_memory
from hdreg.base.types import Floats

R = TypeVar("R")

_BRIEF_FLOPS = 1e10  # about a third of a second on one core
_PANEL = 256


def interruptible(flops: float, function: Callable[..., R], *args: Any) -> R:
    """`function(*args)`, on a thread of its own if it is long, so that the caller can leave.

    A call that was left runs to its end, and its result is dropped. So it must write to nothing
    that outlives it, and must release the GIL, as `numpy.linalg` does and `scipy.linalg` may not.
    """
    if flops <= _BRIEF_FLOPS:
        return function(*args)
    pool = ThreadPoolExecutor(1)
    future = pool.submit(copy_context().run, function, *args)
    pool.shutdown(wait=False)
    while not wait([future], timeout=0.05).done:
        check_cancelled()
    return future.result()


def decomposed(function: Callable[[Floats], R], A: Floats) -> R:
    """An interruptible decomposition from `numpy.linalg`, of a matrix or a stack of them."""
    return interruptible(30.0 * A.size * min(A.shape[-2:]), function, A)


def gram(A: Floats, n_jobs: int | None = 1) -> Floats:
    """`A.T @ A`, exactly symmetric, in panels of columns that are each brief.

    A wide matrix's panels are spread over `n_jobs`. A tall one is left to BLAS's own threads.
    """
    n, d = A.shape
    is_wide = d >= max(n, 4 * _PANEL)
    if n * d * d <= _BRIEF_FLOPS and not is_wide:
        return A.T @ A
    products, step = np.empty((d, d)), max(int(_BRIEF_FLOPS / (2 * n * d)), 64)
    step = min(step, _PANEL) if is_wide else step

    def fill(first: int) -> None:
        check_cancelled()
        these, earlier = slice(first, first + step), slice(first)
        products[these, these] = A[:, these].T @ A[:, these]
        np.matmul(A[:, these].T, A[:, earlier], out=products[these, earlier])
        products[earlier, these] = products[these, earlier].T

    firsts = range(0, d, step)[::-1]
    if is_wide:
        run_in_memory(fill, firsts, n_jobs)
    else:
        for first in firsts:
            fill(first)
    return products
