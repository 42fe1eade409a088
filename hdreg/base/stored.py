"""The stored form of results: a stable name, a format version and plain fields."""

import dataclasses
import pickle
from collections.abc import Callable
from typing import Any, TypeVar

C = TypeVar("C", bound=type)

FORMAT_VERSION = 1
_CLASSES: dict[str, type] = {}


def stored(name: str) -> Callable[[C], C]:
    """Make a dataclass pickle under `name`, which never changes, wherever the class moves.

    Fields hold numbers, text, arrays, sparse matrices, pandas objects, other stored records, and
    tuples, lists and dicts of these. A field that is added later needs a default.
    """

    def register(cls: C) -> C:
        def reduce(self: Any) -> tuple[Any, ...]:
            fields = {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.init}
            return _restore, (name, FORMAT_VERSION, fields)

        _CLASSES[name] = cls
        cls.__reduce__ = reduce  # type: ignore[assignment]
        return cls

    return register


def _restore(name: str, version: int, fields: dict[str, Any]) -> Any:
    if version > FORMAT_VERSION:
        raise pickle.UnpicklingError("This result was stored by a later hdreg. Upgrade to open it.")
    return _CLASSES[name](**fields)


_restore.__module__ = "hdreg"
