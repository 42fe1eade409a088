"""Several models in one table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

from hdreg.base.calls import forwarding
from hdreg.base.checks import check_choice, check_flag, check_numbers
from hdreg.base.errors import InputError
from hdreg.report.coefficients import ViewKeywords, ViewOptions
from hdreg.report.tables.table import Table
from hdreg.results.comparison.journal import journal_table
from hdreg.results.comparison.rows import Records
from hdreg.results.comparison.wide import wide_table
from hdreg.results.paths.cv import CV
from hdreg.results.paths.model import Model
from hdreg.results.tables.inference import Inference

_STARS = (0.05, 0.01, 0.001)


@forwarding(ViewOptions)
def compare(
    results: Mapping[Any, Any] | Sequence[Any],
    *,
    layout: str = "auto",
    labels: Mapping[str, str] | bool = True,
    caption: str | None = None,
    notes: str | Sequence[str] = (),
    stars: bool | Sequence[float] = True,
    below: str = "auto",
    **shown: Unpack[ViewKeywords],
) -> Table:
    """Put the coefficients of several results side by side.

    A row appears if any result lists it. A 0 means that a result had the column and left it out,
    and a blank that the column was not in its design, or was not assessed.

    Parameters
    ----------
    results : dict or list
        Models, Inferences or CVs, by name. A CV stands for the model at its rule.
    layout : {"auto", "journal", "wide"}
        "journal" has a column a model: estimates with stars, standard errors or intervals beneath,
        and then N, the fit, the variance and the fixed effects. "wide" gives each table columns
        for its intervals and p-values. "auto" is "journal" if all have standard errors.
    labels : dict or bool
        Text to show for variables, responses or single columns. The journal's layout adds those of
        the data's ``attrs["variable_labels"]``, unless this is False.
    caption : str, optional
        The title. In LaTeX, the journal's layout is then a float with this caption.
    notes : str or list of str
        More lines under the table.
    stars : bool or list of float
        For the journal's layout, up to three levels: by default 0.05, 0.01 and 0.001. A table is
        starred by the p-values that its summary stars, which may be adjusted.
    below : {"auto", "errors", "intervals"}
        What the journal's layout puts under an estimate. "auto" is its standard error, or the
        interval of a ratio. A row without a Wald test always has its interval.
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
    fits, options = _checked(results), ViewOptions(**shown)
    check_flag("standardized", options.standardized)
    levels, below = (
        _star_levels(stars),
        check_choice("below", below, ("auto", "errors", "intervals")),
    )
    layout = check_choice("layout", layout, ("auto", "journal", "wide"))
    for_journal = levels != _STARS or below != "auto"
    if layout == "auto":
        has_errors = all(hasattr(fit, "bse") for fit in fits.values())
        layout = "journal" if has_errors or for_journal else "wide"
    if layout == "wide" and for_journal:
        raise InputError("stars and below belong to layout='journal'. Leave them out.")
    if not isinstance(results, Mapping):
        fits = {f"({k})" if layout == "journal" else f"Model {k}": fit for k, fit in fits.items()}
    records = {name: fit._record for name, fit in fits.items()}
    if layout == "journal":
        table = journal_table(records, options, _labels(labels, records), levels, below)
    else:
        table = wide_table(records, options, _labels(labels, {}))
    lines = [notes] if isinstance(notes, str) else notes
    if not isinstance(lines, list | tuple) or not all(isinstance(line, str) for line in lines):
        raise InputError(f"notes must be text, or a list of lines, not {notes!r:.60}.")
    if not isinstance(caption, str | None):
        raise InputError(f"caption must be text, not {caption!r:.60}.")
    title = table.title if caption is None else caption
    return replace(table, title=title, footer=(*table.footer, *lines))


def _checked(results: Any) -> dict[Any, Model | Inference]:
    """By name, or by number from 1."""
    if isinstance(results, list | tuple):
        results = dict(enumerate(results, 1))
    if not isinstance(results, Mapping) or not results:
        raise InputError('compare() takes results by name, as in {"lasso": a, "mcp": b}.')
    fits = {name: r.at() if isinstance(r, CV) else r for name, r in results.items()}
    for name, fit in fits.items():
        if not isinstance(fit, Model | Inference):
            raise InputError(
                f"Result {name!r} is a {type(fit).__name__}, and compare() needs a Model, an "
                "Inference or a CV. A Path gives a Model through at(), select() or cv()."
            )
    return fits


def _star_levels(stars: Any) -> tuple[float, ...]:
    """From that of one star down."""
    if isinstance(stars, bool) or stars is None:
        return _STARS if stars else ()
    levels = sorted(set(check_numbers("stars", stars).tolist()), reverse=True)
    if len(levels) > len(_STARS) or not 0 < levels[-1] <= levels[0] < 1:
        raise InputError("stars takes up to three levels between 0 and 1, as in [0.1, 0.05, 0.01].")
    return tuple(levels)


def _labels(labels: Any, records: Records) -> dict[str, str]:
    """The user's, over those of the first result's data that has one."""
    if labels is False:
        return {}
    given = {} if labels is True or labels is None else labels
    if not isinstance(given, Mapping):
        raise InputError('labels must be a dict, as in {"educ": "Years of schooling"}, or False.')
    merged: dict[str, str] = {}
    for record in records.values():
        merged = record.design.variable_labels | merged
    return merged | {str(name): str(text) for name, text in given.items()}
