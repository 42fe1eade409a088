"""The margins of a Model, which have no standard errors."""

import pandas as pd

from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats
from hdreg.report.tables.table import Printable, Table
from hdreg.results.margins.grid import Grid


@stored("ModelMargins")
class ModelMargins(Printable):
    """What a Model's ``margins()`` and ``means()`` return: shrunken estimates, without errors."""

    _grid: Grid
    _estimates: Floats
    _heading: tuple[str, ...]

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return pd.Series(self._estimates, self._grid.frame.index.copy(), copy=True)

    def tidy(self) -> pd.DataFrame:
        """A row an estimate: ``term``, the values and the group that it is at, and ``estimate``."""
        return self._grid.beside(self.params.rename("estimate").rename_axis("term").reset_index())

    def summary(self) -> Table:
        """The same as a table."""
        grid = self._grid
        footer = [
            f"Estimate: {grid.quantity}, averaged over the fitted rows.",
            "The penalty shrinks these. For intervals, use debiased_lasso.",
            *grid.notes,
        ]
        return Table(self.params.to_frame("Estimate"), grid.title, self._heading, footer)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the effect curve, or each estimate.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        """
        return self._grid.draw(self.params.to_frame("estimate"), self._grid.title, ax)
