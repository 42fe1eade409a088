"""Error rates in seeded simulations. benchmarks/error_rates.py runs longer ones."""

import numpy as np
import pytest
from inference.split.split_helpers import simulate
from scipy import stats

import hdreg as hd


def most_misses(runs, rate=0.05):
    """What a true rate exceeds in one simulation of a hundred."""
    return stats.binom.ppf(0.99, runs, rate)


def test_intervals_cover_and_the_family_wise_error_holds():
    runs, beta = 40, np.r_[1.0, 0.5, 0.3, np.zeros(197)]
    missed, false_alarms, found = np.zeros(200), 0, 0
    for seed in range(runs):
        X, y = simulate("gaussian", 100, 200, seed, effects=beta[:3])
        table = hd.hdlm(X, y, seed=seed).tidy().iloc[1:]
        missed += ((beta < table.lower) | (table.upper < beta)).to_numpy()
        false_alarms += (table.pvalue_adj.iloc[3:] < 0.05).any()
        found += table.pvalue.iloc[0] < 0.05
    assert missed[:3].max() <= most_misses(runs)
    assert missed[3:].mean() <= 0.05 * runs
    assert false_alarms <= most_misses(runs)
    assert found >= 0.9 * runs


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gaussian", {"estimator": "quantile"}),
        ("gaussian", {"estimator": "robust"}),
        ("binomial", {"weights": np.resize([1.0, 1.0, 10.0], 400)}),
        ("cox", {"weights": np.resize([1.0, 1.0, 10.0], 400)}),
    ],
)
def test_single_split_tests_have_about_their_size(family, options):
    pvalues = []
    for seed in range(100):
        X, y = simulate(family, 400, 8, seed, effects=(0.0,))
        every = {"selector": lambda X, y, weights=None: np.ones(8), "bootstrap": 1, "seed": seed}
        pvalues.extend(hd.hdglm(X, y, family=family, **every, **options).pvalues.iloc[-8:])
    assert 0.05 < np.mean(np.array(pvalues) < 0.1) < 0.15
