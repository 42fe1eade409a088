"""Filling missing predictors with means, and learning the means again inside a fold."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.stored import stored
from hdreg.base.types import Array, Floats, Ints
from hdreg.data.store import take_rows
from hdreg.formula.tables.cells import Positions, cells_in, empty_error, fill_with_means, with_cells
from hdreg.formula.tables.inputs import learn_fill
from hdreg.formula.tables.matrices import require_finite
from hdreg.formula.tables.sample import IMPUTE_AND_POOL


@stored("CellImputer")
class CellImputer:
    """The filled cells of columns that hold a variable as it came."""

    rows: Ints
    columns: Ints
    weights: Floats | None = None

    def split(self, X: Array, train: Ints, test: Ints) -> tuple[Array, Array, "CellImputer"]:
        """Both sets of rows, filled from `train` alone, and the imputer of the training rows."""
        cells = Positions(self.rows, self.columns)
        in_train, in_test = cells_in(cells, train, X.shape[0]), cells_in(cells, test, X.shape[0])
        X_train, X_test = take_rows(X, train), take_rows(X, test)
        weights = None if self.weights is None else self.weights[train]
        means = np.nan_to_num(fill_with_means(X_train, in_train, weights))
        with_cells(X_test, in_test, means[in_test.columns], copy=False)
        return X_train, X_test, CellImputer(*in_train, weights)


def learn_fills(
    inputs: Mapping[str, Any], discrete: Collection[str], weights: Floats | None, index: pd.Index
) -> dict[str, Any]:
    """The mean or the commonest level of each input."""
    fills = {}
    for name, value in inputs.items():
        if isinstance(value, pd.Series) and value.dtype == np.float64:
            require_finite(name, value.to_numpy(), index)
        fills[name] = fill = learn_fill(value, weights, name in discrete)
        if fill is None or (isinstance(fill, list) and None in fill):
            raise empty_error(name if fill is None else f"{name}[{fill.index(None)}]")
    return fills


def filled_notes(*filled: Positions, for_inference: bool = False) -> list[str]:
    """The summary's sentence on imputation, if any cell was filled."""
    n_cells = sum(len(cells.rows) for cells in filled)
    n_columns = sum(len(np.unique(cells.columns)) for cells in filled)
    note = (
        f"Filled {n_cells:,} missing value{'s' * (n_cells != 1)} in {n_columns:,} "
        f"column{'s' * (n_columns != 1)} with the mean or the commonest level."
    )
    if for_inference:
        note += (
            " The table treats them as observed, which can bias estimates and make p-values too "
            f"small: {IMPUTE_AND_POOL}."
        )
    return [note] if n_cells else []
