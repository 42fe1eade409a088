"""Any array that can be sliced, such as an HDF5 data set."""

import hashlib
from dataclasses import field
from typing import Any, Self

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.data.formats.reader import ATTACH, Reader, check_matrix, tile_for
from hdreg.data.narrow.block import Block


def read_slices(name: str, array: Any, rows: slice, columns: slice) -> Block:
    try:
        values = np.asanyarray(array[rows, columns])
    except MemoryError:
        raise
    except Exception as error:  # each library has its own errors for a damaged chunk
        raise InputError(f"{name} cannot be read: {error}") from error
    if np.ma.isMaskedArray(values) and values.dtype.kind == "f":
        values = values.filled(np.nan)
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked cells. Use a floating type, with NaN in them.")
    return Block.of(values)


def describe(name: str, array: Any) -> dict[str, Any]:
    """A Reader's fields, for an array. The fingerprint is that of three patches of cells."""
    shape = n, p = check_matrix(name, array.shape, array.dtype)
    chunk = getattr(array, "chunks", None)
    if chunk is None:
        by_column = isinstance(array, np.ndarray) and array.flags.f_contiguous
        chunk = (1, 1 if by_column else 2**15)
    digest = hashlib.sha256()
    for top, left in ((0, 0), (n // 2, p // 2), (max(n - 64, 0), max(p - 64, 0))):
        patch = read_slices(name, array, slice(top, top + 64), slice(left, left + 64))
        digest.update(patch.values.astype(np.float64).tobytes())
    dtype = np.dtype(array.dtype)
    tile = tile_for(shape, (int(np.max(chunk[0])), int(np.max(chunk[1]))), dtype.itemsize)
    fingerprint = digest.hexdigest()
    return {
        "name": name,
        "shape": shape,
        "dtype": dtype.str,
        "tile": tile,
        "fingerprint": fingerprint,
    }


@stored("SlicedArray", kw_only=True)
class SlicedArray(Reader):
    """The array is not pickled, so a stored result must be given it again."""

    array: Any = field(default=None, init=False, repr=False)

    @classmethod
    def of(cls, array: Any) -> Self:
        return cls(**describe(f"The {type(array).__name__}", array)).holding(array)

    def holding(self, array: Any) -> Self:
        object.__setattr__(self, "array", array)
        return self

    def read(self, rows: slice, columns: slice) -> Block:
        return read_slices(self.name, self.array, rows, columns)

    def check(self) -> None:
        self.require_array()
        if describe(self.name, self.array)["fingerprint"] != self.fingerprint:
            raise InputError(f"{self.name} has changed since it was opened. {ATTACH}")

    def require_array(self) -> None:
        if self.array is None:
            raise InputError(
                f"{self.name} that was fitted has no path, so it does not go into pickles or to "
                f"other processes. {ATTACH}"
            )
