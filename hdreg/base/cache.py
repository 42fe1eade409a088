"""A cache that is bounded by the size of its values."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


class LRUCache(Generic[K, V]):
    """The values that were used last, while their `cells` add up to at most `most`."""

    def __init__(self, cells: Callable[[V], int], most: int = 2**22) -> None:
        self._values: dict[K, V] = {}
        self._cells, self._room = cells, most

    def get(self, key: K, compute: Callable[[K], V]) -> V:
        if key in self._values:
            self._values[key] = value = self._values.pop(key)
            return value
        return self.get_many([key], lambda _: [compute(key)])[0]

    def get_many(self, keys: Sequence[K], compute: Callable[[list[K]], Iterable[V]]) -> list[V]:
        """`compute` gets all the keys that are missing at once."""
        values = {key: self._values.pop(key) for key in keys if key in self._values}
        if new := [key for key in dict.fromkeys(keys) if key not in values]:
            values.update(zip(new, compute(new), strict=True))
            self._room -= sum(self._cells(values[key]) for key in new)
            while self._values and self._room < 0:
                self._room += self._cells(self._values.pop(next(iter(self._values))))
        self._values.update(values)
        return [values[key] for key in keys]
