"""The test that a set of terms holds no effect.

If it holds none, the true model lies outside it. So the null model is the best one that a search
finds among the terms outside, and a neighbour there keeps the credit that is its own. The set is
rejected if a model that uses it fits so much better that one term, added to the true model, would
hardly gain as much by chance. docs/sets.md gives the argument.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from hdreg.base.types import Bools, Ints
from hdreg.inference.sets.inflation import variance_inflation
from hdreg.inference.sets.search import Search, joined
from hdreg.inference.sets.small_models import Terms


class LeadingTerm(NamedTuple):
    """The p-value of a set's leading term, before any allowance for the others; and the null."""

    pvalue: float
    leader: int
    null: Terms


class _Gain(NamedTuple):
    """How much better than the null a model fits, and the term that has the credit."""

    size: float
    model: Terms
    term: int


class SetTests:
    """The tests of any sets, against the model that is the search's best at the start."""

    def __init__(self, search: Search) -> None:
        self._search, self._models, self.best = search, search.models, search.best
        self._rivals = list(search.pruned(self.best))
        self._inflations: dict[tuple[Terms, int], tuple[float, float]] = {}

    def test(self, terms: Ints, hints: Iterable[Terms], level: float) -> LeadingTerm:
        """Test some terms. The null's search starts from the best model and from each hint.

        A p-value above `level` may be only a lower bound.
        """
        search, inside = self._search, np.zeros(len(self._models.terms), dtype=bool)
        inside[terms] = True
        null = self.best
        if inside[list(null)].any():
            starts = {tuple(t for t in model if not inside[t]) for model in (null, *hints)}
            null = min((search.improve(s, ~inside) for s in sorted(starts)), key=search.criterion)
        gains = filter(None, (self._one_more(null, inside), self._best_rival(null, inside)))
        verdict = LeadingTerm(1.0, int(terms[0]), null)
        for least, gain in sorted((self._pvalue(gain, robust=False), gain) for gain in gains):
            if least <= verdict.pvalue:
                pvalue = least if least > level else self._pvalue(gain, robust=True)
                verdict = min(verdict, LeadingTerm(pvalue, gain.term, null))
        return verdict

    def _one_more(self, null: Terms, inside: Bools) -> _Gain | None:
        """What the set's best term gains, added to the null model."""
        search = self._search
        if (term := search.best_addition(null, inside)) is None:
            return None
        larger = joined(null, term)
        return _Gain(search.deviance(null) - search.deviance(larger), larger, term)

    def _best_rival(self, null: Terms, inside: Bools) -> _Gain | None:
        """What the best model, or a part of it, gains over the null model.

        A rival gains the penalty of each term that it saves. More terms share its gain out.
        """
        search, gains = self._search, {}
        for rival in self._rivals:
            if inside[list(rival)].any():
                gains[rival] = search.criterion(null) - search.criterion(rival)
                if (more := len(rival) - len(null)) > 0:
                    shared = (search.deviance(null) - search.deviance(rival)) / (1 + more)
                    gains[rival] = min(gains[rival], shared)
        if not gains:
            return None
        rival = max(gains, key=gains.__getitem__)
        term = rival[int(np.where(inside[list(rival)], search.drop_costs(rival), -np.inf).argmax())]
        return _Gain(gains[rival], rival, term)

    def _pvalue(self, gain: _Gain, *, robust: bool) -> float:
        """The F or likelihood-ratio test of one term. The sandwich can only make it larger."""
        search, models, (statistic, model, term) = self._search, self._models, gain
        if not statistic > 0:
            return 1.0
        width, df = int(models.widths[term]), math.inf
        if models.family.least_squares:
            df = models.columns.df - search.size(model)
            statistic = df * math.expm1(statistic)
        least = max(search.inflation, models.least_inflation(model))
        if not robust:
            statistic /= least
            if math.isinf(df):
                return float(special.chdtrc(width, statistic))
            return float(special.fdtrc(width, df, statistic / width))
        if (model, term) not in self._inflations:
            self._inflations[model, term] = variance_inflation(models, model, term)
        inflation, robust_df = self._inflations[model, term]
        statistic /= max(inflation, least)
        return float(special.fdtrc(width, min(df, robust_df), statistic / width))
