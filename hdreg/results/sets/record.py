"""The record behind every result with sets of columns."""

from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.checks import check_count
from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.families import Family
from hdreg.formula import Design


@stored("SetsRecord", kw_only=True)
class SetsRecord:
    """Sets of columns, the strongest first, on a design whose predictors are not kept.

    Attributes
    ----------
    members, leaders, correlations
        Each set's columns, the one that fits best, and the least correlation between two.
    free, idle
        The unpenalised columns, and those that are constant or collinear with them.
    by_set, by_column
        The last columns of `tidy`, with a value a set or a design column. `summary` has the first.
    title, method, legend, notes
        The summary's first line, and its lines above and below the table.
    heading
        The lines on the call and the data, if they are not the design's.
    details
        A stored record of the method's own, for the members that its class adds.
    """

    design: Design
    family: Family
    members: tuple[Ints, ...]
    leaders: Ints
    correlations: Floats
    free: Ints
    idle: Ints
    by_set: dict[str, np.ndarray]
    by_column: dict[str, Floats] = field(default_factory=dict)
    title: str = ""
    method: tuple[str, ...] = ()
    legend: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    heading: tuple[str, ...] = ()
    details: Any = None

    def shown(self, terms: Any, top: int | None) -> Ints:
        """The sets that a user's `terms` and `top` leave."""
        shown = np.arange(len(self.members))
        if terms is not None:
            asked = self.design.spec.resolve(terms)
            shown = np.flatnonzero([np.isin(own, asked).any() for own in self.members])
        return shown if top is None else shown[: check_count("top", top)]

    def series(self, name: str) -> pd.Series:
        """One of `by_set`, under the sets' numbers."""
        numbers = pd.RangeIndex(1, len(self.members) + 1, name="set")
        return pd.Series(self.by_set[name], numbers, copy=True)
