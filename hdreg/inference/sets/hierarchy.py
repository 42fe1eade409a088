"""Tests of a tree's clusters from the root down (Meinshausen 2008; Goeman and Finos 2012)."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hdreg.base.progress import ProgressBar
from hdreg.base.types import Bools, Ints, Progress
from hdreg.inference.sets.inflation import typical_inflation
from hdreg.inference.sets.search import Search
from hdreg.inference.sets.set_tests import LeadingTerm, SetTests
from hdreg.inference.sets.small_models import SmallModels, Terms
from hdreg.inference.sets.tree import ClusterTree

_MOST_ROUNDS = 5
_MOST_REFITS = 20
_SETTLED = 0.1


class RejectedSet(NamedTuple):
    """The terms of a node, and their adjusted p-value."""

    node: int
    terms: Ints
    leader: int
    pvalue: float


class Hierarchy(NamedTuple):
    """The sets, the strongest first; each rejected node's adjusted p-value; and the root's own.

    `crowded` says that only the root stands, since the best model needed more room.
    """

    sets: list[RejectedSet]
    adjusted: dict[int, float]
    pvalue: float
    tested: int
    crowded: bool


class _Round:
    """One descent of the tree. `earlier` holds the verdicts of the last one."""

    def __init__(
        self,
        search: Search,
        tree: ClusterTree,
        siglevel: float,
        earlier: dict[int, LeadingTerm],
        bar: ProgressBar,
    ) -> None:
        self.tests, self._tree, self._earlier, self._bar = SetTests(search), tree, earlier, bar
        self._siglevel = siglevel
        self.verdicts: dict[int, LeadingTerm] = {}

    def pvalue(self, node: int) -> float:
        """Bonferroni's p-value over the node's terms. It is not cut off at 1."""
        terms = self._tree.leaves(node)
        if node not in self.verdicts:
            # The parent's null model lies outside this cluster too.
            known = self.verdicts.get(int(self._tree.parent[node])), self._earlier.get(node)
            level = self._siglevel / len(terms) if node else 1.0
            self.verdicts[node] = self.tests.test(terms, [v.null for v in known if v], level)
            self._bar.advance()
        return self.verdicts[node].pvalue * len(terms)


def descend_tree(
    models: SmallModels, tree: ClusterTree, siglevel: float, progress: Progress = False
) -> Hierarchy:
    """Test the tree. If that turns up a better model than the best, test it again with that one."""
    count, earlier = len(models.terms), dict[int, LeadingTerm]()
    everything = np.ones(count, dtype=bool)
    with ProgressBar(None, "Clusters tested", progress) as bar:
        search = _first_search(models, everything)
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            search.improve(search.best, everything)
            last, adjusted = _Round(search, tree, siglevel, earlier, bar), {}
            for node, pvalue in inherit(tree, last.pvalue, siglevel):
                adjusted[node] = pvalue
                if rounds_left and search.best != last.tests.best:
                    break
            if search.best == last.tests.best:
                break
            earlier |= last.verdicts
    # Effects that no model has room for would be credited to others. Only the root has no others.
    if crowded := len(adjusted) > 1 and search.is_full(last.tests.best):
        adjusted = {0: adjusted[0]}
    smallest = set(adjusted) - {int(tree.parent[node]) for node in adjusted}
    sets = [
        RejectedSet(node, tree.leaves(node), last.verdicts[node].leader, adjusted[node])
        for node in sorted(smallest, key=lambda k: (adjusted[k], last.verdicts[k].pvalue, k))
    ]
    return Hierarchy(sets, adjusted, min(last.pvalue(0), 1), len(last.verdicts), crowded)


def _first_search(models: SmallModels, everything: Bools) -> Search:
    """A search whose penalties allow for the overdispersion that its own best model leaves."""
    best: Terms = ()
    inflation = typical_inflation(models, best)
    for _ in range(_MOST_REFITS):
        search = Search(models, inflation)
        best = search.improve(best, everything)
        inflation = typical_inflation(models, best)
        if inflation > (1 - _SETTLED) * search.inflation:
            # A large effect that is not yet in the model looks like overdispersion itself.
            best = search.ahead(best, everything)
            if (inflation := typical_inflation(models, best)) > search.inflation / 2:
                break
    return search


def inherit(
    tree: ClusterTree, pvalue: Callable[[int], float], siglevel: float
) -> Iterator[tuple[int, float]]:
    """The rejected nodes and their adjusted p-values, by the inheritance rule, in that order.

    A rejected node shares its level among its children by their sizes. A branch that is rejected
    throughout needs none, and its nearest relatives inherit its share.
    """
    sizes, children = (tree.stop - tree.start).tolist(), tree.children
    heirs: dict[int, list[int]] = {}  # of each rejected node: the children that still need a level
    fractions, reached = {0: 1.0}, 0.0

    def hand_down(top: int, fraction: float) -> None:
        waiting = [(top, fraction)]
        while waiting:
            node, fraction = waiting.pop()
            if node in heirs:
                total = sum(sizes[child] for child in heirs[node])
                waiting += [(child, fraction * sizes[child] / total) for child in heirs[node]]
            else:
                fractions[node] = fraction

    while fractions:
        needed, node = min((pvalue(node) / fraction, node) for node, fraction in fractions.items())
        reached = max(reached, needed)
        if reached > siglevel:
            return
        yield node, reached
        heirs[node] = list(children[node])
        fraction = fractions.pop(node)
        if heirs[node]:
            hand_down(node, fraction)
            continue
        while node and not heirs[node]:
            heirs[int(tree.parent[node])].remove(node)
            node = int(tree.parent[node])
        hand_down(0, 1.0)
