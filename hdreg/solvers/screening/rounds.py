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
from hdreg.solvers.screening.track import Proposal, Track

_STRONG_PER_USED = 4
_MOST_IDLE_ROUNDS = 4
_EMPTY_MODEL = np.array([1e100])
# A column that is held already costs no read, so it wins a near tie.
_INCUMBENCY = 1.1
_NO_ROOM = "the next model needs more work space than memory= allows"


class Screening:
    """Making one takes the first pass: the columns' moments, and the gradients of empty models."""

    def __init__(
        self, fitter: Fitter, conditions: Conditions, problem: Problem, folds: Sequence[Fold]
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
        self.idle_rounds = 0
        # The columns that an earlier path on these data used are likely to be used again.
        seeds = self.store.kept_columns()
        self._hold(np.union1d(self.free, seeds if 0 < len(seeds) < self.budget.columns else [0]))
        self._measure()
        self.priority[seeds] = np.inf
        for track in self.tracks:
            track.limit = max(track.limit, len(seeds))
            track.ahead = max(track.ahead, 100 * (len(seeds) > 0))
        self._choose()

    def _hold(self, strong: Ints) -> None:
        self.strong, self.store = strong, self.store.holding(strong)
        marks = self.problem.unpenalized
        held = cast(NarrowStore, self.store.held(strong))
        held = TwoBitStore.where_possible(replace(held, pool_bytes=self.budget.pool_bytes))
        self.held = self.problem.with_columns(held, None if marks is None else marks[strong])

    def _measure(self) -> None:
        conditions, tracks, p = self.conditions, self.tracks, self.problem.p
        few = np.union1d(self.free, self.strong[:1])
        held = self.held.columns(np.searchsorted(self.strong, few))
        empty = [track.propose(held, few, _EMPTY_MODEL, p) for track in tracks]
        self.null_losses = [proposal.losses.sum() for proposal in empty]
        vectors = np.concatenate([proposal.vectors.sum(axis=0) for proposal in empty])
        norm_weights = np.array([track.norm_weights for track in tracks], dtype=np.float64)
        center, squares, sums = self.store.moments(
            norm_weights, self.fitter.family.is_centred(self.problem), vectors, self.store.n_jobs
        )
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
        self.priority = np.max([ratio[0] / (ratio.max() or 1) for ratio in ratios], axis=0)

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
        size = max(size, int(np.isinf(self.priority).sum()) * 2)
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

    def advance(self, grid: Floats, *, own: bool = False) -> None:
        """One round. A path on its `own` grid ends where the fit is saturated."""
        check_cancelled()
        proposals = self._propose(grid)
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

    def _propose(self, grid: Floats) -> dict[int, Proposal]:
        live = [k for k, track in enumerate(self.tracks) if not self.is_over(track, grid)]
        ahead = max(self.budget.vectors // (len(live) * self.classes), 1)
        most, dfmax = self.budget.coefficients, self.fitter.size_limit
        most = most if dfmax is None else min(most, dfmax + dfmax // 4 + 10)
        proposals: dict[int, Proposal | None] = dict.fromkeys(live)

        def propose(k: int) -> None:
            track = self.tracks[k]
            end = track.done + min(track.ahead, ahead)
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
        request, n_jobs = SumsWanted(np.concatenate(vectors).reshape(-1, n)), self.store.n_jobs
        if self.conditions.groups is not None:  # a group may lie in several stripes
            ratios = self._ratios(live, counts, self.store.sums(request, n_jobs))
            return judge(ratios, ~np.isin(np.arange(p), self.strong), self.allowed)
        whole = Verdict([np.zeros(count) for count in counts], np.empty(p))
        verdicts = self.store.sweep(request, lambda at: self._check_for(live, counts, at), n_jobs)
        for columns, verdict in verdicts:
            whole.priority[columns] = verdict.priority
            for worst, own in zip(whole.worst, verdict.worst, strict=True):
                np.maximum(worst, own, out=worst)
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
