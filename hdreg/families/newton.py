"""The one unpenalised fit: Newton's method, Firth's correction and likelihood ratios."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats
from hdreg.families.likelihood import Objective

_SETTLED = 1e-8
"""A step that moves no linear predictor by more than this is the last."""
_LONGEST_MOVE = 10.0
_BATCH_CELLS = 2**18


@dataclass(frozen=True, eq=False)
class Optimum:
    """A point on the way to a maximum, or at it.

    `whiten` turns the model's vectors into ones that are orthonormal under the information, so
    `whiten @ whiten.T` is the inverse information. With `firth`, the value and the score include
    half its log determinant.
    """

    theta: Floats
    eta: Floats
    value: float
    score: Floats
    whiten: Floats
    firth: bool


@dataclass(frozen=True, eq=False)
class SmallModel:
    """The likelihood of the linear predictor `offset + vectors @ theta`."""

    likelihood: Objective
    vectors: Floats
    offset: Floats

    def maximise(self, start: Floats, *, firth: bool = False) -> tuple[Optimum | None, bool]:
        """The last point of an ascent, and whether it is a finite maximum.

        Where the information is not the Hessian, the latest steps correct it (L-BFGS).
        """
        point, exact = self.evaluate(start, firth), self.likelihood.canonical and not firth
        history: deque[tuple[Floats, Floats]] = deque(maxlen=0 if exact else 10)
        for _ in range(100 if exact else 500):
            if point is None or not self.likelihood.unit > 0:
                break
            check_cancelled()
            gradient = self.vectors.T @ point.score
            step = _direction(gradient, point.whiten, history)
            move = np.abs(self.vectors @ step).max(initial=0) / self.likelihood.unit
            if move < _SETTLED:
                return point, True
            if not firth and move > 0.05 and gradient @ step < 1e-9:
                break  # Long steps that gain nothing: the classes are separated.
            better = self._climb(point, step * min(1, _LONGEST_MOVE / move))
            if better is None:
                return point, bool(move < 1e-5)
            moved, turned = better.theta - point.theta, gradient - self.vectors.T @ better.score
            if moved @ turned > 0:
                history.append((moved, turned))
            point = better
        return point, False

    def _climb(self, point: Optimum, step: Floats) -> Optimum | None:
        rounding = 1e-12 * (1 + abs(point.value))
        for halvings in range(30):
            trial = self.evaluate(point.theta + step / 2**halvings, point.firth)
            if trial is not None and trial.value >= point.value - rounding:
                return trial
        return None

    @np.errstate(all="ignore")
    def evaluate(self, theta: Floats, firth: bool) -> Optimum | None:
        """The point at `theta`, or None if its information is not finite and positive."""
        eta = self.offset + self.vectors @ theta
        value = float(self.likelihood.value(eta))
        information = self.likelihood.information(eta, self.vectors)
        if not (np.isfinite(value) and np.isfinite(information).all()):
            return None
        try:
            root = np.linalg.cholesky(information).T
        except np.linalg.LinAlgError:
            return None
        whiten = linalg.lapack.dtrtri(root)[0] if len(root) else np.zeros((0, 0))
        score = self.likelihood.score(eta)
        if firth:
            value += np.log(np.diag(root)).sum()
            score = score + self.likelihood.firth_score(eta, self.vectors @ whiten)
        return Optimum(theta, eta, value, score, whiten, firth)


def _direction(
    gradient: Floats, whiten: Floats, history: Sequence[tuple[Floats, Floats]]
) -> Floats:
    """Newton's step, corrected by the two-loop recursion over earlier steps and gradient turns."""
    multiples = []
    for moved, turned in reversed(history):
        multiples.append(moved @ gradient / (moved @ turned))
        gradient = gradient - multiples[-1] * turned
    step = whiten @ (whiten.T @ gradient)
    for (moved, turned), multiple in zip(history, reversed(multiples), strict=True):
        step = step + (multiple - turned @ step / (moved @ turned)) * moved
    return step


def likelihood_ratios(model: SmallModel, best: Optimum, constraints: Sequence[Floats]) -> Floats:
    """Twice the log-likelihood lost under `C @ theta = 0`, for each matrix C of `constraints`."""
    values = np.full(len(constraints), np.nan)
    single = np.flatnonzero([len(rows) == 1 for rows in constraints])
    width = max(_BATCH_CELLS // len(best.eta), 1)
    for start in range(0, len(single), width):
        batch = single[start : start + width]
        values[batch] = _drop_singles(model, best, np.vstack([constraints[i] for i in batch]))
    for i in np.flatnonzero(np.isnan(values)).tolist():
        values[i] = _drop(model, best, constraints[i])
    return np.maximum(2 * (best.value - values), 0)


@np.errstate(all="ignore")
def _drop_singles(model: SmallModel, best: Optimum, rows: Floats) -> Floats:
    """The maxima under one constraint each, all found together with the full model's Hessian.

    NaN where that Hessian is too poor a guide.
    """
    vectors = model.vectors @ best.whiten
    normals = rows @ best.whiten
    lengths = np.linalg.norm(normals, axis=1)
    normals /= lengths[:, None]
    eta = best.eta - (normals * (rows @ best.theta / lengths)[:, None]) @ vectors.T
    values, live, last = np.full(len(rows), np.nan), np.arange(len(rows)), np.inf
    while live.size:
        check_cancelled()
        step = model.likelihood.score(eta) @ vectors
        step -= normals[live] * (step * normals[live]).sum(axis=1, keepdims=True)
        gain = np.square(step).sum(axis=1)
        done = gain < 1e-10
        values[live[done]] = model.likelihood.value(eta[done])
        going = ~done & (gain < 0.7 * last)
        live, last, eta = live[going], gain[going], eta[going] + step[going] @ vectors.T
    return values


def _drop(model: SmallModel, best: Optimum, rows: Floats) -> float:
    """The maximum under several constraints, by Newton's method."""
    unit_rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    allowed = np.linalg.qr(unit_rows.T, mode="complete")[0][:, len(rows) :]
    smaller = SmallModel(model.likelihood, model.vectors @ allowed, model.offset)
    point, reached = smaller.maximise(allowed.T @ best.theta)
    if not reached:
        point, reached = smaller.maximise(np.zeros(allowed.shape[1]))
    return point.value if point is not None and reached else np.nan
