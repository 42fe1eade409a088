"""The findings of a treatment analysis."""

import numpy as np

from hdreg.inference.findings import Findings
from hdreg.inference.treatment.analysis import Plan
from hdreg.inference.treatment.estimates import Estimates
from hdreg.inference.treatment.study import Study


def treatment_findings(
    study: Study, plan: Plan, estimates: Estimates, siglevel: float, adjust: str
) -> Findings:
    """t-tests and intervals of the treatments' columns."""
    covariance, k, df = (
        estimates.errors.covariance.compact(),
        len(estimates.coef),
        estimates.errors.df,
    )
    return Findings.from_errors(
        study.treatments,
        np.zeros(k, dtype=bool),
        estimates.coef,
        np.sqrt(np.maximum(covariance.variances, 1e-300)),
        df,
        covariance,
        siglevel=siglevel,
        adjust=adjust,
        seed=plan.seed,
        progress=plan.progress,
    )
