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
    covariance, k = estimates.covariance(plan.variance).compact(), len(estimates.coef)
    df = np.minimum(estimates.df, plan.variance.df(study.n, np.inf))
    if plan.variance.kind == "classical":
        df = np.full(k, estimates.df_resid if study.family.has_dispersion else np.inf, dtype=float)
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
