"""A regression's arrays, with what is needed to label them and to treat new data alike."""

from collections.abc import Iterable, Mapping
from dataclasses import field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Ints
from hdreg.data.opened.store import OpenedStore
from hdreg.data.problem import Problem
from hdreg.formula.kept_inputs import KeptInputs
from hdreg.formula.opened.matrix import OpenedMatrix
from hdreg.formula.roles import Roles
from hdreg.formula.spec import Spec
from hdreg.formula.tables.alignment import flat, line_up
from hdreg.formula.tables.columns import as_labels, as_series, row_name
from hdreg.formula.tables.matching import Rows, is_row_numbers, key_columns
from hdreg.formula.tables.source import Source

_SPARE_CELLS = 2**20
_SPARE_COLUMNS = 4, 32


@stored("Design")
class Design:
    """What a front end fits.

    Attributes
    ----------
    index
        Labels of the rows used.
    n_dropped
        Rows lost to missing values. Those outside the subset or of weight 0 are not counted.
    notes, cautions
        Sentences for summaries, and those among them that even a brief table should print.
    data_index, rows, labelled
        The index of all the data, the used rows' positions in it, and whether it is the user's.
    reserved
        The used rows of columns that arguments such as `foldid` named.
    roles
        The treatments, the absorbed factors and the like.
    variable_labels
        What the data call their variables in words, as a Stata file does.
    inputs
        The variables that margins need besides X, if the method gives margins.
    spare
        As `reserved`, for a few other columns that a later call may name. It is not pickled.
    """

    problem: Problem
    spec: Spec
    index: pd.Index
    n_dropped: int
    call: str
    notes: tuple[str, ...]
    data_index: pd.Index
    rows: Ints
    labelled: bool
    reserved: dict[str, Any] = field(default_factory=dict)
    roles: Roles = field(default_factory=Roles)
    variable_labels: dict[str, str] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()
    inputs: KeptInputs | None = None
    spare: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    def owned(self, used: Iterable[Ints] | None = None) -> Self:
        """The design with an X that the caller cannot change. Of a file, it keeps those `used`."""
        problem = self.problem
        if used is not None and problem.store.is_opened:
            store = problem.store.keeping(np.unique(np.concatenate([*used, problem.free])))
            return self.changed(problem=replace(problem, store=store))
        return self.changed(problem=problem.owned()) if problem.borrowed else self

    def attached(self, matrix: Any) -> Self:
        """The design with its opened matrix in a new place."""
        if not isinstance(self.problem.store, OpenedStore):
            raise InputError("This fit holds its own X, so there is nothing to attach.")
        if not isinstance(matrix, OpenedMatrix):
            raise InputError(f"attach takes what open_matrix returns, not {type(matrix).__name__}.")
        store = self.problem.store.attached(matrix._part.reader, matrix._memory)
        return self.changed(problem=replace(self.problem, store=store))

    def changed(self, **fields: Any) -> Self:
        """The design with other fields on the same rows. It keeps its spare columns."""
        design = replace(self, **fields)
        design.spare.update(self.spare)
        return design

    def align(self, name: str, values: Any) -> np.ndarray:
        """One value a used row, from a column's name, a Series or one value a row of the data."""
        if isinstance(values, str):
            series = pd.Series(self._column(name, values))
        elif (matched := self._by_key(name, values)) is not None:
            series = matched
        elif self._is_cut_already(values):
            series = as_series(name, flat(name, values))
        else:
            whole = line_up(name, values, self._data_rows)[0]
            series = as_series(name, flat(name, whole)).iloc[self.rows]
        if (holes := series.isna().to_numpy()).any():
            raise InputError(
                f"{name} is missing in {row_name(self.index, holes.argmax())}. Give a value for "
                "every row that is fitted."
            )
        return as_labels(values if isinstance(values, str) else name, series)

    @property
    def _data_rows(self) -> Rows:
        return Rows(len(self.data_index), self.data_index if self.labelled else None)

    def _by_key(self, name: str, values: Any) -> pd.Series | None:
        """A Series with IDs, if the columns that the fit has kept say which rows those are."""
        if not isinstance(values, pd.Series) or is_row_numbers(values.index):
            return None
        if self.labelled and not is_row_numbers(self.data_index):
            return None
        kept = pd.DataFrame(self.spare | self.reserved, index=pd.RangeIndex(len(self.index)))
        rows = Rows(len(self.index), None, kept)
        if not key_columns(values.index, rows)[0]:
            return None
        return as_series(name, line_up(name, values, rows)[0])

    def _is_cut_already(self, values: Any) -> bool:
        if isinstance(values, pd.Series) and self.labelled:
            return values.index.equals(self.index)
        shape = values.shape if hasattr(values, "shape") else np.asarray(values, object).shape
        return shape == (len(self.index),)

    def _column(self, argument: str, name: str) -> Any:
        for kept in (self.reserved, self.spare):
            if name in kept:
                return kept[name]
        if name in self.spec.columns and self.problem.imputer is None:
            return self.problem.store.take(self.spec.resolve([name]))[:, 0]
        raise InputError(
            f"{argument}={name!r} is not a column that this fit has kept. Pass the values "
            f"themselves, as in {argument}=data[{name!r}]."
        )


def variable_labels(table: Any) -> dict[str, str]:
    """Those in a frame's `attrs`, where maketables' reader of Stata files puts them."""
    labels = table.attrs.get("variable_labels") if isinstance(table, pd.DataFrame) else None
    pairs = labels.items() if isinstance(labels, Mapping) else ()
    return {str(name): text for name, text in pairs if isinstance(text, str) and text}


def spare_columns(source: Source, kept: set[str], rows: Ints) -> dict[str, Any]:
    """A few columns that are not `kept` as they stand, for `cv(cluster="site")` and the like."""
    others = [name for name in source.position if name not in kept]
    room = min(max(_SPARE_CELLS // len(rows), _SPARE_COLUMNS[0]), _SPARE_COLUMNS[1])
    if len(others) > room:  # labels are likelier to be wanted than measurements
        others.sort(key=lambda name: source.types[source.position[name]].kind == "f")
    return {n: source.frame.iloc[:, source.position[n]].array.take(rows) for n in others[:room]}
