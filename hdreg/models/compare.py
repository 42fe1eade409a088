"""Several models in one table."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from hdreg.base.calls import forwarding
from hdreg.base.checks import check_count, check_flag
from hdreg.base.errors import InputError
from hdreg.report.coefficients import Coefficients, View, ViewKeywords, ViewOptions
from hdreg.report.tables.table import Table
from hdreg.results.paths.cv import CV
from hdreg.results.paths.model import Model
from hdreg.results.tables.inference import Inference
from hdreg.results.tables.treatment import TreatmentInference

_HEADINGS = {"pvalue": "p-value", "pvalue_adj": "Adjusted p"}
_STARS = {"***": 0.001, "**": 0.01, "*": 0.05}
_SAID_UNLESS = {"Estimand": "coefficient", "Family": "gaussian"}


@forwarding(ViewOptions)
def compare(results: Mapping[Any, Any] | Sequence[Any], **shown: Unpack[ViewKeywords]) -> Table:
    """Put the coefficients of several results side by side.

    A row appears if any result lists it. A 0 means that a result had the column and left it out,
    and a blank that the column was not in its design.

    Results of `treatment_effect` are set as in a paper: a column for each, standard errors in
    parentheses under the estimates, and then the controls, fixed effects, variance and rows.

    Parameters
    ----------
    results : dict or list
        Models, Inferences or CVs, by name. A CV stands for the model at its rule. An Inference
        also shows its intervals and p-values.
    terms : str or list, optional
        Show just these terms or columns.
    top : int, optional
        Keep this many penalised rows: those that rank highest in any result.

    Returns
    -------
    Table
        Its ``frame`` holds the numbers.

    Examples
    --------
    >>> import hdreg as hd
    >>> path = hd.glmnet("y ~ .", hd.datasets.load("diabetes"))
    >>> hd.compare({"lasso": path.at(20), "relaxed": path.at(20).refit()}).frame.round(1)
               lasso  relaxed
    Intercept  -96.8   -334.9
    bmi          4.1      6.5
    bp           0.1      0.9
    s5          29.1     49.6
    """
    named, (standardized, exponentiate, terms, top) = _named_results(results), ViewOptions(**shown)
    standardized = check_flag("standardized", standardized)
    sets = {name: result._record.coefficients() for name, result in named.items()}
    if len({c.frame.index.nlevels for c in sets.values()}) > 1:
        raise InputError("Multinomial models have a row for each class. Compare them separately.")
    labels, notes = _shared_rows(list(sets.values()), terms, top, intercept=not standardized)
    views = {
        name: c.scaled(np.flatnonzero(c.frame.index.isin(labels)), standardized, exponentiate)
        for name, c in sets.items()
    }
    title = " / ".join(dict.fromkeys(view.heading for view in views.values()))
    if all(isinstance(result, TreatmentInference) for result in named.values()):
        return _as_in_a_paper(views, labels, named, f"{title}, by specification", notes)
    footer = [
        _size_line(name, result) for name, result in named.items() if hasattr(result, "selected")
    ]
    footer += dict.fromkeys(note for view in views.values() for note in view.notes)
    frame = _side_by_side(views, labels, named)
    kinds = frame.columns.get_level_values(1) if frame.columns.nlevels > 1 else []
    formats: dict[object, str] = {
        kind: "pvalue" for kind in ("p-value", "Adjusted p") if kind in kinds
    }
    limit = None if top is not None or terms is not None else 50
    if limit and len(frame) > limit:
        notes.append("Rows are in the models' order. Pass top= for the highest ranked.")
    return Table(frame, f"{title}, by model", (), footer + notes, formats, limit)


def _named_results(results: Any) -> dict[Any, Any]:
    if isinstance(results, list | tuple):
        results = {f"Model {k + 1}": result for k, result in enumerate(results)}
    if not isinstance(results, Mapping) or not results:
        raise InputError('compare() takes results by name, as in {"lasso": a, "mcp": b}.')
    named = {name: r.at() if isinstance(r, CV) else r for name, r in results.items()}
    for name, result in named.items():
        if not isinstance(result, Model | Inference):
            raise InputError(
                f"{name!r} is a {type(result).__name__}, and compare() needs a Model, an Inference "
                "or a CV. A Path gives a Model through at(), select() or cv()."
            )
    return named


def _shared_rows(
    sets: list[Coefficients], terms: Any, top: int | None, *, intercept: bool
) -> tuple[pd.Index, list[str]]:
    """The labels to show, in the models' order, and a note if `top` cut some."""
    places = []
    for coefficients, own in zip(sets, _own_terms(sets, terms), strict=True):
        rows = coefficients.by_importance(coefficients.rows(own, None, intercept=intercept)[0])
        always = coefficients.always[rows]
        place = np.where(always, -1, np.cumsum(~always))
        places.append(pd.Series(place, coefficients.frame.index[rows]))
    joined = pd.concat(places).sort_values(kind="stable")
    best = joined[~joined.index.duplicated()]
    fixed, notes = int((best < 0).sum()), []
    if top is not None and len(best) - fixed > (top := check_count("top", top)):
        notes.append(f"Showing the {top:,} highest ranked of {len(best) - fixed:,}.")
        best = best.iloc[: fixed + top]
    intercepts = [c.frame.index[c.column < 0] for c in sets]
    order = intercepts[0].append([*intercepts[1:], *(c.frame.index for c in sets)])
    return order[order.isin(best.index)].unique(), notes


def _own_terms(sets: list[Coefficients], terms: Any) -> list[list[Any] | None]:
    """The named terms that each result has. A name that none has is an error."""
    if terms is None:
        return [None] * len(sets)
    own: list[Any] = [[] for _ in sets]
    for name in list(terms) if pd.api.types.is_list_like(terms) else [terms]:
        _assign(name, sets, own)
    return own


def _assign(name: Any, sets: list[Coefficients], own: list[list[Any]]) -> None:
    errors = []
    for coefficients, kept in zip(sets, own, strict=True):
        try:
            coefficients.rows([name], None, intercept=True)
            kept.append(name)
        except InputError as error:
            errors.append(error)
    pieces = _summands(name) if errors and isinstance(name, str) else []
    if len(pieces) > 1:
        for piece in pieces:
            _assign(piece, sets, own)
    elif len(errors) == len(sets):
        raise errors[0]


def _summands(text: str) -> list[str]:
    """The parts of "a + I(b + c)": it is cut at each plus outside brackets and backticks."""
    pieces, depth, quoted = [""], 0, False
    for character in text:
        quoted ^= character == "`"
        depth += 0 if quoted else (character in "([") - (character in ")]")
        if character == "+" and depth == 0 and not quoted:
            pieces.append("")
        else:
            pieces[-1] += character
    return [piece.strip() for piece in pieces]


def _side_by_side(
    views: dict[Any, View], labels: pd.Index, results: dict[Any, Any]
) -> pd.DataFrame:
    frames = {}
    for name, view in views.items():
        is_posterior = isinstance(results[name], Inference) and not results[name]._record.starred
        tests = {"pvalue": "1 - P(included)"} if is_posterior else _HEADINGS
        headings = {"estimate": view.heading, "lower": "Lower", "upper": "Upper"} | tests
        shown = [column for column in headings if column in view.frame]
        frames[name] = view.frame[shown].rename(columns=headings).reindex(labels)
    frame = pd.concat(frames, axis=1)
    return frame.droplevel(-1, axis=1) if frame.shape[1] == len(frames) else frame


def _as_in_a_paper(
    views: dict[Any, View],
    labels: pd.Index,
    results: dict[Any, TreatmentInference],
    title: str,
    notes: list[str],
) -> Table:
    below = [
        fit._record.facts
        | {
            "Response": fit._record.design.spec.response_name,
            "Family": fit.family,
            "Rows": f"{fit.nobs:,}",
        }
        for fit in results.values()
    ]
    said = [key for key in below[0] if any(b[key] != _SAID_UNLESS.get(key, "") for b in below)]
    index = [(label, part) for label in labels for part in ("", "SE")] + [(key, "") for key in said]
    cells, marks = np.full((len(index), len(views)), np.nan, dtype=object), {}
    for at, (view, rows) in enumerate(zip(views.values(), below, strict=True)):
        for row, found in zip(
            labels.get_indexer(view.frame.index), view.frame.itertuples(), strict=True
        ):
            cells[2 * row : 2 * row + 2, at] = found.estimate, found.std_error
            marks[2 * int(row), at] = next((s for s, p in _STARS.items() if found.pvalue < p), "")
            marks[2 * int(row) + 1, at] = "()"
        cells[2 * len(labels) :, at] = [np.nan if rows[key] == "" else rows[key] for key in said]
    names = pd.Index(list(views), tupleize_cols=False)
    frame = pd.DataFrame(cells, pd.MultiIndex.from_tuples(index), names)
    stars = ", ".join(f"{star} {level:g}" for star, level in _STARS.items())
    footer = [f"Standard errors are in parentheses. p-value under: {stars}"]
    footer += dict.fromkeys(note for view in views.values() for note in view.notes)
    footer += [f"{name}: {doubt}" for name, fit in results.items() for doubt in fit._record.doubts]
    return Table(frame, title, (), footer + notes, max_rows=None, marks=marks)


def _size_line(name: Any, result: Any) -> str:
    columns = len(result._record.design.spec.columns)
    return (
        f"{name}: {len(result.selected):,} of {columns:,} columns selected, {result.nobs:,} rows."
    )
