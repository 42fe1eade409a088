"""A small, seeded version of the study of sets."""

import numpy as np
import pytest

import hdreg as hd
from benchmarks import sets, trust


@pytest.fixture(scope="module")
def designs():
    return {
        "gasoline": trust.standardised(hd.datasets.load("gasoline").drop(columns="y")),
        "chain": trust.chain(100, 120, 0.9, np.random.default_rng(0)),
    }


def rates(method, x, response, runs):
    return sets.rates(method, x, response, runs, np.random.default_rng(1))


@pytest.mark.parametrize("design", ["gasoline", "chain"])
def test_sets_hold_effects_and_the_largest_is_found(designs, design):
    found = rates(hd.hierarchical_test, designs[design], "clear", 30)
    assert found["any false set"] <= 10
    assert found["finds the largest"] >= 90
    assert design == "gasoline" or found["in under a tenth"] >= 90


@pytest.mark.parametrize("response", ["none", "no binomial", "no overdispersed", "no cox"])
def test_noise_rarely_gives_a_set(designs, response):
    assert rates(hd.hierarchical_test, designs["chain"], response, 40)["any false set"] <= 10
