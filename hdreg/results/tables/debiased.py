"""The Inference of the debiased lasso."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from hdreg.base.errors import InputError, list_some
from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints
from hdreg.families import Family
from hdreg.formula import Design
from hdreg.inference.debias.debiasing import Corrections, Pilot
from hdreg.inference.multiplicity import ADJUSTMENTS, adjust_pvalues
from hdreg.report.coefficients import Coefficients
from hdreg.results import labelled
from hdreg.results.fitted import counted
from hdreg.results.tables.inference import Inference


@stored("DebiasedInference")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DebiasedInference(Inference):
    """The Inference that `debiased_lasso` returns. It adds `bse` and `pilot_params`.

    Debiased estimates are not sparse, and together they predict badly. So `selected`, `predict`
    and the residuals are those of the pilot fit.
    """

    _headings: ClassVar[dict[str, str]] = {"std_error": "Std. error", **Inference._headings}

    _df: float
    _adjust: str
    _method: tuple[str, ...]

    @property
    def bse(self) -> pd.Series:
        """The standard errors. A coefficient that cannot be assessed has infinity."""
        return self._series(self._table["std_error"])

    @property
    def pilot_params(self) -> pd.Series:
        """The coefficients of the pilot fit, which predictions use."""
        return pd.Series(labelled.point_coefficients(self._design, self._raw))

    def conf_int(
        self, siglevel: float | None = None, *, alpha: float | None = None
    ) -> pd.DataFrame:
        """The intervals, in the columns ``lower`` and ``upper``. See `Inference.conf_int`."""
        return super().conf_int(siglevel, alpha=alpha)[self._asked]

    def anova(self) -> pd.DataFrame:
        """Bonferroni's test of each term, over those of its columns that were asked for."""
        return super().anova().dropna()

    @property
    def _asked(self) -> Bools:
        return ~np.isnan(self._table["pvalue"])

    def _series(self, values: Floats) -> pd.Series:
        return super()._series(values)[self._asked]

    def _coefficients(self, level: int = 1) -> Coefficients:
        whole = super()._coefficients(level)
        return replace(whole, listed=whole.listed & self._asked, resolve=self._resolve_asked)

    def _resolve_asked(self, terms: Any) -> Ints:
        spec = self._design.spec
        columns = spec.resolve(terms)
        if len(others := columns[~self._asked[columns + self._design.problem.intercept]]):
            raise InputError(
                f"This fit did not assess {list_some(spec.columns[others])}. Name them in the "
                "terms of debiased_lasso."
            )
        return columns

    def _interval(self, siglevel: float) -> tuple[Floats, Floats]:
        return _interval(self._table["estimate"], self._table["std_error"], self._df, siglevel)

    def _listed(self, level: int) -> Bools:
        if not self._asked.all():
            return self._asked
        found = (self.pilot_params.to_numpy() != 0) | (self._table["pvalue_adj"] < self.siglevel)
        return found | ((self._table["pvalue"] < 1) & (level == 2))

    def _method_lines(self) -> list[str]:
        return list(self._method)

    def _legend_lines(self) -> list[str]:
        tests = int(self._asked.sum()) - len(self._free) - self._design.problem.intercept
        level = self._confidence()
        lines = [
            f"Lower, Upper, p-value: the {level} interval and the test of that column alone.",
            f"Adj. p-value: {ADJUSTMENTS[self._adjust]} over {counted(tests, 'column')}.",
        ]
        if not self._listed(1).all() and self._asked.all():
            lines.append("Level 1 lists the pilot's columns and the significant ones.")
        return lines + self._free_lines()


def _interval(estimate: Floats, se: Floats, df: float, siglevel: float) -> tuple[Floats, Floats]:
    half = -special.stdtrit(min(df, 1e15), siglevel / 2) * se
    return estimate - half, estimate + half


def make_debiased_inference(
    design: Design,
    family: Family,
    pilot: Pilot,
    columns: Ints,
    found: Corrections,
    *,
    nodewise: float,
    siglevel: float,
    adjust: str,
    seed: int | None,
    notes: tuple[str, ...],
) -> DebiasedInference:
    """The table of the intercept and `columns`. Other rows hold NaN, and are never shown."""
    problem, shift = design.problem, int(design.problem.intercept)
    start = labelled.stacked(design, pilot.point)[:, 0]
    places = np.concatenate([np.arange(shift), columns + shift])
    estimate, se = np.full((2, len(start)), np.nan)
    estimate[places], se[places] = start[places] + found.step, found.se
    pvalue = 2 * special.stdtr(min(pilot.df, 1e15), -np.abs(estimate / se))
    adjusted, tested = pvalue.copy(), np.setdiff1d(columns, problem.free) + shift
    adjusted[tested] = adjust_pvalues(pvalue[tested], adjust)
    lower, upper = _interval(estimate, se, pilot.df, siglevel)
    table: dict[str, Any] = {"estimate": estimate, "std_error": se, "lower": lower, "upper": upper}
    return DebiasedInference._build(
        design,
        family,
        title="Debiased lasso",
        table=table | {"pvalue": pvalue, "pvalue_adj": adjusted},
        siglevel=siglevel,
        seed=seed,
        predictor=start,
        notes=notes,
        _df=float(pilot.df),
        _adjust=adjust,
        _method=(_pilot_line(family, pilot), _scores_line(nodewise, found)),
    )


def _pilot_line(family: Family, pilot: Pilot) -> str:
    gaussian, lambda_ = family.least_squares, pilot.point.grid[0]
    if lambda_ == 0:
        return f"Pilot: {'least squares' if gaussian else 'maximum likelihood'}"
    return (
        f"Pilot: {'scaled' if gaussian else 'logistic'} lasso at lambda = {lambda_:.4g}, with "
        f"{counted(pilot.point.beta.nnz, 'column')}; it makes the predictions and residuals"
    )


def _scores_line(nodewise: float, found: Corrections) -> str:
    if nodewise == 0:
        return "Scores: exact projections, without a penalty"
    capped = int(found.capped.sum())
    stopped = f"; {capped:,} stopped sooner, at half as many columns as rows" if capped else ""
    return f"Scores: square-root lassos at lambda = {nodewise:.4g}{stopped}"
