"""NumPy's .npy files, and the files behind memory maps."""

import contextlib
import mmap
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.data.formats.files import (
    RawReader,
    fingerprint_of,
    reading,
    require_size,
    sampled_places,
    stamp_of,
)
from hdreg.data.formats.reader import check_matrix, tile_for

_WIDEST_TILE = 2**15


@stored("ArrayFile", kw_only=True)
class ArrayFile(RawReader):
    """Any real type, in either order."""


def open_npy(path: str) -> ArrayFile:
    with reading(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            major, _ = npy.read_magic(file)
            read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
            shape, by_column, dtype = read_header(file)
        except Exception as error:  # the header is Python text, which can fail in many ways
            raise InputError(
                f"{path} is not a .npy file, or its header is damaged: {error}"
            ) from None
        offset = file.tell()
    reader = _array_file(path, shape, dtype, offset, not by_column)
    require_size(path, reader.stamp[0], offset + shape[0] * shape[1] * dtype.itemsize, "its header")
    return reader


def open_memmap(array: Any) -> ArrayFile | None:
    """The file of a whole read-only memory map, if it still is that map's file."""
    if not (isinstance(array.base, mmap.mmap) and array.mode == "r" and array.filename):
        return None
    path = os.path.abspath(array.filename)
    if array.base.size() < array.offset + array.nbytes:
        raise InputError(f"{path} was cut short after it was mapped. Map it again.")
    if not os.path.isfile(path) or not _maps_the_file_at(array, path):
        return None
    return _array_file(path, array.shape, array.dtype, array.offset, array.flags.c_contiguous)


def _maps_the_file_at(array: Any, path: str) -> bool:
    """Linux says whether the mapped file has lost its name. Elsewhere only its bytes can tell."""
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/maps").read_bytes().splitlines():
            start, end = (int(address, 16) for address in line.split()[0].split(b"-"))
            if start <= array.ctypes.data < end and line.endswith(b" (deleted)"):
                return False
    cells = np.asarray(array).ravel("K").view(np.uint8)
    with reading(path) as file:
        for place in sampled_places(len(cells)):
            file.seek(array.offset + place.start)
            if file.read(place.stop - place.start) != cells[place].tobytes():
                return False
    return True


def _array_file(path: str, shape: Any, dtype: np.dtype, offset: int, by_row: bool) -> ArrayFile:
    shape = check_matrix(path, shape, dtype)
    return ArrayFile(
        name=path,
        shape=shape,
        dtype=dtype.str,
        tile=tile_for(shape, (1, _WIDEST_TILE if by_row else 1), dtype.itemsize),
        fingerprint=fingerprint_of([path]),
        stamp=stamp_of(path),
        offset=offset,
        by_row=by_row,
    )
