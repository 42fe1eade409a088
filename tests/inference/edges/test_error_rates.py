"""A small form of the study in benchmarks/edges.py."""

import numpy as np
import pytest

import hdreg as hd
from benchmarks.edges import Scenario, measure


@pytest.mark.parametrize(
    ("scenario", "runs", "power"),
    [
        (Scenario("band", 200, 100), 5, 99),
        (Scenario("hub", 200, 100), 10, 51),
        (Scenario("cluster", 200, 100), 10, 35),
        (Scenario("cluster", 150, 40), 20, 10),
        (Scenario("scale-free", 150, 40), 20, 20),
        (Scenario("band", 70, 100), 10, 40),
        (Scenario("empty", 25, 30), 100, None),
        (Scenario("breast_cancer", 100), 20, 10),
        (Scenario("band", (60, 90), 30), 60, None),
        (Scenario("band", (300, 300), 80, 10), 10, 50),
        (Scenario("random", 200, 15, rows="skewed", correlation="kendall"), 20, 50),
        (Scenario("random", 300, 15, rows="holes", correlation="spearman"), 20, 50),
    ],
    ids=lambda value: "-".join(map(str, value)) if isinstance(value, Scenario) else "",
)
def test_false_discoveries_power_and_coverage(scenario, runs, power):
    rates = measure(scenario, runs, seed=1)
    assert rates["FDR"] <= 5 + 2 * rates["its SE"]
    assert rates["covers zeros"] > 93
    if power is not None:
        assert rates["power"] >= power
        assert rates["covers effects"] > 91


@pytest.mark.parametrize(
    "options", [{"vcov": "robust"}, {"correlation": "spearman"}, {"correlation": "kendall"}]
)
def test_random_parts_of_real_collinear_data_do_not_differ(options):
    x, rng = hd.datasets.load("diabetes").drop(columns=["y", "sex"]), np.random.default_rng(1)
    found = [hd.graph_test(x, group=rng.random(len(x)) < 0.33, **options) for _ in range(15)]
    assert sum(tests.n_edges > 0 for tests in found) <= 2
