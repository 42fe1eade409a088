"""A table of estimates with intervals and p-values, whichever method made it."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from hdreg.base.calls import forwarding
from hdreg.base.checks import check_count, check_flag, check_number, check_seed
from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError
from hdreg.base.memory import require_memory
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats, Seed
from hdreg.inference.hypotheses import term_tests
from hdreg.report.coefficients import ViewKeywords, ViewOptions
from hdreg.report.tables.table import Table
from hdreg.results import labelled
from hdreg.results.margins import members
from hdreg.results.margins.grid import Question
from hdreg.results.predicting import Predicting, with_model
from hdreg.results.result import Result, only_if, unless
from hdreg.results.tables import drawing, maketables, printing
from hdreg.results.tables.hypothesis import HypothesisTest, run_hypotheses
from hdreg.results.tables.margins import lacks_intervals, margins_record, prediction_intervals
from hdreg.results.tables.record import TableRecord
from hdreg.results.wording import confidence

_NO_COVARIANCE = (
    "This table has not kept the covariance of its estimates: its method has no standard errors, "
    "or it is very large, or was stored by hdreg 0.1. Use debiased_lasso, with terms= if it is "
    "large."
)
with_covariance = only_if(lambda record: record.findings.covariance is not None, _NO_COVARIANCE)
_with_errors = only_if(
    lambda record: record.findings.std_error is not None,
    "This table's method has no standard errors. debiased_lasso gives them.",
)


@stored("Inference")
class Inference(Result, Predicting):
    """Estimates, intervals and p-values, as from `hdlm`, `debiased_lasso` or `treatment_effect`.

    It keeps the response and the fitted values, and the predictors only if it has `margins`. It has
    only the members that its method supports: `bse` and `test` need standard errors, for one.

    Examples
    --------
    >>> import hdreg as hd
    >>> fit = hd.hdlm("y ~ .", hd.datasets.load("diabetes"), seed=1)
    >>> bool(fit.pvalues_adj["bmi"] < 0.001)
    True
    """

    _record: TableRecord

    margins = members.margins
    means = members.means

    @property
    def family(self) -> str:
        """The name of the response's family."""
        return self._record.family_name

    @property
    def siglevel(self) -> float:
        """The intervals miss with at most this chance."""
        return self._record.siglevel

    @property
    def seed(self) -> int | None:
        """The seed that reproduces the result, if the method is random."""
        return self._record.seed

    @property
    def params(self) -> pd.Series:
        """Every estimate, zeros included."""
        return self._record.series(self._record.findings.estimate)

    @property
    def pvalues(self) -> pd.Series:
        """The p-value of each coefficient, taken alone."""
        return self._record.series(self._record.findings.pvalue)

    @property
    def pvalues_adj(self) -> pd.Series:
        """The p-values adjusted for testing all the penalised columns.

        The intercept and unpenalised terms are outside that family, and keep their own p-values.
        """
        return self._record.series(self._record.findings.pvalue_adj)

    @_with_errors
    @property
    def bse(self) -> pd.Series:
        """The standard errors. A coefficient that cannot be assessed has infinity."""
        return self._record.series(self._record.findings.errors[0])

    @with_model
    @property
    def df_resid(self) -> int:
        """The rows less the coefficients and the fixed effects that were fitted to them, or 0."""
        return self._record.df_resid

    @with_model
    @property
    def deviance(self) -> float:
        """The residual deviance, which for least squares is the residual sum of squares."""
        return self._record.deviance

    @with_model
    @property
    def null_deviance(self) -> float:
        """The deviance with only the intercept, if there is one, and the offset."""
        return self._record.null_deviance

    @with_model
    @property
    def rsquared(self) -> float:
        """The fraction of the null deviance that the model explains on the fitted rows."""
        return self._record.rsquared

    @with_model
    @property
    def sigma(self) -> float:
        """The root of `deviance` over `df_resid`: for least squares, the noise level."""
        return self._record.sigma

    def conf_int(
        self,
        siglevel: float | None = None,
        *,
        alpha: float | None = None,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """Every coefficient's interval, in the columns ``lower`` and ``upper``.

        Parameters
        ----------
        siglevel : float, optional
            The chance of a miss, if not the fit's own.
        alpha : float, optional
            The same, under statsmodels' name.
        simultaneous : bool
            Widen the intervals until all but the intercept's hold at once. This needs a table with
            standard errors.
        """
        if siglevel is not None and alpha is not None:
            raise InputError("siglevel and alpha are two names for one level. Give one of them.")
        lower, upper = self._record.findings.lower, self._record.findings.upper
        name, level = ("siglevel", siglevel) if alpha is None else ("alpha", alpha)
        level = None if level is None else check_number(name, level, above=0, below=1)
        if check_flag("simultaneous", simultaneous):
            if self._record.findings.std_error is None:
                raise InputError(
                    "Simultaneous intervals need standard errors, and this table has none. Use "
                    "debiased_lasso, or divide siglevel by the number of intervals."
                )
            if self._record.findings.covariance is None:
                raise InputError(_NO_COVARIANCE)
            lower, upper = self._record.findings.simultaneous(
                level or self.siglevel, self.seed or 0
            )
        elif level is not None:
            lower, upper = self._interval(level)
        return pd.DataFrame({"lower": lower, "upper": upper}, self._record.row_labels)

    @with_covariance
    def cov_params(self, terms: Any = None) -> pd.DataFrame:
        """The covariance of the estimates.

        Parameters
        ----------
        terms : str or list, optional
            The terms or columns to include. By default every row of the table.

        Examples
        --------
        >>> import hdreg as hd
        >>> fit = hd.debiased_lasso("y ~ .", hd.datasets.load("diabetes"))
        >>> fit.cov_params("bmi + bp").round(3)
               bmi     bp
        bmi  0.530 -0.067
        bp  -0.067  0.051
        """
        record = self._record
        rows = record.coefficients(3).rows(terms, None, intercept=True)[0]
        require_memory(24 * len(rows) ** 2, "This covariance", "Name fewer terms.")
        labels, covariance = record.row_labels[rows], record.findings.covariance
        assert covariance is not None
        return pd.DataFrame(covariance.matrix(rows), labels, labels.copy())

    @with_covariance
    def test(self, hypotheses: str | list[str]) -> HypothesisTest:
        """Test linear hypotheses about the coefficients, each alone and all at once.

        Parameters
        ----------
        hypotheses : str or list of str
            In patsy's syntax, on the labels of `params`: ``"a = b"``, ``"a + 2*b = 1, c = 0"``.

        Returns
        -------
        HypothesisTest
            With the joint F ``statistic`` and its ``pvalue``, and a row for each hypothesis.

        Examples
        --------
        >>> import hdreg as hd
        >>> fit = hd.debiased_lasso("y ~ .", hd.datasets.load("diabetes"))
        >>> round(fit.test("s1 = 0, s2 = 0").pvalue, 3)
        0.071
        """
        return run_hypotheses(self._record, hypotheses)

    @unless(lacks_intervals)
    @as_in(Predicting.predict)
    def predict_interval(
        self,
        newdata: Any,
        kind: str = "mean",
        *,
        siglevel: float | None = None,
        unseen: str = "error",
        offset: Any = None,
    ) -> pd.DataFrame:
        """Predictions of new rows with their intervals, which are made on the scale of the link.

        Parameters
        ----------
        kind : {"mean", "observation"}
            For the row's mean; or for a new Gaussian response, with normal noise of one size.
        siglevel : float, optional
            The chance of a miss, if not the fit's own.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``lower`` and ``upper``, each by class if there are several.
            For survival they are hazard ratios to the mean of the fitted rows.

        Examples
        --------
        >>> import hdreg as hd
        >>> fit = hd.lm("y ~ bmi", hd.datasets.load("diabetes"))
        >>> fit.predict_interval({"bmi": [30]}).round(-1).iloc[0].tolist()
        [190.0, 180.0, 200.0]
        """
        return prediction_intervals(self._record, newdata, kind, siglevel, unseen, offset)

    @only_if(
        lambda record: record.has_fitted_values and record.response_family is None,
        "This table holds no model of the response to draw from.",
    )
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
            The columns ``sim_1``, ``sim_2``, ... hold numbers, counts, the levels of a binary or
            ordinal response, or the wins out of each row's trials. For Cox they hold uncensored
            times of the event, infinite for a row that outlives its stratum's last event.
        """
        nsim, seed, design = check_count("nsim", nsim), check_seed(seed), self._record.design
        require_memory(24 * nsim * self.nobs, "This simulation", "Use a smaller nsim.")
        rng, family = np.random.default_rng(seed), self._record.family
        draws = family.simulate(design.problem, self._record.fitted.eta, self.sigma, nsim, rng)
        if family.response in ("binary", "ordered") and design.problem.trials is None:
            draws = labelled.class_labels(design).to_numpy()[draws]
        frame = pd.DataFrame(draws.T, design.index.copy(), [f"sim_{i + 1}" for i in range(nsim)])
        frame.attrs["seed"] = seed
        return frame

    @only_if(lambda record: record.is_of_columns, "These rows are no terms. Use test().")
    def anova(self) -> pd.DataFrame:
        """Test each term of the formula as a whole, given the others.

        Returns
        -------
        DataFrame
            Indexed by term, with its number of columns ``df``, ``pvalue`` and ``pvalue_adj``.
            Multi-split fits add ``splits``, the number of splits that tested the term. Tables
            with standard errors add ``test``: a joint F test, or Bonferroni's where that has too
            few degrees of freedom.
        """
        spec, tests = self._record.design.spec, self._term_tests()
        tests.insert(
            0, "df", np.bincount(spec.term_of_column, minlength=len(spec.terms))[tests.index]
        )
        return tests.set_axis(pd.Index(spec.terms, name="term")[tests.index])

    @forwarding(ViewOptions)
    def tidy(self, level: int = 3, **shown: Unpack[ViewKeywords]) -> pd.DataFrame:
        """A row a coefficient: ``term``, ``estimate``, ``lower``, ``upper``, ``pvalue``, and so on.

        The arguments are those of `summary`, but every coefficient is listed by default.
        """
        view = self._record.coefficients(level).view(ViewOptions(**shown))
        frame = view.frame
        return (
            frame if frame.index.nlevels > 1 or frame.index.name else frame.rename_axis("term")
        ).reset_index()

    @forwarding(ViewOptions)
    def summary(self, level: int = 1, **shown: Unpack[ViewKeywords]) -> Table:
        """The regression table. One of up to 30 columns has every row.

        Parameters
        ----------
        level : {1, 2, 3}
            For a larger table. 1 lists the terms that the formula names while they fit on a page,
            the non-zero estimates and the smallest p-values, and folds many unpenalised rows, such
            as fixed effects, into one line. 2 adds rows with a p-value under 1, and 3 lists all.
        terms : str or list, optional
            Show just these terms or columns, whatever the level.
        top : int, optional
            Keep this many of the level's penalised rows: those with the smallest p-values.
        """
        return printing.summary(self._record, level, ViewOptions(**shown))

    @forwarding(ViewOptions)
    def plot(
        self, which: Any = None, *, ax: Axes | None = None, **shown: Unpack[ViewKeywords]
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
        return drawing.draw(self._record, self._plots(), which, ax, ViewOptions(**shown))

    @_with_errors
    def to_list(self) -> list[Any]:
        """This table as the one model of a ``maketables.ETable``, which calls this itself."""
        return [maketables.PlugIn(self)]

    @_with_errors
    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return maketables.coefficient_table(self._record)

    @property
    def __maketables_depvar__(self) -> str:
        return self._record.design.spec.response_name

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return self._record.facts.get("Fixed effects", "").replace(", ", "+") or None

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        return dict(self._record.design.variable_labels)

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        facts = self._record.facts
        return {"vcov_type": facts.get("Variance"), "clustervar": facts.get("Clusters") or None}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return list(maketables.statistics(self._record))

    def __maketables_stat__(self, key: str) -> Any:
        return maketables.statistics(self._record).get(key)

    def _brief(self) -> Table:
        return printing.brief(self._record)

    def _answer(self, question: Question) -> "Inference":
        return MarginsInference(margins_record(self._record, question))

    # A method without standard errors overrides the next two, and one with plots the third.

    def _interval(self, siglevel: float) -> tuple[Floats, Floats]:
        return self._record.findings.interval(siglevel)

    def _term_tests(self) -> pd.DataFrame:
        """`anova`'s columns after "df", by the term's position."""
        record = self._record
        return term_tests(
            record.findings,
            record.design.spec.term_of_column,
            adjust=record.adjust,
            joint=record.joint_terms,
            sandwich=record.sandwich,
        )

    def _plots(self) -> dict[str, drawing.Plot]:
        return drawing.common_plots(self._record)


@stored("MarginsInference")
class MarginsInference(Inference):
    """The Inference that ``margins()`` and ``means()`` return."""

    @forwarding(ViewOptions)
    def tidy(self, level: int = 3, **shown: Unpack[ViewKeywords]) -> pd.DataFrame:
        """As for any table, with a column for each variable that was set, the group and the class.

        The arguments are those of `summary`.
        """
        return self._record.details.beside(super().tidy(level, **shown))

    @with_covariance
    def test(self, hypotheses: str | list[str]) -> HypothesisTest:
        """Test linear hypotheses about the rows, each alone and all at once.

        Parameters
        ----------
        hypotheses : str or list of str
            On the labels of `params`, as in ``"(age = 60) - (age = 40) = 0"``.
        """
        findings = replace(self._record.findings, inverted=None)
        return run_hypotheses(replace(self._record, findings=findings), hypotheses)

    @forwarding(ViewOptions)
    def plot(
        self, which: Any = None, *, ax: Axes | None = None, **shown: Unpack[ViewKeywords]
    ) -> Any:
        """Draw the effect curve with its band; or without a variable to draw along, each row.

        Parameters
        ----------
        which : {"coefficients"}, optional
            Draw each row with its interval in any case, as the options below do.
        ax : matplotlib Axes, optional
        exponentiate, terms, top
            As in `summary`.
        """
        grid, options = self._record.details, ViewOptions(**shown)
        is_ratio_curve = grid.ratio_axis and shown == {"exponentiate": True}
        if which is not None or (options.given() and not is_ratio_curve):
            return super().plot(which, ax=ax, **shown)
        values = self.conf_int().assign(estimate=self.params)
        return grid.draw(values, f"{grid.title}, with {confidence(self.siglevel)} intervals", ax)
