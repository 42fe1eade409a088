"""Running the spike-and-slab chains, and their draws in the data's units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy import special

from hdreg.base.memory import require_memory
from hdreg.base.parallel import Workers, check_cancelled
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.data.scaling import FittingScale, centre_response, design_matrix
from hdreg.inference.bayes.collapsed import LaplaceChain
from hdreg.inference.bayes.conditional import Conditional
from hdreg.inference.bayes.convergence import CHAINS
from hdreg.inference.bayes.effects import LEAST_RIDGE, noise_floor
from hdreg.inference.bayes.intervals import BLOCK_CELLS, SCORES, Joining, quantiles_if_included
from hdreg.inference.bayes.probit import ProbitChain
from hdreg.inference.bayes.vectors import VectorCache
from hdreg.inference.credible.whitened import Whitened
from hdreg.inference.linear.columns import ColumnView
from hdreg.inference.linear.fit import least_squares

_EXPLORED = 32
"""About this many columns are tried in each sweep, however unpromising they look."""
_STARTING_COLUMNS = 5
_FIXED_G = 9
"""The g of a probit model's intercept and unpenalised columns, over the number of rows."""
_BYTES_A_DRAW = 400
_PAIR_MOVES = 1
_MIXED_CELLS, _MIXED_DRAWS = 2**23, (20, 200)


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
    is_reweighted, temper
        Whether the problem's weights are robust ones, and what its log likelihood is divided by.
    """

    problem: Problem
    probit: bool
    free: Ints
    candidates: Ints
    odds: Floats
    iters: int
    is_reweighted: bool = False
    temper: float = 1.0

    @cached_property
    def columns(self) -> Whitened:
        return Whitened(ColumnView.of(self.problem, self.problem.intercept))

    @cached_property
    def gram(self) -> VectorCache:
        """Without batches, whose rounding would depend on the order in which chains ask."""
        return self.columns.gram(batched=False)

    @cached_property
    def allowed(self) -> Floats:
        """1 for the candidates that the free columns leave something of, and else 0."""
        return 1.0 * (np.isin(np.arange(self.problem.p), self.candidates) & self.columns.view.live)

    @cached_property
    def sds(self) -> Floats:
        return np.sqrt(self.columns.view.whole_squares[:-1] / self.problem.n)

    def scaled_products(self, response: Floats) -> tuple[Floats, float]:
        """The columns' products with what the free ones leave of a response, over its length."""
        unit = float(np.abs(response).max()) or 1.0
        left = self.columns.response(response / unit)
        length = float(np.linalg.norm(left)) or 1.0
        return self.columns.scan(left[:, None] / length)[:, 0], unit * length


class _LaplacePosterior(NamedTuple):
    """What the kernel reads: see `Posterior`."""

    gram: VectorCache
    products: Floats
    df: float
    prior: Floats
    stiffness: Floats
    odds: Floats
    total: float = 1.0
    variances: Floats = np.ones(1)
    log_variance_prior: Floats = np.zeros(1)

    @classmethod
    def of(cls, job: Sampling, products: Floats) -> "_LaplacePosterior":
        stiffness = np.where(job.allowed, (job.sds * job.columns.factors) ** 2, 1)
        df, odds = max(job.columns.view.df / job.temper, 2), job.odds[: int(job.allowed.sum())]
        return cls(job.gram, products, df, job.allowed, stiffness, odds)

    @property
    def trust(self) -> Floats:
        return self.prior

    @property
    def most(self) -> int:
        return len(self.odds)

    @property
    def floor(self) -> float:
        return noise_floor(self.df)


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
    job.problem.store.require_room(
        _BYTES_A_DRAW * CHAINS * job.iters, "Keeping these draws", "Use a smaller bayes_iters"
    )
    seeds = np.random.SeedSequence(seed).spawn(CHAINS)
    chains = workers.run(_run_chain, job, seeds, "Chains")
    coefficients, sigma, size = zip(*chains, strict=True)
    return Draws(sp.csc_array(sp.vstack(coefficients)), np.concatenate(sigma), np.concatenate(size))


def _run_chain(job: Sampling, seed: np.random.SeedSequence) -> Draws:
    rng = np.random.default_rng(seed)
    return _run_probit(job, rng) if job.probit else _run_laplace(job, rng)


def _start(columns: Ints, rng: np.random.Generator) -> Ints:
    return rng.choice(columns, min(len(columns), _STARTING_COLUMNS), replace=False)


def _run_probit(job: Sampling, rng: np.random.Generator) -> Draws:
    problem, n = job.problem, job.problem.n
    matrix, explored = design_matrix(problem), _EXPLORED / max(len(job.candidates), 1)
    fixed = np.concatenate([np.full(int(problem.intercept), -1), job.free])
    offset = np.zeros(n) if problem.offset is None else np.array(problem.offset)
    prior = n, _FIXED_G * n, fixed, job.candidates, job.odds
    chain = ProbitChain(matrix, np.array(problem.y), offset, *prior, explored, rng.bit_generator)
    values, columns, starts = chain.run(_start(job.candidates, rng), job.iters // 10, job.iters)
    drawn = values, columns % (problem.p + 1), starts  # the constant last
    beta, level = FittingScale.of(matrix).to_data_units(drawn)
    return Draws(_stacked(problem, level, beta.T), np.ones(job.iters), np.diff(starts) - len(fixed))


def _run_laplace(job: Sampling, rng: np.random.Generator) -> Draws:
    """The kernel sees the free columns projected out. They are drawn afterwards, given the rest."""
    problem, view, (y, center) = job.problem, job.columns.view, centre_response(job.problem)
    products, length = job.scaled_products(y)
    chain = LaplaceChain(_LaplacePosterior.of(job, products), rng.bit_generator)
    start = _start(np.flatnonzero(job.allowed), rng)
    chain.run(start, 0, job.iters // 10, _PAIR_MOVES)
    *_, traces, (values, columns, starts) = chain.run(start[:0], 0, job.iters, _PAIR_MOVES)
    values *= length * job.columns.factors[columns]
    slopes = sp.csr_array((values, columns, starts), shape=(job.iters, problem.p))
    sigma, alone = length * np.sqrt(traces[1]), least_squares(view, y)
    errors = sigma[:, None] * rng.standard_normal((job.iters, alone.span.white.shape[1]))
    free = alone.coef - slopes @ view.free_slopes[:-1] + errors @ alone.span.white.T
    slopes += (
        sp.csr_array(free[:, : len(problem.free)]) @ sp.eye_array(problem.p).tocsr()[problem.free]
    )
    level = np.zeros(job.iters)
    if view.X.center is not None:
        level = center + free[:, -1] - slopes @ view.X.center
    return Draws(_stacked(problem, level, slopes), sigma, np.diff(starts))


def _stacked(problem: Problem, level: Floats, slopes: sp.sparray) -> sp.csc_array:
    blocks = [sp.csc_array(level[:, None])] * problem.intercept + [sp.csc_array(slopes)]
    return sp.csc_array(sp.hstack(blocks))


def slab_quantiles(job: Sampling, draws: Draws, seed: int) -> Floats:
    """Each coefficient's quantiles given that it is in the model, or zeros if it cannot join."""
    rng, shift = np.random.default_rng([seed, 1]), int(job.problem.intercept)
    quantiles = np.zeros((shift + job.problem.p, len(SCORES)))
    if job.allowed.any():
        store, cells_a_draw = job.problem.store, job.problem.p * (draws.size.mean() + 1)
        count = np.clip(store.work_cells(_MIXED_CELLS, 12) // cells_a_draw, *_MIXED_DRAWS)
        store.require_room(40 * count * cells_a_draw, "Making the intervals", "Use fewer columns")
        chosen = np.unique(np.linspace(0, len(draws.size) - 1, int(count)).astype(np.int64))
        rows = sp.csr_array(draws.coefficients)[chosen]
        units = job.allowed * job.columns.factors
        joinings = _joinings(job, rows, draws.sigma[chosen], rng)
        standard = quantiles_if_included(joinings, rng, store.work_cells(BLOCK_CELLS))
        unit = 1.0 if job.probit else job.scaled_products(centre_response(job.problem)[0])[1]
        quantiles[shift:] = standard * (unit * units)[:, None]
    return quantiles


def _joinings(
    job: Sampling, draws: sp.csr_array, sigmas: Floats, rng: np.random.Generator
) -> Iterator[Joining]:
    """The latent values are drawn again, given a draw. Coefficients are in the kernel's units."""
    problem, shift = job.problem, int(job.problem.intercept)
    products, length = job.scaled_products(centre_response(problem)[0])
    laplace, odds = _LaplacePosterior.of(job, products), np.append(job.odds, 0)
    with np.errstate(divide="ignore"):
        log_odds, log_allowed = np.log(odds), np.log(job.allowed)
    for own, sigma in zip(map(slice, draws.indptr, draws.indptr[1:]), sigmas, strict=True):
        check_cancelled()
        coef = np.zeros(draws.shape[1])
        coef[draws.indices[own]] = draws.data[own]
        members = np.flatnonzero(coef[shift:] * job.allowed)
        if job.probit:
            eta, sign = problem.linear_predictor(coef), 2 * problem.y - 1
            beyond = special.ndtri_exp(
                special.log_ndtr(sign * eta) - rng.exponential(size=len(eta))
            )
            latent = eta - sign * beyond - (0 if problem.offset is None else problem.offset)
            products, length = job.scaled_products(latent)
            ridges = np.full(problem.p, LEAST_RIDGE)
        else:
            sizes = np.abs(coef[shift:] * job.sds)[members] / sigma
            rate = rng.gamma(1 + len(members)) / (1 + sizes.sum())
            ridges = rate**2 / (2 * rng.exponential(size=problem.p))
            ridges[members] = rng.wald(rate / np.maximum(sizes, 1e-6 * rate), rate**2)
            ridges = np.maximum(ridges * laplace.stiffness, LEAST_RIDGE)
        model = Conditional(job.gram, products, 1.0, len(members))
        scores, squares, left = model.without_each(members, ridges[members])
        pivots = np.abs(squares) + ridges
        means = scores / pivots
        if job.probit:
            shrinkage = problem.n / (1 + problem.n)
            means, variances = means * length * shrinkage, shrinkage / pivots
            logs = (means * scores * length - np.log1p(problem.n)) / 2
            logs[pivots < 10 * LEAST_RIDGE] = -np.inf
        else:
            before = np.maximum(left[:, None], 0) + laplace.floor
            after = np.maximum(before - means * scores, laplace.floor)
            logs = (np.log(ridges / pivots) - laplace.df * np.log(after / before)) / 2
            variances = after / (laplace.df * pivots)
        sizes = np.append(np.full(len(members), len(members) - 1), len(members)).astype(np.int64)
        logs += log_odds[sizes, None]
        logs += log_allowed
        logs[:, members] = np.where(np.eye(len(logs), len(members)), logs[:, members], -np.inf)
        top = logs.max(axis=1, keepdims=True, initial=0)  # 0 is for no column joining
        logs = np.maximum(logs - top, -1e30).astype(np.float32)
        logs -= np.log(np.exp(logs).sum(axis=1, keepdims=True) + np.exp(-top))
        yield Joining(logs, means.astype(np.float32), np.sqrt(variances).astype(np.float32))
