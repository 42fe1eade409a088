"""Tasks in other processes: a Dask cluster, loky, or any other backend that joblib is set to.

The shared data are packed once into one array, which Dask scatters and loky maps into memory.
When a worker dies, the tasks that have no result yet are run again.
"""

import itertools
import pickle
import random
import sys
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import closing
from typing import Any, TypeAlias

import numpy as np

Parcel: TypeAlias = np.ndarray
Finished: TypeAlias = Generator[tuple[int, Any], None, None]

_ALIGNMENT = 64
_ATTEMPTS = 3


class Cancelled(BaseException):
    """Ends a task whose caller was interrupted or has failed."""


class _Lost(Exception):
    """Workers died, and took tasks or data with them."""


class _Crate:
    """A parcel that is aligned again wherever it arrives: Dask leaves bytes at any address."""

    def __init__(self, parcel: Parcel) -> None:
        self.parcel = parcel.copy() if parcel.ctypes.data % 8 else parcel

    def __reduce__(self) -> tuple[Any, ...]:
        return _Crate, (self.parcel,)

    def __sizeof__(self) -> int:
        return self.parcel.nbytes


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
    """Yield each item's position and `task(shared, item)` as they arrive."""
    parcel, waiting = _pack((task, shared)), dict(enumerate(items))
    run = _on_dask if is_dask(backend) else _on_joblib
    failures = 0
    while waiting:
        try:
            with closing(run(backend, parcel, dict(waiting), workers)) as finished:
                for position, result in finished:
                    del waiting[position]
                    failures = 0
                    yield position, result
        except _Lost as lost:
            failures += 1
            if failures == _ATTEMPTS:
                raise RuntimeError(
                    f"Workers were lost {_ATTEMPTS} times before any of them finished a task. "
                    "They may be short of memory: use fewer, or give each one more."
                ) from lost.__cause__


def _pack(value: Any) -> Parcel:
    """Bytes that start with a count of the parts, and where each of them starts and stops."""
    import cloudpickle  # a user's selector may be a lambda

    buffers: list[pickle.PickleBuffer] = []
    outline = cloudpickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    parts = [np.frombuffer(part, np.uint8) for part in (outline, *(b.raw() for b in buffers))]
    table, stop = [len(parts)], 8 * (1 + 2 * len(parts))
    for part in parts:
        start = stop + -stop % _ALIGNMENT
        stop = start + len(part)
        table += start, stop
    parcel = np.zeros(stop, np.uint8)
    parcel[: 8 * len(table)].view("<i8")[:] = table
    for part, start in zip(parts, table[1::2], strict=True):
        parcel[start : start + len(part)] = part
    return parcel


def _unpack(parcel: Parcel) -> Any:
    """The packed value. Its arrays are views of the parcel, so a task can afford to do this."""
    count = int(parcel[:8].view("<i8")[0])
    spans = parcel[8 : 8 * (1 + 2 * count)].view("<i8").reshape(count, 2)
    outline, *buffers = (parcel[start:stop].data for start, stop in spans)
    return pickle.loads(outline, buffers=buffers)


def _joblib_task(parcel: Parcel, item: Any) -> Any:
    task, shared = _unpack(parcel)
    return task(shared, item)


def _on_joblib(backend: Any, parcel: Parcel, items: dict[int, Any], workers: int) -> Finished:
    from joblib import Parallel, delayed

    lazy = backend.supports_return_generator
    pool = Parallel(workers, return_as="generator" if lazy else "list", mmap_mode="c")
    try:
        results = pool(delayed(_joblib_task)(parcel, item) for item in items.values())
        yield from zip(items, results, strict=True)
    except BrokenExecutor as error:
        raise _Lost from error


def _dask_task(crate: _Crate, item: bytes) -> list[Any]:
    """The result in a list, which is empty if the caller withdrew the task."""
    from distributed import get_worker

    worker = get_worker()
    record = worker.state.tasks.get(worker.get_current_task())
    task, shared = _unpack(crate.parcel)
    try:
        return [task(shared, pickle.loads(item), lambda: not record or record.state == "cancelled")]
    except Cancelled:
        return []


def _on_dask(backend: Any, parcel: Parcel, items: dict[int, Any], workers: int) -> Finished:
    """joblib would send data with each task, or scatter it and hang once its holder died."""
    from distributed import as_completed

    client, options, running = backend.client, {**backend.submit_kwargs, "pure": False}, {}
    data = _scatter(backend, parcel, workers)
    # Without a cap all tasks go at once, which also keeps Dask from dropping idle copies.
    is_capped = workers < min(len(items), backend.effective_n_jobs(-1))
    unsent, arrivals = iter(items.items()), as_completed(loop=client.loop)

    def send(count: int | None) -> None:
        for position, item in itertools.islice(unsent, count):
            # As bytes, since Dask would look inside a tuple or a list for keys and calls.
            future = client.submit(_dask_task, data, pickle.dumps(item), **options)
            running[future] = position
            arrivals.add(future)

    try:
        send(workers if is_capped else None)
        for future in arrivals:
            results = future.result()
            if not results:
                raise _Lost
            send(1)
            yield running.pop(future), results[0]
    except CancelledError as error:
        raise _Lost from error
    finally:
        for future in (*running, data):
            future.release()


def _scatter(backend: Any, parcel: Parcel, workers: int) -> Any:
    """Put a copy on as many workers as can be used. One that joins later fetches its own."""
    backend.effective_n_jobs(-1)  # waits for a first worker
    addresses = list(backend.client.nthreads())
    chosen = random.Random().sample(addresses, min(workers, len(addresses)))
    try:
        crate = _Crate(parcel)
        return backend.client.scatter(crate, workers=chosen or None, broadcast=True, hash=False)
    except (OSError, KeyError) as error:  # one of them has just gone
        raise _Lost from error
