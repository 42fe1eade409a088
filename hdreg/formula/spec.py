"""What a fit remembers of its formula: labels, and the way from new data to a matrix."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.checks import check_unseen
from hdreg.base.errors import InputError, did_you_mean
from hdreg.base.stored import migration, stored
from hdreg.base.types import Floats, Ints
from hdreg.formula.assemble.recipe import MatrixRecipe, NewRows, Recipe
from hdreg.formula.assemble.response import ResponseCoding, arrange, response_parts
from hdreg.formula.opened.matrix import OpenedMatrix
from hdreg.formula.opened.phenotypes import blanked_response
from hdreg.formula.opened.recipe import OnAbsent, OpenedRecipe
from hdreg.formula.tables.alignment import require_not_negative, row_numbers
from hdreg.formula.tables.matrices import require_finite
from hdreg.formula.tables.source import Source


@stored("Spec")
class Spec:
    """A design without its rows.

    `offset` and `weights` are those arguments' column names. An offset given as values is True.
    """

    formula: str | None
    recipe: Recipe | MatrixRecipe | OpenedRecipe
    coding: ResponseCoding
    offset: str | bool = False
    weights: str | None = None

    @cached_property
    def columns(self) -> pd.Index:
        """The columns' labels, without the intercept."""
        return pd.Index(self.recipe.labels())

    @cached_property
    def variants(self) -> pd.DataFrame | None:
        """`OpenedMatrix.variants` with a row for every column, if some come from a PLINK file.

        The other columns' rows are NaN, so positions are floats.
        """
        own = self.recipe.variants() if isinstance(self.recipe, OpenedRecipe) else None
        if own is None:
            return None
        own = own[["chromosome", "position", "counted", "other"]]
        return (
            own.astype({"position": float}).reindex(range(len(self.columns))).set_axis(self.columns)
        )

    @cached_property
    def _terms(self) -> tuple[list[str], Ints]:
        return self.recipe.terms()

    @cached_property
    def terms(self) -> tuple[str, ...]:
        """The terms' names, in the order of their columns."""
        return tuple(self._terms[0])

    @cached_property
    def _term_at(self) -> dict[str, int]:
        return {name: term for term, name in enumerate(self.terms)}

    @property
    def term_of_column(self) -> Ints:
        """Each column's position in `terms`."""
        return self._terms[1]

    @property
    def response_name(self) -> str:
        return self.coding.name

    @cached_property
    def classes(self) -> pd.Index | None:
        """The levels of a categorical response, or the names of several responses.

        A binary one's event is last.
        """
        has_classes = self.coding.kind in ("binary", "classes", "ordered", "numbers")
        return pd.Index(self.coding.levels, tupleize_cols=False) if has_classes else None

    @property
    def event(self) -> Any:
        """The level of a binary response or a status that counts as the event, or None."""
        levels = self.coding.levels
        return levels[-1] if levels and self.coding.kind in ("binary", "survival") else None

    @property
    def strata_levels(self) -> tuple[Any, ...] | None:
        return self.recipe.strata_levels

    def resolve(self, terms: Any) -> Ints:
        """Sorted positions of the columns of term names, column labels, or text like "a + b"."""
        listed = [terms] if isinstance(terms, str) or not isinstance(terms, Iterable) else terms
        term_at = self._term_at
        chosen = np.zeros(self.recipe.n_columns, dtype=bool)
        whole_terms = []
        for text in map(str, listed):
            if text in term_at:
                whole_terms.append(term_at[text])
            elif text in self.columns:
                chosen[self.columns.get_loc(text)] = True
            else:
                chosen[self._find(text)] = True
        return np.flatnonzero(chosen | np.isin(self.term_of_column, whole_terms))

    def _find(self, text: str) -> Any:
        if found := self.recipe.find(text):
            return found
        pieces = [piece.strip().strip("`") for piece in text.split("+")]
        for piece in pieces:
            if piece not in self._term_at and piece not in self.columns:
                advice = did_you_mean(piece, [*self.terms, *self.columns])
                raise InputError(f"The model has no term or column {piece!r}.{advice}")
        return self.resolve(pieces)

    def transform(
        self,
        newdata: Any,
        *,
        unseen: str = "error",
        columns: Ints | None = None,
        response: bool = False,
        offset: Any = None,
        y: Any = None,
        on_absent: OnAbsent = None,
    ) -> NewRows:
        """New data, treated as the fitted data were.

        With `columns`, only those are built, although all the data are checked.
        With `response`, the response comes from `y`, from a pair `(X, y)` or from
        its columns in `newdata`.
        """
        unseen = check_unseen(unseen)
        if response and y is None and isinstance(newdata, tuple) and len(newdata) == 2:
            newdata, y = newdata
        wanted = None if columns is None else np.asarray(columns, dtype=np.int64)
        if isinstance(self.recipe, OpenedRecipe):
            source, rows = self.recipe.replay(newdata, wanted, unseen, on_absent)
        else:
            source, rows = self.recipe.replay(_loaded(newdata), wanted, unseen)
        arrays = {"offset": self._offset(source, offset, rows.offset)}
        if response:
            arrays |= self._response(source, y)
        complete = rows.complete.copy()
        for name, values in arrays.items():
            if values is not None:
                holes = np.isnan(values)
                complete &= ~(holes.any(axis=1) if holes.ndim == 2 else holes)
                arrays[name] = np.where(holes, 0.0, values)
        return NewRows(rows.X, rows.index, complete, strata=rows.strata, **arrays)

    def _offset(self, source: Source, given: Any, in_formula: Floats | None) -> Floats | None:
        if self.offset is False:
            if given is not None:
                raise InputError(
                    "The model was fitted without offset=, so it takes none here. An offset in "
                    "the formula is computed from the new data."
                )
            return in_formula
        if given is None and self.offset is True:
            raise InputError("The model was fitted with an offset. Pass offset= for the new rows.")
        values = row_numbers(
            "offset", source.argument("offset", self.offset if given is None else given)
        )
        require_finite("offset", values, source.index)
        return values if in_formula is None else values + in_formula

    def _response(self, source: Source, given: Any) -> dict[str, Floats | None]:
        name = self.coding.name
        parts = self.recipe.response(source) if given is None else None
        if parts is None:
            if given is None and (name not in source or name in self.columns):
                raise InputError(f"The new data lack the response {name!r}. Pass the pair (X, y).")
            y = source.argument("y", name if given is None else given)
            if isinstance(self.recipe, OpenedRecipe) and name in self.recipe.coded:
                y = blanked_response(y, name, always=True)[0]
            parts = response_parts(name, y)
        y, trials = self.coding.code(arrange(name, parts, self.coding.kind), source.index)
        weights = trials
        if self.weights is not None and self.weights in source:
            weights = row_numbers(self.weights, source.column(self.weights))
            require_finite(self.weights, weights, source.index)
            require_not_negative(self.weights, weights, source.index, "weights")
            weights = np.where(weights == 0, np.nan, weights) * (1 if trials is None else trials)
        return {"y": y, "weights": weights, "trials": trials}


def _loaded(newdata: Any) -> Any:
    """Opened matrices as frames or arrays, for a model that was fitted in memory."""
    if isinstance(newdata, OpenedMatrix):
        return newdata.to_numpy() if newdata._columns is None else newdata.to_frame()
    if isinstance(newdata, dict):
        return {n: _beside(v) if isinstance(v, OpenedMatrix) else v for n, v in newdata.items()}
    return newdata


def _beside(matrix: OpenedMatrix) -> Any:
    """Beside other columns, it keeps its rows' labels, so that it is matched by them."""
    return _loaded(matrix) if matrix._index is None else matrix.to_frame()


@migration("Spec", version=1)
def _layout_is_recipe(fields: dict[str, Any]) -> dict[str, Any]:
    return {"recipe": fields.pop("layout"), **fields}
