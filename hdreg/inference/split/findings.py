"""The findings of the multi-split method: its splits, combined."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hdreg.base.types import Bools, Floats, Ints
from hdreg.inference.findings import Findings, every_row
from hdreg.inference.split import combine
from hdreg.inference.split.combine import Rules, SplitFits
from hdreg.inference.split.estimates import point_estimates
from hdreg.inference.split.multi_split import MultiSplit, SplitRun


def split_findings(
    job: MultiSplit, run: SplitRun, rules: Rules, *, siglevel: float, seed: int
) -> tuple[Findings, bool]:
    """The findings, and whether their estimates had to come from the selector."""
    fits = run.fits
    lower, upper = combine.combine_intervals(fits, siglevel, rules)
    estimate, from_selector = point_estimates(
        job, run, rules, (lower, upper), siglevel=siglevel, seed=seed
    )
    if job.problem.intercept:
        hold_intercept(estimate, lower, upper)
    pvalue, pvalue_adj = combine.combined_pvalues(fits, rules)
    findings = Findings(*every_row(job.problem), estimate, lower, upper, pvalue, pvalue_adj)
    return findings, from_selector


def lost_to_near_copies(
    fits: SplitFits, rules: Rules, findings: Findings, siglevel: float
) -> dict[int, Ints]:
    """The rows that would be findings but for near-copies; and those, the most frequent first."""
    if (rivals := fits.rivals) is None:
        return {}
    without = combine.combined_pvalues(replace(fits, rivals=None), rules)[1]
    lost = np.flatnonzero((without < siglevel) & (findings.pvalue_adj >= siglevel))
    return {
        row: pd.Series(rivals.column[rivals.coefficient == row]).value_counts().index.to_numpy()
        for row in lost.tolist()
    }


def hold_intercept(estimate: Floats, lower: Floats, upper: Floats) -> None:
    """Widen the intercept's interval, in place, until it holds the estimate."""
    lower[0], upper[0] = min(lower[0], estimate[0]), max(upper[0], estimate[0])


def split_term_tests(
    fits: SplitFits, rules: Rules, tests: tuple[Ints, Ints, Floats], free: Bools
) -> pd.DataFrame:
    """Combine the splits' `tests` of whole terms: a split, a term and a p-value each."""
    split, term, pvalue = tests
    pvalues = np.ones((len(fits), len(free)))
    tested = np.zeros(pvalues.shape, dtype=bool)
    pvalues[split, term], tested[split, term] = pvalue, True
    adjusted = combine.adjust_for_size(pvalues, tested, free)
    return pd.DataFrame(
        {
            "splits": tested.sum(axis=0),
            "pvalue": combine.combine_pvalues(pvalues, rules.pval_method),
            "pvalue_adj": combine.combine_pvalues(adjusted, rules.pval_method),
        }
    )
