"""A Zarr array in a folder."""

from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.data.formats.decoding import dimensions_of
from hdreg.data.formats.files import FileReader, digest_of, stamp_of
from hdreg.data.formats.reader import Opened, import_extra
from hdreg.data.formats.sliced import describe, read_slices
from hdreg.data.narrow.block import Block


@stored("ZarrFolder", kw_only=True)
class ZarrFolder(FileReader):
    @cached_property
    def array(self) -> Any:
        return _array_at(self.name)

    def read(self, rows: slice, columns: slice) -> Block:
        return self.block_of(read_slices(self.name, self.array, rows, columns))


def is_zarr(path: str | Path) -> bool:
    return any(Path(path, name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))


def open_zarr(path: str) -> Opened:
    array = _array_at(path)
    reader = ZarrFolder(**describe(path, array), stamp=stamp_of(path), digest=digest_of(path))
    names = dimensions_of(array) or (None, None)
    index, columns = map(_coordinate, [Path(path).parent] * 2, names, reader.shape)
    return Opened(reader, columns, index)


def _coordinate(group: Path, name: str | None, size: int) -> pd.Index | None:
    """The labels that xarray keeps beside an array, under a dimension's name. Not encoded dates."""
    if not name or not is_zarr(group) or not is_zarr(group / name):
        return None
    labels = _array_at(str(group / name))
    if labels.shape != (size,) or "units" in labels.attrs:
        return None
    texts = [
        v.decode(errors="backslashreplace") if type(v) is bytes else v for v in labels[:].tolist()
    ]
    return pd.Index(texts, name=name)


def _array_at(path: str) -> Any:
    zarr = import_extra("zarr", "zarr")
    try:
        return zarr.open_array(path, mode="r")
    except Exception as error:  # zarr's errors differ from version to version
        raise InputError(
            f"{path} is not a Zarr array ({error}). For a group, give the folder of one array."
        ) from error
