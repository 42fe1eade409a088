"""What a summary says of a treatment analysis: its specification, and reasons for doubt."""

from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import list_some
from hdreg.base.stored import migration, stored
from hdreg.base.types import Floats, Ints
from hdreg.inference.findings import Findings
from hdreg.inference.linear.variances import Errors
from hdreg.inference.multiplicity import WITH_MAX_T
from hdreg.inference.treatment.instruments import FirstStage
from hdreg.inference.treatment.overlap import Overlap
from hdreg.report.tables.cells import format_number
from hdreg.results.wording import counted

TITLES = {
    "coefficient": "Treatment effect",
    "ate": "Average treatment effect",
    "att": "Average effect on the treated",
}
_METHODS = {
    "double": "double selection",
    "partial": "partialling out",
    "crossfit": "cross-fitting",
    "imputation": "difference-in-differences by imputation",
}
_MOST_NAMED = 20
_MANY_CLIPPED = 0.05
_FEWEST_EFFECTIVE = 3


@stored("Specification")
class Specification:
    """The choices behind an estimate, and the controls that they led to.

    Attributes
    ----------
    learners
        The class of the user's estimator, for each kind of equation that had one.
    variance, clusters
        The variance's label, and the count of each way of clustering by its name.
    factors, absorbed
        Each absorbed factor's levels, and how many of those are free.
    selected, fractions
        The controls that any lasso selected, and the fraction of each equation's fits that did.
    forward, overlooked, shift
        Whether the forward search's controls were added; those controls; and the standard errors
        by which they move an estimate, or 0 if that is harmless.
    """

    method: str
    estimand: str
    learners: dict[str, str]
    nfolds: int
    repeats: int
    variance: str
    clusters: dict[str, int]
    factors: dict[str, int]
    absorbed: int
    singletons: int
    free: Ints
    candidates: int
    selected: Ints
    forward: bool
    overlooked: Ints
    shift: float
    fractions: dict[str, Floats]

    def method_lines(self, labels: pd.Index, treatments: Ints, *, of_counts: bool) -> list[str]:
        """The treatment, the method, the fixed effects and the variance."""
        method = _METHODS[self.method]
        if self.estimand != "coefficient" and self.method != "imputation":
            method = "AIPW, the doubly robust score" + (
                f", with {method}" if self.method != "partial" else ""
            )
        if self.nfolds:
            method += f" on {self.nfolds:,} folds"
            method += f", the median of {self.repeats:,} repeats" if self.repeats > 1 else ""
        tools = [f"{name} for the {role}" for role, name in self.learners.items()]
        if self.candidates and self.fractions:
            tools.append(f"the plug-in lasso over {counted(self.candidates, 'control')}")
        elif not tools:
            tools.append("no controls to select from")
        lines = [
            f"Treatment: {list_some(labels[treatments], _MOST_NAMED)}",
            f"Method: {'; '.join([method, *tools])}",
        ]
        if self.factors:
            levels = ", ".join(f"{name!r} ({size:,})" for name, size in self.factors.items())
            dropped = counted(self.singletons, "singleton")
            if of_counts:
                dropped = f"{counted(self.singletons, 'row')} of singletons or all-zero levels"
            lines.append(
                f"Fixed effects: {levels}, on {self.absorbed:,} degrees of freedom; "
                f"{dropped} dropped"
            )
        named = [name for name in self.clusters if not name.startswith("cluster")]
        return [*lines, f"Variance: {self.variance}{f' of {list_some(named)}' if named else ''}"]

    def selection_lines(self, labels: pd.Index) -> list[str]:
        """Which controls are in which equation."""
        lines = []
        if len(self.free):
            lines.append(f"In every equation: {list_some(labels[self.free], _MOST_NAMED)}.")
        for name, fractions in self.fractions.items() if self.candidates else ():
            chosen = labels[self.selected[fractions >= 0.5]]
            where = ", in at least half of the folds" if self.nfolds else ""
            listed = list_some(chosen, _MOST_NAMED) or "none"
            lines.append(f"Selected for {name}{where} ({len(chosen):,}): {listed}.")
        if self.forward and self.candidates:
            added = list_some(labels[self.overlooked], _MOST_NAMED) or "none"
            lines.append(f"Added by the forward search ({len(self.overlooked):,}): {added}.")
        return lines

    @property
    def is_short(self) -> bool:
        """Whether controls that matter were left out."""
        return bool(self.shift) and not self.forward

    def search_doubts(self, labels: pd.Index) -> list[str]:
        """A sentence if the lassos overlooked controls that matter."""
        if not self.is_short:
            return []
        return [
            f"The lassos left out {list_some(labels[self.overlooked], 3)}, which would move the "
            f"estimate by {self.shift:.1f} standard errors. The default search='forward' adds them."
        ]

    def rows(self) -> dict[str, str]:
        """The lines under a paper's column of estimates."""
        rows: dict[str, str] = {"Method": _METHODS[self.method].partition(",")[0].capitalize()}
        rows["Estimand"] = (
            self.estimand if self.estimand == "coefficient" else self.estimand.upper()
        )
        rows["Search"] = "forward" if self.forward and self.candidates else ""
        rows["Learner"] = ", ".join(dict.fromkeys(self.learners.values()))
        rows["Controls"] = f"{len(self.free) + self.candidates:,}"
        rows["Selected"] = f"{len(self.selected):,}" if self.candidates and self.fractions else ""
        rows["Fixed effects"] = ", ".join(self.factors)
        rows["Variance"] = "clustered" if self.clusters else self.variance.partition(",")[0]
        rows["Clusters"] = ", ".join(
            f"{size:,}" if name.startswith("cluster") else f"{name} ({size:,})"
            for name, size in self.clusters.items()
        )
        return rows


@migration("Specification", version=2)
def _rename_shares(fields: dict[str, Any]) -> dict[str, Any]:
    fields["fractions"] = fields.pop("shares")
    return fields


def legend(findings: Findings, confidence: str, adjust: str) -> list[str]:
    """What the columns of the table are."""
    assert findings.df is not None
    low, high = (f"{df:,.0f}" for df in (findings.df.min(), findings.df.max()))
    law = f"t on {low if low == high else f'{low} to {high}'} degrees of freedom"
    law = "the normal law" if np.isinf(findings.df).all() else law
    law = law if findings.inverted is None else "the Anderson-Rubin method"
    lines = [f"Lower, Upper, p-value: the {confidence} interval and the test, by {law}."]
    if len(findings.df) > 1:
        lines.append(f"Adj. p-value: {WITH_MAX_T[adjust]}, over {len(findings.df):,} rows.")
    return lines


def instrument_lines(stage: FirstStage, offered: int, labels: pd.Index) -> list[str]:
    """The instruments in use, and their strength."""
    chosen = f" ({len(stage.used):,} of {offered:,})" if len(stage.used) < offered else ""
    strengths = ", ".join(format_number(value) for value in stage.statistics)
    used = list_some(labels[stage.used], _MOST_NAMED)
    return [f"Instruments{chosen}: {used}; 2SLS, with a first-stage F of {strengths}"]


def weak_instruments(stage: FirstStage, siglevel: float, *, is_inverted: bool) -> list[str]:
    """A sentence if the instruments are weak. `is_inverted` says that the table allows for it."""
    if not stage.is_weak:
        return []
    cause = (
        f"a first-stage F of {format_number(stage.statistics.min(), 3)} where a t-test needs "
        f"{stage.weak_below:.0f}"
    )
    if np.isinf(stage.weak_below):
        cause = "too few strong enough to be selected"
    opening = f"The instruments are weak, with {cause}, so the table's intervals " + (
        "and p-values come from the Anderson-Rubin test." if is_inverted else "may not hold."
    )
    if stage.biases_estimates:
        opening += " The estimate leans towards that without instruments."
    if len(stage.statistics) > 1:
        pvalue = format_number(stage.test.pvalue(np.zeros(len(stage.statistics))), 2)
        return [f"{opening} The Anderson-Rubin test of no effects has a p-value of {pvalue}."]
    if len(pieces := stage.test.intervals(siglevel)) == 1 and is_inverted:
        return [opening]
    accepted = " and ".join(f"{format_number(a)} to {format_number(b)}" for a, b in pieces)
    accepted = accepted or "empty, so the instruments contradict each other"
    return [f"{opening} The {100 * (1 - siglevel):.10g}% Anderson-Rubin set is {accepted}."]


def overlap_lines(overlap: Overlap) -> list[str]:
    """The range of the propensity score in each arm, and what was clipped."""
    clipped = counted(int(overlap.clipped.sum()), "row")
    if not overlap.is_binary:
        sizes = ", ".join(f"{size:,}" for size in overlap.treated.sum(axis=0))
        least = overlap.propensity.min()
        return [f"Overlap: arms of {sizes} rows; least propensity {least:.3f}; {clipped} clipped"]
    ranges = (
        f"{chances.min():.3f} to {chances.max():.3f} in {len(chances):,} {arm} rows"
        for arm, rows in (("treated", overlap.treated), ("untreated", ~overlap.treated))
        for chances in [overlap.propensity[rows]]
    )
    return [
        f"Overlap: the propensity score is {', and '.join(ranges)}",
        f"Clipped to between {overlap.low:.4g} and {overlap.high:.4g}: {clipped}",
    ]


def poor_overlap(overlap: Overlap, estimand: str) -> list[str]:
    """A sentence if many of the rows that are averaged over were clipped."""
    if (fraction := overlap.unmatched(estimand)) <= _MANY_CLIPPED:
        return []
    return [
        f"Overlap is poor: the propensity score was clipped in {fraction:.0%} of the "
        f"{'treated ' * (estimand == 'att')}rows, whose effect then rests on extrapolation. "
        "See plot('overlap')."
    ]


def few_effective(errors: Errors, names: np.ndarray, unit: str) -> list[str]:
    """A sentence if an estimate's effective sample size is next to nothing."""
    lines, is_unseen = [], np.isinf(errors.se)
    if is_unseen.any():
        lines.append(
            f"The estimate of {list_some(names[is_unseen].tolist())} rests on one {unit}, as when "
            "only one is treated. Its noise cannot be told from the effect, so it has no interval."
        )
    if (few := (errors.effective_size < _FEWEST_EFFECTIVE) & ~is_unseen).any():
        lines.append(
            f"The estimate of {list_some(names[few].tolist())} has an effective sample size under "
            f"{_FEWEST_EFFECTIVE} {unit}s. Its test assumes that they are no noisier than the rest."
        )
    return lines
