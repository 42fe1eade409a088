"""The bound that lets groups stay out of the working set."""

import numpy as np
import pytest
from simulated import correlated, regression
from solvers.bregman import plain

import hdreg as hd
from hdreg.solvers.bregman import walk

WEIGHTS = np.random.default_rng(0).uniform(0.5, 2, 200)
CODES = plain.chain(200, [3, 2, 4] * 5)


def lb(family, **options):
    X, y = regression(family, n=200, p=60)
    return hd.lb(X, y, family=family, trate=20, **options)


CALLS = {
    "gram": lambda: lb("gaussian"),
    "weighted gram": lambda: lb("gaussian", weights=WEIGHTS, standardize=False),
    "rows": lambda: lb("binomial", weights=WEIGHTS),
    "blocks": lambda: lb("multinomial", group=True, index=np.arange(60) // 2),
    "ggm": lambda: hd.ggm(30 * correlated(200, 15, np.random.default_rng(0)), trate=10),
    "ising": lambda: hd.ising(CODES > 0, weights=WEIGHTS, c=1, trate=10),
    "potts": lambda: hd.potts(CODES, c=0.3, trate=10),
    "group potts": lambda: hd.potts(CODES, c=0.3, group=True, trate=10),
}


@pytest.mark.parametrize("name", CALLS)
def test_z_strays_no_further_than_its_allowance_but_a_good_part_of_it(name, stretches, monkeypatch):
    choose, plans = walk._working_groups, []

    def logged(system, survey, horizon, alpha):
        groups, drift = choose(system, survey, horizon, alpha)
        plans.append((system, survey.z.copy(), alpha * survey.slope, drift))
        return groups, drift

    monkeypatch.setattr(walk, "_working_groups", logged)
    monkeypatch.setattr(walk, "SMALL_SET", 1)
    assert "halved" not in str(CALLS[name]())
    shares = [
        (system.norms(later[1] - (z - steps * slope)) / system.reach).max() / drift
        for (system, z, slope, drift), later, (steps, _, _) in zip(
            plans, plans[1:], stretches, strict=False
        )
    ]
    assert 0.2 < max(shares) <= 1
