"""The columns of a formula's design, and their values on new data."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.errors import InputError, list_some, warn
from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints, Matrix
from hdreg.formula.advice.text import as_numbers
from hdreg.formula.assemble.blocks import ColumnPlan
from hdreg.formula.assemble.response import Part, response_parts
from hdreg.formula.assemble.variables import Value, Variable, as_column, undefined, value_holes
from hdreg.formula.from_arrays import RowsOnly, new_matrix
from hdreg.formula.language.functions import Coded, combine
from hdreg.formula.language.scope import matching
from hdreg.formula.language.syntax import Atom, parse
from hdreg.formula.language.terms import Expander
from hdreg.formula.spec import NewRows
from hdreg.formula.tables import inputs as raw
from hdreg.formula.tables.columns import Factor, is_missing, row_name
from hdreg.formula.tables.matrices import as_matrix, missing_cells, with_cells
from hdreg.formula.tables.source import Source, is_table


@stored("TermLayout")
@dataclass(frozen=True, eq=False)
class TermLayout:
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
        frame_of = {label: name for name, (_, labels) in self.spread.items() for label in labels}
        names = [frame_of.get(name, name) for name in self.plan.names]
        of_column = np.empty(self.n_columns, dtype=object)
        for start, width, term in self.plan.spans():
            of_column[start : start + width] = ":".join(map(names.__getitem__, term))
        codes, terms = pd.factorize(of_column)
        return terms.tolist(), codes.astype(np.int64)

    def find(self, text: str) -> list[int]:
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

    def read(self, newdata: Any) -> tuple[Source, Any]:
        if isinstance(newdata, pd.Series) and newdata.index.inferred_type == "string":
            is_column = self.positional == (str(newdata.name),)
            newdata = newdata.to_frame() if is_column else newdata.to_frame().T.infer_objects()
        if self.positional is not None and not is_table(newdata):
            return self._by_position(newdata)
        if not is_table(newdata) and not self.plan.plain:
            names = {name for variable in self.plan.variables for name in variable.inputs}
            if len(names) == 1 and hasattr(newdata, "shape"):  # "y ~ X" has only one input
                newdata = {names.pop(): newdata}
        source = Source.of(newdata, "newdata")
        for name, (own, labels) in self.spread.items():
            if name in source.extras:
                needed = set(self.plan.names).union(*(v.inputs for v in self.plan.variables))
                given = source.extras[name]
                keep = [not isinstance(given, pd.DataFrame) or n in needed for n in labels]
                own, labels = (tuple(np.array(x, dtype=object)[keep]) for x in (own, labels))
                frame = raw.with_columns(name, given, own, source.index)
                source = source.joined(frame, labels, replace=True)
            elif not any(label in source for label in labels):
                raise InputError(
                    f"The new data lack the frame {name!r}. Pass a dict that holds it beside the "
                    f"other columns, as in {{**newdata, {name!r}: ...}}."
                )
        for name, columns in self.frame_columns.items():
            if name in source.extras:
                given = source.extras[name]
                source.extras[name] = raw.with_columns(name, given, columns, source.index)
        return source, None

    def _by_position(self, newdata: Any) -> tuple[Source, Matrix | None]:
        names = list(self.positional or ())
        array = new_matrix(newdata, len(names))
        own = newdata.index if isinstance(newdata, pd.Series) and len(names) == 1 else None
        if self.positional == self.plan.plain and not self.plan.variables:
            return RowsOnly(array.shape[0], own), as_matrix("newdata", array)[0]
        if sp.issparse(array):
            raise InputError("X had columns that are not numbers, so newdata must be a frame.")
        frame = pd.DataFrame(array, index=own, columns=names, copy=False)
        return Source(frame, labelled=own is not None), None

    def build(self, source: Source, matrix: Any, columns: Ints | None, unseen: str) -> NewRows:
        plan, index = self.plan, source.index
        others = (*plan.variables, *self.offsets, *self.strata)
        if matrix is None:
            _require(source, [*plan.plain, *(name for v in others for name in v.inputs)])
        plain, complete = self._plain(source, matrix)
        inputs = self._inputs(source, plan.variables)
        for name in {name for v in plan.variables for name in v.needs}:
            inputs[name] = raw.filled(inputs[name], self.fills.get(name))
        values = {}
        for member, variable in enumerate(plan.variables, len(plan.plain)):
            values[member], present = _on_all_rows(variable, inputs, index, unseen)
            complete &= present
        if loose := [v.label for v in others if not v.row_wise]:
            warn(
                f"The value of {list_some(loose)} in a row depends on other rows, and is now "
                "computed from the new rows alone. Use scale(), poly() or the splines, which "
                "remember the fitted rows, or compute the column beforehand."
            )
        X = plan.matrix(plain, values, columns)
        offset, strata = self._offset(source), self._strata(source, unseen)
        if strata is not None:
            complete &= strata >= 0
            strata = np.maximum(strata, 0)
        return NewRows(X, index, complete, offset, strata)

    def _plain(self, source: Source, matrix: Matrix | None) -> tuple[Matrix, Bools]:
        plain, borrowed = source.numbers(self.plan.plain) if matrix is None else (matrix, True)
        cells = missing_cells(plain, None, source.index, self.plan.plain.__getitem__)
        complete = np.ones(len(source.index), dtype=bool)
        if self.plain_fills is None:
            complete[cells.rows] = False
        fills = 0.0 if self.plain_fills is None else self.plain_fills[cells.columns]
        return with_cells(plain, cells, fills, copy=borrowed), complete

    def _inputs(self, source: Source, variables: Sequence[Variable]) -> dict[str, Any]:
        names = dict.fromkeys(name for variable in variables for name in variable.inputs)
        return {n: raw.read_input(source, n, discrete=n in self.discrete) for n in names}

    def _offset(self, source: Source) -> Floats | None:
        inputs, total = self._inputs(source, self.offsets), None
        for variable in self.offsets:
            value, present = _on_all_rows(variable, inputs, source.index, "error")
            column = as_numbers(variable.label, as_column(variable.label, value))
            total = np.where(present, column, np.nan) + (0 if total is None else total)
        return total

    def _strata(self, source: Source, unseen: str) -> Ints | None:
        """Codes, with -1 for missing. Strata that the fit did not see follow those that it did."""
        if self.strata_levels is None:
            return None
        inputs = self._inputs(source, self.strata)
        rows = np.flatnonzero(np.all([has_inputs(v, inputs) for v in self.strata], axis=0))
        cut = {name: raw.take(value, rows) for name, value in inputs.items()}
        found = combine([variable.compute(cut).factor for variable in self.strata]).trimmed()
        found = scattered(found, rows, len(source.index), np.nan)
        new = [level for level in found.levels if level not in self.strata_levels]
        codes = found.codes_in([*self.strata_levels, *new])
        if new and unseen == "error":
            row = row_name(source.index, (codes == len(self.strata_levels)).argmax())
            raise InputError(
                f"{self.strata[0].label} is {new[0]!r} in {row}, which the fit did not see. It "
                f"knows {list_some(self.strata_levels)}. Recode it, or pass unseen='reference'."
            )
        return codes

    def response(self, source: Source) -> list[Part] | None:
        if self.outcome is None:
            return None
        if absent := [name for name in self.outcome.inputs if name not in source]:
            raise source.absent(absent[0], "The new data lack the response's column")
        inputs = self._inputs(source, [self.outcome])
        rows = np.flatnonzero(has_inputs(self.outcome, inputs))
        if not rows.size:
            raise InputError(f"The response {self.outcome.label!r} is missing in every new row.")
        parts = outcome_parts(self.outcome, inputs, rows, source.index, learn=False)
        return [Part(name, scattered(v, rows, len(source.index), np.nan)) for name, v in parts]


def _require(source: Source, names: Sequence[str]) -> None:
    absent = list(dict.fromkeys(name for name in names if name not in source))
    if len(absent) > 1:
        opening = f"The new data lack {list_some(absent)}. They have no column"
        raise source.absent(absent[0], opening)
    if absent:
        raise source.absent(absent[0], "The new data have no column")


def has_inputs(variable: Variable, inputs: Mapping[str, Any]) -> Bools:
    """Marks the rows that have all that a variable needs."""
    present = np.ones(inputs[variable.inputs[0]].shape[0], dtype=bool)
    for name in variable.needs:
        present &= ~raw.holes(inputs[name])
    return present


def _on_all_rows(
    variable: Variable, inputs: Mapping[str, Any], index: pd.Index, unseen: str
) -> tuple[Value, Bools]:
    """A variable on new rows, with stand-ins where it has no value; and where it has one."""
    present = has_inputs(variable, inputs)
    rows = np.flatnonzero(present)
    if not rows.size:
        return variable.blank(len(index)), present
    if present.all():
        value = variable.on_new_rows(inputs, index, unseen)
    else:
        cut = {name: raw.take(inputs[name], rows) for name in variable.inputs}
        value = scattered(variable.on_new_rows(cut, index[rows], unseen), rows, len(index), 0.0)
    present &= ~value_holes(value)
    if not isinstance(value, Factor) and not present.all():
        value = with_cells(value, raw.missing_in(value), 0.0)
    return value, present


def scattered(value: Any, rows: Ints, n_rows: int, blank: float) -> Any:
    """The values of some rows, at their places among all the rows."""
    if isinstance(value, Factor):
        codes = np.full(n_rows, -1)
        codes[rows] = value.codes
        return Factor(codes, value.levels, value.declared)
    if isinstance(value, sp.csc_array):
        parts = (value.data, rows[value.indices], value.indptr)
        return sp.csc_array(parts, shape=(n_rows, value.shape[1]))
    whole = np.full((n_rows, *value.shape[1:]), blank)
    whole[rows] = value
    return whole


def outcome_parts(
    outcome: Variable, inputs: Mapping[str, Any], rows: Ints, index: pd.Index, *, learn: bool
) -> list[Part]:
    """The columns of a formula's response, on some rows."""
    cut = {name: raw.take(inputs[name], rows) for name in outcome.inputs}
    result = outcome.compute(cut, learn=learn)
    if isinstance(result, Coded):
        return [Part(outcome.label, result.factor)]
    parts = response_parts(outcome.label, result)
    if outcome.expression is not None and not outcome.expression.makes_missing:
        for _, values in parts:
            if (holes := is_missing(values)).any():
                raise undefined(outcome.label, index, rows[holes.argmax()])
    return parts
