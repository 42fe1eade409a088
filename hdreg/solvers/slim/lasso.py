"""The lasso on slim's scale and grid."""

from dataclasses import replace

from hdreg.base.stored import stored
from hdreg.base.types import Floats
from hdreg.data.problem import Problem
from hdreg.data.scaling import centre_response, response_sd, sd_factor
from hdreg.solvers.engine.elastic_net import ElasticNet
from hdreg.solvers.raw_path import RawPath
from hdreg.solvers.slim.options import SlimOptions, universal_lambda


@stored("SlimLasso", kw_only=True)
class SlimLasso(SlimOptions):
    """Dividing the columns or the response by a number only changes the unit of lambda."""

    label = "Lasso"

    def floor(self, problem: Problem, top: float) -> float:
        sd = 1.0 if self.res_sd else response_sd(centre_response(problem)[0], problem.norm_weights)
        return sd * universal_lambda(problem.n, problem.p)

    def default_grid(self, problem: Problem) -> Floats:
        columns, response = self._units(problem)
        top = self._engine().default_grid(problem)[0]
        return self.grid_from(problem, top / (columns * response))

    def fit(self, problem: Problem, grid: Floats | None = None) -> RawPath:
        grid = self.default_grid(problem) if grid is None else grid
        columns, response = self._units(problem)
        path = self._engine().fit(problem, grid * (columns * response))
        return replace(path, grid=grid[: len(path)], scale=path.scale * (columns / response))

    def _engine(self) -> ElasticNet:
        return ElasticNet(
            nlambda=1, standardize=self.standardize, tol=self.tol, max_iter=self.max_iter
        )

    def _units(self, problem: Problem) -> tuple[float, float]:
        """What slim divides the engine's columns and response by."""
        return (
            sd_factor(problem.n) if self.standardize else 1.0,
            response_sd(centre_response(problem)[0], problem.norm_weights) if self.res_sd else 1.0,
        )
