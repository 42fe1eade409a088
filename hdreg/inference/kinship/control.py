"""Genomic control (Devlin and Roeder 1999), as far as ancestry could be the cause of inflation.

Ancestry that is too faint to model inflates the tests just as a polygenic trait does. But with F
the population's kinship less the identity, and y of length 1, it adds y'Fy to the mean statistic,
which is at most the length of Fy. Effects of variants add nothing to that length. So its estimate,
taken a standard error high, bounds the correction, and the bound falls as variants are added.
"""

import math
from typing import NamedTuple

import numpy as np

from hdreg.base.types import Floats
from hdreg.inference.kinship.matrices import ColumnKinship, Kinship
from hdreg.inference.kinship.mixed import MixedModel

SLIGHT = 1.03
"""An inflation that is left alone."""
_MEDIAN, _OUTLYING = 0.4549, 20.0
"""Of chi-square on one degree of freedom. With a lower cut, a small file's chance findings would
be left out of the inflation that they are judged by."""
_ROUGH = 0.125
"""A relative error from which the bound is taken two of them high, since a miss would matter."""


def without_model(statistics: Floats, agreement: Floats) -> float:
    """The factor for independent rows, from some variants' chi-square `statistics`.

    `agreement` is each row's part in the squared length of Fy, from two halves of the genome.
    Variants that stand out do not count as inflation.
    """
    cut = _OUTLYING * max(float(np.median(statistics)) / _MEDIAN, 1)
    inflation = statistics[statistics < cut].mean()
    error = float(np.linalg.norm(agreement))
    most = _bound(agreement.sum(), error * (2 if error > _ROUGH * inflation else 1))
    return notable(min(inflation, 1 + most))


class Control(NamedTuple):
    """A mixed model's: the mean statistic of its kinship's own variants, which REML leaves near 1;
    the `leverage` of one locus; and the most of that leverage that ancestry could explain."""

    inflation: float = 1.0
    leverage: float = 0.0
    bound: float = 0.0

    def factor(self, held_out: bool, kept: float = 1.0) -> float:
        """Holding out a locus of leverage h divides its statistic by 1 - h.

        Where a fraction of the loci are `kept` at the same variance ratio, each has more leverage.
        """
        left, bound = 1 - held_out * self.leverage / kept, self.bound / kept
        most = 1 + bound + bound**2  # the series of 1 / (1 - h), cut short to stay finite
        return notable(min(self.inflation / left, most) if left > 0 else most)


def beside_model(kinship: Kinship, model: MixedModel, draws: Floats) -> Control:
    """`draws` from the model show what it expects. Close relatives have the design effect."""
    if not (isinstance(kinship, ColumnKinship) and kinship.may_adapt):
        return Control()
    plain = kinship.plain or kinship
    scores = (np.vstack([model.solved / np.sqrt(model.scale), draws]) * model.root).T
    products = plain.times(scores)
    squares, within = _dots(scores, products), _dots(scores, kinship.relatives.within @ scores)
    expected = squares[1:].mean()
    inflation = squares[0] / expected / max(within[0] / within[1:].mean(), 1)
    leverage = model.ratio * (1 - kinship.shrinkage) * expected * plain.noise
    modelled = products if kinship is plain else kinship.times(scores)
    beyond = products * (model.df / expected) - model.ratio * modelled
    return Control(inflation, leverage, _whitened_bound(model, scores, beyond))


def of_proxies(kinship: Kinship, model: MixedModel) -> float:
    """The inflation of a conditional table whose variants together stand for ancestry.

    If m independent variants make up the kinship, their coefficients for the ancestry u have the
    mean square u'K⁺u / m². Whitening allows only for the model's, which all components share.
    """
    if not (isinstance(kinship, ColumnKinship) and kinship.boost and kinship.holds_design):
        return 1.0
    plain, added = kinship.plain or kinship, np.sqrt(model.ratio) * kinship.added
    fitted = added @ ((model.root * model.solved) @ added) / np.sqrt(model.scale)
    vectors = np.column_stack([fitted, added])
    along = _dots(vectors, plain.times(vectors))
    squares = model.weights.sum() * (plain.noise * _dots(vectors, vectors)) ** 2
    squares /= np.where(along > 0, along, 1)
    return notable((1 + squares[0]) / (1 + squares[1:].sum()))


def _whitened_bound(model: MixedModel, scores: Floats, beyond: Floats) -> float:
    """`beyond` is the `scores` times the kinship, at a mean whitened eigenvalue of 1, less the
    random effect's covariance. Whitened and without its trace, that matrix is F."""
    level = _dots(scores, beyond)[1:].sum() / _dots(scores, scores)[1:].sum()
    centred = model.root[:, None] * (beyond - level * scores)
    lengths = model.covariance.information(model.basis, centred, model.ratio) / model.df
    lengths[0] *= model.scale * model.df / (model.whitened @ model.whitened)
    return _bound(lengths[0] - lengths[1:].mean(), lengths[1:].std(ddof=1))


def _dots(first: Floats, second: Floats) -> Floats:
    return np.einsum("ij,ij->j", first, second)


def _bound(squared_length: float, error: float) -> float:
    return math.sqrt(max(squared_length + error, 0))


def notable(factor: float) -> float:
    return float(factor) if factor > SLIGHT else 1.0


def control_lines(factor: float, *, is_largest: bool = False) -> tuple[str, ...]:
    """For a summary."""
    line = (
        f"Genomic control: default variances times {'up to ' * is_largest}{factor:.2f}, for "
        "inflation that could be ancestry"
    )
    return (line,) * (factor > 1)
