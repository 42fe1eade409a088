"""The Inference of an effect on the treated in a panel."""

from dataclasses import replace

import numpy as np

from hdreg.base.errors import list_some, warn
from hdreg.families import Gaussian
from hdreg.formula import Design
from hdreg.formula.roles import Roles
from hdreg.inference.findings import Findings
from hdreg.inference.panel.adoption import Adoption
from hdreg.inference.panel.comparable import Comparable, LeftOut
from hdreg.inference.panel.imputation import Imputation
from hdreg.inference.treatment.analysis import Plan
from hdreg.results.tables import treatment_text
from hdreg.results.tables.event_study import PanelDetails, pretrend_line
from hdreg.results.tables.record import FittedModel, TableRecord
from hdreg.results.tables.treatment import TreatmentDetails, TreatmentInference, described
from hdreg.results.tables.treatment_text import Specification
from hdreg.results.wording import counted

_CLEAR_PRETREND = 0.01


def make_panel_inference(
    design: Design,
    adoption: Adoption,
    comparable: Comparable,
    plan: Plan,
    imputation: Imputation,
    siglevel: float,
) -> TreatmentInference:
    """The result on the design's rows, which are the comparable ones. It warns of its doubts.

    Fitted values are the imputed untreated responses, plus the average effect in treated rows.
    """
    average, events, selection = imputation.average, imputation.events, imputation.selection
    labels, column, errors = design.spec.columns, design.roles.treatments, average.errors
    specification = _specify(design, comparable, plan, imputation)
    treatment, method, *rest = specification.method_lines(labels, column, of_counts=False)
    doubts = _doubts(adoption, imputation)
    for doubt in doubts:
        warn(doubt)
    pretrend = np.nan if events is None else events.pretrend_pvalue()
    if pretrend < _CLEAR_PRETREND:
        doubts.append("Trends were not parallel before adoption. See event_study().")
    notes = [] if events is None else [f"{pretrend_line(pretrend)} event_study() has each period."]
    if len(selection.after_only):
        notes.append(
            "Not among the controls, since they vary only in treated rows: "
            f"{list_some(labels[selection.after_only])}."
        )
    treated = adoption.treated[comparable.kept]
    no_events = _why_no_events(adoption) if events is None else None
    record = TableRecord(
        design=replace(design, reserved={}, roles=Roles()),
        family=Gaussian(),
        title=treatment_text.TITLES["att"],
        findings=Findings.from_errors(
            column,
            np.zeros(1, dtype=bool),
            average.estimates,
            np.sqrt(np.maximum(errors.covariance.variances, 1e-300)),
            errors.df,
            errors.covariance.compact(),
            siglevel=siglevel,
            adjust="none",
        ),
        siglevel=siglevel,
        seed=plan.seed,
        model=FittedModel(
            design.problem.y - imputation.residuals, None, selection.selected, imputation.df_resid
        ),
        sds=np.array([treated.std(ddof=1)]),
        sandwich=True,
        method=(treatment, method, _panel_line(adoption, comparable), *rest),
        notes=tuple(notes),
        doubts=tuple(doubts),
        cautions=tuple(_left_out_lines(adoption, comparable.left_out)),
        details=TreatmentDetails(
            specification,
            average.estimates[None],
            None,
            None,
            None,
            panel=PanelDetails(events, no_events, comparable.left_out),
        ),
    )
    return TreatmentInference(described(record))


def _specify(
    design: Design, comparable: Comparable, plan: Plan, imputation: Imputation
) -> Specification:
    roles, selection, effects = design.roles, imputation.selection, comparable.effects
    equations = design.spec.response_name, design.spec.columns[roles.treatments[0]]
    chosen = selection.for_response, selection.for_timing
    return Specification(
        method="imputation",
        estimand="att",
        learners={},
        nfolds=0,
        repeats=1,
        variance=plan.variance.label,
        clusters=dict(zip(roles.clusters, plan.variance.counts, strict=True)),
        factors={
            name: int(codes.max()) + 1
            for name, codes in zip(roles.absorbed_names, effects.factors, strict=True)
        },
        absorbed=effects.rank,
        singletons=comparable.left_out.singletons,
        free=selection.free,
        candidates=len(selection.candidates),
        selected=selection.selected,
        forward=plan.forward and bool(len(selection.candidates)),
        overlooked=selection.added,
        shift=0.0,
        fractions={
            name: np.isin(selection.selected, columns).astype(np.float64)
            for name, columns in zip(equations, chosen, strict=True)
        },
    )


def _panel_line(adoption: Adoption, comparable: Comparable) -> str:
    treated = adoption.treated & comparable.kept
    units = np.flatnonzero(np.bincount(adoption.unit.codes, treated))
    cohorts = f", in {counted(len(np.unique(adoption.start[units])), 'cohort')}"
    return (
        f"Panel: units {adoption.unit.name!r}, periods {adoption.period.name!r}; "
        f"{counted(int(treated.sum()), 'treated row')} of {counted(len(units), 'unit')}"
        f"{cohorts * adoption.is_adopted}"
    )


def _left_out_lines(adoption: Adoption, counts: LeftOut) -> list[str]:
    reasons = (
        (counts.always_treated, "treated row", "of units with no untreated period to start from"),
        (counts.unmatched, "treated row", "with no untreated row to compare them with"),
        (counts.switched_off, "row", "after the treatment switched off, where its effect may last"),
    )
    parts = [f"{counted(count, noun)} {why}" for count, noun, why in reasons if count]
    lines = [f"Left out: {'; '.join(parts)}."] if parts else []
    if adoption.switched_off.any() and not counts.switched_off:
        lines.append("The treatment goes on and off. Its effect is taken to end when it does.")
    return lines


def _doubts(adoption: Adoption, imputation: Imputation) -> list[str]:
    if np.isfinite(imputation.average.errors.se[0]):
        return []
    cause = "is treated" if imputation.average.clusters[0] < 2 else "gives most of the comparisons"
    return [
        f"Only one cluster {cause}, so its own noise cannot be told from the effect, and the "
        "estimate has no standard error."
    ]


def _why_no_events(adoption: Adoption) -> str:
    period = adoption.period.name
    if not adoption.period.is_ordered:
        return (
            f"An event study needs the periods in order, and that of the text in {period!r} would "
            "be a guess. Convert it to numbers, dates or an ordered categorical."
        )
    if not adoption.is_adopted:
        return (
            "The treatment goes on and off, or varies within a unit's period, so it has no start."
        )
    return f"No unit is seen in both the {period!r} of its adoption and the one before it."
