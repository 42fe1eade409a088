"""The Inference of an effect on the treated in a panel."""

from dataclasses import replace
from typing import Any

import numpy as np

from hdreg.base.checks import check_numbers
from hdreg.base.errors import InputError, list_some, warn
from hdreg.base.stored import stored
from hdreg.base.types import Axes
from hdreg.families import Gaussian
from hdreg.formula import Design
from hdreg.formula.roles import Roles
from hdreg.inference.findings import Findings
from hdreg.inference.panel.adoption import Adoption
from hdreg.inference.panel.comparable import Comparable, LeftOut
from hdreg.inference.panel.events import EventTimes
from hdreg.inference.panel.imputation import Imputation
from hdreg.inference.treatment.analysis import Plan
from hdreg.report.coefficients import ViewOptions
from hdreg.results.result import unless
from hdreg.results.tables import treatment_text
from hdreg.results.tables.drawing import Plot
from hdreg.results.tables.event_study import EventStudy, make_event_study, pretrend_line
from hdreg.results.tables.record import FittedModel, TableRecord
from hdreg.results.tables.treatment import TreatmentDetails, TreatmentInference, described
from hdreg.results.tables.treatment_text import Specification
from hdreg.results.wording import counted

_CLEAR_PRETREND = 0.01


@stored("PanelDetails", kw_only=True)
class PanelDetails(TreatmentDetails):
    """Without `events`, `no_events` says why."""

    events: EventTimes | None
    no_events: str | None
    left_out: LeftOut


@stored("PanelInference")
class PanelInference(TreatmentInference):
    """What `treatment_effect` returns for an effect on the treated in a panel.

    Its fitted values are the imputed untreated responses, plus the average effect in treated rows.
    """

    @property
    def left_out(self) -> dict[str, int]:
        """The rows that could not be compared, by the reason.

        ``"always_treated"`` and ``"unmatched"`` count treated rows without an untreated row of
        their unit, or else of their period. ``"switched_off"`` counts rows after a treatment ends.
        """
        counts = self._record.details.left_out
        return {
            key: getattr(counts, key) for key in ("always_treated", "unmatched", "switched_off")
        }

    @unless(lambda record: record.details.no_events)
    def event_study(self, window: Any = None) -> EventStudy:
        """The effects by time since adoption, with earlier periods as a check of parallel trends.

        Parameters
        ----------
        window : pair of int, optional
            The first and the last time to keep, such as ``(-5, 10)``. Time 0 is the first treated
            period. The band and the test of parallel trends are then over those times.

        Returns
        -------
        Inference
            With a row for each time. It adds ``pretrend_pvalue``, and `plot` draws it.

        Examples
        --------
        >>> import hdreg as hd
        >>> import numpy as np
        >>> state, year = np.divmod(np.arange(600), 10)
        >>> since = year - np.array([3, 6, 99])[state % 3]
        >>> law = since >= 0
        >>> y = law * (since + 1) + np.random.default_rng(0).normal(0, 0.05, 600)
        >>> fit = hd.treatment_effect("y ~ 1", treatment="law", absorb="state + year")
        >>> fit.event_study((0, 2)).params.round(1).to_dict()
        {0: 1.0, 1: 2.0, 2: 3.0}
        """
        details = self._record.details
        times, shown = details.events.times, np.ones(len(details.events.times), dtype=bool)
        if window is not None:
            ends = check_numbers("window", window, infinite=True)
            if len(ends) != 2 or not (shown := (ends[0] <= times) & (times <= ends[1])).any():
                raise InputError(
                    f"window must be a first and a last time, with some of {times[0]} to "
                    f"{times[-1]} between them, not {window!r:.40}."
                )
        return make_event_study(self._record, details.events, shown)

    def _plots(self) -> dict[str, Plot]:
        def draw(_: TableRecord, ax: Axes | None, __: ViewOptions) -> Axes:
            return self.event_study().plot(ax=ax)

        has_events = self._record.details.events is not None
        return super()._plots() | ({"event_study": Plot(draw)} if has_events else {})


def make_panel_inference(
    design: Design,
    adoption: Adoption,
    comparable: Comparable,
    plan: Plan,
    imputation: Imputation,
    siglevel: float,
) -> PanelInference:
    """The result on the design's rows, which are the comparable ones. It warns of its doubts."""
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
        details=PanelDetails(
            specification,
            average.estimates[None],
            None,
            None,
            None,
            events=events,
            no_events=None if events is not None else _why_no_events(adoption),
            left_out=comparable.left_out,
        ),
    )
    return PanelInference(described(record))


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
        shares={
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
