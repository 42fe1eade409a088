"""What the plots of sets take from their record."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError, list_some
from hdreg.base.types import Ints
from hdreg.report.plots.sets import ColumnAxis
from hdreg.results.sets.record import SetsRecord


def plot_names(record: SetsRecord) -> list[str]:
    """What a plot calls each set."""
    labels, names = record.design.spec.columns, []
    for k, (members, leader) in enumerate(zip(record.members, record.leaders, strict=True)):
        others = f" and {len(members) - 1:,} more" if len(members) > 1 else ""
        names.append(f"{k + 1}: {labels[leader]}{others}")
    return names


def column_axis(record: SetsRecord, positions: Any) -> ColumnAxis:
    """The place of each column, which is NaN for the unpenalised ones."""
    labels = record.design.spec.columns
    drawn = np.delete(np.arange(len(labels)), record.free)
    places = np.full(len(labels), np.nan)
    variants = record.design.spec.variants if positions is None else None
    if variants is not None and (axis := _genome_axis(variants, drawn)) is not None:
        return axis
    if positions is None:
        places[drawn] = np.arange(1, len(drawn) + 1)
        return ColumnAxis(places, "Column", list(labels))
    title = getattr(positions, "name", None)
    if isinstance(positions, Mapping):
        positions = pd.Series(positions)
    if isinstance(positions, pd.Series) and not isinstance(positions.index, pd.RangeIndex):
        if positions.index.has_duplicates:
            raise InputError("positions names a column twice. Give one position a column.")
        positions = positions.rename(index=str).reindex(labels)
    try:
        given = np.asarray(positions, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("positions must be numbers, such as wavelengths.") from None
    if given.shape not in ((len(labels),), drawn.shape):
        raise InputError(
            f"positions has the shape {given.shape}. Give one number for each of the "
            f"{len(drawn):,} columns, or a Series by name."
        )
    places[drawn] = given if given.shape == drawn.shape else given[drawn]
    if len(lacking := drawn[~np.isfinite(places[drawn])]):
        raise InputError(f"positions has no finite number for {list_some(labels[lacking])}.")
    return ColumnAxis(places, "Position" if title is None else str(title), None)


def _genome_axis(variants: pd.DataFrame, drawn: Ints) -> ColumnAxis | None:
    """Megabases, with chromosomes end to end. None unless the `drawn` columns all have a place."""
    own, places = variants.iloc[drawn], np.full(len(variants), np.nan)
    if own["position"].isna().any() or own["position"].nunique() < 2:
        return None
    megabases, chromosomes = own["position"] / 1e6, own["chromosome"].cat.remove_unused_categories()
    if len(names := chromosomes.cat.categories) == 1:
        places[drawn] = megabases
        return ColumnAxis(places, f"Position on chromosome {names[0]} (Mb)", None)
    groups = megabases.groupby(chromosomes.cat.codes)
    firsts, lengths = groups.min().to_numpy(), (groups.max() - groups.min()).to_numpy()
    gap = 0.15 * lengths.mean() or 1.0
    starts = np.r_[0, np.cumsum(lengths + gap)]
    places[drawn] = megabases + (starts[:-1] - firsts)[chromosomes.cat.codes]
    return ColumnAxis(places, "Chromosome", None, (starts - gap / 2, list(names)))
