"""The one entrance for a regression's data."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from hdreg.base.calls import current_call
from hdreg.base.checks import check_choice, check_flag
from hdreg.base.errors import InputError
from hdreg.families.family import Family
from hdreg.formula.design import Design
from hdreg.formula.from_arrays import design_from_arrays
from hdreg.formula.from_formula import design_from_formula, design_from_frame
from hdreg.formula.request import Request
from hdreg.formula.tables.matrices import as_array, require_measurable
from hdreg.formula.tables.source import Source, default_names, is_table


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
        dict(reserved or current_call().reserved),
        allow_empty,
    )
    design = _read(formula, data, request)
    require_measurable(design.problem.X, lambda j: design.spec.columns[j])
    return design


def _read(formula: Any, data: Any, request: Request) -> Design:
    if isinstance(formula, str):
        return design_from_formula(formula, data, request)
    if formula is None or data is None:
        raise InputError("Pass a formula and its data, as in ('y ~ .', data), or both X and y.")
    if isinstance(data, str) and "~" in data:
        raise InputError(f"The formula comes first and the data second: ({data!r}, data).")
    if isinstance(formula, pd.Series):
        formula = formula.to_frame("x1" if formula.name is None else formula.name)
    if is_table(formula):
        return design_from_frame(Source.of(formula, "X"), data, request)
    X = as_array("X", formula)
    if X.dtype.kind in "OUS" and X.ndim == 2:
        frame = pd.DataFrame(X, columns=default_names(X.shape[1])).infer_objects()
        return design_from_frame(Source(frame, labelled=False), data, request)
    return design_from_arrays(X, data, request)


def check_missing(missing: Any, allow_pairwise: bool) -> str:
    """The way to treat missing values."""
    choice = check_choice("missing", missing, ("drop", "raise", "mean", "pairwise"))
    if choice == "pairwise" and not allow_pairwise:
        raise InputError(
            "missing='pairwise' works only with the Dantzig selector and CLIME. Pass 'drop' or "
            "'mean'."
        )
    return choice
