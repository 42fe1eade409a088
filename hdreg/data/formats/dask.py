"""A Dask array. Each chunk is scanned where it lies: only vectors, sums and chosen columns move."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext, suppress
from functools import cached_property, partial
from itertools import pairwise, product
from typing import Any, Self

import numpy as np

from hdreg.base.parallel import check_cancelled
from hdreg.base.progress import count_pass
from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.data.formats.decoding import Decoding
from hdreg.data.formats.reader import Stripe, SumsWanted, decoded_block, import_extra, tile_sums
from hdreg.data.formats.sliced import SlicedArray, as_cells, describe
from hdreg.data.narrow.block import Block

_FETCH_SECONDS = 600

Decode = Callable[[np.ndarray], Block]
Beside = Callable[..., Any]
"""Makes a task of a function and its arguments, to run where the given chunk lies."""


def _type_of(chunk: Any) -> np.dtype:
    return as_cells("A chunk", chunk).dtype


def _columns_of(chunk: Any, decode: Decode, columns: Ints | None) -> np.ndarray:
    block = decode(as_cells("A chunk", chunk))
    return (block if columns is None else block.columns(columns)).values


def _chunk_sums(
    decode: Decode,
    columns: Ints | None,
    top: int,
    fills: Floats | None,
    chunk: Any,
    request: Callable[[], SumsWanted],
) -> Floats:
    return tile_sums(Block.of(_columns_of(chunk, decode, columns)), top, fills, request())


def _digest(digest: Callable[[Floats], Any], *sums: Floats) -> Any:
    with np.errstate(all="ignore"):
        return digest(np.sum(sums, axis=0))


def _itself(value: Any) -> Any:
    return value


def _visit(function: Callable[[Any, Block], Any], shared: Any, *bands: np.ndarray) -> Any:
    return function(shared, Block.of(bands[0] if len(bands) == 1 else np.concatenate(bands)))


@stored("DaskArray", kw_only=True)
class DaskArray(SlicedArray):
    """Everything is a task of one graph, so Dask redoes whatever a lost worker held."""

    @classmethod
    def of(cls, array: Any) -> Self:
        """Dask does not hold chunks to the type that it declares, so each is asked for its own."""
        fields = describe("The Dask array", array)

        def tasks(chunks: Any, beside: Beside) -> Iterator[Any]:
            sizes = map(np.prod, product(*array.chunks))
            return (beside(c, _type_of, c) for c, n in zip(chunks.flat, sizes, strict=True) if n)

        if np.dtype(fields["dtype"]) != np.float64:
            fields["dtype"] = np.result_type(fields["dtype"], *set(_compute(array, tasks))).str
        return cls(**fields).holding(array)

    @property
    def _decode(self) -> Decode:
        return partial(decoded_block, self.name, Decoding(*self.decoding), self.cell_type)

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

    def sweep(
        self, stripes: Sequence[Stripe], request: SumsWanted, n_jobs: int | None
    ) -> list[Any]:
        self.check()

        def tasks(chunks: Any, beside: Beside) -> Iterator[Any]:
            shared = import_extra("dask", "dask").delayed(
                partial(SumsWanted, *request), traverse=False
            )
            for columns, fills, digest in stripes:
                within, own = self._chunks(chunks, columns)
                sums = [
                    beside(c, partial(_chunk_sums, self._decode, within, top, fills), c, shared)
                    for top, c in own
                ]
                yield beside(own[0][1], partial(_digest, digest), *sums)

        digests = _compute(self.array, tasks)
        self.note_read(self.shape[0], sum(len(stripe.columns) for stripe in stripes))
        count_pass()
        return digests

    def visit(
        self, pieces: Sequence[tuple[Ints, Callable[[Any, Block], Any]]], shared: Any
    ) -> list[Any]:
        """Each piece's function of `shared` and its whole columns, which are of one stripe.

        It runs beside the stripe's first chunk. Other workers send it their rows of the piece.
        """
        self.check()

        def tasks(chunks: Any, beside: Beside) -> Iterator[Any]:
            once = import_extra("dask", "dask").delayed(partial(_itself, shared), traverse=False)()
            for columns, function in pieces:
                within, own = self._chunks(chunks, columns)
                cut = partial(_columns_of, decode=self._decode, columns=within)
                bands = [beside(c, cut, c) for _, c in own]
                yield beside(own[0][1], partial(_visit, function), once, *bands)

        results = _compute(self.array, tasks)
        self.note_read(self.shape[0], sum(len(columns) for columns, _ in pieces))
        return results

    def gather(self, columns: Ints) -> Block:
        self.check()
        runs = self.stripes(columns)

        def tasks(chunks: Any, beside: Beside) -> Iterator[Any]:
            for run in runs:
                within, own = self._chunks(chunks, columns[run])
                yield from (
                    beside(c, partial(_columns_of, decode=self._decode, columns=within), c)
                    for _, c in own
                )

        values = np.empty((self.shape[0], len(columns)), self.cell_type, order="F")
        pieces = _compute(self.array, tasks)
        for (run, rows), piece in zip(product(runs, self.bands()), pieces, strict=True):
            values[rows, run] = piece
        self.note_read(*values.shape)
        return Block.of(values)


def _compute(array: Any, tasks: Callable[[Any, Beside], Iterator[Any]]) -> list[Any]:
    """The tasks' results. Each is pinned to its chunk's worker, or an idle one would fetch the
    chunk. A task would wait for ever on a worker that is gone, so then they are pinned afresh."""
    dask, chunks, client = import_extra("dask", "dask"), array.to_delayed(False), _client()
    homes: dict[Any, list[str]] = {}

    def beside(chunk: Any, function: Callable[..., Any], *args: Any) -> Any:
        home = homes.get(chunk.key)
        with dask.annotate(workers=list(home)) if home else nullcontext():
            return dask.delayed(function)(*args)

    if client is None:
        return list(dask.compute(*tasks(chunks, beside)))
    distributed = sys.modules["distributed"]
    while True:
        persisted = distributed.futures_of(array)
        homes = client.who_has(persisted) if persisted else {}
        pinned = {worker for home in homes.values() for worker in home}
        with warnings.catch_warnings():  # scattered vectors would be lost with their worker
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = client.compute(list(tasks(chunks, beside)), optimize_graph=False)
        try:
            while True:
                check_cancelled()
                with suppress(TimeoutError):
                    distributed.wait(futures, timeout=0.5)
                    # A worker can also be lost while its results are on their way.
                    fetch = partial(client.gather, futures, asynchronous=True)
                    return list(client.sync(fetch, callback_timeout=_FETCH_SECONDS))
                if not pinned <= client.nthreads().keys():
                    break
        finally:
            client.cancel(futures)


def _client() -> Any:
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None
