"""What the front ends make of `kinship=`."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from hdreg.base.cache import LRUCache
from hdreg.base.errors import InputError, list_some
from hdreg.base.progress import Stopwatch
from hdreg.base.types import Floats, Ints, Progress
from hdreg.data.formats.reader import Reader
from hdreg.data.formats.variants import bare_name
from hdreg.data.opened.part import Part
from hdreg.data.opened.store import OpenedStore
from hdreg.data.problem import Problem, as_store
from hdreg.data.store import Store
from hdreg.families import Family
from hdreg.formula import Design
from hdreg.formula.opened.matrix import OpenedMatrix
from hdreg.formula.tables.matching import Rows
from hdreg.inference.kinship.columns import Columns
from hdreg.inference.kinship.control import control_lines
from hdreg.inference.kinship.matrices import ColumnKinship, GivenKinship, Kinship
from hdreg.inference.kinship.mixed import FAMILIES
from hdreg.inference.kinship.screening import Screening, screen
from hdreg.inference.kinship.whitening import Independent, whitened
from hdreg.inference.linear.basis import model_basis
from hdreg.inference.linear.columns import NO_COLUMNS, ColumnView
from hdreg.inference.linear.fit import maximum_likelihood
from hdreg.models.kinship_matrix import FORMS, as_covariance, as_labelled, is_square, rows_in
from hdreg.results.wording import counted

_INFLATED, _TOO_MUCH_FOR_SPLITS, _TOO_MUCH_FOR_FEW_LOCI = 1.1, 2.0, 4.0
_REMEMBERED_CELLS = 2**25
ENOUGH_VARIANTS, VARIANTS_A_ROW = 100_000, 50
"""With fewer variants a row, a kinship misses slight ancestry that the whole file shows."""
_memos: WeakKeyDictionary[Reader, LRUCache[Hashable, Any]] = WeakKeyDictionary()


class Relatedness(NamedTuple):
    """The kinship of the fitted rows. Without one, a summary's `lines` say why, and the `control`
    multiplies the default variances."""

    kinship: Kinship | None
    lines: tuple[str, ...] = ()
    control: float = 1.0


def independent_rows(
    given: Any, design: Design, family: Family, progress: Progress, *, for_estimates: bool = False
) -> Independent:
    """The problem that a method for independent rows should fit."""
    kinship, lines, control = read_kinship(given, design, family, progress)
    if kinship is None:
        lines += control_lines(control)
        return Independent(design.problem, family, lines, design_effect=control)
    return whitened(kinship, design.problem, family, progress, for_estimates)


def read_kinship(
    given: Any, design: Design, family: Family, progress: Progress = False
) -> Relatedness:
    if isinstance(given, str) and given == "auto":
        return _automatic(design, family, progress)
    return Relatedness(None if given is None else _as_given(given, design, family))


def _as_given(given: Any, design: Design, family: Family) -> Kinship:
    if isinstance(given, str) and given != "design":
        raise InputError(f"kinship cannot be {given!r:.60}. {FORMS}")
    if family.name not in FAMILIES:
        raise InputError(
            f"kinship= needs a Gaussian, binomial or Poisson response, not {family.name}. Give "
            "the families as cluster= instead."
        )
    problem = design.problem
    if isinstance(given, str):
        tested = np.delete(np.arange(problem.p), problem.free)
        if not len(tested):
            raise InputError("kinship='design' has no columns, since every one is unpenalized.")
        source = f"the design's {counted(len(tested), 'penalised column')}"
        own = _of_store(as_store(problem.store.columns(tested)), source, design)
        return replace(own, is_design=True)
    if isinstance(given, OpenedMatrix):
        part = given._part.on_rows(rows_in(given, design))
        places = given.columns.get_indexer(design.spec.columns)
        return _of_part(replace(part, fills=None), places, design, given._memory)
    values, labels = as_labelled(given)
    rows = rows_in(Rows(len(values), labels), design)
    if is_square(values):
        return GivenKinship(as_covariance(values, rows, design), problem.store.room())
    block = np.asfortranarray(values[rows], np.float64)
    if np.isinf(block).any():
        raise InputError("kinship holds an infinite number. Correct it, or leave the column out.")
    if (absent := np.isnan(block)).any():
        means = np.nansum(block, axis=0) / np.maximum((~absent).sum(axis=0), 1)
        np.copyto(block, means, where=absent)
    return _of_store(as_store(block), counted(block.shape[1], "column"), design)


def refuse_related_rows(design: Design, family: Family, method: str, *, splits: bool) -> None:
    """For a method without kinship=, on a PLINK file whose relatives share their responses.

    One that `splits` the rows is cautious enough to bear some inflation.
    """
    if design.problem.clusters is not None or (genotypes := _genotypes(design)) is None:
        return
    screening = _screen(genotypes[0], design, family)
    if screening.is_related and screening.inflation > (
        _TOO_MUCH_FOR_SPLITS if splits else _INFLATED
    ):
        raise InputError(
            f"{_related(genotypes[0], screening)}, so {method} would report false findings. Use "
            "debiased_lasso, hierarchical_test, susie or univariate_test, which allow for kinship"
            f"{', or give the families as cluster=' * splits}. To take the rows as independent, "
            "load the variants with .to_frame()."
        )
    _refuse_few_loci(genotypes[0], screening, "load the variants with .to_frame()")


def _related(part: Part, screening: Screening) -> str:
    return (
        f"The rows of {part.reader.name} are related, which inflates the tests of its variants "
        f"{screening.inflation:.1f}-fold"
    )


def _automatic(design: Design, family: Family, progress: Progress) -> Relatedness:
    if (genotypes := _genotypes(design)) is None:
        return Relatedness(None)
    part, places = genotypes
    screening = _screen(part, design, family)
    _refuse_few_loci(part, screening, "pass that file as kinship=, or kinship=None")
    if screening.has_few_loci:
        hint = "; a view of a genome-wide one has more power" * (screening.control > 1)
        return _none(f", since the file has too few loci{hint}", screening.control)
    if screening.is_related and family.name in FAMILIES:
        store = design.problem.store
        assert isinstance(store, OpenedStore)
        with Stopwatch("Kinship", progress):
            kinship = _thinned(part, places, design, store.memory)
        return Relatedness(replace(kinship, may_adapt=True))
    if not screening.is_related or screening.inflation <= _INFLATED:
        needed = f" needed, by {counted(screening.variants, 'spread variant')}"
        return _none(needed, screening.control)
    if design.problem.clusters is not None:
        why = "; the rows are related, and the family has no mixed model"
        return _none(why, screening.control)
    raise InputError(
        f"{_related(part, screening)}, and the {family.name} family has no mixed model here. Give "
        "the families as cluster=, add principal components as unpenalized terms, or pass "
        "kinship=None to take the rows as independent."
    )


def _refuse_few_loci(part: Part, screening: Screening, remedy: str) -> None:
    if screening.has_few_loci and screening.control > _TOO_MUCH_FOR_FEW_LOCI:
        raise InputError(
            f"The tests of {part.reader.name} are inflated {screening.control:.1f}-fold, and it "
            "has too few loci to tell real effects from relatives or ancestry. Take its variants "
            f"as a view of the genome-wide file. Or put the ancestry in unpenalized=, and {remedy} "
            "if the rows are unrelated."
        )


def _none(why: str, control: float = 1.0) -> Relatedness:
    return Relatedness(None, (f"Kinship: none{why}",), control)


def _genotypes(design: Design) -> tuple[Part, Ints] | None:
    """The design's largest PLINK file, whole; and each design column's place in it, or -1."""
    store = design.problem.store
    if not isinstance(store, OpenedStore):
        return None
    if not (parts := [part for part in store.parts if part.reader.holds_genotypes]):
        return None
    largest, places = max(parts, key=lambda part: part.reader.shape[1]), np.full(store.shape[1], -1)
    for part, start in zip(store.parts, store.starts, strict=False):
        if part.reader.has_cells_of(largest.reader):
            places[start : start + part.shape[1]] = part.stored(np.arange(part.shape[1]))
    return Part(largest.reader, largest.rows), places


def _screen(part: Part, design: Design, family: Family) -> Screening:
    problem = design.problem
    fixed = problem.columns(problem.free)
    basis = ColumnView.of(replace(fixed, weights=None, trials=None), True).basis
    scores = _null_scores(fixed, family).reshape(problem.n, -1)
    found = (screen(part, basis, own, problem.clusters, problem.store.room()) for own in scores.T)
    return max(found, key=lambda own: (own.is_related and not own.has_few_loci, own.control))


def _null_scores(fixed: Problem, family: Family) -> Floats:
    """Each row's score in the model of these columns. Classes give their indicators."""
    if (family.least_squares and fixed.weights is None) or family.response == "classes":
        return fixed.y_less_offset
    likelihood = family.likelihood(fixed)
    eta = likelihood.start() + (0.0 if fixed.offset is None else fixed.offset)
    if fixed.intercept or fixed.p:
        start = model_basis(fixed, np.arange(fixed.p), family, likelihood.curvature(eta))
        fit = maximum_likelihood(fixed, likelihood, start)
        eta = eta if fit is None else fit.eta
    return likelihood.score(eta)


def _of_store(store: Store, source: str, design: Design) -> ColumnKinship:
    problem = design.problem
    columns = Columns(partial(as_store, store), store.shape, problem.store.room(), source)
    return ColumnKinship(columns, np.full(problem.p - len(problem.free), -1), NO_COLUMNS)


def _of_part(part: Part, places: Ints, design: Design, memory: float | None) -> ColumnKinship:
    """`places` gives each of the design's columns among the part's, or -1."""
    columns, problem = _columns(part, design, memory), design.problem
    tested = np.full(problem.p, -1)
    if columns.chromosomes is not None:
        tested = np.append(columns.chromosomes, -1)[places]
        if (variants := design.spec.variants) is not None:
            known = {bare_name(name): code for code, name in enumerate(columns.names)}
            own = variants["chromosome"].cat
            codes = np.array([known.get(bare_name(name), -1) for name in own.categories] + [-1])
            tested = codes[own.codes]
    tested, places = np.delete(tested, problem.free), np.delete(places, problem.free)
    return ColumnKinship(columns, tested, np.unique(places[places >= 0]))


def _thinned(part: Part, places: Ints, design: Design, memory: float | None) -> ColumnKinship:
    """A dense file's kinship is of the most common variant in each stretch."""
    whole, (n, p) = _of_part(part, places, design, memory), part.shape
    if (stretch := p // max(ENOUGH_VARIANTS, VARIANTS_A_ROW * n)) < 2:
        return whole

    def most_common() -> tuple[Ints]:
        means = part.survey(np.full(n, 1 / n))[0]
        rarity = np.pad(np.abs(means - 1).round(9), (0, -p % stretch), constant_values=np.inf)
        return (np.arange(0, p, stretch) + rarity.reshape(-1, stretch).argmin(axis=1),)

    (kept,) = whole.remembered("thinned", most_common)
    columns = _columns(part.on_columns(kept), design, memory)
    columns = replace(columns, source=f"{len(kept):,} of {whole.columns.source}")
    return ColumnKinship(columns, whole.tested, np.flatnonzero(np.isin(kept, whole.own)))


def _columns(part: Part, design: Design, memory: float | None) -> Columns:
    reader, (n, p) = part.reader, part.shape
    reader.check()
    store = OpenedStore(np.empty((n, 0)), (part,), memory)
    room = min(store.room(), design.problem.store.room())
    if reader not in _memos:
        cells = int(min(_REMEMBERED_CELLS, room / 32))
        _memos[reader] = LRUCache(lambda arrays: sum(map(np.size, arrays)) + 10 * n + p, cells)
    key = tuple(None if at is None else at.tobytes() for at in (part.rows, part.columns))
    source = counted(p, "variant" if reader.holds_genotypes else "column")
    columns = Columns(partial(_filled, store), (n, p), room, source, memo=_memos[reader], key=key)
    if (chromosomes := reader.chromosomes) is None:
        return columns
    codes = chromosomes.codes[part.stored(np.arange(p))].astype(np.int64)
    return replace(columns, chromosomes=codes, names=tuple(chromosomes.categories))


def _filled(store: OpenedStore) -> Store:
    """With each column's mean in its missing cells."""
    (part,), n = store.parts, store.shape[0]
    if not part.reader.may_lack_cells:
        return store
    fills: Floats = part.survey(np.full(n, 1 / n))[0]
    if (odd := ~np.isfinite(fills)).any():
        raise InputError(
            f"kinship holds an infinite number, in its columns {list_some(np.flatnonzero(odd))} "
            "from 0. Correct it, or leave those out."
        )
    return replace(store, parts=(replace(part, fills=fills),))
