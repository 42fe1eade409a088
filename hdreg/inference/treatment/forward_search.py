"""Confounders that the lassos overlook.

Among correlated controls a lasso may settle for stand-ins, since it judges a column by its whole
length and not by the part that is new. Forward selection on partial correlations finds the rest.
It looks only at treatments and instruments, so what it adds by chance costs power, not validity.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Bools, Floats, Ints
from hdreg.inference.linear.basis import COLLINEAR, whitening
from hdreg.inference.linear.columns import NO_COLUMNS, ColumnView
from hdreg.inference.linear.fit import least_squares
from hdreg.inference.linear.moves import expand_from_products
from hdreg.inference.treatment.plugin_lasso import Refit, loadings, sample_size

_MOST_STEPS = 50
_MOST_FIRST_STEPS = 10
_MOST_RIVALS = 3
_SAMPLED_CELLS, _LEAST_SAMPLE = 2**24, 16
_RARELY = 0.1
_MASKED = 2 / 3
"""A column with less of its information left by the model may have a stand-in there."""
_RIVAL_DEVIANCE = 8.0
"""A column that can take another's place at this cost may well be the true one."""
_NEGLIGIBLE_SHIFT = 0.2
"""A bias of this many standard errors takes a test at 5% to 5.5%."""


def forward_search(
    view: ColumnView,
    target: Floats,
    selected: Ints,
    candidates: Ints,
    clusters: Sequence[Ints],
    room: int,
) -> Ints:
    """At most `room` candidates that predict the target, to add to the `selected` ones.

    They are the clear predictors that a search from nothing finds, each one's closest rivals, and
    then any that predict it given all those.
    """
    candidates = candidates[view.squares[candidates] > 0]
    if room <= 0 or not len(np.setdiff1d(candidates, selected)):
        return NO_COLUMNS
    search = _Search(view, target, selected, candidates, clusters)
    clear = search.extend(NO_COLUMNS, _MOST_FIRST_STEPS, _RARELY)
    added = [j for j in dict.fromkeys([*clear, *search.rivals(clear)]) if j not in selected]
    model = np.append(selected, added[:room]).astype(np.int64)
    steps = min(room + len(selected) - len(model), _MOST_STEPS)
    return search.extend(model, steps, 1)[len(selected) :]


class _Search:
    """Partial t statistics from cross products."""

    def __init__(
        self,
        view: ColumnView,
        target: Floats,
        selected: Ints,
        candidates: Ints,
        clusters: Sequence[Ints],
    ) -> None:
        self.view, self.candidates = view, candidates
        self.size = sample_size(view.weights, target, clusters)
        centred = least_squares(view, target).residuals
        self.scores = view.X.scan(view.weights * centred)
        self.total = float(view.weights @ centred**2)
        # Clusters and heteroskedasticity widen the law of the t statistics.
        residuals = least_squares(view, target, selected).residuals
        sample = candidates[:: -(-len(candidates) // max(_SAMPLED_CELLS // view.n, _LEAST_SAMPLE))]
        spread = loadings(Refit(view, target, residuals), clusters, sample)[sample]
        left = max(float(view.weights @ residuals**2), COLLINEAR * self.total, 1e-300)
        design_effect = np.median(spread**2 / view.squares[sample]) / left
        self.rows = 1 / max(float(design_effect), 1 / np.count_nonzero(view.weights))

    def extend(self, model: Ints, steps: int, if_masked: float) -> Ints:
        """Add the best column while noise would rarely reach its partial t among the candidates.

        For a masked column, noise may reach it `if_masked` times.
        """
        for _ in range(steps):
            check_cancelled()
            gains, noise, is_masked = self._gains(model)
            critical = np.where(
                is_masked, *(self._critical(model, n) for n in (if_masked, _RARELY))
            )
            gains = np.where(gains > noise * critical, gains, 0)
            if not gains.any():
                break
            model = np.append(model, self.candidates[gains.argmax()])
        return model

    def rivals(self, model: Ints) -> list[int]:
        """For each column of a model, the few that do nearly as well in its place."""
        rivals = []
        for at, column in enumerate(model):
            gains, noise, _ = self._gains(others := np.delete(model, at))
            own = gains[self.candidates == column][0]
            least = max(own - _RIVAL_DEVIANCE * noise, noise * self._critical(others, 1))
            best = np.argsort(-gains, kind="stable")[: 1 + _MOST_RIVALS]
            rivals += self.candidates[best[gains[best] > least]].tolist()
        return rivals

    def _df(self, model: Ints) -> int:
        return max(self.size - len(self.view.free) - len(model) - 1, 1)

    def _critical(self, model: Ints, by_chance: float) -> float:
        return max(special.stdtrit(self._df(model), by_chance / 2 / len(self.candidates)) ** 2, 4)

    def _gains(self, model: Ints) -> tuple[Floats, float, Bools]:
        """Each candidate's fall in the sum of squares, the fall with a t of 1, and the masked."""
        white = self.view.whitening(model)
        moves = expand_from_products(self.view, model, white, self.scores)
        gains, is_masked = moves.gains[self.candidates], moves.information < _MASKED * moves.own
        left = float(self.total - np.square(self.scores[model] @ white).sum() - gains.max())
        noise = max(left, COLLINEAR * self.total) / self.rows * self.size / self._df(model)
        return gains, noise, is_masked[self.candidates]


def needs_all(
    view: ColumnView, targets: Floats, n_responses: int, selected: Ints, candidates: Ints
) -> bool:
    """Whether adjusting for every candidate moves a slope of the first targets on the others.

    Many confounders that are each too weak to be selected can add up.
    """
    residuals = least_squares(view, targets, selected).residuals
    weighted = residuals * view.weights[:, None]
    short = residuals.T @ weighted
    explained = view.whitening(candidates).T @ view.X.scan(weighted)[candidates]
    slopes, m = [], n_responses
    for gram in (short - explained.T @ explained, short):
        white = whitening(gram[m:, m:], np.diag(short)[m:])
        slopes.append(white @ white.T @ gram[m:, :m])
    noise = np.diag(short[:m, :m] - short[:m, m:] @ slopes[1]) / view.n
    variances = np.outer(np.square(white).sum(axis=1), noise)
    return bool((np.square(slopes[0] - slopes[1]) > _NEGLIGIBLE_SHIFT**2 * variances).any())
