"""The result of stability selection."""

import math
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.checks import check_count
from hdreg.base.errors import list_some
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats, Ints
from hdreg.families import Family
from hdreg.formula import Design
from hdreg.report.tables.table import Table
from hdreg.results.result import Result
from hdreg.results.wording import counted, heading_lines

_RUNNERS_UP = 5
_PLOTTED_ROWS = 20


@stored("StabilityRecord", kw_only=True)
class StabilityRecord:
    """`pfer` is the bound for exchangeable noise, which does not cover the `stand_ins`.

    Those are selected columns, each with its most correlated one.
    """

    design: Design
    family: Family
    frequencies: Floats
    free: Ints
    cutoff: float
    q: int
    pfer: float
    nsubsamples: int
    seed: int
    selector: str
    notes: tuple[str, ...]
    stand_ins: dict[int, int] = field(default_factory=dict)

    @property
    def n_selected(self) -> int:
        """The penalised columns that reach the cutoff."""
        return int((self.frequencies >= self.cutoff).sum()) - len(self.free)

    def rows(self, terms: Any, top: int | None, default: int | None = None) -> Ints:
        """Unpenalised columns, and then the others from the most stable down."""
        rows = (
            np.arange(len(self.frequencies)) if terms is None else self.design.spec.resolve(terms)
        )
        free, others = np.intersect1d(rows, self.free), np.setdiff1d(rows, self.free)
        others = others[np.argsort(-self.frequencies[others], kind="stable")]
        if top is not None:
            others = others[: check_count("top", top)]
        elif terms is None and default is not None:
            others = others[self.frequencies[others] > 0][:default]
        return np.concatenate([free, others])


@stored("Stability")
class Stability(Result):
    """How often each column was selected on half the rows, from `stability_selection`.

    It holds no coefficients and no predictors.

    Examples
    --------
    >>> import hdreg as hd
    >>> fit = hd.stability_selection("y ~ .", hd.datasets.load("diabetes"), seed=1)
    >>> fit.q, round(fit.pfer, 2)
    (2, 0.8)
    """

    _record: StabilityRecord

    @property
    def cutoff(self) -> float:
        """The probability from which a column is selected."""
        return self._record.cutoff

    @property
    def q(self) -> int:
        """The most columns that one half could select."""
        return self._record.q

    @property
    def pfer(self) -> float:
        """The bound on the expected number of false selections: ``q**2 / ((2 cutoff - 1) p)``.

        It is at most the one asked for, and NaN if there are `stand_ins`.
        """
        return math.nan if self._record.stand_ins else self._record.pfer

    @property
    def stand_ins(self) -> pd.Series:
        """The selected columns that correlated ones could replace, each with its closest."""
        columns, doubts = self._record.design.spec.columns, self._record.stand_ins
        return pd.Series(columns[list(doubts.values())], columns[list(doubts)], name="closest")

    @property
    def nsubsamples(self) -> int:
        """The number of halves."""
        return self._record.nsubsamples

    @property
    def seed(self) -> int:
        """The seed that reproduces the result."""
        return self._record.seed

    @property
    def probabilities(self) -> pd.Series:
        """The fraction of the halves that selected each column. It is 1 for unpenalised ones."""
        return pd.Series(
            self._record.frequencies, self._record.design.spec.columns.copy(), copy=True
        )

    @property
    def selected(self) -> pd.Index:
        """The labels of the columns that reach the cutoff, with the unpenalised ones."""
        return self._record.design.spec.columns[self._record.frequencies >= self.cutoff]

    def tidy(self, *, terms: Any = None, top: int | None = None) -> pd.DataFrame:
        """A row a column, the most stable first: ``term``, ``probability`` and ``selected``.

        The arguments are those of `summary`, but every column is listed by default.
        """
        listed = self.probabilities.iloc[self._record.rows(terms, top)]
        frame = pd.DataFrame({"probability": listed, "selected": listed >= self.cutoff})
        return frame.rename_axis("term").reset_index()

    def summary(self, *, terms: Any = None, top: int | None = None) -> Table:
        """The selected columns and the next few, with the bound on false selections.

        Parameters
        ----------
        terms : str or list, optional
            Show just these terms or columns.
        top : int, optional
            Show this many penalised columns, the most stable first.
        """
        return _table(self._record, terms, top)

    def plot(self, *, ax: Axes | None = None, terms: Any = None, top: int | None = None) -> Axes:
        """Draw the largest selection probabilities against the cutoff.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        terms, top
            As in `summary`. By default, 20 columns or all the selected ones.
        """
        from hdreg.report.plots.selection import plot_probabilities

        record = self._record
        rows = record.rows(terms, top, default=max(_PLOTTED_ROWS, len(self.selected)))
        shown = self.probabilities.iloc[rows[~np.isin(rows, record.free) | (terms is not None)]]
        title = f"Stability selection: expected false selections at most {record.pfer:.3g}"
        if record.stand_ins:
            title = "Stability selection: no bound, as columns stand in for others"
        return plot_probabilities(shown, self.cutoff, ax, "Selection probability", title)


def _table(record: StabilityRecord, terms: Any, top: int | None) -> Table:
    design, columns = record.design, record.design.spec.columns
    rows = record.rows(terms, top, default=record.n_selected + _RUNNERS_UP)
    frame = pd.DataFrame({"Probability": record.frequencies[rows]}, columns[rows])
    frame["Selected"] = np.where(frame["Probability"] >= record.cutoff, "yes", "")
    size, clusters = f"{design.problem.n // 2:,} rows", design.problem.clusters
    if clusters is not None:
        size = f"half the {clusters.max(axis=0).min() + 1:,} clusters"
    header = [
        *heading_lines(design, record.family),
        f"Subsamples: {record.nsubsamples:,} (seed {record.seed}) of {size}, in "
        "complementary pairs",
        f"Each takes at most q = {counted(record.q, 'column')}: {record.selector}",
    ]
    footer = [f"{counted(record.n_selected, 'column')} selected at the cutoff {record.cutoff:.4g}."]
    if doubts := record.stand_ins:
        frame["May stand in for"] = [columns[doubts[j]] if j in doubts else "" for j in rows]
        footer.append(f"No bound on false selections holds for {list_some(columns[list(doubts)])}.")
        footer.append(
            "The data cannot tell these from correlated columns, of which the closest is named."
        )
    if not doubts or len(doubts) < record.n_selected:
        which = " among the others" * bool(doubts)
        footer.append(
            f"Expected number of false selections (PFER){which}: at most {record.pfer:.3g}."
        )
    if len(record.free):
        names = list_some(columns[record.free])
        footer.append(f"Always in the model, and so outside the bound: {names}.")
    footer += [*design.notes, *record.notes]
    formats = dict.fromkeys(frame.columns[1:], "text")
    return Table(frame, "Stability selection", header, footer, formats, None)
