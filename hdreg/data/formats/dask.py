"""A Dask array. Each chunk is scanned where it lies: only vectors, sums and chosen columns move."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from hdreg.base.progress import count_pass
from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.data.formats.reader import Request, Stripe, import_extra, tile_sums
from hdreg.data.formats.sliced import SlicedArray, read_slices
from hdreg.data.narrow.block import Block, readable_type


def _columns_of(chunk: Any, columns: Ints | None) -> np.ndarray:
    block = read_slices("A chunk", chunk, slice(None), slice(None))
    return (block if columns is None else block.columns(columns)).values


def _chunk_sums(
    columns: Ints | None, top: int, fills: Floats | None, chunk: Any, request: Callable[[], Request]
) -> Floats:
    return tile_sums(Block.of(_columns_of(chunk, columns)), top, fills, request())


def _digest(digest: Callable[[Floats], Any], *sums: Floats) -> Any:
    with np.errstate(all="ignore"):
        return digest(np.sum(sums, axis=0))


@stored("DaskArray")
@dataclass(frozen=True, eq=False, kw_only=True)
class DaskArray(SlicedArray):
    """Everything is a task of one graph, so Dask redoes whatever a lost worker held."""

    @cached_property
    def _edges(self) -> list[Ints]:
        self.require_array()
        return [np.cumsum([0, *sizes]) for sizes in self.array.chunks]

    def check(self) -> None:
        self.require_array()

    def stripe_of(self, columns: Ints) -> Ints:
        return np.searchsorted(self._edges[1], columns, "right") - 1

    def bands(self) -> list[slice]:
        tops = self._edges[0].tolist()
        return [slice(top, end) for top, end in pairwise(tops) if end > top]

    def _chunks(self, chunks: Any, columns: Ints) -> tuple[Ints | None, list[tuple[int, Any]]]:
        """The columns' places in their stripe, or None for all; and its chunks, with their tops."""
        tops, lefts = self._edges
        k = self.stripe_of(columns[:1])[0]
        within = None if len(columns) == lefts[k + 1] - lefts[k] else columns - lefts[k]
        return within, [(int(tops[i]), chunks[i, k]) for i in np.flatnonzero(np.diff(tops))]

    def sweep(self, stripes: Sequence[Stripe], request: Request, n_jobs: int | None) -> list[Any]:
        self.check()
        dask, chunks, tasks = import_extra("dask", "dask"), self.array.to_delayed(), []
        shared = dask.delayed(partial(Request, *request), name=None, traverse=False)
        for columns, fills, digest in stripes:
            within, own = self._chunks(chunks, columns)
            sums = [
                dask.delayed(partial(_chunk_sums, within, top, fills))(c, shared) for top, c in own
            ]
            tasks.append(dask.delayed(partial(_digest, digest))(*sums))
            self.note_read(self.shape[0], len(columns))
        found = _compute(tasks)
        count_pass()
        return found

    def gather(self, columns: Ints) -> Block:
        self.check()
        dask, chunks, tasks, places = import_extra("dask", "dask"), self.array.to_delayed(), [], []
        for run in self.stripes(columns):
            within, own = self._chunks(chunks, columns[run])
            tasks += [dask.delayed(partial(_columns_of, columns=within))(c) for _, c in own]
            places += [(top, run) for top, _ in own]
        values = np.empty((self.shape[0], len(columns)), readable_type(self.dtype), order="F")
        for (top, run), piece in zip(places, _compute(tasks), strict=True):
            values[top : top + len(piece), run] = piece
        self.note_read(*values.shape)
        return Block.of(values)


def _compute(tasks: list[Any]) -> list[Any]:
    with warnings.catch_warnings():  # scattered vectors would be lost with their worker
        warnings.filterwarnings("ignore", "Sending large graph")
        return list(import_extra("dask", "dask").compute(*tasks))
