"""The findings of the debiased lasso."""

import numpy as np

from hdreg.base.types import Floats, Ints, Progress
from hdreg.data.problem import Problem
from hdreg.inference.debias.debiasing import Corrections
from hdreg.inference.findings import Findings


def debiased_findings(
    problem: Problem,
    pilot: Floats,
    columns: Ints,
    corrections: Corrections,
    *,
    siglevel: float,
    adjust: str,
    seed: int | None,
    progress: Progress,
) -> Findings:
    """The pilot's coefficients of `columns`, where -1 is the intercept, plus their corrections."""
    return Findings.from_errors(
        columns,
        (columns < 0) | np.isin(columns, problem.free),
        pilot[columns + problem.intercept] + corrections.step,
        corrections.se,
        corrections.df,
        corrections.covariance,
        siglevel=siglevel,
        adjust=adjust,
        seed=seed,
        progress=progress,
    )
