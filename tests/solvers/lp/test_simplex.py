"""What the LAD lasso and the Dantzig selector share: inputs, the certificate and the fallback."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from solvers.lp.lp_checks import Standardised, awkward_problem, dense_columns, regression

import hdreg as hd
from hdreg.solvers.graphs import clime
from hdreg.solvers.lp.pivots import Outcome
from hdreg.solvers.lp.simplex import Simplex
from hdreg.solvers.slim import dantzig, lad
from hdreg.solvers.slim.dantzig import Dantzig, dantzig_programme
from hdreg.solvers.slim.lad import LadLasso, lad_programme

both = pytest.mark.parametrize("kind", [LadLasso, Dantzig])


@both
def test_every_layout_gives_the_same_path(kind):
    problem = regression(0, 41, 60)
    X = np.where(np.abs(problem.X) > 1, problem.X, 0)
    problem = replace(problem, weights=np.linspace(1, 2, 41), unpenalized=np.arange(60) == 7)
    frozen = np.asfortranarray(X)
    frozen.flags.writeable = False
    layouts = X, frozen, np.repeat(X, 2, axis=1)[:, ::2], sp.csc_array(X)
    first, *others = (kind(lambda_min_ratio=0.05).fit(replace(problem, store=X)) for X in layouts)
    for path in others:
        np.testing.assert_allclose(path.beta.toarray(), first.beta.toarray(), atol=1e-9)
        np.testing.assert_allclose(path.intercept, first.intercept, atol=1e-9)


@both
@pytest.mark.parametrize("unit", [1e-8, 1e8, 1e-100, 1e100])
def test_units_only_rescale_the_coefficients(kind, unit):
    problem, fitter = regression(1, 41, 60), kind(lambda_min_ratio=0.02, nlambda=10)
    units = np.geomspace(1e-8, 1e8, 60)
    plain = fitter.fit(problem)
    scaled = fitter.fit(replace(problem, store=problem.X * units, y=problem.y * unit))
    found = scaled.beta.toarray() * units[:, None] / unit
    np.testing.assert_allclose(found, plain.beta.toarray(), atol=1e-9)
    assert scaled.beta.nnz == plain.beta.nnz and scaled.converged(1e-9).all()


@both
@pytest.mark.parametrize("seed", range(5))
def test_unstandardised_columns_on_very_different_scales(kind, seed):
    problem = regression(seed, 40, 25)
    units = np.random.default_rng(seed).permutation(np.geomspace(1e-8, 1e8, 25))
    fitter = kind(standardize=False, lambda_min_ratio=1e-7, nlambda=10)
    path = fitter.fit(replace(problem, store=problem.X * units))
    assert len(path) == 10 and path.converged(1e-6).all() and path.beta.nnz > 10


@both
def test_a_point_does_not_depend_on_the_grid(kind):
    problem = regression(2, 41, 80)
    path = kind(lambda_min_ratio=0.03).fit(problem)
    alone = kind().fit(problem, path.grid[-1:])
    np.testing.assert_allclose(alone.beta.toarray(), path.beta[:, -1:].toarray(), atol=1e-10)


@pytest.mark.parametrize("options", [{"q": 1}, {"method": "dantzig"}])
def test_too_few_pivots_warn(options):
    problem = regression(3, 40, 60)
    with pytest.warns(hd.ConvergenceWarning):
        path = hd.slim(problem.X, problem.y, lambda_=0.05, max_iter=2, **options)
    assert not path.converged[0] and path.n_iter[0] == 2 and np.isfinite(path.kkt[0])


@pytest.mark.parametrize("seed", range(5))
def test_the_dantzig_certificate_is_the_gap_or_the_infeasibility(seed):
    problem, rng = regression(seed, 20, 6), np.random.default_rng(seed)
    programme, plain = dantzig_programme(Dantzig().scaled(problem)), Standardised(problem)
    G, h = plain.Z.T @ plain.Z / 20, plain.centred_y @ plain.Z / 20
    programme.top = np.abs(h).max()
    for lam, size in [(0.01, 1), (5, 100), (9, 0.3)]:
        b, v = rng.standard_normal(6), size * rng.standard_normal(6)
        gap = abs(np.abs(b).sum() - h @ v + lam * np.abs(v).sum()) / np.abs(b).sum()
        expected = max(gap, np.abs(h - G @ b).max() / lam - 1, np.abs(G @ v).max() - 1)
        found = programme.certificate(b / programme.multipliers, v / programme.multipliers, lam)
        assert found == pytest.approx(expected)


@pytest.mark.parametrize("lam", [0.001, 0.5])
def test_the_lad_certificate_is_the_gap_or_the_infeasibility(lam):
    problem, rng = regression(0, 20, 6), np.random.default_rng(0)
    programme = lad_programme(LadLasso(mean_intercept=True).scaled(problem))
    plain, b, u = Standardised(problem), rng.standard_normal(6), rng.uniform(-1, 1, 20) / 20
    primal = np.abs(plain.centred_y - plain.Z @ b).mean() + lam * np.abs(b).sum()
    expected = max(1 - plain.centred_y @ u / primal, np.abs(u @ plain.Z).max() / lam - 1)
    assert programme.certificate(-u, b / programme.multipliers, lam) == pytest.approx(expected)


class Spoiled:
    """A simplex that loses its way at every second point of a path."""

    def __init__(self, programme, max_iter):
        self._real = Simplex(programme, max_iter)

    def __getattr__(self, name):
        return getattr(self._real, name)

    def run(self, lambdas, columns=None):
        kkt, n_iter, outcomes, (values, ids, starts) = self._real.run(lambdas, columns)
        kkt[:, 1::2], outcomes[:, 1::2] = 1, Outcome.LOST
        values[np.repeat(kkt.ravel() == 1, np.diff(starts))] *= 2
        return kkt, n_iter, outcomes, (values, ids, starts)


@pytest.fixture
def spoiled(with_fallback, monkeypatch):
    for module in (clime, dantzig, lad):
        monkeypatch.setattr(module, "Simplex", Spoiled)


@pytest.mark.parametrize("seed", range(15))
def test_highs_mends_points_that_fail(spoiled, seed):
    problem = awkward_problem(seed)
    plain, options = Standardised(problem), {"nlambda": 4, "lambda_min_ratio": 0.05}
    absolute, selector = LadLasso(**options).fit(problem), Dantzig(**options).fit(problem)
    assert absolute.converged(1e-7).all() and selector.converged(1e-7).all()
    for at in range(4):
        r, norm = plain.point(absolute, at)
        lam = absolute.grid[at]
        assert plain.w @ np.abs(r) + lam * norm == pytest.approx(
            plain.lad_optimum(lam), 1e-7, 1e-11
        )
        best = plain.dantzig_optimum(selector.grid[at])
        assert plain.point(selector, at)[1] == pytest.approx(best, 1e-7, 1e-11)


def test_highs_mends_clime_columns(spoiled):
    S = np.cov(np.random.default_rng(0).standard_normal((8, 40)))
    paths = clime.clime_columns(S, np.arange(8), np.array([0.3, 0.0]), tol=1e-6, max_iter=1000)
    np.testing.assert_allclose(dense_columns(paths, 8, 2)[:, 1], np.linalg.inv(S), atol=1e-9)
    assert paths.kkt.max() < 1e-7


def test_a_point_that_highs_cannot_mend_warns(spoiled, monkeypatch):
    monkeypatch.setattr("scipy.optimize.linprog", lambda *_, **__: SimpleNamespace(success=False))
    problem = regression(0, 30, 10)
    with pytest.warns(hd.ConvergenceWarning):
        path = hd.slim(problem.X, problem.y, method="dantzig", nlambda=4)
    assert path.converged.tolist() == [True, False, True, False]
