"""The Inference of a treatment's effect."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.checks import check_number, check_numbers
from hdreg.base.errors import InputError, warn
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats, Ints
from hdreg.data.pairwise import column_sds
from hdreg.families import Gaussian
from hdreg.formula import Design
from hdreg.formula.roles import Roles
from hdreg.inference.treatment.analysis import Analysis, Plan, predictor
from hdreg.inference.treatment.doubly_robust import Overlap
from hdreg.inference.treatment.findings import treatment_findings
from hdreg.inference.treatment.instruments import FirstStage
from hdreg.inference.treatment.prepare import Prepared
from hdreg.report.coefficients import ViewOptions
from hdreg.report.plots.overlap import plot_overlap
from hdreg.report.tables.cells import format_number
from hdreg.report.tables.table import Table
from hdreg.results.result import only_if
from hdreg.results.tables import treatment_text
from hdreg.results.tables.drawing import Plot
from hdreg.results.tables.inference import Inference
from hdreg.results.tables.record import FittedModel, TableRecord
from hdreg.results.tables.treatment_text import Specification
from hdreg.results.wording import confidence, constant_note


@stored("TreatmentDetails")
class TreatmentDetails:
    """The details of a treatment's table. `repeats` and `folds` have a row for each repeat."""

    specification: Specification
    repeats: Floats
    folds: Ints | None
    first_stage: FirstStage | None
    overlap: Overlap | None


def _is_instrumented(record: TableRecord) -> bool:
    return record.details.first_stage is not None


_weak_test = only_if(_is_instrumented, "The Anderson-Rubin test is for a fit with instruments.")
_instrumented = only_if(_is_instrumented, "This fit has no instruments.")
_averaged = only_if(
    lambda record: record.details.overlap is not None,
    "Only estimand='ate' and 'att' estimate the chance of treatment.",
)
_cross_fitted = only_if(
    lambda record: record.details.folds is not None, "Only method='crossfit' has folds."
)


@stored("TreatmentInference")
class TreatmentInference(Inference):
    """The Inference that `treatment_effect` returns. Its rows are the treatments' columns.

    Only double selection without fixed effects is one regression, and so can predict new rows.
    `selected` has the controls that were selected for any equation, without the unpenalised ones.
    """

    @property
    def method(self) -> str:
        """``"double"``, ``"partial"`` or ``"crossfit"``; or in a panel ``"imputation"``."""
        return self._record.details.specification.method

    @property
    def estimand(self) -> str:
        """``"coefficient"``, ``"ate"`` or ``"att"``."""
        return self._record.details.specification.estimand

    @property
    def selection(self) -> pd.DataFrame:
        """The selected controls by equation: the share of its fits that selected each.

        Without cross-fitting that is 0 or 1. An equation that had a learner has no column.
        """
        shares = self._record.details.specification.shares
        return pd.DataFrame(shares, self.selected, list(shares), copy=True)

    @property
    def overlooked(self) -> pd.Index:
        """Controls that the lassos left out, and that move an estimate by half a standard error.

        If there are any, fit again with ``search="forward"``.
        """
        found = self._record.details.specification
        return self._record.design.spec.columns[found.overlooked[: None if found.is_short else 0]]

    @property
    def n_singletons(self) -> int:
        """The rows dropped because a fixed effect would fit them exactly."""
        return self._record.details.specification.singletons

    @property
    def repeats(self) -> pd.DataFrame:
        """The estimates of each repeat of cross-fitting, whose median is `params`."""
        return pd.DataFrame(
            self._record.details.repeats, columns=self._record.row_labels, copy=True
        ).rename_axis("repeat")

    @_cross_fitted
    @property
    def foldid(self) -> pd.DataFrame:
        """Each row's fold from 0, with a column for each repeat."""
        return pd.DataFrame(
            self._record.details.folds.T,
            self._record.design.index.copy(),
            dtype=np.int64,
            copy=True,
        )

    @_instrumented
    @property
    def instruments(self) -> pd.Index:
        """The instruments' columns that were used."""
        return self._record.design.spec.columns[self._record.details.first_stage.used]

    @_instrumented
    @property
    def first_stage(self) -> pd.Series:
        """Each treatment's first-stage F, given the other treatments, under the fit's variance."""
        return self._record.series(self._record.details.first_stage.statistics)

    @_averaged
    @property
    def propensity(self) -> pd.Series:
        """Each row's estimated chance of treatment, before clipping."""
        return pd.Series(
            self._record.details.overlap.propensity, self._record.design.index.copy(), copy=True
        )

    @_averaged
    @property
    def n_clipped(self) -> int:
        """The rows whose chance of treatment was clipped."""
        return int(self._record.details.overlap.clipped.sum())

    @only_if(
        lambda _: False,
        "An event study is for a panel's effect on the treated. Fit it with estimand='att' and "
        "effects for units and periods, as in absorb='state + year'.",
    )
    def event_study(self, window: Any = None) -> Inference:
        """The effects by time since adoption, which only a panel's effect on the treated has."""
        raise NotImplementedError

    @_weak_test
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
        level, test = (
            check_number("siglevel", level, above=0, below=1),
            self._record.details.first_stage.test,
        )
        if len(self._record.row_labels) > 1:
            raise InputError(
                "An Anderson-Rubin interval is for one treatment column. Test values of several "
                "with anderson_rubin_test()."
            )
        return pd.DataFrame(test.intervals(level), columns=["lower", "upper"], dtype=np.float64)

    @_weak_test
    def anderson_rubin_test(self, effects: Any = 0.0) -> float:
        """The p-value of some effects, which holds however weak the instruments.

        Parameters
        ----------
        effects : float or list
            One value for all the treatments' columns, or one for each in the order of `params`.
        """
        if isinstance(effects, pd.Series) and set(effects.index) == set(self._record.row_labels):
            effects = effects[self._record.row_labels]
        values, k = check_numbers("effects", effects), len(self._record.row_labels)
        if len(values) not in (1, k):
            raise InputError(
                f"effects has {len(values):,} values. Give one, or one for each of {k}."
            )
        return float(self._record.details.first_stage.test.pvalue(np.broadcast_to(values, k)))

    def _plots(self) -> dict[str, Plot]:
        is_average = self._record.details.overlap is not None
        return super()._plots() | ({"overlap": Plot(_draw_overlap)} if is_average else {})


def _draw_overlap(record: TableRecord, ax: Axes | None, _: ViewOptions) -> Axes:
    overlap = record.details.overlap
    limits = overlap.low, overlap.high
    return plot_overlap(overlap.propensity, overlap.treated, limits, record.row_labels[0], ax)


def described(record: TableRecord) -> TableRecord:
    """The record with its legend, the search's doubts, and its lines in `compare`."""
    specification, labels = record.details.specification, record.design.spec.columns
    findings, stage = record.findings, record.details.first_stage
    facts = specification.rows()
    facts["Instruments"] = "" if stage is None else f"{len(stage.used):,}"
    facts["First-stage F"] = "" if stage is None else format_number(stage.statistics.min())
    return replace(
        record,
        shown=("std_error", "pvalue", "pvalue_adj")[: 2 + (len(findings.columns) > 1)],
        legend=(
            *treatment_text.legend(findings, confidence(record.siglevel), record.adjust),
            *_ratios(record),
            *specification.selection_lines(labels),
        ),
        doubts=(*record.doubts, *specification.search_doubts(labels)),
        facts=facts,
    )


def _ratios(record: TableRecord) -> list[Table]:
    if record.family.ratio_name is None:
        return []
    view = record.coefficients().view(ViewOptions(exponentiate=True))
    names = {"estimate": view.heading, "lower": "Lower", "upper": "Upper"}
    return [Table(view.frame[list(names)].rename(columns=names), max_rows=None)]


def make_treatment_inference(
    design: Design,
    prepared: Prepared,
    plan: Plan,
    found: Analysis,
    siglevel: float,
    adjust: str,
) -> TreatmentInference:
    """The result of an analysis. It warns of its doubts."""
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
        counts, names = found.estimates.errors.effective_size, labels[study.treatments]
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
    for doubt in doubts:
        warn(doubt)
    coefficients = predictor(prepared, found) if is_one_fit else None
    is_own_scale = overlap is None or study.family == Gaussian()
    record = TableRecord(
        design=kept,
        family=study.family if is_own_scale else Gaussian(),
        response_family=None if is_own_scale else study.family,
        title=treatment_text.TITLES[plan.estimand],
        findings=treatment_findings(study, plan, found.estimates, siglevel, adjust),
        siglevel=siglevel,
        seed=plan.seed,
        model=FittedModel(
            found.eta, coefficients, specification.selected, found.estimates.df_resid
        ),
        sds=column_sds(prepared.outcomes.with_columns(given)),
        adjust=adjust,
        sandwich=plan.variance.kind != "classical",
        joint_terms=True,
        method=tuple(lines),
        notes=tuple(constant_note(design, prepared.constant)),
        doubts=tuple(doubts),
        details=TreatmentDetails(specification, found.repeats, folds, stage, overlap),
    )
    return TreatmentInference(described(record))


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
            for name, codes in zip(roles.absorbed_names, roles.absorbed.values(), strict=True)
        },
        absorbed=study.absorbed,
        singletons=design.problem.n - study.n,
        free=np.setdiff1d(design.problem.free, np.union1d(roles.treatments, roles.instruments)),
        candidates=len(study.candidates),
        selected=selected,
        forward=found.search.forward,
        overlooked=found.search.added,
        shift=found.search.shift,
        shares={
            name: np.mean([np.isin(selected, one) for one in fits], axis=0)
            for name, fits in found.selected.items()
        },
    )
