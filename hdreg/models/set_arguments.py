"""What the front ends for sets of columns read: the columns that compete, and a user's tree."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError, list_some
from hdreg.base.types import Floats, Ints
from hdreg.data.scaling import centre_response
from hdreg.families import Family
from hdreg.formula import Design
from hdreg.inference.linear.columns import ColumnView
from hdreg.inference.sets.tree import ClusterTree

_LEAST_DF = 2
_DEEPEST = 100
_FORMS = (
    "Give a SciPy linkage, a dict from groups to their columns, nested lists of columns, or one "
    "label a column."
)


def competing_columns(design: Design, family: Family, method: str) -> ColumnView:
    """The adjusted columns, once it is clear that they have something to explain."""
    problem = design.problem
    if len(problem.free) == problem.p:
        raise InputError(f"{method} has nothing to choose from, since every column is unpenalized.")
    columns = ColumnView.of(problem, family.is_centred(problem))
    if columns.df < _LEAST_DF:
        raise InputError(
            f"{method} needs at least {problem.n - columns.df + _LEAST_DF:,} rows here, and there "
            f"are {problem.n:,}. Give more rows, or fewer unpenalized terms."
        )
    if family.least_squares:
        response = columns.root * centre_response(problem)[0]
        if np.abs(columns.project(response)).max() <= 1e-12 * np.abs(response).max():
            raise InputError(
                "The intercept, the offset and the unpenalized terms fit the response exactly, so "
                "nothing is left to explain. Check that none of them is a copy of it."
            )
    return columns


def read_tree(tree: Any, design: Design, terms: list[Ints]) -> ClusterTree:
    """A user's tree over the `terms`. Columns that are in none of them are passed over."""
    if not _is_nested(tree):
        raise InputError(f"tree cannot be {tree!r}. {_FORMS}")
    if isinstance(tree, Iterator):
        tree = list(tree)
    if (linkage := _as_linkage(tree, design)) is not None:
        return ClusterTree.from_linkage(linkage, _places(len(linkage) + 1, design, terms, "leaves"))
    branches = _Branches(design, terms)
    if (labels := _as_labels(tree, design)) is None:
        branches.add_nested(tree, 0)
    else:
        branches.add_labels(labels)
    return branches.tree()


def _as_linkage(tree: Any, design: Design) -> Floats | None:
    if isinstance(tree, Mapping | pd.Series | pd.DataFrame):
        return None
    try:
        values = np.asarray(tree)
    except ValueError:
        return None
    if values.dtype.kind != "f" or values.shape[1:] != (4,):
        return None
    count = len(values)
    merged, made = values[:, :2], np.arange(count + 1, 2 * count + 1)[:, None]
    once = np.array_equal(np.sort(merged, axis=None), np.arange(2 * count))
    if once and (merged < made).all() and np.isfinite(values).all():
        return values
    if count == design.problem.p:
        return None
    raise InputError(
        "tree is not a valid SciPy linkage: each cluster must be merged once, after it is made, at "
        "a finite height."
    )


def _places(count: int, design: Design, terms: list[Ints], things: str) -> Ints:
    """Each term's place among `count` things: one a column, a penalised column or a term."""
    problem, first = design.problem, np.array([term[0] for term in terms])
    penalised = np.delete(np.arange(problem.p), problem.free)
    if count == len(terms):
        return np.arange(count)
    if count == len(penalised):
        return np.searchsorted(penalised, first)
    if count == problem.p:
        return first
    raise InputError(
        f"tree has {count:,} {things}, and there are {len(penalised):,} penalised columns. {_FORMS}"
    )


def _as_labels(tree: Any, design: Design) -> pd.DataFrame | None:
    """A row a column and a column a level, unless the tree lists the columns by name."""
    known = {*design.spec.columns, *design.spec.terms}
    if isinstance(tree, pd.Series | pd.DataFrame):
        return pd.DataFrame(tree)
    if isinstance(tree, Mapping):
        by_column = len(tree) and all(str(key) in known for key in tree)
        if not by_column or any(str(name) in known for name in _texts(tree.values())):
            return None
        return _paths(tree.values()).set_axis(list(map(str, tree)))
    if any(isinstance(item, Mapping) for item in tree) or known & set(_texts(tree)):
        return None
    labels, counts = _paths(tree), (design.problem.p, design.problem.p - len(design.problem.free))
    by_level = len(labels) not in counts and labels.shape[1] in counts
    return labels.T if by_level else labels


def _paths(items: Any) -> pd.DataFrame:
    """A row for each label or list of labels, with blanks after the shorter ones."""
    rows = [list(item) if _is_nested(item) else [item] for item in items]
    longest = max(map(len, rows), default=0)
    return pd.DataFrame([row + [None] * (longest - len(row)) for row in rows], dtype=object)


def _is_nested(item: Any) -> bool:
    return np.iterable(item) and not isinstance(item, str | bytes)


def _texts(items: Any, depth: int = 0) -> list[str]:
    """All the text at the ends of nested lists and dicts."""
    if not _is_nested(items):
        return [items] if isinstance(items, str) else []
    if depth > _DEEPEST:
        raise InputError(f"tree nests deeper than {_DEEPEST} levels. Give a SciPy linkage.")
    inner = items.values() if isinstance(items, Mapping) else items
    return [text for item in inner for text in _texts(item, depth + 1)]


class _Branches:
    """Groups as they are read. Group 0 is the root."""

    def __init__(self, design: Design, terms: list[Ints]) -> None:
        self._design, self._terms = design, terms
        self._parent, self._depth = [-1], [0]
        self._names: dict[int, str] = {}
        self._group_of = np.full(design.problem.p, -1)

    def add_nested(self, items: Any, group: int) -> None:
        """Put a column, or the items of a list or a dict, in a group."""
        if self._depth[group] > _DEEPEST:
            raise InputError(f"tree nests deeper than {_DEEPEST} levels. Give a SciPy linkage.")
        if isinstance(items, Mapping):
            for name, inner in items.items():
                self.add_nested(inner, self._new(group, name))
        elif _is_nested(items):
            for inner in items:
                is_list = _is_nested(inner) and not isinstance(inner, Mapping)
                self.add_nested(inner, self._new(group, None) if is_list else group)
        else:
            self._place(self._columns(items), group)

    def add_labels(self, labels: pd.DataFrame) -> None:
        """Put columns in groups by their labels, the widest level first. A blank ends a path."""
        if isinstance(labels.index, pd.RangeIndex):
            rows = _places(len(labels), self._design, self._terms, "labels")
            labels, columns = labels.iloc[rows], self._terms
        else:
            columns = [self._columns(name) for name in labels.index]
        groups: dict[tuple[int, str], int] = {}
        for own, path in zip(columns, labels.to_numpy(dtype=object).tolist(), strict=True):
            group = 0
            for label in path:
                if np.ndim(label) or pd.isna(label):
                    break
                if (group, str(label)) not in groups:
                    groups[group, str(label)] = self._new(group, label)
                group = groups[group, str(label)]
            self._place(own, group)

    def tree(self) -> ClusterTree:
        """The tree, with one more group for the terms that it did not mention."""
        for term in self._terms:
            if len(term) > 1 and len(set(self._group_of[term]) - {-1}) > 1:
                raise InputError(
                    f"tree parts {list_some(self._design.spec.columns[term])}, which are one "
                    "term's columns. Put them in one group."
                )
        groups = np.array([self._group_of[term].max() for term in self._terms])
        if (groups < 0).all():
            raise InputError(f"tree holds none of the columns that are tested. {_FORMS}")
        groups[groups < 0] = self._new(0, "(others)" if (groups < 0).sum() > 1 else None)
        last = len(groups) + len(self._parent) - 1  # groups follow the leaves, in reverse
        parent = last - np.r_[groups, self._parent[::-1]]
        height = np.zeros(len(parent))
        for node, above in enumerate(parent[:-1]):
            if node < len(groups) or height[node]:
                height[above] = max(height[above], height[node] + 1)
        names = {last - group: name for group, name in self._names.items()}
        return ClusterTree.from_parents(parent, np.arange(len(groups)), height, names)

    def _new(self, parent: int, name: Any) -> int:
        if name is not None:
            self._names[len(self._parent)] = str(name)
        self._parent.append(parent)
        self._depth.append(self._depth[parent] + 1)
        return len(self._parent) - 1

    def _columns(self, name: Any) -> Ints:
        spec = self._design.spec
        if str(name) in spec.columns:
            return np.array([spec.columns.get_loc(str(name))])
        try:
            return spec.resolve([name])
        except InputError as error:
            raise InputError(f"tree names something that is not in the model. {error}") from None

    def _place(self, columns: Ints, group: int) -> None:
        if len(taken := columns[~np.isin(self._group_of[columns], (-1, group))]):
            raise InputError(
                f"{self._design.spec.columns[taken[0]]!r} is in two branches of tree. Groups must "
                "nest, not overlap: keep it in one."
            )
        self._group_of[columns] = group
