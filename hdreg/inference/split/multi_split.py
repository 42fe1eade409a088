"""The multi-split method: select on some rows, estimate on the rest, and do it again."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hdreg.base.memory import require_memory
from hdreg.base.parallel import Workers
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.families.likelihood import Diagonal
from hdreg.inference.findings import every_row
from hdreg.inference.linear.basis import anchor_rows, independent_columns, model_basis
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.split.combine import SplitFits
from hdreg.inference.split.confounders import find_confounders, within_room
from hdreg.inference.split.plan import SplitPlan
from hdreg.inference.split.second_stage import Stage, StageFit
from hdreg.inference.split.selectors import Selector
from hdreg.selection.unpenalized import mean_loss

_BYTES_A_CELL = 64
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
        size, self.report, self.df = problem.p + problem.intercept, report, np.inf
        self.estimate, self.se = np.zeros(size), np.full(size, np.inf)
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

    fields = zip(*((s.estimate, s.se, s.held, float(s.df)) for s in splits), strict=True)
    estimate, se, held, df = map(np.array, fields)
    fits = SplitFits(estimate, se, held, df, every_row(problem)[1])
    term_tests = (
        np.repeat(np.arange(m), [len(split.term_pvalues) for split in splits]),
        np.array([term for split in splits for term in split.term_pvalues], dtype=np.int64),
        np.array([p for split in splits for p in split.term_pvalues.values()], dtype=np.float64),
    )
    return SplitRun(fits, term_tests, [split.report for split in splits])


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

    if fit.sandwich is not None:
        added = fit.add_each(half.store, anchor_rows(half, job.family))
        split.estimate[shift:], split.se[shift:] = added
    places = np.concatenate([np.arange(shift), columns + shift])
    split.estimate[places], split.se[places] = 0.0, np.inf
    usable = np.flatnonzero(basis.identified & np.isfinite(fit.se) & (fit.se > 0))
    held, split.df = places[usable], fit.df
    split.estimate[held], split.se[held] = fit.estimate[usable], fit.se[usable]
    split.held[held] = True
    split.term_pvalues = _test_terms(job, fit, usable[held >= shift], held[held >= shift] - shift)
    report.firth, report.dispersion = fit.firth, fit.dispersion
    return split


def _test_terms(job: MultiSplit, fit: StageFit, positions: Ints, columns: Ints) -> dict[int, float]:
    """Test by term the coefficients at `positions` of the fit, which are design `columns`."""
    groups: dict[int, list[int]] = {}
    for position, term in zip(positions, job.term_of_column[columns].tolist(), strict=True):
        groups.setdefault(term, []).append(position)
    if not groups:
        return {}
    pvalues = fit.group_pvalues([np.array(group) for group in groups.values()])
    return dict(zip(groups, pvalues.tolist(), strict=True))
