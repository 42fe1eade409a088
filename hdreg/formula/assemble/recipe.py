"""How the columns of a design are made, and the same steps replayed on new data."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.errors import InputError, list_some, warn
from hdreg.base.stored import stored
from hdreg.base.types import Array, Bools, Floats, Ints
from hdreg.formula.assemble.plan import ColumnPlan
from hdreg.formula.assemble.response import ResponseColumn, formula_parts
from hdreg.formula.assemble.variables import Variable, read_inputs, total_offset
from hdreg.formula.language.responses import combine
from hdreg.formula.language.syntax import Atom, parse
from hdreg.formula.language.terms import Expander, matching
from hdreg.formula.tables.cells import Numbers, with_cells
from hdreg.formula.tables.columns import Factor, row_name
from hdreg.formula.tables.inputs import holes, missing_in, scattered, with_columns
from hdreg.formula.tables.matrices import as_array, as_matrix
from hdreg.formula.tables.source import RowsOnly, Source, default_name, default_names, is_table


@dataclass(frozen=True, eq=False)
class NewRows:
    """New data as arrays, with every row kept.

    Rows that are not `complete` hold finite stand-ins, and their predictions should be NaN.
    Strata that the fit did not see have codes from `len(strata_levels)` up.
    `y`, `weights` and `trials` are as in a Problem, and come only when the response was asked for;
    a row without a response, or of weight 0, is then not complete.
    """

    X: Array
    index: pd.Index
    complete: Bools
    offset: Floats | None = None
    strata: Ints | None = None
    y: Floats | None = None
    weights: Floats | None = None
    trials: Floats | None = None


@stored("TermLayout")
class Recipe:
    """Columns that are computed from named inputs.

    Attributes
    ----------
    plain_fills, fills
        Under missing="mean", what fills the plain columns and the other inputs.
    discrete
        The inputs that are made factors.
    spread
        For each frame that was a term, its columns' own names and their names in the model.
    frame_columns
        The columns of each frame that is an input of an expression.
    positional
        In the (X, y) form, the names of the columns of X, for new data that have none.
    """

    plan: ColumnPlan
    outcome: Variable | None = None
    offsets: tuple[Variable, ...] = ()
    strata: tuple[Variable, ...] = ()
    strata_levels: tuple[Any, ...] | None = None
    plain_fills: Floats | None = None
    fills: dict[str, Any] = field(default_factory=dict)
    discrete: tuple[str, ...] = ()
    spread: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = field(default_factory=dict)
    frame_columns: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    positional: tuple[str, ...] | None = None

    @property
    def n_columns(self) -> int:
        return self.plan.n_columns

    def labels(self) -> list[str]:
        return self.plan.labels()

    def terms(self) -> tuple[list[str], Ints]:
        """The terms' names, and the term of each column."""
        frame_of = {label: name for name, (_, labels) in self.spread.items() for label in labels}
        names = [frame_of.get(name, name) for name in self.plan.names]
        of_column = np.empty(self.n_columns, dtype=object)
        for start, width, term in self.plan.spans():
            of_column[start : start + width] = ":".join(map(names.__getitem__, term))
        codes, terms = pd.factorize(of_column)
        return terms.tolist(), codes.astype(np.int64)

    def find(self, text: str) -> list[int]:
        """Columns of the terms in formula text that is not simply a term's name."""
        names = self.plan.names
        number = {name: member for member, name in enumerate(names)}
        keys = {
            parse(f"{v.label} ~ 1").response.key: number[v.label]  # type: ignore[union-attr]
            for v in self.plan.variables
            if v.expression is not None
        }

        def members(atom: Atom) -> list[int]:
            if atom.head == "matches":
                return [number[name] for name in matching(atom, names)]
            if atom.column in self.spread:
                return [number[name] for name in self.spread[atom.column][1] if name in number]
            return [number[atom.column] if atom.column in number else keys[atom.key]]

        columns: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for start, width, term in self.plan.spans():
            columns[tuple(sorted(term))] += range(start, start + width)
        try:
            wanted = Expander(members).expand(parse(text, tilde=False).terms).terms
        except (InputError, KeyError):
            return []
        return (
            [c for key in wanted for c in columns[key]] if wanted.keys() <= columns.keys() else []
        )

    def replay(self, newdata: Any, columns: Ints | None, unseen: str) -> tuple[Source, NewRows]:
        """Find the columns, evaluate and fill, with every row kept and nothing learned."""
        source, matrix = self._read(newdata)
        plan, index = self.plan, source.index
        others = (*plan.variables, *self.offsets, *self.strata)
        if matrix is None:
            _require(source, [*plan.plain, *(name for v in others for name in v.data_columns)])
        X, borrowed = source.numbers(plan.plain) if matrix is None else (matrix, True)
        plain = Numbers(X, borrowed, plan.plain.__getitem__, index)
        complete = plain.refill(self.plain_fills)
        inputs = read_inputs(source, others, self.discrete)
        values = []
        for variable in plan.variables:
            value = variable.replay(inputs, self.fills, index, unseen)
            if (absent := holes(value)).any() and not isinstance(value, Factor):
                value = with_cells(value, missing_in(value), 0.0)
            complete &= ~absent
            values.append(value)
        if loose := [v.label for v in others if not v.row_wise]:
            warn(
                f"The value of {list_some(loose)} in a row depends on other rows, and is now "
                "computed from the new rows alone. Use scale(), poly() or the splines, which "
                "remember the fitted rows, or compute the column beforehand."
            )
        X = plan.matrix(plain.X, values, columns)
        offsets = (variable.replay(inputs, {}, index, "error") for variable in self.offsets)
        offset, strata = total_offset(self.offsets, offsets), self._strata(inputs, index, unseen)
        if strata is not None:
            complete &= strata >= 0
            strata = np.maximum(strata, 0)
        return source, NewRows(X, index, complete, offset, strata)

    def _read(self, newdata: Any) -> tuple[Source, Any]:
        if isinstance(newdata, Source):
            return self._with_frames(newdata), None
        if isinstance(newdata, pd.Series) and newdata.index.inferred_type == "string":
            is_column = self.positional == (str(newdata.name),)
            newdata = newdata.to_frame() if is_column else newdata.to_frame().T.infer_objects()
        if self.positional is not None and not is_table(newdata):
            return self._by_position(newdata)
        if not is_table(newdata) and not self.plan.plain:
            names = {name for variable in self.plan.variables for name in variable.data_columns}
            if len(names) == 1 and hasattr(newdata, "shape"):  # "y ~ X" has only one input
                newdata = {names.pop(): newdata}
        return self._with_frames(Source.of(newdata, "newdata")), None

    def _with_frames(self, source: Source) -> Source:
        """The data with the fit's columns of each frame that it used."""
        for name, (own, labels) in self.spread.items():
            if name in source.extras:
                needed = set(self.plan.names).union(*(v.data_columns for v in self.plan.variables))
                given = source.extras[name]
                keep = [not isinstance(given, pd.DataFrame) or n in needed for n in labels]
                own, labels = (tuple(np.array(x, dtype=object)[keep]) for x in (own, labels))
                frame = with_columns(name, given, own, source.index)
                source = source.joined(frame, labels, replace=True)
            elif not any(label in source for label in labels):
                raise InputError(
                    f"The new data lack the frame {name!r}. Pass a dict that holds it beside the "
                    f"other columns, as in {{**newdata, {name!r}: ...}}."
                )
        for name, columns in self.frame_columns.items():
            if name in source.extras:
                given = source.extras[name]
                source.extras[name] = with_columns(name, given, columns, source.index)
        return source

    def _by_position(self, newdata: Any) -> tuple[Source, Array | None]:
        names = list(self.positional or ())
        array = _new_matrix(newdata, len(names))
        own = newdata.index if isinstance(newdata, pd.Series) and len(names) == 1 else None
        if self.positional == self.plan.plain and not self.plan.variables:
            return RowsOnly(array.shape[0], own), as_matrix("newdata", array)[0]
        if sp.issparse(array):
            raise InputError("X had columns that are not numbers, so newdata must be a frame.")
        frame = pd.DataFrame(array, index=own, columns=names, copy=False)
        return Source(frame, labelled=own is not None), None

    def _strata(self, inputs: dict[str, Any], index: pd.Index, unseen: str) -> Ints | None:
        """Codes, with -1 for missing. Strata that the fit did not see follow those that it did."""
        if self.strata_levels is None:
            return None
        factors = []
        for variable in self.strata:
            result, rows, _ = variable.compute(inputs, {})
            factors.append(
                scattered(result.factor if rows.size else Factor(rows, ()), rows, len(index))
            )
        strata = combine(factors)
        new = list(strata[strata.codes_in(self.strata_levels) == -2].trimmed().levels)
        codes = strata.codes_in([*self.strata_levels, *new])
        if new and unseen == "error":
            row = row_name(index, (codes == len(self.strata_levels)).argmax())
            raise InputError(
                f"{self.strata[0].label} is {new[0]!r} in {row}, which the fit did not see. It "
                f"knows {list_some(self.strata_levels)}. Recode it, or pass unseen='reference'."
            )
        return codes

    def response(self, source: Source) -> list[ResponseColumn] | None:
        """The response, if a formula says how to compute it."""
        if self.outcome is None:
            return None
        if absent := [name for name in self.outcome.data_columns if name not in source]:
            raise source.absent(absent[0], "The new data lack the response's column")
        inputs = read_inputs(source, [self.outcome], self.discrete)
        return formula_parts(self.outcome, inputs, source.index, learn=False)


@stored("MatrixLayout")
class MatrixRecipe:
    """Unnamed columns, taken by position. `fills` are their means, under missing="mean"."""

    n_columns: int
    fills: Floats | None = None
    strata_levels = None

    def labels(self) -> list[str]:
        return default_names(self.n_columns)

    def terms(self) -> tuple[list[str], Ints]:
        return self.labels(), np.arange(self.n_columns)

    def find(self, text: str) -> list[int]:
        return []

    def replay(self, newdata: Any, columns: Ints | None, unseen: str) -> tuple[Source, NewRows]:
        if is_table(newdata):
            source, labels = Source.of(newdata, "newdata"), self.labels()
            unnamed = len(source.names) == self.n_columns and not any(n in source for n in labels)
            X = source.numbers(source.names if unnamed else labels)[0]
        else:
            X = as_matrix("newdata", _new_matrix(newdata, self.n_columns), narrow=True)[0]
            own = newdata.index if isinstance(newdata, pd.Series) and X.shape[1] == 1 else None
            source = RowsOnly(X.shape[0], own)
        plain = Numbers(X, True, default_name, source.index)
        complete = plain.refill(self.fills)
        X = (plain.X if columns is None else plain.X[:, columns]).astype(np.float64, copy=False)
        return source, NewRows(X, source.index, complete)

    def response(self, source: Source) -> None:
        return None


def _new_matrix(newdata: Any, n_columns: int) -> Any:
    """New rows whose columns are taken by position. A flat vector is one row, or the one column."""
    array = as_array("newdata", newdata)
    if array.ndim == 1:
        array = array.reshape((-1, 1) if n_columns == 1 else (1, -1))
    if array.ndim != 2 or array.shape[1] != n_columns:
        raise InputError(
            f"newdata must have the {n_columns:,} columns of X, but its shape is {array.shape}."
        )
    return array


def _require(source: Source, names: Sequence[str]) -> None:
    absent = list(dict.fromkeys(name for name in names if name not in source))
    if len(absent) > 1:
        opening = f"The new data lack {list_some(absent)}. They have no column"
        raise source.absent(absent[0], opening)
    if absent:
        raise source.absent(absent[0], "The new data have no column")
