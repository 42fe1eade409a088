"""A user's own training and test rows, as folds of the rows that were fitted."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError
from hdreg.base.types import Ints
from hdreg.families import Family
from hdreg.formula import Design
from hdreg.formula.tables.columns import row_name
from hdreg.selection.folds import check_training_rows
from hdreg.solvers.fitter import Fold

_FORM = "a scikit-learn splitter, or pairs of training and test rows"


def splitter_pairs(splits: Any, design: Design, family: Family, clusters: Ints | None) -> Any:
    """The pairs of a splitter, which sees every row of the data. Pairs are returned as they are."""
    if isinstance(splits, str | type) or not hasattr(splits, "split"):
        return splits

    def on_all_rows(values: Ints) -> Ints:
        whole = np.full(len(design.data_index), np.bincount(values).argmax())
        whole[design.rows] = values
        return whole

    kinds = on_all_rows(family.outcome_kinds(design.problem))
    groups = None if clusters is None else on_all_rows(clusters)
    X = pd.DataFrame(index=design.data_index)
    try:
        with warnings.catch_warnings():  # the caller checks that clusters stay whole
            warnings.filterwarnings("ignore", "The groups parameter is ignored")
            return list(splits.split(X, kinds, groups))
    except ValueError as error:
        advice = " Its groups are those of cluster=." if "groups" in str(error) else ""
        raise InputError(f"splits could not split the data: {error}{advice}") from None


def given_folds(pairs: Any, design: Design, family: Family, name: str = "splits") -> list[Fold]:
    """Pairs of positions or masks in the data, less the rows that the fit dropped.

    A pair that is left without a test row is left out.
    """
    if isinstance(pairs, str) or not isinstance(pairs, Iterable):
        raise InputError(f"{name} must be {_FORM}, not {pairs!r}.")
    position = np.full(len(design.data_index), -1)
    position[design.rows] = np.arange(len(design.rows))
    folds = []
    for k, pair in enumerate(pairs):
        if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise InputError(f"{name} must be {_FORM}. For each row's fold, use foldid=.")
        train, test = (_positions(rows, len(position), f"{name}[{k}]") for rows in pair)
        if len(both := np.intersect1d(train, test)):
            raise InputError(
                f"{name}[{k}] has {row_name(design.data_index, both[0])} among both its training "
                "and its test rows. Test only on rows that were not fitted."
            )
        fold = Fold(*(kept[kept >= 0] for kept in (position[train], position[test])))
        folds += [fold] if len(fold.test) else []
    if len(folds) < 2:
        raise InputError(f"{name} must give at least 2 splits with rows to test, not {len(folds)}.")
    check_training_rows(design.problem, family, folds)
    _require_dates_in_order(design, folds, name)
    return folds


def _positions(rows: Any, n: int, name: str) -> Ints:
    """Distinct positions, in order."""
    rows = np.arange(n)[rows] if isinstance(rows, slice) else np.asarray(rows)
    if rows.dtype == bool and rows.shape == (n,):
        return np.flatnonzero(rows)
    if rows.ndim != 1 or (rows.dtype.kind not in "iu" and len(rows)):
        raise InputError(
            f"{name} must hold positions of rows, from 0, or masks over all {n:,} rows of the data."
        )
    if len(outside := rows[(rows < 0) | (rows >= n)]):
        raise InputError(
            f"{name} holds the position {outside[0]}, and the data's rows are 0 to {n - 1:,}."
        )
    distinct = np.unique(rows).astype(np.int64)
    if len(distinct) < len(rows):
        raise InputError(f"{name} repeats a row within a set. Use splits without replacement.")
    return distinct


def _require_dates_in_order(design: Design, folds: Sequence[Fold], name: str) -> None:
    """Splits that go forward by position are meant to go forward in time."""
    dates = design.index
    if not isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex):
        return
    if all(fold.train[-1] < fold.test[0] for fold in folds) and any(
        dates[fold.train].max() > dates[fold.test].min() for fold in folds
    ):
        raise InputError(
            f"{name} go forward through the rows, but the rows are not in the order of their "
            "dates, so the future would predict the past. Fit to data.sort_index()."
        )


def partition_ids(folds: Sequence[Fold], n: int) -> Ints | None:
    """Each row's fold, if each row is tested once, by a fit to all the other folds."""
    tested = np.bincount(np.concatenate([fold.test for fold in folds]), minlength=n)
    if (tested != 1).any() or any(len(fold.train) + len(fold.test) < n for fold in folds):
        return None
    ids = np.empty(n, dtype=np.int64)
    for number, fold in enumerate(folds):
        ids[fold.test] = number
    return ids


def folds_within(folds: Sequence[Fold], rows: Ints) -> list[Fold]:
    """The folds cut down to some sorted rows, by position among them, if enough is left of them."""
    cut = [Fold(*(np.flatnonzero(np.isin(rows, part)) for part in fold)) for fold in folds]
    return [fold for fold in cut if len(fold.train) > 1 and len(fold.test)]
