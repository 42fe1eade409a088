"""More weight for close relatives, where they are more alike than the variants' kinship allows.

Between unrelated people a kinship from few independent variants is noise, which makes REML
understate what relatives share through their homes or through variants that the file lacks. The
cells between families are then shrunk, as by the second component of Zaitlen et al. (2013).
"""

from collections.abc import Callable
from dataclasses import replace

from hdreg.inference.kinship.covariances import RowCovariance
from hdreg.inference.kinship.matrices import ColumnKinship
from hdreg.inference.kinship.mixed import MixedFitter, MixedModel
from hdreg.inference.linear.columns import NO_COLUMNS
from hdreg.inference.linear.fit import WorkingModel

_SHRINKAGES = (0.3, 0.6, 0.85, 0.97)
_EVIDENT = 2.5
"""The z-score of relatives' residual correlation from which the kinship is shrunk."""


def fit_null(
    fitter: MixedFitter, covariance: Callable[[MixedFitter, WorkingModel], RowCovariance]
) -> tuple[MixedFitter, WorkingModel, MixedModel]:
    """The model of the unpenalised terms on such a covariance, with the fitter that it needed."""
    at = fitter.working_model(NO_COLUMNS)
    model = fitter.fit(at, NO_COLUMNS, covariance(fitter, at))
    if (best := _shrunk(fitter, at, model)) is None:
        return fitter, at, model
    fitter, tried = best
    if fitter.family.least_squares and not fitter.kinship.is_small:  # it would be fitted alike
        return fitter, at, tried
    at = fitter.working_model(NO_COLUMNS, model)
    return fitter, at, fitter.fit(at, NO_COLUMNS, covariance(fitter, at))


def _shrunk(
    fitter: MixedFitter, at: WorkingModel, model: MixedModel
) -> tuple[MixedFitter, MixedModel] | None:
    """A fitter with a shrunk kinship and its model, or None if this one will do."""
    kinship = fitter.kinship
    if not (isinstance(kinship, ColumnKinship) and kinship.may_shrink):
        return None
    if kinship.relatives.correlation_score(model.whitened) < _EVIDENT:
        return None
    best: tuple[MixedFitter, MixedModel] | None = None
    for shrinkage in _SHRINKAGES:  # while the restricted likelihood rises
        tried = replace(fitter, kinship=kinship.shrunk(shrinkage))
        own = tried.fit(at, NO_COLUMNS, tried.covariance(at, is_final=False))
        if best is not None and own.deviance >= best[1].deviance:
            break
        best = tried, own
    return best
