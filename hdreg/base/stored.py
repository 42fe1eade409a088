"""The stored form of results: a stable name, a format version and plain fields."""

import contextlib
import copyreg
import dataclasses
import importlib
import pickle
import pkgutil
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, dataclass_transform

from hdreg.base.plain import from_plain, to_plain

C = TypeVar("C", bound=type)
Upgrade: TypeAlias = Callable[[dict[str, Any]], dict[str, Any]]

FORMAT_VERSION = 4
_CLASSES: dict[str, type] = {}
_UPGRADES: dict[tuple[str, int], Upgrade] = {}


@dataclass_transform(frozen_default=True, eq_default=False)
def stored(name: str, *, kw_only: bool = False, eq: bool = False) -> Callable[[C], C]:
    """Make a frozen dataclass that pickles under `name`, which never changes, wherever it moves.

    Fields hold numbers, text, arrays, sparse matrices, pandas objects, other stored records, and
    tuples, lists and dicts of these. A field that is added later needs a default. Any other change
    to the fields raises FORMAT_VERSION and comes with a `migration`.
    """

    def register(cls: C) -> C:
        def reduce(self: Any) -> tuple[Any, ...]:
            fields = {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.init}
            if type(self) is not cls:  # a subclass without a stored name stays what it is
                return copyreg.__newobj__, (type(self),), fields  # type: ignore[attr-defined]
            return _restore, (name, FORMAT_VERSION, to_plain(fields))

        prints_itself = hasattr(cls, "_repr_html_")
        make = dataclasses.dataclass(frozen=True, kw_only=kw_only, eq=eq, repr=not prints_itself)
        _CLASSES[name] = make(cls)
        cls.__reduce__ = reduce  # type: ignore[assignment]
        return cls

    return register


def migration(name: str, *, version: int) -> Callable[[Upgrade], Upgrade]:
    """Register a function that turns the fields of `name` at `version` into those of the next."""

    def register(upgrade: Upgrade) -> Upgrade:
        _UPGRADES[name, version] = upgrade
        return upgrade

    return register


def _restore(name: str, version: int, fields: dict[str, Any]) -> Any:
    cls = _find_class(name) if version <= FORMAT_VERSION else None
    if cls is not None:
        fields = from_plain(fields)
        for step in range(version, FORMAT_VERSION):
            fields = _UPGRADES.get((name, step), dict)(fields)
        if fields.keys() <= {f.name for f in dataclasses.fields(cls)}:
            return cls(**fields)
    raise pickle.UnpicklingError("This result was stored by a later hdreg. Upgrade to open it.")


_restore.__module__ = "hdreg"


def _find_class(name: str) -> type | None:
    """The class stored as `name`. Some modules are imported only on use, so they are searched."""
    if name not in _CLASSES:
        package = importlib.import_module("hdreg")
        for module in pkgutil.walk_packages(package.__path__, "hdreg.", onerror=lambda _: None):
            with contextlib.suppress(ImportError):  # an optional extra that is not installed
                importlib.import_module(module.name)
            if name in _CLASSES:
                break
    return _CLASSES.get(name)
