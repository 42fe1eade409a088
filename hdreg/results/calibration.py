"""Whether predictions mean what they say."""

from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.checks import check_count
from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.families.quantile import quantile_of
from hdreg.families.survival.curves import incidence
from hdreg.report.plots.performance import binned_means, equal_groups, plot_calibration
from hdreg.report.tables.table import Printable, Table
from hdreg.selection import validation

_Z95 = 1.959963984540054
_EVENTS_A_BIN = 25


@stored("Calibration")
class Calibration(Printable):
    """Observed against predicted outcomes, from `CV.calibration` or `Model.calibration`.

    Examples
    --------
    >>> import hdreg as hd
    >>> data = hd.datasets.load("gbsg2")
    >>> cv = hd.glmnet("Surv(time, status) ~ .", data, family="cox", nlambda=20).cv(5, seed=1)
    >>> check = cv.calibration(times=1825)
    >>> bool(0.7 < check.slope < 1.3), bool(abs(check.intercept) < 0.1)
    (True, True)
    """

    _estimates: pd.DataFrame
    _bins: pd.DataFrame
    _quantity: str
    """What is predicted: a "mean", a "probability" or a "risk"."""
    _header: tuple[str, ...]

    @property
    def slope(self) -> float:
        """The coefficient of the linear predictor when it is fitted again. It should be 1.

        Under 1 the predictions are too extreme. It is NaN if they do not vary.
        """
        return float(self._estimates["estimate"].iloc[0])

    @property
    def intercept(self) -> float | pd.Series:
        """What the linear predictor lacks for the mean prediction to be right. It should be 0.

        Above 0 the predictions are too low. With several times, there is one for each.
        """
        values = self._estimates["estimate"].iloc[1:]
        if len(values) < 2:
            return float(values.iloc[0]) if len(values) else np.nan
        return pd.Series(values.to_numpy(), pd.Index(self._bins["time"].unique(), name="time"))

    def tidy(self) -> pd.DataFrame:
        """A row for each bin of predictions, and each ``time`` if there are any.

        The columns are ``rows``, ``predicted``, and ``observed`` with ``lower`` and ``upper``.
        """
        return self._bins.copy()

    def summary(self) -> Table:
        """The slope and the intercept with 95% intervals, and the bins."""
        brief = self._brief()
        frame = self._bins.rename(columns=str.capitalize)
        if "Time" in frame:
            frame["Time"] = frame["Time"].map("{:.10g}".format)
        bins = [Table(frame, max_rows=None)] if len(frame) else []
        return Table(brief.frame, brief.title, brief.header, [*brief.footer, "", *bins])

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw each bin's observed outcome against its prediction, and return the axes."""
        if not len(self._bins):
            raise InputError("Spells have no risk by a given time to draw. See slope.")
        columns = ["predicted", "observed", "lower", "upper"]
        curves = {"": self._bins[columns].to_numpy().T}
        if "time" in self._bins:
            by_time = self._bins.groupby("time", sort=False)
            curves = {f"By time {t:.10g}": own[columns].to_numpy().T for t, own in by_time}
        ax = plot_calibration(ax, curves, self._quantity)
        ax.set_title(f"Calibration slope {self.slope:.2f}", loc="left")
        return ax

    def _brief(self) -> Table:
        footer = [
            "Intervals are 95%. Calibrated predictions have a slope of 1 and an intercept of 0."
        ]
        if np.isnan(self.slope):
            footer.append("There is no slope: the predictions are constant, or separate the rows.")
        frame = self._estimates.rename(columns=str.capitalize)
        return Table(frame, "Calibration", self._header, footer)


def lacks_calibration(record: Any) -> str | None:
    """Why the fit of a record with a `design` and a `family` has no calibration, if it has none."""
    family = record.family
    if family.n_predictors(record.design.problem) > 1:
        return (
            f"calibration() needs one prediction a row, and the {family.name} family has several. "
            "A CV's plot('calibration') draws each."
        )
    if family.response == "ordered":
        return (
            "calibration() needs one prediction a row, and an ordinal model has one for each "
            "level. Compare the probabilities of predict() with the levels, or use score()."
        )
    if quantile_of(family) != 0.5:
        return (
            "calibration() compares means, and this model predicts a quantile. Count the "
            "responses under the predictions instead."
        )
    return None


def calibration_times(times: Any, family: Family, rows: Problem) -> Floats | None:
    """The times that a user named, or for one row a subject the median time of the events."""
    if not family.varies(rows):
        raise InputError("The outcomes of these rows do not differ, so nothing can be calibrated.")
    if times is None:
        if family.response != "survival" or family.start_times(rows) is not None:
            return None
        times = np.quantile(rows.y[rows.y[:, 1] > 0, 0], 0.5, method="lower")
    return validation.check_times(times, family, rows)


def calibrate(
    family: Family,
    rows: Problem,
    eta: Floats,
    risks: dict[float, Floats],
    bins: int | None,
    header: tuple[str, ...],
    *,
    constant: bool = False,
) -> Calibration:
    """`risks` are a survival model's, by time. `constant` predictions differ only by their fold."""
    size = min(family.events(rows, np.ones(rows.n)), rows.n)
    bins = int(np.clip(size // _EVENTS_A_BIN, 3, 10)) if bins is None else check_count("bins", bins)
    slope = (np.nan, np.nan) if constant else validation.calibration_slope(family, rows, eta)
    estimates, tables = {"Slope": _with_interval(*slope)}, []
    quantity = {"survival": "risk", "binary": "probability"}.get(family.response, "mean")
    if family.response != "survival":
        estimates["Intercept"] = _with_interval(*validation.calibration_shift(family, rows, eta))
        trials = None
        if family.response == "binary":
            trials = np.ones(rows.n) if rows.trials is None else rows.trials
        counts, values = binned_means(rows.y, family.mean(eta), rows.norm_weights, trials, bins)
        tables.append(_table(counts, values))
    for time, risk in risks.items():
        known = np.flatnonzero(~np.isnan(risk))
        some, risk = rows.outcomes(known), risk[known]
        shifts = [
            validation.risk_shift(risk, some.norm_weights, v) for v in _observed(family, some, time)
        ]
        estimates[f"Intercept at {time:.10g}"] = shifts
        tables.append(_risk_bins(family, some, risk, time, bins))
    frame = pd.DataFrame(estimates, ["estimate", "lower", "upper"]).T
    binned = pd.concat(tables, ignore_index=True) if tables else _table([], np.zeros((4, 0)))
    return Calibration(frame, binned, quantity, header)


def _with_interval(estimate: float, error: float) -> list[float]:
    return [estimate, estimate - _Z95 * error, estimate + _Z95 * error]


def _observed(family: Family, rows: Problem, time: float) -> list[float]:
    """The chance of the event by `time`, and its limits. Unknown once all have been lost."""
    curve = incidence(family, rows).at(np.array([time]))
    last = rows.y[:, 0] == rows.y[:, 0].max()
    if rows.y[last, 0][0] < time and not rows.y[last, 1:].any(axis=1).all():
        return [np.nan] * 3
    return [float(values[0]) for values in (curve.chance, *curve.band())]


def _risk_bins(family: Family, rows: Problem, risk: Floats, time: float, bins: int) -> pd.DataFrame:
    group, values = equal_groups(risk, rows.norm_weights, bins), []
    for k in range(group.max() + 1):
        own = rows.outcomes(np.flatnonzero(group == k))
        values.append([own.norm_weights @ risk[group == k], *_observed(family, own, time)])
    table = _table(np.bincount(group), np.array(values).T)
    table.insert(0, "time", time)
    return table


def _table(counts: Any, values: Floats) -> pd.DataFrame:
    names = ("predicted", "observed", "lower", "upper")
    return pd.DataFrame({"rows": counts} | dict(zip(names, values, strict=True)))
