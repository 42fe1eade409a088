"""A row's data as raw column-major files, which Python and R both read."""

import numpy as np
import scipy.sparse as sp


def write(folder, name, values):
    if values is not None:
        np.asarray(values, dtype=np.float64).ravel(order="F").tofile(folder / name)


def read(folder, name, rows=None):
    """A vector, or a matrix with the given number of rows; None if there is no such file."""
    if not (folder / name).exists():
        return None
    values = np.fromfile(folder / name)
    return values if rows is None else values.reshape((rows, -1), order="F")


def write_data(folder, X, y, lambdas):
    parts = {"X": X.data, "indices": X.indices, "indptr": X.indptr} if sp.issparse(X) else {"X": X}
    for name, values in {**parts, "shape": X.shape, "y": y, "lambdas": lambdas}.items():
        write(folder, name, values)


def read_data(folder):
    n, p = map(int, read(folder, "shape"))
    if (folder / "indptr").exists():
        structure = [read(folder, name).astype(np.int32) for name in ("indices", "indptr")]
        X = sp.csc_matrix((read(folder, "X"), *structure), shape=(n, p))
    else:
        X = read(folder, "X", n)
    y = read(folder, "y", n)
    return X, y[:, 0] if y is not None and y.shape[1] == 1 else y, read(folder, "lambdas")
