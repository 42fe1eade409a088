"""The record behind every Inference: its findings, their labels, the fitted model and the text."""

import math
from dataclasses import field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hdreg.base.checks import check_choice
from hdreg.base.errors import InputError, list_some
from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.scaling import constant_columns, design_matrix, sd_factor
from hdreg.families import Family
from hdreg.formula import Design, NewRows
from hdreg.inference.findings import Findings
from hdreg.report.coefficients import Coefficients
from hdreg.report.plots.forest import coefficient_name
from hdreg.report.tables.table import Table
from hdreg.results import labelled
from hdreg.results.margins.regression import Regression
from hdreg.results.scores import Slopes
from hdreg.results.wording import constant_note, heading_lines
from hdreg.selection.unpenalized import null_loss
from hdreg.solvers.engine.elastic_net import ElasticNet

NO_REGRESSION = (
    "This table has kept no regression with standard errors to compute that from. Those of lm, glm "
    "and debiased_lasso do, unless an earlier release stored them: then fit the model again."
)


@stored("FittedModel")
class FittedModel:
    """The regression behind a table's residuals and predictions.

    Attributes
    ----------
    eta
        The linear predictor of the fitted rows.
    coefficients
        Those that predict, for the whole design and with any intercept first, by class if there
        are several. None if no regression on the design gives `eta`.
    selected, df_resid, sigma
        By default the non-zero columns, the rows less those, and the root of the mean deviance.
    """

    eta: Floats
    coefficients: Floats | None
    selected: Ints | None = None
    df_resid: int | None = None
    sigma: float | None = None


@stored("TableRecord", kw_only=True)
class TableRecord:
    """Findings on a design without its predictors. See `of_columns` and `of_estimands`.

    Attributes
    ----------
    family, response_family
        That of `model` and of the estimates' scale; and the response's own, if it is another, as
        for an average effect on a binary response.
    labels
        The rows' labels, if they are not the design's. They may have several levels.
    sds
        The SD of each row's column, or None if the rows are estimands, and no columns.
    is_on_link
        The estimates are on the scale of the link, so that they may be shown as ratios.
    adjust
        The name of the adjustment for multiplicity, in a table with standard errors.
    sandwich, joint_terms
        The covariance was estimated from the residuals; `anova` may test a term's columns jointly.
    listed, named
        The rows that a long summary lists, by default all; and the columns that the caller asked
        about, which come first.
    shown, starred, extra
        The columns that a summary prints after the interval, by default all; the one that gets
        stars, if any; and columns beyond those of the findings.
    method, legend, notes
        Lines after the call and the data; lines that say what the columns are; and remarks.
    doubts, cautions
        Reasons not to trust the findings, and the predictions. Every table prints both.
    remedy
        What to try when nothing is significant.
    facts
        The lines under this table's column in `compare`.
    regressions
        For margins: the fit with its predictors, or one for each imputed data set.
    details
        A stored record of the method's own, for the members that its class adds.
    """

    design: Design
    family: Family
    title: str
    findings: Findings
    siglevel: float
    seed: int | None = None
    model: FittedModel | None = None
    response_family: Family | None = None
    labels: pd.Index | None = None
    sds: Floats | None = None
    is_on_link: bool = True
    adjust: str = "none"
    sandwich: bool = False
    joint_terms: bool = False
    listed: Bools | None = None
    named: Ints | None = None
    shown: tuple[str, ...] | None = None
    starred: str | None = "pvalue_adj"
    extra: dict[str, Floats] = field(default_factory=dict)
    method: tuple[str, ...] = ()
    legend: tuple[str | Table, ...] = ()
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    remedy: str = ""
    facts: dict[str, str] = field(default_factory=dict)
    regressions: tuple[Regression, ...] = ()
    details: Any = None

    @classmethod
    def of_columns(
        cls, design: Design, family: Family, findings: Findings, coefficients: Floats, **own: Any
    ) -> Self:
        """A table of a regression's coefficients. It drops the design's predictors.

        `coefficients` are those of `FittedModel`, and `own` the other fields. Rows that are not
        one for each column need `labels`: in `findings.columns`, a class repeats its column, and
        a cut point has the intercept's -1.
        """
        problem = design.problem
        matrix = design_matrix(problem, centred=True, searched=False)
        sds = np.where(matrix.lengths > 0, matrix.scale, 0.0) * sd_factor(problem.n)
        constant = constant_columns(matrix)
        held = np.setdiff1d(constant, _nonzero(coefficients[int(problem.intercept) :]))
        own["notes"] = (*own.get("notes", ()), *constant_note(design, held))
        if "model" not in own:
            own["model"] = FittedModel(problem.linear_predictor(coefficients), coefficients)
        return cls(
            design=replace(design, problem=problem.columns(constant[:0]), inputs=None),
            family=family,
            findings=findings,
            sds=np.append(sds, 0.0)[findings.columns],
            **own,
        )

    def of_estimands(self, title: str, labels: pd.Index, findings: Findings, **own: Any) -> Self:
        """A table of other quantities from the same fit, such as margins or effects by group.

        `findings` come from `Findings.of_estimands`. Pass `is_on_link=True` for logs of ratios.
        """
        kept = ["design", "family", "response_family", "siglevel", "seed", "sandwich"]
        kept += ["method", "doubts", "facts"]
        fields: dict[str, Any] = {name: getattr(self, name) for name in kept}
        fields["is_on_link"] = False
        return type(self)(title=title, labels=labels, findings=findings, **fields | own)

    @property
    def is_of_columns(self) -> bool:
        return self.sds is not None

    @property
    def family_name(self) -> str:
        return (self.response_family or self.family).name

    @property
    def row_labels(self) -> pd.Index:
        """A new index of the rows' labels."""
        if self.labels is not None:
            return self.labels.copy()
        places = self.findings.columns + self.design.problem.intercept
        return labelled.term_labels(self.design)[places]

    @property
    def row_names(self) -> list[str]:
        """The labels as text, which is how hypotheses name the rows."""
        labels = self.row_labels
        return [coefficient_name(label, labels.nlevels) for label in labels]

    @property
    def heading(self) -> list[str]:
        """The call and the data."""
        return heading_lines(self.design, self.response_family or self.family)

    @property
    def printed_columns(self) -> tuple[str, ...]:
        """Those after the interval."""
        if self.shown is not None:
            return self.shown
        errors = ("std_error",) * (self.findings.std_error is not None)
        adjusted = ("pvalue_adj",) * (self.adjust != "none" or not errors)
        return (*errors, "pvalue", *adjusted, *self.extra)

    @property
    def starred_column(self) -> str | None:
        """The p-values that get the stars: the plain ones, if no adjusted ones are printed."""
        return self.starred and (self.starred if self.starred in self.printed_columns else "pvalue")

    @property
    def fit_statistics(self) -> dict[str, Any]:
        """The rows, and the events or the fit of the regression that predicts."""
        problem, family = self.design.problem, self.response_family or self.family
        statistics: dict[str, Any] = {"N": problem.n}
        if family.response == "survival":
            statistics["Events"] = int(np.count_nonzero(problem.y[:, 1]))
        elif self.predicts:
            name = "R-squared" if family.least_squares else "Deviance explained"
            statistics[name] = self.rsquared
        return statistics

    def series(self, values: Floats) -> pd.Series:
        """One value a row, under the rows' labels."""
        return pd.Series(values, self.row_labels, copy=True)

    def coefficients(self, level: int = 1) -> Coefficients:
        """The rows, as tables and plots take them. See `Inference.summary` for the levels."""
        level, findings = check_choice("level", level, (1, 2, 3)), self.findings
        listed = np.ones(len(findings.columns), dtype=bool)
        if self.listed is not None and level < 3:
            listed = self.listed | ((findings.pvalue < 1) & (level == 2))
        return Coefficients(
            pd.DataFrame(findings.table() | self.extra, self.row_labels),
            column=findings.columns,
            sd=self.sds,
            listed=listed,
            always=findings.free,
            family=self.family if self.is_on_link else None,
            resolve=self._resolve_columns if self.is_of_columns else self._resolve_estimands,
            rank=np.nan_to_num(findings.pvalue, nan=2.0),
        )

    def _resolve_columns(self, terms: Any) -> Ints:
        spec = self.design.spec
        columns = spec.resolve(terms)
        if len(others := np.setdiff1d(columns, self.findings.columns)):
            raise InputError(
                f"This fit did not assess {list_some(spec.columns[others])}. Fit it again with "
                "those among its terms."
            )
        return columns

    def _resolve_estimands(self, names: list[str]) -> Ints:
        """The rows with these labels, or with these first levels of their labels."""
        whole, first = pd.Index(self.row_names), self.row_labels.get_level_values(0).map(str)
        if lacking := [name for name in names if name not in whole and name not in first]:
            raise InputError(
                f"The table has no row {list_some(lacking)}. It has {list_some(whole)}."
            )
        return np.flatnonzero(whole.isin(names) | first.isin(names))

    # The rest is of the fitted model.

    @property
    def lacks_margins(self) -> str | None:
        reasons = [regression.lacks_margins for regression in self.regressions] or [NO_REGRESSION]
        return next(filter(None, reasons), None)

    @property
    def has_fitted_values(self) -> bool:
        return self.model is not None

    @property
    def predicts(self) -> bool:
        return self.model is not None and self.model.coefficients is not None

    @property
    def fitted(self) -> FittedModel:
        assert self.model is not None
        return self.model

    @property
    def used(self) -> Ints:
        """The columns that predictions use."""
        assert self.fitted.coefficients is not None
        return _nonzero(self.fitted.coefficients[int(self.design.problem.intercept) :])

    @property
    def slopes(self) -> Slopes:
        assert self.fitted.coefficients is not None
        used, shift = self.used, int(self.design.problem.intercept)
        return Slopes(self.design, used, self.fitted.coefficients[used + shift])

    @property
    def selected(self) -> Ints:
        return self.used if self.fitted.selected is None else self.fitted.selected

    def link(self, new: NewRows | None) -> Floats:
        """A new array: the linear predictor of the fitted rows, or of new ones in `used`."""
        coefficients, shift = self.fitted.coefficients, int(self.design.problem.intercept)
        if new is None or coefficients is None:
            return self.fitted.eta.copy()
        eta = new.X @ coefficients[self.used + shift] + (coefficients[0] if shift else 0.0)
        if new.offset is None:
            return eta
        return eta + (new.offset[:, None] if new.offset.ndim < eta.ndim else new.offset)

    @property
    def df_resid(self) -> int:
        if self.fitted.df_resid is not None:
            return self.fitted.df_resid
        problem = self.design.problem
        return max(problem.n - len(self.selected) - problem.intercept, 0)

    @property
    def deviance(self) -> float:
        problem = self.design.problem
        mean = self.family.deviance(problem, self.fitted.eta)
        return float(mean * problem.likelihood_weights.sum())

    @property
    def null_deviance(self) -> float:
        problem = self.design.problem
        mean = null_loss(problem, ElasticNet(family=self.family))
        return float(mean * problem.likelihood_weights.sum())

    @property
    def rsquared(self) -> float:
        null = self.null_deviance
        return 1 - self.deviance / null if null > 0 else 0.0

    @property
    def sigma(self) -> float:
        if self.fitted.sigma is not None:
            return self.fitted.sigma
        return math.sqrt(max(self.deviance, 0) / self.df_resid) if self.df_resid else math.nan


def _nonzero(slopes: Floats) -> Ints:
    return np.flatnonzero(slopes if slopes.ndim == 1 else slopes.any(axis=1))


def unpenalised(findings: Findings) -> Ints:
    """The columns that are always in the model."""
    return findings.columns[findings.free & (findings.columns >= 0)]


def unpenalised_lines(
    design: Design, findings: Findings, meaning: str = "and so not adjusted"
) -> list[str]:
    """A legend's line on the unpenalised columns, if there are any."""
    names = design.spec.columns[unpenalised(findings)]
    return [f"Always in the model, {meaning}: {list_some(names)}."] if len(names) else []
