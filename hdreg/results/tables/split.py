"""The Inference of the multi-split method."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import list_some
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats, Ints
from hdreg.data.scaling import design_matrix
from hdreg.formula import Design
from hdreg.inference.split import combine
from hdreg.inference.split.callables import CustomStage
from hdreg.inference.split.combine import Rules, SplitFits
from hdreg.inference.split.findings import (
    hold_intercept,
    lost_to_near_copies,
    split_findings,
    split_term_tests,
)
from hdreg.inference.split.multi_split import MultiSplit, SplitReport, SplitRun
from hdreg.report.coefficients import ViewOptions
from hdreg.report.plots import diagnostics
from hdreg.results import labelled
from hdreg.results.tables.drawing import Plot
from hdreg.results.tables.inference import Inference
from hdreg.results.tables.record import TableRecord, unpenalised, unpenalised_lines
from hdreg.results.wording import confidence, counted

_PLOTTED_ROWS = 20
_OVERDISPERSED = 1.5
_INCOHERENT = -0.1
_FROM_SELECTOR = (
    "The splits' medians fit poorly together, so the estimates are the selector's fit on all rows, "
    "kept inside the intervals."
)
_FITS_POORLY = (
    "Taken together, the estimates fit worse than no columns at all: each is combined on its own, "
    "which fails for strongly correlated columns. Intervals and p-values do not depend on this. "
    "Try point='auto' or a smaller max_size; to predict, use cv_glmnet."
)
_MORE_POWER = "Splits test on half the rows: debiased_lasso and hierarchical_test have more power."
_MOST_NAMED = 3
_COMBINATIONS = {
    "median": "twice the median over splits",
    "holm": "Holm's rule over splits",
    "fdr": "Benjamini and Yekutieli's rule over splits",
    "QA": "the adaptive quantile over splits",
}


@stored("Splits")
class Splits:
    """The details of a multi-split table."""

    fits: SplitFits
    rules: Rules
    term_tests: tuple[Ints, Ints, Floats]


@stored("SplitInference")
class SplitInference(Inference):
    """The Inference that `hdlm` and `hdglm` return. It adds `splits`."""

    @property
    def splits(self) -> list[pd.DataFrame]:
        """The table of each single split, with a row for every coefficient.

        The columns are ``selected``, ``estimate``, ``std_error``, ``lower``, ``upper``, ``pvalue``
        and ``pvalue_adj``. Intervals are at the level that each split needs for the combined one.
        A column outside the split's model has the estimate 0, no standard error and a p-value of 1.
        """
        splits: Splits = self._record.details
        fits, labels = splits.fits, self._record.row_labels
        lower, upper = fits.intervals(self.siglevel * splits.rules.level_fraction(len(fits)))
        pvalues = fits.pvalues()
        columns = {
            "selected": fits.held,
            "estimate": np.where(fits.held, fits.estimate, 0.0),
            "std_error": np.where(fits.held, fits.se, np.nan),
            "lower": lower,
            "upper": upper,
            "pvalue": pvalues,
            "pvalue_adj": combine.adjust_for_size(pvalues, fits.held, fits.free),
        }
        return [
            pd.DataFrame({name: values[i] for name, values in columns.items()}, labels)
            for i in range(len(fits))
        ]

    def _interval(self, siglevel: float) -> tuple[Floats, Floats]:
        record = self._record
        lower, upper = combine.combine_intervals(
            record.details.fits, siglevel, record.details.rules
        )
        if record.design.problem.intercept:
            hold_intercept(record.findings.estimate, lower, upper)
        return lower, upper

    def _term_tests(self) -> pd.DataFrame:
        spec, splits = self._record.design.spec, self._record.details
        free = np.ones(len(spec.terms), dtype=bool)
        free[np.delete(spec.term_of_column, unpenalised(self._record.findings))] = False
        return split_term_tests(splits.fits, splits.rules, splits.term_tests, free)

    def _plots(self) -> dict[str, Plot]:
        own = {"pvalues": _draw_pvalues, "splits": _draw_splits}
        return super()._plots() | {name: Plot(draw, by_term=True) for name, draw in own.items()}


def _plotted_rows(record: TableRecord, terms: Any, top: int | None) -> Ints:
    """Among equal p-values, the columns that more splits selected come first."""
    fits = record.details.fits
    counts = fits.held.sum(axis=0)
    rank = np.lexsort([fits.pvalues().min(axis=0), -counts, record.findings.pvalue])
    rows = replace(record.coefficients(), listed=counts > 0, rank=np.argsort(rank).astype(float))
    return rows.by_importance(rows.rows(terms, top, intercept=terms is not None)[0])


def _draw_pvalues(record: TableRecord, ax: Axes | None, options: ViewOptions) -> Axes:
    rows = _plotted_rows(record, options.terms, options.top)
    pvalues = record.series(record.findings.pvalue).iloc[rows]
    implied = combine.implied_pvalues(record.details.fits, record.details.rules)[rows]
    return diagnostics.plot_implied_pvalues(pvalues, implied, record.siglevel, ax)


def _draw_splits(record: TableRecord, ax: Axes | None, options: ViewOptions) -> Axes:
    rows = _plotted_rows(
        record, options.terms, options.top if options.picks_rows else _PLOTTED_ROWS
    )
    single, combined = record.details.fits.pvalues()[:, rows], record.findings.pvalue[rows]
    labels = list(record.row_labels[rows])
    return diagnostics.plot_split_pvalues(labels, single, combined, record.siglevel, ax)


def make_split_inference(
    design: Design, job: MultiSplit, run: SplitRun, rules: Rules, *, siglevel: float, seed: int
) -> SplitInference:
    """Combine the splits into one table."""
    findings, from_selector = split_findings(job, run, rules, siglevel=siglevel, seed=seed)
    record = TableRecord.of_columns(
        design,
        job.family,
        findings,
        findings.estimate,
        title="Multi-split regression" if len(run.fits) > 1 else "Single-split regression",
        siglevel=siglevel,
        seed=seed,
        method=_describe(job, run.fits, seed),
        notes=(
            *[_FROM_SELECTOR] * from_selector,
            *_split_notes(job, run.reports),
            *_unbounded_notes(design, job, findings.lower),
        ),
        doubts=(
            *_near_copy_notes(design, lost_to_near_copies(run.fits, rules, findings, siglevel)),
            *_untested_notes(design, job),
        ),
        details=Splits(run.fits, rules, run.term_tests),
    )
    return SplitInference(described(record))


def described(record: TableRecord) -> TableRecord:
    """The record with the rows that it lists, its legend and its advice."""
    fits, rules = record.details.fits, record.details.rules
    combination = _COMBINATIONS[rules.pval_method] if len(fits) > 1 else "from the one split"
    level = f"{confidence(record.siglevel)} interval of that column alone"
    rule = f" ({rules.ci_method.capitalize()} rule, k = {rules.ci_k})" if len(fits) > 1 else ""
    penalised = counted(int((~fits.free).sum()), "penalised column")
    return replace(
        record,
        listed=record.findings.estimate != 0,
        legend=(
            f"Lower, Upper: the {level}{rule}.",
            f"p-value: the test of that column alone, {combination}.",
            f"Adj. p-value: controls the family-wise error over the {penalised}.",
            *unpenalised_lines(record.design, record.findings),
        ),
        cautions=() if record.rsquared > _INCOHERENT else (_FITS_POORLY,),
        remedy=_MORE_POWER,
    )


def _near_copy_notes(design: Design, lost: dict[int, Ints]) -> list[str]:
    if not lost:
        return []
    rows, names = labelled.term_labels(design), design.spec.columns
    each = [
        f"{str(rows[row])!r} from {list_some(names[others], 4)}" for row, others in lost.items()
    ]
    rest = f"; and {len(each) - _MOST_NAMED:,} more" * (len(each) > _MOST_NAMED)
    return [
        "Some columns would be findings, but the data cannot tell them from their near-copies: "
        f"{'; '.join(each[:_MOST_NAMED])}{rest}. Test such sets with hierarchical_test."
    ]


def _untested_notes(design: Design, job: MultiSplit) -> list[str]:
    if not len(job.untested):
        return []
    spec = design.spec
    terms = list_some(spec.terms[t] for t in np.unique(spec.term_of_column[job.untested]))
    return [
        f"Adjusted for, but not tested: {terms}. Their columns are too many to seek confounders "
        "for. To test such a term, use debiased_lasso."
    ]


def _describe(job: MultiSplit, fits: SplitFits, seed: int) -> tuple[str, ...]:
    n_select, fewest, most = int(job.plan.quotas.sum()), fits.sizes.min(), fits.sizes.max()
    sizes = counted(most, "column") if fewest == most else f"{fewest:,} to {most:,} columns"
    errors = "the estimator's own" if isinstance(job.stage, CustomStage) else job.variance.label
    if errors == "classical" and (clusters := job.problem.clusters) is not None:
        errors += f", since the {len(np.unique(clusters)):,} clusters each have at most one event"
    about = "" if job.plan.units is None else "about "
    return (
        f"Splits: {len(fits):,} (seed {seed}), which selected {sizes}",
        f"Selection on {about}{n_select:,} rows: {job.selector.label}",
        f"Estimation on {about}{job.problem.n - n_select:,} rows: {job.stage.label}",
        f"Standard errors: {errors}",
    )


def _split_notes(job: MultiSplit, reports: list[SplitReport]) -> list[str]:
    notes, of = [], f"of {counted(len(reports), 'split')}"
    if trimmed := sum(report.trimmed for report in reports):
        notes.append(f"In {trimmed} {of} the model was cut to max_size = {job.plan.max_size:,}.")
    if firth := sum(report.firth for report in reports):
        notes.append(f"In {firth} {of} the outcomes were separated: Firth's correction was used.")
    if failed := sum(report.failed for report in reports):
        notes.append(f"In {failed} {of} nothing could be estimated, which counts as no evidence.")
    if (dispersion := np.median([report.dispersion for report in reports])) > _OVERDISPERSED:
        notes.append(
            f"The counts vary {dispersion:.1f} times as much as the family allows, so the "
            "intervals may be too narrow and the p-values too small. Leave vcov out."
        )
    return notes


def _unbounded_notes(design: Design, job: MultiSplit, lower: Floats) -> list[str]:
    """Name the columns whose intervals are endless. Constant and untested ones have theirs."""
    endless, shift = np.isinf(lower), int(job.problem.intercept)
    endless[job.untested + shift] = False
    suspects = np.flatnonzero(endless[shift:])
    matrix = design_matrix(job.problem.columns(suspects), centred=True, searched=False)
    endless[suspects[matrix.lengths == 0] + shift] = False
    if not endless.any():
        return []
    cause = "constant, aliased or fitted exactly in"
    if not job.stage.knows_additions:
        cause = "left out of"
    elif job.selector.is_sharp:
        cause = "left out beside near-copies, or aliased, in"
    names = list_some(labelled.term_labels(design)[endless])
    return [f"Unbounded intervals, from being {cause} too many splits: {names}."]
