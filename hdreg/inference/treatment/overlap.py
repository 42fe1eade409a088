"""Propensity scores, their clipping, and the refusal of arms that do not overlap."""

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints

_USUAL_CLIP = 0.01


@stored("Overlap")
class Overlap:
    """Each row's propensity score before clipping, and the limits that it is clipped to.

    With more than two arms, each field has a last axis for the arms, the reference first.
    """

    propensity: Floats
    treated: Bools
    low: float | Floats
    high: float | Floats

    @classmethod
    def of(cls, chances: Floats, arms: Ints, clip: float | None) -> "Overlap":
        """The limit is 0.01 unless given, and less for an arm with under a tenth of the rows."""
        count = chances.shape[1]
        if clip is not None and clip * count >= 1:
            raise InputError(f"With {count} arms, clip must be under 1/{count}.")
        low = np.minimum(_USUAL_CLIP, np.bincount(arms) / len(arms) / 10)
        low = low if clip is None else np.full(count, clip)
        if count == 2:
            return cls(chances[:, 1].copy(), arms == 1, float(low[1]), float(1 - low[0]))
        return cls(chances.copy(), arms[:, None] == np.arange(count), low, 1 - low.sum() + low)

    @property
    def is_binary(self) -> bool:
        return self.propensity.ndim == 1

    @property
    def clipped(self) -> Bools:
        beyond = (self.propensity < self.low) | (self.propensity > self.high)
        return beyond if self.is_binary else np.asarray(beyond.any(axis=1))

    def chances(self) -> Floats:
        """Clipped, with a column for every arm."""
        clipped = self.propensity.clip(self.low, self.high)
        return np.column_stack([1 - clipped, clipped]) if self.is_binary else clipped

    def unmatched(self, estimand: str, rows: Bools | slice = slice(None)) -> float:
        """The fraction of the rows averaged over that have next to no counterparts."""
        if estimand == "ate":
            return float(self.clipped[rows].mean())
        if self.is_binary:
            return float((self.propensity > self.high)[rows][self.treated[rows]].mean())
        return float((self.propensity < self.low)[rows, 0][~self.treated[rows, 0]].mean())


def require_overlap(
    overlap: Overlap, chances: Floats, arms: Ints, rows: Bools, estimand: str, where: str
) -> None:
    """Raise unless each arm has rows like the reference's, among these rows."""
    cause = ""
    if (fraction := overlap.unmatched(estimand, rows)) > 0.5:
        kind = "rows" if estimand == "ate" else "treated rows"
        cause = f"the controls all but decide the treatment of {fraction:.0%} of the {kind}"
    for arm in range(1, chances.shape[1]):
        chance = chances[:, arm] / np.maximum(chances[:, arm] + chances[:, 0], 1e-300)
        if chance[rows & (arms == arm)].min() > chance[rows & (arms == 0)].max() + 1e-6:
            cause = "the controls tell every treated row from every untreated one"
    if cause:
        raise InputError(
            f"There is no overlap in {where}: {cause}, so there are no like rows to compare. Use "
            "subset= for a range that has both kinds, or leave out a control that defines the "
            "treatment."
        )
