"""The comparison with an earlier commit."""

import numpy as np

from benchmarks import against
from benchmarks.processes import ROOT


def test_the_interval_covers_the_true_ratio_despite_busy_spells():
    rng, covered = np.random.default_rng(0), []
    for _ in range(1000):
        pairs = rng.lognormal(0, 1, (25, 1)) * rng.lognormal(0, 0.1, (25, 2)) * [1, 1.1]
        found = against.compared(pairs)
        covered.append(found["Lower"] <= 1.1 <= found["Upper"])
    assert 0.93 < np.mean(covered) < 0.98
    assert found["Upper"] / found["Lower"] < 1.2


def test_each_side_is_timed_in_pairs():
    pairs = against.in_turns("wide", (ROOT, ROOT), seconds=0, rounds=2, tiny=True)
    assert pairs.shape == (2, 2) and (pairs > 0).all()


def test_each_side_runs_its_own_package_and_one_that_fails_gives_no_times(tmp_path):
    (tmp_path / "hdreg").mkdir()
    (tmp_path / "hdreg" / "__init__.py").touch()
    assert against.in_turns("wide", (tmp_path, ROOT), seconds=0, tiny=True) is None
