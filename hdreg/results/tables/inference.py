"""A regression table with intervals and p-values, whichever method made it."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.checks import check_choice, check_count, check_number, check_seed
from hdreg.base.errors import InputError, list_some, warn
from hdreg.base.memory import require_memory
from hdreg.base.types import Bools, Floats, Ints, Seed
from hdreg.data.scaling import design_matrix
from hdreg.families import Family
from hdreg.formula import Design
from hdreg.inference.given_fit import GivenFit
from hdreg.report.coefficients import Coefficients
from hdreg.report.tables.table import Table
from hdreg.results import labelled
from hdreg.results.one_fit import OneFit
from hdreg.results.tables import printing
from hdreg.selection.unpenalized import null_loss
from hdreg.solvers.raw_path import RawPath

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BRIEF_ROWS = 15


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Inference(OneFit):
    """Estimates, intervals and p-values, from `hdlm`, `hdglm` or `debiased_lasso`.

    It keeps the response and the fitted values, but no predictors.

    Attributes
    ----------
    siglevel : float
        The intervals miss with at most this chance.
    seed : int or None
        The seed that reproduces the result, if the method is random.

    Examples
    --------
    >>> import hdreg as hd
    >>> fit = hd.hdlm("y ~ .", hd.datasets.load("diabetes"), seed=1)
    >>> bool(fit.pvalues_adj["bmi"] < 0.001)
    True
    """

    # A method is a stored subclass, made by `_build`. It writes `_interval`, and may override the
    # class variables here and the methods after `plot`.
    _headings: ClassVar[dict[str, str]] = {"pvalue": "p-value", "pvalue_adj": "Adj. p-value"}
    """The columns of `_table` that a summary prints after the interval, and their headings."""
    _formats: ClassVar[dict[str, str]] = {"pvalue": "pvalue", "pvalue_adj": "pvalue"}
    _starred: ClassVar[str | None] = "pvalue_adj"
    _plots: ClassVar[tuple[str, ...]] = ("residuals", "qq", "coefficients")
    _plots_by_term: ClassVar[tuple[str, ...]] = ("coefficients",)
    """The plots that take `terms` and `top`."""
    _plots_self_sized: ClassVar[tuple[str, ...]] = ()
    """Those that keep their own number of rows in a figure of several plots."""

    siglevel: float
    seed: int | None
    _table: dict[str, Floats]
    _eta: Floats
    _free: Ints

    @classmethod
    def _build(
        cls,
        design: Design,
        family: Family,
        *,
        title: str,
        table: dict[str, Floats],
        siglevel: float,
        seed: int | None,
        predictor: Floats | None = None,
        notes: tuple[str, ...] = (),
        **own: Any,
    ) -> Self:
        """The result of a method, whose own fields are `own`.

        `table` holds "estimate", "lower", "upper", "pvalue", "pvalue_adj" and any other columns,
        with the intercept first if there is one. `predictor` holds the coefficients that predict,
        in the same order, if they are not the estimates. `notes` end the summary.
        """
        problem = design.problem
        values = table["estimate"] if predictor is None else predictor
        slopes = values[int(problem.intercept) :]
        matrix = design_matrix(problem, centred=True, searched=False)
        varies = matrix.lengths > 0
        point = RawPath(
            grid=np.full(1, np.nan),
            beta=sp.csc_array(slopes[:, None]),
            intercept=values[:1].copy() if problem.intercept else np.zeros(1),
            kkt=np.full(1, np.nan),
            n_iter=np.zeros(1, dtype=np.int64),
            scale=np.where(varies, matrix.scale, 0.0) * math.sqrt(problem.n / (problem.n - 1)),
            constant=np.flatnonzero(~varies & (slopes == 0)),
            notes=notes,
        )
        return cls(
            replace(design, problem=problem.columns(problem.free[:0])),
            GivenFit(name=title, family=family),
            point,
            siglevel=siglevel,
            seed=seed,
            _table=table,
            _eta=point.linear_predictor(problem.store, problem.offset)[0],
            _free=problem.free,
            **own,
        )

    @property
    def params(self) -> pd.Series:
        """Every estimate, zeros included."""
        return self._series(self._table["estimate"])

    @property
    def pvalues(self) -> pd.Series:
        """The p-value of each coefficient, taken alone."""
        return self._series(self._table["pvalue"])

    @property
    def pvalues_adj(self) -> pd.Series:
        """The p-values adjusted for testing all the penalised columns.

        The intercept and unpenalised terms are outside that family, and keep their own p-values.
        """
        return self._series(self._table["pvalue_adj"])

    @property
    def df_resid(self) -> int:
        """The rows less the selected columns and the intercept, or 0."""
        return max(self.nobs - self.df - self._design.problem.intercept, 0)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted means or probabilities; relative risks for Cox."""
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """Observed minus fitted. For Cox, observed minus expected events: martingale residuals."""
        values = self._fitter.family.residuals(self._design.problem, self._eta)
        return pd.Series(values, self._design.index.copy())

    @property
    def deviance(self) -> float:
        """The residual deviance, which for least squares is the residual sum of squares."""
        problem = self._design.problem
        mean = self._fitter.family.deviance(problem, self._eta)
        return float(mean * problem.likelihood_weights.sum())

    @property
    def null_deviance(self) -> float:
        """The deviance with only the intercept, if there is one, and the offset."""
        problem = self._design.problem
        return float(null_loss(problem, self._fitter) * problem.likelihood_weights.sum())

    @property
    def rsquared(self) -> float:
        """The share of the null deviance that the model explains on the fitted rows."""
        null = self.null_deviance
        return 1 - self.deviance / null if null > 0 else 0.0

    @property
    def sigma(self) -> float:
        """The root of `deviance` over `df_resid`: for least squares, the noise level."""
        return math.sqrt(max(self.deviance, 0) / self.df_resid) if self.df_resid else math.nan

    def conf_int(
        self, siglevel: float | None = None, *, alpha: float | None = None
    ) -> pd.DataFrame:
        """Every coefficient's interval, in the columns ``lower`` and ``upper``.

        Parameters
        ----------
        siglevel : float, optional
            The chance of a miss, if not the fit's own.
        alpha : float, optional
            The same, under statsmodels' name.
        """
        if siglevel is not None and alpha is not None:
            raise InputError("siglevel and alpha are two names for one level. Give one of them.")
        lower, upper = self._table["lower"], self._table["upper"]
        name, level = ("siglevel", siglevel) if alpha is None else ("alpha", alpha)
        if level is not None:
            lower, upper = self._interval(check_number(name, level, above=0, below=1))
        return pd.DataFrame({"lower": lower, "upper": upper}, labelled.term_labels(self._design))

    def predict(
        self,
        newdata: Any = None,
        *,
        type: str = "response",
        unseen: str = "error",
        offset: Any = None,
    ) -> pd.Series:
        """Predict new rows, or the fitted ones. The arguments are those of `Model.predict`."""
        design, family = self._design, self._fitter.family
        kind = labelled.check_prediction_type(type, family)
        if newdata is None and offset is None:
            check_choice("unseen", unseen, ("error", "reference", "average"))
            eta: Any = (self._eta[None].copy(), design.index, None)
        else:
            eta = labelled.linear_predictor(design, self._raw, None, newdata, unseen, offset)
            for caution in self._cautions():
                warn(caution)
        return labelled.label_predictions(design, family, kind, eta, fitted=self._eta[None])

    def simulate(self, nsim: int = 1, *, seed: Seed = None) -> pd.DataFrame:
        """Draw new responses for the fitted rows from the fitted model.

        Parameters
        ----------
        nsim : int
            The number of responses to draw for each row.
        seed : int or Generator, optional
            The one used is kept in the frame's ``attrs["seed"]``.

        Returns
        -------
        DataFrame
            The columns ``sim_1``, ``sim_2``, ... hold numbers, counts, the classes of a binary
            response, or the wins out of each row's trials. For Cox they hold uncensored times of
            the event, which are infinite for a row that outlives its stratum's last event.
        """
        nsim, seed, design = check_count("nsim", nsim), check_seed(seed), self._design
        require_memory(24 * nsim * self.nobs, "This simulation", "Use a smaller nsim.")
        rng, family = np.random.default_rng(seed), self._fitter.family
        draws = family.simulate(design.problem, self._eta, self.sigma, nsim, rng)
        if family.response == "binary" and design.problem.trials is None:
            draws = labelled.class_labels(design).to_numpy()[draws]
        frame = pd.DataFrame(draws.T, design.index.copy(), [f"sim_{i + 1}" for i in range(nsim)])
        frame.attrs["seed"] = seed
        return frame

    def anova(self) -> pd.DataFrame:
        """Test each term of the formula as a whole, given the others.

        Returns
        -------
        DataFrame
            Indexed by term, with its number of columns ``df``, ``pvalue`` and ``pvalue_adj``.
            Multi-split fits add ``splits``, the number of splits that tested the term.
        """
        spec = self._design.spec
        columns = {"df": np.bincount(spec.term_of_column, minlength=len(spec.terms))}
        return pd.DataFrame(columns | self._term_tests(), pd.Index(spec.terms, name="term"))

    def tidy(
        self,
        level: int = 3,
        *,
        standardized: bool = False,
        exponentiate: bool = False,
        terms: Any = None,
        top: int | None = None,
    ) -> pd.DataFrame:
        """A row a coefficient: ``term``, ``estimate``, ``lower``, ``upper``, ``pvalue``, and so on.

        The arguments are those of `summary`, but every coefficient is listed by default.
        """
        view = self._coefficients(level).view(
            standardized=standardized, exponentiate=exponentiate, terms=terms, top=top
        )
        return view.frame.rename_axis("term").reset_index()

    def summary(
        self,
        level: int = 1,
        *,
        standardized: bool = False,
        exponentiate: bool = False,
        terms: Any = None,
        top: int | None = None,
    ) -> Table:
        """The regression table. The intercept and unpenalised terms are listed at every level.

        Parameters
        ----------
        level : {1, 2, 3}
            1 lists the non-zero estimates, 2 adds rows with a p-value under 1, and 3 lists all.
        standardized : bool
            Show the effect of one SD of each column, and no intercept.
        exponentiate : bool
            Show odds, rate or hazard ratios.
        terms : str or list, optional
            Show just these terms or columns, whatever the level.
        top : int, optional
            Keep this many of the level's penalised rows: those with the smallest p-values.
        """
        view = self._coefficients(level).view(
            standardized=standardized, exponentiate=exponentiate, terms=terms, top=top
        )
        return printing.summary(self, view)

    def plot(
        self,
        which: Any = None,
        *,
        ax: Axes | None = None,
        standardized: bool = False,
        exponentiate: bool = False,
        terms: Any = None,
        top: int | None = None,
    ) -> Any:
        """Draw the coefficients with their intervals, or a diagnostic.

        Parameters
        ----------
        which : str, int or list, optional
            ``"residuals"`` (against fitted values), ``"qq"`` or ``"coefficients"``. Multi-split
            fits add ``"pvalues"`` (against those that the intervals imply) and ``"splits"``
            (their spread over splits). The numbers from 1 name them in that order. Without any
            argument, all are drawn in one figure; with others but no `which`, the coefficients.
        ax : matplotlib Axes, optional
        standardized, exponentiate, terms, top
            As in `summary`. At most 30 coefficients are drawn unless `top` is given.

        Returns
        -------
        matplotlib Axes
            For a list, an array of them. For the whole figure, those of the coefficients.
        """
        from hdreg.results.tables.drawing import PlotOptions, draw

        return draw(self, which, ax, PlotOptions(standardized, exponentiate, terms, top))

    @abstractmethod
    def _interval(self, siglevel: float) -> tuple[Floats, Floats]:
        """The lower and upper ends at any level."""

    def _listed(self, level: int) -> Bools:
        """The rows that a summary lists at level 1 or 2."""
        return (self._table["estimate"] != 0) | ((self._table["pvalue"] < 1) & (level == 2))

    def _method_lines(self) -> list[str]:
        """Lines for the summary's header, after the call and the data."""
        return []

    def _legend_lines(self) -> list[str]:
        """Lines under the table that say what its columns are."""
        return []

    def _cautions(self) -> list[str]:
        """Reasons not to trust the predictions. Tables print them, and `predict` warns of them."""
        return []

    def _term_tests(self) -> dict[str, Any]:
        """The columns of `anova` after "df". By default, Bonferroni's test within each term."""
        term, shift = self._design.spec.term_of_column, int(self._design.problem.intercept)
        single, adjusted = (
            pd.Series(self._table[name][shift:]).groupby(term) for name in ("pvalue", "pvalue_adj")
        )
        pvalue = np.minimum(single.min() * single.count(), 1).to_numpy()
        return {"pvalue": pvalue, "pvalue_adj": np.maximum(adjusted.min().to_numpy(), pvalue)}

    def _draw(self, which: str, ax: Axes | None, terms: Any, top: int | None) -> Axes:
        """Draw one of the plots that a method adds to `_plots`."""
        raise InputError(f"This result has no plot {which!r}.")

    def _confidence(self) -> str:
        return f"{100 * (1 - self.siglevel):.10g}%"

    def _free_lines(self, meaning: str = "and so not adjusted") -> list[str]:
        """A legend's line on the unpenalised columns, if there are any."""
        names = list_some(self._design.spec.columns[self._free])
        return [f"Always in the model, {meaning}: {names}."] if len(self._free) else []

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values, labelled.term_labels(self._design), copy=True)

    def _coefficients(self, level: int = 1) -> Coefficients:
        level, design = check_choice("level", level, (1, 2, 3)), self._design
        column = np.arange(-int(design.problem.intercept), len(design.spec.columns))
        return Coefficients(
            pd.DataFrame(self._table, labelled.term_labels(design)),
            column=column,
            sd=np.append(self._raw.scale, 0.0)[column],
            listed=np.ones(len(column), dtype=bool) if level == 3 else self._listed(level),
            always=(column < 0) | np.isin(column, self._free),
            family=self._fitter.family,
            resolve=design.spec.resolve,
            rank=np.nan_to_num(self._table["pvalue"], nan=2.0),
        )

    def _brief(self) -> Table:
        view = self._coefficients().view(top=_BRIEF_ROWS)
        return printing.brief(self, view)
