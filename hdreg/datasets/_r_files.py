"""The papers' R data files as DataFrames."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


class _Constant(np.ndarray):
    """A read-only array for `DataFrame.attrs`.

    pandas deep-copies attrs and compares them with `==` when it joins frames, which raises for
    arrays unless they are the same object. So this one is its own deep copy.
    """

    def __deepcopy__(self, memo: Any) -> Any:
        return np.array(self) if self.flags.writeable else self

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __reduce__(self) -> Any:
        return np.asarray(self).__reduce__()

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def read_r_file(name: str, path: Path) -> pd.DataFrame:
    """One frame with rows counted from 0, unless they have names that mean something."""
    import rdata

    constructors = dict(rdata.conversion.DEFAULT_CLASS_MAP)
    if name == "riboflavin":  # one column of its data frame is a matrix
        constructors.update(dict.fromkeys(("data.frame", "AsIs"), lambda value, _: value))
    objects = rdata.read_rda(path, default_encoding="utf8", constructor_dict=constructors)
    content: Any = objects if len(objects) > 1 else next(iter(objects.values()))
    if name in ("growth", "pension", "ajr"):
        # R's integers have 32 bits, in which the square of an income overflows.
        content = content.astype(dict.fromkeys(content.select_dtypes("integer"), np.int64))
    if name == "growth":
        content = content.drop(columns="intercept")
    if isinstance(content, pd.DataFrame):
        frame = content.copy()  # joins the columns into one block
        return frame if name == "dream" else frame.reset_index(drop=True)
    if name == "isingdata":
        frame = _from_matrix(content["X"]).astype(np.int64)
        frame.attrs["J"] = _constant(content["J"])
        return frame
    if name == "finemapping":
        variants = [f"V{j + 1}" for j in range(content["X"].shape[1])]
        values = np.column_stack([content["X"], content["Y"]])
        frame = pd.DataFrame(values, columns=[*variants, "y1", "y2"])
        frame.attrs["true_coef"] = _constant(content["true_coef"])
        frame.attrs["position"] = _constant(content["pos"])
        return frame
    return _from_matrix(content["x"]).assign(y=np.asarray(content["y"]))


def _constant(values: Any) -> _Constant:
    array = np.array(values).view(_Constant)
    array.flags.writeable = False
    return array


def _from_matrix(matrix: Any) -> pd.DataFrame:
    labels = [str(label) for label in matrix.coords[matrix.dims[1]].values]
    return pd.DataFrame(matrix.values, columns=labels, copy=True)
