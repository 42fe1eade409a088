"""Vectors that a sampler asks for one at a time, such as the columns of a Gram matrix."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from hdreg.base.types import Floats, Ints
from hdreg.data.store import Store

_CELLS, _PARTS = 2**24, 8
_FEWEST = 8


class VectorCache:
    """Up to `room` of `count` vectors, which threads share. The oldest make way.

    `compute` returns some of them as columns. If it costs much the same for a `batch` as for one,
    the vectors that will probably be asked for next are computed too. The cache keeps to a part of
    the room of the `store` that they come from.
    """

    def __init__(
        self,
        compute: Callable[[Ints], Floats],
        count: int,
        length: int,
        batch: int = 1,
        store: Store | None = None,
    ) -> None:
        self._arguments = compute, count, length, batch, store
        cells = _CELLS if store is None else store.work_cells(_CELLS, _PARTS)
        self.room = max(cells // length, _FEWEST)
        self._compute, self._batch = compute, min(batch, self.room // _FEWEST, count)
        self._vectors: dict[int, Floats] = {}
        self._is_held, self._lock = np.zeros(count, dtype=bool), threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return VectorCache, self._arguments

    def get(self, j: int, wanted: Floats | None = None) -> Floats:
        """Vector j. `wanted` ranks all the vectors by how likely they are to be needed."""
        with self._lock:
            if j not in self._vectors:
                new = self._companions(j, wanted)
                while len(self._vectors) + len(new) > self.room:
                    oldest = next(iter(self._vectors))
                    self._is_held[oldest] = False
                    del self._vectors[oldest]
                self._vectors.update(
                    zip(new.tolist(), map(np.array, self._compute(new).T), strict=True)
                )
                self._is_held[new] = True
            return self._vectors[j]

    def _companions(self, j: int, wanted: Floats | None) -> Ints:
        if wanted is None or self._batch == 1:
            return np.array([j])
        ranks = np.where(self._is_held, 0, -wanted)
        ranks[j] = -np.inf
        best = np.argpartition(ranks, self._batch - 1)[: self._batch]
        return best[ranks[best] < 0]
