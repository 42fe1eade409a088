"""A cross-validated path."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hdreg.base.calls import front_end
from hdreg.base.checks import check_seed
from hdreg.base.errors import ConvergenceWarning, warn
from hdreg.base.stored import stored
from hdreg.base.types import Progress, Seed
from hdreg.results.paths.cv_drawing import draw_cv
from hdreg.results.paths.tuning import Tuning
from hdreg.selection import nested

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@stored("CV")
@dataclass(frozen=True, eq=False, repr=False)
class CV(Tuning):
    """A path with its cross-validated error, from `Path.cv` or a ``cv_`` function.

    Attributes
    ----------
    path : Path
        The fit to all rows.
    type_measure : str
        What `cvm` measures.
    rule : {"min", "1se"}
        The point that methods use unless told another: the best, or the sparsest within a
        standard error of the best.
    seed : int
        Reproduces the folds.

    Examples
    --------
    >>> import hdreg as hd
    >>> cv = hd.glmnet("y ~ .", hd.datasets.load("diabetes")).cv(seed=1)
    >>> cv.at("1se").df < cv.at("min").df
    True
    """

    @front_end
    def assess(
        self,
        outer: int = 5,
        *,
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> pd.DataFrame:
        """Estimate performance on new data, by repeating the whole procedure inside outer folds.

        `cvm` at its best point flatters the model, since that point was picked for it. Here the
        filling of missing cells, the scaling, the grid and the choice never see the rows they are
        scored on. Rows that share a cluster or a `foldid` stay together.

        Parameters
        ----------
        outer : int
            The number of outer folds.
        seed : int or Generator, optional
            By default, this result's own.
        n_jobs, progress
            As in `Path.cv`.

        Returns
        -------
        DataFrame
            The rows ``model`` and ``baseline`` (the unpenalised terms alone), the measures of
            `Model.score`, and their standard errors in columns such as ``auc_se``.
        """
        seed = self.seed if seed is None else check_seed(seed)
        procedure = nested.Procedure(
            self._fitters,
            self.path._given_grid,
            self.type_measure,
            self.rule,
            nfolds=int(self._fold_ids.max()) + 1,
            repeats=len(self._fold_ids),
            groups=self._groups,
            extend=self._extend,
        )
        rng = np.random.default_rng([seed, 1])
        problem = self.path._design.problem
        found = nested.assess(problem, procedure, outer, rng, n_jobs=n_jobs, progress=progress)
        if found.unconverged:
            message = "Some fits inside the outer folds did not converge. Raise max_iter, or tol."
            warn(message, ConvergenceWarning)
        values = np.stack([found.means, found.errors], axis=-1).reshape(2, -1)
        columns = [name + suffix for name in found.measures for suffix in ("", "_se")]
        frame = pd.DataFrame(values, ["model", "baseline"], columns)
        if frame.isna().any(axis=None):
            undefined = ", ".join(frame.columns[frame.isna().any()])
            warn(f"Outcomes differ in too few outer folds for {undefined}. Use a smaller outer.")
        frame.attrs["seed"] = seed
        return frame

    def plot(self, which: str = "curve", *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the error curve, or the out-of-fold performance, and return the axes.

        Parameters
        ----------
        which : {"curve", "roc", "calibration", "km", "coefficients"}
            The measure along the path; the ROC curve; observed against predicted outcomes;
            Kaplan-Meier curves by risk group; or the forest plot of the model at `rule`.
        ax : matplotlib Axes, optional
        **options
            ``xvar`` for "curve", as in `Path.plot`. ``s``, "min" or "1se", for the others.
            ``bins`` for "calibration" and ``groups`` for "km": how many, of equal size.
            ``standardized``, ``exponentiate``, ``terms`` and ``top`` for "coefficients".
        """
        return draw_cv(self, which, ax, options)
