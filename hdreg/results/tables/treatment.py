"""The Inference of a treatment's effect."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.checks import check_number, check_numbers
from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Bools, Floats, Ints, Seed
from hdreg.data.pairwise import column_sds
from hdreg.families import Family, Gaussian
from hdreg.formula import Design
from hdreg.formula.roles import Roles
from hdreg.inference.findings import Findings
from hdreg.inference.treatment.analysis import Analysis, Plan, predictor
from hdreg.inference.treatment.doubly_robust import Overlap
from hdreg.inference.treatment.estimates import Estimates
from hdreg.inference.treatment.instruments import AndersonRubin, FirstStage
from hdreg.inference.treatment.prepare import Prepared
from hdreg.inference.treatment.study import Study
from hdreg.report.coefficients import ViewOptions
from hdreg.report.tables.cells import format_number
from hdreg.report.tables.table import Table
from hdreg.results.fitted import constant_note, heading_lines
from hdreg.results.tables import treatment_text
from hdreg.results.tables.treatment_text import Specification
from hdreg.results.tables.wald import WaldInference


@stored("TreatmentInference", kw_only=True)
class TreatmentInference(WaldInference):
    """The Inference that `treatment_effect` returns. Its rows are the treatments' columns.

    Only double selection without fixed effects is one regression, and so can predict new rows.
    """

    _specification: Specification
    _fitted_family: Family
    """That of the response's equations. An average effect is on the scale of the mean."""
    _df_resid: int
    _repeats: Floats
    _folds: Ints | None
    _first_stage: FirstStage | None
    _overlap: Overlap | None

    @property
    def family(self) -> str:
        """The name of the response's family."""
        return self._fitted_family.name

    @property
    def method(self) -> str:
        """``"double"``, ``"partial"`` or ``"crossfit"``."""
        return self._specification.method

    @property
    def estimand(self) -> str:
        """``"coefficient"``, ``"ate"`` or ``"att"``."""
        return self._specification.estimand

    @property
    def selected(self) -> pd.Index:
        """The controls that were selected for any equation, without the unpenalised ones."""
        return self._design.spec.columns[self._specification.selected]

    @property
    def selection(self) -> pd.DataFrame:
        """The selected controls by equation: the share of its fits that selected each.

        Without cross-fitting that is 0 or 1. An equation that had a learner has no column.
        """
        shares = self._specification.shares
        return pd.DataFrame(shares, self.selected, list(shares), copy=True)

    @property
    def overlooked(self) -> pd.Index:
        """Controls that the lassos left out, and that move an estimate by half a standard error.

        If there are any, fit again with ``search="forward"``.
        """
        found = self._specification
        return self._design.spec.columns[found.overlooked[: None if found.is_short else 0]]

    @property
    def df_resid(self) -> int:
        """The rows less the coefficients and the fixed effects that were fitted to them."""
        return self._df_resid

    @property
    def n_singletons(self) -> int:
        """The rows dropped because a fixed effect would fit them exactly."""
        return self._specification.singletons

    @property
    def repeats(self) -> pd.DataFrame:
        """The estimates of each repeat of cross-fitting, whose median is `params`."""
        return pd.DataFrame(self._repeats, columns=self._labels, copy=True).rename_axis("repeat")

    @property
    def foldid(self) -> pd.DataFrame:
        """Each row's fold from 0, with a column for each repeat."""
        if self._folds is None:
            raise AttributeError("Only method='crossfit' has folds.")
        return pd.DataFrame(self._folds.T, self._design.index.copy(), dtype=np.int64, copy=True)

    @property
    def instruments(self) -> pd.Index:
        """The instruments' columns that were used."""
        return self._design.spec.columns[self._instrumented.used]

    @property
    def first_stage(self) -> pd.Series:
        """Each treatment's first-stage F, given the other treatments, under the fit's variance."""
        return self._series(self._instrumented.statistics)

    @property
    def propensity(self) -> pd.Series:
        """Each row's estimated chance of treatment, before clipping."""
        return pd.Series(self._averaged.propensity, self._design.index.copy(), copy=True)

    @property
    def n_clipped(self) -> int:
        """The rows whose chance of treatment was clipped."""
        return int(self._averaged.clipped.sum())

    def anderson_rubin(self, siglevel: float | None = None) -> pd.DataFrame:
        """The confidence set for one treatment's effect that holds however weak the instruments.

        Parameters
        ----------
        siglevel : float, optional
            The chance of a miss, if not the fit's own.

        Returns
        -------
        DataFrame
            A row for each interval of the set, with ``lower`` and ``upper``, which may be infinite.
            No rows mean that the instruments contradict each other.

        Examples
        --------
        >>> import hdreg as hd
        >>> import numpy as np
        >>> z, x, shared = np.random.default_rng(0).standard_normal((3, 300))
        >>> d = z + x + shared
        >>> y = 2 * d + x + shared
        >>> hd.treatment_effect("y ~ x", treatment="d", instruments="z").anderson_rubin().round(1)
           lower  upper
        0    1.9    2.1
        """
        level = self.siglevel if siglevel is None else siglevel
        level, test = check_number("siglevel", level, above=0, below=1), self._weak_test()
        if len(self._labels) > 1:
            raise InputError(
                "An Anderson-Rubin interval is for one treatment column. Test values of several "
                "with anderson_rubin_test()."
            )
        return pd.DataFrame(test.intervals(level), columns=["lower", "upper"], dtype=np.float64)

    def anderson_rubin_test(self, effects: Any = 0.0) -> float:
        """The p-value of some effects, which holds however weak the instruments.

        Parameters
        ----------
        effects : float or list
            One value for all the treatments' columns, or one for each in the order of `params`.
        """
        if isinstance(effects, pd.Series) and set(effects.index) == set(self._labels):
            effects = effects[self._labels]
        values, k = check_numbers("effects", effects), len(self._labels)
        if len(values) not in (1, k):
            raise InputError(
                f"effects has {len(values):,} values. Give one, or one for each of {k}."
            )
        return float(self._weak_test().pvalue(np.broadcast_to(values, k)))

    def simulate(self, nsim: int = 1, *, seed: Seed = None) -> pd.DataFrame:
        """Draw new responses for the fitted rows. See `Inference.simulate`."""
        if self._family != self._fitted_family:
            raise InputError(f"An average effect holds no {self.family} model to draw from.")
        return super().simulate(nsim, seed=seed)

    def _weak_test(self) -> AndersonRubin:
        if self._first_stage is None:
            raise InputError("The Anderson-Rubin test is for a fit with instruments.")
        return self._first_stage.test

    @property
    def _instrumented(self) -> FirstStage:
        if self._first_stage is None:
            raise AttributeError("This fit has no instruments.")
        return self._first_stage

    @property
    def _averaged(self) -> Overlap:
        if self._overlap is None:
            raise AttributeError("Only estimand='ate' and 'att' estimate the chance of treatment.")
        return self._overlap

    @property
    def _headings(self) -> dict[str, str]:  # type: ignore[override]
        """One treatment has nothing to adjust for."""
        several = len(self._findings.columns) > 1
        return {k: v for k, v in WaldInference._headings.items() if several or k != "pvalue_adj"}

    @property
    def _starred(self) -> str:  # type: ignore[override]
        return list(self._headings)[-1]

    @property
    def _plots(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*WaldInference._plots, *(() if self._overlap is None else ("overlap",)))

    @property
    def _slopes(self) -> Floats:
        if self._predictor is None:
            raise InputError(
                "This fit cannot predict new rows: only method='double' for a coefficient, without "
                "absorb, is one regression. To predict, use glmnet."
            )
        return super()._slopes

    def _listed(self, level: int) -> Bools:
        return np.ones(len(self._findings.columns), dtype=bool)

    def _heading_lines(self) -> list[str]:
        return heading_lines(self._design, self._fitted_family)

    def _legend_lines(self) -> list[Any]:
        labels = self._design.spec.columns
        lines = treatment_text.legend(self._findings, self._confidence(), self._adjust)
        return [*lines, *self._ratios(), *self._specification.selection_lines(labels)]

    def _ratios(self) -> list[Table]:
        if self._family.ratio_name is None:
            return []
        view = self._coefficients().view(ViewOptions(exponentiate=True))
        names = {"estimate": view.heading, "lower": "Lower", "upper": "Upper"}
        return [Table(view.frame[list(names)].rename(columns=names), max_rows=None)]

    def _paper_rows(self) -> dict[str, str]:
        """The lines under this specification's column in `compare`."""
        rows = self._specification.rows()
        rows |= {"Response": self._design.spec.response_name, "Family": self.family}
        stage = self._first_stage
        rows["Instruments"] = "" if stage is None else f"{len(stage.used):,}"
        rows["First-stage F"] = "" if stage is None else format_number(stage.statistics.min())
        return rows | {"Rows": f"{self.nobs:,}"}

    def _warnings(self) -> list[str]:
        return [*self._doubts, *self._specification.search_doubts(self._design.spec.columns)]

    def _draw(self, which: str, ax: Axes | None, terms: Any, top: int | None) -> Axes:
        from hdreg.report.plots.overlap import plot_overlap

        found = self._averaged
        limits = found.low, found.high
        return plot_overlap(found.propensity, found.treated, limits, self._labels[0], ax)


def make_treatment_inference(
    design: Design,
    prepared: Prepared,
    plan: Plan,
    found: Analysis,
    siglevel: float,
    adjust: str,
) -> TreatmentInference:
    """The result of an analysis. Its `_doubts` are for the front end to warn of."""
    study, roles, rows = prepared.study, design.roles, prepared.rows
    labels, stage, overlap = design.spec.columns, found.first_stage, found.overlap
    specification = _specify(design, prepared, plan, found)
    of_counts, doubts = study.family.response == "count", list(found.warnings)
    lines = specification.method_lines(labels, study.treatments, of_counts=of_counts)
    if stage is not None:
        lines += treatment_text.instrument_lines(stage, len(roles.instruments), labels)
        doubts += treatment_text.weak_instruments(stage, siglevel)
    if overlap is not None:
        lines += treatment_text.overlap_lines(overlap)
        doubts += treatment_text.poor_overlap(overlap, plan.estimand)
    if plan.variance.kind != "classical":
        counts, names = found.estimates.carriers, labels[study.treatments]
        doubts += treatment_text.few_carriers(counts, names, bool(study.clusters))
    is_one_fit = (plan.method, plan.estimand, study.effects) == ("double", "coefficient", None)
    given = np.column_stack([prepared.given[j] for j in study.treatments.tolist()])
    folds = None
    if plan.folds is not None:
        cells = [np.ravel_multi_index(tuple(ids), ids.max(axis=1) + 1) for ids in plan.folds]
        folds = np.array(cells)
    kept = replace(design, problem=prepared.outcomes, reserved={}, roles=Roles())
    if len(rows) < design.problem.n:
        kept = replace(kept, index=design.index[rows], rows=design.rows[rows])
    return TreatmentInference(
        kept,
        siglevel=siglevel,
        seed=plan.seed,
        _response=study.family if overlap is None else Gaussian(),
        _title=treatment_text.TITLES[plan.estimand],
        _findings=_findings(study, plan, found.estimates, siglevel, adjust),
        _sds=column_sds(prepared.outcomes.with_columns(given)),
        _predictor=predictor(prepared, found) if is_one_fit else None,
        _eta=found.eta,
        _method=tuple(lines),
        _notes=tuple(constant_note(design, prepared.constant)),
        _adjust=adjust,
        _sandwich=plan.variance.kind != "classical",
        _joint_terms=True,
        _specification=specification,
        _fitted_family=study.family,
        _df_resid=found.estimates.df_resid,
        _repeats=found.repeats,
        _folds=folds,
        _first_stage=stage,
        _overlap=overlap,
        _doubts=tuple(doubts),
    )


def _findings(
    study: Study, plan: Plan, estimates: Estimates, siglevel: float, adjust: str
) -> Findings:
    covariance, k = estimates.covariance(plan.variance).compact(), len(estimates.coef)
    df = np.minimum(estimates.df, plan.variance.df(study.n, np.inf))
    if plan.variance.kind == "classical":
        df = np.full(k, estimates.df_resid if study.family.has_dispersion else np.inf, dtype=float)
    return Findings.from_errors(
        study.treatments,
        np.zeros(k, dtype=bool),
        estimates.coef,
        np.sqrt(np.maximum(covariance.variances, 1e-300)),
        df,
        covariance,
        siglevel=siglevel,
        adjust=adjust,
        seed=plan.seed,
        progress=plan.progress,
    )


def _specify(design: Design, prepared: Prepared, plan: Plan, found: Analysis) -> Specification:
    study, roles, selected = prepared.study, design.roles, found.controls
    learners = {
        role: type(learner).__name__
        for role, learner in plan.learners._asdict().items()
        if learner is not None and prepared.features is not None
    }
    if found.first_stage is None:
        learners.pop("instruments", None)
    return Specification(
        method=plan.method,
        estimand=plan.estimand,
        learners=learners,
        nfolds=0 if plan.folds is None else int(np.prod(plan.folds[0].max(axis=1) + 1)),
        repeats=len(found.repeats),
        variance=plan.variance.label,
        clusters={n: int(c.max()) + 1 for n, c in zip(roles.clusters, study.clusters, strict=True)},
        factors={
            name: int(np.count_nonzero(np.bincount(codes[prepared.rows])))
            for name, codes in roles.absorbed.items()
        },
        absorbed=study.absorbed,
        singletons=design.problem.n - study.n,
        free=np.setdiff1d(design.problem.free, np.union1d(roles.treatments, roles.instruments)),
        candidates=len(study.candidates),
        selected=selected,
        forward=plan.forward,
        overlooked=found.search.overlooked.columns,
        shift=found.search.overlooked.shift if found.search.overlooked.matter else 0.0,
        shares={
            name: np.mean([np.isin(selected, one) for one in fits], axis=0)
            for name, fits in found.selected.items()
        },
    )
