"""Marginal tests of all of a problem's penalised columns, and of its terms of several columns."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from hdreg.base.errors import InputError
from hdreg.base.parallel import Workers, count_workers
from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.data.by_columns import map_columns
from hdreg.data.problem import Problem, as_store
from hdreg.data.store import Store
from hdreg.families import Family
from hdreg.inference.findings import Findings, t_interval, wald_test
from hdreg.inference.kinship.marginal import NullModel as MixedNull
from hdreg.inference.linear.basis import identified, whitening
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.marginal.columns import ColumnTester, Tests
from hdreg.inference.marginal.null import NullModel
from hdreg.inference.marginal.pvalues import Scrutiny
from hdreg.inference.multiplicity import adjust_pvalues
from hdreg.inference.ordinary import fit_ordinary

_DF_A_TESTED_COLUMN = 4


@stored("CorrectedTests")
class CorrectedTests:
    """The p-values of some rows that are not their t-tests', such as a saddlepoint's."""

    rows: Ints
    corrected: Floats
    estimate: Floats
    std_error: Floats
    df: Floats

    def pvalues(self) -> Floats:
        return self.corrected

    def interval(self, siglevel: float) -> tuple[Floats, Floats]:
        """Wald's, with an end moved to 0 where it and the test disagree about that value."""
        lower, upper = t_interval(self.estimate, self.std_error, self.df, siglevel)
        is_kept = self.corrected >= siglevel
        return (
            np.where((self.estimate > 0) & (is_kept == (lower > 0)), 0, lower),
            np.where((self.estimate < 0) & (is_kept == (upper < 0)), 0, upper),
        )


class Scanned(NamedTuple):
    """`joint` has each wide term's p-value of all its columns, or NaN if Bonferroni's must do.

    `excess` is the most by which a mixed model's variances were raised for close relatives, and
    `control` the most by which genomic control raised any.
    """

    findings: Findings
    sds: Floats
    joint: Floats
    excess: float
    control: float


@dataclass(frozen=True, eq=False)
class Scan:
    """`wide` holds the columns of each term that is fitted whole. A `seed` randomises the tests."""

    problem: Problem
    family: Family
    variance: Variance
    wide: list[Ints]
    workers: Workers
    siglevel: float
    seed: int | None = None

    @property
    def scrutiny(self) -> Scrutiny:
        return Scrutiny(self.siglevel, self.seed is not None)

    def run(
        self, mixed: Iterable[tuple[Ints, MixedNull]] | None, adjust: str, control: float
    ) -> Scanned:
        """`mixed` has groups of columns, each with its mixed model, if the rows are related.

        Otherwise `control` multiplies the default variances.
        """
        problem, store = self.problem, self.problem.store
        tested = np.setdiff1d(np.arange(problem.p), problem.free)
        table, joint = np.empty((len(Tests._fields), problem.p)), np.full(len(self.wide), np.nan)
        room = store.room() / (4 * count_workers(self.workers.n_jobs))
        needed = 8.0 * problem.n * (12 * len(problem.free) + 24)
        store.require_room(needed, "The model of the unpenalised terms", "Use fewer of them")
        base, in_wide = self._beside(problem.free), np.concatenate([tested[:0], *self.wide])
        excess, controls = 1.0, np.ones(problem.p)
        groups: Iterable[tuple[Ints, MixedNull | None]] = [(tested, None)]
        for columns, model in groups if mixed is None else mixed:
            if model is None:
                null = NullModel.fitted(base, self.family, self.variance)
            else:
                null = NullModel.of_mixed(base, self.family, self.variance, model)
                excess = max(excess, model.excess)
            single = np.setdiff1d(columns, in_wide)
            if self.variance.is_guarded:
                controls[columns] = control if model is None else model.control
            shared = ColumnTester(null, self.scrutiny, room)
            for some, own in map_columns(_test, shared, store, single, self.workers, "Columns"):
                table[:, some] = own
            terms = [k for k, term in enumerate(self.wide) if term[0] in columns]
            results = self.workers.run(_test_term, (self, null), terms, "Terms") if terms else []
            for k, (own, pvalue) in zip(terms, results, strict=True):
                term = self.wide[k]
                table[:, term] = own
                joint[k] = _controlled_jointly(pvalue, len(term), controls[term[0]])
        tests = Tests(*table[:, tested])
        if self.seed is not None:
            steps = np.nan_to_num(tests.pvalue - tests.beyond)
            tests.pvalue[:] -= steps * np.random.default_rng(self.seed).random(len(tested))
        sds = tests.sd * np.sqrt(problem.n / (problem.n - 1))
        findings = _findings(tested, _controlled(tests, controls[tested]), self.siglevel, adjust)
        return Scanned(findings, sds, joint, excess, float(controls.max()))

    def _beside(self, columns: Ints) -> Problem:
        """The problem on these columns alone, in memory."""
        values = self.problem.store.take(columns) if len(columns) else np.empty((self.problem.n, 0))
        return self.problem.with_columns(values)


def _test(tester: ColumnTester, piece: Store) -> Floats:
    return tester(piece)


def _test_term(shared: tuple[Scan, NullModel], number: int) -> tuple[Floats, float]:
    """Each column given the term's others, and the test of them all."""
    scan, null = shared
    family, variance, term = scan.family, scan.variance, scan.wide[number]
    whole = scan._beside(np.append(scan.problem.free, term))
    values, own = whole.store.take(np.arange(whole.p)), np.arange(whole.p - len(term), whole.p)
    if null.mixed is not None:
        return _term_under_kinship(null, null.mixed, values[:, own])
    parts = []
    for j in own:
        others = NullModel.fitted(
            whole.with_columns(np.delete(values, j, axis=1)), family, variance
        )
        tester = ColumnTester(others, scan.scrutiny, np.inf, thorough=True)
        parts.append(tester(as_store(values[:, [j]])))
    table = np.hstack(parts)
    tests = Tests(*table)
    if not (np.isfinite(tests.se).all() and (not variance.is_guarded or tests.steady.all())):
        return table, np.nan
    estimates = fit_ordinary(whole, family, variance).estimates.at(own)
    df, is_sandwich = float(estimates.df.min()), variance.kind != "classical"
    if estimates.covariance is None or (is_sandwich and df < _DF_A_TESTED_COLUMN * len(own)):
        return table, np.nan
    covariance = estimates.covariance.matrix(np.arange(len(own)))
    test = wald_test(estimates.estimate, covariance, df, estimated=is_sandwich)
    return table, np.nan if test is None else test[2]


def _term_under_kinship(null: NullModel, mixed: MixedNull, values: Floats) -> tuple[Floats, float]:
    """Generalised least squares, with its model-based errors."""
    count = values.shape[1]
    if not (null.family.least_squares and mixed.is_exact):
        raise InputError(
            "Under this kinship, a term of several columns cannot be tested. Name it in "
            "unpenalized= to adjust for it, or code its columns one by one."
        )
    white_columns = np.asarray(mixed.whiten(values), dtype=np.float64)
    gram, score = white_columns.T @ white_columns, null.scores @ values
    squares = null.curvature.diagonal @ values**2 * 1e4  # whitening is in single precision
    white = whitening(gram, squares)
    known = identified(white @ white.T @ gram, np.sqrt(gram.diagonal()), None) & white.any(axis=1)
    inverse, df = white @ white.T, float(mixed.df - white.shape[1])
    estimate = inverse @ score
    covariance = mixed.excess * inverse * (mixed.scale * mixed.df - estimate @ score) / df
    test = wald_test(estimate, covariance, df, estimated=False) if known.all() else None
    tests = Tests(
        np.where(known, estimate, np.nan),
        np.where(known, np.sqrt(covariance.diagonal()), np.inf),
        np.full(count, df),
        np.where(known, np.nan, 1),
        np.full(count, np.nan),
        values.std(axis=0),
        np.ones(count),
    )
    return np.array(tests), np.nan if test is None else test[2]


def _controlled(tests: Tests, factors: Floats) -> Tests:
    """A p-value that is not a t-test's is weakened as its normal deviate would be."""
    roots = np.sqrt(factors)
    weakened = 2 * special.ndtr(special.ndtri(tests.pvalue / 2) / roots)
    return tests._replace(se=tests.se * roots, pvalue=np.where(factors > 1, weakened, tests.pvalue))


def _controlled_jointly(pvalue: float, count: int, factor: float) -> float:
    return special.chdtrc(count, special.chdtri(count, pvalue) / factor) if factor > 1 else pvalue


def _findings(columns: Ints, tests: Tests, siglevel: float, adjust: str) -> Findings:
    """Columns that are not estimable do not count as tests."""
    known = np.isfinite(tests.se)
    rows = np.flatnonzero(known & ~np.isnan(tests.pvalue))
    own = (part[rows] for part in (tests.pvalue, tests.estimate, tests.se, tests.df))
    findings = Findings.from_errors(
        columns,
        np.zeros(len(columns), dtype=bool),
        np.where(known, tests.estimate, 0),
        tests.se.copy(),
        tests.df.copy(),
        None,
        siglevel=siglevel,
        adjust="none",
        inverted=CorrectedTests(rows, *own),
    )
    findings.pvalue_adj[known] = adjust_pvalues(findings.pvalue[known], adjust)
    return replace(findings, estimate=tests.estimate.copy())
