"""treatment_effect beside pyfixest on a large panel, and beside DoubleML on the 401(k) data.

Run it from the top of the checkout, on one thread:
python -m benchmarks.treatment_speed {panel,pension} [--peer-python PATH] [--rows 1000000]

PATH is an interpreter that has pyfixest and DoubleML. Each contender has a process of its own.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import repeat, tell

CONTROLS = "i2 i3 i4 i5 i6 i7 a2 a3 a4 a5 fsize hs smcol col marr twoearn db pira hown"
THREADS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")


def panel(rows, p=100):
    """Ten years of each unit. Five of the controls confound the treatment."""
    rng = np.random.default_rng(0)
    unit, year = np.arange(rows) // 10, np.arange(rows) % 10
    level, x = rng.standard_normal(rows // 10 + 1)[unit], rng.standard_normal((p, rows))
    x += 0.5 * level
    cause = x[:5].sum(axis=0) + level + 0.1 * year
    data = pd.DataFrame(x.T, columns=[f"x{j + 1}" for j in range(p)], copy=False)
    treatment = 0.3 * cause + rng.standard_normal(rows)
    data["d"], data["y"] = treatment, 0.5 * treatment + cause + rng.standard_normal(rows)
    data["unit"], data["year"] = unit, year
    return data


def contender(name, data):
    """A call that returns the estimate and its standard error."""
    if name == "pyfixest":
        import pyfixest

        formula = f"y ~ d + {' + '.join(data.filter(like='x'))} | unit + year"

        def call():
            fit = pyfixest.feols(formula, data, vcov={"CRV1": "unit"}, copy_data=False, lean=True)
            return fit.coef()["d"], fit.se()["d"]

    elif name == "DoubleML":
        import doubleml
        from sklearn.linear_model import LassoCV

        x = data[CONTROLS.split()].to_numpy(float)
        pairs = [x[:, i] * x[:, j] for i, j in itertools.combinations(range(x.shape[1]), 2)]
        x = np.column_stack([x, *pairs])
        x = x[:, x.std(axis=0) > 0]
        x = (x - x.mean(axis=0)) / x.std(axis=0)

        def call():
            held = doubleml.DoubleMLData.from_arrays(x, data["net_tfa"], data["e401"])
            fit = doubleml.DoubleMLPLR(held, LassoCV(), LassoCV(), n_folds=5).fit()
            return fit.coef[0], fit.se[0]

    else:
        import hdreg as hd

        formula, options = "y ~ .", {"treatment": "d", "absorb": "unit + year", "cluster": "unit"}
        if "e401" in data:
            formula, options = "net_tfa ~ .^2", {"treatment": "e401", "method": "crossfit"}

        def call():
            fit = hd.treatment_effect(formula, data, seed=1, **options)
            return fit.params.iloc[0], fit.bse.iloc[0]

    return call


def work(name, rows, file):
    data = pd.read_csv(file) if file else panel(rows)
    tell("data", data.memory_usage().sum())
    repeat(
        contender(name, data),
        3,
        5,
        keep=lambda found: tell("found", "{:.5g} ({:.4g})".format(*found)),
    )


def measure(python, name, rows, file):
    """Print a contender's figures, and return its best time."""
    command = [python, "-W", "ignore", "-m", "benchmarks.treatment_speed", "panel"]
    command += ["--worker", name, "--rows", str(rows), "--file", file]
    environment = os.environ | {f"{library}_NUM_THREADS": "1" for library in THREADS}
    lines = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    told = {}
    for key, _, value in (line.partition(" ") for line in lines.stdout.splitlines()):
        told.setdefault(key, []).append(value)
    seconds = min(map(float, told["@seconds"]))
    memory = ""
    if "@peak" in told and not file:
        added = max(map(float, told["@peak"])) / float(told["@data"][0])
        memory = f", peak {1 + added:.2f} times the data's memory, the data included"
    print(f"{name}: {told['@found'][0]} in {seconds:.2f} s{memory}", flush=True)
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=("panel", "pension"))
    parser.add_argument("--peer-python")
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--worker", help=argparse.SUPPRESS)
    parser.add_argument("--file", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.worker:
        return work(arguments.worker, arguments.rows, arguments.file)
    with tempfile.TemporaryDirectory() as folder:
        file, peer = "", "pyfixest"
        if arguments.case == "pension":
            import hdreg as hd

            file, peer = str(Path(folder) / "pension.csv"), "DoubleML"
            hd.datasets.load("pension")[["net_tfa", "e401", *CONTROLS.split()]].to_csv(
                file, index=False
            )
        ours = measure(sys.executable, "hdreg", arguments.rows, file)
        if arguments.peer_python:
            theirs = measure(arguments.peer_python, peer, arguments.rows, file)
            print(f"{peer} takes {theirs / ours:.1f} times as long.")


if __name__ == "__main__":
    main()
