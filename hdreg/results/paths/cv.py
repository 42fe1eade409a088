"""A cross-validated path."""

from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.calls import front_end
from hdreg.base.checks import check_number, check_seed, check_unseen
from hdreg.base.docstrings import as_in
from hdreg.base.errors import ConvergenceWarning, InputError, warn
from hdreg.base.parallel import Workers
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats, Progress, Seed
from hdreg.results import labelled
from hdreg.results.calibration import Calibration, calibrate, calibration_times
from hdreg.results.fitted import counted
from hdreg.results.paths.cv_drawing import draw_cv
from hdreg.results.paths.model import Model
from hdreg.results.paths.tuning import RULES, Tuning
from hdreg.selection import nested, validation
from hdreg.selection.fold_fits import cv_plus, fit_folds, folds_of
from hdreg.solvers.fitter import Fold
from hdreg.solvers.raw_path import RawPath


@stored("CV")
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

    _refits: dict[int, list[RawPath]] = field(default_factory=dict, init=False)
    """The folds' own models at a position, once something has needed them."""

    def survival(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        s: Any = None,
        unseen: str = "error",
        offset: Any = None,
    ) -> pd.DataFrame:
        """Survival probabilities at `rule`, or at another point `s`. See `Model.survival`."""
        return self.at(s).survival(newdata, times, unseen=unseen, offset=offset)

    def incidence(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        s: Any = None,
        unseen: str = "error",
        offset: Any = None,
    ) -> pd.DataFrame:
        """The cumulative incidence at `rule`, or at another point `s`. See `Model.incidence`."""
        return self.at(s).incidence(newdata, times, unseen=unseen, offset=offset)

    @as_in(Model.predict)
    def predict_interval(
        self,
        newdata: Any,
        siglevel: float = 0.05,
        *,
        s: str | None = None,
        unseen: str = "error",
        offset: Any = None,
    ) -> pd.DataFrame:
        """Intervals for the responses of new rows, by CV+ (Barber et al. 2021).

        They come from the folds' own fits and errors, and assume only that rows are exchangeable.
        Coverage holds on average over new rows, and not for each.

        Parameters
        ----------
        newdata : DataFrame, dict or array
            Rows that the fit did not see, in the form that it was given.
        siglevel : float
            The chance of a miss to aim at. The proven bound is about twice this.
        s : {"min", "1se"}, optional
            By default, `rule`.

        Returns
        -------
        DataFrame
            The columns ``lower`` and ``upper``; with several responses, one of each for each.

        Examples
        --------
        >>> import hdreg as hd
        >>> data = hd.datasets.load("diabetes")
        >>> ends = hd.glmnet("y ~ .", data[:300]).cv(seed=1).predict_interval(data[300:], 0.1)
        >>> bool(data.y[300:].between(ends.lower, ends.upper).mean() > 0.85)
        True
        """
        design, family = self.path._design, self.path._family
        siglevel = check_number("siglevel", siglevel, above=0, at_most=0.5)
        if family.response not in ("numeric", "numbers", "count"):
            raise InputError(
                f"predict_interval() needs a response that is a number, and this model is "
                f"{family.name}. See predict() and calibration()."
            )
        if newdata is None:
            raise InputError("predict_interval() is for rows that no fit saw. Give newdata.")
        problem, fits = design.problem, self._fold_fits(s)
        used = np.unique(np.concatenate([fit.used_columns() for _, fit in fits]))
        new = design.spec.transform(newdata, unseen=unseen, columns=used, offset=offset)
        means, errors = [], []
        for fold, fit in fits:
            test = problem.split(*fold)[1]
            errors.append(
                abs(test.y - family.mean(fit.linear_predictor(test.store, test.offset)[0]))
            )
            means.append(family.mean(fit.narrow(used).linear_predictor(new.X, new.offset)[0]))
        fit_of = np.repeat(np.arange(len(fits)), [len(own) for own in errors])
        by_response = zip(
            np.atleast_3d(means).T, np.concatenate(errors).reshape(len(fit_of), -1).T, strict=True
        )
        ends = np.array([cv_plus(m.T, fit_of, e, problem.n, siglevel) for m, e in by_response])
        if siglevel * (problem.n + 1) < 1 - 1e-9:
            warn(
                f"{problem.n:,} rows are too few for siglevel={siglevel:g}, so the intervals are "
                "infinite. Use a larger siglevel."
            )
        if family.response == "count":
            ends = np.maximum(ends, 0)
        ends[..., ~new.complete] = np.nan
        columns = pd.Index(["lower", "upper"])
        if problem.y.ndim == 2:
            columns = pd.MultiIndex.from_product([columns, labelled.class_labels(design)])
        return pd.DataFrame(ends.T.reshape(len(new.index), len(columns)), new.index.copy(), columns)

    @as_in(Model.score)
    def calibration(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        s: str | None = None,
        y: Any = None,
        bins: int | None = None,
        unseen: str = "error",
        offset: Any = None,
    ) -> Calibration:
        """Compare predictions with outcomes: the calibration slope, intercept and curve.

        Parameters
        ----------
        newdata : DataFrame, dict or array, optional
            Rows that hold the response. By default, the out-of-fold predictions are judged.
        times : float or list, optional
            For survival, when to compare risks. By default, the median time of the events.
        s : {"min", "1se"}, optional
            By default, `rule`.
        bins : int, optional
            How many groups of equal size make the curve. By default 3 to 10, by the events.

        Returns
        -------
        Calibration
        """
        model = self.at(self._rule(s))
        problem, family = self.path._design.problem, self.path._family
        if newdata is not None:
            return model.calibration(newdata, times, y=y, bins=bins, unseen=unseen, offset=offset)
        check_unseen(unseen)
        if y is not None or offset is not None:
            raise InputError("y and offset belong to newdata. The fitted rows keep their own.")
        times = calibration_times(times, family, problem)
        risks = {} if times is None else dict(zip(times, self._oof_risks(s, times).T, strict=True))
        eta, ids = self.predict_oof(s, "link").to_numpy(), self._fold_ids
        first = self._held_out[RULES.index(self._rule(s)), 0]
        constant = not any(np.ptp(first[fold.test]) for fold in folds_of(ids[:1]))
        rows = validation.with_units(problem, self._clusters)
        header = (f"{model._title()}, on {counted(rows.n, 'row')} out of fold",)
        return calibrate(family, rows, eta, risks, bins, header, constant=constant)

    def _fold_fits(self, s: str | None) -> list[tuple[Fold, RawPath]]:
        position, folds = self._position(s), folds_of(self._fold_ids)
        if position not in self._refits:
            path, grid = self.path, self.path._raw.grid[: position + 1]
            fits = fit_folds(path._design.problem, path._fitter, grid, folds, "auto")
            self._refits[position] = fits
        return list(zip(folds, self._refits[position], strict=True))

    def _oof_risks(self, s: str | None, times: Floats) -> Floats:
        """Rows by times, with the baseline hazard of the rows that each fit saw."""
        problem = self.path._design.problem
        total = np.zeros((problem.n, len(times)))
        for fold, fit in self._fold_fits(s):
            train, test = problem.split(*fold)
            fitted, eta = (fit.linear_predictor(p.store, p.offset)[0] for p in (train, test))
            total[fold.test] += validation.predicted_risks(
                self.path._family, train, fitted, test, eta, times
            )
        return total / len(self._fold_ids)

    @front_end
    def assess(
        self,
        outer: int = 5,
        *,
        times: Any = None,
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
        times : float or list, optional
            For survival, add the Brier score and the AUC at each, weighted for censoring.
        seed : int or Generator, optional
            By default, this result's own.
        n_jobs, progress
            As in `Path.cv`.

        Returns
        -------
        DataFrame
            The rows ``model`` and ``baseline`` (the unpenalised terms alone), the measures of
            `Model.score`, and their standard errors in columns such as ``auc_se``. Binary and
            survival models add the calibration ``slope``, which is NaN for constant predictions.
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
            clusters=self._clusters,
        )
        rng = np.random.default_rng([seed, 1])
        problem = self.path._design.problem
        if times is not None:
            times = validation.check_times(times, self.path._family, problem)
        found = nested.assess(problem, procedure, outer, rng, times, Workers(n_jobs, progress))
        if found.unconverged:
            message = "Some fits inside the outer folds did not converge. Raise max_iter, or tol."
            warn(message, ConvergenceWarning)
        values = np.stack([found.means, found.errors], axis=-1).reshape(2, -1)
        columns = [name + suffix for name in found.measures for suffix in ("", "_se")]
        frame = pd.DataFrame(values, ["model", "baseline"], columns)
        if undefined := ", ".join(c for c in frame if frame[c].hasnans and "slope" not in c):
            warn(f"Outcomes differ in too few outer folds for {undefined}. Use a smaller outer.")
        frame.attrs["seed"] = seed
        return frame

    def plot(self, which: str = "curve", *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the error curve, or the out-of-fold performance, and return the axes.

        Parameters
        ----------
        which : {"curve", "roc", "calibration", "km", "coefficients"}
            The measure along the path; the ROC curve; observed against predicted outcomes;
            Kaplan-Meier curves by risk group, or for Fine-Gray their cumulative incidence; or the
            forest plot of the model at `rule`.
        ax : matplotlib Axes, optional
        **options
            ``xvar`` for "curve", as in `Path.plot`. ``s``, "min" or "1se", for the others.
            ``bins`` for "calibration" and ``groups`` for "km": how many, of equal size.
            ``times`` for a survival model's "calibration", as in `calibration`.
            ``bands`` and ``at_risk`` for "km": False leaves out the 95% bands or the numbers.
            ``standardized``, ``exponentiate``, ``terms`` and ``top`` for "coefficients".
        """
        if isinstance(which, str) and which == "calibration" and self.path._family.ignores_shift:
            return self.calibration(**options).plot(ax=ax)
        return draw_cv(self, which, ax, options)
