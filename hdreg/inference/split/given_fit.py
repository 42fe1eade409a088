"""The fitter of a user's own selector, which has no path."""

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Floats
from hdreg.data.problem import Problem
from hdreg.solvers.fitter import Fitter
from hdreg.solvers.raw_path import RawPath


@stored("GivenFit", kw_only=True)
class GivenFit(Fitter):
    """Holds a method's name and family, for a selector that is no path of one fitter."""

    name: str

    @property
    def label(self) -> str:
        return self.name

    def fit(self, problem: Problem, grid: Floats | None = None) -> RawPath:
        raise InputError(f"{self.name} has no path to solve on. Fit it again instead.")
