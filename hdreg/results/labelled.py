"""Labels over a regression's arrays: coefficients, new rows and predictions."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from hdreg.base.checks import check_choice, check_unseen
from hdreg.base.errors import InputError, warn
from hdreg.base.memory import require_memory
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.store import as_dense
from hdreg.families import Family, Ordinal
from hdreg.formula import Design, NewRows
from hdreg.formula.tables.columns import row_name
from hdreg.report.coefficients import INTERCEPT
from hdreg.solvers.raw_path import RawPath

A = TypeVar("A", bound=np.ndarray)


def read_only(array: A) -> A:
    """A view that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def term_labels(design: Design) -> pd.Index:
    """The columns' labels, after the intercept's if there is one."""
    columns = design.spec.columns
    return pd.Index([INTERCEPT]).append(columns) if design.problem.intercept else columns.copy()


def class_labels(design: Design) -> pd.Index:
    """The response's levels. A binary one's event is last."""
    name = "response" if design.spec.coding.kind == "numbers" else "class"
    return pd.Index(design.spec.classes, name=name, copy=True)


def cut_point_labels(design: Design) -> pd.Index:
    """The two levels that each cut point of an ordinal model lies between, as in "low|mid"."""
    return pd.Index([f"{under}|{over}" for under, over in pairwise(class_labels(design))])


def lacks_cut_points(record: Any) -> str | None:
    """Why the fit of a record with a `family` has no cut points, if it has none."""
    if record.family.response == "ordered":
        return None
    return f"Cut points belong to ordinal models, and this one is {record.family.name}."


def cut_points(design: Design, eta: Floats) -> pd.DataFrame:
    """Cut points by points, from the fitted rows' linear predictor at each."""
    return pd.DataFrame(
        Ordinal().cut_points(design.problem, eta).values.T, cut_point_labels(design)
    )


def coefficient_labels(design: Design, path: RawPath) -> pd.Index:
    """The label of each row of `stacked`."""
    terms = term_labels(design)
    if path.intercept.ndim == 1:
        return terms
    return pd.MultiIndex.from_product([terms.rename("term"), class_labels(design)])


def stacked(design: Design, path: RawPath) -> Floats:
    """The dense coefficients, intercepts first, one column a point."""
    require_memory(
        16 * path.beta.shape[0] * len(path),
        "A dense table of these coefficients",
        "Ask for fewer points, or use the sparse `beta` or `tidy()`.",
    )
    slopes = path.beta.toarray()
    if not design.problem.intercept:
        return slopes
    return np.vstack([path.intercept.reshape(len(path), path.n_classes).T, slopes])


def point_coefficients(design: Design, point: RawPath) -> pd.Series | pd.DataFrame:
    """One point's coefficients: a Series, or terms by classes."""
    values, terms = stacked(design, point)[:, 0], term_labels(design)
    if point.intercept.ndim == 1:
        return pd.Series(values, terms)
    return pd.DataFrame(values.reshape(len(terms), -1), terms, class_labels(design))


def model_matrix(design: Design, data: Any, unseen: str) -> pd.DataFrame:
    """The design matrix of `data`, with a column for each coefficient."""
    rows = replace(design.spec, offset=False).transform(data, unseen=unseen, columns=None)
    labels, n = term_labels(design), len(rows.index)
    require_memory(16 * n * len(labels), "A dense model matrix", "Pass fewer rows at a time.")
    values = np.ones((n, len(labels)))
    values[:, int(design.problem.intercept) :] = as_dense(rows.X)
    values[~rows.complete] = np.nan
    return pd.DataFrame(values, rows.index, labels)


def new_rows(
    design: Design, newdata: Any, used: Ints | None, unseen: str, offset: Any
) -> NewRows | None:
    """The columns `used` of a user's rows to predict, or None if they are the fitted ones."""
    if newdata is not None:
        return design.spec.transform(newdata, unseen=unseen, columns=used, offset=offset)
    check_unseen(unseen)
    if offset is not None:
        raise InputError("offset belongs to newdata. The fitted rows keep their own offset.")
    return None


def check_prediction_type(kind: Any, family: Family) -> str:
    """One of the scales that the family predicts on."""
    kind = check_choice("type", kind, ("response", "link", "class", "risk"))
    if kind == "risk" and family.response != "survival":
        raise InputError(
            f"type='risk' needs a survival model, and this one is {family.name}. "
            "Use 'response' or 'link'."
        )
    if kind == "class" and family.response not in ("binary", "classes", "ordered"):
        raise InputError(
            "type='class' needs a binomial or multinomial model, or an ordinal one, and this one "
            f"is {family.name}. Use 'response' or 'link'."
        )
    return str(kind)


def _warn_of_overflow(
    family: Family, kind: str, values: Floats, eta: Floats, index: pd.Index, complete: Bools
) -> None:
    lost = np.isinf(values)
    if family.response == "survival" and kind != "link":  # a ratio of 0 is as useless
        lost |= values == 0
    if not lost.any():
        return
    by_row = lost.swapaxes(0, 1).reshape(len(index), -1).any(axis=1)
    rows = np.flatnonzero(by_row & complete)
    if len(rows):
        remedy = "Check these rows for outlying values, or use type='link'."
        if family.response == "survival" and kind == "response":
            remedy = "Use type='risk', the hazard ratio to the mean of the fitted rows."
        own = eta[:, rows[0]].ravel()
        warn(
            f"The prediction overflows in {len(rows):,} of {len(index):,} rows, first in "
            f"{row_name(index, rows[0])}, whose linear predictor is {own[abs(own).argmax()]:.4g}. "
            + remedy
        )


def predictions(
    design: Design,
    family: Family,
    kind: str,
    link: Callable[[NewRows | None], Floats],
    new: NewRows | None,
    points: pd.Index | None = None,
    known: Bools | None = None,
) -> pd.Series | pd.DataFrame:
    """Rows by points and classes. Without `points` there is one, and it gets no axis.

    `link` gives the linear predictor at each point: of new rows, or for None of the fitted ones.
    Of those, only the `known` rows have one.
    """
    eta, index = link(new), design.index if new is None else new.index
    complete = known if new is None else new.complete
    complete = np.ones(len(index), dtype=bool) if complete is None else complete
    if kind == "risk":
        eta = eta - (link(None) @ design.problem.norm_weights)[:, None]
    elif kind != "link" and family.response == "ordered":
        family = family.given(design.problem, eta if new is None else link(None))
    with np.errstate(over="ignore"):
        values: Any = (
            eta if kind == "link" else (family.likeliest if kind == "class" else family.mean)(eta)
        )
    _warn_of_overflow(family, kind, values, eta, index, complete)
    return predicted_frame(design, kind, values, index, complete, points)


def predicted_frame(
    design: Design,
    kind: str,
    values: Any,
    index: pd.Index,
    complete: Bools,
    points: pd.Index | None = None,
) -> pd.Series | pd.DataFrame:
    """The labels of `predictions`, over values that are points by rows. Classes come as codes."""
    if kind == "class":
        values = class_labels(design).to_numpy()[values]
    if not complete.all():
        values = values.astype(object if kind == "class" else np.float64)
        values[:, ~complete] = np.nan
    index = index.copy()
    if values.ndim == 2:
        return (
            pd.Series(values[0], index) if points is None else pd.DataFrame(values.T, index, points)
        )
    classes = class_labels(design)
    columns = classes if points is None else pd.MultiIndex.from_product([points, classes])
    return pd.DataFrame(values.swapaxes(0, 1).reshape(len(index), len(columns)), index, columns)
