"""One sample of rows, with what its tests need: correlations, clusters and an effective size."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hdreg.base.parallel import Workers
from hdreg.base.types import Floats
from hdreg.inference.edges.ties import Latent, latent_correlations
from hdreg.inference.linear.dependence import Variance
from hdreg.solvers.graphs.problem import GraphProblem, to_correlation


@dataclass(frozen=True, eq=False)
class EdgeSample:
    """`R` holds the correlations, which for ranks are those of `latent`.

    `size` is the number of equal and complete rows that they are worth, less the covariates.
    """

    problem: GraphProblem
    variance: Variance
    R: Floats
    size: int
    latent: Latent | None = None

    @classmethod
    def of(cls, problem: GraphProblem, variance: Variance, workers: Workers) -> Self:
        size = int((problem.effective_n or 0) + 1e-6)
        if problem.ranked:
            latent = latent_correlations(problem, *workers)
            return cls(problem, variance, latent.matrix, size, latent)
        R = problem.covariance(0, *workers)
        to_correlation(R, workers.n_jobs)
        return cls(problem, variance, R, size)

    @property
    def is_clustered(self) -> bool:
        return self.variance.kind == "cluster"

    @property
    def cluster_df(self) -> float:
        """Satterthwaite's degrees of freedom for the clusters' weights; infinite without any."""
        masses = (np.bincount(codes, self.problem.norm_weights) for codes in self.variance.ways)
        return min((max(1 / float(mass @ mass) - 1, 1) for mass in masses), default=np.inf)
