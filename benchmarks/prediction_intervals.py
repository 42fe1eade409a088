"""How often 90% intervals from `predict_interval` hold a new response.

Usage: python -m benchmarks.prediction_intervals [RUNS]

Each run draws five effects and noise on a real design, fits `cv_glmnet` to two thirds of its rows
at most, and predicts the rest.
"""

import sys

import numpy as np

import hdreg as hd

DESIGNS = {"diabetes": 200, "breast_cancer": 100, "gasoline": 40}
NOISES = {
    "normal": lambda rng, signal: rng.normal(size=len(signal)),
    "t(3)": lambda rng, signal: rng.standard_t(3, len(signal)),
    "Cauchy": lambda rng, signal: rng.standard_cauchy(len(signal)),
    "uneven": lambda rng, signal: rng.normal(size=len(signal)) * (0.2 + abs(signal) / 2),
}


def covered(X: np.ndarray, n: int, noise: str, seed: int) -> float:
    rng = np.random.default_rng(seed)
    X = rng.permutation(X)
    signal = X[:, rng.choice(X.shape[1], 5, replace=False)] @ rng.normal(size=5)
    y = signal + NOISES[noise](rng, signal)
    cv = hd.cv_glmnet(X[:n], y[:n], nlambda=30, rule="min", seed=seed, progress=False)
    ends = cv.predict_interval(X[n:], 0.1)
    return float(np.mean((ends.lower <= y[n:]) & (y[n:] <= ends.upper)))


def main(runs: str = "100") -> None:
    print(f"{'design':14} {'rows':>4} {'columns':>7} " + " ".join(f"{n:>13}" for n in NOISES))
    for name, n in DESIGNS.items():
        X = hd.datasets.load(name).select_dtypes("number").iloc[:, 1:].to_numpy(float)
        X, cells = (X - X.mean(axis=0)) / X.std(axis=0), []
        for k, noise in enumerate(NOISES):
            shares = [100 * covered(X, n, noise, 4 * run + k) for run in range(int(runs))]
            cells.append(f"{np.mean(shares):6.1f} ± {np.std(shares) / len(shares) ** 0.5:4.1f}")
        print(f"{name:14} {n:4} {X.shape[1]:7} " + " ".join(cells), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
