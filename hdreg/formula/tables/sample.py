"""Which rows are used, with their weights and offset."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.checks import check_choice
from hdreg.base.errors import InputError, warn
from hdreg.base.types import Bools, Floats, Ints
from hdreg.formula.tables.alignment import flat, require_not_negative, row_numbers
from hdreg.formula.tables.cells import Numbers
from hdreg.formula.tables.columns import as_series, plain_level, row_name
from hdreg.formula.tables.matrices import require_finite
from hdreg.formula.tables.source import Source

MIN_ROWS = 2
IMPUTE_AND_POOL = "impute several times and combine the tables with pool"


class Sample:
    """Collects the reasons to leave rows out, and reports those lost to missing values.

    Rows are `wanted` if they are in the subset and have weight. All arrays cover every row.
    """

    def __init__(
        self,
        source: Source,
        missing: str,
        subset: Any,
        weights: Any,
        offset: Any = None,
        *,
        for_inference: bool = False,
    ) -> None:
        self.source, self.index, self.missing = source, source.index, missing
        self.for_inference = for_inference
        self.wanted = np.ones(len(self.index), dtype=bool)
        if subset is not None:
            self.wanted = _subset_mask(source.argument("subset", subset))
        self._incomplete = np.zeros(len(self.index), dtype=bool)
        self._holes: Counter[str] = Counter()
        self._fillable = False
        self._unmatched: set[str] = set()
        self._excluded_by = [] if self.wanted.all() else ["subset"]
        self.weights: Floats | None = None
        self.offset: Floats | None = None
        if weights is not None:
            self.weigh(*self._numbers("weights", weights))
        if offset is not None:
            name, self.offset = self._numbers("offset", offset)
            require_finite(name, np.where(self.wanted, self.offset, 0), self.index)
            self.drop(name, np.isnan(self.offset))

    def _numbers(self, argument: str, given: Any) -> tuple[str, Floats]:
        name = given if isinstance(given, str) else argument
        return name, row_numbers(name, self.source.argument(argument, given))

    @property
    def kept(self) -> Bools:
        """The rows that are wanted and, so far, complete."""
        return self.wanted & ~self._incomplete

    @property
    def n_dropped(self) -> int:
        return int(np.count_nonzero(self._incomplete & self.wanted))

    def among(self, rows: Ints, values: Any, blank: Any = False) -> Any:
        """Values of some rows, at their places among all the rows."""
        whole = np.full(len(self.index), blank)
        whole[rows] = values
        return whole

    def weigh(self, name: str, weights: Floats) -> None:
        """Multiply the weights. A row of weight 0 is no row at all."""
        checked = np.where(self.wanted, weights, 1.0)
        require_not_negative(name, checked, self.index, "weights")
        require_finite(name, checked, self.index)
        if (checked == 0).any():
            self.wanted = self.wanted & (checked != 0)
            self._excluded_by.append("weights of 0")
        self.drop(name, np.isnan(weights))
        self.weights = weights if self.weights is None else self.weights * weights

    def require(self, argument: str, given: Any) -> pd.Series:
        """An argument with one label a row. The rows where it is missing are left out."""
        name = given if isinstance(given, str) else argument
        labels = as_series(name, flat(name, self.source.argument(argument, given)))
        self.drop(name, labels.isna().to_numpy())
        return labels

    def labels_of(self, rows: Ints) -> pd.Index:
        """The index of some rising rows."""
        return self.index if len(rows) == len(self.index) else self.index[rows]

    def weights_of(self, rows: Ints) -> Floats | None:
        return None if self.weights is None else self.weights[rows]

    def drop(self, name: str, holes: Bools, *, fillable: bool = False) -> None:
        """Leave out the rows where a column is missing."""
        if holes.any() and (holes := holes & self.wanted).any():
            self._refuse(name, holes.argmax())
            self._incomplete |= holes
            self._holes[name] = max(self._holes[name], int(holes.sum()))
            self._fillable |= fillable

    def drop_unmatched(self, name: str, rows: Ints, shown: str) -> None:
        """Leave out the rows that a matrix lacks. `shown` lists some of their IDs."""
        if self.missing == "raise":
            raise InputError(f"{name!r} has no row for {shown}. Pass missing='drop'.")
        self._unmatched.add(name)
        self.drop(name, self.among(rows, True))

    def drop_cells(self, numbers: Numbers) -> None:
        """Leave out the rows of a matrix's missing cells, which all lie in wanted rows."""
        cells, name_of = numbers.cells, numbers.name_of
        if cells.rows.size:
            self._refuse(name_of(int(cells.columns[0])), cells.rows[0])
            self._incomplete[cells.rows] = True
            counts = np.bincount(cells.columns)
            for column in np.argsort(-counts, kind="stable")[:5]:
                if counts[column]:
                    self._holes[name_of(int(column))] = int(counts[column])
            self._fillable = True

    def _refuse(self, name: str, row: Any) -> None:
        if self.missing == "raise":
            raise InputError(
                f"{name!r} is missing in {row_name(self.index, row)}. Fill it in, or pass "
                + ("missing='drop'." if self.for_inference else "missing='drop' or missing='mean'.")
            )

    def positions(self) -> Ints:
        """The kept rows. Too few are an error."""
        rows = np.flatnonzero(self.kept)
        if len(rows) >= MIN_ROWS:
            return rows
        if self.n_dropped:
            raise InputError(
                f"Only {len(rows)} of {self.wanted.sum():,} rows are complete, and a fit needs at "
                f"least {MIN_ROWS}. {self._advice()}"
            )
        cause = f" after {' and '.join(self._excluded_by)}" if self._excluded_by else ""
        raise InputError(
            f"The data have {len(rows)} row{'s' * (len(rows) != 1)}{cause}, and a fit needs at "
            f"least {MIN_ROWS}."
        )

    def warn_of_losses(self) -> None:
        """Warn if missing values cost over a tenth of the rows."""
        if (lost := self.n_dropped) and 10 * lost > (total := int(self.wanted.sum())):
            warn(f"{lost:,} of {total:,} rows were dropped for missing values. {self._advice()}")

    def _advice(self) -> str:
        worst = ", ".join(f"{name!r} ({count:,})" for name, count in self._holes.most_common(5))
        if (name := self._holes.most_common(1)[0][0]) in self._unmatched:
            remedy = f"Check that their IDs are spelled as in {name!r}, or leave those rows out."
        elif self.for_inference:
            remedy = f"Leave such columns out, or {IMPUTE_AND_POOL}."
        elif self._fillable:
            remedy = "Leave such columns out, or pass missing='mean' to fill in predictors."
        else:
            remedy = "These cannot be filled in: missing='mean' fills only the predictors' columns."
        return f"Most are missing in {worst}. {remedy}"


def _subset_mask(values: Any) -> Bools:
    """A mask from booleans or from 0 and 1. A missing entry leaves its row out."""
    series = as_series("subset", flat("subset", values))
    present = series.dropna()
    odd = [v for v in present.unique() if isinstance(v, str) or v not in (0, 1)]
    if odd:
        raise InputError(
            f"subset must be True or False for each row, but it holds {plain_level(odd[0])!r}. "
            "Pass a mask, such as data['age'] > 50."
        )
    mask = np.zeros(len(series), dtype=bool)
    mask[series.notna().to_numpy()] = present.to_numpy(dtype=bool)
    return mask


def check_missing(missing: Any, allow_pairwise: bool) -> str:
    """The way to treat missing values."""
    choice = check_choice("missing", missing, ("drop", "raise", "mean", "pairwise"))
    if choice == "pairwise" and not allow_pairwise:
        raise InputError(
            "missing='pairwise' works only with the Dantzig selector and CLIME. Pass 'drop' or "
            "'mean'."
        )
    return choice
