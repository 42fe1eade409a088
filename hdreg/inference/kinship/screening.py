"""Whether a genotype file's rows are related, from a few thousand of its variants.

Unrelated people share alleles by chance, and independently in the two halves of the genome. So
with K1 and K2 the halves' kinships, the sum over pairs of different rows of K1 K2 / n is about 0.
It is also the most that a polygenic trait inflates the score statistics of variants with no effect.
"""

import math
from typing import NamedTuple

import numpy as np

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats, Ints
from hdreg.data.narrow.store import NarrowStore
from hdreg.data.opened.part import Part
from hdreg.inference.kinship.control import FEWEST_LOCI, SLIGHT, notable, without_model
from hdreg.inference.kinship.covariances import projected, projected_in_place
from hdreg.inference.kinship.design_effect import spread_out

_ROUNDS, _WIDTH, _NARROWEST, _MOST_CELLS = 4, 256, 32, 2**24
_FURTHER = 8
"""How many times as many variants are read, at most, while the tests stay inflated."""
_SLIGHT, _EVIDENT = 0.05, 4.0
"""What relatives may add to the tests, and the standard errors by which it must exceed 0."""
_PLAIN = 0.5
"""An inflation at which the first round ends the check."""
_ONE_LOCUS, _LINKED = 10_000_000, 0.1
"""Base pairs within which linkage disequilibrium looks like kinship, and an r² that shows it."""


class Screening(NamedTuple):
    """`inflation` is the mean score statistic of the `variants` that were read.

    `control` multiplies the variances of tests that take the rows as independent.
    """

    is_related: bool
    inflation: float
    variants: int
    control: float = 1.0
    is_one_locus: bool = False
    has_few_loci: bool = False


class _Tests:
    """The score tests of the variants that have been read, and each half's prediction from them."""

    def __init__(self, part: Part, basis: Floats, scores: Floats) -> None:
        self._part, self._basis, scores = part, basis, projected(basis, scores)
        self._scores = scores / (np.linalg.norm(scores) or 1.0)
        self.df = len(basis) - basis.shape[1]
        self._predictions, self._counts = np.zeros((2, len(scores))), np.zeros(2)
        self.statistics = np.zeros(0)

    def read(self, halves: list[Ints]) -> tuple[list[Floats], list[Floats]]:
        """Test some variants of each half. Gives them at length 1, and their rows' squares."""
        check_cancelled()
        blocks = [_unit_columns(self._part, own, self._basis) for own in halves]
        diagonals = [np.einsum("ij,ij->i", block, block) for block in blocks]
        for prediction, block, diagonal in zip(self._predictions, blocks, diagonals, strict=True):
            products = self._scores @ block
            prediction += block @ products - diagonal * self._scores
            self.statistics = np.append(self.statistics, self.df * products**2)
        self._counts += [block.shape[1] for block in blocks]
        return blocks, diagonals

    @property
    def inflation(self) -> float:
        return float(self.statistics.mean()) if self._counts.all() else 1.0

    @property
    def agreement(self) -> Floats:
        """Each row's product of the predictions, which slight structure in the response raises."""
        return self._predictions.prod(axis=0) * (self.df**2 / self._counts.prod())

    def related(self) -> Screening:
        return Screening(True, self.inflation, len(self.statistics), notable(self.inflation))


def screen(part: Part, basis: Floats, scores: Floats, room: float) -> Screening:
    """Of a whole file, given the null model's orthonormal `basis` and its rows' scores."""
    reader, chromosomes, n = part.reader, part.reader.chromosomes, len(scores)
    assert chromosomes is not None
    is_short = len(chromosomes.categories) == 1 and reader.span < _ONE_LOCUS
    first, further = _spread(chromosomes.codes, int(min(_MOST_CELLS, room / 64)) // n)
    tests, shared, pairs, loci = _Tests(part, basis, scores), 0.0, 0, 0.0
    for halves in first:
        blocks, diagonals = tests.read(halves)
        singles = [block.astype(np.float32) for block in blocks]
        across = np.square(singles[0].T @ singles[1])
        if is_short and not pairs and _are_linked(singles[0], across):
            return Screening(False, 1.0, 0, is_one_locus=True)
        if loci < FEWEST_LOCI:
            loci = _independent(singles, tests.df)
        shared += tests.df * across.sum() - n * diagonals[0] @ diagonals[1]
        pairs += across.size
        least = _SLIGHT if halves is first[-1] else _PLAIN
        if shared > max(least * pairs, _EVIDENT * math.sqrt(2 * pairs)):
            return tests.related()
    control, is_few = 1.0, loci < FEWEST_LOCI
    while tests.inflation > SLIGHT:
        if (agreement := tests.agreement).sum() > _EVIDENT * np.linalg.norm(agreement):
            return tests.related()
        if not further:
            control = 1.0 if is_few else without_model(tests.statistics, agreement)
            break
        tests.read(further.pop(0))
    return Screening(False, tests.inflation, len(tests.statistics), control, has_few_loci=is_few)


def _independent(blocks: list[np.ndarray], df: int) -> float:
    """The number of independent columns that would have these ones' mean squared correlation."""
    counts = np.array([block.shape[1] for block in blocks])
    squares = sum(np.square(block.T @ block).sum() for block in blocks)
    return counts.sum() ** 2 / max(squares - counts @ (counts - 1) / max(df, 1), counts.sum(), 1)


def _are_linked(block: np.ndarray, across: np.ndarray) -> bool:
    """Whether neighbours are correlated, strongly or well beyond the squares `across` halves."""
    near = np.square(np.einsum("ij,ij->j", block[:, 1:], block[:, :-1]))
    if not near.size or not across.size:
        return False
    return bool(near.mean() > min(_LINKED, across.mean() * (1.5 + 6 / math.sqrt(near.size))))


def _spread(chromosomes: np.ndarray, widest: int) -> list[list[list[Ints]]]:
    """The first rounds and the further ones, each with variants from all over each half.

    One chromosome gives its outer thirds.
    """
    order, count = np.argsort(chromosomes, kind="stable"), len(chromosomes)
    ends = np.flatnonzero(np.diff(chromosomes[order])) + 1
    ends = ends[np.minimum(ends, count - ends) >= min(count / 20, _WIDTH)]
    if len(ends):
        halves = np.split(order, [ends[np.abs(ends - count / 2).argmin()]])
    else:
        halves = [order[: count // 3], order[count - count // 3 :]]
    width = min(max(widest, _NARROWEST), _WIDTH)
    first = [spread_out(half, _ROUNDS * width) for half in halves]
    rest = (half[~np.isin(half, own)] for half, own in zip(halves, first, strict=True))
    further = [spread_out(half, (_FURTHER - 1) * _ROUNDS * width) for half in rest]
    return [_in_rounds(stage, width) for stage in (first, further)]


def _in_rounds(halves: list[Ints], width: int) -> list[list[Ints]]:
    count = -(-max(map(len, halves)) // width) if min(map(len, halves)) else 0
    return [[np.sort(half[turn % len(half) :: count]) for half in halves] for turn in range(count)]


def _unit_columns(part: Part, columns: Ints, basis: Floats) -> Floats:
    """Those of some variants that vary, with missing calls at the mean and no covariates."""
    block = NarrowStore((part.gather(columns),)).take(np.arange(len(columns)))
    for column in block.T:
        absent = np.flatnonzero(np.isnan(column))
        column[absent] = 0
        column[absent] = column.sum() / max(len(column) - len(absent), 1)
    block = projected_in_place(basis, block)
    lengths = np.sqrt(np.einsum("ij,ij->j", block, block))
    block /= np.maximum(lengths, 1e-3)
    return block if (lengths > 1e-3).all() else block[:, lengths > 1e-3]
