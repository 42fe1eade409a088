"""Tables of coefficients with standard errors: the unpenalised one, and what all such share."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdreg.base.errors import list_some, warn
from hdreg.base.types import Floats, Ints, Progress
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.formula import Design
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.margins.delta import CoefficientErrors
from hdreg.inference.multiplicity import WITH_MAX_T
from hdreg.inference.ordinary import Estimates, OrdinaryFit, coefficient_findings
from hdreg.report.plots.forest import coefficient_name
from hdreg.results import labelled
from hdreg.results.margins.regression import Regression
from hdreg.results.tables.inference import Inference
from hdreg.results.tables.record import FittedModel, TableRecord
from hdreg.results.wording import confidence, counted


class TableOptions(NamedTuple):
    """The checked arguments of a table. `named` are the columns of `terms`, if it was given."""

    variance: Variance
    named: Ints | None
    siglevel: float
    adjust: str
    seed: int | None
    progress: Progress

    def columns(self, design: Design) -> Ints:
        """Those to assess, with -1 for the intercept."""
        problem, named = design.problem, self.named
        columns = np.arange(problem.p) if named is None else np.union1d(named, problem.free)
        return np.append(np.full(int(problem.intercept), -1), columns)


def coefficient_record(
    design: Design,
    family: Family,
    estimates: Estimates,
    coefficients: Floats,
    constant: Ints,
    options: TableOptions,
    errors: Any,
    **own: Any,
) -> TableRecord:
    """The record of some estimates, where `coefficients` predict. It warns of rows without any.

    `errors` are those of its Regression.
    """
    variance, named, siglevel, adjust, seed, progress = options
    findings = coefficient_findings(
        design.problem, estimates, siglevel=siglevel, adjust=adjust, seed=seed, progress=progress
    )
    own["method"] = (*own["method"], f"Standard errors: {variance.label}")
    labels = _row_labels(design, family, estimates.columns)
    own["notes"] = (
        *_level_lines(design, family, estimates.columns),
        *own.get("notes", ()),
        *_not_estimable(labels, family, estimates, constant),
    )
    if family.response in ("classes", "ordered"):
        own["labels"] = labels
    clusters = zip(design.roles.clusters, variance.counts, strict=True)
    facts = {
        "Variance": "clustered" if variance.counts and not variance.is_textbook else variance.label,
        "Clusters": ", ".join(f"{name} ({count:,})" for name, count in clusters),
    }
    record = TableRecord.of_columns(
        design,
        family,
        findings,
        coefficients,
        siglevel=siglevel,
        seed=seed,
        named=named,
        adjust=adjust,
        sandwich=variance.kind != "classical",
        facts={name: text for name, text in facts.items() if text},
        **own,
    )
    regression = Regression.of_table(design, family, coefficients, record.fitted.eta, errors)
    return replace(record, regressions=(regression,))


def ordinary_record(
    design: Design, family: Family, fit: OrdinaryFit, options: TableOptions, **own: Any
) -> TableRecord:
    """The record of an unpenalised fit, whose printed coefficients make its predictions."""
    problem, columns = design.problem, fit.estimates.columns
    model = FittedModel(
        _linear_predictor(problem, fit.coefficients),
        fit.coefficients,
        df_resid=max(problem.n - fit.rank, 0),
    )
    return coefficient_record(
        design,
        family,
        fit.estimates.at(np.union1d(columns[columns < 0], options.columns(design))),
        fit.coefficients,
        fit.constant,
        options,
        CoefficientErrors.of(fit, options.variance),
        model=model,
        **own,
    )


def _linear_predictor(problem: Problem, coefficients: Floats) -> Floats:
    if coefficients.ndim == 1:
        return problem.linear_predictor(coefficients if len(coefficients) else np.zeros(1))
    return np.column_stack([problem.linear_predictor(own) for own in coefficients.T])


def _row_labels(design: Design, family: Family, columns: Ints) -> pd.Index:
    """Each row's column, with its class if there are several; or its cut point."""
    terms, shift = labelled.term_labels(design), design.problem.intercept
    if family.response == "ordered":
        cuts = labelled.cut_point_labels(design)[: np.count_nonzero(columns < 0)]
        return cuts.append(terms[columns[columns >= 0]])
    if not family.only_contrasts:
        return terms[columns + shift]
    names = terms[np.unique(columns) + shift].rename("term")
    return pd.MultiIndex.from_product([names, labelled.class_labels(design)[1:]])


def _level_lines(design: Design, family: Family, columns: Ints) -> list[str]:
    """How to read the rows of a model of classes or levels."""
    if family.only_contrasts:
        return [f"Each class is compared with {labelled.class_labels(design).tolist()[0]!r}."]
    if family.response != "ordered":
        return []
    cuts = "Rows such as a|b are cut points: the log odds of a or lower, where all columns are 0."
    if not (columns < 0).any():
        cuts = "cut_points has the cut points, without standard errors."
    return ["A positive estimate moves towards the higher levels.", cuts]


def make_ordinary_inference(
    design: Design, family: Family, fit: OrdinaryFit, options: TableOptions
) -> Inference:
    """The table of `lm` or `glm`."""
    name = "linear regression" if family.least_squares else family.model_name
    title = name[0].upper() + name[1:]
    record = ordinary_record(design, family, fit, options, title=title, method=(), joint_terms=True)
    legend = [f"Lower, Upper: the {confidence(record.siglevel)} interval."]
    if record.adjust != "none":
        tests = counted(int((~record.findings.free).sum()), "column")
        legend.append(f"Adj. p-value: {WITH_MAX_T[record.adjust]} over {tests}.")
    return Inference(replace(record, legend=tuple(legend)))


def _not_estimable(
    rows: pd.Index, family: Family, estimates: Estimates, constant: Ints
) -> list[str]:
    """A sentence on each kind of row that has no standard error."""
    columns, notes = estimates.columns, []
    labels = rows if rows.nlevels == 1 else rows.map(lambda row: coefficient_name(row, 2))
    unexplained = np.isinf(estimates.se) & ~estimates.aliased
    if (aliased := estimates.aliased & (columns >= 0) & ~np.isin(columns, constant)).any():
        notes.append(
            f"Not estimable, since they are collinear with other columns: "
            f"{list_some(labels[aliased])}. They have unbounded intervals and a p-value of 1. "
            "Keep one of each set of copies to test it."
        )
    if estimates.separation is not None:
        unexplained[estimates.separation.rows] = False
        notes.append(
            f"No finite estimate, since the {family.separation} in some rows, as when a group has "
            f"no events: {list_some(labels[estimates.separation.rows])}. Their p-values are "
            "likelihood ratios. Merge rare levels for an estimate."
        )
    for note in notes:
        warn(note)
    if estimates.aliased[columns < 0].any():
        notes.append("The intercept is not estimable: the columns are collinear with a constant.")
    if unexplained.any():
        notes.append(
            f"No standard error, since the fit leaves no residual in a row or cluster that they "
            f"rest on: {list_some(labels[unexplained])}."
        )
    return notes
