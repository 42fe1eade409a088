"""What every result with sets of columns has."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.checks import check_count
from hdreg.base.errors import InputError, list_some
from hdreg.base.types import Axes, Floats, Ints
from hdreg.report.plots.sets import ColumnAxis
from hdreg.report.tables.table import Table
from hdreg.results.fitted import Inferred, counted

_MEMBERS_WIDTH = 42
_DENSE = 1 / 3
"""A set that fills this share of its range is shown as the range."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Sets(Inferred):
    """Findings of the form "at least one of these columns has an effect".

    From `hierarchical_test` it also has ``pvalues_adj`` and ``linkage``. From `susie` it has
    ``probabilities``, ``inclusion``, ``params`` and ``predict()``.

    Examples
    --------
    >>> import hdreg as hd
    >>> fit = hd.susie("y ~ .", hd.datasets.load("diabetes"))
    >>> list(fit.sets[0])
    ['bmi']
    """

    _members: tuple[Ints, ...]
    _leaders: Ints
    _correlations: Floats
    _free: Ints
    _idle: Ints
    """Columns that are constant, or that the unpenalised ones reproduce."""
    _notes: tuple[str, ...]

    @property
    def sets(self) -> list[pd.Index]:
        """The labels of each set's columns, in the model's order. The strongest set is first."""
        return [self._design.spec.columns[members] for members in self._members]

    def tidy(self, *, terms: Any = None, top: int | None = None) -> pd.DataFrame:
        """A row a member: its ``set``, from 1, its ``term``, and whether it is ``leading``.

        A test adds the set's ``pvalue_adj``. `susie` adds the set's ``probability``, and the
        column's ``inclusion`` and ``estimate``. The arguments are those of `summary`.
        """
        shown = self._shown(terms, top)
        which = np.repeat(shown, [len(self._members[k]) for k in shown])
        columns = np.concatenate([which[:0], *(self._members[k] for k in shown)])
        return pd.DataFrame(
            {
                "set": which + 1,
                "term": self._design.spec.columns[columns],
                "leading": columns == self._leaders[which],
                **self._tidy_values(which, columns),
            }
        )

    def summary(self, *, terms: Any = None, top: int | None = None) -> Table:
        """A row a set: its size, leading column, members, least correlation and evidence.

        Parameters
        ----------
        terms : str or list, optional
            Show just the sets that hold some of these terms or columns.
        top : int, optional
            Show this many sets, the strongest first.
        """
        shown, labels = self._shown(terms, top), self._design.spec.columns
        members = [members_text(labels, self._members[k]) for k in shown]
        values = {
            "Size": [len(self._members[k]) for k in shown],
            "Leading": labels[self._leaders[shown]],
            "Members": members,
            "Least |r|": self._correlations[shown].round(3),
        }
        own = {name: np.asarray(column)[shown] for name, column in self._summary_values().items()}
        frame = pd.DataFrame(values | own, pd.Index(shown + 1, name="Set"))
        title, method, footer = self._words()
        if len(shown) < len(self._members):
            footer.append(f"Shown: {len(shown):,} of {counted(len(self._members), 'set')}.")
        if any(len(self._members[k]) > 1 for k in shown):
            footer += [
                "The leading column fits best, but any member may be the one with the effect.",
                "Least |r| is the weakest correlation between two members.",
            ]
        if any(text.endswith(" more") or text.startswith("between ") for text in members):
            footer.append("tidy() lists every member.")
        for columns, words in (
            (self._free, "Adjusted for"),
            (self._idle, "Left out as constant" + ", given those" * bool(len(self._free))),
        ):
            if len(columns):
                footer.append(f"{words}: {list_some(labels[columns])}.")
        formats: dict[object, str] = {"Size": "count", "Adj. p-value": "pvalue"}
        formats |= dict.fromkeys(("Leading", "Members", "Name"), "text")
        return Table(
            frame if len(shown) else pd.DataFrame(),
            title,
            [*self._heading_lines(), *method],
            [*footer, *self._design.notes, *self._notes],
            formats,
            digits=3,
        )

    @abstractmethod
    def plot(self, *, positions: Any = None, ax: Axes | None = None) -> Axes:
        """Draw the sets along the columns, or along `positions` such as wavelengths."""

    @abstractmethod
    def _words(self) -> tuple[str, list[str], list[str]]:
        """The title, and the method's lines above and below the table."""

    @abstractmethod
    def _summary_values(self) -> dict[str, Any]:
        """The table's last columns, with a value a set."""

    @abstractmethod
    def _tidy_values(self, which: Ints, columns: Ints) -> dict[str, Any]:
        """The last columns of `tidy`, from each row's set and design column."""

    def _shown(self, terms: Any, top: int | None) -> Ints:
        shown = np.arange(len(self._members))
        if terms is not None:
            asked = self._design.spec.resolve(terms)
            shown = np.flatnonzero([np.isin(own, asked).any() for own in self._members])
        return shown if top is None else shown[: check_count("top", top)]

    def _by_set(self, values: Floats) -> pd.Series:
        return pd.Series(values, pd.RangeIndex(1, len(values) + 1, name="set"), copy=True)

    def _plot_names(self) -> list[str]:
        labels, names = self._design.spec.columns, []
        for k, (members, leader) in enumerate(zip(self._members, self._leaders, strict=True)):
            others = f" and {len(members) - 1:,} more" if len(members) > 1 else ""
            names.append(f"{k + 1}: {labels[leader]}{others}")
        return names

    def _axis(self, positions: Any) -> ColumnAxis:
        """The place of each column, which is NaN for the unpenalised ones."""
        labels = self._design.spec.columns
        drawn = np.delete(np.arange(len(labels)), self._free)
        places = np.full(len(labels), np.nan)
        if positions is None:
            places[drawn] = np.arange(1, len(drawn) + 1)
            return ColumnAxis(places, "Column", list(labels))
        title = getattr(positions, "name", None)
        if isinstance(positions, Mapping):
            positions = pd.Series(positions)
        if isinstance(positions, pd.Series) and not isinstance(positions.index, pd.RangeIndex):
            if positions.index.has_duplicates:
                raise InputError("positions names a column twice. Give one position a column.")
            positions = positions.rename(index=str).reindex(labels)
        try:
            given = np.asarray(positions, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError("positions must be numbers, such as wavelengths.") from None
        if given.shape not in ((len(labels),), drawn.shape):
            raise InputError(
                f"positions has the shape {given.shape}. Give one number for each of the "
                f"{len(drawn):,} columns, or a Series by name."
            )
        places[drawn] = given if given.shape == drawn.shape else given[drawn]
        if len(lacking := drawn[~np.isfinite(places[drawn])]):
            raise InputError(f"positions has no finite number for {list_some(labels[lacking])}.")
        return ColumnAxis(places, "Position" if title is None else str(title), None)


def members_text(labels: pd.Index, members: Ints) -> str:
    """Sorted columns in a short line, such as "a, c to f", "between a and z" or "a and 12 more"."""
    pieces: list[tuple[str, int]] = []
    for run in np.split(members, np.flatnonzero(np.diff(members) > 1) + 1)[:_MEMBERS_WIDTH]:
        if len(run) > 2:
            pieces.append((f"{labels[run[0]]} to {labels[run[-1]]}", len(run)))
        else:
            pieces += [(str(labels[j]), 1) for j in run]
    for count in range(len(pieces), 0, -1):
        rest = len(members) - sum(size for _, size in pieces[:count])
        text = ", ".join(piece for piece, _ in pieces[:count]) + f" and {rest:,} more" * (rest > 0)
        if len(text) <= _MEMBERS_WIDTH:
            break
    if rest and _DENSE * (members[-1] - members[0]) <= len(members):
        return f"between {labels[members[0]]} and {labels[members[-1]]}"
    return text
