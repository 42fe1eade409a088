"""Slopes within levels, rows of weight 0, and levels that are barely connected."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdreg.inference.linear.fixed_effects import FixedEffects, informative_rows, recoded


@given(st.integers(0, 10**6), st.lists(st.integers(1, 12), min_size=1, max_size=3))
def test_slopes_and_unfitted_rows_are_as_in_least_squares(seed, sizes):
    rng, n = np.random.default_rng(seed), 60
    factors = [recoded(rng.integers(0, size, n)) for size in sizes]
    slopes = [(k, 2000.0 + rng.integers(0, 4, n)) for k in rng.integers(0, len(sizes), 2)]
    weights, y = rng.uniform(0.1, 5, n) * (rng.random(n) < 0.7), rng.standard_normal(n)
    levels = [np.eye(codes.max() + 1)[codes] for codes in factors]
    Z = np.hstack(levels + [levels[k] * (values[:, None] - 2000) for k, values in slopes])
    root, effects = np.sqrt(weights), FixedEffects(factors, weights, slopes)
    inverse = np.linalg.pinv(Z * root[:, None], 1e-10)
    known = np.abs(Z @ inverse @ (Z * root[:, None]) - Z).max(axis=1) < 1e-8
    np.testing.assert_array_equal(effects.determined(), known)
    expected = y - Z @ inverse @ (root * y)
    np.testing.assert_allclose(effects.residuals(y)[known], expected[known], atol=1e-7)
    assert effects.rank == np.linalg.matrix_rank(Z[weights > 0])


@pytest.mark.parametrize("pieces", [1, 7])
def test_shuffled_and_weighted_chains_are_solved(pieces):
    rng, links = np.random.default_rng(0), 20_000
    worker = np.repeat(np.arange(links), 4)
    firm = worker + np.tile([0, 0, 1, 1], links) + worker * pieces // links
    firm = rng.permutation(firm.max() + 1)[firm]
    noise = np.repeat(rng.standard_normal(2 * links), 2) * np.tile([1, -1], 2 * links)
    effects = FixedEffects([worker, firm], np.repeat(rng.lognormal(size=2 * links), 2))
    values = noise + rng.standard_normal(len(firm))[firm] + rng.standard_normal(links)[worker]
    np.testing.assert_allclose(effects.residuals(values), noise, atol=1e-7)
    assert effects.rank == 2 * links


@given(st.integers(0, 10**6), st.booleans())
def test_singletons_go_as_if_dropped_round_by_round(seed, of_counts):
    rng = np.random.default_rng(seed)
    factors, kept = list(rng.integers(0, 14, (2, 40))), np.ones(40, dtype=bool)
    positive = rng.random(40) < 0.7 if of_counts else np.ones(40, dtype=bool)
    for _ in range(40):
        for codes in factors:
            same = (codes == codes[:, None]) & kept
            kept &= (same.sum(axis=1) > 1) & (same & positive).any(axis=1)
    np.testing.assert_array_equal(informative_rows(factors, positive if of_counts else None), kept)
