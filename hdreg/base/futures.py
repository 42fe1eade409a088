"""Waiting for tasks that run on threads or on a cluster."""

import queue
from collections.abc import Generator, Iterator
from concurrent.futures import Future
from contextlib import suppress
from itertools import islice
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")
Finished: TypeAlias = Generator[tuple[int, Any], None, None]


class Cancelled(BaseException):
    """Ends a task whose caller was interrupted or has failed."""


def wait_for(ended: queue.SimpleQueue[T]) -> T:
    while True:
        with suppress(queue.Empty):  # an endless wait is deaf to Ctrl-C on Windows
            return ended.get(timeout=0.1)


def as_finished(jobs: Iterator[tuple[int, Future]], at_once: int) -> Finished:
    """Each job's position and result as it ends. Jobs start as they are drawn, so many at once.

    Those that are still running when the caller leaves are cancelled.
    """
    running: dict[Future, int] = {}
    ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
    try:
        while True:
            for position, future in islice(jobs, at_once - len(running)):
                running[future] = position
                future.add_done_callback(ended.put)
            if not running:
                return
            done = wait_for(ended)
            yield running.pop(done), done.result()
    finally:
        for future in running:
            future.cancel()
