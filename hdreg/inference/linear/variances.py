"""Every standard error, model-based or sandwich, with its floor and its degrees of freedom.

docs/variances.md writes each formula out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, Self, TypeAlias

import numpy as np

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.families.likelihood import Curvature, Diagonal, Likelihood
from hdreg.inference.linear.basis import orthonormal_basis
from hdreg.inference.linear.covariance import Covariance
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.fixed_effects import level_sums
from hdreg.inference.linear.leverage import unshrink

_FULL_FLOOR = 0.25
"""The skewness of an estimate from which on its variance is at least the working model's."""
_BATCH_CELLS = 2**17


class LazyRows(Protocol):
    """A matrix that is made some rows at a time, such as a Span."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def __getitem__(self, rows: slice | Ints) -> Floats: ...


RowMatrix: TypeAlias = Floats | LazyRows


class Errors(NamedTuple):
    """Of some estimates: their covariance, and each one's degrees of freedom.

    `effective_size` is the number of equal rows or clusters that would be as steady.
    """

    covariance: Covariance
    df: Floats
    effective_size: Floats

    @property
    def se(self) -> Floats:
        return np.sqrt(self.covariance.variances)


class RiskSets(NamedTuple):
    """What a partial likelihood adds, since its rows are not independent."""

    likelihood: Likelihood
    eta: Floats
    events: float


@dataclass(frozen=True, eq=False)
class Sandwich:
    """The errors of estimates `directions.T @ scores`, where a fitted model has shrunk the scores.

    Floors and degrees of freedom come from a working model, in which a score's variance is a
    multiple of its weight times its curvature, with one correlation within clusters.

    Attributes
    ----------
    scores
        The log-likelihood's gradient: for least squares, the weights times the residuals.
    curvature, vectors
        The information about the linear predictor, and the model's basis, orthonormal under it.
    weights
        The sampling weights, which `scores` and `curvature` hold already.
    has_dispersion
        The noise level is estimated, and not fixed by the mean.
    absorbed, nested
        The fixed effects that were fitted besides: across the clusters, and within them.
    most_unseen
        An estimate with more than this fraction of its variance where the fit leaves no residual
        has no standard error. Up to it, the rest of the variance is scaled up to stand in.
    """

    variance: Variance
    scores: Floats
    curvature: Curvature
    vectors: RowMatrix
    weights: Floats
    has_dispersion: bool = True
    risk_sets: RiskSets | None = None
    absorbed: int = 0
    nested: int = 0
    most_unseen: float = 0.05

    @classmethod
    def of_fit(
        cls,
        variance: Variance,
        family: Family,
        problem: Problem,
        likelihood: Likelihood,
        eta: Floats,
        vectors: RowMatrix,
    ) -> Self:
        """For a likelihood at `eta`, with `vectors` orthonormal under its curvature."""
        curvature, risk_sets = likelihood.curvature(eta), None
        if not isinstance(curvature, Diagonal):
            risk_sets = RiskSets(likelihood, eta, family.sample_size(problem))
        parts = variance, likelihood.score(eta), curvature, vectors, problem.relative_weights
        return cls(*parts, family.has_dispersion, risk_sets)

    @property
    def size(self) -> float:
        """The rows, or for a partial likelihood the events."""
        return len(self.scores) if self.risk_sets is None else self.risk_sets.events

    @property
    def df_resid(self) -> float:
        return max(self.size - self.vectors.shape[1] - self.absorbed - self.nested, 1)

    @property
    def df(self) -> float:
        """The degrees of freedom of a test, if no row or cluster stands out."""
        if self.variance.kind == "classical":
            return self.df_resid if self.has_dispersion else np.inf
        return self.variance.df(len(self.scores), self.df_resid + self.nested)

    @property
    def is_information(self) -> bool:
        """Whether the covariance is a multiple of the inverse information."""
        is_even = self.has_dispersion or np.ptp(self.weights) <= 1e-12
        return self.variance.kind == "classical" and bool(is_even)

    @cached_property
    def dispersion(self) -> float:
        """Pearson's statistic over its degrees of freedom: for least squares, sigma squared."""
        information = np.maximum(self.curvature.diagonal, 1e-300)
        return float(self.scores @ (self.scores / information)) / self.df_resid

    def errors(
        self,
        directions: RowMatrix,
        *,
        restricted: Bools | bool = False,
        jackknife: Bools | bool = False,
        least: Floats | float = 0.0,
        moderated: bool = False,
        also: Floats | None = None,
    ) -> Errors:
        """The errors of the estimates that have these directions, a column each.

        Parameters
        ----------
        restricted
            The estimate's own signal is still in the scores, as in a score test. That steadies
            its test, which then keeps all its degrees of freedom.
        jackknife
            It gets the correction for leverage twice over: HC3 or CR3.
        least
            Every variance is at least this fraction of the working model's.
        moderated
            With `least=1`: only the part of a variance above the working model's is unsteady, and
            takes Satterthwaite's degrees of freedom.
        also
            Each row's further influence on the estimates, which is not through the scores.
        """
        variance, q = self.variance, directions.shape[1]
        df = np.full(q, self.df, dtype=np.float64)
        if variance.kind == "classical":
            return Errors(self._classical(directions), df, df)
        twice = np.broadcast_to(jackknife | (variance.correction == "HC3"), q)
        covariance, moments = self._sandwich(directions, twice, also)
        if variance.is_textbook:
            return Errors(covariance, df, moments.effective_size)

        # Rows that have missed their rare large values give both an extreme estimate and a small
        # sandwich, and the more so the more skewed the estimate is.
        working = self.noise.variance * moments.total
        skewness = np.abs(self.noise.skewness * moments.third)
        floor = np.maximum(np.minimum(skewness / _FULL_FLOOR, 1), least)
        covariance = covariance.at_least(working * floor)
        shortfall = np.sqrt(working / np.maximum(covariance.variances, 1e-300)) - 1
        tails = np.clip(shortfall / 3, 0, 3 * skewness**2)
        if not self.has_dispersion:  # the log of a few events is skewed whatever its variance
            tails = np.where(restricted, tails, np.maximum(tails, skewness**2))
        satterthwaite = np.clip(moments.effective_size * (1 - moments.leverage), 1, df)
        if moderated:
            steady = working / np.maximum(covariance.variances, 1e-300)
            satterthwaite = 1 / (steady / df + (1 - steady) / satterthwaite)
        df = np.maximum(1 / (1 / np.where(restricted, df, satterthwaite) + tails), 1)
        if variance.design_effect > 1:
            covariance = covariance.with_variances(variance.design_effect * covariance.variances)
        return Errors(covariance, df, moments.effective_size)

    def working_variances(self, directions: Floats) -> Floats:
        """The estimates' variances under the working model, or the classical one."""
        if self.variance.kind == "classical":
            return self._classical(directions).variances
        once = np.zeros(directions.shape[1], dtype=bool)
        return self.noise.variance * self._sandwich(directions, once, None)[1].total

    def joined(self, parts: Sequence[Covariance]) -> Covariance:
        """The covariance of all the estimates of several calls of `errors`, on arrays."""
        whole = Covariance.joined(parts)
        if self.variance.kind == "classical" and self.risk_sets is not None:
            Q, R = np.linalg.qr(whole.root)  # so far the root holds the directions
            root = Covariance.of_matrix(Q.T @ self._model_spread.times(Q)).root @ R
            whole = replace(whole, root=root)
        return whole.compact()

    @property
    def spread(self) -> Floats:
        return self.weights * self.curvature.diagonal

    @cached_property
    def _model_spread(self) -> Curvature:
        """Gaussian weights are precisions. Where the mean fixes the variance they cannot be."""
        if self.risk_sets is not None:
            return self.risk_sets.likelihood.curvature(self.risk_sets.eta, self.weights)
        if self.has_dispersion:
            return Diagonal(self.dispersion * self.curvature.diagonal)
        return Diagonal(self.spread)

    @cached_property
    def noise(self) -> "_Noise":
        work, ways = self.spread, self.variance.ways  # one vector serves throughout
        total, cubed = max(work.sum(), 1e-300), float(np.einsum("i,i", self.weights, work))
        variance = float(self.scores @ self.scores) / total
        roots = np.sqrt(work, out=work) if ways else work
        pairs = [np.square(np.bincount(codes, roots)).sum() - total for codes in ways]
        scores = np.divide(self.scores, max(np.sqrt(variance), 1e-300), out=work)
        correlations = []
        for codes, paired in zip(ways, pairs, strict=True):
            shared = np.square(np.bincount(codes, scores)).sum() - total
            correlations.append(float(np.clip(shared / max(paired, 1e-8 * total), 0, 1)))
        skewness = float(np.einsum("i,i,i", scores, scores, scores)) / max(cubed, 1e-300)
        # How follow-up is cut changes the martingale residuals, but not the information.
        variance = variance * self.size / self.df_resid if self.risk_sets is None else 1.0
        return _Noise(variance, skewness, correlations)

    @property
    def factor(self) -> float:
        """HC1's, or with clusters CR1's. HC0 has none."""
        if self.variance.correction == "HC0":
            return 1.0
        counts = self.variance.counts
        clusters = min(counts) / max(min(counts) - 1, 1) if counts else 1.0
        return clusters * (self.size - bool(counts)) / (self.df_resid + self.nested)

    def _classical(self, directions: RowMatrix) -> Covariance:
        spread = self._model_spread
        if self.risk_sets is not None:
            whole = directions[:]
            return Covariance(np.maximum(spread.quadratic(whole), 0), whole)
        roots = _Roots(directions)
        for rows, _ in _batches(None, *directions.shape):
            roots.add(directions[rows] * np.sqrt(spread.diagonal[rows])[:, None])
        return roots.covariance()

    def _sandwich(
        self, directions: RowMatrix, twice: Bools, also: Floats | None
    ) -> tuple[Covariance, "_Moments"]:
        variance = self.variance
        if variance.kind == "hac" or len(variance.ways) > 1 or variance.survey is not None:
            return self._by_one_factor(directions, twice, also)
        if self.risk_sets is None:
            return self._by_leverage(self.vectors, directions, twice, also)
        if variance.correction in ("HC0", "HC1"):
            return self._by_one_factor(directions, twice, also)
        # The martingale residuals are corrected as those of the equivalent Poisson model are.
        along = directions[:]
        centred = self._centred(along)
        rest = self.risk_sets.likelihood.row_scores(self.risk_sets.eta, along)
        rest += (0 if also is None else also) - centred * self.scores[:, None]
        return self._by_leverage(self._poisson_vectors, centred, twice, rest)

    def _centred(self, columns: Floats) -> Floats:
        """Each row's distance from the means of its risk sets."""
        return self.curvature.times(columns) / np.maximum(self.curvature.diagonal, 1e-300)[:, None]

    @cached_property
    def _poisson_vectors(self) -> Floats:
        columns = np.column_stack([np.ones(len(self.scores)), self._centred(self.vectors[:])])
        return orthonormal_basis(columns, Diagonal(self.curvature.diagonal)).vectors

    def _by_leverage(
        self, basis: RowMatrix, directions: RowMatrix, twice: Bools, also: Floats | None
    ) -> tuple[Covariance, "_Moments"]:
        """HC0 to HC3, and CR0 to CR3 (Bell and McCaffrey 2002), in one pass over the groups."""
        (n, k), q, variance = basis.shape, directions.shape[1], self.variance
        correlation = self.noise.correlations[0] if variance.ways else 0
        is_plain = variance.correction in ("HC0", "HC1")
        factor = self.factor if is_plain else n / max(n - self.absorbed, 1)
        sums, roots = _MomentSums(directions), _Roots(directions)
        unseen, whole = np.zeros((2, q))
        for rows, size in _batches(next(iter(variance.ways), None), n, max(k, q)):
            information = self.curvature.diagonal[rows].reshape(-1, size)
            scale = np.sqrt(np.maximum(information, 1e-300))
            along = directions[rows].reshape(*scale.shape, q)
            white, residuals = along * scale[..., None], self.scores[rows].reshape(-1, size) / scale
            vectors = basis[rows].reshape(*scale.shape, k) * scale[..., None]
            undone = unshrink(vectors, residuals, white)
            influence = np.einsum("gi,giq->gq", residuals if is_plain else undone.once, white)
            if twice.any():
                influence[:, twice] = np.einsum("gi,giq->gq", undone.twice, white[..., twice])
            influence *= np.sqrt(factor)
            if also is not None:
                influence += also[rows].reshape(along.shape).sum(axis=1)
            roots.add(influence)
            unseen += undone.unseen
            whole += np.einsum("giq,giq->q", white, white)
            spread, along = self.weights[rows].reshape(-1, size) * information, along * sums.scale
            squares = along * along
            parts = np.einsum("gi,giq->gq", spread, squares)
            if size > 1 and correlation:
                together = np.einsum("gi,giq->gq", np.sqrt(spread), along) ** 2
                parts += correlation * (together - parts)
            squares *= along
            sums.add(parts, undone.leverage, self.weights[rows] * spread.ravel(), squares)
        covariance = roots.covariance()
        if unseen.any() and not (variance.is_textbook and is_plain):
            unseen /= np.maximum(whole, 1e-300)
            seen = 1 - np.minimum(unseen, self.most_unseen)
            covariance = covariance.with_variances(covariance.variances / seen)
            covariance.variances[unseen > self.most_unseen] = np.inf
        return covariance, sums.moments()

    def _by_one_factor(
        self, directions: RowMatrix, twice: Bools, also: Floats | None
    ) -> tuple[Covariance, "_Moments"]:
        """Newey-West, two-way and survey sandwiches, and Cox's HC1, have no leverages."""
        along, spread, variance = directions[:], self.spread, self.variance
        if self.risk_sets is None:
            influence = along * self.scores[:, None]
        else:
            influence = self.risk_sets.likelihood.row_scores(self.risk_sets.eta, along)
            along = self._centred(along)
        factor = self.factor
        influence *= np.sqrt(np.where(twice, factor * self.size / self.df_resid, factor))
        covariance = variance.covariance(influence if also is None else influence + also)
        each = [_MomentSums(along) for _ in range(len(variance.ways) or 1)]
        along = along * each[0].scale
        squares = along * along
        for way, sums in enumerate(each):
            parts = spread[:, None] * squares
            if variance.ways:
                codes, correlation = variance.ways[way], self.noise.correlations[way]
                parts = level_sums(codes, spread) @ squares
                parts += correlation * ((level_sums(codes, np.sqrt(spread)) @ along) ** 2 - parts)
            own = parts / np.maximum(parts.sum(axis=0), 1e-300)  # the estimate's own leverage
            sums.add(parts, own, self.weights * spread, squares * along)
        ways = np.array([sums.moments() for sums in each])
        fewest = ways[:, 1].argmin(axis=0)[None, None]
        return covariance, _Moments(*np.take_along_axis(ways, fewest, axis=0)[0])


class _Noise(NamedTuple):
    """The working model's multiple, its scores' skewness, and each way's correlation."""

    variance: float
    skewness: float
    correlations: list[float]


class _Moments(NamedTuple):
    """Of each estimate, under the working model with a multiple and a skewness of 1."""

    total: Floats
    effective_size: Floats
    leverage: Floats
    third: Floats


class _MomentSums:
    """Directions are multiplied by `scale`, so that their fourth powers stay in range."""

    def __init__(self, directions: RowMatrix) -> None:
        largest = np.abs(directions[:256]).max(axis=0)
        self.scale = 1 / np.where(largest > 1e-150, largest, 1)
        self._sums = np.zeros((4, directions.shape[1]))

    def add(self, parts: Floats, leverage: Floats, weights: Floats, cubes: Floats) -> None:
        """`parts` are the groups' parts of each variance."""
        self._sums += [
            parts.sum(axis=0),
            np.einsum("gq,gq->q", parts, parts),
            np.einsum("gq,gq->q", parts, np.broadcast_to(leverage, parts.shape)),
            weights @ cubes.reshape(len(weights), -1),
        ]

    def moments(self) -> _Moments:
        total, squares, taken, third = self._sums
        size, some = total**2 / np.maximum(squares, 1e-300), np.maximum(total, 1e-200)
        return _Moments(total / self.scale / self.scale, size, taken / some, third / some**1.5)


class _Roots:
    """The rows of a covariance's root. For lazy directions, only their cross products."""

    def __init__(self, directions: RowMatrix) -> None:
        self._parts: list[Floats] = []
        self._condensed = not isinstance(directions, np.ndarray)

    def add(self, part: Floats) -> None:
        if self._condensed:
            self._parts = [part.T @ part + sum(self._parts)]
        else:
            self._parts.append(part)

    def covariance(self) -> Covariance:
        if self._condensed:
            return Covariance.of_matrix(self._parts[0])
        return Covariance.of_root(np.vstack(self._parts))


def _batches(codes: Ints | None, n: int, width: int) -> Iterator[tuple[slice | Ints, int]]:
    """The rows of a few groups of one size, a group after another; and that size."""
    height = max(_BATCH_CELLS // max(width, 1), 256)
    if codes is None:
        for start in range(0, n, height):
            check_cancelled()
            yield slice(start, start + height), 1
        return
    sizes, order = np.bincount(codes), None
    if (codes[1:] < codes[:-1]).any():
        order = np.argsort(codes, kind="stable").astype(np.min_scalar_type(n))
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes).tolist():
        firsts, step = starts[sizes == size], max(height // size, 1)
        for at in range(0, len(firsts), step):
            check_cancelled()
            rows = (firsts[at : at + step, None] + np.arange(size)).ravel()
            yield rows if order is None else order[rows], size
