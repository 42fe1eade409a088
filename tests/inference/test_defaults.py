"""A small, seeded form of the study in benchmarks/defaults."""

import pandas as pd
import pytest

from benchmarks.defaults.harness import REFUSED, Cell, measure, misses, parts

RUNS = 50
QUICK = [cell for part in parts().values() for cell in part.cells() if cell.quick]


@pytest.mark.parametrize("cell", QUICK, ids=lambda cell: f"{cell.method}: {cell.data}")
def test_a_default_call_holds_its_level(cell):
    rates = measure(cell, RUNS, seed=1)
    assert rates[REFUSED] < 50
    assert misses(cell, rates, RUNS) == []


def test_a_cell_that_errs_is_caught_and_power_is_no_error():
    cell = Cell("coin", "tosses", lambda rng: {"false": rng.random() < 0.3, "finds": 1})
    assert misses(cell, measure(cell, RUNS), RUNS) == ["false"]
    assert misses(cell, pd.Series({"false": 8.0, REFUSED: 0}), 300) == []
