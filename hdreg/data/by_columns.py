"""One pass that hands a task whole columns, a piece at a time, wherever they lie."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hdreg.base.parallel import Workers, count_workers, one_blas_thread
from hdreg.base.progress import Stopwatch
from hdreg.base.types import Floats, Ints
from hdreg.data.formats.dask import DaskArray
from hdreg.data.narrow.block import Block
from hdreg.data.narrow.store import NarrowStore
from hdreg.data.opened.part import Part
from hdreg.data.opened.store import OpenedStore
from hdreg.data.problem import as_store
from hdreg.data.store import Store, spread_rows

S = TypeVar("S")
R = TypeVar("R")

_CELLS_IN_MEMORY, _MOST_BYTES, _MOST_COLUMNS = 2**22, 2**27, 2**13


class _Piece(NamedTuple):
    """Some columns of a store; for a reader, its own rising ones, with their rows and fills."""

    columns: Ints
    part: int | None = None
    stored: Ints | None = None
    fills: Floats | None = None


def map_columns(
    task: Callable[[S, Store], R],
    shared: S,
    store: Store,
    columns: Ints,
    workers: Workers,
    label: str,
) -> list[tuple[Ints, R]]:
    """Pieces of `columns`, each with `task(shared, piece)` of its cells in their own type.

    A Dask array's pieces are handled on its workers, and only the results come back.
    """
    if not isinstance(store, OpenedStore):
        width = _CELLS_IN_MEMORY * (16 if store.is_sparse else 1) // store.shape[0]
        pieces = [_Piece(some) for some in _cut(columns, width)]
    else:
        pieces = _opened_pieces(store, columns, count_workers(workers.n_jobs))
    remote = {k: [] for k in _dask_parts(store)}  # type: dict[int | None, list[_Piece]]
    local: list[_Piece] = []
    for piece in pieces:
        remote.get(piece.part, local).append(piece)
    results = workers.run(_run_here, (task, shared, store), local, label)
    for number, own in remote.items():
        part = store.parts[number]  # type: ignore[attr-defined]
        visits = [(piece.stored, partial(_run_on_block, piece.fills)) for piece in own]
        with Stopwatch(label, workers.progress):
            results += part.reader.visit(visits, (task, shared, _rows(store, part)))
        local += own
    return [(piece.columns, result) for piece, result in zip(local, results, strict=True)]


def power_sums(piece: Store, vectors: Floats, n_squared: int) -> Floats:
    """`vectors @ X`, where the last `n_squared` rows of `vectors` meet the squares of X."""
    if isinstance(piece, NarrowStore):
        return piece.cells.sums(spread_rows(vectors, piece.index, piece.stored_shape[0]), n_squared)
    sums, first = np.empty((len(vectors), piece.shape[1])), len(vectors) - n_squared
    for place, block in piece.blocks(len(vectors) if piece.is_sparse else None):
        sums[:first, place] = vectors[:first] @ block
        sums[first:, place] = vectors[first:] @ block**2
    return sums


def _cut(columns: Ints, width: float) -> list[Ints]:
    step = int(np.clip(width, 16, _MOST_COLUMNS))
    return [columns[first : first + step] for first in range(0, len(columns), step)]


def _dask_parts(store: Store) -> list[int]:
    parts = store.parts if isinstance(store, OpenedStore) else ()
    return [k for k, part in enumerate(parts) if isinstance(part.reader, DaskArray)]


def _opened_pieces(store: OpenedStore, columns: Ints, workers: int) -> list[_Piece]:
    starts = store.starts
    width = min(store.room() / (4 * workers), _MOST_BYTES) / store.column_bytes
    pieces = [_Piece(some) for some in _cut(columns[columns < starts[0]], width)]
    for number, part in enumerate(store.parts):
        own = columns[(columns >= starts[number]) & (columns < starts[number + 1])] - starts[number]
        own = own[np.argsort(part.stored(own), kind="stable")]
        for run in part.reader.stripes(part.stored(own)) if len(own) else ():
            for some in _cut(own[run], width):
                fills = None if part.fills is None else part.fills[some]
                pieces.append(_Piece(some + starts[number], number, part.stored(some), fills))
    return pieces


def _rows(store: Store, part: Part) -> Ints | None:
    return (part if store.index is None else part.on_rows(store.index)).rows


def _run_here(job: tuple[Any, Any, Any], piece: _Piece) -> Any:
    task, shared, store = job
    if piece.part is None:
        return task(shared, as_store(store.held(piece.columns)))
    part = store.parts[piece.part]
    block = part.reader.gather(piece.stored)
    return _run_on_block(piece.fills, (task, shared, _rows(store, part)), block)


def _run_on_block(fills: Floats | None, job: tuple[Any, Any, Ints | None], block: Block) -> Any:
    task, shared, rows = job
    block = replace(block, fills=fills)
    if rows is not None and not block.packed:  # other rows may hold anything, even infinity
        block, rows = block.rows(rows), None
    with one_blas_thread():
        return task(shared, NarrowStore((block,), index=rows))
