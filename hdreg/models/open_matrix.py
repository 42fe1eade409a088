"""`open_matrix`: a matrix that is fitted where it lies."""

import os
import re
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.checks import check_number, check_numbers
from hdreg.base.errors import InputError, list_some, warn
from hdreg.data.formats.bed import open_bed
from hdreg.data.formats.dask import DaskArray
from hdreg.data.formats.npy import open_memmap, open_npy
from hdreg.data.formats.parquet import ParquetFiles, open_parquet
from hdreg.data.formats.pgen import open_pgen
from hdreg.data.formats.reader import Opened, Reader, require_columns
from hdreg.data.formats.sliced import SlicedArray
from hdreg.data.formats.variants import sample_ids
from hdreg.data.formats.zarr import is_zarr, open_zarr
from hdreg.data.opened.part import Part
from hdreg.formula.opened.matrix import OpenedMatrix
from hdreg.formula.tables.matching import is_row_numbers
from hdreg.formula.tables.other_frames import refuse_containers
from hdreg.formula.tables.source import is_table

_UNITS = {"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12}
_CORNER, _MOST_MISSING_CALLS = 256, 0.2


def open_matrix(
    source: Any,
    columns: Any = None,
    index: Any = None,
    *,
    missing_value: Any = None,
    memory: float | str | None = None,
) -> OpenedMatrix:
    """Open a matrix that may be larger than memory, to use as `X` or by name in a formula.

    Rows are matched to the data by their IDs, in the data's index or in a column such as ``IID``.
    They are matched by position only if nothing contradicts it, and a summary says which. Rows of
    the data that it lacks are dropped and counted. A missing cell takes its column's mean on the
    fitted rows.

    Parameters
    ----------
    source : path or array
        A PLINK ``.bed`` beside its ``.bim`` and ``.fam``, or a ``.pgen`` beside its ``.pvar`` and
        ``.psam``; a ``.npy``; a Zarr array; a Parquet file or a folder of them; a Dask array; or
        any array that can be sliced, such as a memory map or an HDF5 data set. It is only read.
    columns : sequence, optional
        A name for each column. Of a source with its own names, such as a ``.bed`` or Parquet, the
        columns to keep.
    index : sequence or str, optional
        A label for each row, or the Parquet column that holds them. PLINK files have their own.
    missing_value : number or list, optional
        Stored values that mean a missing cell, such as -1 or -9. Zarr's and HDF5's ``_FillValue``,
        ``scale_factor`` and ``add_offset`` are applied without it.
    memory : float or str, optional
        A bound on a fit's work space, in bytes or as text like "4 GB". By default it is three
        quarters of what is free.

    Examples
    --------
    >>> import numpy as np
    >>> import hdreg as hd
    >>> counts = np.random.default_rng(0).integers(0, 3, (200, 3000), dtype=np.int8)
    >>> genes = hd.open_matrix(counts)
    >>> path = hd.glmnet(genes, counts[:, 7] - counts[:, 2500], lambda_=[0.5, 0.1])
    >>> list(path.at(0.1).selected)
    ['x8', 'x2501']
    """
    memory, codes = _read_memory(memory), _read_codes(missing_value)
    if isinstance(columns, str) or not (columns is None or hasattr(columns, "__len__")):
        raise InputError(f"columns must be a list of names, not {columns!r:.60}.")
    names = None if columns is None else _distinct(list(columns))
    if isinstance(source, str | os.PathLike):
        opened = _open_path(os.path.abspath(os.path.expanduser(source)), names, index)
    else:
        opened = _open_array(source)
    reader = opened.reader
    if codes and reader.holds_genotypes:
        raise InputError("PLINK has its own code for missing calls. Leave missing_value out.")
    if codes:
        reader = reader.with_codes(codes)
    else:
        _warn_of_missing_calls(reader)
    family_ids = opened.index if reader.holds_genotypes and index is None else None
    if index is None or (isinstance(index, str) and isinstance(reader, ParquetFiles)):
        rows = opened.index if family_ids is None else sample_ids(family_ids)
    else:
        rows = _row_labels(index, reader.shape[0])
    if opened.columns is None:
        if names is not None and len(names) != reader.shape[1]:
            raise _count_error("columns", reader.shape[1])
        return OpenedMatrix(Part(reader), names, rows, None, memory)
    own = _distinct(list(opened.columns))
    matrix = OpenedMatrix(Part(reader), own, rows, opened.alleles, memory, opened.loci, family_ids)
    if names is None or names.equals(own):
        return matrix
    require_columns(reader.name, names.tolist(), own.tolist())
    return matrix[:, names]


def _open_path(path: str, columns: pd.Index | None, index: Any) -> Opened:
    if not os.path.exists(path):
        suffixes = " or ".join(s for s in (".bed", ".pgen") if os.path.exists(path + s))
        hint = f" Add {suffixes} to the name." if suffixes else ""
        raise InputError(f"There is no file or folder {path}.{hint}")
    suffix = os.path.splitext(path)[1].lower()
    if suffix == ".bed":
        return open_bed(path)
    if suffix == ".pgen":
        return open_pgen(path)
    if suffix == ".npy":
        return Opened(open_npy(path))
    if suffix == ".zarr" or is_zarr(path):
        return open_zarr(path)
    if suffix in (".parquet", ".pq", ".parq") or os.path.isdir(path):
        chosen = None if columns is None else columns.tolist()
        return open_parquet(path, chosen, index if isinstance(index, str) else None)
    raise InputError(
        f"{path} is not a .bed, .pgen, .npy, Zarr or Parquet file. For another format, pass an "
        "array that can be sliced, such as an HDF5 data set."
    )


def _open_array(source: Any) -> Opened:
    refuse_containers(source)
    sliceable = all(hasattr(source, name) for name in ("shape", "dtype", "__getitem__"))
    if not sliceable or sp.issparse(source) or is_table(source):
        raise InputError(
            f"open_matrix takes a path or a dense array, not {type(source).__name__}. Frames and "
            "sparse matrices go to a fit as they are."
        )
    if hasattr(source, "indexes") and len(getattr(source, "dims", ())) == 2:  # xarray's labels
        index, columns = map(source.indexes.get, source.dims)
        reader = _open_array(source.data).reader if source.chunks else SlicedArray.of(source)
        return Opened(reader, columns, index)
    if hasattr(source, "to_delayed"):
        if np.isnan(source.shape).any():
            raise InputError("The Dask array's shape is unknown. Call compute_chunk_sizes() first.")
        return Opened(DaskArray.of(source))
    file = open_memmap(source) if isinstance(source, np.memmap) else None
    return Opened(file or SlicedArray.of(source))


def _warn_of_missing_calls(reader: Reader) -> None:
    """Of integers that look like allele counts with a negative code among them."""
    if np.dtype(reader.dtype).kind != "i" or reader.decoding:
        return
    corner = reader.read(*(slice(0, min(size, _CORNER)) for size in reader.shape)).values
    values = np.unique(corner).tolist()
    if values[1:] == [0, 1, 2] and np.mean(corner < 0) < _MOST_MISSING_CALLS and values[0] < 0:
        warn(
            f"{reader.name} looks like allele counts with {values[0]:g} for missing calls, which "
            f"would be fitted as a count. If so, pass missing_value={values[0]:g}."
        )


def _distinct(labels: list[Any]) -> pd.Index:
    names = pd.Index(list(map(str, labels)))
    if not names.is_unique:
        raise InputError(f"The columns {list_some(names[names.duplicated()])} repeat.")
    return names


def _row_labels(given: Any, count: int) -> pd.Index:
    """A pandas index means what it does on a frame. Other integers are IDs, so they get a name."""
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != count:
        raise _count_error("index", count)
    labels = given if isinstance(given, pd.Index) else pd.Index(given)
    if labels is given or (isinstance(given, range) and given == range(count)):
        return labels
    return labels.rename("id") if is_row_numbers(labels) else labels


def _count_error(argument: str, count: int) -> InputError:
    return InputError(f"{argument} must hold {count:,} labels. To select, index the opened matrix.")


def _read_codes(missing_value: Any) -> tuple[float, ...]:
    if missing_value is None:
        return ()
    return tuple(check_numbers("missing_value", missing_value).tolist())


def _read_memory(memory: Any) -> float | None:
    if isinstance(memory, str):
        size = re.fullmatch(r"\s*(\d+\.?\d*)\s*([kmgt]b)\s*", memory.lower())
        if size is None:
            raise InputError(f"memory must be bytes, or text like '4 GB', not {memory!r}.")
        memory = float(size[1]) * _UNITS[size[2]]
    return None if memory is None else check_number("memory", memory, at_least=1)
