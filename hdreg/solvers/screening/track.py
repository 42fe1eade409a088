"""One fit's way down the grid: it proposes points on the strong set, and keeps those that pass."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.solvers.fitter import Fitter, Fold
from hdreg.solvers.raw_path import RawPath
from hdreg.solvers.screening.conditions import Conditions

_FIRST_LIMIT, _GROWTH = 300, 3
_FIRST_AHEAD = 40


class Proposal(NamedTuple):
    """Points on all the columns, their losses, their predictor on the test rows, and the vectors
    whose products with a column are its gradient: points by classes by rows."""

    path: RawPath
    losses: Floats
    eta: Floats
    vectors: Floats


class Track:
    """`fold.train` are the fit's rows. `scale` and `constant` come with the first pass."""

    scale: Floats
    constant: Ints

    def __init__(
        self, problem: Problem, fitter: Fitter, conditions: Conditions, fold: Fold
    ) -> None:
        self.fitter, self.conditions, self.fold, self.p = fitter, conditions, fold, problem.p
        self.outcomes = problem.outcomes(fold.train)
        if conditions.root_loss:  # its scale depends on the rows
            self.conditions = fitter.conditions(problem.rows(fold.train)) or conditions
        self.norm_weights = np.bincount(fold.train, self.outcomes.norm_weights, problem.n)
        self.loss = fitter.family.loss(self.outcomes)
        self.pieces: list[RawPath] = []
        self.etas: list[Floats] = []
        self.done, self.ahead, self.limit = 0, _FIRST_AHEAD, _FIRST_LIMIT
        self.reason: str | None = None
        self.used = np.zeros(0, dtype=np.int64)

    def propose(self, held: Problem, strong: Ints, grid: Floats, most: int) -> Proposal:
        """The next points of `grid`, on the strong set, with models of at most `most` columns."""
        train, fitter = held.rows(self.fold.train), self.fitter.restricted(strong)
        first = self.done if self.conditions.convex else 0
        for limit, count in ((min(self.limit, most), len(grid)), (None, self.done + 1)):
            path = fitter.limited(limit).fit(train, grid[first:count])
            path = path.take(slice(self.done - first, None))
            if len(path):
                break
        eta = path.linear_predictor(held.store, held.offset)
        vectors = np.zeros((len(path), path.n_classes, held.n))
        losses = np.empty(len(path))
        for k, own in enumerate(eta[:, self.fold.train]):
            losses[k], gradient = self.loss.evaluate(own.T.ravel())
            for line, part in zip(vectors[k], gradient.reshape(path.n_classes, -1), strict=True):
                line[:] = np.bincount(self.fold.train, part, held.n)
        if self.fitter.family.is_centred(held):  # the same as centring the columns
            vectors -= vectors.sum(axis=2, keepdims=True) * self.norm_weights
        if self.conditions.root_loss:
            vectors /= np.sqrt(np.maximum(2 * losses, 1e-300))[:, None, None]
        whole = replace(path, beta=path.widen(strong, self.p).beta)  # no piece keeps p scales
        return Proposal(whole, losses, eta[:, self.fold.test], vectors)

    def sizes(self, path: RawPath) -> Ints:
        """The number of penalised columns at each point."""
        columns = np.split(path.beta.indices // path.n_classes, path.beta.indptr[1:-1])
        counts = [np.count_nonzero(self.conditions.factor[np.unique(own)]) for own in columns]
        return np.array(counts[: len(path)], dtype=np.int64)

    def accept(self, proposal: Proposal, count: int, kkt: Floats) -> None:
        """Keep the first `count` points. `kkt` is their certificate outside the strong set."""
        path = proposal.path.take(slice(count))
        self.pieces.append(replace(path, kkt=np.maximum(path.kkt, kkt[:count])))
        self.etas.append(proposal.eta[:count])
        self.done += count
        self.ahead = max(2 * count, len(proposal.path) - count, 4)
        self.limit = max(self.limit, _GROWTH * int(self.sizes(path).max(initial=0)))
        earlier = self.used[: 0 if self.conditions.convex else None]
        self.used = np.union1d(earlier, proposal.path.used_columns())

    def path(self) -> RawPath:
        """The points so far."""
        pieces = self.pieces
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(piece, name) for piece in pieces])
            for name in ("grid", "intercept", "kkt", "n_iter")
        }
        for name in ("beta", "group_norms"):
            if getattr(pieces[0], name) is not None:
                joined[name] = sp.hstack([getattr(piece, name) for piece in pieces], format="csc")
        return replace(
            pieces[-1],
            **joined,
            scale=self.scale / self.conditions.y_scale,
            constant=self.constant,
            stop_reason=self.reason,
            warnings=tuple(dict.fromkeys(text for piece in pieces for text in piece.warnings)),
        )
