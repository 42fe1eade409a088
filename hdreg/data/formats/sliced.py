"""Any array that can be sliced, such as an HDF5 data set."""

import hashlib
from dataclasses import field
from typing import Any, Self

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.data.formats.decoding import decoding_of, float_type
from hdreg.data.formats.reader import ATTACH, Reader, check_matrix, tile_for
from hdreg.data.narrow.block import Block

_GRID = 16


def as_cells(name: str, piece: Any) -> np.ndarray:
    """What slicing gave as a dense array, with NaN in masked cells."""
    if hasattr(piece, "compute"):
        piece = piece.compute()
    piece = piece.todense() if hasattr(piece, "todense") else piece
    if np.ma.is_masked(piece):
        piece = piece.astype(float_type(piece.dtype)).filled(np.nan)
    values = np.asarray(piece)
    check_matrix(name, values.shape, values.dtype)
    return values


def read_slices(name: str, array: Any, rows: slice, columns: slice) -> np.ndarray:
    try:
        return as_cells(name, array[rows, columns])
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged chunk
        raise InputError(f"{name} cannot be read: {error}") from error


def _patches(name: str, array: Any) -> list[np.ndarray]:
    n, p = array.shape
    corners = (0, 0), (n // 2, p // 2), (max(n - 64, 0), max(p - 64, 0))
    return [read_slices(name, array, slice(i, i + 64), slice(j, j + 64)) for i, j in corners]


def _hash(pieces: list[np.ndarray]) -> str:
    return hashlib.sha256(b"".join(p.astype(np.float64).tobytes() for p in pieces)).hexdigest()


def describe(name: str, array: Any) -> dict[str, Any]:
    """A Reader's fields, for an array. The fingerprint is that of three patches of cells."""
    shape = check_matrix(name, array.shape, array.dtype)
    chunk = getattr(array, "chunks", None)
    if chunk is None:
        by_column = isinstance(array, np.ndarray) and array.flags.f_contiguous
        by_column = by_column or getattr(array, "format", None) == "csc"
        chunk = (1, 1 if by_column else 2**15)
    patches = _patches(name, array)
    dtype = np.result_type(array.dtype, *(patch.dtype for patch in patches))
    dtype = np.dtype(float_type(dtype)) if np.ma.is_masked(array) else dtype
    try:
        decoding = decoding_of(array)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} has a scale or a fill value that is no number: {error}."
        ) from None
    return {
        "name": name,
        "shape": shape,
        "dtype": dtype.str,
        "tile": tile_for(shape, (int(np.max(chunk[0])), int(np.max(chunk[1]))), dtype.itemsize),
        "fingerprint": _hash(patches),
        "decoding": (*decoding,) if decoding.into else (),
    }


@stored("SlicedArray", kw_only=True)
class SlicedArray(Reader):
    """The array is not pickled, so a stored result must be given it again."""

    array: Any = field(default=None, init=False, repr=False)

    @classmethod
    def of(cls, array: Any) -> Self:
        fields = describe(name := f"The {type(array).__name__}", array)
        grid = (slice(None, None, -(-size // _GRID)) for size in fields["shape"])
        return cls(**fields, digest=_hash([read_slices(name, array, *grid)])).holding(array)

    def with_codes(self, codes: tuple[float, ...]) -> Self:
        return super().with_codes(codes).holding(self.array)

    def holding(self, array: Any) -> Self:
        object.__setattr__(self, "array", array)
        return self

    def read(self, rows: slice, columns: slice) -> Block:
        return self.block_of(read_slices(self.name, self.array, rows, columns))

    def check(self) -> None:
        self.require_array()
        if _hash(_patches(self.name, self.array)) != self.fingerprint:
            raise InputError(f"{self.name} has changed since it was opened. {ATTACH}")

    def require_array(self) -> None:
        if self.array is None:
            raise InputError(
                f"{self.name} that was fitted has no path, so it does not go into pickles or to "
                f"other processes. {ATTACH}"
            )
