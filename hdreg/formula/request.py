"""The steps that both calling forms share: row arguments, the response, and the finished design."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hdreg.base.calls import current_call
from hdreg.base.errors import InputError
from hdreg.base.types import Bools, Floats, Ints, Matrix
from hdreg.data.problem import Imputer, Problem
from hdreg.formula.advice.text import as_numbers
from hdreg.formula.assemble.response import Part, learn_response
from hdreg.formula.design import Design
from hdreg.formula.spec import Layout, Spec
from hdreg.formula.tables.columns import is_missing
from hdreg.formula.tables.matrices import require_finite
from hdreg.formula.tables.rows import RowFilter, require_not_negative, row_numbers
from hdreg.formula.tables.source import Source


@dataclass(frozen=True)
class Request:
    """The arguments of `build_design`, checked as far as they can be without the data."""

    kind: str
    subset: Any
    weights: Any
    offset: Any
    missing: str
    unpenalized: Any
    event: Any
    intercept: bool
    reserved: dict[str, Any]
    allow_empty: bool

    @property
    def named_columns(self) -> list[str]:
        """The columns that arguments name."""
        given = (self.subset, self.weights, self.offset, *self.reserved.values())
        return [value for value in given if isinstance(value, str)]


@dataclass
class Predictors:
    """The matrix of the used rows, and what goes with it."""

    X: Matrix
    layout: Layout
    borrowed: bool = False
    intercept: bool = True
    imputer: Imputer | None = None
    pairwise: bool = False
    unpenalized: Bools | None = None
    offset: Floats | None = None
    strata: Ints | None = None
    notes: list[str] = field(default_factory=list)


class Sample:
    """The rows of one fit, as they are narrowed down, with their weights and offset."""

    def __init__(self, source: Source, request: Request) -> None:
        self.source, self.request = source, request
        subset = source.argument("subset", request.subset)
        self.filter = RowFilter(source.index, request.missing, subset)
        self._weights = self._numbers("weights", request.weights)
        if self._weights is not None:
            self.filter.weigh(_label("weights", request.weights), self._weights)
        self._offset = self._numbers("offset", request.offset)
        if self._offset is not None:
            name = _label("offset", request.offset)
            require_finite(name, np.where(self.filter.wanted, self._offset, 0), source.index)
            self.filter.drop(name, np.isnan(self._offset))

    def _numbers(self, name: str, given: Any) -> Floats | None:
        if given is None:
            return None
        return row_numbers(_label(name, given), self.source.argument(name, given))

    def require_response(self, parts: list[Part], rows: Ints | None = None) -> None:
        """Take the response, on `rows` or on all. Rows without it, or without trials, go."""
        self._parts = parts
        self._part_rows = rows = np.arange(len(self.source.index)) if rows is None else rows
        if self.request.kind == "binary" and len(parts) == 2:
            trials = np.zeros(len(self.source.index))
            for part in parts:
                counts = self.filter.among(rows, as_numbers(*part), 1.0)
                counts[~self.filter.wanted] = 1.0
                require_not_negative(part.name, counts, self.source.index, "counts")
                require_finite(part.name, counts, self.source.index)
                trials += np.nan_to_num(counts, nan=1.0)
            self.filter.weigh("trials", trials)
            self._weights = trials if self._weights is None else self._weights * trials
        for name, values in parts:
            if (holes := is_missing(values)).any():
                self.filter.drop(name, self.filter.among(rows, holes))

    def weights(self, rows: Ints) -> Floats | None:
        """The weights of some rows, times any trials."""
        return None if self._weights is None else self._weights[rows]

    def design(self, formula: str | None, name: str, rows: Ints, made: Predictors) -> Design:
        """Code the response and put the design together."""
        source, request = self.source, self.request
        if made.X.shape[1] == 0 and not request.allow_empty:
            raise InputError("The model has no predictors. Give at least one column that varies.")
        index = source.index if len(rows) == len(source.index) else source.index[rows]
        offset = made.offset
        if self._offset is not None:
            offset = self._offset[rows] + (0 if offset is None else offset)
        parts = self._parts
        if len(rows) < len(self._part_rows):
            within = self._part_rows.searchsorted(rows)
            parts = [Part(part.name, part.values[within]) for part in parts]
        coding, y, trials = learn_response(name, parts, request.kind, request.event, index, offset)
        self.filter.warn_of_losses()
        problem = Problem(
            made.X,
            y,
            weights=self.weights(rows),
            offset=offset,
            trials=trials,
            strata=made.strata,
            unpenalized=made.unpenalized,
            intercept=made.intercept and request.intercept and request.kind != "survival",
            imputer=made.imputer,
            pairwise=made.pairwise,
            borrowed=made.borrowed,
        )
        spec = Spec(
            formula,
            made.layout,
            coding,
            request.offset if isinstance(request.offset, str) else request.offset is not None,
            request.weights if isinstance(request.weights, str) else None,
        )
        reserved = {
            value: source.argument(argument, value).array.take(rows)
            for argument, value in request.reserved.items()
            if isinstance(value, str)
        }
        return Design(
            problem,
            spec,
            index,
            self.filter.n_dropped,
            current_call().text,
            tuple(made.notes),
            source.index,
            rows,
            source.labelled,
            reserved,
        )


def _label(argument: str, given: Any) -> str:
    return given if isinstance(given, str) else argument


def filled_note(n_cells: int, n_columns: int) -> str:
    """The summary's sentence on imputation."""
    return (
        f"Filled {n_cells:,} missing value{'s' * (n_cells != 1)} in {n_columns:,} "
        f"column{'s' * (n_columns != 1)} with the mean or the commonest level."
    )


def empty_error(name: str) -> InputError:
    """The refusal of a column that has nothing to learn a fill from."""
    return InputError(f"{name!r} is missing in every row that is used. Leave the column out.")
