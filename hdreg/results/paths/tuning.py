"""What cross-validation found along a path, and the fits that it chose."""

from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from hdreg.base.calls import forwarding
from hdreg.base.checks import check_choice
from hdreg.base.types import Floats, Ints
from hdreg.report.coefficients import ViewKeywords, ViewOptions
from hdreg.report.tables.table import Printable, Table
from hdreg.results import labelled
from hdreg.results.labelled import read_only
from hdreg.results.paths.model import Model
from hdreg.results.paths.solutions import Solutions
from hdreg.selection.measures import MEASURES
from hdreg.solvers.fitter import Fitter

RULES = ("min", "1se")
_R_RULES = {f"lambda{mark}{rule}": rule for rule in RULES for mark in "._"}


@dataclass(frozen=True, eq=False)
class Tuning(Printable):
    """The error curve of a path and its two chosen points: what a `CV` validates and draws."""

    path: Solutions
    type_measure: str
    rule: str
    seed: int
    _mean: Floats
    _error: Floats
    _chosen: tuple[int, int]
    _fold_ids: Ints
    """Repeats by rows."""
    _held_out: Floats
    """Linear predictors: rules by repeats by rows."""
    _groups: Ints | None
    _notes: tuple[str, ...]
    _fitters: tuple[Fitter, ...]
    _comparison: pd.DataFrame | None
    _extend: bool = False
    _clusters: Ints | None = None
    """`_groups`, unless those are only the user's folds."""

    @property
    def lambdas(self) -> Floats:
        """The path's penalties."""
        return self.path.lambdas

    @property
    def t(self) -> Floats:
        """The path's times, for `lb` and `iss`."""
        return self.path.t

    @property
    def cvm(self) -> Floats:
        """The measure at each point, averaged over the folds by their weight."""
        return read_only(self._mean)

    @property
    def cvsd(self) -> Floats:
        """The standard error of `cvm`."""
        return read_only(self._error)

    @property
    def lambda_min(self) -> float:
        """The lambda with the best `cvm`."""
        return float(self.path._grid_named("lambda", "lambda_min", "t_min")[self._chosen[0]])

    @property
    def lambda_1se(self) -> float:
        """The largest lambda whose `cvm` is within a standard error of the best."""
        return float(self.path._grid_named("lambda", "lambda_1se", "t_1se")[self._chosen[1]])

    @property
    def t_min(self) -> float:
        """The time with the best `cvm`."""
        return float(self.path._grid_named("t", "t_min", "lambda_min")[self._chosen[0]])

    @property
    def t_1se(self) -> float:
        """The earliest time whose `cvm` is within a standard error of the best."""
        return float(self.path._grid_named("t", "t_1se", "lambda_1se")[self._chosen[1]])

    @property
    def alpha(self) -> float:
        """The elastic net's mix: the best one, if several were tried."""
        return getattr(self.path._fitter, "alpha")  # noqa: B009

    @property
    def comparison(self) -> pd.DataFrame | None:
        """The best point for each value of `alpha`, if several were tried."""
        return None if self._comparison is None else self._comparison.copy()

    @property
    def formula(self) -> str | None:
        """The formula as it was typed, or None for a fit to ``(X, y)``."""
        return self.path.formula

    @property
    def nobs(self) -> int:
        """The number of rows that were used."""
        return self.path.nobs

    @property
    def foldid(self) -> pd.Series | pd.DataFrame:
        """Each row's fold, from 0. With repeats, a column for each."""
        frame = pd.DataFrame(self._fold_ids.T, self.path._design.index.copy(), copy=True)
        return frame if frame.shape[1] > 1 else frame[0].rename("fold")

    @property
    def oof(self) -> pd.Series | pd.DataFrame:
        """Each row's prediction at `rule`, from the fit that did not see it."""
        return self.predict_oof()

    def model_matrix(self, data: Any, *, unseen: str = "error") -> pd.DataFrame:
        """The design matrix of some data. See `Path.model_matrix`."""
        return self.path.model_matrix(data, unseen=unseen)

    def at(self, s: str | float | None = None, *, index: int | None = None) -> Model:
        """The Model at "min", "1se", another point or a position; by default, at `rule`."""
        if index is not None or not (s is None or isinstance(s, str)):
            return self.path.at(**self._point(s, index))
        rule = self._rule(s)
        curve = pd.Series(self._mean, self.path._axis(self.path._raw), name=self.type_measure)
        note = chosen_note(self._scheme(), rule)
        model = self.path._model(self._position(rule), curve, [note, *self._notes])
        return replace(model, seed=self.seed)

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
    ) -> pd.Series | pd.DataFrame:
        """Predictions at `rule`, or at "min", "1se" or any points. See `Path.predict`."""
        point = self._point(s, index)
        return self.path.predict(newdata, type=type, unseen=unseen, offset=offset, **point)

    def predict_oof(self, s: str | None = None, type: str = "response") -> pd.Series | pd.DataFrame:
        """Out-of-fold predictions, with repeats averaged on the link scale.

        A Cox risk is relative to the mean linear predictor of the fold's training rows.

        Parameters
        ----------
        s : {"min", "1se"}, optional
            By default, `rule`.
        type : {"response", "link", "class", "risk"}
        """
        design, family = self.path._design, self.path._family
        kind = labelled.check_prediction_type(type, family)
        kind = "response" if kind == "risk" else kind
        eta = self._held_out[RULES.index(self._rule(s))].mean(axis=0, keepdims=True)
        return labelled.predictions(design, family, kind, lambda _: eta, None)

    def tidy(self) -> pd.DataFrame:
        """A row a point, with the columns ``lambda`` or ``t``, ``cvm``, ``cvsd`` and ``df``."""
        grid = {self.path._fitter.parameter: self.path._raw.grid}
        return pd.DataFrame(grid | {"cvm": self._mean, "cvsd": self._error, "df": self.path.df})

    @forwarding(ViewOptions)
    def summary(self, **shown: Unpack[ViewKeywords]) -> Table:
        """Both chosen points, and the coefficients at `rule`."""
        table = self.at().summary(**shown)
        return replace(table, header=(*table.header, *self._tuning(), "", Table(self._choices())))

    def _brief(self) -> Table:
        header = (*self.path._heading_lines(), *self._tuning())
        footer = (f"coef() and predict() use {self.rule!r}.", *self._notes)
        title = f"{self.path._fitter.label} with {self._scheme()}"
        return Table(self._choices(), title, header, footer)

    def _choices(self) -> pd.DataFrame:
        frame = self.tidy().iloc[list(self._chosen)].set_axis(list(RULES))
        frame.insert(1, "index", self._chosen)
        chosen = self.path._raw.take(np.array(self._chosen))
        if (runs := self.path._count_runs(chosen)) is not None:
            frame["non-zero runs"] = runs
        return frame.rename(columns={"cvm": MEASURES[self.type_measure].label, "cvsd": "SE"})

    def _tuning(self) -> list[str | Table]:
        if self._comparison is None:
            return []
        name = self._comparison.index.name
        best = f"The best {name} on these folds is {getattr(self.path._fitter, name):g}."
        return ["", Table(self._comparison, footer=best)]

    def _scheme(self) -> str:
        repeats = f"{len(self._fold_ids)} repeats of " if len(self._fold_ids) > 1 else ""
        return f"{repeats}{self._fold_ids.max() + 1}-fold cross-validation"

    def _rule(self, s: Any) -> str:
        named = _R_RULES.get(s, s) if isinstance(s, str) else s
        return self.rule if s is None else check_choice("s", named, RULES)

    def _position(self, s: Any) -> int:
        return self._chosen[RULES.index(self._rule(s))]

    def _point(self, s: Any, index: Any) -> dict[str, Any]:
        """A user's point as the arguments that the path takes."""
        if index is None and (s is None or isinstance(s, str)):
            return {"index": self._position(s)}
        return {"s": s, "index": index}


def chosen_note(scheme: str, rule: str) -> str:
    """What a Model says of the cross-validation that chose it."""
    how = "the best" if rule == "min" else "one standard error from the best"
    return f"Chosen by {scheme}, at {how}."
