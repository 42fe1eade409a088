"""The result of stability selection."""

from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.checks import check_count
from hdreg.base.errors import list_some
from hdreg.base.stored import migration, stored
from hdreg.base.types import Axes, Floats, Ints
from hdreg.report.tables.table import Table
from hdreg.results.fitted import Inferred, counted

_RUNNERS_UP = 5
_PLOTTED_ROWS = 20


@stored("Stability", kw_only=True)
class Stability(Inferred):
    """How often each column was selected on half the rows, from `stability_selection`.

    It holds no coefficients and no predictors.

    Attributes
    ----------
    cutoff : float
        The probability from which a column is selected.
    q : int
        The most columns that one half could select.
    pfer : float
        The bound on the expected number of false selections: ``q**2 / ((2 cutoff - 1) p)``. It is
        at most the one asked for.
    nsubsamples : int
    seed : int
        The seed that reproduces the result.

    Examples
    --------
    >>> import hdreg as hd
    >>> fit = hd.stability_selection("y ~ .", hd.datasets.load("diabetes"), seed=1)
    >>> fit.q, round(fit.pfer, 2)
    (2, 0.8)
    """

    cutoff: float
    q: int
    pfer: float
    nsubsamples: int
    seed: int
    _shares: Floats
    _free: Ints
    _selector: str
    _notes: tuple[str, ...]

    @property
    def probabilities(self) -> pd.Series:
        """The share of the halves that selected each column. It is 1 for unpenalised ones."""
        return pd.Series(self._shares, self._design.spec.columns.copy(), copy=True)

    @property
    def selected(self) -> pd.Index:
        """The labels of the columns that reach the cutoff, with the unpenalised ones."""
        return self._design.spec.columns[self._shares >= self.cutoff]

    def tidy(self, *, terms: Any = None, top: int | None = None) -> pd.DataFrame:
        """A row a column, the most stable first: ``term``, ``probability`` and ``selected``.

        The arguments are those of `summary`, but every column is listed by default.
        """
        shares = self.probabilities.iloc[self._rows(terms, top)]
        frame = pd.DataFrame({"probability": shares, "selected": shares >= self.cutoff})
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
        found = len(self.selected) - len(self._free)
        shares = self.probabilities.iloc[self._rows(terms, top, default=found + _RUNNERS_UP)]
        marks = np.where(shares >= self.cutoff, "yes", "")
        size, clusters = f"{self.nobs // 2:,} rows", self._design.problem.clusters
        if clusters is not None:
            size = f"half the {clusters.max(axis=0).min() + 1:,} clusters"
        header = [
            *self._heading_lines(),
            f"Subsamples: {self.nsubsamples:,} (seed {self.seed}) of {size}, in "
            "complementary pairs",
            f"Each takes at most q = {counted(self.q, 'column')}: {self._selector}",
        ]
        footer = [
            f"{counted(found, 'column')} selected at the cutoff {self.cutoff:.4g}.",
            f"Expected number of false selections (PFER): at most {self.pfer:.3g}.",
        ]
        if len(self._free):
            names = list_some(self._design.spec.columns[self._free])
            footer.append(f"Always in the model, and so outside the bound: {names}.")
        frame = pd.DataFrame({"Probability": shares, "Selected": marks})
        footer += [*self._design.notes, *self._notes]
        return Table(frame, "Stability selection", header, footer, {"Selected": "text"}, None)

    def plot(self, *, ax: Axes | None = None, terms: Any = None, top: int | None = None) -> Axes:
        """Draw the largest selection probabilities against the cutoff.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        terms, top
            As in `summary`. By default, 20 columns or all the selected ones.
        """
        from hdreg.report.plots.selection import plot_probabilities

        rows = self._rows(terms, top, default=max(_PLOTTED_ROWS, len(self.selected)))
        shares = self.probabilities.iloc[rows[~np.isin(rows, self._free) | (terms is not None)]]
        title = f"Stability selection: expected false selections at most {self.pfer:.3g}"
        return plot_probabilities(shares, self.cutoff, ax, "Selection probability", title)

    def _rows(self, terms: Any, top: int | None, default: int | None = None) -> Ints:
        """Unpenalised columns, and then the others from the most stable down."""
        rows = np.arange(len(self._shares)) if terms is None else self._design.spec.resolve(terms)
        free, others = np.intersect1d(rows, self._free), np.setdiff1d(rows, self._free)
        others = others[np.argsort(-self._shares[others], kind="stable")]
        if top is not None:
            others = others[: check_count("top", top)]
        elif terms is None and default is not None:
            others = others[self._shares[others] > 0][:default]
        return np.concatenate([free, others])


@migration("Stability", version=1)
def _rename_family(fields: dict[str, Any]) -> dict[str, Any]:
    return {"_response" if name == "_family" else name: value for name, value in fields.items()}
