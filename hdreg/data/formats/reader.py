"""What a format must give, and the passes that are written against it."""

import importlib
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError, list_some
from hdreg.base.parallel import check_cancelled, run_in_memory
from hdreg.base.progress import count_pass
from hdreg.base.types import Floats, Ints
from hdreg.data.formats.decoding import Decoding
from hdreg.data.formats.variants import Loci
from hdreg.data.narrow.block import Block, readable_type, side_by_side
from hdreg.data.narrow.cells import Cells
from hdreg.data.narrow.two_bits import PackedSums

TILE_BYTES = 2**23
ATTACH = "Open the matrix with open_matrix, and pass it to the result's attach()."


class Stripe(NamedTuple):
    """Rising columns that are read together, and what is made of their sums."""

    columns: Ints
    fills: Floats | None
    digest: Callable[[Floats], Any] = np.asarray


class SumsWanted(NamedTuple):
    """The arguments of `Cells.sums`, over all the stored rows."""

    vectors: Floats
    n_squared: int = 0
    n_missing: int = 0


def tile_sums(block: Block, top: int, fills: Floats | None, request: SumsWanted) -> Floats:
    """The part of a stripe's sums that comes from the rows from `top`."""
    cells = Cells([replace(block, fills=fills)])
    return cells.sums(request.vectors[:, top : top + block.n], *request[1:])


@dataclass(frozen=True, eq=False, kw_only=True)
class Reader(ABC):
    """A matrix that is read a tile at a time. A new format gives `read` and `check`.

    Attributes
    ----------
    dtype, tile
        The type of the stored cells, and the shape that it reads best.
    fingerprint, digest
        A hash of a sample of its cells, and for some formats a second one that misses less.
    decoding
        The fields of a Decoding.
    chromosome_runs, span
        Of genotypes, those of `Loci`: all that a result keeps of the variants that it did not fit.
    """

    name: str
    shape: tuple[int, int]
    dtype: str
    tile: tuple[int, int]
    fingerprint: str
    digest: str = ""
    decoding: tuple[Any, ...] = ()
    chromosome_runs: tuple[tuple[str, int], ...] = ()
    span: int = 0
    _tiles_read: list[float] = field(default_factory=list, init=False, repr=False)

    packed: ClassVar[bool] = False
    holds_genotypes: ClassVar[bool] = False
    splits_tiles: ClassVar[bool] = False
    """Some rows of a tile can be read without the others."""

    @abstractmethod
    def read(self, rows: slice, columns: slice) -> Block:
        """A tile or a part of one, without fills. `block_of` makes it from the stored cells."""

    @abstractmethod
    def check(self) -> None:
        """Raise if the matrix is gone or has changed. Each pass starts with this."""

    @property
    def cell_type(self) -> np.dtype:
        """The type of the blocks that it gives."""
        return readable_type(Decoding(*self.decoding).into or self.dtype)

    @property
    def chromosomes(self) -> pd.Categorical | None:
        """That of every variant in a PLINK file."""
        if not self.chromosome_runs:
            return None
        names, counts = zip(*self.chromosome_runs, strict=True)
        return pd.Categorical(names, list(dict.fromkeys(names))).repeat(counts)

    def block_of(self, stored: np.ndarray) -> Block:
        return decoded_block(self.name, Decoding(*self.decoding), self.cell_type, stored)

    def with_codes(self, codes: tuple[float, ...]) -> Self:
        """The reader for which these stored values are missing cells."""
        return replace(self, decoding=(*Decoding(*self.decoding).with_codes(codes, self.dtype),))

    def has_cells_of(self, other: "Reader") -> bool:
        """Whether two readers hold one matrix, as far as their samples tell."""
        mine, theirs = ((r.shape, r.fingerprint, r.decoding[1:]) for r in (self, other))
        comparable = self.digest and other.digest and type(self) is type(other)
        return mine == theirs and (not comparable or self.digest == other.digest)

    @property
    def passes(self) -> float:
        """The cells read so far, over the cells of the matrix."""
        return sum(self._tiles_read)

    def note_read(self, rows: int, columns: int) -> None:
        self._tiles_read.append(rows * columns / (self.shape[0] * self.shape[1]))

    @property
    def may_lack_cells(self) -> bool:
        return self.packed or self.cell_type.kind == "f"

    @property
    def cell_bytes(self) -> float:
        return 0.25 if self.packed else self.cell_type.itemsize

    def stripes(self, columns: Ints) -> list[slice]:
        """The runs of rising `columns` that share tiles."""
        starts = np.flatnonzero(np.diff(self.stripe_of(columns), prepend=-1)).tolist()
        return list(map(slice, starts, [*starts[1:], len(columns)]))

    def stripe_of(self, columns: Ints) -> Ints:
        return columns // self.tile[1]

    def bands(self) -> list[slice]:
        """The rows of each tile."""
        n, height = self.shape[0], self.tile[0]
        return [slice(top, min(top + height, n)) for top in range(0, n, height)]

    def read_some(self, rows: slice, columns: Ints) -> Block:
        """Rising columns of one stripe."""
        check_cancelled()
        first, last = int(columns[0]), int(columns[-1]) + 1
        block = self.read(rows, slice(first, last))
        self.note_read(block.n, last - first)
        return block if len(columns) == last - first else block.columns(columns - first)

    def sweep(
        self, stripes: Sequence[Stripe], request: SumsWanted, n_jobs: int | None
    ) -> list[Any]:
        """Each stripe's digest of its sums: one pass."""
        self.check()
        digests: list[Any] = [None] * len(stripes)
        bands = [(rows, self._sums_over(rows, request)) for rows in self.bands()]

        def work(number: int) -> None:
            columns, fills, digest = stripes[number]
            total: Any = 0
            for rows, sums_of in bands:
                total += sums_of(replace(self.read_some(rows, columns), fills=fills))
            digests[number] = digest(total)

        with np.errstate(all="ignore"):
            run_in_memory(work, range(len(stripes)), n_jobs)
        count_pass()
        return digests

    def _sums_over(self, rows: slice, request: SumsWanted) -> Callable[[Block], Floats]:
        if self.packed:
            return PackedSums(request.vectors[:, rows], *request[1:])
        return lambda block: tile_sums(block, rows.start, block.fills, request)

    def gather(self, columns: Ints) -> Block:
        """Rising columns on all the rows, column-major."""
        self.check()
        values = np.empty((self.shape[0], len(columns)), self.cell_type, order="F")
        for run in self.stripes(columns):
            for rows in self.bands():
                values[rows, run] = self.read_some(rows, columns[run]).values
        return Block.of(values)

    def band(self, rows: slice, columns: Ints) -> Block:
        """Rising columns on some consecutive rows."""
        return side_by_side([self.read_some(rows, columns[run]) for run in self.stripes(columns)])


class Opened(NamedTuple):
    """A reader, with whatever labels its format holds. `alleles` are pairs, as "counted other".

    An `index` of unnamed integers holds row numbers, and any other holds IDs. That of
    genotypes holds pairs of a family and an individual.
    """

    reader: Reader
    columns: Any = None
    index: Any = None
    alleles: np.ndarray | None = None
    loci: Loci | None = None


def decoded_block(name: str, decoding: Decoding, cell_type: np.dtype, stored: np.ndarray) -> Block:
    """A block of `cell_type`. Cells that this type cannot hold are an error, and are never cut."""
    values = decoding.apply(stored)
    if values.dtype == cell_type:
        return Block.of(values)
    with np.errstate(all="ignore"):
        cast = values.astype(cell_type)
    if not np.can_cast(values.dtype, cell_type) and not np.array_equal(cast, values, True):
        raise InputError(
            f"{name} declares {cell_type}, but some of its cells are {values.dtype} and do not fit "
            "that type. Give the array a floating type."
        )
    return Block.of(cast)


def check_matrix(name: str, shape: Sequence[Any], dtype: Any) -> tuple[int, int]:
    """The shape of a matrix of real numbers that has some cells."""
    if len(shape) != 2 or not all(size > 0 for size in shape):
        raise InputError(f"{name} must have rows and columns, but its shape is {tuple(shape)}.")
    if np.dtype(dtype).kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, but its type is {dtype}.")
    return operator.index(shape[0]), operator.index(shape[1])


def require_columns(name: str, wanted: Sequence[str], own: Sequence[str]) -> None:
    """Refuse a selection of columns that a file lacks."""
    known = set(own)
    if absent := [column for column in wanted if column not in known]:
        raise InputError(
            f"{name} has no column {list_some(absent)}. It names its own columns, "
            f"{list_some(own, 3)}, so columns= selects among them and does not rename them."
        )


def tile_for(shape: tuple[int, int], chunk: tuple[int, int], itemsize: int) -> tuple[int, int]:
    """Whole chunks, first down and then across, that fill about TILE_BYTES."""
    rows, columns = min(chunk[0], shape[0]), min(chunk[1], shape[1])
    rows = min(rows * max(TILE_BYTES // (rows * columns * itemsize), 1), shape[0])
    return rows, min(columns * max(TILE_BYTES // (rows * columns * itemsize), 1), shape[1])


def import_extra(module: str, extra: str) -> Any:
    """A package that only one format needs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"This format needs {module}: pip install 'hdreg[{extra}]'") from error
