"""Learning fills again inside a fold, for columns that are computed from filled inputs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.stored import stored
from hdreg.base.types import Array, Floats, Ints
from hdreg.data.problem import Imputer
from hdreg.data.store import put_columns
from hdreg.formula.assemble.plan import ColumnPlan
from hdreg.formula.missing.impute import CellImputer
from hdreg.formula.tables import inputs as raw
from hdreg.formula.tables.cells import Numbers, Positions, with_cells


@stored("TermImputer")
class TermImputer:
    """Rebuilds transforms, factors and interactions from their inputs, filled afresh.

    Attributes
    ----------
    direct
        Treats the columns that hold an input as it came.
    plan, columns
        The plan of just the columns to rebuild, and their positions in X.
    plain, inputs
        What `plan` reads, with the missing cells still missing.
    fills
        The fills from all rows, for an input of which a fold has no value at all.
    """

    direct: CellImputer
    plan: ColumnPlan
    columns: Ints
    plain: Array
    inputs: dict[str, Any]
    fills: dict[str, Any]
    discrete: tuple[str, ...]

    def split(self, X: Array, train: Ints, test: Ints) -> tuple[Array, Array, Self]:
        """Both sets of rows, filled from `train` alone, and the imputer of the training rows."""
        X_train, X_test, direct = self.direct.split(X, train, test)
        plain = raw.take(self.plain, train)
        inputs = {name: raw.take(value, train) for name, value in self.inputs.items()}
        means = [mean or 0.0 for mean in raw.learn_fill(plain, direct.weights, False)]
        fills = {
            name: _or_else(raw.learn_fill(inputs[name], direct.weights, name in self.discrete), old)
            for name, old in self.fills.items()
        }
        index = pd.RangeIndex(X.shape[0])
        values = [v.replay(self.inputs, fills, index, "reference") for v in self.plan.variables]
        rebuilt = self.plan.matrix(raw.filled(self.plain, means), values)
        return (
            put_columns(X_train, self.columns, raw.take(rebuilt, train)),
            put_columns(X_test, self.columns, raw.take(rebuilt, test)),
            replace(self, direct=direct, plain=plain, inputs=inputs),
        )


def _or_else(fill: Any, fallback: Any) -> Any:
    if isinstance(fill, list):
        return list(map(_or_else, fill, fallback))
    return fallback if fill is None else fill


def make_imputer(
    plan: ColumnPlan,
    numbers: Numbers,
    inputs: Mapping[str, Any],
    fills: Mapping[str, Any],
    discrete: tuple[str, ...],
    weights: Floats | None,
) -> Imputer | None:
    """The imputer of a design. The `numbers` are filled, and the `inputs` are not."""
    plain, cells = numbers.X, numbers.cells
    holed = {name for name in fills if raw.holes(inputs[name]).any()}
    touched = np.zeros(len(plan.plain) + len(plan.variables), dtype=bool)
    touched[cells.columns] = True
    touched[len(plan.plain) :] = [not holed.isdisjoint(v.fillable) for v in plan.variables]
    if not touched.any():
        return None
    position = np.full(len(plan.plain), -1)
    direct, products, blocks = [], [], []
    for at, members in plan.products:
        if members.shape[1] == 1:
            position[members[:, 0]] = at
        elif (affected := touched[members].any(axis=1)).any():
            products.append((at[affected], members[affected]))
    main = position[cells.columns] >= 0
    direct.append(Positions(cells.rows[main], position[cells.columns[main]]))
    for block in plan.blocks:
        start, _, term, _ = block
        variable = plan.variable(term[0]) if len(term) == 1 else None
        if (
            variable
            and variable.expression is None
            and _is_numeric(inputs[variable.label], variable)
        ):
            absent = raw.missing_in(inputs[variable.label])
            direct.append(Positions(absent.rows, start + absent.columns))
        elif touched[list(term)].any():
            blocks.append(block)
    rows, columns = map(np.concatenate, zip(*direct, strict=True))
    imputer = CellImputer(rows, columns, weights)
    if not products and not blocks:
        return imputer
    spans = [at for at, _ in products] + [np.arange(b[0], b[0] + b[1]) for b in blocks]
    part, kept, columns = plan.part(np.sort(np.concatenate(spans)))
    local = np.full(len(plan.plain), -1)
    local[kept] = np.arange(len(kept))
    inside = local[cells.columns] >= 0
    unfilled = Positions(cells.rows[inside], local[cells.columns[inside]])
    needed = {name: inputs[name] for v in part.variables for name in v.inputs}
    return TermImputer(
        imputer,
        part,
        columns,
        with_cells(plain[:, kept], unfilled, np.nan, copy=False),
        needed,
        {name: fills[name] for name in needed if name in holed},
        discrete,
    )


def with_fills_stored(X: Array, imputer: Imputer | None) -> Array:
    """X with a place for every filled cell, which a sparse X lacks where the fill is 0."""
    direct = imputer.direct if isinstance(imputer, TermImputer) else imputer
    if not isinstance(direct, CellImputer) or isinstance(X, np.ndarray):
        return X
    stored = X.tocoo()
    at = np.r_[stored.row, direct.rows], np.r_[stored.col, direct.columns]
    return sp.csc_array((np.r_[stored.data, np.zeros(len(direct.rows))], at), shape=X.shape)


def _is_numeric(value: Any, variable: Any) -> bool:
    return variable.levels is None and getattr(value, "dtype", None) == np.float64
