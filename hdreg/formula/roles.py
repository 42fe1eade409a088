"""The parts that columns play beside the formula, and what a design records of them.

A role holds terms (`treatment`, `instruments`, `unpenalized`), labels of rows (`cluster`, `absorb`
and those of `labels`), or one number a row (those of `numbers`).
"""

from collections.abc import Iterable, Mapping
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError, list_some
from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.formula.tables.source import default_name


def _none() -> Ints:
    return np.empty(0, dtype=np.int64)


@stored("Roles")
class Roles:
    """What the roles came to, on the used rows.

    Attributes
    ----------
    treatments, instruments
        Positions of columns. They are in `Problem.unpenalized` only if `unpenalized` names them.
    absorbed
        The codes of each absorbed factor, by its name.
    sampled
        In a survey: how many clusters were sampled in each row's stratum.
    slopes
        By an absorbed factor's name, the variables that have a slope in each of its levels.
    clusters
        What to call each column of `Problem.clusters`.
    labels, numbers
        The other roles, by their arguments' names. Labels are categorical, as from `grouping`.
    """

    treatments: Ints = field(default_factory=_none)
    instruments: Ints = field(default_factory=_none)
    absorbed: dict[str, Ints] = field(default_factory=dict)
    clusters: tuple[str, ...] = ()
    labels: dict[str, pd.Series] = field(default_factory=dict)
    numbers: dict[str, Floats] = field(default_factory=dict)
    slopes: dict[str, dict[str, Floats]] = field(default_factory=dict)
    sampled: Ints | None = None

    @property
    def absorbed_names(self) -> list[str]:
        """The absorbed factors as `absorb` writes them, with their slopes."""
        slopes = {name: f"[{', '.join(own)}]" for name, own in self.slopes.items()}
        return [name + slopes.get(name, "") for name in self.absorbed]

    @property
    def absorbed_slopes(self) -> list[tuple[int, Floats]]:
        """Each variable with slopes, after its factor's position."""
        names = list(self.absorbed)
        return [
            (names.index(f), values) for f, own in self.slopes.items() for values in own.values()
        ]


def column_names(table: Any) -> list[str]:
    """The names in any kind of table, before it is read. A matrix has none."""
    if isinstance(table, Mapping):
        return list(map(str, table))
    names = getattr(table, "column_names", None) if not isinstance(table, pd.DataFrame) else None
    return list(map(str, getattr(table, "columns", ()) if names is None else names))


def as_terms(argument: str, value: Any, columns: list[str], width: int | None) -> list[str]:
    """Names or formula text. Beside an X of some `width`, positions and masks become names."""
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if all(isinstance(item, str) or str(item) in columns for item in items):
        texts = list(map(str, items))
        if len(set(texts)) == len(texts) or len(texts) < 10:
            return texts
    elif width is not None and len(items) <= width:
        at = positions_in(argument, items, width)
        if at is not None and len(set(at)) == len(at):
            return [columns[j] if columns else default_name(j) for j in at]
    raise InputError(
        f"{argument} must name columns, as in {argument}='a + b', and not hold their values. Put "
        "them in the data or in X, and give their names or positions."
    )


def positions_in(argument: str, chosen: Any, n_columns: int) -> Ints | None:
    """The columns that a mask or a list of positions picks; None if `chosen` holds names."""
    array = np.atleast_1d(np.asarray(list(chosen) if isinstance(chosen, set) else chosen))
    if array.dtype.kind == "b" and array.shape == (n_columns,):
        return np.flatnonzero(array)
    if array.dtype.kind not in "biu":
        return None
    if array.dtype.kind == "b" or array.ndim != 1 or ((array < 0) | (array >= n_columns)).any():
        raise InputError(
            f"{argument} must be names, positions from 0 to {n_columns - 1:,}, or a mask with "
            f"one entry for each of the {n_columns:,} columns."
        )
    return array.astype(np.int64)


def check_treatments(treatments: Ints, instruments: Ints, filled: Ints, labels: pd.Index) -> None:
    """Refuse columns that cannot play these roles. Those in `filled` have imputed cells."""
    if not len(treatments):
        raise InputError("treatment has no terms. Name one, as in treatment='dose'.")
    if len(both := np.intersect1d(treatments, instruments)):
        raise InputError(
            f"{list_some(labels[both])} is both a treatment and an instrument. If it needs no "
            "instrument, move it to unpenalized."
        )
    if len(imputed := np.intersect1d(filled, np.union1d(treatments, instruments))):
        raise InputError(
            f"{list_some(labels[imputed])} has missing values, and missing='mean' fills only "
            "the controls. Drop those rows."
        )
