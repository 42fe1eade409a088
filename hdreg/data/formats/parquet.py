"""A Parquet file, or those that pyarrow finds in a folder, in the order of their names."""

import hashlib
import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError, list_some, warn
from hdreg.base.parallel import check_cancelled
from hdreg.base.stored import stored
from hdreg.base.types import Ints
from hdreg.data.formats.files import FileReader, digest_of, fingerprint_of, stamp_of
from hdreg.data.formats.reader import (
    TILE_BYTES,
    Opened,
    check_matrix,
    import_extra,
    require_columns,
)
from hdreg.data.narrow.block import Block, readable_type


@stored("ParquetFiles", kw_only=True)
class ParquetFiles(FileReader):
    """`groups` holds each row group's file, its number there, and its first and last row plus 1.

    `partitions` holds, for each file under hive's folders, the columns that their names give.
    """

    fields: tuple[str, ...]
    groups: tuple[tuple[str, int, int, int], ...]
    partitions: dict[str, dict[str, Any]] = field(default_factory=dict)

    @cached_property
    def _footers(self) -> dict[str, Any]:
        return {}

    def bands(self) -> list[slice]:
        return [slice(first, last) for _, _, first, last in self.groups]

    def read(self, rows: slice, columns: slice) -> Block:
        return self.read_some(rows, np.arange(columns.start, columns.stop))

    def read_some(self, rows: slice, columns: Ints) -> Block:
        check_cancelled()
        path, number, first, last = next(g for g in self.groups if g[2] <= rows.start < g[3])
        with _parquet(path, self._footers.get(path)) as file:
            self._footers[path] = file.metadata
            names, keys = [self.fields[j] for j in columns], self.partitions.get(path, {})
            table = file.read_row_group(number, [n for n in names if n not in keys], False)
            values = np.empty((last - first, len(columns)), self.dtype, order="F")
            for j, name in enumerate(names):
                if name in keys:
                    values[:, j] = np.nan if keys[name] is None else keys[name]
                    continue
                column = table.column(name)
                if column.null_count and values.dtype.kind != "f":
                    raise InputError(f"{path} has nulls that its statistics do not count.")
                as_float = column.null_count or values.dtype == np.float64
                values[:, j] = (
                    column.cast("float64", safe=False) if as_float else column
                ).to_numpy()
        self.note_read(*values.shape)
        return self.block_of(values[rows.start - first : rows.stop - first])


@contextmanager
def _reading(path: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (import_extra("pyarrow", "parquet").ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as Parquet: {error}") from error


@contextmanager
def _parquet(path: str, footer: Any = None) -> Iterator[Any]:
    parquet = import_extra("pyarrow.parquet", "parquet")
    with _reading(path), parquet.ParquetFile(path, metadata=footer) as file:
        yield file


def _in_order(fragment: Any) -> list[Any]:
    """So that part.10 follows part.9."""
    return [int(s) if k % 2 else s for k, s in enumerate(re.split(r"(\d+)", fragment.path))]


def _find_files(path: str) -> dict[str, dict[str, Any]]:
    """The files of a data set, each with the columns that its folders' names hold."""
    dataset = import_extra("pyarrow.dataset", "parquet")
    with _reading(path):
        fragments = dataset.dataset(path, format="parquet", partitioning="hive").get_fragments()
        ordered = sorted(fragments, key=_in_order)
    if not ordered:
        raise InputError(f"{path} holds no Parquet files and no Zarr array.")
    keys = {f.path: dataset.get_partition_keys(f.partition_expression) for f in ordered}
    in_path = {name: sorted(own, key=lambda k: name.rfind(f"{k}=")) for name, own in keys.items()}
    return {name: {key: keys[name][key] for key in order} for name, order in in_path.items()}


def open_parquet(path: str, columns: list[str] | None, index: str | None) -> Opened:
    """`columns` selects, and `index` names the rows' labels. By default they are pandas' index."""
    files = _find_files(path)
    groups: list[tuple[str, int, int, int]] = []
    labels, types, n, first = [], set(), 0, next(iter(files))
    fields, may_lack = columns, False
    for name, keys in files.items():
        with _parquet(name) as file:
            own = _column_types(file.schema_arrow, keys)
            if index is not None and index not in own:
                raise InputError(f"{name} has no column {index!r} for the index.")
            written = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
            offered = [column for column in own if column != index and column not in written]
            fields = offered if fields is None else fields
            if columns is None and set(fields) != set(offered):
                raise InputError(f"{name} has other columns than {first}.")
            require_columns(name, fields, offered)
            types |= _number_types(name, {column: own[column] for column in fields})
            labels.append(_labels(file, keys, index))
            for number in range(file.metadata.num_row_groups):
                group = file.metadata.row_group(number)
                if not may_lack and np.result_type(bool, *types).kind != "f":
                    may_lack = _may_hold_nulls(group)
                if group.num_rows:
                    groups.append((name, number, n, n + group.num_rows))
                n += group.num_rows
    dtype = readable_type(np.result_type(np.float32 if may_lack else bool, *types))
    shape = check_matrix(path, (n, len(fields or ())), dtype)
    height = max(last - first for _, _, first, last in groups)
    reader = ParquetFiles(
        name=path,
        shape=shape,
        dtype=dtype.str,
        tile=(height, max(TILE_BYTES // (height * dtype.itemsize), 1)),
        fingerprint=fingerprint_of(itertools.islice(files, 0, None, len(files) // 16 + 1)),
        digest=digest_of(path) + hashlib.sha256(repr(fields).encode()).hexdigest(),
        stamp=stamp_of(path),
        fields=tuple(fields or ()),
        groups=tuple(groups),
        partitions={name: keys for name, keys in files.items() if keys},
    )
    return Opened(reader, list(reader.fields), _joined(path, labels, bool(reader.partitions)))


def _column_types(schema: Any, keys: dict[str, Any]) -> dict[str, Any]:
    """Arrow's type of each column of a file, and then of each that its folders give."""
    if len(set(schema.names)) < len(schema.names):
        raise ValueError("two of its columns have one name")
    scalar = import_extra("pyarrow", "parquet").scalar
    in_folders = {key: scalar(value).type for key, value in keys.items()}
    return dict(zip(schema.names, schema.types, strict=True)) | in_folders


def _labels(file: Any, keys: dict[str, Any], index: str | None) -> pd.Index | None:
    """One file's index, as `read_parquet` gives it. Only pandas' metadata hold one."""
    if index in keys:
        return pd.Index([keys[index]] * file.metadata.num_rows, name=index)
    if index is not None:
        return pd.Index(file.read([index]).column(0).to_pylist(), name=index)
    if not (file.schema_arrow.pandas_metadata or {}).get("index_columns"):
        return None
    own: pd.Index = file.read([], use_pandas_metadata=True).to_pandas().index
    return own.rename(None) if own.name == "__null_dask_index__" else own


def _joined(path: str, labels: list[Any], partitioned: bool) -> pd.Index | None:
    """The index of all the files. Row numbers that start again in each are counted through."""
    if any(own is None for own in labels):
        return None
    whole: pd.Index = labels[0].append(labels[1:]) if labels[1:] else labels[0]
    if all(isinstance(own, pd.RangeIndex) and own.name is None for own in labels):
        if partitioned:
            warn(
                f"The rows of {path} were regrouped into partitions, and pandas kept no index for "
                "them, so they may not be in the order of the frame that was saved. Write it with "
                "index=True, or name a column of IDs in index=."
            )
        return whole if whole.is_unique else pd.RangeIndex(len(whole))
    return whole


def _number_types(path: str, types: dict[str, Any]) -> set[np.dtype]:
    kinds, distinct = import_extra("pyarrow.types", "parquet"), set(types.values())
    tests = (kinds.is_integer, kinds.is_floating, kinds.is_boolean)
    exact = {t: np.dtype(t.to_pandas_dtype()) for t in distinct if any(test(t) for test in tests)}
    cast = {t: np.dtype(np.float64) for t in distinct if kinds.is_decimal(t) or kinds.is_null(t)}
    if odd := [name for name, own in types.items() if own not in exact and own not in cast]:
        raise InputError(
            f"{path} has columns that are not numbers: {list_some(odd)}. If one labels the rows, "
            "name it in index=. To leave them out, list the others in columns=."
        )
    return {*exact.values(), *cast.values()}


def _may_hold_nulls(group: Any) -> bool:
    counts = (group.column(j).statistics for j in range(group.num_columns))
    return any(s is None or not s.has_null_count or s.null_count for s in counts)
