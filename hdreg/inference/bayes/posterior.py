"""Running the spike-and-slab chains, and their draws in the data's units."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hdreg.base.memory import require_memory
from hdreg.base.parallel import Workers
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.data.scaling import FittingScale, centre_response, design_matrix, response_sd
from hdreg.inference.bayes.gibbs import Chain, LaplaceChain, ProbitChain

CHAINS = 4
_EXPLORED = 32
"""About this many columns are tried in each sweep, however unpromising they look."""
_STARTING_COLUMNS = 5
_FIXED_G = 9
"""The g of a probit model's intercept and unpenalised columns, over the number of rows."""
_BYTES_A_DRAW = 400
_BLOCK_CELLS = 2**21


@dataclass(frozen=True, eq=False)
class Sampling:
    """A model and its prior.

    Attributes
    ----------
    free
        The unpenalised columns, which are independent.
    candidates
        The columns that may come and go.
    odds
        With k candidates in the model, the prior odds of a given other one. Their number is the
        most that a model may hold.
    """

    problem: Problem
    probit: bool
    free: Ints
    candidates: Ints
    odds: Floats
    iters: int


class Draws(NamedTuple):
    """A row a draw, one chain after another. `coefficients` has any intercept first."""

    coefficients: sp.csc_array
    sigma: Floats
    size: Ints


def prior_odds(tune: Floats, p: int, most: int) -> Floats:
    """`Sampling.odds` for a fixed probability, or for a Beta prior that is integrated out."""
    if len(tune) == 1:
        return np.full(most, tune[0] / (1 - tune[0]))
    size = np.arange(most)
    return (tune[0] + size) / (tune[1] + (p - size - 1))


def one_row_a_trial(problem: Problem) -> Problem:
    """Whole numbers of wins and losses, as rows of 0 and 1."""
    if problem.trials is None:
        return replace(problem, weights=None)
    require_memory(
        (128 + 16 * min(problem.p, 1000)) * problem.trials.sum(),
        "A row for each trial",
        "Leave bayes out to split.",
    )
    wins = np.round(problem.y * problem.trials)
    counts = np.column_stack([wins, np.round(problem.trials) - wins]).ravel().astype(np.int64)
    rows, lost = np.divmod(np.repeat(np.arange(len(counts)), counts), 2)
    repeated = replace(problem, imputer=None).rows(rows)
    return replace(repeated, y=1.0 - lost, weights=None, trials=None)


def sample(job: Sampling, seed: int, workers: Workers) -> Draws:
    """Run the chains, each from a random model and on a stream of its own."""
    require_memory(
        _BYTES_A_DRAW * CHAINS * job.iters, "Keeping these draws", "Use a smaller bayes_iters."
    )
    seeds = np.random.SeedSequence(seed).spawn(CHAINS)
    chains = workers.run(_run_chain, job, seeds, "Chains")
    coefficients, sigma, size = zip(*chains, strict=True)
    return Draws(sp.csc_array(sp.vstack(coefficients)), np.concatenate(sigma), np.concatenate(size))


def _run_chain(job: Sampling, seed: np.random.SeedSequence) -> Draws:
    problem, rng = job.problem, np.random.default_rng(seed)
    matrix, count = design_matrix(problem), len(job.candidates)
    fixed = np.concatenate([np.full(int(problem.intercept), -1), job.free])
    explored = _EXPLORED / max(count, 1)
    shared = matrix, problem.relative_weights, fixed, job.candidates, job.odds, explored
    chain: Chain
    if job.probit:
        offset = np.zeros(problem.n) if problem.offset is None else np.array(problem.offset)
        y, center, unit = np.array(problem.y), 0.0, 1.0
        chain = ProbitChain(y, offset, problem.n, _FIXED_G * problem.n, *shared, rng.bit_generator)
    else:
        y, center = centre_response(problem)
        unit = response_sd(y, problem.shares)
        chain = LaplaceChain(y / unit, *shared, rng.bit_generator)
    start = rng.choice(job.candidates, min(count, _STARTING_COLUMNS), replace=False)
    sigma, (values, columns, starts) = chain.run(start, job.iters // 10, job.iters)

    drawn = values, columns % (problem.p + 1), starts  # the constant last
    beta, level = FittingScale.of(matrix, center, unit).to_data_units(drawn)
    blocks = [sp.csc_array(level[:, None])] * problem.intercept + [sp.csc_array(beta.T)]
    return Draws(sp.csc_array(sp.hstack(blocks)), sigma * unit, np.diff(starts) - len(fixed))


def equal_tailed(coefficients: sp.csc_array, siglevel: float) -> tuple[Floats, Floats]:
    """Each column's interval. Those that are seldom in the model have 0 at both ends."""
    total, ends = coefficients.shape[0], np.zeros((2, coefficients.shape[1]))
    counts = np.diff(coefficients.indptr)
    wide = np.flatnonzero(counts > max(siglevel / 2 * total - 1, 0))
    step = max(_BLOCK_CELLS // total, 1)
    for first in range(0, len(wide), step):
        block = wide[first : first + step]
        dense = coefficients[:, block].toarray()
        ends[:, block] = np.quantile(dense, [siglevel / 2, 1 - siglevel / 2], axis=0)
    return ends[0], ends[1]
