"""The result of `hierarchical_test`."""

from dataclasses import replace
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
from hdreg.results.sets.drawing import column_axis, plot_names
from hdreg.results.sets.record import SetsRecord
from hdreg.results.sets.sets import Sets
from hdreg.results.wording import counted


@stored("TreeTests", kw_only=True)
class TreeTests:
    """The details of a hierarchical test."""

    siglevel: float
    pvalue: float
    seed: int
    tree: ClusterTree
    is_own_tree: bool
    leaves: Ints
    """The first column of each leaf."""
    nodes: Ints
    """The node of each set."""
    rejected: Bools


@stored("HierarchicalSets")
class HierarchicalSets(Sets):
    """The smallest rejected clusters of a tree. It holds no coefficients and no predictors."""

    @property
    def siglevel(self) -> float:
        """The bound on the chance that any set holds no effect."""
        return self._record.details.siglevel

    @property
    def pvalue(self) -> float:
        """The p-value of the root, which tests that no column has an effect."""
        return self._record.details.pvalue

    @property
    def seed(self) -> int:
        """The seed that reproduces the result."""
        return self._record.details.seed

    @property
    def pvalues_adj(self) -> pd.Series:
        """For each set, a p-value that is adjusted for all the tests and the clusters above."""
        return self._record.series("pvalue_adj")

    @property
    def linkage(self) -> Floats | None:
        """The tree in SciPy's form, to pass as ``tree=`` for another response.

        Its leaves are the tested columns, with one for a factor. None unless the tree is binary.
        """
        return self._record.details.tree.linkage()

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
        record = self._record
        if check_choice("which", which, (None, "sets", "tree")) == "tree":
            if positions is not None:
                raise InputError("positions places the sets, and the tree has its own order.")
            return _draw_tree(record, ax)
        axis = column_axis(record, positions)
        if which is None and ax is None:
            upper, ax = tree_over_lanes(len(record.members))
            _draw_tree(record, upper)
        names = plot_names(record)
        for k, name in enumerate(record.by_set.get("name", ())):
            names[k] = f"{k + 1}: {name}" if name else names[k]
        return plot_lanes(axis, list(record.members), names, ax)


def _draw_tree(record: SetsRecord, ax: Axes | None) -> Axes:
    tests, tree = record.details, record.details.tree
    branches = Branches(tree.parent, tree.height, tree.start, tree.stop, tests.rejected)
    leaves = list(record.design.spec.columns[tests.leaves[tree.order]])
    title = "Height" if tests.is_own_tree else "1 - |correlation|"
    return plot_tree(branches, tests.nodes.tolist(), leaves, title, ax)


def described(record: SetsRecord, tested: int, errors: str) -> SetsRecord:
    """The record with the sets' names and its text, after so many tests with such errors."""
    tests: TreeTests = record.details
    names = [tests.tree.names.get(node, "") for node in tests.nodes.tolist()]
    source = "as given" if tests.is_own_tree else "by absolute correlation"
    legend = (
        "Each set holds at least one column with an effect. The chance that any does not is "
        f"at most {tests.siglevel:g}."
    )
    if not record.members:
        legend = f"No set is found at the level {tests.siglevel:g}."
    return replace(
        record,
        by_set=({"name": np.array(names)} if any(names) else {}) | record.by_set,
        title="Hierarchical test",
        method=(
            f"Tree: {source}; {counted(tested, 'cluster')} tested",
            f"Standard errors: {errors}",
            f"Test that no column has an effect: p-value {format_pvalue(tests.pvalue)}",
        ),
        legend=(legend,),
    )
