"""Average effects of a binary treatment, by the doubly robust score (Robins et al. 1994)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats
from hdreg.families import Binomial
from hdreg.families.likelihood import Diagonal
from hdreg.inference.linear.columns import ColumnView
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.variances import Sandwich
from hdreg.inference.treatment.crossfit import Predictions, gather
from hdreg.inference.treatment.estimates import Estimates
from hdreg.inference.treatment.learners import Learners, Training
from hdreg.inference.treatment.partialling import union
from hdreg.inference.treatment.study import Study

_USUAL_CLIP = 0.01


@stored("Overlap")
class Overlap:
    """Each row's chance of treatment before clipping, and the limits that it is clipped to."""

    propensity: Floats
    treated: Bools
    low: float
    high: float

    @property
    def clipped(self) -> Bools:
        return (self.propensity < self.low) | (self.propensity > self.high)

    def unmatched(self, estimand: str) -> float:
        """The share of the rows averaged over that have next to no counterparts."""
        if estimand == "ate":
            return float(self.clipped.mean())
        return float((self.propensity[self.treated] > self.high).mean())


def clip_limits(treated: Bools, clip: float | None) -> tuple[float, float]:
    """0.01 from each end unless given, and less on the side of an arm with under a tenth."""
    if clip is not None:
        return clip, 1 - clip
    share = float(treated.mean())
    return min(_USUAL_CLIP, share / 10), 1 - min(_USUAL_CLIP, (1 - share) / 10)


@dataclass(frozen=True, eq=False)
class Arms:
    """Predicts the chance of treatment, and the response without it and (for "ate") with it.

    With `double`, the chance is refitted on the responses' controls too. Its weights then balance
    them, which removes most of the bias of a confounder that one lasso missed.
    """

    treated: Bools
    estimand: str
    learners: Learners
    double: bool

    def __call__(self, training: Training) -> Predictions:
        study, weights = training.study, training.regressions.weights
        name = study.labels[study.treatments[0]]
        arms = {"untreated": ~self.treated, "treated": self.treated}
        for arm, rows in arms.items():
            if np.count_nonzero(weights[rows]) < len(study.free) + 2:
                raise InputError(
                    f"Only {np.count_nonzero(weights[rows])} of the rows that a fit learns from "
                    f"are {arm} in {name!r}, and it needs {len(study.free) + 2}. An average "
                    "effect needs more of them, in several clusters."
                )
        found = {}
        for arm in ("untreated", "treated")[: 1 + (self.estimand == "ate")]:
            within = ColumnView(study.X, weights * arms[arm], study.free)
            found[f"{study.response} if {arm}"] = replace(training, regressions=within).predict(
                self.learners.response, study.y, study.family
            )
        also = union([one[1] for one in found.values() if self.double and one[1] is not None])
        chance = training.predict(
            self.learners.treatment, self.treated.astype(float), Binomial(), also
        )
        return gather([name, *found], [chance, *found.values()])

    def average(
        self,
        study: Study,
        predicted: Predictions,
        clip: float | None,
        variance: Variance,
        *,
        in_sample: bool,
    ) -> tuple[Estimates, Overlap]:
        """The average effect. Residuals of fits `in_sample` are scaled up for those fits' sizes."""
        treated, (chance, without, *others) = self.treated, predicted.values.T
        overlap = Overlap(chance.copy(), treated, *clip_limits(treated, clip))
        _refuse_no_overlap(study, overlap, self.estimand)
        chance = chance.clip(overlap.low, overlap.high)
        if self.estimand == "ate":
            counted, gap = np.ones(study.n), others[0] - without
            residuals = study.y - np.where(treated, others[0], without)
            influence_weights = np.where(treated, 1 / chance, -1 / (1 - chance))
        else:
            counted, gap, residuals = treated.astype(float), np.zeros(study.n), study.y - without
            influence_weights = np.where(treated, 1, -chance / (1 - chance))
        shares = study.weights / (study.weights @ counted)
        effect = float(shares @ (gap + influence_weights * residuals))
        scale, fitted = np.ones(study.n), 1
        if in_sample:
            sizes = [len(study.free) + len(s[0]) for s in list(predicted.selected.values())[1:]]
            for rows, size in zip((~treated, treated), sizes, strict=False):
                scale[rows] = math.sqrt(rows.sum() / max(rows.sum() - size, 1))
            fitted = sum(sizes)
        weights, total = study.weights, study.weights @ counted
        scores, vectors = weights * residuals * scale, np.zeros((study.n, 0))
        sandwich = Sandwich(variance, scores, Diagonal(weights), vectors, study.sampling_weights)
        errors = sandwich.errors(
            (influence_weights / total)[:, None], also=(shares * (gap - counted * effect))[:, None]
        )
        if self.estimand == "att":
            residuals = residuals - effect * treated
        return Estimates(np.array([effect]), errors, max(study.n - fitted, 1), residuals), overlap


def _refuse_no_overlap(study: Study, overlap: Overlap, estimand: str) -> None:
    chance, treated = overlap.propensity, overlap.treated
    if chance[treated].min() > chance[~treated].max() + 1e-6:
        cause = "the controls tell every treated row from every untreated one"
    elif (share := overlap.unmatched(estimand)) > 0.5:
        rows = "rows" if estimand == "ate" else "treated rows"
        cause = f"the controls all but decide the treatment of {share:.0%} of the {rows}"
    else:
        return
    raise InputError(
        f"There is no overlap in {study.labels[study.treatments[0]]!r}: {cause}, so there are no "
        "like rows to compare. Use subset= for a range that has both kinds, or leave out a "
        "control that defines the treatment."
    )
