"""Selectors: a named method or a user's function that picks columns on some of the rows."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.checks import check_choice
from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Array, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.data.scaling import design_matrix
from hdreg.families import Family
from hdreg.inference.information import subjects
from hdreg.inference.split.callables import as_vector, call_on_rows, function_name
from hdreg.selection.cross_validation import choose_by_cv
from hdreg.selection.folds import draw_folds
from hdreg.selection.unpenalized import fit_columns
from hdreg.solvers.engine.elastic_net import DEFAULT_GAMMA, ElasticNet
from hdreg.solvers.fitter import Fitter
from hdreg.solvers.homotopy.iss import InverseScaleSpace
from hdreg.solvers.raw_path import RawPath
from hdreg.solvers.slim.dantzig import Dantzig
from hdreg.solvers.slim.lad import LadLasso
from hdreg.solvers.slim.lq import LqLasso
from hdreg.solvers.slim.options import universal_lambda

SELECTORS = ("lasso", "mcp", "scad", "iss", "sqrt", "lad", "dantzig")


class Selection(NamedTuple):
    """The penalised columns that a selector kept, from the largest standardised coefficient down.

    `converged` is False if a fit missed its tolerance. `failure` is a sentence that says why the
    method reached no model at all on these rows. `point` is its fit, if it makes one.
    """

    columns: Ints
    converged: bool = True
    failure: str | None = None
    point: RawPath | None = None


@stored("GivenFit", kw_only=True)
class GivenFit(Fitter):
    """Holds a method's name and family, for a selector that is no path of one fitter."""

    name: str

    @property
    def label(self) -> str:
        return self.name

    def fit(self, problem: Problem, grid: Floats | None = None) -> RawPath:
        raise InputError(f"{self.name} has no path to solve on. Fit it again instead.")


@dataclass(frozen=True)
class Selector(ABC):
    """A fitter, and a rule for the one point of its path to use."""

    fitter: Fitter

    @property
    @abstractmethod
    def label(self) -> str:
        """Its name in summaries."""

    @property
    def is_sharp(self) -> bool:
        """It does not shrink what it keeps, so one column may stand for several effects."""
        is_concave = isinstance(self.fitter, ElasticNet) and self.fitter.penalty != "lasso"
        return is_concave or isinstance(self.fitter, InverseScaleSpace)

    @abstractmethod
    def fit(self, problem: Problem, rng: np.random.Generator) -> RawPath:
        """The chosen point, or a path without one if the method reaches none."""

    def select(self, problem: Problem, rng: np.random.Generator) -> Selection:
        """The columns chosen on these rows. Nothing is, where the response does not vary."""
        if len(problem.free) == problem.p or not self.fitter.family.varies(problem):
            return Selection(np.zeros(0, dtype=np.int64))
        return self._select(problem, rng)

    def _select(self, problem: Problem, rng: np.random.Generator) -> Selection:
        nothing = np.zeros(0, dtype=np.int64)
        try:
            point = self.fit(problem, rng)
        except InputError as error:  # such as adjusters that separate the classes of one fold
            return Selection(nothing, failure=str(error))
        if not len(point):
            return Selection(nothing, failure=f"Its path is empty, since {point.stop_reason}.")
        columns = point.beta.indices.astype(np.int64)
        sizes = np.abs(point.beta.data) * self._spread(problem.columns(columns))[1]
        converged = bool(point.converged(self.fitter.tol)[0])
        return Selection(_by_size(problem, columns, sizes), converged, point=point)

    def _spread(self, problem: Problem) -> tuple[Floats, Floats]:
        """Each column's centre and SD, which is 0 for a constant."""
        centred = self.fitter.family.is_centred(problem)
        matrix = design_matrix(problem, centred=centred, searched=False)
        return matrix.center, np.where(matrix.lengths > 0, matrix.scale, 0.0)


def _by_size(problem: Problem, columns: Ints, sizes: Floats) -> Ints:
    ordered = columns[np.lexsort((columns, -sizes))]
    return ordered if problem.unpenalized is None else ordered[~problem.unpenalized[ordered]]


@dataclass(frozen=True)
class CrossValidated(Selector):
    """The point with the least cross-validated error."""

    @property
    def label(self) -> str:
        return f"{self.fitter.label}, cross-validated"

    def fit(self, problem: Problem, rng: np.random.Generator) -> RawPath:
        rows = subjects(problem, self.fitter.family)
        nfolds = 10 if rows > 200 else max(3, rows // 20)
        folds = draw_folds(problem, self.fitter.family, nfolds, rng)
        return choose_by_cv(problem, self.fitter, folds)


@dataclass(frozen=True)
class Universal(Selector):
    """The point at `sqrt(log(p) / n)`, times the noise level that `pilot` finds there, if given."""

    pilot: Fitter | None = None

    @property
    def label(self) -> str:
        noise = "" if self.pilot is None else "sigma * "
        return f"{self.fitter.label} at {noise}sqrt(log(p) / n)"

    def fit(self, problem: Problem, rng: np.random.Generator) -> RawPath:
        grid = np.array([universal_lambda(problem.n, problem.p)])
        if self.pilot is None:
            return self.fitter.fit(problem, grid)
        pilot = self.pilot.fit(problem, grid)
        if not len(pilot):
            return pilot
        residuals = problem.y - pilot.linear_predictor(problem.store, problem.offset)[0]
        return self.fitter.fit(problem, grid * math.sqrt(residuals**2 @ problem.norm_weights))


@dataclass(frozen=True)
class Custom(Selector):
    """A user's `f(X, y)`."""

    function: Callable[..., Any]

    @property
    def label(self) -> str:
        return function_name(self.function)

    def _select(self, problem: Problem, rng: np.random.Generator) -> Selection:
        vector = self._call(problem)[0]
        columns = np.flatnonzero(vector)
        sds = self._spread(problem.columns(columns))[1]
        sizes = np.abs(vector[columns]) * (1.0 if self.fitter.standardize else sds)
        return Selection(_by_size(problem, columns[sds > 0], sizes[sds > 0]))

    def fit(self, problem: Problem, rng: np.random.Generator) -> RawPath:
        """Coefficients become slopes, and the rest is fitted. A mask gets an unpenalised fit."""
        vector, scale = self._call(problem)
        if np.isin(vector, (0, 1)).all():
            columns = np.union1d(np.flatnonzero(vector), problem.free)
            return fit_columns(problem, self.fitter, columns)
        slopes = vector / scale
        slopes[problem.free] = 0
        offset = problem.store.times(slopes) + (0.0 if problem.offset is None else problem.offset)
        rest = fit_columns(replace(problem, offset=offset), self.fitter, problem.free)
        if not len(rest):
            return rest
        beta = sp.csc_array(rest.beta.toarray() + slopes[:, None])
        unknown = np.full(1, np.nan)
        return replace(rest, grid=unknown, beta=beta, kkt=unknown, scale=scale)

    def _call(self, problem: Problem) -> tuple[Floats, Floats]:
        """The function's vector, and what each column was divided by."""
        X, scale = self._columns(problem)
        answer = call_on_rows("selector", self.function, X, problem, self.fitter.family)
        each = "each column of its X"
        vector = as_vector(_slopes(answer, problem.p), problem.p, "The selector's answer", each)
        if not np.isfinite(vector).all():
            raise InputError(
                "The selector's answer holds NaN or infinity. Give 0 for a column out."
            )
        return vector, scale

    def _columns(self, problem: Problem) -> tuple[Array, Floats]:
        """A standardised copy of X. A sparse one is not centred, so that it stays sparse."""
        X = problem.store.load().copy()
        if not self.fitter.standardize:
            return X, np.ones(problem.p)
        center, sds = self._spread(problem)
        scale = np.where(sds > 0, sds, 1.0)
        if isinstance(X, sp.csc_array):
            X.data /= np.repeat(scale, np.diff(X.indptr))
            return X, scale
        X -= center
        X /= scale
        X[:, sds == 0] = 0
        return X, scale


def _slopes(answer: Any, p: int) -> Any:
    """The coefficients of a Model, a CV or a scikit-learn estimator, without the intercept."""
    if not isinstance(answer, pd.Series):
        if callable(getattr(answer, "coef", None)):
            answer = answer.coef()
        answer = getattr(answer, "params", getattr(answer, "coef_", answer))
    if isinstance(answer, pd.DataFrame) and answer.shape[1] == 1:
        answer = answer.iloc[:, 0]
    if isinstance(answer, pd.DataFrame):
        raise InputError(
            "The selector returned a whole path. Return one point of it, such as path.cv(), "
            "path.select('bic') or path.at(s)."
        )
    if isinstance(answer, pd.Series) and len(answer) == p + 1 and answer.index[0] == "Intercept":
        return answer.iloc[1:]
    return answer


def make_selector(selector: Any, family: Family, *, alpha: float = 0.5, **options: Any) -> Selector:
    """The one that a user named or passed, with a fitter's `options`. None is the elastic net."""
    if callable(selector):
        return Custom(GivenFit(name="Custom selector", family=family, **options), selector)
    name = None if selector is None else check_choice("selector", selector, SELECTORS)
    if name is None:
        options |= {"alpha": alpha, "scale_response": family.least_squares}
    elif name in ("mcp", "scad"):
        options |= {"penalty": name.upper(), "gamma": DEFAULT_GAMMA[name.upper()]}
    if name in (None, "lasso", "mcp", "scad"):
        return CrossValidated(ElasticNet(family=family, **options))
    if not family.least_squares:
        raise InputError(
            f"selector={name!r} needs a Gaussian response, not a {family.name} one. "
            "Use 'lasso', 'mcp', 'scad' or a function."
        )
    if name == "iss":
        return CrossValidated(InverseScaleSpace(**options))
    if name == "dantzig":
        return Universal(Dantzig(**options), pilot=LqLasso(**options))
    return Universal((LadLasso if name == "lad" else LqLasso)(**options))
