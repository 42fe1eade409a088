"""A Zarr array in a folder."""

from functools import cached_property
from typing import Any

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.data.formats.files import FileReader, stamp_of
from hdreg.data.formats.reader import import_extra
from hdreg.data.formats.sliced import describe, read_slices
from hdreg.data.narrow.block import Block


@stored("ZarrFolder", kw_only=True)
class ZarrFolder(FileReader):
    @cached_property
    def array(self) -> Any:
        return _array_at(self.name)

    def read(self, rows: slice, columns: slice) -> Block:
        return read_slices(self.name, self.array, rows, columns)


def open_zarr(path: str) -> ZarrFolder:
    return ZarrFolder(**describe(path, _array_at(path)), stamp=stamp_of(path))


def _array_at(path: str) -> Any:
    zarr = import_extra("zarr", "zarr")
    try:
        return zarr.open_array(path, mode="r")
    except Exception as error:  # zarr's errors differ from version to version
        raise InputError(
            f"{path} is not a Zarr array ({error}). For a group, give the folder of one array."
        ) from error
