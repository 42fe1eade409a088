"""A Parquet file, or a folder of them whose rows follow one another in the order of their names."""

import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hdreg.base.errors import InputError, list_some
from hdreg.base.parallel import check_cancelled
from hdreg.base.stored import stored
from hdreg.base.types import Ints
from hdreg.data.formats.files import FileReader, files_under, fingerprint_of, stamp_of
from hdreg.data.formats.reader import TILE_BYTES, check_matrix, import_extra
from hdreg.data.narrow.block import Block, readable_type


@stored("ParquetFiles", kw_only=True)
class ParquetFiles(FileReader):
    """`groups` holds each row group's file, its number there, and its first and last row plus 1."""

    fields: tuple[str, ...]
    groups: tuple[tuple[str, int, int, int], ...]

    @cached_property
    def _footers(self) -> dict[str, Any]:
        return {}

    def bands(self) -> list[slice]:
        return [slice(first, last) for _, _, first, last in self.groups]

    def read(self, rows: slice, columns: slice) -> Block:
        return self.read_some(rows, np.arange(columns.start, columns.stop))

    def read_some(self, rows: slice, columns: Ints) -> Block:
        check_cancelled()
        path, number, first, _ = next(g for g in self.groups if g[2] <= rows.start < g[3])
        with _parquet(path, self._footers.get(path)) as file:
            self._footers[path] = file.metadata
            table = file.read_row_group(number, [self.fields[j] for j in columns], False)
            values = np.empty((len(table), len(columns)), self.dtype, order="F")
            for j, column in enumerate(table.columns):
                if column.null_count and values.dtype.kind != "f":
                    raise InputError(f"{path} has nulls that its statistics do not count.")
                values[:, j] = (column.cast("float64") if column.null_count else column).to_numpy()
        self.note_read(*values.shape)
        return Block.of(values[rows.start - first : rows.stop - first])


class ParquetColumns(NamedTuple):
    reader: ParquetFiles
    columns: list[str]
    index: Any


@contextmanager
def _parquet(path: str, footer: Any = None) -> Iterator[Any]:
    arrow, parquet = import_extra("pyarrow", "parquet"), import_extra("pyarrow.parquet", "parquet")
    try:
        with parquet.ParquetFile(path, metadata=footer) as file:
            yield file
    except InputError:
        raise
    except (arrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as Parquet: {error}") from error


def _in_order(path: Path) -> list[Any]:
    """So that part.10 follows part.9."""
    return [int(s) if k % 2 else s for k, s in enumerate(re.split(r"(\d+)", str(path)))]


def open_parquet(path: str, index: str | None) -> ParquetColumns:
    """`index` names the column of the rows' labels. By default it is the one that pandas wrote."""
    paths = [f for f in files_under(path) if str(f) == path or f.suffix in (".parquet", ".pq")]
    paths = sorted(paths, key=_in_order)
    if not paths:
        raise InputError(f"{path} holds no Parquet files and no Zarr array.")
    groups: list[tuple[str, int, int, int]] = []
    labels, types, n, fields = [], set(), 0, None
    for name in map(str, paths):
        with _parquet(name) as file:
            schema = file.schema_arrow
            written = (schema.pandas_metadata or {}).get("index_columns", [])
            written = [column for column in written if isinstance(column, str)]
            index = index or (written[0] if len(written) == 1 else None)
            if index is not None and index not in schema.names:
                raise InputError(f"{name} has no column {index!r} for the index.")
            own = [f for f in schema if f.name != index and f.name not in written]
            if (fields := fields or [f.name for f in own]) != [f.name for f in own]:
                raise InputError(f"{name} has other columns than {paths[0]}.")
            types |= _types(name, own)
            if index is not None:
                labels += file.read([index]).column(0).to_pylist()
            for number in range(file.metadata.num_row_groups):
                group = file.metadata.row_group(number)
                if np.result_type(bool, *types).kind != "f" and _may_hold_nulls(group):
                    types.add(np.dtype(np.float32))
                if group.num_rows:
                    groups.append((name, number, n, n + group.num_rows))
                n += group.num_rows
    dtype = readable_type(np.result_type(bool, *types))
    shape = check_matrix(path, (n, len(fields or ())), dtype)
    height = max(last - first for _, _, first, last in groups)
    reader = ParquetFiles(
        name=path,
        shape=shape,
        dtype=dtype.str,
        tile=(height, max(TILE_BYTES // (height * dtype.itemsize), 1)),
        fingerprint=fingerprint_of(itertools.islice(paths, 0, None, len(paths) // 16 + 1)),
        stamp=stamp_of(path),
        fields=tuple(fields or ()),
        groups=tuple(groups),
    )
    return ParquetColumns(reader, list(reader.fields), None if index is None else labels)


def _types(path: str, fields: list[Any]) -> set[np.dtype]:
    kinds = import_extra("pyarrow.types", "parquet")
    tests = (kinds.is_integer, kinds.is_floating, kinds.is_boolean)
    if odd := [f.name for f in fields if not any(test(f.type) for test in tests)]:
        raise InputError(
            f"{path} has columns that are not numbers: {list_some(odd)}. If one labels the rows, "
            "name it in index=."
        )
    return {np.dtype(f.type.to_pandas_dtype()) for f in fields}


def _may_hold_nulls(group: Any) -> bool:
    counts = (group.column(j).statistics for j in range(group.num_columns))
    return any(s is None or not s.has_null_count or s.null_count for s in counts)
