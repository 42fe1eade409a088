"""The findings of a treatment analysis."""

import numpy as np

from hdreg.base.types import Ints
from hdreg.inference.findings import Findings
from hdreg.inference.treatment.analysis import Analysis, Plan
from hdreg.inference.treatment.anderson_rubin import AndersonRubinRows


def treatment_findings(
    columns: Ints, plan: Plan, analysis: Analysis, siglevel: float, adjust: str
) -> Findings:
    """t-tests and intervals of the effects, or under weak instruments Anderson and Rubin's."""
    estimates, stage = analysis.estimates, analysis.first_stage
    covariance = estimates.errors.covariance.compact()
    errors, inverted = np.sqrt(np.maximum(covariance.variances, 1e-300)), None
    if stage is not None and stage.is_weak and not plan.variance.is_textbook:
        inverted = AndersonRubinRows(stage.test, estimates.coef, errors)
    return Findings.from_errors(
        columns,
        np.zeros(len(columns), dtype=bool),
        estimates.coef,
        errors,
        estimates.errors.df,
        covariance,
        siglevel=siglevel,
        adjust=adjust,
        seed=plan.seed,
        progress=plan.progress,
        inverted=inverted,
    )
