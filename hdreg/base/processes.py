"""Tasks in other processes: a Dask cluster, loky, or any other backend that joblib is set to."""

import pickle
import random
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import closing
from functools import partial
from typing import Any

from hdreg.base.futures import Cancelled, Finished, as_finished

_ATTEMPTS = 3


def is_dask(backend: Any) -> bool:
    """Whether a joblib backend is Dask's."""
    module = sys.modules.get("joblib._dask")
    return module is not None and isinstance(backend, module.DaskDistributedBackend)


def in_dask_task() -> bool:
    """Whether this thread is running a task of a Dask worker."""
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


def run_on(
    backend: Any, task: Callable[..., Any], shared: Any, items: Sequence[Any], workers: int
) -> Finished:
    """Yield each item's position and `task(shared, item)`. Those lost with a worker run again."""
    run = _on_dask if is_dask(backend) else _on_joblib
    waiting, failures = dict(enumerate(items)), 0
    while waiting:
        try:
            with closing(run(backend, partial(task, shared), dict(waiting), workers)) as finished:
                for position, result in finished:
                    del waiting[position]
                    failures = 0
                    yield position, result
        except (BrokenExecutor, CancelledError) as lost:
            failures += 1
            if failures == _ATTEMPTS:
                raise RuntimeError(
                    f"Workers were lost {_ATTEMPTS} times before any of them finished a task. "
                    "They may be short of memory: use fewer, or give each one more."
                ) from lost


def _on_joblib(backend: Any, task: Callable[..., Any], items: dict, workers: int) -> Finished:
    from joblib import Parallel, delayed

    lazy = backend.supports_return_generator
    pool = Parallel(workers, return_as="generator" if lazy else "list", mmap_mode="c")
    yield from zip(items, pool(map(delayed(task), items.values())), strict=True)


class _Payload:
    """A task that a worker unpickles once, into aligned arrays. Dask's own lie at any address."""

    def __init__(self, task: Callable[..., Any]) -> None:
        self.task = task

    def __getstate__(self) -> bytes:
        import cloudpickle  # a user's selector may be a lambda

        return cloudpickle.dumps(self.task, protocol=5)

    def __setstate__(self, pickled: bytes) -> None:
        self.task, self.nbytes = pickle.loads(pickled), len(pickled)

    def __sizeof__(self) -> int:
        return vars(self).get("nbytes", 0)


def _dask_task(payload: _Payload, item: bytes) -> Any:
    from distributed import get_worker

    worker = get_worker()
    record = worker.state.tasks.get(worker.get_current_task())
    try:
        return payload.task(pickle.loads(item), lambda: not record or record.state == "cancelled")
    except Cancelled:
        raise BrokenExecutor from None


def _on_dask(backend: Any, task: Callable[..., Any], items: dict, workers: int) -> Finished:
    """joblib would send data with each task, or scatter it and hang once its holder died."""
    client, available = backend.client, backend.effective_n_jobs(-1)  # waits for a first worker
    addresses = list(client.nthreads())
    chosen = random.Random().sample(addresses, min(workers, len(addresses))) or None
    try:
        payload = client.scatter(_Payload(task), workers=chosen, broadcast=True, hash=False)
    except (OSError, KeyError) as error:  # one of them has just gone
        raise BrokenExecutor from error
    submit = partial(client.get_executor(**backend.submit_kwargs, pure=False).submit, _dask_task)
    try:
        # As bytes, since Dask would look inside a tuple or a list for keys and calls.
        jobs = ((k, submit(payload, pickle.dumps(item))) for k, item in items.items())
        yield from as_finished(jobs, workers if workers < available else len(items))
    finally:
        payload.release()
