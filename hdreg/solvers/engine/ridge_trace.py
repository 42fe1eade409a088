"""The effective dimension of a fit that a ridge term shrinks."""

import numpy as np

from hdreg.base.long_calls import interruptible
from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats
from hdreg.data.problem import Problem
from hdreg.solvers.engine.options import EngineOptions
from hdreg.solvers.engine.scaled_problem import scale_problem
from hdreg.solvers.raw_path import RawPath


def ridge_traces(options: EngineOptions, problem: Problem, path: RawPath) -> Floats:
    """The sum of d / (d + ridge) over the eigenvalues d of each support's Hessian.

    The Hessian is the empty model's. Unpenalised coefficients count as one each.
    """
    scaled = scale_problem(problem, options.family, options.matrix(problem))
    factor = scaled.by_variable(options.factors(problem), 0)
    eta = scaled.offset + scaled.matrix.times(list(scaled.start), list(scaled.start.values()))
    ridges = path.grid * (1 - options.alpha)
    if options.scale_response and options.family.least_squares:
        ridges = ridges / np.sqrt(scaled.loss.deviance(eta))

    traces, last, spectrum = np.zeros(len(path)), None, np.zeros(0)
    for point, support in enumerate(
        np.split(path.beta.indices, path.beta.indptr[1:-1])[: len(path)]
    ):
        check_cancelled()
        shrunk = support[factor[support] > 0]
        if last is None or not np.array_equal(shrunk, last):
            Z = scaled.matrix.take(shrunk) / np.sqrt(factor[shrunk])
            curved = scaled.loss.hessian_times(eta, Z.T)
            last, spectrum = (
                shrunk,
                interruptible(50.0 * Z.size * min(Z.shape), _spectrum, Z, curved),
            )
        traces[point] = len(support) - len(shrunk) + np.sum(spectrum / (spectrum + ridges[point]))
    return traces


def _spectrum(Z: Floats, curved: Floats) -> Floats:
    """The positive eigenvalues of `curved @ Z`, from the smaller of the two products."""
    if Z.shape[1] == 0:
        return np.zeros(0)
    wide = Z.shape[1] > Z.shape[0]
    values = np.linalg.eigvals(Z @ curved).real if wide else np.linalg.eigvalsh(curved @ Z)
    return values[values > 1e-12 * values.max()]
