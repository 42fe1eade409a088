"""How far the sandwich variance of a score exceeds the one that the likelihood assumes."""

import numpy as np

from hdreg.base.types import Floats
from hdreg.inference.linear.basis import is_collinear
from hdreg.inference.linear.variances import Sandwich
from hdreg.inference.sets.small_models import SmallModels, Terms

_SAMPLED_COLUMNS = 64


def variance_inflation(models: SmallModels, model: Terms, term: int) -> tuple[float, float]:
    """The ratio along the fitted effect of one of a model's terms, and its degrees of freedom."""
    (eta, vectors), (directions, starts) = models.fitted(model), models.directions(model)
    own = directions[:, starts[model.index(term)] :][:, : models.widths[term]]
    effect = vectors[:, vectors.shape[1] - len(own) :] @ (own @ (models.fit(model).theta @ own))
    ratios, df = _ratios(models, eta, vectors, effect[:, None])
    if np.isinf(ratios[0]) and not models.family.has_dispersion:
        # Separation leaves no residuals, so take those of the model without the term.
        without = tuple(other for other in model if other != term)
        before = _ratios_outside(models, without, effect[:, None])
        ratios, df = before if len(before[0]) else (ratios, df)
    return float(ratios[0]), float(df[0])


def typical_inflation(models: SmallModels, model: Terms) -> float:
    """The mean ratio of some columns outside a model, or 1 if that is more."""
    outside = np.setdiff1d(np.flatnonzero(models.columns.live), models.columns_of(model))
    sample = models.unweighted(outside[:: len(outside) // _SAMPLED_COLUMNS + 1])
    ratios = _ratios_outside(models, model, sample)[0]
    ratios = ratios[np.isfinite(ratios)]
    return max(float(ratios.mean()), 1.0) if len(ratios) else 1.0


@np.errstate(all="ignore")  # a separated fit has risks near 0 and infinity
def _ratios_outside(models: SmallModels, model: Terms, columns: Floats) -> tuple[Floats, Floats]:
    """`_ratios` of what a model leaves of some columns, for those of which it leaves anything."""
    eta, vectors = models.fitted(model)
    curvature = models.likelihood.curvature(eta)
    scores = columns - vectors @ (curvature.times(vectors).T @ columns)
    left = curvature.quadratic(scores)
    scores = scores[:, np.isfinite(left) & ~is_collinear(left, curvature.diagonal @ columns**2)]
    return _ratios(models, eta, vectors, scores) if scores.size else (np.zeros(0), np.zeros(0))


@np.errstate(all="ignore")
def _ratios(
    models: SmallModels, eta: Floats, vectors: Floats, scores: Floats
) -> tuple[Floats, Floats]:
    """Infinite where the rows that carry a score are fitted exactly."""
    likelihood, variance = models.likelihood, models.variance
    curvature = likelihood.curvature(eta)
    classical = curvature.quadratic(scores)
    sandwich = Sandwich.of_fit(variance, models.family, models.problem, likelihood, eta, vectors)
    errors = sandwich.errors(scores, restricted=not models.is_clustered)
    ratios = errors.covariance.variances / classical
    ratios /= sandwich.dispersion if models.family.has_dispersion else 1.0
    df = errors.df if models.is_clustered else np.full(len(ratios), sandwich.df)
    return np.where(classical > 0, ratios, 1.0), df
