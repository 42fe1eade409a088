"""A group lasso's results, by group."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.checks import check_choice, check_count
from hdreg.base.errors import InputError
from hdreg.base.types import Axes, Ints
from hdreg.report.coefficients import Coefficients, ViewOptions
from hdreg.report.plots.forest import forest_plot
from hdreg.report.plots.paths import plot_curves
from hdreg.results.paths.drawing import XVARS, path_axis
from hdreg.results.paths.record import PathRecord
from hdreg.solvers.groups.lasso import GroupLasso

_NORM_NOTE = "A norm is the length of the group's own coefficients, as the penalty measures it."
_NORM = "Norm of the group"
_MOST_CURVES = 2000
_MEMBERS_SHOWN = 4


def is_by_group(by: str, options: ViewOptions) -> bool:
    """Check `by`, and that the options of columns are not given with "group"."""
    if check_choice("by", by, ("column", "group")) == "column":
        return False
    if options._replace(top=None).given():
        raise InputError(
            "standardized, exponentiate and terms apply to columns, not to groups. Leave them out."
        )
    return True


def lacks_groups(fit: PathRecord) -> str | None:
    """Why a fit cannot report by group, if it cannot."""
    if not isinstance(fit.fitter, GroupLasso) or fit.fitter.groups is None:
        return f"Only group_lasso reports by group, and this fit is: {fit.fitter.label}."
    if fit.raw.group_norms is None:
        return "This fit holds no norms of groups. Run group_lasso again to get them."
    return None


def _parts(fit: PathRecord) -> tuple[pd.Index, sp.csc_array, Ints]:
    """The groups' names, their norms at each point, and a row of columns over a row of groups."""
    if reason := lacks_groups(fit):
        raise InputError(reason)
    fitter: Any = fit.fitter
    norms = fit.raw.group_norms
    members = np.array([np.arange(len(fitter.groups)), fitter.groups])
    if fitter.shared is not None:
        members = np.hstack([members, fitter.shared])
    return pd.Index(fitter.names, name="group", tupleize_cols=False), norms, members


def norms_along(path: PathRecord) -> pd.DataFrame:
    """Groups by points."""
    names, norms, _ = _parts(path)
    return pd.DataFrame(norms.toarray(), names, pd.Index(path.raw.grid, name="lambda", copy=True))


def selected(model: PathRecord) -> pd.Index:
    """The names of the non-zero groups, from the largest norm down."""
    names, norms, _ = _parts(model)
    return names[norms.indices[np.argsort(-norms.data, kind="stable")]]


def in_model(model: PathRecord, top: int | None = None) -> pd.DataFrame:
    """The non-zero groups, from the largest norm down, with their sizes and selected columns."""
    names, norms, (columns, codes) = _parts(model)
    order = np.argsort(-norms.data, kind="stable")
    order = order if top is None else order[: check_count("top", top)]
    groups, used = norms.indices[order], np.isin(columns, model.raw.used_columns())
    shape = len(names), len(model.raw.scale)
    chosen = sp.csr_array((np.ones(used.sum()), (codes[used], columns[used])), shape)[groups]
    lists = np.split(model.design.spec.columns.to_numpy()[chosen.indices], chosen.indptr[1:-1])
    table = {
        "norm": norms.data[order],
        "size": np.bincount(codes, minlength=len(names))[groups],
        "df": np.diff(chosen.indptr).astype(np.int64),
        "selected": np.fromiter(map(tuple, lists), dtype=object, count=len(groups)),
    }
    return pd.DataFrame(table, names[groups])


def shown(model: PathRecord, top: int | None) -> tuple[pd.DataFrame, list[str]]:
    """`in_model` for a table, and sentences for its footer."""
    names, norms, _ = _parts(model)
    frame = in_model(model, top).rename_axis(None)
    frame["selected"] = [
        ", ".join(map(str, labels[:_MEMBERS_SHOWN])) + ", ..." * (len(labels) > _MEMBERS_SHOWN)
        for labels in frame["selected"]
    ]
    frame.columns = ["Norm", "Columns", "Selected", "Selected columns"]
    cut = f" Showing the top {len(frame):,}." if len(frame) < norms.nnz else ""
    return frame, [f"{norms.nnz:,} of {len(names):,} groups are in the model.{cut}", _NORM_NOTE]


def draw_norms(
    path: PathRecord, xvar: str | None, ax: Axes | None, top: int | None, label: int
) -> Axes:
    """A curve for each group that enters."""
    names, norms, _ = _parts(path)
    peaks = norms.max(axis=1).toarray().ravel()
    most = _MOST_CURVES if top is None else check_count("top", top)
    largest = np.argsort(-peaks, kind="stable")[: min(most, np.count_nonzero(peaks))]
    return plot_curves(
        ax,
        path_axis(path, check_choice("xvar", "lambda" if xvar is None else xvar, XVARS)),
        norms.tocsr()[largest].toarray(),
        [str(name) for name in names[largest[: check_count("label", label, at_least=0)]]],
        df=path.raw.nonzero_counts(),
        ylabel=_NORM,
    )


def draw_model(model: PathRecord, ax: Axes | None, top: int | None, title: str) -> Axes:
    """The norms of the groups in the model."""
    frame = in_model(model)[["norm"]].set_axis(["estimate"], axis=1)
    every = np.ones(len(frame), dtype=bool)
    norms = Coefficients(
        frame,
        column=np.arange(len(frame)),
        sd=np.ones(len(frame)),
        listed=every,
        always=~every,
        family=model.family,
        resolve=model.design.spec.resolve,
    )
    ax = forest_plot(norms, ViewOptions(top=top), ax, title)
    ax.set_xlabel(ax.get_xlabel().replace("Estimate", _NORM).replace("standardised size", "norm"))
    return ax
