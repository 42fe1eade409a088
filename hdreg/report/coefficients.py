"""The coefficients of any result, and the views of them that tables and plots share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from hdreg.base.checks import check_count, check_flag
from hdreg.base.errors import InputError
from hdreg.base.types import Bools, Floats, Ints
from hdreg.families import Family

INTERCEPT = "Intercept"
HEADINGS = {
    "estimate": "Estimate",
    "lower": "Lower",
    "upper": "Upper",
    "std_error": "Std. error",
    "pvalue": "p-value",
    "pvalue_adj": "Adj. p-value",
    "excluded": "1 - P(included)",
    "fmi": "FMI",
    "band_lower": "Band lower",
    "band_upper": "Band upper",
    "clusters": "Clusters",
}
"""What every table calls the columns of `tidy`. Any other column is printed under its own name."""
PVALUE_FORMATS: dict[object, str] = {"p-value": "pvalue", "Adj. p-value": "pvalue"}
_ON_THE_ESTIMATE_SCALE = ("estimate", "lower", "upper")


class ViewOptions(NamedTuple):
    """A user's choice of rows and scale, which every table and plot of coefficients takes.

    Parameters
    ----------
    standardized : bool
        Show the effect of one SD of each column, and no intercept.
    exponentiate : bool
        Show odds, rate or hazard ratios.
    terms : str or list, optional
        Show just these terms or columns, zero or not.
    top : int, optional
        Keep this many penalised coefficients: those largest when standardised.
    """

    standardized: bool = False
    exponentiate: bool = False
    terms: Any = None
    top: int | None = None

    def given(self) -> list[str]:
        """The names of those that are not at their defaults."""
        flags = [check_flag(name, getattr(self, name)) for name in self._fields[:2]]
        flags += self.terms is not None, self.top is not None
        return [name for name, flag in zip(self._fields, flags, strict=True) if flag]

    @property
    def picks_rows(self) -> bool:
        return self.terms is not None or self.top is not None


class ViewKeywords(TypedDict, total=False):
    """The same as keywords, for editors and type checkers."""

    standardized: bool
    exponentiate: bool
    terms: Any
    top: int | None


class View(NamedTuple):
    """The rows to show, on the scale to show them."""

    frame: pd.DataFrame
    heading: str
    """What the estimates are, such as "Odds ratio per SD"."""
    is_ratio: bool
    notes: tuple[str, ...]
    """Sentences for a table's footer."""


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Every coefficient of a result, zeros included, in the data's units.

    The record of a Model or an Inference returns one from `coefficients()`.

    Attributes
    ----------
    frame
        A row a coefficient, with its label as the index. It has the column "estimate", and may have
        "lower", "upper" and "std_error", which follow the scale, and others, which do not.
    column
        The design column of each row, or -1 for an intercept.
    sd
        The SD of each row's column, from `column_sds`. It may be 0 where the row is all zeros.
        None if the rows are no columns.
    family
        Its link says whether the estimates are logs of ratios. None if they are not on its scale.
    listed
        The rows that are shown unless `terms` names others.
    always
        The rows that `top` does not count or cut: the intercept and unpenalised terms.
    resolve
        `Spec.resolve`.
    rank
        `top` keeps the lowest, and then the largest standardised estimates. For p-values.
    """

    frame: pd.DataFrame
    column: Ints
    sd: Floats | None
    listed: Bools
    always: Bools
    family: Family | None
    resolve: Callable[[Any], Ints]
    rank: Floats | None = None

    def view(self, options: ViewOptions, intercept: bool = True) -> View:
        """Check a user's options and apply them. Standardised views have no intercept."""
        intercept &= not check_flag("standardized", options.standardized)
        rows, notes = self.rows(options.terms, options.top, intercept=intercept)
        view = self.scaled(rows, options.standardized, options.exponentiate)
        return view._replace(notes=(*view.notes, *notes))

    def rows(self, terms: Any, top: int | None, *, intercept: bool) -> tuple[Ints, list[str]]:
        """Positions of the rows to show, in the model's order, and a note if `top` cut some."""
        shown = self.listed | self.always if terms is None else self._named(terms)
        if not intercept:
            shown = shown & (self.column >= 0)
        counted, notes = self.by_importance(np.flatnonzero(shown & ~self.always)), []
        ranked = pd.unique(self.column[counted])  # a column's classes stay together
        if top is not None and len(ranked) > (top := check_count("top", top)):
            shown &= ~np.isin(self.column, ranked[top:])
            order = "standardised size" if self.rank is None else "strength of evidence"
            notes.append(f"Showing the top {top:,} of {len(ranked):,}, by {order}.")
        return np.flatnonzero(shown), notes

    def by_importance(self, rows: Ints) -> Ints:
        """Some rows, from the most important down."""
        sd = 1.0 if self.sd is None else self.sd[rows]
        size = -np.abs(self.frame["estimate"].to_numpy()[rows] * sd)
        return rows[np.lexsort([size] if self.rank is None else [size, self.rank[rows]])]

    def scaled(self, rows: Ints, standardized: bool, exponentiate: bool) -> View:
        """Some rows, for a step of one SD in each column, and as ratios, if asked."""
        standardized = check_flag("standardized", standardized)
        heading = estimate_heading(self.family, standardized, exponentiate)
        frame, notes = self.frame.iloc[rows].copy(), []
        scaled = [name for name in _ON_THE_ESTIMATE_SCALE if name in frame]
        if standardized:
            if self.sd is None:
                raise InputError("These estimates belong to no columns. Leave standardized out.")
            for name in [*scaled, *{"std_error"}.intersection(frame)]:
                values = frame[name].to_numpy(dtype=np.float64, copy=True)
                frame[name] = np.multiply(values, self.sd[rows], values, where=np.isfinite(values))
            notes.append("Estimates are for a step of one SD in each column.")
        if exponentiate:
            with np.errstate(over="ignore"):
                frame[scaled] = np.exp(frame[scaled].to_numpy())
            if "std_error" in frame:
                notes.append("Standard errors are on the log scale.")
        return View(frame, heading, bool(exponentiate), tuple(notes))

    def _named(self, terms: Any) -> Bools:
        names = list(map(str, terms if pd.api.types.is_list_like(terms) else [terms]))
        others = [name for name in names if name != INTERCEPT or not (self.column < 0).any()]
        columns = self.resolve(others) if others else np.zeros(0, dtype=np.int64)
        return np.isin(self.column, columns) | ((self.column < 0) & (len(others) < len(names)))


def estimate_heading(family: Family | None, standardized: bool, exponentiate: bool) -> str:
    """What estimates are called on a scale. Ratios are refused where they have no meaning."""
    if not check_flag("exponentiate", exponentiate):
        name = "Estimate"
    elif family is None:
        raise InputError("These estimates are not logs of ratios. Leave exponentiate out.")
    elif family.ratio_name is not None:
        name = family.ratio_name
    else:
        raise InputError(
            f"exponentiate=True needs a log or logit link, and this {family.name} model has "
            "neither. Leave it out."
        )
    return f"{name} per SD" if standardized else name
