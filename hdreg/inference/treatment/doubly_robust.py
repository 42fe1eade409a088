"""Average effects by augmented inverse probability weighting, AIPW (Robins et al. 1994).

With m an arm's predicted response and e its propensity score, the arm's mean in a population is
`mean(m + in_arm * (y - m) / e)`. Among the treated, 1 / e becomes their propensity over e.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.memory import require_memory
from hdreg.base.types import Bools, Floats, Ints
from hdreg.families.likelihood import Diagonal
from hdreg.inference.linear.columns import ColumnView
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.variances import Sandwich
from hdreg.inference.treatment.arms import arm_names
from hdreg.inference.treatment.crossfit import Predictions
from hdreg.inference.treatment.estimates import Estimates
from hdreg.inference.treatment.overlap import Overlap, require_overlap
from hdreg.inference.treatment.study import Study

_EVERYONE = -1
_FEWEST_IN_A_CELL = 2
_ROUNDING = 1e-9


class Mean(NamedTuple):
    """The mean response under one arm, in a subgroup's rows that are in the arm `among`."""

    group: int
    among: int
    arm: int


@dataclass(frozen=True, eq=False)
class Averaging:
    """What is averaged. `groups` are codes from 0, with a name each if there are several."""

    arms: Ints
    groups: Ints
    group_names: list[str]
    estimand: str

    @property
    def contrasts(self) -> list[tuple[Mean, Mean]]:
        """The two means of each effect: by arm, and within that by subgroup."""
        pairs = []
        for arm, group in product(range(1, self.arms.max() + 1), range(self.groups.max() + 1)):
            among = _EVERYONE if self.estimand == "ate" else arm
            pairs.append((Mean(group, among, arm), Mean(group, among, 0)))
        return pairs

    @property
    def means(self) -> list[Mean]:
        return sorted({mean for pair in self.contrasts for mean in pair})

    @property
    def pairs(self) -> Ints:
        """`contrasts`, as positions in `means`."""
        at = {mean: k for k, mean in enumerate(self.means)}
        return np.array([[at[mean] for mean in pair] for pair in self.contrasts])

    def population(self, mean: Mean) -> Bools:
        return (self.groups == mean.group) & ((mean.among == _EVERYONE) | (self.arms == mean.among))

    def inverse_weights(self, chances: Floats, among: int, arm: int) -> Floats:
        """They make an arm's rows stand for a population."""
        return (
            (self.arms == arm) * (1 if among == _EVERYONE else chances[:, among]) / chances[:, arm]
        )

    def require_cells(self, study: Study) -> None:
        """Raise if a subgroup lacks an arm."""
        names = arm_names(study)
        counts = np.zeros((len(self.group_names), len(names)), dtype=np.int64)
        if self.group_names:
            np.add.at(counts, (self.groups, self.arms), 1)
        for group, arm in np.argwhere(counts < _FEWEST_IN_A_CELL):
            raise InputError(
                f"There is no overlap in the subgroup {self.group_names[group]}: "
                f"{counts[group, arm]} of its {counts[group].sum():,} rows are {names[arm]}, and "
                f"an effect needs {_FEWEST_IN_A_CELL} in each arm. Merge it with another, or leave "
                "it out with subset=."
            )


def average(
    study: Study,
    averaging: Averaging,
    predicted: Predictions,
    clip: float | None,
    variance: Variance,
) -> tuple[Estimates, Overlap]:
    """The effects, and after them the means."""
    arms, groups, weights, count = (
        averaging.arms,
        averaging.groups,
        study.weights,
        len(arm_names(study)),
    )
    means, pairs = averaging.means, averaging.pairs
    require_memory(
        48 * study.n * (len(means) + len(pairs)), "These effects", "Use fewer subgroups."
    )
    overlap = _overlap(study, averaging, predicted.values[:, :count], clip)
    chances, responses = overlap.chances(), list(predicted.values[:, count:].T)
    bases = [
        ColumnView(study.X, weights * (arms == arm), study.free).span(columns)[:]
        for arm, columns in enumerate(predicted.held)
    ]
    bases += [np.zeros((study.n, 0))] * (len(responses) - len(bases))  # out of fold, none shrinks
    for arm in range(len(responses), count):  # the treated stand for themselves
        own = weights * (arms == arm)
        totals = np.bincount(groups, own)
        gaps = np.bincount(groups, own * (study.y - responses[0])) / totals
        responses.append(responses[0] + gaps[groups])
        bases.append((groups[:, None] == np.arange(len(totals))) / np.sqrt(totals))
    residuals = study.y - np.column_stack(responses)[np.arange(study.n), arms]

    values, (riesz, directions, also) = np.empty(len(means)), np.empty((3, study.n, len(means)))
    for k, mean in enumerate(means):
        population, basis, response = (
            averaging.population(mean),
            bases[mean.arm],
            responses[mean.arm],
        )
        total = weights @ population
        inverse = averaging.inverse_weights(chances, mean.among, mean.arm) * (groups == mean.group)
        values[k] = weights @ (population * response + inverse * residuals) / total
        # What the weights leave unbalanced, the arm's regression makes up from the same rows.
        rest = basis @ (weights * (population - inverse) @ basis) * (arms == mean.arm)
        riesz[:, k], directions[:, k] = inverse / total, (inverse + rest) / total
        also[:, k] = weights * population * (response - values[k]) / total

    values[np.abs(values) < _ROUNDING * np.abs(study.y).mean()] = 0  # of an arm without events

    def with_effects(of_means: Floats) -> Floats:
        effects = of_means[..., pairs[:, 0]] - of_means[..., pairs[:, 1]]
        return np.concatenate([effects, of_means], axis=-1)

    vectors = np.hstack([basis * (arms == arm)[:, None] for arm, basis in enumerate(bases)])
    scores = weights * residuals
    sandwich = Sandwich(variance, scores, Diagonal(weights), vectors, study.sampling_weights)
    errors = sandwich.errors(with_effects(directions), also=with_effects(also))
    squares = np.bincount(groups, scores * residuals)[
        [pair[0].group for pair in averaging.contrasts]
    ]
    scale = np.sqrt(squares * (weights @ with_effects(riesz)[:, : len(pairs)] ** 2))
    return Estimates(
        with_effects(values), errors, int(sandwich.df_resid), residuals, scale
    ), overlap


def _overlap(study: Study, averaging: Averaging, chances: Floats, clip: float | None) -> Overlap:
    overlap, name = Overlap.of(chances, averaging.arms, clip), study.labels[study.treatments[0]]
    places = [f"the subgroup {group}" for group in averaging.group_names] or [repr(name)]
    for group, where in enumerate(places):
        rows = averaging.groups == group
        require_overlap(overlap, chances, averaging.arms, rows, averaging.estimand, where)
    return overlap


def standardised_differences(study: Study, averaging: Averaging, overlap: Overlap) -> Floats:
    """Each arm's mean of each column less the reference's: before weighting, and after.

    The shape is (2, arms, columns), and the unit the root of the two arms' mean variance before
    weighting (Rosenbaum and Rubin 1985). A column that varies in neither has NaN.
    """
    X, chances = study.X, overlap.chances()

    def normalised(weights: Floats | Bools) -> Floats:
        return study.weights * weights / (study.weights @ weights)

    before = np.column_stack([normalised(averaging.arms == arm) for arm in range(chances.shape[1])])
    centres, squares = X.scan(before).T, np.array([X.squares(own) for own in before.T])
    variances = squares - centres**2
    variances[variances <= 1e-10 * squares] = 0
    variances /= 1 - np.square(before).sum(axis=0)[:, None]
    after = []
    for arm in range(1, chances.shape[1]):
        among = _EVERYONE if averaging.estimand == "ate" else arm
        own, reference = (averaging.inverse_weights(chances, among, one) for one in (arm, 0))
        after.append(normalised(own) - normalised(reference))
    gaps = np.array([centres[1:] - centres[0], X.scan(np.transpose(after)).T])
    sds = np.sqrt((variances[1:] + variances[0]) / 2)
    return np.asarray(gaps / np.where(sds > 0, sds, np.nan))
