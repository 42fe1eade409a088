"""Arguments that the regression front ends share."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdreg.base.checks import check_count, check_flag, check_number, check_numbers
from hdreg.base.errors import InputError
from hdreg.base.types import Floats, Ints
from hdreg.families import Family
from hdreg.formula import Design, build_design

ONE_PREDICTOR_FAMILIES = ("gaussian", "binomial", "poisson", "cox", "finegray", "statsmodels")
"""Those in which a row has one mean or risk."""
EVERY_FAMILY = (*ONE_PREDICTOR_FAMILIES[:3], "multinomial", "ordinal", *ONE_PREDICTOR_FAMILIES[3:])
_TIMES = ("datetime64", "datetime", "date", "period", "timedelta64")


class ModelData(NamedTuple):
    """The arguments that say what a regression is fitted to, as the user gave them."""

    formula: Any
    data: Any
    subset: Any
    weights: Any
    offset: Any
    missing: str
    unpenalized: Any
    intercept: bool
    event: Any = None
    cluster: Any = None

    def design(self, family: Family, **options: Any) -> Design:
        """The checked arrays. See Request for the `options`, such as further roles."""
        return build_design(family=family, **self._asdict(), **options)


def row_times(design: Design, vcov: Any) -> Ints | None:
    """For Newey-West errors: each row's place in time, if the index has dates or periods."""
    if not (isinstance(vcov, str) and vcov == "hac"):
        return None
    index = design.index
    levels = [index.get_level_values(at) for at in range(index.nlevels)]
    dated = [level for level in levels if level.inferred_type in _TIMES]
    if len(dated) != 1:
        return None
    if dated[0].hasnans:
        raise InputError(
            "vcov='hac' orders the rows by the dates of the index, and some are missing. Drop "
            "those rows, or sort the data and reset the index."
        )
    return pd.factorize(dated[0], sort=True)[0].astype(np.int64)


def solver_options(standardize: Any, tol: Any, max_iter: Any) -> dict[str, Any]:
    """The checked fields that every fitter has."""
    return {
        "standardize": check_flag("standardize", standardize),
        "tol": check_number("tol", tol, above=0, below=1),
        "max_iter": check_count("max_iter", max_iter),
    }


def grid_options(nlambda: Any, lambda_min_ratio: Any, dfmax: Any) -> dict[str, Any]:
    """The checked fields that say where a path ends."""
    if lambda_min_ratio is not None:
        lambda_min_ratio = check_number("lambda_min_ratio", lambda_min_ratio, above=0, below=1)
    return {
        "nlambda": check_count("nlambda", nlambda, at_most=1_000_000),
        "lambda_min_ratio": lambda_min_ratio,
        "dfmax": None if dfmax is None else check_count("dfmax", dfmax, at_least=0),
    }


def by_column(name: str, values: Any, design: Design, default: float) -> Floats | None:
    """One number a column, from one number, a list, or a mapping from terms or column labels."""
    if values is None:
        return None
    p = design.problem.p
    if isinstance(values, pd.Series) and not isinstance(values.index, pd.RangeIndex):
        values = values.to_dict()
    if isinstance(values, Mapping):
        spread = np.full(p, default)
        for term, value in values.items():
            columns = design.spec.resolve([term])
            numbers = check_numbers(name, value, infinite=True)
            if len(numbers) not in (1, len(columns)):
                raise InputError(
                    f"{name} has {len(numbers):,} values for {term!r}. Give one number, or one for "
                    f"each of its {len(columns):,} columns."
                )
            spread[columns] = numbers
        return spread
    numbers = check_numbers(name, values, infinite=True)
    if np.ndim(values) > 0 and len(numbers) != p:
        raise InputError(
            f"{name} has {len(numbers):,} values for {p:,} columns. Give one number, one for each "
            "column of the design without the intercept, or a dict by name."
        )
    return np.broadcast_to(numbers, p).copy()


def column_options(
    design: Design, penalty_factor: Any, lower_limits: Any = None, upper_limits: Any = None
) -> dict[str, Any]:
    """Checked penalty factors and limits. An infinite factor becomes limits of zero."""
    factor = by_column("penalty_factor", penalty_factor, design, 1.0)
    lower = by_column("lower_limits", lower_limits, design, -np.inf)
    upper = by_column("upper_limits", upper_limits, design, np.inf)
    for name, values, sign, rule in (
        ("penalty_factor", factor, -1, "0 or more"),
        ("lower_limits", lower, 1, "0 or less, so that the empty model is allowed"),
        ("upper_limits", upper, -1, "0 or more, so that the empty model is allowed"),
    ):
        if values is not None and (wrong := sign * values > 0).any():
            label = design.spec.columns[wrong.argmax()]
            raise InputError(f"{name} is {values[wrong][0]:g} for {label!r}. It must be {rule}.")
    if factor is not None and (barred := np.isinf(factor)).any():
        lower = np.where(barred, 0.0, -np.inf if lower is None else lower)
        upper = np.where(barred, 0.0, np.inf if upper is None else upper)
        factor[barred] = 1
    return {"penalty_factor": factor, "lower_limits": lower, "upper_limits": upper}
