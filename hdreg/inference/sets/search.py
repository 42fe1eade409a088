"""The search for the best sparse model among some of the terms."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from hdreg.base.cache import LRUCache
from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Bools, Floats, Ints
from hdreg.inference.sets.small_models import SmallModels, Terms

_LOOSEST_ENTRY = 0.15
_LOOK_AHEAD = 2
_GAIN = 1e-7
"""A smaller fall of the criterion is rounding."""


class Search:
    """Stepwise search by a criterion under which a term pays its way at a p-value of 1 / terms.

    That is far looser than any test's level, so a model holds every effect that could be mistaken
    for a finding. The criterion is the deviance plus the terms' penalties, which are multiplied by
    `inflation`. For least squares the deviance is the log of the residual sum of squares.

    Attributes
    ----------
    best
        The best model that any search has met.
    """

    def __init__(self, models: SmallModels, inflation: float = 1.0) -> None:
        self.models, self.inflation = models, inflation
        widths, df = models.widths, models.columns.df
        self._exact = models.family.least_squares
        self._penalties = inflation * special.chdtri(widths, min(1 / len(widths), _LOOSEST_ENTRY))
        # A chi-square over (df - 1/2) is nearly the fall in log RSS that has the same p-value.
        steps = 1 / (np.arange(df - 1, 0, -1) - 0.5) if self._exact else np.ones(df - 1)
        self._rates = np.r_[0, np.cumsum(steps) / np.arange(1, df), np.inf]
        self._widest, self._is_even = int(widths.max()), widths.min() == widths.max()
        self._moves: LRUCache[Terms, tuple[Floats, Floats]] = LRUCache(lambda move: move[1].size)
        self._widths: list[int] = widths.tolist()
        self._criteria: dict[Terms, float] = {}
        self.best: Terms = ()

    def size(self, model: Terms) -> int:
        return sum(map(self._widths.__getitem__, model))

    def deviance(self, model: Terms) -> float:
        loss = self.models.fit(model).loss
        return math.log(loss) if self._exact else loss

    def criterion(self, model: Terms) -> float:
        if model not in self._criteria:
            penalty = self._penalties[list(model)].sum() * self._rate(self.size(model))
            self._criteria[model] = self.deviance(model) + float(penalty)
        return self._criteria[model]

    def improve(self, start: Terms, allowed: Bools) -> Terms:
        """A model of allowed terms that no steps improve, even after two forced additions."""
        model = self._descend(start if math.isfinite(self.criterion(start)) else (), allowed)
        while True:
            ahead = self._descend(self.ahead(model, allowed), allowed, model)
            if not self._beats(ahead, model):
                break
            model = ahead
        if self._beats(model, self.best):
            self.best = model
        return model

    def ahead(self, model: Terms, allowed: Bools) -> Terms:
        """The model with the next two additions, whether or not they pay."""
        for _ in range(_LOOK_AHEAD):
            term = self.best_addition(model, self._with_room(model, allowed))
            model = model if term is None else joined(model, term)
        return model

    def best_addition(self, model: Terms, allowed: Bools) -> int | None:
        """The allowed term that adds most for its penalty, unless none can be added."""
        values = np.where(allowed, self._after(model)[1][0], np.inf)
        term = int(values.argmin())
        if math.isfinite(values[term]) and math.isfinite(self.criterion(joined(model, term))):
            return term
        return None

    def is_full(self, model: Terms) -> bool:
        """Whether a term that would pay its way is kept out for lack of room."""
        term = self.best_addition(model, self.models.widths > self.models.most - self.size(model))
        return term is not None and self._beats(joined(model, term), model)

    def drop_costs(self, model: Terms) -> Floats:
        """The criterion without each of the model's terms."""
        if self._exact:
            return self._after(model)[0][1:]
        return np.array([self.criterion(_without(model, at)) for at in range(len(model))])

    def pruned(self, model: Terms) -> Iterator[Terms]:
        """The model, and what remains as its weakest term is dropped in turn."""
        while model and math.isfinite(self.criterion(model)):
            yield model
            model = _without(model, int(self.drop_costs(model).argmin()))

    def _beats(self, model: Terms, other: Terms) -> bool:
        return self.criterion(model) < self.criterion(other) - _GAIN

    def _rate(self, size: int | Ints) -> Floats:
        return self._rates[np.minimum(size, len(self._rates) - 1)]

    def _with_room(self, model: Terms, allowed: Bools) -> Bools:
        return allowed & (self.models.widths <= self.models.most - self.size(model))

    def _descend(self, model: Terms, allowed: Bools, settled: Terms | None = None) -> Terms:
        """No step improves the `settled` model, so none is sought there."""
        while model != settled:
            check_cancelled()
            better = next((m for m in self._steps(model, allowed) if self._beats(m, model)), None)
            if better is None:
                break
            model = better
        return model

    def _steps(self, model: Terms, allowed: Bools) -> Iterator[Terms]:
        """The best addition, the drops, and each term's best swap, while they promise a gain."""
        dropped, added = self._after(model)
        widths, room = self.models.widths, self.models.most - self.size(model)
        values = added + np.where(allowed, 0, np.inf)
        if room < self._widest:
            values[widths > room + _freed(widths, model)[:, None]] = np.inf
        terms = values.argmin(axis=1)
        promised = np.concatenate([values[np.arange(len(terms)), terms], dropped[1:]])
        # A likelihood's expansion can be wrong by about a penalty, so such steps are tried too.
        slack = -_GAIN if self._exact else self._penalties.min()
        for step in np.argsort(promised, kind="stable").tolist():
            if not promised[step] < self.criterion(model) + slack:
                return
            if step >= len(terms):
                yield _without(model, step - len(terms))
            else:
                yield joined(_without(model, step - 1) if step else model, int(terms[step]))

    def _after(self, model: Terms) -> tuple[Floats, Floats]:
        return self._moves.get(model, self._criteria_after)

    def _criteria_after(self, model: Terms) -> tuple[Floats, Floats]:
        """`SmallModels.moves`, as criteria."""
        dropped, added = self.models.moves(model)
        if self._exact:
            least = 1e-14 * dropped[:, None]
            dropped, added = np.log(dropped), np.log(np.maximum(added, least, out=added), out=added)
        own, widths, penalties = list(model), self.models.widths, self._penalties
        sizes = self.size(model) - _freed(widths, model)
        paid = penalties[own].sum() - _freed(penalties, model)
        if self._is_even:
            widths, penalties = widths[:1], penalties[:1]
        added += (paid[:, None] + penalties) * self._rate(sizes[:, None] + widths)
        added[:, own] = np.inf
        return dropped + paid * self._rate(sizes), added


def joined(model: Terms, term: int) -> Terms:
    return tuple(sorted((*model, term)))


def _freed(values: np.ndarray, model: Terms) -> np.ndarray:
    """What dropping nothing, and then each of a model's terms, frees of some value a term."""
    freed = values[[0, *model]]
    freed[0] = 0
    return freed


def _without(model: Terms, at: int) -> Terms:
    return model[:at] + model[at + 1 :]
