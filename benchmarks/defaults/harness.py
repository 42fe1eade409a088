"""Cells, and how they are run and judged."""

import importlib
import pkgutil
import warnings
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import hdreg as hd

LIMIT = 8.0
"""The percent of runs in which a method at the 5% level may err."""
POWER = "finds"
REFUSED = "refused"


class Cell(NamedTuple):
    """One method on one kind of data.

    `run(rng)` draws data, fits at the defaults, and returns a number from 0 to 1, or NaN, for each
    measure. Those whose names start with "finds" are power. All others are errors, such as "false"
    (any false finding), "rejects" (a true null) and "misses" (of an interval). A `quick` cell needs
    no download, and takes a few milliseconds a run: the tests run those.
    """

    method: str
    data: str
    run: Callable[[np.random.Generator], Mapping[str, float]]
    quick: bool = False
    limit: float = LIMIT


def parts() -> dict[str, ModuleType]:
    """The modules of this folder that have a function `cells`."""
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    modules = {n: importlib.import_module(f"{__package__}.{n}") for n in names if n != "__main__"}
    return {name: module for name, module in modules.items() if hasattr(module, "cells")}


def measure(cell: Cell, runs: int, seed: int = 0) -> pd.Series:
    """Each measure's mean in percent. Cells with the same `data` get the same draws."""
    rows = []
    for run in range(runs):
        rng = np.random.default_rng([seed, zlib.crc32(cell.data.encode()), run])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hd.DataWarning)
            try:
                rows.append({**cell.run(rng), REFUSED: 0})
            except hd.InputError:
                rows.append({REFUSED: 1})
    return 100 * pd.DataFrame(rows).astype(float).mean()


def misses(cell: Cell, rates: pd.Series, runs: int) -> list[str]:
    """The errors over the cell's limit, beyond what chance gives in one study of twenty."""
    answered = max(round(runs * (1 - rates[REFUSED] / 100)), 1)
    most = 100 * stats.binom.ppf(0.95, answered, cell.limit / 100) / answered
    errors = rates.drop(REFUSED)
    return [name for name, rate in errors.items() if not name.startswith(POWER) and rate > most]
