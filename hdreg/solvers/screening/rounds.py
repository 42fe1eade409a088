"""Rounds of screening. Each solves many points on a strong set of columns in memory, checks them
against every column in one pass, and chooses the next set. Several fits share the set and the pass.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from hdreg.base.parallel import check_cancelled, count_workers, run_in_memory
from hdreg.base.types import Floats, Ints
from hdreg.data.formats.reader import SumsWanted
from hdreg.data.narrow.store import NarrowStore
from hdreg.data.narrow.two_bit_store import TwoBitStore
from hdreg.data.opened.store import OpenedStore
from hdreg.data.problem import Problem
from hdreg.data.scaling import scales
from hdreg.data.store import Moments
from hdreg.solvers.engine.run import SATURATED_FRACTION
from hdreg.solvers.fitter import Fitter, Fold
from hdreg.solvers.screening.budget import share_out, usual_strong_size
from hdreg.solvers.screening.conditions import (
    VIOLATOR,
    Check,
    Conditions,
    Verdict,
    group_ratios,
    judge,
    whitenings,
)
from hdreg.solvers.screening.sketch import RoughCheck, Sketch, radii, takes_digits
from hdreg.solvers.screening.track import Proposal, Track

_STRONG_PER_USED = 4
# Folds reach well past the columns of the full path, and a round more costs each a whole solve.
_STRONG_PER_SEED = 10
_MOST_IDLE_ROUNDS = 4
_LARGE_MODEL = 1000
_EMPTY_MODEL = np.array([1e100])
# A column that is held already costs no read, so it wins a near tie.
_INCUMBENCY = 1.1
# The most that a usual column's ratio may be off in a rough check.
_BLUR = 0.05
# Early on a path, this quantile of the ratios is far under 1, and errors may take some of the room.
_HIGH, _OF_ROOM = 0.99, 0.7
_NO_ROOM = "the next model needs more work space than memory= allows"


def _lengths(vectors: Floats) -> Floats:
    return np.maximum(np.linalg.norm(vectors, axis=1), 1e-150)


class Screening:
    """Making one takes the first pass: the columns' moments, and the gradients that rank them.

    `last` is the end of the folds' grid. Without it, the first set holds the first column to enter.
    """

    def __init__(
        self,
        fitter: Fitter,
        conditions: Conditions,
        problem: Problem,
        folds: Sequence[Fold],
        last: float | None = None,
    ) -> None:
        self.fitter, self.conditions, self.problem = fitter, conditions, problem
        self.store = cast(OpenedStore, problem.store)
        self.free = np.flatnonzero(conditions.factor == 0)
        self.classes, groups = fitter.family.n_predictors(problem), conditions.groups
        self.budget = share_out(
            self.store, len(folds), self.classes, len(self.free), groups is not None
        )
        self.tracks = [Track(problem, fitter, conditions, fold) for fold in folds]
        self.allowed = 1 + 0.95 * fitter.tol / max(conditions.factor.max(), 1)
        self.idle_rounds, self.is_rough = 0, groups is None and takes_digits(self.store)
        # The columns that an earlier path on these data used are likely to be used again.
        seeds = self.store.kept_columns()
        is_seeded = 0 < len(seeds) < self.budget.columns
        self._hold(np.union1d(self.free, seeds if is_seeded else [0]))
        self._measure(last, is_seeded and len(seeds) <= self.budget.coefficients)
        self.priority[seeds] = np.inf
        for track in self.tracks:
            track.limit = max(track.limit, 2 * len(seeds))
            track.ahead = max(track.ahead, 100 * (len(seeds) > 0))
        self._choose()

    def _hold(self, strong: Ints) -> None:
        self.strong, self.store = strong, self.store.holding(strong)
        marks = self.problem.unpenalized
        held = cast(NarrowStore, self.store.held(strong))
        held = TwoBitStore.where_possible(replace(held, pool_bytes=self.budget.pool_bytes))
        self.held = self.problem.with_columns(held, None if marks is None else marks[strong])

    def _measure(self, last: float | None, is_seeded: bool) -> None:
        conditions, tracks, p = self.conditions, self.tracks, self.problem.p
        few = np.union1d(self.free, self.strong[:1])
        held = self.held.columns(np.searchsorted(self.strong, few))
        empty = [track.propose(held, few, _EMPTY_MODEL, p) for track in tracks]
        self.null_losses = [proposal.losses.sum() for proposal in empty]
        vectors = np.concatenate([proposal.vectors.sum(axis=0) for proposal in empty])
        norm_weights = np.array([track.norm_weights for track in tracks], dtype=np.float64)
        if last is not None and is_seeded:
            vectors = self._gradients_at_full_fit(last, norm_weights)
        center, squares, sums = self._first_pass(norm_weights, vectors, exact=last is None)
        self.weights = np.empty((len(tracks), p))
        for k, track in enumerate(tracks):
            moments = Moments(center[k], squares[k], np.sqrt(squares[k]))
            _, track.scale, lengths = scales(
                moments, self.fitter.standardize, track.conditions.sd_factor
            )
            track.constant = np.flatnonzero(lengths == 0)
            self.weights[k] = ((lengths > 0) & (conditions.factor > 0)) / track.scale
        if conditions.groups is None:
            self.weights /= np.where(conditions.factor > 0, conditions.factor, 1)
        else:
            self.whitenings = whitenings(self.store, conditions, norm_weights, center, self.weights)
        ratios = self._ratios(list(range(len(tracks))), [1] * len(tracks), sums)
        lengths = _lengths(vectors.reshape(len(tracks), -1))
        self.high_ratios = np.quantile(np.concatenate(ratios), _HIGH, axis=1) / lengths
        self.priority = np.max(ratios, axis=(0, 1)) / (np.max(ratios) or 1)

    def _gradients_at_full_fit(self, point: float, norm_weights: Floats) -> Floats:
        """Each fold's gradient at the fit to all the rows. The columns that it pulls on are those
        that the fold will add to the full path's, so one round usually serves the whole grid."""
        rows = np.arange(self.problem.n)
        full = Track(self.problem, self.fitter, self.conditions, Fold(rows, rows[:0]))
        full.limit = len(self.strong)
        fit = full.propose(self.held, self.strong, np.array([point]), len(self.strong))
        vectors = fit.vectors.sum(axis=0) * (norm_weights / full.norm_weights)[:, None]
        if self.fitter.family.is_centred(self.problem):
            vectors -= vectors.sum(axis=2, keepdims=True) * norm_weights[:, None]
        return vectors.reshape(-1, len(rows))

    def _first_pass(
        self, norm_weights: Floats, vectors: Floats, exact: bool
    ) -> tuple[Floats, Floats, Floats]:
        """`OpenedStore.moments`, and the columns' radii if checks will be rough."""
        store, n = self.store, self.problem.n
        centred = self.fitter.family.is_centred(self.problem)
        if not self.is_rough:
            return store.moments(norm_weights, centred, vectors, store.n_jobs)
        mix = np.eye(len(vectors))
        if not exact:
            vectors, mix, _ = Sketch.of(vectors, _BLUR * _lengths(vectors))
        norm_weights = np.vstack([norm_weights, np.full(n, 1 / n)])
        center, squares, sums = store.moments(norm_weights, centred, vectors, store.n_jobs)
        self.radii = radii(center[-1], squares[-1], n)
        return center[:-1], squares[:-1], mix @ sums

    def _check_for(self, live: list[int], counts: list[int], columns: Ints) -> Check:
        conditions = self.conditions
        limits = (conditions.may_rise, conditions.may_fall)
        return Check(
            self.weights[np.array(live)[:, None], columns],
            counts,
            ~np.isin(columns, self.strong, kind="table"),
            self.allowed,
            conditions.joint,
            *(None if marks is None else marks[columns] for marks in limits),
        )

    def _ratios(self, live: list[int], counts: list[int], sums: Floats) -> list[Floats]:
        groups, factor = self.conditions.groups, self.conditions.factor
        if groups is None:
            return self._check_for(live, counts, np.arange(self.problem.p)).sizes(sums)
        parts = zip(live, np.split(sums, np.cumsum(counts)[:-1]), strict=True)
        return [group_ratios(part, self.whitenings[k], groups, factor) for k, part in parts]

    def _choose(self) -> None:
        """Hold what the models use, and fill the strong set with the columns of most priority."""
        p, groups = self.problem.p, self.conditions.groups
        used = np.unique(np.concatenate([self.free, *(track.used for track in self.tracks)]))
        size = max(usual_strong_size(p) + len(used), _STRONG_PER_USED * len(used))
        size = max(size, int(np.isinf(self.priority).sum()) * _STRONG_PER_SEED)
        if self.idle_rounds:
            size = max(size, len(self.strong) * 3 // 2)
            self.priority[self.strong] = VIOLATOR
        self.priority[used] = np.inf
        size = min(size, p, max(self.budget.columns, len(used)))
        chosen = np.argsort(-self.priority, kind="stable")[:size]
        if groups is not None:
            chosen = np.flatnonzero(np.isin(groups, groups[chosen]))
        self.is_full = size >= self.budget.columns
        self._hold(np.sort(chosen))

    def default_grid(self) -> Floats:
        """The strong set holds the column that enters first."""
        top = self.fitter.restricted(self.strong).default_grid(self.held)[0]
        return self.conditions.grid_from(float(top))

    def is_over(self, track: Track, grid: Floats) -> bool:
        return track.reason is not None or track.done == len(grid)

    def advance(self, grid: Floats, *, own: bool = False, needed: int | None = None) -> None:
        """One round. A path on its `own` grid ends where the fit is saturated, and large models
        go no further than the points that are `needed`."""
        check_cancelled()
        proposals = self._propose(grid, needed or len(grid))
        for k, proposal in list(proposals.items()):
            if not len(proposal.path):
                self.tracks[k].accept(proposals.pop(k), 0, np.zeros(0))
                self.tracks[k].reason = proposal.path.stop_reason or "no point could be solved"
        if not proposals:
            return
        verdict = self._check(proposals)
        counts = [
            self._settle(k, proposal, worst, own)
            for (k, proposal), worst in zip(proposals.items(), verdict.worst, strict=True)
        ]
        self.idle_rounds = 0 if min(counts) else self.idle_rounds + 1
        if self.is_full and self.idle_rounds >= _MOST_IDLE_ROUNDS:
            for k in np.compress(np.equal(counts, 0), list(proposals)):
                self._end_for_room(self.tracks[k])
        if not all(self.is_over(track, grid) for track in self.tracks):
            self.priority = verdict.priority
            own_priority = self.priority[self.strong]
            self.priority[self.strong] = np.minimum(own_priority * _INCUMBENCY, VIOLATOR)
            self._choose()

    def _propose(self, grid: Floats, needed: int) -> dict[int, Proposal]:
        ends = [needed if track.limit > _LARGE_MODEL else len(grid) for track in self.tracks]
        live = [k for k, own in enumerate(self.tracks) if own.reason is None and own.done < ends[k]]
        ahead = max(self.budget.vectors // (len(live) * self.classes), 1)
        most, dfmax = self.budget.coefficients, self.fitter.size_limit
        most = most if dfmax is None else min(most, dfmax + dfmax // 4 + 10)
        proposals: dict[int, Proposal | None] = dict.fromkeys(live)

        def propose(k: int) -> None:
            track = self.tracks[k]
            end = min(track.done + min(track.ahead, ahead), ends[k])
            try:
                proposals[k] = track.propose(self.held, self.strong, grid[:end], most)
            except MemoryError:  # the budget is only an estimate, and the points so far are sound
                if not track.done:
                    raise
                self._end_for_room(track)

        # As many solvers run at once as fit the room that one may have.
        largest = min(max(self.tracks[k].limit for k in live), most)
        spare = min(self.budget.coefficients // largest, self.budget.columns // len(self.strong))
        run_in_memory(propose, live, max(min(count_workers(self.store.n_jobs), spare), 1))
        return {k: proposal for k, proposal in proposals.items() if proposal is not None}

    def _check(self, proposals: dict[int, Proposal]) -> Verdict:
        live, counts = list(proposals), [len(proposal.path) for proposal in proposals.values()]
        n, p = self.store.shape
        if len(self.strong) == p:
            return Verdict([np.zeros(count) for count in counts], np.ones(p))
        vectors = [own.vectors / own.path.grid[:, None, None] for own in proposals.values()]
        if self.is_rough:
            return self._check_roughly(live, vectors)
        request, n_jobs = SumsWanted(np.concatenate(vectors).reshape(-1, n)), self.store.n_jobs
        if self.conditions.groups is not None:  # a group may lie in several stripes
            ratios = self._ratios(live, counts, self.store.sums(request, n_jobs))
            return judge(ratios, ~np.isin(np.arange(p), self.strong), self.allowed)
        whole = Verdict([np.zeros(count) for count in counts], np.zeros(p))
        verdicts = self.store.sweep(request, lambda at: self._check_for(live, counts, at), n_jobs)
        for columns, verdict in verdicts:
            whole.include(columns, verdict)
        return whole

    def _check_roughly(self, live: list[int], vectors: list[Floats]) -> Verdict:
        """A pass with digits, and then float64 for the columns that its bound cannot clear."""
        (n, p), counts = self.store.shape, [len(own) for own in vectors]
        sketches = []
        for k, own in zip(live, vectors, strict=True):
            reach = (self.radii * self.weights[k])[self.weights[k] > 0]
            room = 1 - self.high_ratios[k] * _lengths(own.reshape(len(own), -1))
            blur = np.repeat(np.maximum(_OF_ROOM * room, _BLUR), self.classes)
            usual = np.quantile(reach, 0.9) if len(reach) else 1
            sketches.append(Sketch.of(own.reshape(-1, n), blur / usual))
        digits, mixes, errors = map(list, zip(*sketches, strict=True))
        digests = self.store.sweep(
            SumsWanted(np.concatenate(digits)),
            lambda at: RoughCheck(self._check_for(live, counts, at), mixes, errors, self.radii[at]),
            self.store.n_jobs,
        )
        whole = Verdict([np.zeros(count) for count in counts], np.zeros(p))
        unclear = np.empty((len(live), p), np.int32)
        for columns, (verdict, own_unclear) in digests:
            whole.include(columns, verdict)
            unclear[:, columns] = own_unclear
        # A point is in doubt from the first unclear column until the first certain failure.
        ends = np.array([np.argmax(np.append(own, np.inf) > self.allowed) for own in whole.worst])
        spans = {i: slice(unclear[i].min(), end) for i, end in enumerate(ends)}
        if spans := {i: span for i, span in spans.items() if span.start < span.stop}:
            doubted = Verdict([whole.worst[i][span] for i, span in spans.items()], whole.priority)
            fits, counts = [live[i] for i in spans], [len(worst) for worst in doubted.worst]
            exact = np.concatenate([vectors[i][span] for i, span in spans.items()]).reshape(-1, n)
            suspects = np.flatnonzero((unclear < ends[:, None]).any(axis=0))
            for columns, held in self.store.held_in_turn(suspects):
                doubted.include(
                    columns, self._check_for(fits, counts, columns)(held.scan(exact.T).T)
                )
        return whole

    def _settle(self, k: int, proposal: Proposal, worst: Floats, own: bool) -> int:
        """Accept the points before the first that fails, end the path if it is due, and count."""
        track, (n, p), dfmax = self.tracks[k], self.store.shape, self.fitter.size_limit
        passed = worst <= self.allowed
        if self.conditions.root_loss and len(self.strong) < p:
            # Without residuals, the gradient says nothing about the other columns.
            passed &= proposal.losses > 1e-14 * self.null_losses[k]
        count = valid = int(np.argmin(np.append(passed, False)))
        sizes, reason = track.sizes(proposal.path)[:valid], None
        if dfmax is not None and (sizes > dfmax).any():
            count = int(np.argmax(sizes > dfmax))
            reason = f"the next model has more than dfmax = {dfmax} variables"
        if own and track.loss.can_separate:
            floor = SATURATED_FRACTION * self.null_losses[k]
            floor = max(floor, 0.69 * track.outcomes.norm_weights.min() * (n > 2 * p))
            if (saturated := proposal.losses[:count] < floor).any():
                count = int(np.argmax(saturated)) + 1
                reason = (
                    f"the {self.fitter.family.separation} or nearly so, and the fit is saturated"
                )
        excess = np.maximum(worst - 1, 0) * self.conditions.factor.max()
        track.accept(proposal, count, excess)
        track.reason = reason
        if reason is None and track.sizes(proposal.path)[0] > self.budget.coefficients:
            self._end_for_room(track)
        return valid

    def _end_for_room(self, track: Track) -> None:
        track.reason = _NO_ROOM
        warning = f"The path ends early, since {_NO_ROOM}. Raise it in open_matrix."
        track.pieces[-1] = replace(track.pieces[-1], warnings=(warning,))
