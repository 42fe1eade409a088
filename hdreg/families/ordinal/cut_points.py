"""From cut points and a linear predictor to the levels: P(Y <= k) = expit(cut[k] - eta)."""

from typing import NamedTuple

import numpy as np
from scipy import special

from hdreg.base.memory import require_memory
from hdreg.base.types import Floats, Ints


def level_probabilities(cuts: Floats, eta: Floats) -> Floats:
    """Shape (..., n, K), from K - 1 rising cut points and n predictors, after any leading axes."""
    require_memory(
        32 * eta.size * (cuts.shape[-1] + 1),
        "A table of the probability of each level",
        "Ask for fewer rows or points at a time, or use type='link'.",
    )
    ends = _with_ends(cuts)[..., None, :]
    below, above = ends[..., :-1] - eta[..., None], ends[..., 1:] - eta[..., None]
    return special.expit(above) * special.expit(-below) * -np.expm1(-np.diff(ends))


def _with_ends(cuts: Floats) -> Floats:
    ends = np.full((*cuts.shape[:-1], 1), np.inf)
    return np.concatenate([-ends, cuts, ends], axis=-1)


class CutPoints(NamedTuple):
    """Those of a fit, or of each of a path's points, between the levels that its rows had.

    A fold's rows may lack some of the `n_levels`. Such a level has probability 0, and a row that
    has it is scored as if at the next lower level that was `seen`, or else at the lowest.
    """

    values: Floats
    seen: Ints
    n_levels: int

    def probabilities(self, eta: Floats) -> Floats:
        seen = level_probabilities(self.values, eta)
        if len(self.seen) == self.n_levels:
            return seen
        every = np.zeros((*eta.shape, self.n_levels))
        every[..., self.seen] = seen
        return every

    def around(self, y: Floats) -> tuple[Floats, Floats]:
        """The cut points under and over each row's level."""
        ends, at = _with_ends(self.values), np.maximum(self.seen.searchsorted(y, "right") - 1, 0)
        return ends[..., at], ends[..., at + 1]

    def log_probability(self, y: Floats, eta: Floats) -> Floats:
        under, over = self.around(y)
        width = np.log(-np.expm1(np.minimum(under - over, -1e-300)))
        return special.log_expit(over - eta) + special.log_expit(eta - under) + width

    def tails(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """The probability of a lower level than each row's, and that of a higher one."""
        under, over = self.around(y)
        return special.expit(under - eta), special.expit(eta - over)

    def level_at(self, latent: Floats) -> Ints:
        """The level that a latent value falls in, at one fit's cut points."""
        return self.seen[self.values.searchsorted(latent)]

    def likeliest(self, eta: Floats) -> Ints:
        """The mode, for a path one point at a time."""
        cuts = np.broadcast_to(self.values, (*eta.shape[:-1], len(self.seen) - 1))
        modes = np.empty(eta.shape, dtype=np.int64)
        for point in np.ndindex(eta.shape[:-1]):
            modes[point] = level_probabilities(cuts[point], eta[point]).argmax(axis=-1)
        return self.seen[modes]
