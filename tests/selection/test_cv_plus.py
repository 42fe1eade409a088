"""CV+ intervals against a full sort."""

import numpy as np
import pytest

from hdreg.selection.fold_fits import cv_plus


@pytest.mark.parametrize("seed", range(30))
def test_the_ends_are_order_statistics(seed):
    rng = np.random.default_rng(seed)
    count, n = rng.choice([2, 5, 10, 40]), rng.choice([50, 700, 4000])
    fit_of = np.append(np.arange(count), rng.choice(count, n - count, p=rng.dirichlet([1] * count)))
    errors = rng.exponential(size=n).round(seed % 4)  # with ties
    predictions = rng.normal(0, rng.choice([0.01, 5]), (count, 9))
    predictions[:, -1] = np.nan
    level = rng.choice([0.02, 0.1, 0.9])
    rank = int(level * (n + 1) + 1e-9)
    lower, upper = cv_plus(predictions, fit_of, errors, n, level)
    np.testing.assert_array_equal(lower, np.sort(predictions[fit_of].T - errors)[:, rank - 1])
    np.testing.assert_array_equal(upper, np.sort(predictions[fit_of].T + errors)[:, n - rank])
