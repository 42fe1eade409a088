"""`open_matrix`: a matrix that is fitted where it lies."""

import os
import re
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.checks import check_number
from hdreg.base.errors import InputError, list_some
from hdreg.data.formats.bed import open_bed
from hdreg.data.formats.dask import DaskArray
from hdreg.data.formats.npy import open_memmap, open_npy
from hdreg.data.formats.parquet import open_parquet
from hdreg.data.formats.reader import Reader
from hdreg.data.formats.sliced import SlicedArray
from hdreg.data.formats.zarr import open_zarr
from hdreg.data.opened.part import Part
from hdreg.formula.opened.matrix import OpenedMatrix
from hdreg.formula.tables.source import is_table

_UNITS = {"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12}


def open_matrix(
    source: Any, columns: Any = None, index: Any = None, *, memory: float | str | None = None
) -> OpenedMatrix:
    """Open a matrix that may be larger than memory, to use as `X` or by name in a formula.

    Rows are matched to the data by their labels, or by position if the data are numbered 0, 1,
    2, ... A missing cell takes its column's mean on the fitted rows.

    Parameters
    ----------
    source : path or array
        A PLINK ``.bed`` beside its ``.bim`` and ``.fam``; a ``.npy``; a Zarr array; a Parquet file
        or a folder of them; a Dask array; or any array that can be sliced, such as a memory map or
        an HDF5 data set. It is only read.
    columns : sequence, optional
        A name for each column. A ``.bed`` and Parquet have their own.
    index : sequence or str, optional
        A label for each row, or the Parquet column that holds them. A ``.bed`` has its own.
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
    memory, alleles = _read_memory(memory), None
    own_columns: Any = None
    own_index: Any = None
    reader: Reader
    if not isinstance(source, str | os.PathLike):
        reader = _array_reader(source)
    elif not os.path.exists(path := os.path.abspath(os.path.expanduser(source))):
        hint = " Add .bed to the name." if os.path.exists(path + ".bed") else ""
        raise InputError(f"There is no file or folder {path}.{hint}")
    elif (suffix := os.path.splitext(path)[1].lower()) == ".bed":
        reader, own_columns, own_index, pairs = open_bed(path)
        alleles = np.array(pairs, dtype=object)
    elif suffix == ".npy":
        reader = open_npy(path)
    elif suffix == ".zarr" or any(os.path.exists(f"{path}/{n}") for n in ("zarr.json", ".zarray")):
        reader = open_zarr(path)
    elif suffix in (".parquet", ".pq") or os.path.isdir(path):
        named, index = (index, None) if isinstance(index, str) else (None, index)
        reader, own_columns, own_index = open_parquet(path, named)
    else:
        raise InputError(
            f"{path} is not a .bed, .npy, Zarr or Parquet file. For another format, pass an array "
            "that can be sliced, such as an HDF5 data set."
        )
    names = _labels("columns", own_columns if columns is None else columns, reader.shape[1])
    if names is not None:
        names = pd.Index(list(map(str, names.tolist())))
        if not names.is_unique:
            raise InputError(f"The columns {list_some(names[names.duplicated()])} repeat.")
    rows = _labels("index", own_index if index is None else index, reader.shape[0])
    return OpenedMatrix(Part(reader), names, rows, alleles, memory)


def _array_reader(source: Any) -> Reader:
    sliceable = all(hasattr(source, name) for name in ("shape", "dtype", "__getitem__"))
    if not sliceable or sp.issparse(source) or is_table(source):
        raise InputError(
            f"open_matrix takes a path or a dense array, not {type(source).__name__}. Frames and "
            "sparse matrices go to a fit as they are."
        )
    if hasattr(source, "to_delayed"):
        if np.isnan(source.shape).any():
            raise InputError("The Dask array's shape is unknown. Call compute_chunk_sizes() first.")
        return DaskArray.of(source)
    file = open_memmap(source) if isinstance(source, np.memmap) else None
    return file or SlicedArray.of(source)


def _labels(name: str, given: Any, count: int) -> pd.Index | None:
    if given is None:
        return None
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != count:
        raise InputError(f"{name} must hold {count:,} labels. To select, index the opened matrix.")
    return pd.Index(given)


def _read_memory(memory: Any) -> float | None:
    if isinstance(memory, str):
        found = re.fullmatch(r"\s*(\d+\.?\d*)\s*([kmgt]b)\s*", memory.lower())
        if found is None:
            raise InputError(f"memory must be bytes, or text like '4 GB', not {memory!r}.")
        memory = float(found[1]) * _UNITS[found[2]]
    return None if memory is None else check_number("memory", memory, at_least=1)
