"""Measure how hdreg scales, with each call in a process of its own and one BLAS thread.

Run it from the top of the checkout: python -m benchmarks.scale [SECTION ...]
Each section that runs at full size rewrites its table in docs/evidence/scale.md.
The largest cases hold 1.6 GB of data.
"""

import argparse
import json
import sys
from pathlib import Path

import pandas as pd

from benchmarks import large as opened
from benchmarks.page import SCALE_PAGE, machine, write_section
from benchmarks.processes import run_worker
from hdreg import Table
from hdreg.base.compiled import kernels

SHORT_PATH = {"lambda_min_ratio": 0.5}
LASSO = {"function": "glmnet", **SHORT_PATH}
METHODS = {
    "lasso": LASSO,
    "logistic lasso": {**LASSO, "family": "binomial", "binary": True},
    "square-root lasso": {"function": "slim", **SHORT_PATH},
    "Dantzig": {"function": "slim", "method": "dantzig", **SHORT_PATH},
}


def told(result, key):
    return float(result.told.get(key, "nan"))


def growth(run):
    """Ten times the rows or the columns"""
    sizes = {"rows": [(20_000, 200), (200_000, 200)], "columns": [(500, 8000), (500, 80_000)]}
    for method, arguments in METHODS.items():
        for axis, pair in sizes.items():
            small, large = (run("arrays", n, p, **arguments) for n, p in pair)
            columns = {
                "Seconds": small.seconds,
                "At ten times": large.seconds,
                "Time ratio": large.seconds / small.seconds,
                "Memory ratio": large.peak / small.peak if small.peak else None,
                "Support": f"{told(small, 'support'):.0f} and {told(large, 'support'):.0f}",
            }
            yield f"{method}, {axis}", columns


def memory(run):
    """Memory beyond the caller's"""
    cases = {
        "arrays, 1,000 x 25,000": run("arrays", 1000, 25_000, **LASSO),
        "arrays, 100,000 x 200": run("arrays", 100_000, 200, **LASSO),
        "formula, 1,000 x 25,000": run("formula", 1000, 25_000, **SHORT_PATH),
        "sparse, 20,000 x 50,000": run("arrays", 20_000, 50_000, sparse=True, **LASSO),
    }
    for name, result in cases.items():
        size = told(result, "bytes")
        yield (
            name,
            {"X, MB": size / 1e6, "Peak MB": result.peak / 1e6, "Copies": result.peak / size},
        )


def workers(run):
    """Two workers against one"""
    short = {"lambda_min_ratio": 0.1}
    cases = {
        "lasso path, 2,000 x 50,000": ("arrays", 2000, 50_000, {"function": "glmnet", **short}),
        "lasso path, 100,000 x 500": ("arrays", 100_000, 500, {"function": "glmnet"}),
        "cv, 1,000 x 25,000": ("cv", 1000, 25_000, {}),
        "hdlm, 1,000 x 10,000": ("arrays", 1000, 10_000, {"function": "hdlm", "seed": 1}),
        "hdlm, 1,000 x 25,000": ("arrays", 1000, 25_000, {"function": "hdlm", "seed": 1}),
        "sugm, 400 x 5,000": ("graph", 400, 5000, {}),
    }
    for name, (kind, n, p, arguments) in cases.items():
        one, two = (run(kind, n, p, n_jobs=jobs, **arguments).seconds for jobs in (1, 2))
        yield name, {"One, s": one, "Two, s": two, "Gain": one / two}


def formula(run):
    """What y ~ . adds on 1,000 x 25,000"""
    empty_model = {"lambda_": 1000}
    from_arrays = run("arrays", 1000, 25_000, function="glmnet", **empty_model).seconds
    for name, blocks in (("one block", False), ("one block a column", True)):
        added = run("formula", 1000, 25_000, blocks=blocks, **empty_model).seconds - from_arrays
        copy = run("copy", 1000, 25_000, blocks=blocks).seconds
        yield name, {"Added, s": added, "Copy, s": copy, "Ratio": added / copy}


def large(run):
    """Large problems at the default settings"""
    cases = [
        ("lasso path", "arrays", 1000, 200_000, {"function": "glmnet"}),
        ("lasso path", "arrays", 1_000_000, 200, {"function": "glmnet"}),
        ("hdlm", "arrays", 1000, 25_000, {"function": "hdlm", "seed": 1}),
        ("TIGER", "graph", 400, 5000, {"method": "tiger"}),
        ("CLIME", "graph", 400, 5000, {"method": "clime"}),
        ("Dantzig", "arrays", 200, 100_000, {"function": "slim", "method": "dantzig"}),
        ("cohort study", "cohort_study", 150, 8000, {}),
    ]
    for name, kind, n, p, arguments in cases:
        result = run(kind, n, p, repeats=1, **arguments)
        columns = {
            "Seconds": result.problem or result.seconds,
            "Data, MB": told(result, "bytes") / 1e6,
            "Peak MB beyond it": result.peak / 1e6,
        }
        yield f"{name}, {n:,} x {p:,}", columns


def inputs(run):
    """Awkward inputs, and ten times as much"""
    quantile = {"function": "hdlm", "estimator": "quantile", "seed": 1}
    lad = {"function": "slim", "q": 1, "nlambda": 10, "sparse": True, **SHORT_PATH}
    cases = {
        "20,000 names typed out": ("typed_names", (50, 20_000), (50, 200_000), {}),
        "quantile estimator, 40,000 rows": ("arrays", (40_000, 20), (400_000, 20), quantile),
        "group lasso, 2,000 levels": ("many_levels", (10_000, 2000), (100_000, 20_000), {}),
        "LAD, 5,000 sparse columns": ("arrays", (10_000, 5000), (10_000, 50_000), lad),
        "LAD, 10,000 sparse rows": ("arrays", (10_000, 5000), (100_000, 5000), lad),
        "counts of 999999, 5,000 rows": ("huge_counts", (5000, 20), (50_000, 20), {}),
        "refusing .^20 of 3,000 columns": ("refused_formula", (10, 3000), (10, 30_000), {}),
    }
    for name, (kind, *pair, arguments) in cases.items():
        small, large = (run(kind, n, p, repeats=2, **arguments) for n, p in pair)
        columns = {
            "Seconds": small.problem or small.seconds,
            "At ten times": large.problem or large.seconds,
            "Time ratio": large.seconds / small.seconds,
            "Peak MB": small.peak / 1e6,
            "MB at ten times": large.peak / 1e6,
        }
        yield name, columns


def instructions(run):
    """Seconds with each instruction set, on 1,000 x 5,000"""
    cases = {
        "lasso": {"function": "glmnet"},
        "logistic lasso": {"function": "glmnet", "family": "binomial", "binary": True},
        "lb": {"function": "lb", "trate": 20},
    }
    for name, arguments in cases.items():
        runs = {v: run("arrays", 1000, 5000, simd=v, **arguments) for v in kernels.available()}
        yield name, {variant: result.seconds for variant, result in runs.items()}


SECTIONS = {f.__name__: f for f in (growth, memory, workers, formula, large, inputs, instructions)}


def on_opened(name):
    """A section of benchmarks.large, which runs once and in processes of its own."""

    def section(run):
        return opened.measure(name, run.tiny).items()

    section.__doc__ = opened.SECTIONS[name].__doc__
    return section


SECTIONS |= {name: on_opened(name) for name in opened.SECTIONS}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    parser.add_argument("--cap", type=float, default=600, help="seconds for one call")
    parser.add_argument("--rounds", type=int, default=3, help="how often each section is run")
    parser.add_argument("--tiny", action="store_true", help="shrink the data, to check the harness")
    parser.add_argument("--page", type=Path, help="write the results to this page")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown sections: {', '.join(sorted(unknown))}")
    page = options.page or (None if options.tiny else SCALE_PAGE)
    best = {}

    def run(kind, n, p, repeats=5, **arguments):
        if options.tiny:
            n, p, repeats = 60 + n // 2000, 20 + p // 2000, 1
        case = [kind, json.dumps({"n": n, "p": p, **arguments}), repeats]
        result = run_worker([sys.executable, "-m", "benchmarks.scale_cases", *case], options.cap)
        if result.problem:
            print(*case[:2], result.problem, file=sys.stderr)
        key = tuple(case)
        if key not in best or result.problem or result.seconds < best[key].seconds:
            best[key] = result
        return best[key]

    run.tiny = options.tiny
    for name in options.sections or SECTIONS:
        # Each call's best round counts, so that a busy spell does not fall on one side of a ratio.
        for _ in range(
            1 if options.tiny or name in ("large", "inputs", *opened.SECTIONS) else options.rounds
        ):
            frame = pd.DataFrame.from_dict(dict(SECTIONS[name](run)), orient="index")
        table = Table(frame, SECTIONS[name].__doc__, digits=3)
        print(table, end="\n\n", flush=True)
        if page and name != "genotypes":  # it compares with an earlier commit
            write_section(page, name, table.as_markdown())
    print(where := machine([*best.values()][-1].told["blas"] if best else None))
    if page:
        write_section(page, "machine", where)
    return any(result.problem for result in best.values())


if __name__ == "__main__":
    sys.exit(main())
