"""What `treatment_effect` does on a panel: which estimand it takes, and what it refuses."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.types import Bools, Floats, Ints
from hdreg.families import Family
from hdreg.formula import Design
from hdreg.formula.periods import Axis, PanelAxes
from hdreg.inference.linear.columns import NO_COLUMNS
from hdreg.inference.linear.dependence import choose_variance
from hdreg.inference.linear.fixed_effects import recoded
from hdreg.inference.panel.adoption import Adoption, read_adoption, read_steps
from hdreg.inference.panel.comparable import comparable_rows, negative_weight
from hdreg.inference.panel.imputation import impute
from hdreg.inference.panel.timing import shown_periods
from hdreg.inference.treatment.analysis import Plan
from hdreg.results.tables.panel import make_panel_inference
from hdreg.results.tables.treatment import TreatmentInference

_MOST_NEGATIVE = 0.05
_MOST_READ = 100
_TWO_WAY = "estimand='coefficient' gives the two-way regression, which assumes a constant effect."


def choose_estimand(
    design: Design,
    plan: Plan,
    family: Family,
    axes: PanelAxes,
    is_asked: bool,
    may_cluster: bool,
) -> tuple[Design, Adoption | None]:
    """For "auto", or "att" with `absorb`: the adoption to impute, or None for the coefficient.

    Where units adopt a treatment, the design comes back clustered by unit unless it was already.
    """
    obstacle, adopted = _obstacle(design, plan, family), None
    if is_asked and obstacle:
        raise InputError(f"With absorb, estimand='att' is estimated by imputation. {obstacle}")
    for name, adoption, is_binary in _patterns(design, axes):
        is_mixed = _mixes_effects(design, adoption)
        reason = _own_obstacle(adoption, name, is_binary) or obstacle
        if reason and (is_mixed or is_asked):
            how = "starts at different times" if adoption.is_adopted else "is timed unevenly"
            opening = (
                f"{name} {how} in different levels of {adoption.unit.name!r}, so a coefficient "
                "would take treated rows for controls, and be no average of the effects. "
            )
            raise InputError(f"{opening * is_mixed}{reason} {_TWO_WAY}")
        # With one date, slopes for units or an effect that outlasts the treatment still mislead.
        misleads = adoption.is_adopted and bool(design.roles.slopes or adoption.ending)
        # Two units leave nothing to cluster. One that is alone in its arm has no residual.
        clusters = may_cluster and adoption.is_adopted and adoption.is_timed
        clusters &= bool(_ways(design)) or len(adoption.start) > 2
        misleads |= clusters and adoption.smaller_arm == 1
        if not reason and (is_mixed or is_asked or misleads):
            design = replace(_clustered(design, adoption), reserved={})
            if design.problem.p == 1:  # the treatment is in `adoption`
                design = replace(design, problem=design.problem.columns(NO_COLUMNS))
            return design, adoption
        if clusters:
            adopted = adoption
    if is_asked:
        raise InputError(
            "With absorb, estimand='att' needs a panel: a binary treatment, and effects for units "
            "and for periods, as in absorb='state + year'. Put other factors among the controls, "
            "or use estimand='coefficient'."
        )
    return design if adopted is None else _clustered(design, adopted), None


def _patterns(design: Design, axes: PanelAxes) -> Iterator[tuple[str, Adoption, bool]]:
    """The treatments and instruments that are on or off in a panel, and whether each is binary.

    Several treatments that each have one date may be staggered between them, and so come last.
    """
    roles, some = design.roles, np.zeros(design.problem.n, dtype=bool)
    columns = [*roles.treatments[:_MOST_READ], *roles.instruments[:_MOST_READ]]
    units, periods = axes.units, axes.periods
    for column in columns if units else ():
        name = repr(design.spec.columns[column])
        values = design.problem.store.take(np.array([column]))[:, 0]
        adoption, is_binary = _read(design, units, periods, values), _is_binary(values)
        if not (adoption and adoption.is_adopted and adoption.is_timed):
            periods = (shown := list(shown_periods(design, units, axes.doubtful, values))) + periods
            adoption = _read(design, units, periods, values) if shown else adoption
        if is_binary and not (adoption and adoption.is_adopted):
            _refuse_removal(design, units, periods, values > values.min(), name)
        del values
        if adoption and (adoption.is_adopted or adoption.is_timed):
            some |= adoption.treated & (adoption.is_adopted and column in roles.treatments)
            yield name, adoption, is_binary
    if len(roles.treatments) > 1 and some.any():
        adoption = read_adoption(units, periods, some, _ways(design))
        if adoption is not None and adoption.is_adopted:
            yield "Treatment", adoption, True


def _read(
    design: Design, units: list[Axis], periods: list[Axis], values: Floats
) -> Adoption | None:
    """A binary treatment's pattern, or a dose's."""
    is_binary = _is_binary(values)
    treated = values != (values.min() if is_binary else 0)
    adoption = None if treated.all() else read_adoption(units, periods, treated, _ways(design))
    if is_binary or (adoption and _is_dose(adoption)):
        return adoption
    return read_steps(units, periods, values)


def _ways(design: Design) -> list[Ints]:
    return [] if design.problem.clusters is None else list(design.problem.clusters.T)


def _is_binary(values: Floats) -> bool:
    low, high = values.min(), values.max()
    return bool(low < high and ((values == low) | (values == high)).all())


def _is_dose(adoption: Adoption) -> bool:
    """Whether a numeric treatment is zero at first in most of the units that get it."""
    return adoption.is_adopted and 2 * adoption.changes.sum() >= adoption.is_ever_treated.sum()


def _mixes_effects(design: Design, adoption: Adoption) -> bool:
    """Whether the coefficient would take treated rows for controls."""
    if adoption.is_adopted:
        return adoption.is_staggered
    if not (adoption.is_timed and adoption.is_absorbed):
        return False
    factors, weights = list(design.roles.absorbed.values()), design.problem.relative_weights
    return (
        negative_weight(adoption.treated, factors, design.roles.absorbed_slopes, weights)
        > _MOST_NEGATIVE
    )


def _refuse_removal(
    design: Design, units: list[Axis], periods: list[Axis], treated: Bools, name: str
) -> None:
    removal = read_adoption(units, periods, ~treated, _ways(design))
    if removal and removal.is_timed and removal.is_adopted and removal.is_staggered:
        raise InputError(
            f"{name} does not start but switches off, at different times in different levels of "
            f"{removal.unit.name!r}, so the treated rows have no earlier untreated period. For the "
            f"effect of its removal, make the treatment 1 from then on. {_TWO_WAY}"
        )


def _obstacle(design: Design, plan: Plan, family: Family) -> str:
    """What in the call keeps imputation from being used, and what to do about it."""
    if len(design.roles.instruments):
        return "Imputation takes no instruments. Make the instrument the treatment, for its effect."
    if len(design.roles.treatments) > 1:
        return (
            "Imputation takes one treatment column. Fit each treatment or subgroup with subset=, "
            "on rows without the others; event_study() gives the effects by time since adoption."
        )
    if not family.least_squares:
        return (
            f"Imputation has no {family.name} model. Use family='gaussian', on the response, a "
            "rate or its logarithm."
        )
    if plan.method != "double":
        return f"Imputation has no method={plan.method!r}. Leave method and its options out."
    return ""


def _own_obstacle(adoption: Adoption, name: str, is_binary: bool) -> str:
    if not adoption.is_absorbed:
        return (
            f"Move {adoption.unit.name!r} and {adoption.period.name!r} to absorb, as in "
            "absorb='state + year', for the average effect on the treated."
        )
    if not is_binary:
        return (
            f"The average effect on the treated needs one binary treatment, such as whether "
            f"{name} has left its first value."
        )
    return ""


def _clustered(design: Design, adoption: Adoption) -> Design:
    """A unit's errors are serially correlated (Bertrand, Duflo and Mullainathan 2004)."""
    if design.problem.clusters is not None:
        return design
    problem = replace(design.problem, clusters=adoption.unit.codes[:, None])
    return design.changed(
        problem=problem, roles=replace(design.roles, clusters=(adoption.unit.name,))
    )


def imputed_effect(
    design: Design,
    adoption: Adoption,
    plan: Plan,
    vcov: Any,
    maxlags: Any,
    siglevel: float,
) -> TreatmentInference:
    """The average effect on the treated, with its event study."""
    if vcov in ("classical", "hac"):
        raise InputError(
            f"The average effect on the treated has no vcov={vcov!r}: its errors are clustered, by "
            f"{adoption.unit.name!r} unless cluster says otherwise. Leave vcov out. {_TWO_WAY}"
        )
    problem, roles, labels = design.problem, design.roles, list(design.spec.columns)
    factors, name = list(roles.absorbed.values()), labels[roles.treatments[0]]
    comparable = comparable_rows(
        adoption, factors, design.roles.absorbed_slopes, problem.relative_weights, name
    )
    variance = choose_variance(vcov, maxlags, _comparable_design(design, comparable.kept).problem)
    controls = np.setdiff1d(np.arange(problem.p), roles.treatments)
    imputation = impute(
        problem,
        adoption,
        comparable,
        controls,
        variance,
        labels,
        forward=plan.forward,
        progress=plan.progress,
    )
    plan = replace(plan, estimand="att", variance=variance)
    kept = _comparable_design(design, comparable.kept)  # made again, so as not to hold two copies
    return make_panel_inference(kept, adoption, comparable, plan, imputation, siglevel)


def _comparable_design(design: Design, kept: Bools) -> Design:
    """On some rows, without its columns."""
    if kept.all():
        return design.changed(problem=design.problem.columns(NO_COLUMNS))
    rows = np.flatnonzero(kept)
    clusters = np.column_stack([recoded(codes[rows]) for codes in _ways(design)])
    outcomes = replace(design.problem.outcomes(rows), clusters=clusters)
    return replace(design, problem=outcomes, index=design.index[rows], rows=design.rows[rows])
