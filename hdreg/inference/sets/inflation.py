"""How far the sandwich variance of a score exceeds the one that the likelihood assumes."""

import math

import numpy as np

from hdreg.base.types import Floats
from hdreg.inference.sets.small_models import SmallModels, Terms

_SAMPLED_COLUMNS = 64


def variance_inflation(models: SmallModels, model: Terms, term: int) -> tuple[float, float]:
    """The ratio along the fitted effect of one of a model's terms, and its degrees of freedom."""
    (eta, vectors), (directions, starts) = models.fitted(model), models.directions(model)
    own = directions[:, starts[model.index(term)] :][:, : models.widths[term]]
    effect = vectors[:, vectors.shape[1] - len(own) :] @ (own @ (models.fit(model).theta @ own))
    ratios, df = _ratios(models, eta, vectors, effect[:, None])
    return float(ratios[0]), float(df[0])


def typical_inflation(models: SmallModels, model: Terms) -> float:
    """The mean ratio of some columns outside a model, or 1 if that is more."""
    outside = np.setdiff1d(np.flatnonzero(models.columns.live), models.columns_of(model))
    eta, vectors = models.fitted(model)
    scores = models.unweighted(outside[:: len(outside) // _SAMPLED_COLUMNS + 1])
    curvature = models.likelihood.curvature(eta)
    whole = curvature.diagonal @ scores**2
    scores -= vectors @ (curvature.times(vectors).T @ scores)
    scores = scores[:, curvature.quadratic(scores) > 1e-9 * whole]
    return max(float(_ratios(models, eta, vectors, scores)[0].mean()), 1.0) if scores.size else 1.0


@np.errstate(all="ignore")
def _ratios(
    models: SmallModels, eta: Floats, vectors: Floats, scores: Floats
) -> tuple[Floats, Floats]:
    problem, likelihood = models.problem, models.likelihood
    curvature = likelihood.curvature(eta)
    classical, df = curvature.quadratic(scores), problem.n - vectors.shape[1]
    if models.family.has_dispersion:
        classical = classical * (likelihood.score(eta) ** 2 / curvature.diagonal).sum() / df
    leverage = np.minimum((vectors * curvature.times(vectors)).sum(axis=1), 0.99)
    parts = likelihood.row_scores(eta, scores) / np.sqrt(1 - leverage)[:, None]
    robust = (parts**2).sum(axis=0)
    dfs = np.full(len(robust), df if models.family.has_dispersion else math.inf)
    return np.where(robust / classical > 0, robust / classical, 1.0), dfs
