"""Rank correlations against pandas, and the fits that are built on them."""

import graph_fixtures
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import hdreg as hd
from hdreg.solvers.graphs import ranks

truth, frame = graph_fixtures.truth, graph_fixtures.frame
KINDS = pytest.mark.parametrize("kind", ["spearman", "kendall"])


def latent(data, kind):
    r = pd.DataFrame(data).corr(kind).fillna(0).to_numpy()
    R = 2 * np.sin(np.pi * r / 6) if kind == "spearman" else np.sin(np.pi * r / 2)
    np.fill_diagonal(R, 1)
    return R


def untidy(seed, n, levels, holes):
    rng = np.random.default_rng(seed)
    values = np.round(rng.standard_normal((n, 4)).cumsum(axis=1) * levels)
    return np.where(rng.random(values.shape) < holes, np.nan, values)


@KINDS
@pytest.mark.filterwarnings("ignore:One or more sample arguments is too small")
@given(st.integers(0, 999), st.integers(2, 40), st.sampled_from([0.2, 1, 1e3]), st.booleans())
def test_ties_holes_and_weights_match_pandas(kind, seed, n, levels, holes):
    values, copies = untidy(seed, n, levels, 0.3 * holes), np.arange(n) % 3 + 1
    found = ranks.rank_correlation(values, copies / copies.sum(), kind)
    assert_allclose(found, latent(np.repeat(values, copies, axis=0), kind), atol=1e-12)


@KINDS
@pytest.mark.parametrize(("levels", "holes"), [(1e3, 0), (1, 0.2)])
def test_an_influence_is_the_derivative_in_a_rows_weight(kind, levels, holes, monkeypatch):
    monkeypatch.setattr(ranks, "_INFLUENCE_BYTES", 200)  # several passes
    values, shares, step = untidy(1, 25, levels, holes), np.full(25, 1 / 25), 1e-6
    parts = list(ranks.rank_influences(values, shares, kind))
    assert len(parts) > 1
    for row, found in zip(np.eye(25), np.hstack(parts).T, strict=True):
        up, down = (
            ranks.rank_correlation(values, shares + s * (row - shares), kind) for s in (step, -step)
        )
        assert_allclose(found, ((up - down) / (2 * step))[np.tril_indices(4, -1)], atol=1e-5)


def monotone(frame):
    return frame.assign(a=np.exp(30 * frame.a), b=frame.b**3, c=frame.c.rank(), d=1e-200 * frame.d)


@KINDS
@pytest.mark.parametrize("method", ["tiger", "clime", "glasso", "ggm"])
def test_fits_use_the_latent_matrix_whatever_the_transform(frame, kind, method):
    fit, options = (
        (hd.ggm, {"nt": 5, "trate": 5}) if method == "ggm" else (hd.sugm, {"method": method})
    )
    path = fit(frame, correlation=kind, **options)
    other = fit(monotone(frame), correlation=kind, **options)
    assert path.n_edges[-1] > 0
    assert_array_equal(path.coef(index=-1), other.coef(index=-1))
    given = fit(S=latent(frame, kind), nobs=150, **options)
    assert_allclose(path.coef(index=-1), given.coef(index=-1), atol=1e-6)
    for criterion, few in (("cv", {"nfolds": 2}), ("stars", {"rep_num": 3, "stars_thresh": 0.5})):
        chosen = [p.select(criterion, seed=1, extend=False, **few) for p in (path, other)]
        assert_array_equal(chosen[0].selection, chosen[1].selection)


@KINDS
def test_tests_do_not_change_under_transforms(frame, kind):
    for rows, group in ((frame, None), (frame[:40], None), (frame[:80], np.arange(80) % 2)):
        one, two = (hd.graph_test(x, correlation=kind, group=group) for x in (rows, monotone(rows)))
        pd.testing.assert_frame_equal(one.tidy(), two.tidy(), check_exact=True)


@KINDS
def test_each_fold_ranks_its_own_rows(frame, kind):
    foldid, losses = np.arange(150) % 2, []
    for fold in range(2):
        train, test = (latent(frame[foldid == k], kind) for k in (1 - fold, fold))
        S = ranks.nearest_definite(train)
        W = hd.sugm(S=S, method="glasso", lambda_=0.2).coef().to_numpy()
        losses.append(np.trace(test @ W) - np.linalg.slogdet(W)[1])
    path = hd.sugm(frame, method="glasso", lambda_=0.2, correlation=kind)
    assert path.select("cv", foldid=foldid).selection.iloc[0] == pytest.approx(np.mean(losses))
    with pytest.raises(hd.InputError, match="ranks its own rows"):
        path.select("cv", nfolds=100)


def test_only_methods_that_need_it_get_a_definite_matrix(frame):
    R = latent(frame[:10], "kendall")
    nearest, lowest = ranks.nearest_definite(R), np.linalg.eigvalsh(R)[0]
    assert lowest < -0.05 and np.linalg.eigvalsh(nearest)[0] > 0
    assert np.abs(nearest - R).max() < -lowest
    for method, S in (("clime", R), ("glasso", nearest), ("tiger", nearest)):
        found = hd.sugm(frame[:10], method=method, lambda_=0.5, correlation="kendall")
        assert_allclose(
            found.coef(), hd.sugm(S=S, nobs=10, method=method, lambda_=0.5).coef(), atol=1e-6
        )


def test_bad_uses_of_ranks(frame):
    with pytest.raises(hd.InputError, match="correlation must be"):
        hd.sugm(frame, correlation="polychoric")
    with pytest.raises(hd.InputError, match="depends on the scale"):
        hd.ggm(frame, correlation="kendall", missing="mean")
    with pytest.raises(hd.InputError, match="correlation cannot be used"):
        hd.sugm(S=frame.cov(), nobs=150, correlation="spearman")
    with pytest.raises(hd.InputError, match="'z' repeats 'a', in its ranks"):
        hd.sugm(frame.assign(z=np.exp(-frame.a)), correlation="spearman")
