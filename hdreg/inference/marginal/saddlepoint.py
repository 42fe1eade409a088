"""Saddlepoint tail probabilities of standardised scores."""

from typing import NamedTuple

import numpy as np
from scipy import special

from hdreg.base.types import Floats, Ints
from hdreg.inference.marginal.lattice import Lattice
from hdreg.inference.marginal.laws import Binned, Law

_LEAST_NORMAL_PART = 1e-3
_UNDERFLOW = 750
_CENTRE = 1e-3
"""A tail that starts nearer to the mean is a half."""
_MOST_STEPS, _LONGEST_MOVE = 100, 4.0


def log_pvalues(law: Law, binned: Binned, z: Floats, strict: bool = False) -> Floats:
    """The chance of a score as far from 0 as `z`; or if `strict`, further."""
    signed = binned._replace(coefficients=binned.coefficients * np.where(z < 0, -1, 1)[:, None])
    near, far = Lattice(binned.steps, binned.is_exact).bounds(np.abs(z), strict)
    own = other = _log_tail(law, signed, np.maximum(near, _CENTRE))
    if not law.doubles_tail:
        mirrored = binned._replace(coefficients=-signed.coefficients)
        other = _log_tail(law, mirrored, np.maximum(far, _CENTRE))
    both = np.where(near > _CENTRE, np.logaddexp(own, other), 0)
    return np.clip(both, -np.inf if strict else binned.least, 0)


def _log_tail(law: Law, binned: Binned, z: Floats) -> Floats:
    """Barndorff-Nielsen's r*, within Chernoff's bound. On a lattice it has Daniels's (1987) second
    correction, and given the total it is Skovgaard's (1987) double saddlepoint."""
    t, exponent, log_variance = _saddlepoints(law, binned, z)
    w, step = np.sqrt(2 * np.maximum(exponent, 1e-12)), np.maximum(t * binned.steps, 1e-9)
    log_v = np.log(t * -np.expm1(-step) / step) + (step + log_variance) / 2
    root = (w + (log_v - np.log(w)) / w) * np.sqrt(law.kept)
    return np.minimum(special.log_ndtr(-root), -law.kept * w**2 / 2)


class _Tilted(NamedTuple):
    """The cumulant generating function and two derivatives, to second order at the intercept that
    keeps the total. That is `move` away, for a `gain`, and falls by `drift` as the tilt rises."""

    value: Floats
    slope: Floats
    bend: Floats
    move: Floats
    gain: Floats
    drift: Floats
    total_variance: Floats


def _tilted(law: Law, binned: Binned, lines: Ints, t: Floats, shift: Floats) -> _Tilted:
    """What binning lost is taken as normal."""
    c, masses, logits = (part[lines] for part in binned[:3])
    normal = np.maximum(1 - (masses * c * c).sum(axis=1), _LEAST_NORMAL_PART)
    k0, k1, k2 = (part * masses for part in law.cumulants(c * t[:, None] + shift[:, None], logits))
    value, slope = k0.sum(axis=1) + normal * t**2 / 2, (k1 * c).sum(axis=1) + normal * t
    bend, zeros = (k2 * c * c).sum(axis=1) + normal, np.zeros(len(t))
    if not law.has_fixed_total:
        return _Tilted(value, slope, bend, zeros, zeros, zeros, zeros + 1)
    total, own, cross = k1.sum(axis=1), np.maximum(k2.sum(axis=1), 1e-100), (k2 * c).sum(axis=1)
    move, drift = np.clip(-total / own, -_LONGEST_MOVE, _LONGEST_MOVE), cross / own
    given = value + total * move / 2, slope + cross * move, np.maximum(bend - cross * drift, normal)
    return _Tilted(*given, move, -total * move, drift, own / masses.sum(axis=1))


def _saddlepoints(law: Law, binned: Binned, z: Floats) -> tuple[Floats, Floats, Floats]:
    """The tilts that make `z` the mean, their exponents, and the log determinants of the variance.

    Newton's method on the log of the mean keeps a bracket. The tilt waits for its intercept.
    """
    t = np.minimum(z, _LONGEST_MOVE / np.abs(binned.coefficients).max(axis=1).clip(1))
    (low, shift, exponent, log_variance), high = np.zeros((4, len(z))), z / _LEAST_NORMAL_PART
    live, solved = np.arange(len(z)), t.copy()
    for _ in range(_MOST_STEPS):
        solved[live] = at = t[live]
        own = _tilted(law, binned, live, at, shift[live])
        exponent[live] = at * z[live] - own.value
        log_variance[live] = np.log(own.bend * own.total_variance)
        slope = np.maximum(own.slope, 1e-300)
        gap = np.log(z[live] / slope)
        is_sure = own.gain < np.minimum(np.abs(gap), 1) / 10
        low[live] = np.where(is_sure & (gap > 0), at, low[live])
        high[live] = np.where(is_sure & (gap < 0), at, high[live])
        step = at + gap * slope / own.bend
        inside = (step > low[live]) & (step < high[live])
        step = np.where(inside, step, np.sqrt(np.maximum(low[live], at / 9) * high[live]))
        t[live] = np.where(is_sure, np.minimum(step, 4 * at), at)
        shift[live] += own.move - np.clip(own.drift * (t[live] - at), -_LONGEST_MOVE, _LONGEST_MOVE)
        error = np.maximum(np.abs(gap), own.gain) * np.maximum(slope * at, 1 / z[live])
        live = live[(error > 1e-3) & ~((exponent[live] > _UNDERFLOW) & is_sure)]
        if not len(live):
            break
    return solved, exponent, log_variance
