"""Coverage, width, false findings and power of every inference method, on simulated responses.

Run it from the top of the checkout: python -m benchmarks.calibration [--scale 1] [--write]
"""

import argparse
import functools
import sys
import time
import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

import hdreg as hd
from benchmarks.page import write_section
from benchmarks.workloads import ar1
from hdreg.inference.debias import debiasing

PAGE = Path(__file__).parents[1] / "docs" / "p-values.md"
EFFECTS = np.array([1.0, 0.5, 0.3])
LEVEL = 0.05


class Setting(NamedTuple):
    """A fixed design is drawn once. The true columns are drawn afresh in every run."""

    design: str
    n: int
    p: int
    runs: dict[str, int]
    family: str = "gaussian"
    null: bool = False
    fixed: bool = False


SMALL = {"multi-split": 100, "debiased": 200, "Bayes": 60, "stability": 60}
WIDE = {"multi-split": 40, "debiased": 150, "Bayes": 30, "stability": 40}
BINARY = {"multi-split": 50, "debiased": 100, "Bayes": 30, "stability": 30}
SETTINGS = {
    "Independent, 100 x 200": Setting("independent", 100, 200, SMALL),
    "AR(1), 100 x 200": Setting("ar1", 100, 200, SMALL),
    "Global null, AR(1), 100 x 200": Setting("ar1", 100, 200, SMALL, null=True),
    "AR(1), 100 x 5,000": Setting("ar1", 100, 5000, WIDE, fixed=True),
    "Riboflavin, 71 x 4,088": Setting("riboflavin", 71, 4088, WIDE, fixed=True),
    "Binomial, AR(1), 300 x 200": Setting("ar1", 300, 200, BINARY, "binomial"),
    "Cox, AR(1), 200 x 200": Setting("ar1", 200, 200, {"multi-split": 50, "stability": 30}, "cox"),
}
METHODS = {
    "multi-split": hd.hdglm,
    "debiased": hd.debiased_lasso,
    "Bayes": functools.partial(hd.hdglm, bayes=True),
    "stability": hd.stability_selection,
}


def draw_design(design, n, p, rng):
    if design == "riboflavin":
        X = hd.datasets.load("riboflavin").drop(columns="y").to_numpy()
        return (X - X.mean(axis=0)) / X.std(axis=0)
    return ar1(n, p, rng) if design == "ar1" else rng.standard_normal((n, p))


@functools.cache
def fixed_design(design, n, p):
    return draw_design(design, n, p, np.random.default_rng(0))


def draw(setting, method, rng):
    """Columns, a response, and the true columns. The probit model gets a probit response."""
    shape = setting.design, setting.n, setting.p
    X = fixed_design(*shape) if setting.fixed else draw_design(*shape, rng)
    places = rng.choice(setting.p, 0 if setting.null else len(EFFECTS), replace=False)
    eta, n = X[:, places] @ EFFECTS[: len(places)], setting.n
    if setting.family == "binomial":
        noise = rng.standard_normal(n) if method == "Bayes" else rng.logistic(size=n)
        return X, noise < eta, places
    if setting.family == "cox":
        event, censoring = rng.exponential(np.exp(-eta)), rng.exponential(3, n)
        return X, np.column_stack([np.minimum(event, censoring), event < censoring]), places
    return X, eta + rng.standard_normal(n), places


def one_run(setting, method, seed):
    X, y, places = draw(setting, method, np.random.default_rng([1, seed]))
    beta = np.zeros(setting.p)
    beta[places] = EFFECTS[: len(places)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = METHODS[method](X, y, family=setting.family, seed=seed, progress=False)
    row, zero = {"Warned": bool(caught)}, beta == 0
    if method == "stability":
        found = adjusted = fit.probabilities.to_numpy() >= fit.cutoff
    else:
        table = fit.tidy().iloc[-setting.p :]
        found, adjusted = table[["pvalue", "pvalue_adj"]].to_numpy().T < LEVEL
        covered = ((table.lower <= beta) & (beta <= table.upper)).to_numpy()
        row["Covers 0"] = covered[zero].mean()
        if len(places):
            row["Covers effects"] = covered[places].mean()
            row["Width"] = (table.upper - table.lower).to_numpy()[places].mean()
    row |= {"False positives": found[zero].mean(), "FWER": adjusted[zero].any()}
    return row | {f"Finds {beta[j]:g}": found[j] for j in places}


def reusing_nodewise_fits():
    """On a fixed design the Gaussian nodewise fits are the same in every run, so keep them."""
    kept, solve = {}, debiasing.nodewise_fits

    def remembered(matrix, columns, *arguments, **options):
        if (key := columns.tobytes()) not in kept:
            kept[key] = solve(matrix, columns, *arguments, **options)
        return kept[key]

    return mock.patch.object(debiasing, "nodewise_fits", remembered)


def study(setting, method, runs):
    """A row a run."""
    reuse = setting.fixed and setting.family == "gaussian"
    with reusing_nodewise_fits() if reuse else nullcontext():
        return pd.DataFrame([one_run(setting, method, seed) for seed in range(runs)]).astype(float)


def cell(values, name):
    """A mean and its Monte Carlo standard error."""
    if name == "Width":
        return f"{values.mean():.2f} ({values.sem():.2f})" if np.isfinite(values).all() else "inf"
    digits = {"False positives": 2, "Covers 0": 1}.get(name, 0)
    return f"{100 * values.mean():.{digits}f} ({100 * values.sem():.{digits}f})"


def markdown(results):
    """A table for each setting, from its runs by method."""
    order = ["Covers effects", "Covers 0", "Width", "False positives", "FWER"]
    order += [f"Finds {effect:g}" for effect in EFFECTS]
    sections = []
    for title, by_method in results.items():
        names = [name for name in order if any(name in runs for runs in by_method.values())]
        lines = [["Method", "Runs", *names, "Warned"], ["---", *["--:"] * (len(names) + 2)]]
        for method, runs in by_method.items():
            cells = [cell(runs[name], name) if name in runs else "" for name in names]
            lines.append([method, str(len(runs)), *cells, f"{runs['Warned'].sum():.0f}"])
        sections.append("\n".join([f"**{title}**\n", *(f"| {' | '.join(x)} |" for x in lines)]))
    return "\n\n".join(sections)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the numbers of runs")
    parser.add_argument("--write", action="store_true", help=f"put the tables in {PAGE.name}")
    given, results = parser.parse_args(), {}
    for title, setting in SETTINGS.items():
        for method, runs in setting.runs.items():
            start = time.process_time()
            found = study(setting, method, max(round(given.scale * runs), 2))
            results.setdefault(title, {})[method] = found
            print(f"{title}, {method}: {time.process_time() - start:.1f} s", file=sys.stderr)
        print(markdown({title: results[title]}), end="\n\n", flush=True)
    if given.write:
        write_section(PAGE, "calibration", markdown(results))


if __name__ == "__main__":
    main()
