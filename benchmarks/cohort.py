"""A cohort study from frame to table and figure, on simulated patients.

python -m benchmarks.cohort [--patients 150] [--genes 8000] [--figure cohort.png]
"""

import argparse
import time
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import hdreg as hd


def simulate(n, p, batches="ABC", seed=0, effect=1.5):
    """Patients and their genes, with some cells missing. The first two genes and age matter."""
    rng = np.random.default_rng(seed)
    ids = pd.Index([f"P{seed}-{i:03d}" for i in range(n)], name="patient")
    genes = pd.DataFrame(rng.normal(size=(n, p)), ids, [f"ENSG{j:011d}" for j in range(p)])
    age = rng.normal(60, 10, n).round()
    risk = effect * (genes.iloc[:, 0] - genes.iloc[:, 1] + (age - 60) / 30).to_numpy()
    death, censoring = rng.exponential(24 * np.exp(-0.7 * risk)), rng.exponential(80, n)
    columns = {
        "age": np.where(rng.random(n) < 0.03, np.nan, age),
        "sex": rng.choice(["female", "male"], n),
        "batch": rng.choice(list(batches), n),
        "outcome": np.where(risk + rng.logistic(size=n) > 0, "relapse", "remission"),
        "months": np.minimum(death, censoring),
        "status": np.where(death < censoring, "dead", "lost"),
    }
    return pd.DataFrame(columns, ids), genes.mask(rng.random((n, p)) < 0.002)


def analyse(patients, genes, validation):
    """The analysis as a user would write it. `genes` may be in another row order."""
    cohort = patients.join(genes)
    adjust = {"unpenalized": "age + sex + factor(batch)", "missing": "mean", "seed": 1}
    relapse = {"family": "binomial", "event": "relapse", **adjust}
    death = {"family": "cox", "event": "dead", **adjust}
    binary = hd.cv_glmnet('outcome ~ matches("^ENSG")', cohort, rule="min", **relapse)
    survival = hd.cv_glmnet("Surv(months, status) ~ genes", patients, rule="min", **death)
    hazards = hd.hdglm("Surv(months, status) ~ genes", patients, **death)
    auc, concordance = binary.assess(outer=5), survival.assess(outer=5)
    external = binary.at().score(validation, unseen="average")
    table = hd.compare({"Lasso": survival.at(), "Multi-split": hazards}, exponentiate=True, top=5)
    figure, axes = plt.subplots(2, 2, figsize=(12, 9), layout="constrained")
    hazards.plot("coefficients", exponentiate=True, top=5, ax=axes[0, 0])
    binary.plot("roc", ax=axes[0, 1])
    binary.plot("calibration", ax=axes[1, 0])
    survival.plot("km", ax=axes[1, 1])
    return SimpleNamespace(**locals())


def study(n, p):
    """The arguments of `analyse`. The validation cohort comes from a new batch."""
    patients, genes = simulate(n, p)
    new_patients, new_genes = simulate(n, p, batches="D", seed=1)
    return patients, genes.iloc[::-1], new_patients.join(new_genes)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=150)
    parser.add_argument("--genes", type=int, default=8000)
    parser.add_argument("--figure", help="where to save the figure")
    arguments = parser.parse_args()
    data = study(arguments.patients, arguments.genes)
    start = time.perf_counter()
    found = analyse(*data)
    found.figure.canvas.draw()
    seconds = time.perf_counter() - start
    print(found.table, found.auc, found.concordance, found.external, sep="\n\n")
    print(f"\n{arguments.patients:,} patients, {arguments.genes:,} genes: {seconds:.1f} s")
    if arguments.figure:
        found.figure.savefig(arguments.figure)


if __name__ == "__main__":
    main()
