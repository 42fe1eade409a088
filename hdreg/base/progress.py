"""Progress bars, and a clock for a solver that cannot tell how much is left."""

import math
import sys
import threading
import time
from contextvars import ContextVar
from typing import Any, Self

from hdreg.base.checks import check_choice
from hdreg.base.types import Progress

_PATIENCE_SECONDS, _TICK_SECONDS = 2.0, 0.5
_shown: ContextVar["ProgressBar | None"] = ContextVar("progress_bar", default=None)


def count_pass() -> None:
    """Tell the bar of the work in hand, if it has one, of a pass over an opened matrix."""
    if (bar := _shown.get()) is not None:
        bar.count_pass()


class ProgressBar:
    """A bar that, with "auto", appears once work has lasted a while in a terminal or notebook."""

    def __init__(self, total: int | None, label: str, progress: Progress) -> None:
        progress = check_choice("progress", progress, ("auto", True, False))
        self._total, self._label, self._done = total, label, 0
        self._bar: Any = None
        self._passes = 0
        self._due = float("inf")
        if progress is True:
            self._due = 0.0
        elif progress == "auto" and _is_interactive():
            self._due = time.monotonic() + _PATIENCE_SECONDS

    def advance(self, steps: int = 1) -> None:
        """Count finished steps."""
        self._done += steps
        if self._bar is not None:
            self._bar.update(steps)
        elif time.monotonic() >= self._due:
            from tqdm import tqdm

            self._bar = tqdm(total=self._total, initial=self._done, desc=self._label, leave=False)

    def count_pass(self) -> None:
        self._passes += 1
        self.advance(0)
        if self._bar is not None:
            self._bar.set_postfix_str(f"pass {self._passes}")

    def __enter__(self) -> Self:
        self._token = _shown.set(self if self._due < float("inf") else _shown.get())
        return self

    def __exit__(self, *exception: object) -> None:
        _shown.reset(self._token)
        if self._bar is not None:
            self._bar.close()


def _is_interactive() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class Stopwatch(ProgressBar):
    """A running clock in place of a bar. A thread moves it, since the solver does not return."""

    def __init__(self, label: str, progress: Progress) -> None:
        super().__init__(0, label, progress)

    def __enter__(self) -> Self:
        if math.isfinite(self._due):
            self._stopped = threading.Event()
            self._ticker = threading.Thread(target=self._tick, args=[time.monotonic()], daemon=True)
            self._ticker.start()
        return super().__enter__()

    def count_pass(self) -> None:
        self._passes += 1

    def __exit__(self, *exception: object) -> None:
        if math.isfinite(self._due):
            self._stopped.set()
            self._ticker.join()
        super().__exit__(*exception)

    def _tick(self, start: float) -> None:
        if (delay := self._due - start) > 0 and self._stopped.wait(delay):
            return
        from tqdm import tqdm

        self._bar = tqdm(bar_format="{desc}", leave=False)
        while True:
            passes = f", pass {self._passes}" * (self._passes > 0)
            self._bar.set_description_str(
                f"{self._label}: {time.monotonic() - start:.0f} s{passes}"
            )
            if self._stopped.wait(_TICK_SECONDS):
                return
