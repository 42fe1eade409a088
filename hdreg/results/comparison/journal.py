"""The table that a journal prints: a column a model, and its facts under its estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdreg.base.types import Bools
from hdreg.report.coefficients import Coefficients, View, ViewOptions
from hdreg.report.plots.forest import coefficient_name
from hdreg.report.tables.table import Table
from hdreg.results.comparison.rows import Records, line_up, relabelled
from hdreg.results.paths.record import ModelRecord
from hdreg.results.tables.record import TableRecord
from hdreg.results.tables.rows import is_small, named_rows, shown_rows
from hdreg.results.wording import confidence

_FIRST_FACTS = ["N", "Events", "R-squared", "Deviance explained"]
_FIRST_FACTS += ["Variance", "Clusters", "Fixed effects", "Not shown"]
_USUAL = {"Estimand": "coefficient", "Family": "gaussian", "Not shown": 0}
_IN_A_NOTE = ("Response", "Method", "Scale")
_MOST_RANKED = 10


class _Entry(NamedTuple):
    """One coefficient of one model."""

    estimate: float
    stars: str = ""
    below: Any = np.nan
    """A standard error, or the two ends of an interval."""


def journal_table(
    records: Records,
    options: ViewOptions,
    labels: Mapping[str, str],
    stars: Sequence[float],
    below: str,
) -> Table:
    """See `compare`. `stars` are the levels, from that of one star down."""
    sets = {name: _rows(record, options) for name, record in records.items()}
    rows, views, notes = line_up(sets, options)
    columns = [_entries(records[name], sets[name], views[name], stars, below) for name in records]
    beneath = [entry.below for column in columns for entry in column.values()]
    has_errors = any(isinstance(value, float) and not np.isnan(value) for value in beneath)
    has_intervals = any(isinstance(value, tuple) for value in beneath)
    parts = ["", *["SE" if has_errors else "CI"] * (has_errors or has_intervals)]

    every = [_facts(records[name], sets[name], views[name], labels) for name in records]
    said = _facts_to_say(every)
    first_fact = len(parts) * len(rows)
    cells, marks = np.full((first_fact + len(said), len(records)), np.nan, dtype=object), {}
    for at, (column, facts) in enumerate(zip(columns, every, strict=True)):
        for place, entry in zip(rows.get_indexer(list(column)), column.values(), strict=True):
            row = len(parts) * int(place)
            cells[row, at], marks[row, at] = entry.estimate, entry.stars
            if len(parts) > 1:
                cells[row + 1, at] = entry.below
                marks[row + 1, at] = "" if isinstance(entry.below, tuple) else "()"
        cells[first_fact:, at] = [facts.get(key, np.nan) for key in said]
    index = [(label, part) for label in relabelled(list(rows), labels) for part in parts]
    index += [(key, "") for key in said]
    names = pd.Index(list(records), tupleize_cols=False)
    frame = pd.DataFrame(cells, pd.MultiIndex.from_tuples(index), names)

    tables = {name: record for name, record in records.items() if isinstance(record, TableRecord)}
    footer = [_reading(every, tables, has_errors, has_intervals)]
    footer += _star_lines(tables, stars)
    footer += [note for note in notes if has_errors or not note.startswith("Standard errors")]
    if "Not shown" in said:
        footer.append("Not shown: the number of other columns that the model had.")
    footer += [f"{name}: {doubt}" for name, record in tables.items() for doubt in record.doubts]
    return Table(frame, footer=footer, max_rows=None, digits=3, marks=marks, facts_from=first_fact)


def _rows(record: TableRecord | ModelRecord, options: ViewOptions) -> Coefficients:
    """Under flat labels. Of a large table: the typed terms, and the strongest other findings."""
    if isinstance(record, ModelRecord):
        rows = record.coefficients()
    else:
        rows = shown_rows(record, protect=options.top is None)
        if options.top is None and not is_small(record):
            rows = replace(rows, listed=_strongest(record, rows))
    index = rows.frame.index
    names = [coefficient_name(label, index.nlevels) for label in index]
    return replace(rows, frame=rows.frame.set_axis(names))


def _strongest(record: TableRecord, rows: Coefficients) -> Bools:
    """The rows that were asked about, and a few more: significant ones, or else the nearest."""
    findings, listed = record.findings, named_rows(record)
    others = rows.listed & ~rows.always
    if (listed | rows.always)[findings.columns >= 0].any():
        others &= findings.pvalue_adj < record.siglevel
    listed[rows.by_importance(np.flatnonzero(others))[:_MOST_RANKED]] = True
    return listed


def _entries(
    record: TableRecord | ModelRecord,
    rows: Coefficients,
    view: View,
    stars: Sequence[float],
    below: str,
) -> dict[str, _Entry]:
    frame = view.frame
    if isinstance(record, ModelRecord):
        return {name: _Entry(estimate) for name, estimate in frame["estimate"].items()}
    wants_errors = below == "errors" or (below == "auto" and not view.is_ratio)
    not_wald = rows.frame.index[record.findings.inverted_rows]
    starred, entries = record.starred_column, {}
    for name, row in frame.to_dict("index").items():
        has_error = wants_errors and "std_error" in row and name not in not_wald
        entries[name] = _Entry(
            row["estimate"],
            "" if starred is None else "*" * sum(row[starred] < level for level in stars),
            row["std_error"] if has_error else (row["lower"], row["upper"]),
        )
    return entries


def _facts(
    record: TableRecord | ModelRecord, rows: Coefficients, view: View, labels: Mapping[str, str]
) -> dict[str, Any]:
    response = record.design.spec.response_name
    facts: dict[str, Any]
    if isinstance(record, TableRecord):
        facts = record.fit_statistics | {"Method": record.title} | record.facts
        family = record.family_name
    else:
        facts = {"N": record.design.problem.n, "Method": record.fitter.label}
        family = record.family.name
    if "Controls" not in facts:
        shown = np.unique(rows.column[rows.frame.index.isin(view.frame.index) & (rows.column >= 0)])
        total = len(rows.frame if rows.sd is None else record.design.spec.columns)
        facts["Not shown"] = total - len(shown)
    facts |= {"Family": family, "Response": labels.get(response, response), "Scale": view.heading}
    return {key: value for key, value in facts.items() if value != ""}


def _facts_to_say(every: list[dict[str, Any]]) -> list[str]:
    """Those that are not the usual ones, and do not go in a note as all models share them."""
    keys = dict.fromkeys([*_FIRST_FACTS, *(key for facts in every for key in facts)])
    said = []
    for key in keys:
        values = {facts[key] for facts in every if key in facts} - {_USUAL.get(key)}
        is_shared = len({facts.get(key) for facts in every}) == 1
        if values and not (is_shared and key in _IN_A_NOTE):
            said.append(key)
    return said


def _reading(
    every: list[dict[str, Any]],
    tables: Mapping[Any, TableRecord],
    has_errors: bool,
    has_intervals: bool,
) -> str:
    """What all the models share, and what the cells are."""
    sentences = [
        f"{key}: {every[0][key]}."
        for key in _IN_A_NOTE
        if len({facts[key] for facts in every}) == 1 and every[0][key] != "Estimate"
    ]
    if has_errors:
        sentences.append("Standard errors are in parentheses.")
    if has_intervals:
        levels = {name: confidence(record.siglevel) for name, record in tables.items()}
        level = ", ".join(f"{level} for {name}" for name, level in levels.items())
        level = min(levels.values()) if len(set(levels.values())) == 1 else level
        sentences.append(f"Intervals ({level}) are in brackets.")
    return " ".join(sentences)


def _star_lines(tables: Mapping[Any, TableRecord], stars: Sequence[float]) -> list[str]:
    starred = [name for name, record in tables.items() if record.starred_column]
    if not stars or not starred:
        return []
    line = ", ".join(f"{'*' * (k + 1)} p < {level:g}" for k, level in enumerate(stars)) + "."
    adjusted = [str(name) for name in starred if tables[name].starred_column == "pvalue_adj"]
    if adjusted:
        where = "" if len(adjusted) == len(starred) else f" of {', '.join(adjusted)}"
        line += f" The p-values{where} are adjusted for multiple testing."
    return [line]
