"""The `cluster` argument: labels of rows that are not independent."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError, warn
from hdreg.base.types import Ints
from hdreg.formula.design import Design
from hdreg.formula.groupings import codes_of, crossed, grouping
from hdreg.formula.roles import column_names
from hdreg.formula.tables.columns import row_name


def cluster_ways(cluster: Any, data: Any) -> dict[str, Any]:
    """One or two sets of labels, or names of columns, by what a message calls them."""
    if cluster is None:
        return {}
    ways, columns = [cluster], column_names(data)
    if isinstance(cluster, str):
        if cluster not in columns:
            ways = [name.strip().strip("`") for name in cluster.split("+")]
    elif isinstance(cluster, pd.DataFrame):
        ways = [column for _, column in cluster.items()]
    elif isinstance(cluster, list | tuple):
        # No fit has so few rows, and no label is itself a list.
        if len(cluster) <= 3 or any(map(pd.api.types.is_list_like, cluster[:1])):
            ways = list(cluster)
    elif len(getattr(cluster, "shape", ())) == 2:
        ways = list(np.asarray(cluster).T)
    if not 1 <= len(ways) <= 2:
        raise InputError(
            f"cluster has {len(ways):,} parts. Give one column's name or one label a row, or two "
            "of those for two-way clustering."
        )
    ways = [crossed(way, columns) for way in ways]
    return dict(zip(("cluster", "cluster's second way"), ways, strict=False))


def with_clusters(design: Design, ways: Mapping[str, Any]) -> Design:
    """The design whose problem knows its rows' clusters."""
    if not ways:
        return design
    groupings = [grouping(design, argument, given) for argument, given in ways.items()]
    codes, names = list(map(codes_of, groupings)), tuple(str(g.name) for g in groupings)
    for argument, column, own in zip(ways, names, codes, strict=True):
        name = argument if column == argument else f"{argument} {column!r}"
        if own.max() == 0:
            raise InputError(
                f"{name} puts all {len(own):,} rows in one cluster, which leaves nothing "
                "independent to compare. Give finer labels, or leave cluster out."
            )
        if own.max() + 1 == len(own) and not (
            len(ways) > 1 and design.spec.coding.form == "spells"
        ):
            warn(
                f"{name} gives each row a cluster of its own, so it allows for no dependence. "
                "Give the label that dependent rows share, or leave cluster out."
            )
    if design.spec.coding.form == "spells":
        _refuse_overlaps(design, codes)
    problem = replace(design.problem, clusters=np.column_stack(codes))
    return design.changed(problem=problem, roles=replace(design.roles, clusters=names))


def _refuse_overlaps(design: Design, ways: list[Ints]) -> None:
    """One of the ways is the subject, who cannot be at risk twice at once within a stratum."""
    stop, _, start = design.problem.y.T
    strata = np.zeros(len(stop)) if design.problem.strata is None else design.problem.strata
    clashes = []
    for subject in ways:
        order = np.lexsort([start, strata, subject])
        one, other = order[:-1], order[1:]
        same = (subject[one] == subject[other]) & (strata[one] == strata[other])
        if not (clash := same & (start[other] < stop[one])).any():
            return
        clashes.append((one[clash.argmax()], other[clash.argmax()]))
    first, second = (
        f"({start[row]:g}, {stop[row]:g}] in {row_name(design.index, row)}" for row in clashes[0]
    )
    raise InputError(
        f"Two spells of one subject overlap: {first} and {second}. Correct the times. If cluster "
        "names groups of subjects, name the subject too, as in cluster='id + centre'."
    )
