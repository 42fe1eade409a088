"""The size of a fused model, in which a run of equal coefficients is one parameter."""

from hdreg.base.types import Ints
from hdreg.results.fitted import Fitted
from hdreg.solvers.fused.fused_lasso import count_runs
from hdreg.solvers.raw_path import RawPath

RUNS = "non-zero runs"


def nonzero_runs(fit: Fitted, raw: RawPath, held: Ints | None = None) -> Ints | None:
    """One count for each point of `raw`, or None for a method that fuses nothing.

    `held` are the columns of the fit's problem, if it keeps only some.
    """
    if fit._fitter.shape != "profile":
        return None
    free = fit._design.problem.free
    return count_runs(raw, free if held is None else held[free])
