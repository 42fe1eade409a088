"""The one entrance for a regression's data."""

from collections.abc import Mapping
from typing import Any

from hdreg.base.checks import check_choice, check_flag
from hdreg.base.errors import InputError
from hdreg.formula.design import Design
from hdreg.formula.from_arrays import design_from_arrays
from hdreg.formula.request import Request
from hdreg.solvers.families import Family


def build_design(
    formula: Any,
    data: Any,
    *,
    family: Family,
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    event: Any = None,
    intercept: bool = True,
    allow_pairwise: bool = False,
    allow_empty: bool = False,
    reserved: Mapping[str, Any] | None = None,
) -> Design:
    """Check a formula and its data, or X and y, and turn them into arrays.

    Names that the data lack come from the caller of the front end. Columns that the values of
    `reserved` name are left out of "." and kept for `Design.align`. A model with no predictors is
    an error unless `allow_empty`.
    """
    request = Request(
        family.response,
        subset,
        weights,
        offset,
        check_missing(missing, allow_pairwise),
        unpenalized,
        event,
        check_flag("intercept", intercept),
        dict(reserved or {}),
        allow_empty,
    )
    return design_from_arrays(formula, data, request)


def check_missing(missing: Any, allow_pairwise: bool) -> str:
    """The way to treat missing values."""
    choice = check_choice("missing", missing, ("drop", "raise", "mean", "pairwise"))
    if choice == "pairwise" and not allow_pairwise:
        raise InputError(
            "missing='pairwise' works only with the Dantzig selector and CLIME. Pass 'drop' or "
            "'mean'."
        )
    return choice
