"""The posterior of a few effects on unknown columns, and chains that sample it until they agree."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hdreg.base.parallel import Workers, run_tasks
from hdreg.base.progress import ProgressBar
from hdreg.base.types import Floats, Ints
from hdreg.inference.bayes.collapsed import EffectsChain, Logistic
from hdreg.inference.bayes.convergence import CHAINS, MOST_RHAT, diagnose
from hdreg.inference.bayes.vectors import VectorCache

MOST_ERROR = 0.03
"""The chains agree once no inclusion probability has a larger Monte Carlo standard error."""
_ROUND = 100
_STARTING_COLUMNS = 3
_LEAST_VARIANCE = 4.0
LEAST_RIDGE = 1e-9
_WIDEST_LOG_ODDS = 10.0
"""The prior SD of the unpenalised part of a logistic predictor, and the most of an effect."""
_CHECKED_ALONE = 500


def noise_floor(df: float) -> float:
    """A trace of noise, well above the penalty on a perfect fit, so that none is sought."""
    return LEAST_RIDGE * min(df, 1e5)


class BinomialRows(NamedTuple):
    """A logistic model about its fit without effects, whose linear predictor is `offset`.

    The rows of `fixed`, and the `columns`, have an information of 1 there. `information` is that of
    a constant.
    """

    y: Floats
    counts: Floats
    offset: Floats
    fixed: Floats
    columns: VectorCache
    information: float


@dataclass(frozen=True, eq=False)
class Posterior:
    """All that the sampler reads. Columns have length 1.

    Attributes
    ----------
    gram, products, total
        The columns' products with each other and with the response, and its sum of squares.
    df
        The rows that the response is worth.
    prior
        Each column's probability of holding a given effect.
    stiffness
        A coefficient's prior variance is the noise variance times one of `variances`, over this.
    most
        The most effects. At least as many columns have a positive `prior`.
    binomial
        If given, it is the model, and the linear one only makes proposals.
    """

    gram: VectorCache
    products: Floats
    total: float
    df: float
    prior: Floats
    stiffness: Floats
    most: int
    binomial: BinomialRows | None = None

    @property
    def floor(self) -> float:
        return self.total * noise_floor(self.df)

    @cached_property
    def odds(self) -> Floats:
        """With k effects, the prior odds of one more on a column, over that column's `prior`.

        Each number of effects is about half as likely as the one before.
        """
        return np.arange(1, self.most + 1) / 2

    @property
    def _unit_variance(self) -> float:
        """That of an effect which is as large as the noise."""
        return self.df if self.binomial is None else self.binomial.information * math.pi**2 / 3

    @cached_property
    def variances(self) -> Floats:
        """The grid of the prior variance of an effect's z-score, in steps of a factor of 2."""
        largest = 1 / LEAST_RIDGE
        if self.binomial is not None:
            largest = max(self.binomial.information * _WIDEST_LOG_ODDS**2, _LEAST_VARIANCE)
        return _LEAST_VARIANCE * 2.0 ** np.arange(int(math.log2(largest / _LEAST_VARIANCE)) + 1)

    @cached_property
    def log_variance_prior(self) -> Floats:
        """Flat in the logarithm, with a Cauchy tail beyond effects as large as the noise."""
        return -np.log1p(self.variances / self._unit_variance) / 2

    def logistic(self) -> Logistic | None:
        if self.binomial is None:
            return None
        y, counts, offset, fixed, columns, information = self.binomial
        ridge = 1 / (information * _WIDEST_LOG_ODDS**2)
        return Logistic(y, counts, offset, fixed, ridge, columns, len(self.prior), self.most)

    @cached_property
    def trust(self) -> Floats:
        """The factor on each column's log likelihood ratio in proposals.

        A linear model overrates a rare column whose few carriers are cases.
        """
        trust = (self.prior > 0).astype(np.float64)
        if (logistic := self.logistic()) is not None:
            ridge = 1 / self.variances[len(self.variances) // 2]
            left = self.total - self.products**2 * trust / (1 + ridge) + self.floor
            linear = -self.df / 2 * np.log(left / (self.total + self.floor))
            best = np.argsort(-linear)[:_CHECKED_ALONE]
            for j in best[linear[best] > 3].tolist():
                exact = logistic.single(j, ridge) + math.log1p(1 / ridge) / 2
                trust[j] = min(max(exact / linear[j], 0.01), 1)
        return trust


class Sample(NamedTuple):
    """What the chains kept, one chain after another.

    Attributes
    ----------
    draws
        A row a draw: the mean coefficients given its model.
    inclusion
        Each column's probability of an effect, averaged over conditional ones where they are exact.
    best
        The columns of the likeliest draw.
    noise
        The mean noise variance.
    trace
        The chains' mean log posterior after each sweep, from the first.
    rhat, error
        The R-hat of the log posterior, and the largest standard error of an inclusion probability.
    """

    draws: sp.csc_array
    inclusion: Floats
    best: Ints
    noise: float
    trace: Floats
    rhat: float
    error: float

    @property
    def converged(self) -> bool:
        return self.rhat <= MOST_RHAT and self.error <= MOST_ERROR

    @property
    def sizes(self) -> Ints:
        """Each draw's number of effects."""
        return np.bincount(self.draws.indices, minlength=self.draws.shape[0])

    @property
    def coef(self) -> Floats:
        return np.asarray(self.draws.sum(axis=0)) / self.draws.shape[0]


class _Order(NamedTuple):
    """Where a chain goes on from, and how."""

    members: Ints
    level: int
    seed: np.random.SeedSequence
    sweeps: int
    pairs: int


class _Stretch(NamedTuple):
    """One chain's round."""

    members: Ints
    level: int
    inclusion: Floats
    traces: Floats
    draws: sp.csr_array


def sample_effects(
    posterior: Posterior, seed: int, most_sweeps: int, workers: Workers
) -> Iterator[Sample]:
    """The sample each time that the chains have doubled in length, until they agree.

    The first quarter of each chain is burn-in. `most_sweeps` is at least 4.
    """
    if posterior.most == 0:
        zeros, none = np.zeros(len(posterior.prior)), np.zeros(0, dtype=np.int64)
        noise = posterior.total / posterior.df
        yield Sample(sp.csc_array(zeros[None]), zeros, none, noise, zeros[:0], 1.0, 0.0)
        return
    rng, seeds = np.random.default_rng(seed), np.random.SeedSequence(seed)
    count, level = min(_STARTING_COLUMNS, posterior.most), len(posterior.variances) // 4
    candidates = np.flatnonzero(posterior.trust)
    states = [(rng.choice(candidates, count, replace=False), level) for _ in range(CHAINS)]
    rounds: list[list[_Stretch]] = []
    done, pairs, length = 0, 2, min(_ROUND, most_sweeps // 4)
    with ProgressBar(most_sweeps, "Sweeps", workers.progress) as bar:
        while done < most_sweeps:
            sweeps = min(length, most_sweeps - done)
            orders = [_Order(*state, seeds.spawn(1)[0], sweeps, pairs) for state in states]
            rounds.append(run_tasks(_run_stretch, posterior, orders, n_jobs=workers.n_jobs))
            states = [(stretch.members, stretch.level) for stretch in rounds[-1]]
            pairs = max(round(sum(one.draws.nnz for one in rounds[-1]) / (CHAINS * sweeps) / 3), 1)
            done += sweeps
            bar.advance(sweeps)
            if done == most_sweeps or (len(rounds) >= 4 and len(rounds).bit_count() == 1):
                yield (sample := _pool(rounds))
                if sample.converged:
                    return


def _run_stretch(posterior: Posterior, order: _Order) -> _Stretch:
    chain = EffectsChain(posterior, posterior.logistic(), np.random.PCG64(order.seed))
    members, level, inclusion, traces, arrays = chain.run(
        order.members, order.level, order.sweeps, order.pairs
    )
    draws = sp.csr_array(arrays, shape=(order.sweeps, len(inclusion)))
    return _Stretch(members, level, inclusion, traces, draws)


def _pool(rounds: list[list[_Stretch]]) -> Sample:
    kept = list(zip(*rounds[len(rounds) // 4 :], strict=True))
    traces = np.array([np.hstack([one.traces for one in chain]) for chain in kept])
    draws = sp.vstack([one.draws for chain in kept for one in chain], format="csr")
    inclusion = np.array([sum(one.inclusion for one in chain) for chain in kept]) / traces.shape[2]
    best = int(traces[:, 0].round(6).argmax())
    return Sample(
        sp.csc_array(draws),
        np.minimum(inclusion.mean(axis=0), 1),
        np.sort(draws.indices[draws.indptr[best] : draws.indptr[best + 1]]).astype(np.int64),
        float(traces[:, 1].mean()),
        np.hstack([np.mean([one.traces[0] for one in chains], axis=0) for chains in rounds]),
        diagnose(traces[:, 0].round(6))[0],
        float(inclusion.std(axis=0, ddof=1).max()) / math.sqrt(CHAINS),
    )
