"""Averages of what the untreated rows' fit leaves, with errors that allow for that fit.

With Z the fixed effects and controls, W the weights of the untreated rows, and `a` an average's
weights, the estimate is v'y for v = a - W Z (Z'WZ)^- Z'a. Its variance is the clustered sandwich
of v and the residuals, which for treated rows are taken about their average (Gardner 2022).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hdreg.base.memory import require_memory
from hdreg.base.types import Bools, Floats, Ints
from hdreg.families.likelihood import Diagonal
from hdreg.inference.linear.columns import Span
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.fixed_effects import FixedEffects, totals_by
from hdreg.inference.linear.variances import Errors, Sandwich

_MOST_UNSEEN = 0.6
"""Up to this part of a variance may lie in clusters that are the only comparison of a period."""
_MOST_LEVERED = 300
_BLOCK_ROWS, _BLOCK_CELLS = 2**13, 2**17


class _Rows(NamedTuple):
    """A matrix that is made some rows at a time."""

    shape: tuple[int, int]
    make: Callable[[slice | Ints], Floats]

    def __getitem__(self, rows: slice | Ints) -> Floats:  # type: ignore[override]
        return self.make(rows)


class Averages(NamedTuple):
    """Of each group of rows.

    `clusters` counts those that hold its rows. It `is_free` unless the fit forces it to zero.
    """

    estimates: Floats
    errors: Errors
    clusters: Ints
    is_free: Bools


@dataclass(frozen=True, eq=False)
class FirstStep:
    """The fit on the untreated rows: `controls` is a basis beyond the `effects`.

    `residuals` are of all the rows, and for a treated row estimate its effect.
    """

    effects: FixedEffects
    controls: Span
    residuals: Floats
    treated: Bools
    weights: Floats
    variance: Variance

    @cached_property
    def _crossed(self) -> Floats:
        """A basis of the effects whose leverage is undone by cluster. The rest are counted."""
        most = min(_MOST_LEVERED, max(2 * len(self.treated), 2**20) // self.effects.size)
        basis = self.effects.basis_beyond_first(most)
        return np.zeros((self.effects.size, 0)) if basis is None else basis

    def centred(self, groups: Ints) -> Floats:
        """The residuals, less for treated rows their group's mean."""
        work = self.weights * self.treated
        totals = np.maximum(np.bincount(groups, work), 1e-300)
        work *= self.residuals
        (totals_by(groups, work) / totals).take(groups, out=work, mode="clip")
        work *= self.treated
        return np.subtract(self.residuals, work, out=work)

    def averages(self, groups: np.ndarray) -> Averages:
        """The averages of groups 1, 2, ..., each all treated or all untreated. Group 0 has none."""
        n, q, totals = len(groups), int(groups.max()), totals_by(groups, self.weights)
        if len(self.variance.ways) > 1:
            require_memory(48 * n * q, "A two-way clustered event study", "Cluster one way.")
        estimates = (np.bincount(groups, self.weights * self.residuals) / totals.clip(1e-300))[1:]
        is_after = np.bincount(groups, self.treated)[1:] > 0
        clusters = np.min(
            [_count_within(groups, codes)[1:] for codes in self.variance.ways], axis=0
        )
        sandwich = self._sandwich(groups, (np.eye(q + 1)[:, 1:] / np.sqrt(totals[1:]))[:, is_after])
        _ = sandwich.noise  # its work space is free again before the directions take theirs
        directions, fitted = self._directions(groups, totals[1:])
        errors = sandwich.errors(directions)
        errors.covariance.variances[clusters < 2] = np.inf
        return Averages(estimates, errors, clusters, is_after | (fitted < 1 - 1e-8))

    def _sandwich(self, groups: Ints, indicators: Floats) -> Sandwich:
        """`indicators` has each group's row of the basis that fits the treated groups' means."""

        def vectors(rows: slice | Ints) -> Floats:
            block = np.hstack([self.effects.at(self._crossed, rows), self.controls[rows]])
            block[self.treated[rows]] = 0
            return np.hstack([block, indicators[groups[rows]]])

        crossed = self._crossed.shape[1]
        counted = max(self.effects.rank_beyond(self.variance.ways) - 1 - crossed, 0)
        scores = self.centred(groups)
        scores *= self.weights
        return Sandwich(
            self.variance,
            scores,
            Diagonal(self.weights),
            _Rows((len(groups), crossed + self.controls.shape[1] + indicators.shape[1]), vectors),
            self.weights,
            absorbed=counted,
            nested=self.effects.rank - crossed - counted,
            most_unseen=_MOST_UNSEEN,
        )

    def _directions(self, groups: Ints, totals: Floats) -> tuple[_Rows, Floats]:
        """Each average's v over the weights, and the fraction of its own a that the fit takes."""
        n, q = len(groups), len(totals)
        means = np.eye(q + 1)[:, 1:] / totals
        sums = self.effects.group_sums(groups, self.weights)
        sums /= totals
        along = np.zeros((self.controls.shape[1], q))
        for start in range(0, n if len(along) else 0, _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            along += self.controls[rows].T @ (means[groups[rows]] * self.weights[rows, None])
        on_effects, fitted = sums, np.square(along).sum(axis=0)
        width = max(_BLOCK_CELLS // len(sums), 1)
        for some in (slice(start, start + width) for start in range(0, q, width)):
            solved = self.effects.solve(sums[:, some].copy())
            fitted[some] += np.einsum("lq,lq->q", sums[:, some], solved)
            on_effects[:, some] = solved

        def directions(rows: slice | Ints) -> Floats:
            block = self.effects.at(on_effects, rows)
            if len(along):
                block += self.controls[rows] @ along
            block[self.treated[rows]] = 0
            return np.subtract(means[groups[rows]], block, out=block)

        return _Rows((n, q), directions), fitted * totals


def _count_within(groups: Ints, codes: Ints) -> Ints:
    """The number of different codes in each group."""
    seen = np.zeros((groups.max() + 1, codes.max() + 1), dtype=bool)
    seen[groups, codes] = True
    return seen.sum(axis=1)
