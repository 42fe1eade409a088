"""The progress of one path, whose solver cannot tell how much is left."""

import math
import threading
import time
from typing import Self

from hdreg.base.progress import ProgressBar
from hdreg.base.types import Progress

_TICK_SECONDS = 0.5


class Stopwatch(ProgressBar):
    """A running clock in place of a bar. A thread moves it, since the solver does not return."""

    def __init__(self, label: str, progress: Progress) -> None:
        super().__init__(0, label, progress)
        self._stopped = threading.Event()
        self._ticker = threading.Thread(target=self._tick, args=(time.monotonic(),), daemon=True)

    def __enter__(self) -> Self:
        if math.isfinite(self._due):
            self._ticker.start()
        return super().__enter__()

    def count_pass(self) -> None:
        self._passes += 1

    def __exit__(self, *exception: object) -> None:
        self._stopped.set()
        if self._ticker.is_alive():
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
