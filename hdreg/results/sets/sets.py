"""What every result with sets of columns has."""

from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import list_some
from hdreg.base.types import Axes, Ints
from hdreg.report.plots.sets import plot_lanes
from hdreg.report.tables.table import Table
from hdreg.results.result import Result
from hdreg.results.sets.drawing import column_axis, plot_names
from hdreg.results.sets.record import SetsRecord
from hdreg.results.wording import counted, heading_lines

_HEADINGS = {"name": "Name", "pvalue_adj": "Adj. p-value", "probability": "Probability"}
_MEMBERS_WIDTH = 42
_DENSE = 1 / 3
"""A set that fills this fraction of its range is shown as the range."""


class Sets(Result):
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

    _record: SetsRecord

    @property
    def sets(self) -> list[pd.Index]:
        """The labels of each set's columns, in the model's order. The strongest set is first."""
        return [self._record.design.spec.columns[members] for members in self._record.members]

    def tidy(self, *, terms: Any = None, top: int | None = None) -> pd.DataFrame:
        """A row a member: its ``set``, from 1, its ``term``, and whether it is ``leading``.

        A test adds the set's ``pvalue_adj``. `susie` adds the set's ``probability``, and the
        column's ``inclusion`` and ``estimate``. The arguments are those of `summary`.
        """
        record = self._record
        shown = record.shown(terms, top)
        which = np.repeat(shown, [len(record.members[k]) for k in shown])
        columns = np.concatenate([which[:0], *(record.members[k] for k in shown)])
        return pd.DataFrame(
            {
                "set": which + 1,
                "term": record.design.spec.columns[columns],
                "leading": columns == record.leaders[which],
                **{name: values[which] for name, values in record.by_set.items()},
                **{name: values[columns] for name, values in record.by_column.items()},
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
        return _summary(self._record, terms, top)

    def plot(self, *, positions: Any = None, ax: Axes | None = None) -> Axes:
        """Draw the sets along the columns, or along `positions` such as wavelengths."""
        record = self._record
        return plot_lanes(
            column_axis(record, positions), list(record.members), plot_names(record), ax
        )


def _summary(record: SetsRecord, terms: Any, top: int | None) -> Table:
    shown, labels = record.shown(terms, top), record.design.spec.columns
    members = [members_text(labels, record.members[k]) for k in shown]
    values = {
        "Size": [len(record.members[k]) for k in shown],
        "Leading": labels[record.leaders[shown]],
        "Members": members,
        "Least |r|": record.correlations[shown].round(3),
    }
    own = {_HEADINGS[name]: column[shown] for name, column in record.by_set.items()}
    frame = pd.DataFrame(values | own, pd.Index(shown + 1, name="Set"))
    footer = list(record.legend)
    if len(shown) < len(record.members):
        footer.append(f"Shown: {len(shown):,} of {counted(len(record.members), 'set')}.")
    if any(len(record.members[k]) > 1 for k in shown):
        footer += [
            "The leading column fits best, but any member may be the one with the effect.",
            "Least |r| is the weakest correlation between two members.",
        ]
    if any(text.endswith(" more") or text.startswith("between ") for text in members):
        footer.append("tidy() lists every member.")
    for columns, words in (
        (record.free, "Adjusted for"),
        (record.idle, "Left out as constant" + ", given those" * bool(len(record.free))),
    ):
        if len(columns):
            footer.append(f"{words}: {list_some(labels[columns])}.")
    formats: dict[object, str] = {"Size": "count", "Adj. p-value": "pvalue"}
    formats |= dict.fromkeys(("Leading", "Members", "Name"), "text")
    return Table(
        frame if len(shown) else pd.DataFrame(),
        record.title,
        [*(record.heading or heading_lines(record.design, record.family)), *record.method],
        [*footer, *record.design.notes, *record.notes],
        formats,
        digits=3,
    )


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
