"""Results side by side, each with its estimates, intervals and p-values in columns."""

from collections.abc import Mapping

import pandas as pd

from hdreg.base.errors import InputError
from hdreg.report.coefficients import PVALUE_FORMATS, View, ViewOptions
from hdreg.report.tables.table import Table
from hdreg.results.comparison.rows import Records, line_up, relabelled
from hdreg.results.paths.record import ModelRecord
from hdreg.results.tables.printing import printed_frame
from hdreg.results.tables.record import TableRecord
from hdreg.results.tables.rows import shown_rows

_MOST_ROWS = 50


def wide_table(records: Records, options: ViewOptions, labels: Mapping[str, str]) -> Table:
    """See `compare`."""
    sets = {
        name: shown_rows(record) if isinstance(record, TableRecord) else record.coefficients()
        for name, record in records.items()
    }
    if len({c.frame.index.nlevels for c in sets.values()}) > 1:
        raise InputError("Multinomial models have a row for each class. Compare them separately.")
    rows, views, notes = line_up(sets, options)
    frames = {name: _columns(records[name], view).reindex(rows) for name, view in views.items()}
    frame = pd.concat(frames, axis=1)
    if frame.shape[1] == len(frames):
        frame = frame.droplevel(-1, axis=1)
    if labels:
        terms = rows.get_level_values(0).unique().tolist()
        frame = frame.rename(
            index=dict(zip(terms, relabelled(terms, labels), strict=True)), level=0
        )
    sizes = [
        f"{name}: {len(record.selected):,} of {len(record.design.spec.columns):,} columns "
        f"selected, {record.design.problem.n:,} rows."
        for name, record in records.items()
        if record.has_fitted_values
    ]
    limit = None if options.picks_rows else _MOST_ROWS
    if limit and len(frame) > limit:
        notes.append("Rows are in the models' order. Pass top= for the highest ranked.")
    title = " / ".join(dict.fromkeys(view.heading for view in views.values()))
    formats = PVALUE_FORMATS if frame.columns.nlevels > 1 else {}
    return Table(frame, f"{title}, by model", (), [*sizes, *notes], formats, limit)


def _columns(record: TableRecord | ModelRecord, view: View) -> pd.DataFrame:
    if isinstance(record, ModelRecord):
        return view.frame.rename(columns={"estimate": view.heading})
    tests = [name for name in record.printed_columns if name.startswith(("pvalue", "excluded"))]
    return printed_frame(view, tests)
