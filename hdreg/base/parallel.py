"""Running folds, splits, chains and blocks of columns as independent tasks."""

import functools
import numbers
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from hdreg.base.errors import InputError
from hdreg.base.progress import ProgressBar
from hdreg.base.types import Progress

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

_worker = threading.local()


class _Cancelled(BaseException):
    """Ends a task whose caller was interrupted or has failed."""


class _CancelFlag:
    """Shared by the threads of one run. A copy in another process is never raised."""

    raised = False


def check_cancelled() -> None:
    """Stop this thread's task if its run is over. Compiled loops call this through `poll`."""
    flag = getattr(_worker, "flag", None)
    if flag is not None and flag.raised:
        raise _Cancelled


def run_tasks(
    task: Callable[[S, T], R],
    shared: S,
    items: Sequence[T],
    *,
    n_jobs: int | None = None,
    progress: Progress = False,
    label: str = "",
) -> list[R]:
    """Return `[task(shared, item) for item in items]`, on threads unless joblib is set otherwise.

    `task` is a module-level function, `shared` holds the large data, and items are small and
    carry their own seeds. BLAS has one thread inside, so `n_jobs` cannot change the results.
    Tasks return what they have to report; they do not warn.
    """
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be None or a whole number other than 0, not {n_jobs!r}.")
    results = []
    with ProgressBar(len(items), label, progress) as bar, one_blas_thread():
        if n_jobs == 1 or len(items) < 2 or hasattr(_worker, "flag"):
            for item in items:
                check_cancelled()
                results.append(task(shared, item))
                bar.advance()
            return results

        import joblib

        flag = _CancelFlag()
        pool = joblib.Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")
        try:
            for result in pool(joblib.delayed(_run)(task, shared, item, flag) for item in items):
                results.append(result)
                bar.advance()
        finally:
            flag.raised = True
    return results


def _run(task: Callable[[S, T], R], shared: S, item: T, flag: _CancelFlag) -> R:
    _worker.flag = flag
    try:
        with one_blas_thread():
            return task(shared, item)
    finally:
        del _worker.flag


class _BlasLimit:
    """The limit is process-wide: the first thread in sets it, and the last one out lifts it."""

    lock = threading.Lock()
    holders = 0
    limiter: Any = None


@functools.cache
def _blas_libraries() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that it is found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread."""
    with _BlasLimit.lock:
        if _BlasLimit.holders == 0:
            _BlasLimit.limiter = _blas_libraries().limit(limits=1)
        _BlasLimit.holders += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.holders -= 1
            if _BlasLimit.holders == 0:
                _BlasLimit.limiter.restore_original_limits()
