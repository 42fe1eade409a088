"""The caller's constants and functions, kept as they were at the fit."""

import copy
import numbers
import pickle
import sys
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.calls import current_call
from hdreg.base.errors import InputError
from hdreg.base.stored import stored

_PYTHON = "{}.{}".format(*sys.version_info)


@stored("Captured")
class Captured:
    """A function or other object, in bytes that are opened only when it is needed.

    `python` is the version that wrote them if they hold code, and None if they only name it.
    """

    name: str
    pickled: bytes | None
    python: str | None
    _opened: list[Any] = field(default_factory=list, init=False, repr=False)

    def value(self) -> Any:
        """The object. If its bytes cannot be opened here, the caller's function of that name."""
        if not self._opened:
            try:
                if self.pickled is None or self.python not in (None, _PYTHON):
                    raise pickle.UnpicklingError("it could not be stored for this Python")
                self._opened.append(pickle.loads(self.pickled))
            except Exception as error:
                if callable(function := current_call().namespace.get(self.name)):
                    return function
                raise InputError(
                    f"The formula uses {self.name!r}, which cannot be restored here ({error}). "
                    "Define or import it under that name where you call predict."
                ) from error
        return self._opened[0]


def capture(name: str, value: Any) -> Any:
    """A copy of plain data, or a Captured for anything else."""
    if _is_plain(value):
        return copy.deepcopy(value)

    import cloudpickle

    try:
        pickled = cloudpickle.dumps(value)
        opened = pickle.loads(pickled)
    except Exception:
        pickled, opened = None, value
    captured = Captured(name, pickled, None if opened is value else _PYTHON)
    captured._opened.append(opened)
    return captured


def _is_plain(value: Any) -> bool:
    if type(value) in (list, tuple, set, frozenset):
        return all(map(_is_plain, value))
    if type(value) is dict:
        return all(map(_is_plain, value.items()))
    plain = (numbers.Number, str, range, np.generic, np.ndarray, pd.Series, pd.Index, pd.Timestamp)
    return value is None or isinstance(value, plain)
