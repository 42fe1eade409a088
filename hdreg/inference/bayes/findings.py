"""The findings of a spike-and-slab posterior."""

import numpy as np
import scipy.sparse as sp

from hdreg.base.types import Floats
from hdreg.data.problem import Problem
from hdreg.inference.bayes.intervals import intervals
from hdreg.inference.findings import Findings, every_row


def posterior_findings(
    problem: Problem, draws: sp.csc_array, quantiles: Floats, siglevel: float
) -> Findings:
    """Posterior means and intervals. The "p-values" are the chances of a zero."""
    total = draws.shape[0]
    absent = (total - np.diff(draws.indptr)) / total
    mean = draws.sum(axis=0) / total
    return Findings(
        *every_row(problem), mean, *intervals(draws, quantiles, siglevel), absent, absent
    )
