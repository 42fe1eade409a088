"""What close relatives still share after the mixed model, such as a home or untyped variants.

A sandwich over their pairs measures it, on the scores of a hundred columns. The score of
a column that is in the kinship cancels over unrelated pairs, which that sandwich cannot see. Draws
from the model show by how much it then overstates the variance.
"""

import numpy as np

from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.store import Store
from hdreg.inference.kinship.covariances import projected
from hdreg.inference.kinship.lanczos import random_signs
from hdreg.inference.kinship.mixed import MixedFitter, MixedModel
from hdreg.inference.linear.basis import is_collinear
from hdreg.inference.linear.dependence import Variance

_COLUMNS = 100


def spread_out(columns: Ints, most: int) -> Ints:
    return columns[np.linspace(0, len(columns) - 1, min(most, len(columns)), dtype=np.int64)]


def beyond_whitened_rows(
    fitter: MixedFitter, model: MixedModel, draws: Floats, whitened: Store
) -> float:
    """The sandwich over relatives and any clusters, over the one that the whitened rows give.

    The first is of the rows as they came, since whitening spreads a pair's likeness over others.
    """
    problem, unit = fitter.problem, np.abs(model.whitened).max()
    some = spread_out(np.delete(np.arange(problem.p), problem.free), _COLUMNS)
    given, kept, lengths = unit_columns(model, problem.store, some)
    if not kept.any():
        return 1.0
    own = projected(model.basis, model.root[:, None] * whitened.take(some[kept])) / lengths
    variance = Variance("robust", problem.clusters)

    def sandwich(residuals: Floats) -> float:
        influence = given * residuals[:, None]
        shared = fitter.kinship.relatives.covariance(influence, variance.ways)
        return float(np.sum(variance.covariance(influence).variances + shared))

    plain = variance.covariance(own * (model.whitened / unit)[:, None]).variances.sum()
    if fitter.kinship.holds_design:
        plain *= max(np.mean(list(map(sandwich, draws))) / np.square(own).sum(), 1)
    return max(sandwich(model.solved / unit) / float(plain), 1.0) if plain else 1.0


def beyond_model(
    fitter: MixedFitter, model: MixedModel, draws: Floats, store: Store, columns: Ints
) -> float:
    """The variance of some columns' scores by the sandwich, over that which the model implies.

    It also has what sampling weights add, and noise that grows faster with the mean than the
    family's. The model holds every chromosome, so their effects do not count. The pairs' part is
    taken a standard error high, since it lacks the distant relatives.
    """
    relatives, problem = fitter.kinship.relatives, fitter.problem
    given = unit_columns(model, store, spread_out(columns, _COLUMNS))[0]

    def variance(residuals: Floats, ways: list[Ints], margin: float) -> float:
        influence = given * residuals[:, None]
        shared = relatives.covariance(influence)
        if ways:  # clusters allow for their own pairs, but only where those add to the variance
            shared = min(shared, relatives.covariance(influence, ways), key=np.sum)
        upper = shared.sum() + margin * shared.std() * np.sqrt(len(shared))
        return float(np.square(influence).sum() + upper)

    if not given.size:
        return 1.0
    expected = np.mean([variance(draw, [], 0) for draw in draws])
    ways = Variance("robust", problem.clusters).ways
    return max(variance(model.solved / np.sqrt(model.scale), ways, 1) / float(expected), 1.0)


def unit_columns(model: MixedModel, store: Store, some: Ints) -> tuple[Floats, Bools, Floats]:
    """What the fixed effects leave of some columns, at length 1; which leave any; its length."""
    whole = model.root[:, None] * store.take(some)
    left = projected(model.basis, whole)
    squares = np.square(left).sum(axis=0)
    kept = ~is_collinear(squares, np.square(whole).sum(axis=0))
    lengths = np.sqrt(squares[kept])
    return np.ascontiguousarray(left[:, kept]) / lengths, kept, lengths


def draws_from(model: MixedModel) -> Floats:
    """Lines with the covariance that the model gives `solved`, at a scale of 1."""
    signs = projected(model.basis, random_signs(model.whitened))
    whitened = model.covariance.whiten(signs, model.ratio)
    return projected(model.basis, whitened).T
