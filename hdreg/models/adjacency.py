"""Reading a graph that a user gives as a matrix."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.errors import InputError
from hdreg.report.plots.network import Network


def read_network(name: str, matrix: Any) -> Network:
    """The graph of a square matrix: an edge wherever either mirrored entry is not zero."""
    try:
        values = matrix if sp.issparse(matrix) else np.asarray(matrix, dtype=np.float64)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 2 or values.shape[0] != values.shape[1] or values.shape[0] == 0:
        raise InputError(f"{name} must be a square matrix of numbers, such as an adjacency matrix.")
    entries = sp.csr_array(values, dtype=np.float64, copy=True)
    if not np.isfinite(entries.data).all():
        raise InputError(f"{name} holds a missing or infinite value. Use 0 for no edge.")
    names = pd.Index([f"x{j + 1}" for j in range(entries.shape[0])])
    if isinstance(matrix, pd.DataFrame):
        names, rows = (pd.Index([str(label) for label in axis]) for axis in matrix.axes[::-1])
        if not names.is_unique:
            raise InputError(f"{name} has two columns of one name. Rename one.")
        if rows.is_unique and names.isin(rows).all():
            entries = entries[rows.get_indexer(names)]

    upper, lower = sp.triu(entries, 1, "csr"), sp.triu(entries.T, 1, "csr")
    edges = sp.coo_array(upper + lower - lower.multiply(upper != 0))
    edges.eliminate_zeros()
    meaning = "" if (edges.data == 1).all() else "Weight"
    first, second = edges.row.astype(np.int64), edges.col.astype(np.int64)
    return Network(names, first, second, edges.data, meaning, signed=bool(meaning))
