"""The `sampling_strata` argument: a survey's strata, and the clusters sampled within them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError, list_some
from hdreg.base.types import Ints
from hdreg.formula.design import Design
from hdreg.formula.groupings import grouping, parts_of
from hdreg.formula.tables.alignment import flat
from hdreg.formula.tables.columns import as_labels, as_series
from hdreg.formula.tables.source import Source

SAMPLING_STRATA = "sampling_strata"


def with_survey(design: Design, source: Source, strata: Any, ways: Mapping[str, Any]) -> Design:
    """The design whose clusters are read within strata. Without `cluster` each row is one.

    Clusters are counted in all the data, since a subset is itself a random part of the sample.
    """
    if len(ways) > 1:
        raise InputError(
            "sampling_strata takes one way of clustering: the first stage's sampling units. Leave "
            "the other out."
        )
    labels = _labels(source, {SAMPLING_STRATA: strata})
    stratum, unit = _codes(labels), np.arange(len(labels))
    if ways:
        unit = _codes(pd.concat([labels, _labels(source, ways)], axis=1, ignore_index=True))
    known = np.flatnonzero((stratum >= 0) & (unit >= 0))
    firsts = known[np.unique(unit[known], return_index=True)[1]]
    sampled = np.bincount(stratum[firsts])[stratum[design.rows]]
    if (sampled == 1).any():
        lonely = labels.iloc[design.rows[sampled == 1]].drop_duplicates().astype(str)
        listed = list_some(lonely.agg(":".join, axis=1))
        raise InputError(
            f"The stratum {listed} of sampling_strata has only one "
            f"{'cluster' if ways else 'row'}, which shows no variance. Merge it with a like "
            "stratum. To study part of a survey, pass all its rows, and subset=."
        )
    clusters = np.unique(unit[design.rows], return_inverse=True)[1]
    names = tuple(str(grouping(design, *way).name) for way in ways.items()) or ("rows",)
    roles = replace(design.roles, sampled=sampled, clusters=names)
    return design.changed(problem=replace(design.problem, clusters=clusters[:, None]), roles=roles)


def _labels(source: Source, arguments: Mapping[str, Any]) -> pd.DataFrame:
    """A column for each part of the arguments, on all the data's rows."""
    columns = []
    for name, given in parts_of(arguments).items():
        values = as_series(name, flat(name, source.argument(name, given))).reset_index(drop=True)
        present = values.dropna()
        columns.append(pd.Series(as_labels(name, present), present.index).reindex(values.index))
    return pd.concat(columns, axis=1, ignore_index=True)


def _codes(labels: pd.DataFrame) -> Ints:
    """Of each row's combination, with -1 where a part is missing."""
    return labels.groupby(list(labels), sort=False).ngroup().fillna(-1).to_numpy(np.int64)
