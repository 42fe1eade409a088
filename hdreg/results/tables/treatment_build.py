"""From a treatment analysis to its result."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hdreg.base.errors import warn
from hdreg.base.types import Ints
from hdreg.data.pairwise import column_sds
from hdreg.families import Gaussian
from hdreg.formula import Design
from hdreg.formula.roles import Roles
from hdreg.inference.treatment.analysis import Analysis, Plan, control_benchmarks, predictor
from hdreg.inference.treatment.findings import treatment_findings
from hdreg.inference.treatment.prepare import Prepared
from hdreg.results.tables import treatment_text
from hdreg.results.tables.record import FittedModel, TableRecord
from hdreg.results.tables.treatment import TreatmentDetails, TreatmentInference, described
from hdreg.results.tables.treatment_arms import arm_details
from hdreg.results.tables.treatment_sensitivity import Confounding
from hdreg.results.tables.treatment_text import Specification
from hdreg.results.wording import constant_note


def make_treatment_inference(
    design: Design,
    prepared: Prepared,
    plan: Plan,
    analysis: Analysis,
    subgroups: pd.Index | None,
    siglevel: float,
    adjust: str,
) -> TreatmentInference:
    """The result of an analysis, with a row for each of any `subgroups`. It warns of its doubts."""
    study, roles, rows, estimates = prepared.study, design.roles, prepared.rows, analysis.estimates
    labels, stage, averages = design.spec.columns, analysis.first_stage, analysis.averages
    columns, row_labels, sds = study.treatments, None, None
    if subgroups is None:
        given = np.column_stack([prepared.given[j] for j in columns.tolist()])
        sds = column_sds(prepared.outcomes.with_columns(given))
    else:
        row_labels = pd.MultiIndex.from_product([labels[columns].rename("term"), subgroups])
        columns = np.arange(len(row_labels))
    findings = treatment_findings(columns, plan, analysis, siglevel, adjust)
    specification = _specify(design, prepared, plan, analysis)
    of_counts, doubts, cautions = (
        study.family.response == "count",
        list(analysis.warnings),
        list[str](),
    )
    lines = specification.method_lines(labels, study.treatments, of_counts=of_counts)
    if stage is not None:
        lines += treatment_text.instrument_lines(stage, len(roles.instruments), labels)
        is_inverted = findings.inverted is not None
        weak = treatment_text.weak_instruments(stage, siglevel, is_inverted=is_inverted)
        (cautions if is_inverted and not stage.biases_estimates else doubts).extend(weak)
    if averages is not None:
        lines += treatment_text.overlap_lines(averages.overlap)
        doubts += treatment_text.poor_overlap(averages.overlap, plan.estimand)
    kept_roles = Roles(instruments=roles.instruments)  # for pool to compare
    kept = replace(design, problem=prepared.outcomes, reserved={}, roles=kept_roles)
    if len(rows) < design.problem.n:
        kept = replace(kept, index=design.index[rows], rows=design.rows[rows])
    is_one_fit = (plan.method, plan.estimand, study.effects) == ("double", "coefficient", None)
    coefficients = predictor(prepared, analysis) if is_one_fit else None
    is_own_scale = averages is None or study.family == Gaussian()
    details = TreatmentDetails(
        specification,
        analysis.repeats,
        _fold_codes(plan),
        stage,
        None if averages is None else averages.overlap,
        None if averages is None else arm_details(design, prepared, averages, subgroups),
        Confounding(estimates.scale, control_benchmarks(prepared, plan, analysis)),
    )
    record = TableRecord(
        design=kept,
        family=study.family if is_own_scale else Gaussian(),
        response_family=None if is_own_scale else study.family,
        title=treatment_text.TITLES[plan.estimand],
        findings=findings,
        siglevel=siglevel,
        seed=plan.seed,
        model=FittedModel(analysis.eta, coefficients, specification.selected, estimates.df_resid),
        labels=row_labels,
        sds=sds,
        adjust=adjust,
        sandwich=plan.variance.kind != "classical",
        joint_terms=findings.inverted is None,
        method=tuple(lines),
        notes=tuple(constant_note(design, prepared.constant)),
        cautions=tuple(cautions),
        details=details,
    )
    if record.sandwich:
        names, unit = np.array(record.row_names), "cluster" if study.clusters else "row"
        doubts += treatment_text.few_effective(estimates.errors, names, unit)
    for doubt in doubts:
        warn(doubt)
    return TreatmentInference(described(replace(record, doubts=tuple(doubts))))


def _fold_codes(plan: Plan) -> Ints | None:
    if plan.folds is None:
        return None
    return np.array([np.ravel_multi_index(tuple(ids), ids.max(axis=1) + 1) for ids in plan.folds])


def _specify(design: Design, prepared: Prepared, plan: Plan, analysis: Analysis) -> Specification:
    study, roles, selected = prepared.study, design.roles, analysis.controls
    learners = {
        role: type(learner).__name__
        for role, learner in plan.learners._asdict().items()
        if learner is not None and prepared.features is not None
    }
    if analysis.first_stage is None:
        learners.pop("instruments", None)
    return Specification(
        method=plan.method,
        estimand=plan.estimand,
        learners=learners,
        nfolds=0 if plan.folds is None else int(np.prod(plan.folds[0].max(axis=1) + 1)),
        repeats=len(analysis.repeats),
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
        forward=analysis.search.forward,
        overlooked=analysis.search.added,
        shift=analysis.search.shift,
        fractions={
            name: np.mean([np.isin(selected, one) for one in fits], axis=0)
            for name, fits in analysis.selected.items()
        },
    )
