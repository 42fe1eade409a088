"""Evaluating a model's terms on its data: one set of rows, then one matrix."""

from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError, list_some
from hdreg.base.types import Ints
from hdreg.data.problem import take_rows
from hdreg.formula.advice.stray_columns import report_stray_columns
from hdreg.formula.advice.text import (
    as_numbers,
    refuse_identifier,
    refuse_numbers_as_text,
    warn_of_odd_levels,
)
from hdreg.formula.assemble.blocks import ColumnPlan, plan_columns
from hdreg.formula.assemble.layout import TermLayout, has_inputs, scattered
from hdreg.formula.assemble.variables import Value, Variable, as_column, value_holes
from hdreg.formula.from_arrays import require_dense_for_pairs, require_pairs
from hdreg.formula.language.functions import combine
from hdreg.formula.language.model_terms import ModelTerms, used_members
from hdreg.formula.language.scope import Scope
from hdreg.formula.missing.impute import cells_in, fill_with_means
from hdreg.formula.missing.refill import make_imputer, with_fills_stored
from hdreg.formula.request import Predictors, Sample, empty_error, filled_note
from hdreg.formula.tables import inputs as raw
from hdreg.formula.tables.columns import Factor, as_values, is_logical
from hdreg.formula.tables.matrices import Cells, missing_cells, require_finite, with_cells


class Evaluation:
    """The predictors of one fit. Making it reads the inputs and drops the rows that lack them.

    With `flags_are_numbers`, a boolean column is 0 and 1 under its own name, not a factor.
    """

    def __init__(
        self, scope: Scope, model: ModelTerms, sample: Sample, *, flags_are_numbers: bool = False
    ) -> None:
        self._flags_are_numbers = flags_are_numbers
        self._scope, self._model, self._sample = scope, model, sample
        self._source, self._filter = scope.source, sample.filter
        self._missing = sample.request.missing
        self._notes: list[str] = []
        self._inputs: dict[str, Any] = {}
        self._sort_members()
        self._plain, self._borrowed = self._source.numbers(self._names)
        self._cells = missing_cells(
            self._plain, self._filter.wanted, self._source.index, self._names.__getitem__
        )
        self._leave_out_empty()
        self._drop_incomplete()

    def _sort_members(self) -> None:
        """Tell the plain numeric columns, which are handled in bulk, from the other variables."""
        scope, source, by_dot = self._scope, self._source, self._scope.by_dot
        typed = dict(zip(source.names, source.is_number.tolist(), strict=True))
        self._plain_members, self._variables = [], {}
        for member in used_members(self._model.terms):
            found = scope.members[member]
            if isinstance(found, Variable):
                self._variables[member] = found
            elif typed.get(found) or self._is_plain(found, member in by_dot):
                self._plain_members.append(member)
            else:
                self._variables[member] = Variable(found)
        self._names = [str(scope.members[member]) for member in self._plain_members]
        specials = self._model.offsets + self._model.strata
        self._specials: dict[int, Any] = {member: scope.members[member] for member in specials}
        for variable in (*self._variables.values(), *self._specials.values()):
            for name in variable.inputs:
                if name not in self._inputs:
                    discrete = name in scope.discrete
                    self._inputs[name] = raw.read_input(source, name, discrete=discrete)

    def _is_plain(self, name: str, by_dot: bool) -> bool:
        column = self._source.column(name)
        if len(column.shape) > 1:
            return False
        values = as_values(name, column)
        if not isinstance(values, Factor):
            return name in self._source.position
        if is_logical(values) and not values.declared:
            return self._flags_are_numbers
        if not values.declared:
            wanted = values[self._filter.wanted].trimmed()
            refuse_numbers_as_text(name, wanted)
            if by_dot:
                refuse_identifier(name, wanted)
        return False

    def _leave_out_empty(self) -> None:
        wanted, by_dot = self._filter.wanted, self._scope.by_dot
        counts = np.bincount(self._cells.columns, minlength=len(self._names))
        empty = {self._plain_members[j] for j in np.flatnonzero(counts == max(1, wanted.sum()))}
        for member, variable in self._variables.items():
            value = self._inputs[variable.label] if variable.expression is None else None
            if isinstance(value, pd.Series) and wanted.any() and raw.holes(value)[wanted].all():
                empty.add(member)
        empty = (empty & by_dot).difference(*self._model.free)
        members = self._scope.members
        dotted = [str(members[m]) for m in self._plain_members if m in by_dot and m not in empty]
        self._notes += report_stray_columns(
            self._source, [str(members[m]) for m in sorted(empty)], dotted
        )
        if not empty:
            return
        self._model.terms = [term for term in self._model.terms if empty.isdisjoint(term)]
        self._variables = {m: v for m, v in self._variables.items() if m not in empty}
        kept = np.array([member not in empty for member in self._plain_members], dtype=bool)
        self._plain_members = [m for m in self._plain_members if m not in empty]
        self._names = [str(members[member]) for member in self._plain_members]
        self._plain, self._borrowed = self._plain[:, np.flatnonzero(kept)], False
        rows, columns = (part[kept[self._cells.columns]] for part in self._cells)
        self._cells = Cells(rows, np.cumsum(kept)[columns] - 1)

    def _drop_incomplete(self) -> None:
        for variable in self._specials.values():
            for name in variable.needs:
                self._filter.drop(name, raw.holes(self._inputs[name]))
        if self._missing in ("drop", "raise"):
            self._filter.drop_cells(self._cells, self._names.__getitem__)
            for name in self._needed():
                self._filter.drop(name, raw.holes(self._inputs[name]), fillable=True)

    def _needed(self) -> list[str]:
        return list(dict.fromkeys(n for v in self._variables.values() for n in v.needs))

    def finish(self, **layout: Any) -> tuple[Ints, Predictors]:
        """The rows that are used, and the design on them. `layout` has more of its fields."""
        rows = self._filter.positions()
        inputs = {name: raw.take(value, rows) for name, value in self._inputs.items()}
        fills = self._learn_fills(inputs, rows)
        values, contrasts = self._learn_values(inputs, fills, rows)
        if (kept := self._filter.kept[rows]).sum() < len(rows):  # an expression came out missing
            rows, within = self._filter.positions(), np.flatnonzero(kept)
            inputs = {name: raw.take(value, within) for name, value in inputs.items()}
            values = {member: _rows_of(value, within) for member, value in values.items()}
        self._learn_levels(values, contrasts, rows)
        plain_fills = self._cut_plain(rows)
        plan, free = self._plan()
        numbered = dict(enumerate(map(values.get, self._variables), len(plan.plain)))
        made = self._predictors(plan, numbered, rows)
        made.unpenalized = free if free.any() else None
        strata = self._specials_into(made, values)
        discrete = tuple(sorted(self._scope.discrete))
        if self._missing == "mean":
            weights = self._sample.weights(rows)
            made.imputer = make_imputer(
                plan, self._plain, self._cells, inputs, fills, discrete, weights
            )
            made.X = with_fills_stored(made.X, made.imputer)
            made.notes += self._filled_notes(inputs, fills)
        made.layout = TermLayout(
            plan,
            offsets=tuple(self._specials[member] for member in self._model.offsets),
            strata=tuple(self._specials[member] for member in self._model.strata),
            strata_levels=strata,
            plain_fills=plain_fills,
            fills=fills if self._missing == "mean" else {},
            discrete=discrete,
            spread=self._scope.frames,
            frame_columns={n: (*v.columns,) for n, v in inputs.items() if hasattr(v, "columns")},
            **layout,
        )
        return rows, made

    def _learn_fills(self, inputs: dict[str, Any], rows: Ints) -> dict[str, Any]:
        if self._missing != "mean":
            return {}
        weights, fills = self._sample.weights(rows), {}
        for name in self._needed():
            value = inputs[name]
            if isinstance(value, pd.Series) and value.dtype == np.float64:
                require_finite(name, value.to_numpy(), self._source.index[rows])
            fills[name] = fill = raw.learn_fill(value, weights, name in self._scope.discrete)
            if fill is None or (isinstance(fill, list) and None in fill):
                raise empty_error(name if fill is None else f"{name}[{fill.index(None)}]")
        return fills

    def _learn_values(
        self, inputs: dict[str, Any], fills: dict[str, Any], rows: Ints
    ) -> tuple[dict[int, Value], dict[int, Any]]:
        index = self._source.index[rows]
        inputs = inputs | {name: raw.filled(inputs[name], fill) for name, fill in fills.items()}
        values, contrasts = {}, {}
        for group in (self._variables, self._specials):
            for member, variable in group.items():
                pairwise = self._missing == "pairwise" and group is self._variables
                present = np.arange(len(rows))
                if pairwise and variable.expression is not None:
                    present = np.flatnonzero(has_inputs(variable, inputs))
                some = inputs
                if len(present) < len(rows):
                    some = {name: raw.take(inputs[name], present) for name in variable.inputs}
                group[member], value, contrasts[member] = variable.learn(some, index[present])
                if some is not inputs:
                    require_dense_for_pairs(value)
                    value = scattered(value, present, len(rows), np.nan)
                values[member] = value
                if not pairwise:
                    self._filter.drop(variable.label, self._filter.among(rows, value_holes(value)))
        return values, contrasts

    def _learn_levels(
        self, values: dict[int, Value], contrasts: dict[int, Any], rows: Ints
    ) -> None:
        weights, factors = self._sample.weights(rows), {}
        for member, variable in self._variables.items():
            if isinstance(value := values[member], Factor):
                values[member] = factors[variable.label] = factor = value.trimmed()
                if not factor.levels:
                    raise empty_error(variable.label)
                if not factor.declared and variable.expression is not None:
                    refuse_numbers_as_text(variable.label, factor)
                self._variables[member] = variable.with_levels(factor, contrasts[member], weights)
        warn_of_odd_levels(factors)

    def _cut_plain(self, rows: Ints) -> Any:
        """Cut the plain columns to the used rows, and under missing="mean" fill them."""
        n_rows = self._plain.shape[0]
        if len(rows) < n_rows:
            self._plain, self._borrowed = take_rows(self._plain, rows), False
            self._cells = cells_in(self._cells, rows, n_rows)
        if self._missing != "mean":
            return None
        if self._borrowed and self._cells.rows.size:
            self._plain, self._borrowed = with_cells(self._plain, self._cells, 0.0), False
        means = fill_with_means(self._plain, self._cells, self._sample.weights(rows))
        if np.isnan(means).any():
            raise empty_error(self._names[np.isnan(means).argmax()])
        return means

    def _plan(self) -> tuple[ColumnPlan, Any]:
        model, request = self._model, self._sample.request
        order = [*self._plain_members, *self._variables]
        terms = model.terms
        if order != list(range(len(order))):
            number = dict(zip(order, range(len(order)), strict=True))
            terms = [(number[t[0]],) if len(t) == 1 else tuple(number[m] for m in t) for t in terms]
        intercept = (model.intercept and request.intercept) or request.kind == "survival"
        plan, widths = plan_columns(terms, self._names, [*self._variables.values()], intercept)
        lone = [v.label for v in self._variables.values() if v.levels and len(v.levels) == 1]
        if lone and not widths.all():
            self._notes.append(f"No columns for factors with one level: {list_some(lone)}.")
        _require_distinct_labels(plan, intercept and request.kind != "survival")
        is_free = np.fromiter(map(model.free.__contains__, model.terms), bool, len(terms))
        return plan, np.repeat(is_free, widths)

    def _predictors(self, plan: ColumnPlan, values: dict[int, Any], rows: Ints) -> Predictors:
        with np.errstate(over="ignore", invalid="ignore"):
            X = plan.matrix(self._plain, values)
        made = Predictors(X, TermLayout(plan), X is self._plain and self._borrowed)
        made.intercept, made.notes = self._model.intercept, self._notes
        if self._missing == "pairwise":
            for start, width, term, _ in plan.blocks:
                for value in map(values.get, term):
                    if isinstance(value, Factor) and (holes := value_holes(value)).any():
                        require_dense_for_pairs(X)
                        X[holes, start : start + width] = np.nan
        may_overflow = bool(self._model.terms) and len(self._model.terms[-1]) > 1
        if may_overflow or self._missing == "pairwise":
            cells = missing_cells(X, None, self._source.index[rows], lambda j: plan.labels()[j])
            if cells.rows.size:
                require_pairs(X, cells, lambda j: plan.labels()[j])
                made.pairwise = True
        return made

    def _specials_into(self, made: Predictors, values: dict[int, Any]) -> tuple[Any, ...] | None:
        """Give `made` the formula's offset and strata, and return the strata's levels."""
        for member in self._model.offsets:
            label = self._specials[member].label
            column = as_numbers(label, as_column(label, values[member]))
            made.offset = column + (0 if made.offset is None else made.offset)
        if not self._model.strata:
            return None
        strata = combine([values[member] for member in self._model.strata]).trimmed()
        made.strata = strata.codes
        return strata.levels

    def _filled_notes(self, inputs: dict[str, Any], fills: dict[str, Any]) -> list[str]:
        plain = set(self._names)
        found = [self._cells, *(raw.missing_in(inputs[n]) for n in fills if n not in plain)]
        n_cells = sum(len(cells.rows) for cells in found)
        n_columns = sum(len(np.unique(cells.columns)) for cells in found)
        return [filled_note(n_cells, n_columns)] if n_cells else []


def _rows_of(value: Value, rows: Ints) -> Value:
    return value[rows] if isinstance(value, Factor) else take_rows(value, rows)


def _require_distinct_labels(plan: ColumnPlan, intercept: bool) -> None:
    if intercept and "Intercept" in plan.plain:
        raise InputError(
            "A predictor is named 'Intercept', as is the intercept that the model adds itself. "
            "Drop or rename the column, or pass intercept=False."
        )
    if plan.variables or (len(plan.products) > 1 and ":" in "".join(plan.plain)):
        labels = pd.Index(plan.labels(), dtype=object)
        if not labels.is_unique:
            raise InputError(
                f"Two columns of the design are both named {labels[labels.duplicated()][0]!r}. "
                "Rename the column or the level."
            )
