"""More weight for ancestry or close relatives, where the response follows them beyond the kinship.

One variance ratio must serve every direction. Where ancestry explains more than the variants that
differ with it, REML splits the difference, and tests stay inflated (Tucker, Price and Berger 2014).
The leading principal components then get more variance.

Between unrelated people a kinship from few independent variants is noise, which makes REML
understate what relatives share through their homes or through variants that the file lacks. The
cells between families are then shrunk, as by the second component of Zaitlen et al. (2013).
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from hdreg.inference.kinship.covariances import Iterative, RowCovariance
from hdreg.inference.kinship.matrices import ColumnKinship
from hdreg.inference.kinship.mixed import MixedFitter, MixedModel
from hdreg.inference.linear.columns import NO_COLUMNS
from hdreg.inference.linear.fit import WorkingModel

_BOOSTS = (4, 16, 64, 256, 1024)
_SHRINKAGES = (0.3, 0.6, 0.85, 0.97)
_EVIDENT = 2.5
"""The z-score of the residuals' likeness from which the kinship is changed."""


def fit_null(
    fitter: MixedFitter, covariance: Callable[[MixedFitter, WorkingModel], RowCovariance]
) -> tuple[MixedFitter, WorkingModel, MixedModel]:
    """The model of the unpenalised terms on such a covariance, with the fitter that it needed."""
    at = fitter.working_model(NO_COLUMNS)
    first = fitter.fit(at, NO_COLUMNS, covariance(fitter, at))
    fitter, model = _adapted(fitter, at, first)
    is_rough = isinstance(first.covariance, Iterative) and not first.covariance.is_exact
    if model is first or (is_rough and fitter.family.least_squares):  # it would be fitted alike
        return fitter, at, model
    at = fitter.working_model(NO_COLUMNS, first)
    return fitter, at, fitter.fit(at, NO_COLUMNS, covariance(fitter, at))


def _adapted(
    fitter: MixedFitter, at: WorkingModel, model: MixedModel
) -> tuple[MixedFitter, MixedModel]:
    kinship = fitter.kinship
    if not (isinstance(kinship, ColumnKinship) and kinship.may_adapt):
        return fitter, model
    if _ancestry_score(kinship, model) >= _EVIDENT:
        kinship, model = _likeliest(fitter, at, map(kinship.boosted, _BOOSTS))
    if kinship.relatives.correlation_score(model.whitened) >= _EVIDENT:
        kinship, model = _likeliest(fitter, at, map(kinship.shrunk, _SHRINKAGES))
    return replace(fitter, kinship=kinship), model


def _ancestry_score(kinship: ColumnKinship, model: MixedModel) -> float:
    """The z-score for more variance along the leading components, which stay nearly orthogonal."""
    components = model.root[:, None] * kinship.components
    if not (components.size and model.scale):
        return 0.0
    expected = model.covariance.information(model.basis, components, model.ratio)
    found = np.square(model.solved @ components) / model.scale
    return float((found - expected).sum() / (np.sqrt(2) * np.linalg.norm(expected) or 1.0))


def _likeliest(
    fitter: MixedFitter, at: WorkingModel, kinships: Iterable[ColumnKinship]
) -> tuple[ColumnKinship, MixedModel]:
    """Each in turn, while the restricted likelihood rises."""
    best: tuple[ColumnKinship, MixedModel] | None = None
    for kinship in kinships:
        tried = replace(fitter, kinship=kinship)
        model = tried.fit(at, NO_COLUMNS, tried.covariance(at, is_final=False))
        if best is not None and model.deviance >= best[1].deviance:
            break
        best = kinship, model
    assert best is not None
    return best
