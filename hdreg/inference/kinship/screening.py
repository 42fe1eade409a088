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
from hdreg.inference.kinship.control import SLIGHT, notable, without_model
from hdreg.inference.kinship.covariances import projected, projected_in_place
from hdreg.inference.kinship.design_effect import spread_out
from hdreg.inference.kinship.few_loci import are_few, are_linked, inflation_beside_effects
from hdreg.inference.linear.dependence import Variance

_ROUNDS, _WIDTH, _NARROWEST, _MOST_CELLS = 4, 256, 32, 2**24
_MOST_READ = 1024
"""Of a small file, at once."""
_FURTHER = 8
"""How many times as many variants are read, at most, while the tests stay inflated."""
_SLIGHT, _EVIDENT = 0.05, 4.0
"""What relatives may add to the tests, and the standard errors by which it must exceed 0."""
_PLAIN = 0.5
"""An inflation at which the first round ends the check."""
_ONE_LOCUS = 10_000_000
"""Base pairs within which linkage disequilibrium looks like kinship."""


class Screening(NamedTuple):
    """`inflation` is the mean score statistic of the `variants` that were read.

    `control` multiplies the variances of tests that take the rows as independent. In a file that
    `has_few_loci`, nothing bounds it, and `is_related` is no ground for a mixed model.
    """

    is_related: bool
    inflation: float
    variants: int
    control: float = 1.0
    has_few_loci: bool = False


class _Tests:
    """The score tests of the variants that have been read, and each half's prediction from them."""

    def __init__(self, part: Part, basis: Floats, scores: Floats) -> None:
        self._part, self._basis, self._scores = part, basis, scores
        self.df = len(basis) - basis.shape[1]
        self._predictions, self._counts = np.zeros((2, len(scores))), np.zeros(2)
        self.statistics, self._shared, self._pairs = np.zeros(0), 0.0, 0

    def test(self, block: Floats) -> Floats:
        """Record the statistics of some variants at length 1. Gives their products."""
        products = self._scores @ block
        self.statistics = np.append(self.statistics, self.df * products**2)
        return products

    def read(self, halves: list[Ints]) -> tuple[list[Floats], list[Floats]]:
        """Test some variants of each half. Gives them at length 1, and their rows' squares."""
        check_cancelled()
        blocks = [_unit_columns(self._part, own, self._basis) for own in halves]
        diagonals = [np.einsum("ij,ij->i", block, block) for block in blocks]
        for prediction, block, diagonal in zip(self._predictions, blocks, diagonals, strict=True):
            prediction += block @ self.test(block) - diagonal * self._scores
        self._counts += [block.shape[1] for block in blocks]
        return blocks, diagonals

    def compare(self, halves: list[Ints]) -> np.ndarray:
        """Read them, and compare the halves' kinships. Gives them in single precision."""
        blocks, diagonals = self.read(halves)
        sample = np.concatenate([block.T for block in blocks], dtype=np.float32).T
        first, second = np.hsplit(sample, [blocks[0].shape[1]])
        across = np.square(first.T @ second)
        self._shared += self.df * across.sum() - len(sample) * diagonals[0] @ diagonals[1]
        self._pairs += across.size
        return sample

    def show_relatives(self, least: float) -> bool:
        """Whether the kinships agree enough to add that much to a test."""
        return self._shared > max(least * self._pairs, _EVIDENT * math.sqrt(2 * self._pairs))

    @property
    def inflation(self) -> float:
        return float(self.statistics.mean()) if self._counts.all() else 1.0

    @property
    def agreement(self) -> Floats:
        """Each row's product of the predictions, which slight structure in the response raises."""
        return self._predictions.prod(axis=0) * (self.df**2 / self._counts.prod())

    def found(self, is_related: bool, control: float = 1.0) -> Screening:
        return Screening(is_related, self.inflation, len(self.statistics), control)


def screen(
    part: Part, basis: Floats, scores: Floats, clusters: Ints | None, room: float
) -> Screening:
    """Of a whole file, given the null model's orthonormal `basis` and its rows' scores."""
    reader, chromosomes, (n, p) = part.reader, part.reader.chromosomes, part.shape
    assert chromosomes is not None
    scores = projected(basis, scores)
    scores = scores / (np.linalg.norm(scores) or 1.0)
    widest = max(int(min(_MOST_CELLS, room / 64)) // n, _NARROWEST)
    first, further = _spread(chromosomes.codes, min(widest, _WIDTH))
    tests, is_few = _Tests(part, basis, scores), True
    found = tests.found(False)
    if first:
        sample = tests.compare(first[0])
        squares = np.square(sample.T @ sample)
        is_short = len(chromosomes.categories) == 1 and reader.span < _ONE_LOCUS
        if not (is_short and are_linked(squares)):
            is_few = are_few(squares, p * len(squares) / sum(map(len, first[0])))
            # A small file's inflation must hold every variant that it is to judge.
            if p <= min(widest, _MOST_READ) and len(between := _unread(first, p)):
                tests.test(_unit_columns(part, between, basis))
            found = _across_halves(tests, first[1:], further)
    if is_few:
        sample = _unit_columns(part, spread_out(np.arange(p), min(4 * widest, _MOST_READ)), basis)
        inflation = inflation_beside_effects(sample, scores, tests.df)
    elif found.is_related:
        inflation = found.inflation
    else:
        return found
    control = notable(inflation / _clustering(sample, scores, clusters))
    return found._replace(control=control, has_few_loci=is_few)


def _across_halves(tests: _Tests, rounds: list[list[Ints]], further: list[list[Ints]]) -> Screening:
    for halves in rounds:
        if tests.show_relatives(_PLAIN):
            return tests.found(True)
        tests.compare(halves)
    if tests.show_relatives(_SLIGHT):
        return tests.found(True)
    while tests.inflation > SLIGHT:
        if (agreement := tests.agreement).sum() > _EVIDENT * np.linalg.norm(agreement):
            return tests.found(True)
        if not further:
            return tests.found(False, without_model(tests.statistics, agreement))
        tests.read(further.pop(0))
    return tests.found(False)


def _clustering(sample: Floats, scores: Floats, clusters: Ints | None) -> float:
    """The part of the inflation that clustered errors allow for."""
    if clusters is None or not (influence := sample * scores[:, None]).any():
        return 1.0
    clustered = Variance("robust", clusters).covariance(influence).variances.sum()
    return max(float(clustered / np.square(influence).sum()), 1.0)


def _spread(chromosomes: np.ndarray, width: int) -> list[list[list[Ints]]]:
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
    first = [spread_out(half, _ROUNDS * width) for half in halves]
    rest = (half[~np.isin(half, own)] for half, own in zip(halves, first, strict=True))
    further = [spread_out(half, (_FURTHER - 1) * _ROUNDS * width) for half in rest]
    return [_in_rounds(stage, width) for stage in (first, further)]


def _unread(rounds: list[list[Ints]], count: int) -> Ints:
    return np.setdiff1d(np.arange(count), np.concatenate([own for two in rounds for own in two]))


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
