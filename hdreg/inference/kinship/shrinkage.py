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

_SHRINKAGES = (0.5, 0.75, 0.9, 0.97)
_EVIDENT, _GONE = 2.5, 0.5
"""The z-scores of relatives' residual correlation at which shrinking starts, and ends."""


def fit_null(
    fitter: MixedFitter, covariance: Callable[[MixedFitter, WorkingModel], RowCovariance]
) -> tuple[MixedFitter, WorkingModel, MixedModel]:
    """The model of the unpenalised terms on such a covariance, with the fitter that it needed."""
    at = fitter.working_model(NO_COLUMNS)
    model = fitter.fit(at, NO_COLUMNS, covariance(fitter, at))
    if (shrunk := _shrunk(fitter, at, model)) is None:
        return fitter, at, model
    at = shrunk.working_model(NO_COLUMNS, model)
    return shrunk, at, shrunk.fit(at, NO_COLUMNS, covariance(shrunk, at))


def _shrunk(fitter: MixedFitter, at: WorkingModel, model: MixedModel) -> MixedFitter | None:
    """A fitter with a shrunk kinship, or None if this model of the fixed effects will do."""
    kinship = fitter.kinship
    if not (isinstance(kinship, ColumnKinship) and kinship.may_shrink):
        return None
    if kinship.relatives.correlation_score(model.whitened) < _EVIDENT:
        return None
    for shrinkage in _SHRINKAGES:
        fitter = replace(fitter, kinship=kinship.shrunk(shrinkage))
        model = fitter.fit(at, NO_COLUMNS, fitter.covariance(at, is_final=False))
        if kinship.relatives.correlation_score(model.whitened) < _GONE:
            break
    return fitter
