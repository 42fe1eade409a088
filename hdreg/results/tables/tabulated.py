"""The numbers of a regression table, under their labels. Its text and plots are written on this."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from hdreg.base.checks import check_choice
from hdreg.base.errors import InputError, list_some
from hdreg.base.types import Axes, Bools, Floats, Ints
from hdreg.data.scaling import constant_columns, design_matrix, sd_factor
from hdreg.families import Family
from hdreg.formula import Design, NewRows
from hdreg.inference.findings import Findings
from hdreg.report.coefficients import Coefficients
from hdreg.results import labelled
from hdreg.results.fitted import Inferred, constant_note
from hdreg.results.one_fit import Predicting
from hdreg.selection.unpenalized import null_loss
from hdreg.solvers.engine.elastic_net import ElasticNet


@dataclass(frozen=True, eq=False, kw_only=True)
class Tabulated(Inferred, Predicting):
    """Findings on a design whose predictors are no longer kept."""

    # A method is a stored subclass of Inference, made by `_build`. It writes `_interval`, and may
    # override the class variables here and the methods after `_interval`.
    _headings: ClassVar[dict[str, str]] = {"pvalue": "p-value", "pvalue_adj": "Adj. p-value"}
    """The columns of the findings that a summary prints after the interval, and their headings."""
    _formats: ClassVar[dict[str, str]] = {"pvalue": "pvalue", "pvalue_adj": "pvalue"}
    _starred: ClassVar[str | None] = "pvalue_adj"
    _plots: ClassVar[tuple[str, ...]] = ("residuals", "qq", "coefficients")
    _plots_by_term: ClassVar[tuple[str, ...]] = ("coefficients",)
    """The plots that take `terms` and `top`."""
    _plots_self_sized: ClassVar[tuple[str, ...]] = ()
    """Those that keep their own number of rows in a figure of several plots."""

    siglevel: float
    seed: int | None
    _title: str
    _findings: Findings
    _sds: Floats
    """The SD of each row's column."""
    _predictor: Floats | None
    """The coefficients that predict, for the whole design and with any intercept first."""
    _eta: Floats
    """Their linear predictor on the fitted rows."""
    _method: tuple[str, ...] = ()
    """Lines for the summary's header, after the call and the data."""
    _notes: tuple[str, ...] = ()
    _doubts: tuple[str, ...] = ()
    _named: Ints | None = None
    """The columns that the caller asked about, which a summary lists first."""

    @classmethod
    def _build(
        cls, design: Design, family: Family, findings: Findings, predictor: Floats, **own: Any
    ) -> Self:
        """The result of a method, which gives the other fields as `own`."""
        problem = design.problem
        matrix = design_matrix(problem, centred=True, searched=False)
        sds = np.where(matrix.lengths > 0, matrix.scale, 0.0) * sd_factor(problem.n)
        slopes, constant = predictor[int(problem.intercept) :], constant_columns(matrix)
        held = constant_note(design, constant[slopes[constant] == 0])
        return cls(
            replace(design, problem=problem.columns(constant[:0])),
            _response=family,
            _findings=findings,
            _sds=np.append(sds, 0.0)[findings.columns],
            _predictor=predictor,
            _eta=problem.linear_predictor(predictor),
            _notes=(*own.pop("_notes", ()), *held),
            **own,
        )

    @property
    def params(self) -> pd.Series:
        """Every estimate, zeros included."""
        return self._series(self._findings.estimate)

    @property
    def pvalues(self) -> pd.Series:
        """The p-value of each coefficient, taken alone."""
        return self._series(self._findings.pvalue)

    @property
    def pvalues_adj(self) -> pd.Series:
        """The p-values adjusted for testing all the penalised columns.

        The intercept and unpenalised terms are outside that family, and keep their own p-values.
        """
        return self._series(self._findings.pvalue_adj)

    @property
    def df_resid(self) -> int:
        """The rows less the selected columns and the intercept, or 0."""
        return max(self.nobs - self.df - self._design.problem.intercept, 0)

    @property
    def deviance(self) -> float:
        """The residual deviance, which for least squares is the residual sum of squares."""
        problem = self._design.problem
        return float(self._family.deviance(problem, self._eta) * problem.likelihood_weights.sum())

    @property
    def null_deviance(self) -> float:
        """The deviance with only the intercept, if there is one, and the offset."""
        problem = self._design.problem
        mean = null_loss(problem, ElasticNet(family=self._family))
        return float(mean * problem.likelihood_weights.sum())

    @property
    def rsquared(self) -> float:
        """The share of the null deviance that the model explains on the fitted rows."""
        null = self.null_deviance
        return 1 - self.deviance / null if null > 0 else 0.0

    @property
    def sigma(self) -> float:
        """The root of `deviance` over `df_resid`: for least squares, the noise level."""
        return math.sqrt(max(self.deviance, 0) / self.df_resid) if self.df_resid else math.nan

    @abstractmethod
    def _interval(self, siglevel: float) -> tuple[Floats, Floats]:
        """The lower and upper ends at any level."""

    def _simultaneous_interval(self, siglevel: float) -> tuple[Floats, Floats]:
        raise InputError(
            "Simultaneous intervals need standard errors, and this table has none. Use "
            "debiased_lasso, or divide siglevel by the number of intervals."
        )

    def _listed(self, level: int) -> Bools:
        """The rows that a summary lists at level 1 or 2."""
        return (self._findings.estimate != 0) | ((self._findings.pvalue < 1) & (level == 2))

    def _method_lines(self) -> list[str]:
        return list(self._method)

    def _legend_lines(self) -> list[str]:
        """Lines under the table that say what its columns are."""
        return []

    def _note_lines(self) -> list[str]:
        """What the design and the method had to say."""
        return [*self._design.notes, *self._notes]

    def _warnings(self) -> list[str]:
        """Reasons not to trust the findings. Even the briefest table prints them."""
        return list(self._doubts)

    def _more_power(self) -> str:
        """A sentence on what to try when nothing is significant."""
        return ""

    def _term_tests(self) -> pd.DataFrame:
        """`anova`'s columns after "df", by the term's position. Bonferroni's test by default."""
        found = self._findings
        slopes = found.columns >= 0
        term = self._design.spec.term_of_column[found.columns[slopes]]
        single, adjusted = (
            pd.Series(p[slopes]).groupby(term) for p in (found.pvalue, found.pvalue_adj)
        )
        pvalue = np.minimum(single.min() * single.count(), 1)
        return pd.DataFrame({"pvalue": pvalue, "pvalue_adj": np.maximum(adjusted.min(), pvalue)})

    def _draw(self, which: str, ax: Axes | None, terms: Any, top: int | None) -> Axes:
        """Draw one of the plots that a method adds to `_plots`."""
        raise InputError(f"This result has no plot {which!r}.")

    @property
    def _slopes(self) -> Floats:
        if self._predictor is None:
            raise InputError(f"{self._title} has no coefficients that predict new rows.")
        return self._predictor[int(self._design.problem.intercept) :]

    @property
    def _used(self) -> Ints:
        return np.flatnonzero(self._slopes)

    def _link(self, new: NewRows | None) -> Floats:
        if new is None:
            return self._eta.copy()
        eta = new.X @ self._slopes[self._used]
        if self._design.problem.intercept and self._predictor is not None:
            eta += self._predictor[0]
        return eta if new.offset is None else eta + new.offset

    @property
    def _free(self) -> Ints:
        """The unpenalised columns."""
        return self._findings.columns[self._findings.free & (self._findings.columns >= 0)]

    @property
    def _labels(self) -> pd.Index:
        places = self._findings.columns + self._design.problem.intercept
        return labelled.term_labels(self._design)[places]

    def _confidence(self) -> str:
        return f"{100 * (1 - self.siglevel):.10g}%"

    def _free_lines(self, meaning: str = "and so not adjusted") -> list[str]:
        """A legend's line on the unpenalised columns, if there are any."""
        names = list_some(self._design.spec.columns[self._free])
        return [f"Always in the model, {meaning}: {names}."] if len(self._free) else []

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values, self._labels, copy=True)

    def _resolve(self, terms: Any) -> Ints:
        spec = self._design.spec
        columns = spec.resolve(terms)
        if len(others := np.setdiff1d(columns, self._findings.columns)):
            raise InputError(
                f"This fit did not assess {list_some(spec.columns[others])}. Fit it again with "
                "those among its terms."
            )
        return columns

    def _coefficients(self, level: int = 1) -> Coefficients:
        level, found = check_choice("level", level, (1, 2, 3)), self._findings
        return Coefficients(
            pd.DataFrame(found.table(), self._labels),
            column=found.columns,
            sd=self._sds,
            listed=np.ones(len(found.columns), dtype=bool) if level == 3 else self._listed(level),
            always=found.free,
            family=self._family,
            resolve=self._resolve,
            rank=np.nan_to_num(found.pvalue, nan=2.0),
        )
