"""Progress bars."""

import sys
import time
from typing import Any, Self

from hdreg.base.checks import check_choice
from hdreg.base.types import Progress

_PATIENCE_SECONDS = 2.0


class ProgressBar:
    """A bar that, with "auto", appears once work has lasted a while in a terminal or notebook."""

    def __init__(self, total: int | None, label: str, progress: Progress) -> None:
        progress = check_choice("progress", progress, ("auto", True, False))
        self._total, self._label, self._done = total, label, 0
        self._bar: Any = None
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

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()


def _is_interactive() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
