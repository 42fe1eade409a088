"""Running folds, splits, chains and blocks of columns as independent tasks."""

import functools
import numbers
import operator
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import copy_context
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

from hdreg.base import processes
from hdreg.base.errors import InputError
from hdreg.base.futures import Cancelled, Finished, wait_for
from hdreg.base.progress import ProgressBar
from hdreg.base.types import Progress

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

_worker = threading.local()


def check_cancelled() -> None:
    """Stop this thread's task if its run is over. Compiled loops call this through `poll`."""
    is_over = getattr(_worker, "is_over", None)
    if is_over is not None and is_over():
        raise Cancelled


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
    Tasks return what they have to report; they do not warn, and a lost one may be run again.
    After an error or Ctrl-C, the other tasks are stopped at their next `check_cancelled`.
    """
    backend, workers = _plan(n_jobs)
    workers = min(workers, len(items))
    guarded = functools.partial(_run, task)
    if backend is not None and len(items) > 1:
        finished = processes.run_on(backend, guarded, shared, items, workers)
    elif workers > 1:
        finished = _on_threads(guarded, shared, items, workers)
    else:
        finished = _in_turn(task, shared, items)
    results: list[Any] = [None] * len(items)
    with ProgressBar(len(items), label, progress) as bar, one_blas_thread(), closing(finished):
        for position, result in finished:
            results[position] = result
            bar.advance()
    return results


class Workers(NamedTuple):
    """A user's `n_jobs` and `progress`, on their way to `run_tasks`."""

    n_jobs: int | None = 1
    progress: Progress = False

    def run(self, task: Callable[[S, T], R], shared: S, items: Sequence[T], label: str) -> list[R]:
        return run_tasks(task, shared, items, **self._asdict(), label=label)


SERIAL = Workers()


def run_in_memory(task: Callable[[T], object], items: Sequence[T], n_jobs: int | None) -> None:
    """Run tasks that write to one array: on threads, or in turn if joblib is set to processes."""
    run_tasks(operator.call, task, items, n_jobs=count_workers(n_jobs, here=True))


def count_workers(n_jobs: int | None, here: bool = False) -> int:
    """How many tasks `run_tasks` would run at once, or how many of them in this process."""
    backend, workers = _plan(n_jobs)
    return 1 if here and backend is not None else workers


def _plan(n_jobs: int | None) -> tuple[Any, int]:
    """The joblib backend if tasks leave this process, and how many may run at once."""
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be None or a whole number other than 0, not {n_jobs!r}.")
    if n_jobs == 1 or hasattr(_worker, "is_over"):
        return None, 1
    if "joblib" not in sys.modules and (n_jobs is None or n_jobs > 0):  # nothing is configured
        return None, int(n_jobs or 1)

    from joblib import cpu_count
    from joblib.parallel import get_active_backend

    backend = get_active_backend(prefer="threads")[0]
    if processes.is_dask(backend) and processes.in_dask_task():  # the cluster is in use already
        backend, wanted = None, int(n_jobs or 1)
    else:
        # Asked with a preference for threads, joblib forgets the n_jobs of its configuration.
        wanted = int(n_jobs or get_active_backend()[1] or backend.default_n_jobs)
    if backend is None:
        return None, wanted if wanted > 0 else max(cpu_count() + 1 + wanted, 1)
    if wanted == 1:
        return None, 1
    available = backend.effective_n_jobs(wanted)
    if processes.is_dask(backend):  # it reports the whole cluster, whatever it is asked
        return backend, wanted if wanted > 0 else max(available + 1 + wanted, 1)
    stays = available == 1 or getattr(backend, "uses_threads", False)
    return None if stays else backend, available


def _in_turn(task: Callable[[S, T], R], shared: S, items: Sequence[T]) -> Finished:
    for position, item in enumerate(items):
        check_cancelled()
        yield position, task(shared, item)


def _on_threads(
    guarded: Callable[..., Any], shared: Any, items: Sequence[Any], workers: int
) -> Finished:
    """joblib's own threads are polled every 10 ms, and are not waited for after an error.

    An executor's locks can be left held by Ctrl-C, which hangs its threads. A SimpleQueue's cannot.
    """
    waiting, context, endings = enumerate(items), copy_context(), list[BaseException]()
    begun: SimpleQueue[None] = SimpleQueue()
    ended: SimpleQueue[tuple[int, Any]] = SimpleQueue()

    def work() -> None:
        begun.put(begun.get())
        try:
            for at, item in waiting:
                ended.put((at, context.copy().run(guarded, shared, item, lambda: bool(endings))))
        except BaseException as error:
            endings.append(error)
            ended.put((-1, None))

    # A thread that Ctrl-C caught while it started is not joined, so none works until all are up.
    threads = [threading.Thread(target=work, name=f"hdreg_{k}") for k in range(workers)]
    try:
        for thread in threads:
            thread.start()
        begun.put(None)
        for _ in range(len(items)):
            position, result = wait_for(ended)
            if position < 0:
                raise endings[0]
            yield position, result
    finally:
        endings.append(Cancelled())
        begun.put(None)
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join()


def _run(
    task: Callable[[S, T], R], shared: S, item: T, is_over: Callable[[], bool] = lambda: False
) -> R:
    _worker.is_over = is_over
    try:
        check_cancelled()
        with one_blas_thread():
            return task(shared, item)
    finally:
        del _worker.is_over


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
