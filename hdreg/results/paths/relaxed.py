"""The unpenalised fit on a model's own columns."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hdreg.base.errors import InputError
from hdreg.base.types import Ints
from hdreg.data.problem import Problem
from hdreg.selection.unpenalized import fit_columns
from hdreg.solvers.fitter import Fitter
from hdreg.solvers.raw_path import RawPath


def refit_columns(problem: Problem, fitter: Fitter, point: RawPath, held: Ints) -> RawPath:
    """`point` without its penalty. `problem` holds only the columns `held`."""
    ties = _fused_runs(point, held) if fitter.shape == "profile" else None
    if ties is not None:
        problem = problem.with_columns(problem.store.load() @ ties)
    if problem.p + problem.intercept > problem.n:
        raise InputError(
            f"refit() has {problem.p + problem.intercept:,} coefficients to estimate from "
            f"{problem.n:,} rows, so without a penalty there is no single answer. Take a sparser "
            "point of the path."
        )
    own = fitter.restricted(held) if len(held) else fitter
    free = fit_columns(problem, own, np.arange(problem.p))
    if not len(free):
        raise InputError(
            f"Without a penalty these columns have no finite fit, since {free.stop_reason}. Keep "
            "the penalised model, or take a sparser point of the path."
        )
    if ties is not None:
        free = replace(free, beta=sp.csc_array(ties @ free.beta), scale=point.scale[held])
    beta = free.widen(held, len(point.scale)).beta
    return replace(point, beta=beta, intercept=free.intercept, kkt=free.kkt, n_iter=free.n_iter)


def run_numbers(point: RawPath) -> Ints:
    """For each column, the number of its run of equal coefficients on the fitting scale."""
    values = point.beta.toarray()[:, 0] * point.scale
    return np.r_[0, np.cumsum(~np.isclose(values[1:], values[:-1], rtol=1e-9, atol=0))]


def _fused_runs(point: RawPath, held: Ints) -> sp.csc_array | None:
    """Which columns share each coefficient: neighbours that were fused stay so."""
    if not len(held):
        return None
    run = np.unique(run_numbers(point)[held], return_inverse=True)[1]
    return sp.csc_array((1 / point.scale[held], (np.arange(len(held)), run)))
