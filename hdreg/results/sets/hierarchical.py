"""The result of `hierarchical_test`."""

from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.checks import check_choice
from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Bools, Floats, Ints
from hdreg.inference.sets.tree import ClusterTree
from hdreg.report.plots.sets import Branches, plot_lanes, plot_tree, tree_over_lanes
from hdreg.report.tables.cells import format_pvalue
from hdreg.results.fitted import counted
from hdreg.results.sets.sets import Sets


@stored("HierarchicalSets", kw_only=True)
class HierarchicalSets(Sets):
    """The smallest rejected clusters of a tree. It holds no coefficients and no predictors.

    Attributes
    ----------
    siglevel : float
        The bound on the chance that any set holds no effect.
    pvalue : float
        The p-value of the root, which tests that no column has an effect.
    trim : bool
        Whether the sets were cut down from their clusters.
    seed : int
        The seed that reproduces the result.
    """

    siglevel: float
    pvalue: float
    trim: bool
    seed: int
    _tree: ClusterTree
    _own_tree: bool
    _leaves: Ints
    """The first column of each leaf."""
    _nodes: Ints
    """The node of each set."""
    _pvalues: Floats
    _rejected: Bools
    _tested: int
    _errors: str

    @property
    def pvalues_adj(self) -> pd.Series:
        """For each set, a p-value that is adjusted for all the tests and the clusters above."""
        return self._by_set(self._pvalues)

    @property
    def linkage(self) -> Floats | None:
        """The tree in SciPy's form, to pass as ``tree=`` for another response.

        Its leaves are the tested columns, with one for a factor. None unless the tree is binary.
        """
        return self._tree.linkage()

    def plot(
        self, *, which: str | None = None, positions: Any = None, ax: Axes | None = None
    ) -> Axes:
        """Draw the sets along the columns, under their tree.

        Parameters
        ----------
        which : {"sets", "tree"}, optional
            Draw only one of the two. With `ax`, the default is the sets.
        positions : array, Series or dict, optional
            One number a column, such as a wavelength. A Series' name labels the axis.
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes
            Those of the sets, unless only the tree is drawn.
        """
        if check_choice("which", which, (None, "sets", "tree")) == "tree":
            if positions is not None:
                raise InputError("positions places the sets, and the tree has its own order.")
            return self._plot_tree(ax)
        axis = self._axis(positions)
        if which is None and ax is None:
            upper, ax = tree_over_lanes(len(self._members))
            self._plot_tree(upper)
        names = self._plot_names()
        for k, name in enumerate(self._names()):
            names[k] = f"{k + 1}: {name}" if name else names[k]
        return plot_lanes(axis, list(self._members), names, ax)

    def _plot_tree(self, ax: Axes | None) -> Axes:
        tree = self._tree
        branches = Branches(tree.parent, tree.height, tree.start, tree.stop, self._rejected)
        leaves = list(self._design.spec.columns[self._leaves[tree.order]])
        title = "Height" if self._own_tree else "1 - |correlation|"
        return plot_tree(branches, self._nodes.tolist(), leaves, title, ax)

    def _names(self) -> list[str]:
        return [self._tree.names.get(node, "") for node in self._nodes.tolist()]

    def _words(self) -> tuple[str, list[str], list[str]]:
        source = "as given" if self._own_tree else "by absolute correlation"
        header = [
            f"Tree: {source}; {counted(self._tested, 'cluster')} tested"
            + "; sets trimmed" * self.trim,
            f"Standard errors: {self._errors}",
            f"Test that no column has an effect: p-value {format_pvalue(self.pvalue)}",
        ]
        footer = (
            "Each set holds at least one column with an effect. The chance that any does not is "
            f"at most {self.siglevel:g}."
        )
        if self.trim:
            footer = "Each set should hold an effect, but trimmed sets can miss the level."
        if not self._members:
            footer = f"No set is found at the level {self.siglevel:g}."
        return "Hierarchical test", header, [footer]

    def _summary_values(self) -> dict[str, Any]:
        named = {"Name": names} if any(names := self._names()) else {}
        return named | {"Adj. p-value": self._pvalues}

    def _tidy_values(self, which: Ints, columns: Ints) -> dict[str, Any]:
        named = {"name": np.array(names)[which]} if any(names := self._names()) else {}
        return named | {"pvalue_adj": self._pvalues[which]}
