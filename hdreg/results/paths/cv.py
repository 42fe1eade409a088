"""A cross-validated path."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from hdreg.base.calls import forwarding, front_end
from hdreg.base.checks import check_number, check_seed, check_unseen
from hdreg.base.docstrings import as_in
from hdreg.base.errors import ConvergenceWarning, InputError, warn
from hdreg.base.parallel import Workers
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats, Progress, Seed
from hdreg.report.coefficients import ViewKeywords, ViewOptions
from hdreg.report.tables.table import Table
from hdreg.results import labelled
from hdreg.results.calibration import Calibration, lacks_calibration
from hdreg.results.certificates import indexed_by
from hdreg.results.labelled import read_only
from hdreg.results.paths import cv_record
from hdreg.results.paths.cv_drawing import draw_cv
from hdreg.results.paths.cv_record import CVRecord
from hdreg.results.paths.model import Model, lacks_curves, lacks_survival
from hdreg.results.result import Result, only_if, unless
from hdreg.results.scores import lacks_variants
from hdreg.selection import nested, validation
from hdreg.selection.fold_fits import prediction_intervals


def _lacks_intervals(record: CVRecord) -> str | None:
    if record.family.response not in ("numeric", "numbers", "count"):
        return (
            "predict_interval() needs a response that is a number, and this model is "
            f"{record.family.name}. See predict() and calibration()."
        )
    if record.tuning.fold_ids is None:
        return (
            "predict_interval() holds for exchangeable rows in folds, and these splits do not put "
            "each row in one fold. The errors of oof show how far predictions have missed."
        )
    return None


@stored("CV")
class CV(Result):
    """A path with its cross-validated error, from `Path.cv` or a ``cv_`` function.

    Examples
    --------
    >>> import hdreg as hd
    >>> cv = hd.glmnet("y ~ .", hd.datasets.load("diabetes")).cv(seed=1)
    >>> cv.at("1se").df < cv.at("min").df
    True
    """

    _record: CVRecord

    @property
    def path(self) -> Any:
        """The Path, fitted to all rows."""
        return self._record.path

    @property
    def type_measure(self) -> str:
        """What `cvm` measures."""
        return self._record.tuning.measure

    @property
    def rule(self) -> str:
        """The point that methods use unless told another: "min" or "1se"."""
        return self._record.tuning.rule

    @property
    def seed(self) -> int:
        """Reproduces the folds."""
        return self._record.tuning.seed

    @indexed_by("lambda", "t")
    @property
    def lambdas(self) -> Floats:
        """The path's penalties."""
        return self.path.lambdas

    @indexed_by("t", "lambdas")
    @property
    def t(self) -> Floats:
        """The path's times, for `lb` and `iss`."""
        return self.path.t

    @property
    def cvm(self) -> Floats:
        """The measure at each point, averaged over the folds by their weight."""
        return read_only(self._record.tuning.mean)

    @property
    def cvsd(self) -> Floats:
        """The standard error of `cvm`."""
        return read_only(self._record.tuning.error)

    @indexed_by("lambda", "t_min")
    @property
    def lambda_min(self) -> float:
        """The lambda with the best `cvm`."""
        return self._record.point("min")

    @indexed_by("lambda", "t_1se")
    @property
    def lambda_1se(self) -> float:
        """The largest lambda whose `cvm` is within a standard error of the best."""
        return self._record.point("1se")

    @indexed_by("t", "lambda_min")
    @property
    def t_min(self) -> float:
        """The time with the best `cvm`."""
        return self._record.point("min")

    @indexed_by("t", "lambda_1se")
    @property
    def t_1se(self) -> float:
        """The earliest time whose `cvm` is within a standard error of the best."""
        return self._record.point("1se")

    @property
    def alpha(self) -> float | None:
        """The elastic net's mix: the best, if several were tried. None for a method without one."""
        return self._record.fitter.mix

    @property
    def comparison(self) -> pd.DataFrame | None:
        """The best point for each value of `alpha`, if several were tried."""
        comparison = self._record.tuning.comparison
        return None if comparison is None else comparison.copy()

    @only_if(
        lambda record: record.tuning.fold_ids is not None,
        "These splits do not put each row in one fold.",
    )
    @property
    def foldid(self) -> pd.Series | pd.DataFrame:
        """Each row's fold, from 0. With repeats, a column for each."""
        ids = np.transpose(np.array(self._record.tuning.fold_ids))
        frame = pd.DataFrame(ids, self._record.design.index.copy())
        return frame if frame.shape[1] > 1 else frame[0].rename("fold")

    @property
    def oof(self) -> pd.Series | pd.DataFrame:
        """Each row's prediction at `rule`, from the fit that did not see it."""
        return self.predict_oof()

    def at(self, s: str | float | None = None, *, index: int | None = None) -> Model:
        """The Model at "min", "1se", another point or a position; by default, at `rule`."""
        if index is not None or not (s is None or isinstance(s, str)):
            return self.path.at(**self._point(s, index))
        return self._record.model(s)

    def coef(self, s: Any = None, *, index: Any = None) -> pd.Series | pd.DataFrame:
        """The coefficients at `rule`, or at "min", "1se" or any points. See `Path.coef`."""
        return self.path.coef(**self._point(s, index))

    def predict(
        self,
        newdata: Any = None,
        s: Any = None,
        type: str = "response",
        *,
        index: Any = None,
        unseen: str = "error",
        offset: Any = None,
        absent: str = "error",
        terms: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Predictions at `rule`, or at "min", "1se" or any points. See `Path.predict`."""
        options = {"unseen": unseen, "offset": offset, "absent": absent, "terms": terms}
        return self.path.predict(newdata, type=type, **options, **self._point(s, index))

    @unless(lacks_variants)
    def score_file(self, path: Any, s: Any = None) -> None:
        """Write the weights at `rule`, or at another point `s`. See `Model.score_file`."""
        self.at(s).score_file(path)

    def predict_oof(self, s: str | None = None, type: str = "response") -> pd.Series | pd.DataFrame:
        """Out-of-fold predictions, with repeats averaged on the link scale.

        A Cox risk is relative to the mean linear predictor of the fold's training rows, and so is
        an ordinal link. Ordinal probabilities use each fold's cut points, and are averaged as they
        are. Under `splits`, a row never tested gets NaN, and one tested several times its mean.

        Parameters
        ----------
        s : {"min", "1se"}, optional
            By default, `rule`.
        type : {"response", "link", "class", "risk"}
        """
        kind = labelled.check_prediction_type(type, self._record.family)
        return self._record.predictions(s, "response" if kind == "risk" else kind)

    def tidy(self) -> pd.DataFrame:
        """A row a point, with the columns ``lambda`` or ``t``, ``cvm``, ``cvsd`` and ``df``."""
        return cv_record.curve_frame(self._record)

    @forwarding(ViewOptions)
    def summary(self, **shown: Unpack[ViewKeywords]) -> Table:
        """Both chosen points, and the coefficients at `rule`."""
        table = self.at().summary(**shown)
        tuning = *cv_record.mix_lines(self._record), "", Table(cv_record.choices(self._record))
        return replace(table, header=(*table.header, *tuning))

    @unless(lacks_survival)
    def survival(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        s: Any = None,
        unseen: str = "error",
        offset: Any = None,
        absent: str = "error",
    ) -> pd.DataFrame:
        """Survival probabilities at `rule`, or at another point `s`. See `Model.survival`."""
        return self.at(s).survival(newdata, times, unseen=unseen, offset=offset, absent=absent)

    @unless(lacks_curves)
    def incidence(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        s: Any = None,
        unseen: str = "error",
        offset: Any = None,
        absent: str = "error",
    ) -> pd.DataFrame:
        """The cumulative incidence at `rule`, or at another point `s`. See `Model.incidence`."""
        return self.at(s).incidence(newdata, times, unseen=unseen, offset=offset, absent=absent)

    @unless(_lacks_intervals)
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
        design, family = self._record.design, self._record.family
        siglevel = check_number("siglevel", siglevel, above=0, at_most=0.5)
        if newdata is None:
            raise InputError("predict_interval() is for rows that no fit saw. Give newdata.")
        problem, fits = design.problem, self._record.fold_fits(s)
        used = np.unique(np.concatenate([fit.used_columns() for _, fit in fits]))
        new = design.spec.transform(newdata, unseen=unseen, columns=used, offset=offset)
        links = (fit.narrow(used).linear_predictor(new.X, new.offset)[0] for _, fit in fits)
        ends = prediction_intervals(problem, family, fits, list(map(family.mean, links)), siglevel)
        if siglevel * (problem.n + 1) < 1 - 1e-9:
            warn(
                f"{problem.n:,} rows are too few for siglevel={siglevel:g}, so the intervals are "
                "infinite. Use a larger siglevel."
            )
        ends[..., ~new.complete] = np.nan
        columns = pd.Index(["lower", "upper"])
        if problem.y.ndim == 2:
            columns = pd.MultiIndex.from_product([columns, labelled.class_labels(design)])
        return pd.DataFrame(ends.T.reshape(len(new.index), len(columns)), new.index.copy(), columns)

    @unless(lacks_calibration)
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
        if newdata is not None:
            model = self._record.model(s)
            return model.calibration(newdata, times, y=y, bins=bins, unseen=unseen, offset=offset)
        check_unseen(unseen)
        if y is not None or offset is not None:
            raise InputError("y and offset belong to newdata. The fitted rows keep their own.")
        return self._record.calibration(s, times, bins)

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
            The number of outer folds. Under `splits` that are no partition, they are the last of
            those splits, at most this many, and each is tuned on the others within its own
            training rows. So splits that go forward in time are assessed forward in time.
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
        procedure = self._record.tuning.procedure(self._record.solutions.given_grid)
        rng = np.random.default_rng([seed, 1])
        problem = self._record.design.problem
        if times is not None:
            times = validation.check_times(times, self._record.family, problem)
        assessment = nested.assess(problem, procedure, outer, rng, times, Workers(n_jobs, progress))
        if assessment.unconverged:
            message = "Some fits inside the outer folds did not converge. Raise max_iter, or tol."
            warn(message, ConvergenceWarning)
        values = np.stack([assessment.means, assessment.errors], axis=-1).reshape(2, -1)
        columns = [name + suffix for name in assessment.measures for suffix in ("", "_se")]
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
        is_survival = self._record.family.response == "survival"
        if isinstance(which, str) and which == "calibration" and is_survival:
            return self.calibration(**options).plot(ax=ax)
        return draw_cv(self._record, which, ax, options)

    def _brief(self) -> Table:
        return cv_record.brief(self._record)

    def _point(self, s: Any, index: Any) -> dict[str, Any]:
        """A user's point as the arguments that the path takes."""
        if index is None and (s is None or isinstance(s, str)):
            return {"index": self._record.tuning.position(s)}
        return {"s": s, "index": index}
