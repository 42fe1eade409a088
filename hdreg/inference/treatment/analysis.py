"""One analysis from start to end: select, partial out or cross-fit, estimate, and check."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.parallel import run_tasks
from hdreg.base.types import Floats, Ints, Progress
from hdreg.inference.linear.columns import NO_COLUMNS
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.fit import least_squares
from hdreg.inference.treatment import identification
from hdreg.inference.treatment.arms import ArmModels, read_arms
from hdreg.inference.treatment.crossfit import Crossfit
from hdreg.inference.treatment.doubly_robust import Averaging, average, standardised_differences
from hdreg.inference.treatment.estimates import Estimates, median_of, solve
from hdreg.inference.treatment.instruments import (
    AndersonRubin,
    FirstStage,
    ReducedForm,
    choose_instruments,
    reduced_form,
)
from hdreg.inference.treatment.learners import Learners, Training, check_target
from hdreg.inference.treatment.overlap import Overlap
from hdreg.inference.treatment.partialling import (
    Controls,
    choose_controls,
    partial_out,
    partial_out_glm,
    select_each,
    union,
)
from hdreg.inference.treatment.plugin_lasso import select_linear
from hdreg.inference.treatment.prepare import Prepared
from hdreg.inference.treatment.sensitivity import Benchmarks, benchmarks
from hdreg.inference.treatment.study import Partialled, Study

_UNSEARCHED = Controls([])


@dataclass(frozen=True, eq=False)
class Plan:
    """The checked options. `folds` is as in `Crossfit`, or None to fit on all the rows."""

    method: str
    estimand: str
    learners: Learners
    forward: bool
    clip: float | None
    seed: int
    n_jobs: int | None
    progress: Progress
    variance: Variance = field(default_factory=lambda: Variance("robust"))
    folds: Ints | None = None
    kept_instruments: Ints = field(default_factory=NO_COLUMNS.copy)


class Averages(NamedTuple):
    """What an average effect has besides. `balance` is as from `standardised_differences`."""

    averaging: Averaging
    means: Estimates
    overlap: Overlap
    balance: Floats


@dataclass(frozen=True, eq=False)
class Analysis:
    """What an analysis found.

    Attributes
    ----------
    eta
        The fitted values: on the scale of the link, unless the estimand is an average effect.
    selected
        For each equation that had a lasso, the columns that each of its fits selected.
    repeats
        The estimates of each repeat.
    search
        The selection on all the rows, with what it overlooks.
    """

    estimates: Estimates
    eta: Floats
    selected: dict[str, list[Ints]]
    repeats: Floats
    first_stage: FirstStage | None = None
    averages: Averages | None = None
    warnings: tuple[str, ...] = ()
    search: Controls = _UNSEARCHED

    @property
    def controls(self) -> Ints:
        """All that were selected or added."""
        return union(
            [self.search.shared, *(one for fits in self.selected.values() for one in fits)]
        )


def analyse(prepared: Prepared, plan: Plan) -> Analysis:
    """Estimate the effects."""
    study = prepared.study
    if plan.estimand != "coefficient":
        return _average_effect(prepared, plan)
    identification.check_treatments(study)
    if study.family.least_squares:
        return _linear(prepared, plan)
    partialled, eta, controls = partial_out_glm(study, plan.variance, forward=plan.forward)
    estimates = solve(study, partialled, plan.variance)
    return Analysis(estimates, eta, partialled.selected, estimates.coef[None], search=controls)


def _crossfit(prepared: Prepared, study: Study, plan: Plan) -> Crossfit:
    assert plan.folds is not None
    learners = Learners() if prepared.features is None else plan.learners
    weighted = prepared.outcomes.weights is not None
    return Crossfit(
        study,
        plan.folds,
        learners,
        prepared.features,
        weighted,
        plan.seed,
        plan.n_jobs,
        plan.progress,
    )


def _linear(prepared: Prepared, plan: Plan) -> Analysis:
    study, notes, choice = prepared.study, list[str](), None
    if len(study.instruments):
        usable, notes = identification.usable_instruments(study)
        choice = choose_instruments(
            replace(study, instruments=usable), np.intersect1d(plan.kept_instruments, usable)
        )
        study = replace(study, instruments=choice.columns)
    controls = _UNSEARCHED
    if not plan.learners.given:
        controls = choose_controls(study, plan.progress, plan.variance, forward=plan.forward)
    if plan.folds is None:
        repeats = [partial_out(study, controls, double=plan.method == "double")]
    else:
        targets = _given_targets(prepared, study)
        repeats = _crossfit(prepared, study, plan).partial_out(targets, controls.shared)
    solved = []
    for partialled in repeats:
        _check_residuals(study, partialled, plan)
        solved.append(solve(study, partialled, plan.variance))
    estimates, at = median_of(solved)
    first_stage = None
    if choice is not None:
        form = reduced_form(study, repeats[at], repeats[at].instruments, plan.variance)
        test = AndersonRubin((form,))
        if len(choice.columns) < len(usable):  # one that was selected by chance follows the noise
            test = _sup_score(study, usable, repeats[at], plan)
        first_stage = FirstStage(choice.columns, form.first_stage(), choice.weak_below, test)
    return Analysis(
        estimates,
        prepared.outcomes.y - estimates.residuals,
        _pooled([partialled.selected for partialled in repeats]),
        np.array([one.coef for one in solved]),
        first_stage,
        warnings=tuple(notes),
        search=controls,
    )


def _given_targets(prepared: Prepared, study: Study) -> Floats:
    """The targets before centring, since a classifier needs its 0 and 1."""
    if prepared.features is None or study.effects is not None:
        return study.targets()
    columns = [*study.treatments.tolist(), *study.instruments.tolist()]
    return np.column_stack([study.y, *(prepared.given[j] for j in columns)])


def _check_residuals(study: Study, partialled: Partialled, plan: Plan) -> None:
    treatments, residuals = study.X.take(study.treatments), partialled.treatments
    identification.refuse_collinear(study, study.treatments, residuals, treatments, "the controls")
    if plan.learners.treatment is not None and not len(identification.checked_controls(study)):
        # A learner's own errors would hide that nothing is left.
        selected = union(select_each(study, treatments, False))
        residuals = least_squares(study.regressions, treatments, selected).residuals
        identification.refuse_collinear(
            study, study.treatments, residuals, treatments, "the controls"
        )
    if len(study.instruments):
        instruments = study.X.take(study.instruments)
        lost = identification.are_collinear(study, partialled.instruments, instruments)
        partialled.instruments[:, lost] = 0


def _sup_score(
    study: Study, instruments: Ints, partialled: Partialled, plan: Plan
) -> AndersonRubin:
    """A reduced form for each instrument, less what its own lasso predicts of it."""
    shared, label = (study, partialled, plan.variance), "Instruments"
    forms = run_tasks(
        _single_form, shared, instruments.tolist(), n_jobs=1, progress=plan.progress, label=label
    )
    return AndersonRubin(tuple(form for form in forms if form is not None))


def _single_form(shared: tuple[Study, Partialled, Variance], instrument: int) -> ReducedForm | None:
    study, partialled, variance = shared
    column = study.X.take(np.array([instrument]))
    selected = select_linear(study.regressions, column[:, 0], study.candidates, study.clusters)
    residuals = least_squares(study.regressions, column, selected).residuals
    if identification.are_collinear(study, residuals, column)[0]:
        return None
    return reduced_form(study, partialled, residuals, variance)


def _average_effect(prepared: Prepared, plan: Plan) -> Analysis:
    study, columns = prepared.study, prepared.study.treatments.tolist()
    arms = read_arms(np.column_stack([prepared.given[j] for j in columns]), plan.estimand)
    averaging = Averaging(arms, *prepared.subgroups, plan.estimand)
    averaging.require_cells(study)
    try:
        identification.check_treatments(study)
    except InputError as error:
        raise InputError(f"There is no overlap in {study.labels[columns[0]]!r}. {error}") from None
    controls = _UNSEARCHED
    if plan.forward and not plan.learners.given:
        controls = choose_controls(study, plan.progress, plan.variance, forward=True)
    if plan.folds is None:
        everyone = Training(study, study.regressions, np.arange(study.n), None, False, plan.seed)
        models = ArmModels(
            arms, plan.estimand, Learners(), controls.shared, plan.method == "double"
        )
        repeats = [models(everyone)]
    else:
        crossfit = _crossfit(prepared, study, plan)
        check_target(crossfit.learners.response, study.response, study.y, absorbed=False)
        models = ArmModels(arms, plan.estimand, crossfit.learners, controls.shared, double=True)
        repeats = crossfit.predict(models)
    solved, overlaps = zip(
        *(average(study, averaging, one, plan.clip, plan.variance) for one in repeats), strict=True
    )
    (estimates, at), k = median_of(list(solved)), len(averaging.pairs)
    balance = standardised_differences(study, averaging, overlaps[at])
    return Analysis(
        estimates.part(slice(k)),
        prepared.outcomes.y - estimates.residuals,
        _pooled([one.selected for one in repeats]),
        np.array([one.coef[:k] for one in solved]),
        averages=Averages(averaging, estimates.part(slice(k, None)), overlaps[at], balance),
        search=controls,
    )


def predictor(prepared: Prepared, analysis: Analysis) -> Floats:
    """The coefficients of double selection's last regression, with any intercept first."""
    study, coef, effects = (
        prepared.study,
        np.zeros(prepared.study.X.ones + 1),
        analysis.estimates.coef,
    )
    rest = analysis.eta - study.offset - study.X.take(study.treatments) @ effects
    fit = least_squares(study.regressions, rest, analysis.controls)
    coef[fit.span.columns], coef[study.treatments] = fit.coef, effects
    coef[-1] -= prepared.centre @ coef[:-1]
    return np.roll(coef, 1) if prepared.outcomes.intercept else coef[:-1]


def control_benchmarks(prepared: Prepared, plan: Plan, analysis: Analysis) -> Benchmarks | None:
    """On the controls that were used, which for a learner are all of them."""
    study = prepared.study
    is_ratio = plan.estimand == "coefficient" and not study.family.least_squares
    if len(study.instruments) or is_ratio:
        return None
    every = identification.checked_controls(study) if plan.learners.given else NO_COLUMNS
    return benchmarks(study, np.union1d(every, analysis.controls))


def _pooled(repeats: list[dict[str, list[Ints]]]) -> dict[str, list[Ints]]:
    return {name: [fit for one in repeats for fit in one[name]] for name in repeats[0]}
