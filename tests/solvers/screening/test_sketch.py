"""Integer products never clear a column that breaks its condition."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from genotypes import draw, filled, labelled, packed, write_bed
from optimality import recomputed_kkt

import hdreg as hd
from hdreg.data.narrow.block import Block
from hdreg.data.narrow.two_bits import PackedSums
from hdreg.selection.fold_fits import folds_of
from hdreg.solvers.screening import budget, rounds
from hdreg.solvers.screening.conditions import Check
from hdreg.solvers.screening.sketch import RoughCheck, Sketch, radii

N = 700
VECTORS = {
    "a path": lambda r: r.normal(size=N) + 0.03 * r.normal(size=(6, N)).cumsum(axis=0),
    "an outlier": lambda r: np.c_[np.full(6, 1e4), r.normal(size=(6, N - 1))],
    "heavy tails": lambda r: r.standard_cauchy((6, N)) ** 3,
    "all rounded one way": lambda r: np.c_[np.full(6, 127), r.integers(0, 9, (6, N - 1)) + 0.499],
    "rare events": lambda r: (r.random((6, N)) < 0.01) - 0.01,
    "far from zero": lambda r: 1e6 + r.normal(size=(6, N)),
    "every size": lambda r: r.normal(size=(6, N)) * 10.0 ** r.integers(-100, 100, (6, 1)),
    "copies": lambda r: np.tile(r.normal(size=N), (6, 1)),
    "zeros": lambda r: np.zeros((6, N)),
}


def worst_columns(lost, rng):
    """Genotypes that follow what each vector loses, in their calls or in their missing calls."""
    high = (lost > 0).T
    X = np.c_[2.0 * high, 2.0 * ~high, np.where(high, np.nan, 0), draw(N, 30, 1, missing=0.3)]
    X = np.c_[X, np.eye(N, 1), 2 - np.eye(N, 1), np.full((N, 2), [2, np.nan])]
    fills = np.r_[np.full(18, 2), rng.uniform(0, 2, X.shape[1] - 18)]
    return Block(packed(X), N, True, fills), np.where(np.isnan(X), fills, X)


@pytest.mark.parametrize("tolerance", [1, 1e-3, 1e-20])
@pytest.mark.parametrize("kind", VECTORS)
def test_the_error_is_within_its_bound(instruction_set, kind, tolerance):
    for rng in map(np.random.default_rng, range(3)):
        vectors = VECTORS[kind](rng).astype(float)
        sketch = Sketch.of(vectors, tolerance * np.linalg.norm(vectors, axis=1) + 1e-150)
        block, X = worst_columns(vectors - sketch.mix @ sketch.digits, rng)
        exact = vectors.astype(np.longdouble) @ X.astype(np.longdouble)
        error = np.abs(sketch.mix @ PackedSums(sketch.digits)(block) - exact)
        bound = np.outer(sketch.errors, radii(X.mean(axis=0), X.var(axis=0), N))
        assert (error <= bound).all()
        if kind == "a path" and tolerance > 1e-9:  # and the worst columns come near it
            assert (error / np.maximum(bound, 1e-300)).max() > 0.5


def test_a_path_needs_fewer_digits_than_it_has_points():
    rng = np.random.default_rng(0)
    vectors = np.linspace([1, 0, 0], [0, 1, 2], 40) ** [1, 1, 2] @ rng.normal(size=(3, N))
    sketch = Sketch.of(vectors, np.full(40, 0.01))
    assert len(sketch.digits) <= 7
    assert sketch.errors.max() <= 0.01


@pytest.mark.parametrize(("classes", "joint"), [(1, False), (3, False), (3, True)])
@pytest.mark.parametrize("kind", ["a path", "an outlier", "all rounded one way"])
def test_a_column_just_over_its_bound_is_never_cleared(kind, classes, joint):
    rng = np.random.default_rng(0)
    vectors, points = VECTORS[kind](rng).astype(float), 6 // classes
    sketch = Sketch.of(vectors, np.linalg.norm(vectors, axis=1))
    block, X = worst_columns(vectors - sketch.mix @ sketch.digits, rng)
    p = X.shape[1]
    limits = rng.random((2, p)) < 0.8

    def check(weights):
        return Check(weights[None], [points], np.ones(p, bool), 1.0, joint, *limits)

    (sizes,) = check(np.ones(p)).sizes(vectors @ X)
    weights = (1 + 1e-9) / np.maximum(sizes.max(axis=0), 1e-9)
    rough = RoughCheck(check(weights), [sketch.mix], [sketch.errors], radii(X.mean(0), X.var(0), N))
    verdict, (unclear,) = rough(PackedSums(sketch.digits)(block))
    over = sizes * weights > 1
    assert over.sum() > p / 2
    assert not (over & (np.arange(points)[:, None] < unclear)).any()
    assert (verdict.worst[0] <= (sizes * weights).max(axis=1)).all()


@pytest.mark.parametrize("blur", [0.05, 100])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_certificates_recomputed(instruction_set, tmp_path, monkeypatch, family, blur):
    """Also where the digits are far too coarse, and float64 decides nearly every column."""
    monkeypatch.setattr(budget, "_LEAST_STRONG", 12)
    monkeypatch.setattr(budget, "_COLUMNS_PER_STRONG", 100)
    monkeypatch.setattr(rounds, "_BLUR", blur)
    X, rng = draw(301, 1100, 4, missing=0.05), np.random.default_rng(4)
    X[:, 600:700] = np.where(rng.random((301, 100)) < 0.005, 1, X[:, :100])
    genes, X = hd.open_matrix(write_bed(tmp_path / "a.bed", labelled(X))), filled(X)
    y = X[:, :100:10].sum(axis=1) + rng.standard_t(2, 301)
    y = y if family == "gaussian" else 1.0 * (y > np.median(y))
    options = {"family": family, "nlambda": 15, "lambda_min_ratio": 0.2}
    path = hd.glmnet(genes, y, **options)
    kkt = recomputed_kkt(path, X, y, family=family)
    assert len(kkt) == 15
    assert (kkt <= np.minimum(path.kkt + 1e-10, 1e-6)).all()
    record, folds = path._record, folds_of(np.arange(301)[None] % 3)
    walks = record.fitter.walk_folds(record.design.problem, path.lambdas, folds)
    for (train, _), ((raw, _),) in zip(folds, walks, strict=True):
        fold = SimpleNamespace(lambdas=raw.grid, beta=raw.beta, intercept=raw.intercept)
        kkt = recomputed_kkt(fold, X[train], y[train], family=family)
        assert len(kkt) == 15
        assert (kkt <= np.minimum(raw.kkt + 1e-10, 1e-6)).all()


def test_a_genotype_file_keeps_to_its_memory(tmp_path):
    X, rng = draw(3000, 1500, missing=0.01), np.random.default_rng(0)
    y = filled(X[:, :300]) @ rng.normal(size=300) + 10 * rng.normal(size=3000)
    genes = hd.open_matrix(write_bed(tmp_path / "a.bed", labelled(X)), memory=25e6)
    tracemalloc.start()
    try:
        cv = hd.glmnet(genes, y > y.mean(), family="binomial", nlambda=12, lambda_min_ratio=0.2).cv(
            3, seed=1
        )
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert cv.path.df[-1] > 150
    assert peak < 25e6
