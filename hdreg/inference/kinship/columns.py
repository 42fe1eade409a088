"""The standardised columns that a kinship is made of, a few at a time."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hdreg.base.cache import LRUCache
from hdreg.base.parallel import check_cancelled
from hdreg.base.progress import count_pass
from hdreg.base.types import Floats, Ints
from hdreg.data.opened.store import OpenedStore
from hdreg.data.problem import as_store
from hdreg.data.scaling import scales
from hdreg.data.store import Store

_BLOCK_BYTES, _NARROWEST, _HELD_BYTES = 2**25, 16, 2**30


@dataclass(frozen=True, eq=False)
class Columns:
    """`open` may take a pass, so it waits until needed.

    `chromosomes` are codes into `names`. `memo` is their file's, in which they are `key`.
    """

    open: Callable[[], Store]
    shape: tuple[int, int]
    room: float
    source: str
    chromosomes: Ints | None = None
    names: tuple[str, ...] = ()
    memo: LRUCache[Hashable, Any] | None = None
    key: Hashable = None

    @cached_property
    def store(self) -> Store:
        return self.open()

    @cached_property
    def _scaling(self) -> tuple[Floats, Floats]:
        n = self.shape[0]
        center, sd, lengths = scales(
            self.store.measure(np.full(n, 1 / n), True, False).moments, True
        )
        return center, (lengths > 0) / sd

    @property
    def precisions(self) -> Floats:
        """One over each column's SD, or 0 if it does not vary."""
        return self._scaling[1]

    def _in_turn(self, columns: Ints, column_bytes: float) -> Iterator[Ints]:
        width = max(int(min(_BLOCK_BYTES, self.room / 8) / column_bytes), _NARROWEST)
        for first in range(0, len(columns), width):
            check_cancelled()
            yield columns[first : first + width]
        count_pass()

    def blocks(self, columns: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Some columns as float64."""
        center, factors = self._scaling
        for some in self._in_turn(columns, 8 * self.shape[0]):
            block = self.store.take(some)
            block -= center[some]
            block *= factors[some]
            yield some, block

    def product(self, columns: Ints, vectors: Floats, without: Ints | None = None) -> Floats:
        """The kinship of some columns, times some vectors, in one pass.

        `without` gives for each vector a chromosome to leave out, or -1.
        """
        (center, factors), total = self._scaling, np.zeros(vectors.shape, order="F")
        counts, sums = np.full(vectors.shape[1], len(columns)), vectors.sum(axis=0)
        for some in self._in_turn(columns, self._column_bytes + 32 * vectors.shape[1]):
            piece = as_store(self._at_hand.held(some))
            coef = piece.scan(vectors) - np.outer(center[some], sums)
            coef = coef * factors[some, None] * factors[some, None]
            if without is not None and self.chromosomes is not None:
                on_it = self.chromosomes[some, None] == without
                coef[on_it], counts = 0, counts - on_it.sum(axis=0)
            total += piece.times(coef) - center[some] @ coef
        return total / np.maximum(counts, 1)

    @property
    def _column_bytes(self) -> float:
        return self.store.column_bytes if isinstance(self.store, OpenedStore) else 8 * self.shape[0]

    @cached_property
    def _at_hand(self) -> Store:
        """A small file is read once."""
        size = self.shape[1] * self._column_bytes
        if self.store.is_opened and size <= min(self.room / 4, _HELD_BYTES):
            return as_store(self.store.held(np.arange(self.shape[1])))
        return self.store
