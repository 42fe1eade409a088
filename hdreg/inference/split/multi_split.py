"""The multi-split method: select on some rows, estimate on the rest, and do it again."""

from dataclasses import astuple, dataclass, replace
from typing import NamedTuple

import numpy as np

from hdreg.base.memory import require_memory
from hdreg.base.parallel import Workers
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.families.likelihood import Diagonal
from hdreg.inference.findings import every_row, two_sided
from hdreg.inference.linear.basis import anchor_rows, independent_columns, model_basis
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.split.combine import Rivals, SplitFits
from hdreg.inference.split.confounders import find_confounders, within_room
from hdreg.inference.split.left_out import NearCopies, add_each
from hdreg.inference.split.plan import SplitPlan
from hdreg.inference.split.second_stage import Stage, StageFit, bonferroni
from hdreg.inference.split.selectors import Selector
from hdreg.selection.unpenalized import mean_loss

_CLEAR = 0.05
_BYTES_A_CELL = 72
"""For each split and coefficient: what is stored, and the arrays that combining them needs."""


@dataclass(frozen=True, eq=False)
class MultiSplit:
    """Everything that the splits share. `term_of_column` groups the columns for `anova`.

    `guarded` are the unpenalised columns whose confounders each split keeps.
    """

    problem: Problem
    selector: Selector
    stage: Stage
    plan: SplitPlan
    term_of_column: Ints
    variance: Variance
    guarded: Ints

    @property
    def family(self) -> Family:
        return self.selector.fitter.family

    @property
    def untested(self) -> Ints:
        """The unpenalised columns that only adjust, since their confounders may be left out."""
        free = self.problem.free
        return np.setdiff1d(free, self.guarded) if len(free) < self.problem.p else free[:0]


@dataclass
class SplitReport:
    """What happened in one split, beyond its numbers."""

    selector_converged: bool = True
    selector_failure: str | None = None
    trimmed: bool = False
    failed: bool = False
    firth: bool = False
    dispersion: float = 1.0
    held_out: tuple[Ints, float] | None = None
    """The rows to estimate on, and the selector's mean loss there."""


class _Split:
    """One row of SplitFits, and the test of each term that its model holds. It starts blank."""

    def __init__(self, problem: Problem, report: SplitReport) -> None:
        size, self.report = problem.p + problem.intercept, report
        self.estimate, (self.se, self.df) = np.zeros(size), np.full((2, size), np.inf)
        self.rivals: Rivals | None = None
        self.held = np.zeros(size, dtype=bool)
        self.term_pvalues: dict[int, float] = {}


class SplitRun(NamedTuple):
    """All the splits. `term_tests` holds (split, term, p-value) as three arrays."""

    fits: SplitFits
    term_tests: tuple[Ints, Ints, Floats]
    reports: list[SplitReport]


def run_splits(job: MultiSplit, m: int, seed: int, workers: Workers) -> SplitRun:
    """Run m splits. Each has a stream of its own, so the first ones do not depend on m."""
    problem, shift = job.problem, int(job.problem.intercept)
    require_memory(
        m * (_BYTES_A_CELL * (problem.p + shift) + 2000),
        f"Keeping {m:,} splits of {problem.p:,} columns",
        "Use a smaller bootstrap.",
    )
    seeds = np.random.SeedSequence(seed).spawn(m)
    job = replace(job, problem=problem.in_memory(needed=False))
    splits = workers.run(_run_split, job, seeds, "Splits")

    fields = zip(*((s.estimate, s.se, s.held, s.df) for s in splits), strict=True)
    estimate, se, held, df = map(np.array, fields)
    fits = SplitFits(estimate, se, held, df, every_row(problem)[1], _joined_rivals(splits))
    term_tests = (
        np.repeat(np.arange(m), [len(split.term_pvalues) for split in splits]),
        np.array([term for split in splits for term in split.term_pvalues], dtype=np.int64),
        np.array([p for split in splits for p in split.term_pvalues.values()], dtype=np.float64),
    )
    return SplitRun(fits, term_tests, [split.report for split in splits])


def _joined_rivals(splits: list[_Split]) -> Rivals | None:
    parts = [
        astuple(replace(split.rivals, split=split.rivals.split + at))
        for at, split in enumerate(splits)
        if split.rivals is not None
    ]
    return Rivals(*map(np.concatenate, zip(*parts, strict=True))) if parts else None


def _run_split(job: MultiSplit, seed: np.random.SeedSequence) -> _Split:
    problem, rng = job.problem, np.random.default_rng(seed)
    first, second = job.plan.draw(rng)
    if len(second):
        second = second[job.family.informative_rows(problem.outcomes(second))]
    variance = job.variance.rows(second)
    room = min(job.plan.max_size, problem.n - len(first) - 1 - problem.intercept) - len(
        problem.free
    )
    if room < 0 or min(len(first), len(second)) < 2 or min(variance.counts, default=2) < 2:
        return _Split(problem, SplitReport(failed=True))  # only very uneven clusters do this
    selecting, half = problem.split(first, second)
    selection = job.selector.select(selecting, rng)
    confounders = find_confounders(selecting, job.family, job.guarded)
    del selecting

    kept = within_room(selection.columns, confounders, room)
    trimmed = len(np.union1d(selection.columns, confounders)) > room
    report = SplitReport(selection.converged, selection.failure, trimmed)
    if selection.point is not None:
        eta = selection.point.linear_predictor(half.store, half.offset)[0]
        report.held_out = second, float(mean_loss(half, job.selector.fitter, eta))
    return _estimate(job, half, variance, np.concatenate([problem.free, kept]), report)


def _estimate(
    job: MultiSplit, half: Problem, variance: Variance, columns: Ints, report: SplitReport
) -> _Split:
    shift, split = int(half.intercept), _Split(half, report)
    what = f"A split's model of {len(columns):,} columns"
    half.store.require_room(40.0 * half.n * len(columns), what, "Give a smaller max_size")
    basis = model_basis(half, columns, job.family, Diagonal(half.relative_weights))
    if basis.rank < len(columns) + shift:
        # Of columns that are aliased on all rows the later ones go, as in R. Those that are
        # aliased in this half alone cannot be told apart here, and `identified` says so.
        columns = independent_columns(job.problem, columns, job.family)
        basis = model_basis(half, columns, job.family, Diagonal(half.relative_weights))
    fit = job.stage.fit(half.columns(columns), basis, variance)
    if fit is None:
        report.failed = True
        return split

    places = np.concatenate([np.arange(shift), columns + shift])
    is_free = np.arange(len(places)) < shift + np.isin(columns, half.free).sum()
    # An unpenalised column without a standard error still has a say on its estimate.
    usable = basis.identified & (np.isfinite(fit.se) | is_free & (fit.estimate != 0)) & (fit.se > 0)
    if fit.linearised is not None:
        _try_left_out(job, half, split, fit, places, basis.kept[~is_free[basis.kept]], usable)
    held = places[usable]
    split.estimate[places], split.se[places] = 0.0, np.inf
    split.estimate[held], split.se[held] = fit.estimate[usable], fit.se[usable]
    split.df[held], split.held[held] = fit.df[usable], True
    split.se[job.untested + shift] = np.inf
    tested = usable & (places >= shift) & np.isfinite(split.se[places])
    split.term_pvalues = _test_terms(job, split, fit, places, np.flatnonzero(tested))
    report.firth, report.dispersion = fit.firth, fit.dispersion
    return split


def _try_left_out(
    job: MultiSplit,
    half: Problem,
    split: _Split,
    fit: StageFit,
    places: Ints,
    penalised: Ints,
    usable: Bools,
) -> None:
    """Fill in the columns outside the model, and the near-copies of its `penalised` ones."""
    model, shift, outside = fit.linearised, int(half.intercept), np.ones(half.p, dtype=bool)
    assert model is not None
    outside[places[shift:] - shift] = False
    se = np.where(usable, fit.se, np.inf)[penalised]
    near = NearCopies(model.to_coefficients[penalised], fit.estimate[penalised], se, outside)
    added = add_each(model, half.store, anchor_rows(half, job.family), near)
    if job.stage.knows_additions:
        split.estimate[shift:], split.se[shift:], split.df[shift:] = added
    if (has := (near.column >= 0) & usable[penalised]).any():
        own, others = penalised[has], near.column[has]
        df = np.minimum(fit.df[own], added.df[others])
        split.rivals = Rivals(0 * own, places[own], others, near.estimate[has], near.se[has], df)
        alone = two_sided(fit.estimate[own], fit.se[own], fit.df[own])
        is_overturned = (alone < _CLEAR) & (split.rivals.pvalues(fit.estimate[own]) >= _CLEAR)
        if job.selector.is_sharp and is_overturned.any():
            split.se[shift:] = np.inf  # the model may stand for any effects that it left out


def _test_terms(
    job: MultiSplit, split: _Split, fit: StageFit, places: Ints, tested: Ints
) -> dict[int, float]:
    """Test by term some coefficients of the fit, whose rows in the table are `places`."""
    terms = job.term_of_column[places[tested] - job.problem.intercept]
    groups = {term: tested[terms == term] for term in np.unique(terms).tolist()}
    if not groups:
        return {}
    singles, doubted = np.ones(len(places)), np.zeros(len(places), dtype=bool)
    singles[tested] = two_sided(fit.estimate[tested], fit.se[tested], fit.df[tested])
    pvalues = fit.group_pvalues(list(groups.values()), singles)
    if (rivals := split.rivals) is not None:
        doubted = np.isin(places, rivals.coefficient)
        singles[doubted] = np.maximum(singles[doubted], rivals.pvalues(fit.estimate[doubted]))
    return {
        term: max(pvalue, bonferroni(singles[group])) if doubted[group].any() else pvalue
        for (term, group), pvalue in zip(groups.items(), pvalues.tolist(), strict=True)
    }
