"""The package's error and warnings."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable
from types import FrameType

_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep


class InputError(ValueError):
    """Data or an argument that cannot be used. The message gives the cause and the remedy."""

    __module__ = "hdreg"


class ConvergenceWarning(UserWarning):
    """A solver or a sampler stopped short of the accuracy that was asked for."""

    __module__ = "hdreg"


class DataWarning(UserWarning):
    """The data were used, but something in them deserves a look."""

    __module__ = "hdreg"


def is_internal(frame: FrameType) -> bool:
    """Whether a stack frame runs hdreg's own code."""
    return frame.f_code.co_filename.startswith(_PACKAGE_FOLDER)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the line that called into hdreg. Call it outside parallel tasks, once a cause."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and is_internal(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def did_you_mean(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the closest known name, with a leading space; or nothing."""
    by_folded = {str(option).casefold(): option for option in known}
    if "lambda_" in by_folded:  # or its underscore would make "nlambda" the closer one
        by_folded.setdefault("lambda", by_folded["lambda_"])
    close = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[close[0]]!r}?" if close else ""


def list_some(names: Iterable[object], limit: int = 5) -> str:
    """The first few names, quoted, and a count of the rest."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - limit:,} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest
