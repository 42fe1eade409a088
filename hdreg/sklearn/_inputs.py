"""scikit-learn's X and y in the form that a front end takes."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from sklearn.utils import check_array
from sklearn.utils.class_weight import compute_sample_weight

from hdreg.base.errors import InputError
from hdreg.formula.tables.columns import as_factor, as_numbers, as_values, holds_dates
from hdreg.formula.tables.source import Source, default_names, is_table

_SIDES = re.compile(r"\s*(?:(?:`(?P<quoted>[^`]+)`|(?P<bare>[\w.]+))?\s*~)?(?P<terms>.*)", re.S)
_QUOTED = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"")


def split_formula(formula: Any) -> tuple[str | None, str]:
    """The response's name, if the formula gives one, and the right side."""
    sides = _SIDES.fullmatch(formula) if isinstance(formula, str) else None
    if sides is None or "~" in _QUOTED.sub("", sides["terms"]):
        raise InputError(
            f"formula must be text such as '~ a + log(b)' or 'y ~ .', not {formula!r}. The left "
            "side is at most a name: to transform y, use TransformedTargetRegressor."
        )
    return sides["quoted"] or sides["bare"], sides["terms"].strip()


@contextmanager
def naming_text(X: Any, name: str | None = None) -> Iterator[None]:
    """If scikit-learn cannot make numbers of X, or of the vector `name`, say where and why."""
    try:
        yield
    except (TypeError, ValueError):
        if name is not None and np.ndim(X) == 1:
            _refuse_text(name, pd.Series(X, dtype=object))
        elif is_table(X) or (not sp.issparse(X) and np.asarray(X, dtype=object).ndim == 2):
            frame = Source.of(X).frame if is_table(X) else pd.DataFrame(np.asarray(X, dtype=object))
            names = frame.columns if is_table(X) else default_names(frame.shape[1])
            for label, (_, column) in zip(names, frame.items(), strict=True):
                _refuse_text(str(label), column)
        raise


def _refuse_text(name: str, column: pd.Series) -> None:
    if holds_dates(column):
        raise InputError(f"{name!r} holds dates. Convert it to a number, such as days.")
    texts = [cell for cell in column if isinstance(cell, str)] if column.dtype.kind == "O" else []
    if texts and pd.isna(pd.to_numeric(texts, errors="coerce")).any():
        advice = "Convert it to numbers, or pass formula='~ .' to make a predictor a factor."
        as_numbers(name, as_values(name, column), advice)


def as_classes(y: np.ndarray) -> np.ndarray:
    """The labels, with composed and decomposed accents spelt alike, as the fit takes them."""
    if y.dtype.kind not in "OU":
        return y
    factor = as_factor("y", y).trimmed()
    return np.array(factor.levels, dtype=y.dtype)[factor.codes]


def as_frame(X: Any) -> pd.DataFrame:
    """X as a frame for a formula to read. The columns of an array are x1, x2, ..."""
    if isinstance(X, pd.DataFrame):
        return X
    if sp.issparse(X):
        raise InputError("A formula cannot read a sparse X. Leave formula out, or pass a frame.")
    if is_table(X):
        return Source.of(X, "X").frame
    values = check_array(X, dtype=None, ensure_all_finite=False)
    return pd.DataFrame(values, columns=default_names(values.shape[1])).infer_objects()


def with_response(formula: str, frame: pd.DataFrame, y: Any) -> tuple[str, pd.DataFrame]:
    """A two-sided formula, and a frame that holds y. Rows match by position."""
    name, terms = split_formula(formula)
    if name is None:
        name = "y"
        while name in frame.columns:
            name += "_"
    names = [name] if y.ndim == 1 else [f"{name}[{k}]" for k in range(y.shape[1])]
    response = pd.DataFrame(y if y.ndim > 1 else {name: y}, columns=names)
    data = pd.concat([frame.reset_index(drop=True), response], axis=1)
    left = ", ".join(own if own.isidentifier() else f"`{own}`" for own in names)
    return f"{left if y.ndim == 1 else f'cbind({left})'} ~ {terms}", data


def check_weights(sample_weight: Any, n: int) -> np.ndarray | None:
    """One finite weight a row, none negative and not all zero."""
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        sample_weight = np.full(n, sample_weight)
    with naming_text(sample_weight, "sample_weight"):
        weights = check_array(
            sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight"
        )
    if weights.shape != (n,):
        raise InputError(f"sample_weight must have the shape ({n},), not {weights.shape}.")
    if (weights < 0).any() or not weights.any():
        raise InputError("sample_weight must not be negative, and its weights not all zero.")
    return weights


def weigh_classes(class_weight: Any, y: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """The rows' weights times their classes'. "balanced" gives each class the same total."""
    weights = np.ones(len(y)) if weights is None else weights
    if not (isinstance(class_weight, str) and class_weight == "balanced"):
        return weights * compute_sample_weight(class_weight, y)
    codes = np.unique(y, return_inverse=True)[1]
    totals = np.bincount(codes, weights)[codes]
    return np.divide(weights, totals, out=np.zeros(len(y)), where=totals > 0)
