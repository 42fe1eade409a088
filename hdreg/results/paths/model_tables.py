"""A Model as tables."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hdreg.report.coefficients import ViewOptions
from hdreg.report.tables.table import Table
from hdreg.results import labelled
from hdreg.results.paths import groups
from hdreg.results.paths.record import ModelRecord, unconverged_text
from hdreg.results.paths.relaxed import run_numbers
from hdreg.results.predicting import cut_point_lines
from hdreg.results.wording import counted

_BRIEF_ROWS = 15


def summary(record: ModelRecord, by: str, options: ViewOptions) -> Table:
    """See `Model.summary`."""
    limit = None if options.picks_rows else 50
    if groups.is_by_group(by, options):
        frame, lines = groups.shown(record, options.top)
        if record.penalized is not None:
            lines.append("The norms are those of the penalised fit.")
        lines = [_size(record), *lines, *_footnotes(record)]
        return Table(frame, record.title, record.heading, lines, max_rows=limit)
    view = record.coefficients().view(options)
    frame = view.frame.rename(columns={"estimate": view.heading})
    title, notes = record.title, list(view.notes)
    if frame.index.nlevels > 1:
        rows = frame.index.get_level_values(0).unique()
        wide = frame[view.heading].unstack(fill_value=float(view.is_ratio))
        classes = labelled.class_labels(record.design)
        frame = wide.reindex(rows, columns=classes, fill_value=float(view.is_ratio))
        frame = frame.rename_axis(index=None, columns=None)
        title += f": {view.heading[0].lower()}{view.heading[1:]} by {classes.name}"
        contrast = "ratio" if view.is_ratio else "difference"
        if record.family.only_contrasts:
            notes.append(f"One class's effect against another is the {contrast} of their cells.")
    footer = [_size(record), *cut_point_lines(record), *notes, *_footnotes(record)]
    return Table(frame, title, record.heading, footer, max_rows=limit)


def brief(record: ModelRecord) -> Table:
    """What a Model prints as."""
    if record.fitter.shape == "profile" and len(record.used) > _BRIEF_ROWS:
        return _runs(record)
    table = summary(record, "column", ViewOptions(top=_BRIEF_ROWS))
    return replace(table, max_rows=2 * _BRIEF_ROWS)


def _size(record: ModelRecord) -> str:
    text = f"{len(record.used):,} of {len(record.design.spec.columns):,} columns are in the model"
    runs = record.count_runs(record.raw)
    return f"{text}." if runs is None else f"{text}, in {counted(runs[0], 'non-zero run')}."


def _runs(record: ModelRecord) -> Table:
    """A row for each run of fused coefficients."""
    _, first, sizes = np.unique(run_numbers(record.raw), return_index=True, return_counts=True)
    columns, slopes = record.design.spec.columns, record.raw.beta.toarray()[:, 0]
    runs = {"From": columns[first], "To": columns[first + sizes - 1], "Columns": sizes}
    frame = pd.DataFrame(runs | {"Estimate": slopes[first]})
    footer = [
        f"{counted(len(first), 'run')} of fused coefficients.",
        _size(record),
        *_footnotes(record),
    ]
    if record.design.problem.intercept:
        footer.insert(0, f"The intercept is {record.raw.intercept[0]:.4g}.")
    return Table(frame, record.title, record.heading, footer, max_rows=_BRIEF_ROWS)


def _footnotes(record: ModelRecord) -> list[str]:
    missed = unconverged_text(record.fitter, record.raw)
    return [*record.notes, *([missed] if missed else [])]
