"""The Inference of the multi-split method."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hdreg.base.errors import list_some
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats, Ints
from hdreg.data.scaling import design_matrix
from hdreg.formula import Design
from hdreg.inference.findings import Findings, every_row
from hdreg.inference.split import combine
from hdreg.inference.split.callables import CustomStage
from hdreg.inference.split.combine import Rules, SplitFits
from hdreg.inference.split.estimates import point_estimates
from hdreg.inference.split.multi_split import MultiSplit, SplitReport, SplitRun
from hdreg.inference.split.near_copies import near_copies
from hdreg.results import labelled
from hdreg.results.fitted import counted
from hdreg.results.tables.inference import Inference

_PLOTTED_ROWS = 20
_OVERDISPERSED = 1.5
_INCOHERENT = -0.1
_FROM_SELECTOR = (
    "The splits' medians fit poorly together, so the estimates are the selector's fit on all rows, "
    "kept inside the intervals."
)
_MOST_DOUBTS_NAMED = 3
_COMBINATIONS = {
    "median": "twice the median over splits",
    "holm": "Holm's rule over splits",
    "fdr": "Benjamini and Yekutieli's rule over splits",
    "QA": "the adaptive quantile over splits",
}


@stored("SplitInference", kw_only=True)
class SplitInference(Inference):
    """The Inference that `hdlm` and `hdglm` return. It adds `splits`."""

    _plots: ClassVar[tuple[str, ...]] = (*Inference._plots, "pvalues", "splits")
    _plots_by_term: ClassVar[tuple[str, ...]] = ("coefficients", "pvalues", "splits")

    _fits: SplitFits
    _rules: Rules
    _terms_tested: tuple[Ints, Ints, Floats]

    @property
    def splits(self) -> list[pd.DataFrame]:
        """The table of each single split, with a row for every coefficient.

        The columns are ``selected``, ``estimate``, ``std_error``, ``lower``, ``upper``, ``pvalue``
        and ``pvalue_adj``. Intervals are at the level that each split needs for the combined one.
        A column outside the split's model has the estimate 0, no standard error and a p-value of 1.
        """
        fits, labels = self._fits, labelled.term_labels(self._design)
        lower, upper = fits.intervals(self.siglevel * self._rules.level_share(len(fits)))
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
        lower, upper = combine.combine_intervals(self._fits, siglevel, self._rules)
        if self._design.problem.intercept:
            _hold_intercept(self._findings.estimate, lower, upper)
        return lower, upper

    def _legend_lines(self) -> list[str]:
        m, rules = len(self._fits), self._rules
        combination = _COMBINATIONS[rules.pval_method] if m > 1 else "from the one split"
        level = f"{self._confidence()} interval of that column alone"
        rule = f" ({rules.ci_method.capitalize()} rule, k = {rules.ci_k})" if m > 1 else ""
        penalised = counted(int((~self._fits.free).sum()), "penalised column")
        lines = [
            f"Lower, Upper: the {level}{rule}.",
            f"p-value: the test of that column alone, {combination}.",
            f"Adj. p-value: controls the family-wise error over the {penalised}.",
        ]
        return lines + self._free_lines()

    def _more_power(self) -> str:
        return "Splits test on half the rows: debiased_lasso and hierarchical_test have more power."

    def _cautions(self) -> list[str]:
        if self.rsquared > _INCOHERENT:
            return []
        return [
            "Taken together, the estimates fit worse than no columns at all: each is combined on "
            "its own, which fails for strongly correlated columns. Intervals and p-values do not "
            "depend on this. Try point='auto' or a smaller max_size; to predict, use cv_glmnet."
        ]

    def _term_tests(self) -> pd.DataFrame:
        spec, (split, term, pvalue) = self._design.spec, self._terms_tested
        pvalues = np.ones((len(self._fits), len(spec.terms)))
        tested = np.zeros(pvalues.shape, dtype=bool)
        pvalues[split, term], tested[split, term] = pvalue, True
        free = np.ones(len(spec.terms), dtype=bool)
        free[np.delete(spec.term_of_column, self._free)] = False
        adjusted = combine.adjust_for_size(pvalues, tested, free)
        return pd.DataFrame(
            {
                "splits": tested.sum(axis=0),
                "pvalue": combine.combine_pvalues(pvalues, self._rules.pval_method),
                "pvalue_adj": combine.combine_pvalues(adjusted, self._rules.pval_method),
            }
        )

    def _draw(self, which: str, ax: Axes | None, terms: Any, top: int | None) -> Axes:
        from hdreg.report.plots import diagnostics

        single = self._fits.pvalues()
        # Among equal p-values, the columns that more splits found come first.
        counts = self._fits.held.sum(axis=0)
        rank = np.lexsort([single.min(axis=0), -counts, self._findings.pvalue])
        coefficients = replace(
            self._coefficients(),
            listed=counts > 0,
            rank=np.argsort(rank).astype(float),
        )
        if top is None and terms is None and which == "splits":
            top = _PLOTTED_ROWS
        rows = coefficients.rows(terms, top, intercept=terms is not None)[0]
        rows = coefficients.by_importance(rows)
        pvalues = self.pvalues.iloc[rows]
        if which == "pvalues":
            implied = combine.implied_pvalues(self._fits, self._rules)[rows]
            return diagnostics.plot_implied_pvalues(pvalues, implied, self.siglevel, ax)
        return diagnostics.plot_split_pvalues(
            list(pvalues.index), single[:, rows], pvalues.to_numpy(), self.siglevel, ax
        )


def make_split_inference(
    design: Design, job: MultiSplit, run: SplitRun, rules: Rules, *, siglevel: float, seed: int
) -> SplitInference:
    """Combine the splits into one table."""
    fits, problem = run.fits, design.problem
    lower, upper = combine.combine_intervals(fits, siglevel, rules)
    estimate, from_selector = point_estimates(
        job, run, rules, (lower, upper), siglevel=siglevel, seed=seed
    )
    if problem.intercept:
        _hold_intercept(estimate, lower, upper)
    single = fits.pvalues()
    adjusted = combine.adjust_for_size(single, fits.held, fits.free)
    pvalues = (combine.combine_pvalues(p, rules.pval_method) for p in (single, adjusted))
    findings = Findings(*every_row(problem), estimate, lower, upper, next(pvalues), next(pvalues))
    return SplitInference._build(
        design,
        job.family,
        findings,
        estimate,
        _title="Multi-split regression" if len(fits) > 1 else "Single-split regression",
        siglevel=siglevel,
        seed=seed,
        _method=_describe(job, fits, seed),
        _notes=(
            *[_FROM_SELECTOR] * from_selector,
            *_unguarded_notes(design, job),
            *_split_notes(job, run.reports),
            *_unbounded_notes(design, job, lower),
        ),
        _fits=fits,
        _rules=rules,
        _terms_tested=run.term_tests,
        _doubts=_doubts(design, job, fits, findings, siglevel),
    )


def _hold_intercept(estimate: Floats, lower: Floats, upper: Floats) -> None:
    lower[0], upper[0] = min(lower[0], estimate[0]), max(upper[0], estimate[0])


def _doubts(
    design: Design, job: MultiSplit, fits: SplitFits, findings: Findings, siglevel: float
) -> tuple[str, ...]:
    found, names = (
        findings.columns[~findings.free & (findings.pvalue_adj < siglevel)],
        design.spec.columns,
    )
    doubts = near_copies(job, fits.held[:, int(job.problem.intercept) :], found, siglevel)
    if not doubts:
        return ()
    each = [f"{str(names[j])!r} by {list_some(names[others], 4)}" for j, others in doubts.items()]
    rest = f"; and {len(each) - _MOST_DOUBTS_NAMED:,} more" * (len(each) > _MOST_DOUBTS_NAMED)
    return (
        "A finding could be explained as well by near-copies that the splits left out: "
        f'{"; ".join(each[:_MOST_DOUBTS_NAMED])}{rest}. Read it as "one of these", and test such '
        "sets with hierarchical_test.",
    )


def _unguarded_notes(design: Design, job: MultiSplit) -> list[str]:
    spec, rest = design.spec, np.setdiff1d(job.problem.free, job.guarded)
    if not len(rest) or len(job.problem.free) == job.problem.p:
        return []
    terms = list_some(spec.terms[t] for t in np.unique(spec.term_of_column[rest]))
    return [f"No confounders were sought for {terms}: they adjust, but do not rely on their tests."]


def _describe(job: MultiSplit, fits: SplitFits, seed: int) -> tuple[str, ...]:
    n_select, fewest, most = int(job.plan.quotas.sum()), fits.sizes.min(), fits.sizes.max()
    sizes = counted(most, "column") if fewest == most else f"{fewest:,} to {most:,} columns"
    errors = "the estimator's own" if isinstance(job.stage, CustomStage) else job.variance.label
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
            "intervals may be too narrow and the p-values too small."
        )
    return notes


def _unbounded_notes(design: Design, job: MultiSplit, lower: Floats) -> list[str]:
    """Name the columns whose intervals are endless. Constant ones have a note of their own."""
    endless, shift = np.isinf(lower), int(job.problem.intercept)
    suspects = np.flatnonzero(endless[shift:])
    matrix = design_matrix(job.problem.columns(suspects), centred=True, searched=False)
    endless[suspects[matrix.lengths == 0] + shift] = False
    if not endless.any():
        return []
    cause = "left out of" if isinstance(job.stage, CustomStage) else "constant or aliased in"
    names = list_some(labelled.term_labels(design)[endless])
    return [f"Unbounded intervals, from being {cause} too many splits: {names}."]
