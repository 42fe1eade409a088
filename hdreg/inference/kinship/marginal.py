"""The null mixed models against which single columns are tested, one a chromosome.

The variance ratio is estimated once, from all the variants, as in BOLT-LMM (Loh et al. 2015). Each
chromosome then costs one Cholesky factor, or one more vector in the conjugate gradients.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp
from scipy import linalg

from hdreg.base.parallel import check_cancelled
from hdreg.base.progress import Stopwatch
from hdreg.base.types import Floats, Ints, Progress
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.inference.kinship.adaptation import fit_null
from hdreg.inference.kinship.control import Control, beside_model
from hdreg.inference.kinship.covariances import (
    SOLVED,
    Iterative,
    projected,
    projected_in_place,
    projected_matrix,
)
from hdreg.inference.kinship.design_effect import beyond_model, draws_from, spread_out, unit_columns
from hdreg.inference.kinship.lanczos import vectors_at_once
from hdreg.inference.kinship.matrices import ColumnKinship, Kinship, add_cross_products
from hdreg.inference.kinship.mixed import MixedFitter, MixedModel, share_line
from hdreg.inference.linear.fit import WorkingModel

_CALIBRATED, _QUANTILE = 40, 0.9


@dataclass(frozen=True, eq=False)
class NullModel:
    """A column x has the score `x @ residuals`, whose variance is `scale * information(x)`.

    `eta` holds the predicted random effects. `factor` is the Cholesky factor of V; or, if it is
    sparse, a multiple of the inverse of the families' own, which only approximates the information.
    `excess` multiplies the variances, for what close relatives share besides. So does genomic
    `control`.
    """

    residuals: Floats
    scale: float
    df: int
    eta: Floats
    weights: Floats
    basis: Floats
    factor: np.ndarray | sp.csr_array
    excess: float = 1.0
    control: float = 1.0

    @property
    def is_exact(self) -> bool:
        return not sp.issparse(self.factor)

    def whiten(self, block: Floats) -> np.ndarray:
        """Columns whose cross products are X'PX."""
        own = np.multiply(block, np.sqrt(self.weights)[:, None], order="F")
        own = projected_in_place(self.basis, own)
        if not (self.is_exact and own.size):
            return self.factor @ own
        return linalg.blas.strsm(1, self.factor, own.astype(np.float32), lower=1, overwrite_b=1)

    def information(self, block: Floats) -> Floats:
        """x'Px for each column."""
        whitened = self.whiten(block)
        return np.einsum("ij,ij->j", whitened, whitened, dtype=np.float64)


@dataclass(frozen=True, eq=False)
class NullModels:
    """Iterating gives some of the penalised columns at a time, with their null model.

    `terms` has each column's term. Unless it `is_guarded`, the variances are the model's alone.
    """

    fitter: MixedFitter
    model: MixedModel
    terms: Ints
    is_guarded: bool
    progress: Progress

    @property
    def ratio(self) -> float:
        return self.model.ratio

    @property
    def share(self) -> float:
        return self.model.share

    @property
    def line(self) -> str:
        """For the summary."""
        kinship = self.fitter.kinship
        is_apart = any(code >= 0 for code, _ in self._groups())
        label = kinship.label + ", less the chromosome that is tested" * is_apart
        calibrated = f"; variances from the upper decile of {_CALIBRATED} columns' ratios"
        return share_line(label, self.model, self.fitter) + calibrated * (not kinship.is_small)

    def _groups(self) -> list[tuple[int, Ints]]:
        """Each chromosome that is left out, or -1 for none, with the columns that it tests."""
        kinship, problem = self.fitter.kinship, self.fitter.problem
        columns = np.delete(np.arange(problem.p), problem.free)
        if not isinstance(kinship, ColumnKinship):
            return [(-1, columns)]
        spared = [c for c in np.unique(kinship.tested) if len(kinship.on_chromosomes(c))]
        codes = np.where(np.isin(kinship.tested, spared), kinship.tested, -1)
        return [(int(code), columns[codes == code]) for code in np.unique(codes)]

    def __iter__(self) -> Iterator[tuple[Ints, NullModel]]:
        models = self._factored() if self.fitter.kinship.is_small else self._calibrated()
        while True:
            with Stopwatch("Kinship", self.progress):
                found = next(models, None)
            if found is None:
                return
            yield found

    def _null(self, code: int, solved: Floats, factor: np.ndarray | sp.csr_array) -> NullModel:
        model, solved = self.model, projected(self.model.basis, solved)
        scale = float(self._response @ solved) / model.df if self.fitter.has_scale else 1.0
        eta = model.eta + (model.solved - solved) / model.root
        residuals = model.root * solved
        fitted = residuals, scale, model.df, eta, model.weights, model.basis
        if not self.is_guarded:
            return NullModel(*fitted, factor)
        control = self._control.factor(code >= 0, self._kept(code))
        return NullModel(*fitted, factor, self._excess[code >= 0], control)

    def _kept(self, code: int) -> float:
        """The fraction of the kinship's variants that remain without a chromosome."""
        kinship = self.fitter.kinship
        if code < 0 or not isinstance(kinship, ColumnKinship):
            return 1.0
        return 1 - len(kinship.on_chromosomes(np.array([code]))) / kinship.columns.shape[1]

    @cached_property
    def _draws(self) -> Floats:
        return draws_from(self.model)

    @cached_property
    def _control(self) -> Control:
        return beside_model(self.fitter.kinship, self.model, self._draws)

    @cached_property
    def _excess(self) -> dict[bool, float]:
        """By whether a column's chromosome is left out. If it is, the whole genome stands for it,
        since a region's variants may all follow one effect."""
        kinship, draws, excess = self.fitter.kinship, self._draws, {}
        for code, columns in self._groups():
            store = self.fitter.problem.store
            if code >= 0 and isinstance(kinship, ColumnKinship):
                store, columns = kinship.columns.store, kinship.used
            if (code >= 0) not in excess:
                excess[code >= 0] = beyond_model(self.fitter, self.model, draws, store, columns)
        return excess

    @property
    def _response(self) -> Floats:
        return projected(self.model.basis, self.model.root * self.model.response)

    def _factored(self) -> Iterator[tuple[Ints, NullModel]]:
        kinship, model = self.fitter.kinship, self.model
        whole = projected_matrix(kinship.matrix(), model.root, model.basis).astype(np.float32)
        for code, columns in self._groups():
            check_cancelled()
            if code >= 0 and isinstance(kinship, ColumnKinship):
                own = np.intersect1d(kinship.on_chromosomes(np.array([code])), kinship.used)
                kept = 1 - kinship.shrinkage  # families keep the rest of this chromosome's part
                each = model.ratio / max(len(kinship.used) - kept * len(own), 1)
                matrix = whole * np.float32(each * len(kinship.used))
                for _, block in kinship.columns.blocks(own):
                    block = projected(model.basis, model.root[:, None] * block)
                    matrix = add_cross_products(matrix, block, -each * kept)
            else:
                matrix = whole * np.float32(model.ratio)
            matrix[np.diag_indices(len(matrix))] += 1
            factor = linalg.cho_factor(matrix, lower=True, overwrite_a=True, check_finite=False)
            unit = np.abs(self._response).max() or 1.0
            single = (self._response / unit).astype(np.float32)
            solved = linalg.cho_solve(factor, single, check_finite=False).astype(np.float64)
            yield columns, self._null(code, unit * solved, factor[0])

    def _calibrated(self) -> Iterator[tuple[Ints, NullModel]]:
        """x'Px over what the families alone make of it varies little between like columns, so a
        high value of a few stands for all.

        The widest term is one kind of column, and the others are another. If those are few, each
        has its own value.
        """
        kinship, model, groups = self.fitter.kinship, self.model, self._groups()
        columns = np.concatenate([own for _, own in groups])
        codes = np.concatenate([np.full(len(own), code) for code, own in groups])
        is_other = self.terms[columns] != np.bincount(self.terms[columns]).argmax()
        kinds = np.flatnonzero(~is_other), np.flatnonzero(is_other)
        some = np.concatenate([spread_out(own, _CALIBRATED) for own in kinds])
        taken, live, _ = unit_columns(model, self.fitter.problem.store, columns[some])
        some = some[live]
        vectors = np.column_stack([*[self._response] * len(groups), taken])
        without = np.append([code for code, _ in groups], codes[some])
        solved, others = np.hsplit(self._solved(vectors, without), [len(groups)])
        factor = kinship.relatives.whitening(model.root, model.ratio)
        ratios = np.einsum("ij,ij->j", taken, others) / np.square(factor @ taken).sum(axis=0)
        gammas = np.ones(len(columns))
        for kind in np.unique(is_other[some]):
            gammas[is_other == kind] = np.quantile(ratios[is_other[some] == kind], _QUANTILE)
        if is_other.sum() <= _CALIBRATED:
            gammas[some[is_other[some]]] = ratios[is_other[some]]
        for (code, _), vector in zip(groups, solved.T, strict=True):
            for gamma in np.unique(gammas[codes == code]):
                own = columns[(codes == code) & (gammas == gamma)]
                yield own, self._null(code, vector, np.sqrt(gamma) * factor)

    def _solved(self, vectors: Floats, without: Ints) -> Floats:
        """P times each vector, with its chromosome left out; as many at once as there is room."""
        kinship, model, parts = self.fitter.kinship, self.model, []
        width = vectors_at_once(kinship.room / 2, kinship.n)
        for some in (slice(first, first + width) for first in range(0, len(without), width)):
            times = kinship.times
            if isinstance(kinship, ColumnKinship):
                times = partial(kinship.times, without=without[some])
            covariance = Iterative(kinship, model.root, False)
            lanczos = covariance.lanczos(model.basis, vectors[:, some], times)
            parts.append(lanczos.power(model.ratio, -1, 100 * SOLVED))
        return np.hstack(parts)


def null_models(
    kinship: Kinship,
    problem: Problem,
    family: Family,
    terms: Ints,
    is_guarded: bool,
    progress: Progress,
) -> NullModels:
    """Fit the variance ratio beside the intercept and the unpenalised columns."""

    def covariance(fitter: MixedFitter, at: WorkingModel) -> Iterative:
        return Iterative(fitter.kinship, np.sqrt(at.weights), problem.intercept, kinship.is_small)

    with Stopwatch("Kinship", progress):
        fitter, _, model = fit_null(MixedFitter(kinship, problem, family), covariance)
    return NullModels(fitter, model, terms, is_guarded, progress)
