"""A graph as the plots see it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypedDict

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.errors import InputError, did_you_mean
from hdreg.base.types import Floats, Ints

MOST_GROUPS = 32


class NetworkOptions(NamedTuple):
    """How a user wants nodes drawn, which every plot of a graph takes.

    Parameters
    ----------
    pos : dict, DataFrame or array, optional
        An (x, y) for each node, by name or in order, or "circle". See `layout`.
    labels : "auto", bool, list or dict
        "auto" names every node of a small graph and the hubs of a large one. A list holds the
        nodes to name, or one new name a node. A dict maps nodes to the text to show.
    groups : dict, Series or list, optional
        Colours the nodes, with a legend: each node's group, by name or in order, or a dict
        from each group to a list of its nodes. Nodes that are left out are grey.
    font : str, optional
        A font family or file. By default installed fonts fill in for missing characters.
    """

    pos: Any = None
    labels: Any = "auto"
    groups: Any = None
    font: Any = None


class NetworkKeywords(TypedDict, total=False):
    """The same as keywords, for editors and type checkers."""

    pos: Any
    labels: Any
    groups: Any
    font: Any


@dataclass(frozen=True, eq=False)
class Network:
    """Named nodes, and edges from `first` to `second`, each listed once.

    `strength` is zero for an edge that only one end found, and NaN where it is undefined.
    `meaning` names it in legends, and is empty when edges have no strength to show. `groups`
    colours the nodes.
    """

    names: pd.Index
    first: Ints
    second: Ints
    strength: Floats
    meaning: str = ""
    signed: bool = False
    groups: pd.Categorical | None = None

    def grouped(self, groups: Any) -> Self:
        """With the caller's `groups=`: a group for each node, or a list of nodes for each group."""
        if groups is None:
            return self
        given, order = _group_of_each(groups, self.names)
        try:
            used = set(given)
        except TypeError:
            raise InputError("groups must give each node one label, such as a name.") from None
        in_order = dict.fromkeys([*order, *given])
        levels = [level for level in in_order if level in used and pd.isna(level) is not True]
        if len(levels) > MOST_GROUPS:
            raise InputError(
                f"groups has {len(levels):,} levels, and a plot tells {MOST_GROUPS} apart. "
                "Merge some."
            )
        code = {level: k for k, level in enumerate(levels)}
        names = pd.Index(levels, dtype=object, tupleize_cols=False)
        codes = [code.get(level, -1) for level in given]
        return replace(self, groups=pd.Categorical.from_codes(codes, names))

    def adjacency(self) -> sp.csr_array:
        """The symmetric boolean matrix."""
        where = np.r_[self.first, self.second], np.r_[self.second, self.first]
        size = len(self.names)
        return sp.csr_array((np.ones(len(where[0]), dtype=np.bool_), where), shape=(size, size))

    def degrees(self) -> Ints:
        """The number of edges at each node."""
        return np.bincount(np.r_[self.first, self.second], minlength=len(self.names))

    def components(self) -> Ints:
        """The number of each node's connected component."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.adjacency(), directed=False)[1]

    def strongest(self) -> float:
        """The largest size of a strength, or 1 if there is none."""
        return float(np.nanmax(np.abs(self.strength), initial=0)) or 1.0


def _group_of_each(groups: Any, names: pd.Index) -> tuple[list[Any], list[Any]]:
    """Each node's group, or None; and the order of the groups, as far as the caller set one."""
    if isinstance(groups, str) or not isinstance(groups, Iterable):
        raise InputError(f"groups must be a dict, a Series or a list, not {groups!r}.")
    order = list(getattr(getattr(groups, "dtype", None), "categories", ()))
    by_name = isinstance(groups, pd.Series) and not isinstance(groups.index, pd.RangeIndex)
    if not (by_name or isinstance(groups, Mapping)):
        given = list(groups)
        if len(given) != len(names):
            raise InputError(
                f"groups has {len(given):,} values, and there are {len(names):,} nodes. Give one "
                "a node, or a dict."
            )
        return given, order
    pairs = list(groups.items())  # type: ignore[attr-defined]
    if all(pd.api.types.is_list_like(members) for _, members in pairs):
        order = [level for level, _ in pairs]
        pairs = [(node, level) for level, members in pairs for node in members]
    found: dict[str, Any] = {}
    for node, level in pairs:
        if str(node) not in names:
            raise InputError(f"groups names {node!r}, which is no node.{did_you_mean(node, names)}")
        if str(node) in found:
            raise InputError(f"groups names {node!r} twice. A node has one colour.")
        found[str(node)] = level
    return [found.get(name) for name in names], order
