"""How long Ctrl-C can go unheard in large fits: python -m benchmarks.interrupts [NAME ...].

A timer on the process's own CPU time asks for a Python signal handler every 10 ms. The longest
gap between two runs of the handler is the longest wait that a user could have met. POSIX only.
"""

import argparse
import signal
import time
import warnings

import numpy as np
import scipy.sparse as sp

import hdreg as hd

CASES = {
    "lasso": ((3000, 6000), lambda X, y: hd.glmnet(X, y, lambda_min_ratio=1e-4)),
    "lasso_tall": ((12000, 2500), lambda X, y: hd.glmnet(X, y)),
    "least_squares": ((5000, 4000), lambda X, y: hd.glmnet(X, y, lambda_=0)),
    "ridge": ((3000, 6000), lambda X, y: hd.glmnet(X, y, alpha=0)),
    "ridge_bic": ((2000, 2500), lambda X, y: hd.glmnet(X, y, alpha=0, lambda_=50).select()),
    "logistic": ((3000, 6000), lambda X, y: hd.glmnet(X, y > 0, family="binomial", lambda_=1e-3)),
    "mcp": ((3000, 6000), lambda X, y: hd.ncvreg(X, y)),
    "adaptive": ((9000, 2000), lambda X, y: hd.adaptive_lasso(X, y, seed=1)),
    "group": ((3000, 6000), lambda X, y: hd.group_lasso(X, y, groups=np.arange(6000) // 5)),
    "big_group": ((3000, 6000), lambda X, y: hd.group_lasso(X, y, groups=np.arange(6000) // 2000)),
    "sparse_group": (
        (3000, 6000),
        lambda X, y: hd.group_lasso(X, y, groups=np.arange(6000) // 20, l1_ratio=0.5),
    ),
    "levels": (
        (200_000, 1),
        lambda X, y: hd.group_lasso(
            "y ~ x + C(site)",
            {"y": y > 0, "x": X[:, 0], "site": np.arange(len(y)) % 20_000},
            family="binomial",
        ),
    ),
    "lad_sparse": (
        (20_000, 1000),
        lambda X, y: hd.slim(sp.csc_array(X > 2.6), y, q=1, lambda_=1e-3),
    ),
    "fused": ((3000, 6000), lambda X, y: hd.fused_lasso(X, y, lambda2=1e-4)),
    "fista": ((3000, 6000), lambda X, y: hd.glmnet(X, y, solver="fista", lambda_=1e-3)),
    "admm": ((3000, 6000), lambda X, y: hd.glmnet(X, y, solver="admm", lambda_=1e-3)),
    "sqrt": ((3000, 6000), lambda X, y: hd.slim(X, y, lambda_=1e-3)),
    "lq": ((3000, 6000), lambda X, y: hd.slim(X, y, q=1.1, lambda_=1e-3)),
    "lad": ((3000, 6000), lambda X, y: hd.slim(X, y, q=1, lambda_=1e-3)),
    "dantzig": ((3000, 6000), lambda X, y: hd.slim(X, y, method="dantzig", lambda_=1e-3)),
    "slim_admm": ((3000, 6000), lambda X, y: hd.slim(X, y, solver="admm", lambda_=1e-3)),
    "lars": ((3000, 6000), lambda X, y: hd.lars(X, y)),
    "lars_tall": ((12000, 2500), lambda X, y: hd.lars(X, y)),
    "lasso_qp": ((1000, 3000), lambda X, y: hd.lasso_qp(X, y, bound=500)),
    "lb": ((3000, 6000), lambda X, y: hd.lb(X, y, kappa=1000)),
    "iss": ((3000, 6000), lambda X, y: hd.iss(X, y)),
    "hdlm": ((3000, 6000), lambda X, y: hd.hdlm(X, y, seed=1)),
    "bayes": ((3000, 6000), lambda X, y: hd.hdlm(X, y, bayes=True, seed=1)),
    "debiased": ((3000, 6000), lambda X, y: hd.debiased_lasso(X, y)),
    "stability": ((3000, 6000), lambda X, y: hd.stability_selection(X, y, seed=1)),
    "tiger": ((3000, 5000), lambda X, y: hd.sugm(X)),
    "clime": ((500, 5000), lambda X, y: hd.sugm(X, method="clime")),
    "glasso": ((200, 3000), lambda X, y: hd.sugm(X, method="glasso", lambda_=0.15)),
    "ggm": ((500, 3000), lambda X, y: hd.ggm(X)),
    "ising": ((2000, 1000), lambda X, y: hd.ising(X > 0)),
    "potts": ((2000, 500), lambda X, y: hd.potts(np.digitize(X, [-0.5, 0.5]))),
}


def longest_wait(call, budget):
    """The longest gap in CPU seconds, and the line of hdreg that ended it."""
    start = last = time.process_time()
    worst = (0.0, "")

    def heard(number, frame):
        nonlocal last, worst
        now = time.process_time()
        while frame.f_back and not frame.f_globals.get("__name__", "").startswith("hdreg"):
            frame = frame.f_back
        worst = max(worst, (now - last, f"{frame.f_globals['__name__']}:{frame.f_lineno}"))
        last = now
        if now - start > budget:
            signal.setitimer(signal.ITIMER_PROF, 0)
            raise KeyboardInterrupt

    signal.signal(signal.SIGPROF, heard)
    signal.setitimer(signal.ITIMER_PROF, 0.01, 0.01)
    try:
        call()
    except KeyboardInterrupt:
        pass
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return worst


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--seconds", type=float, default=20, help="CPU time for each fit")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    pool = rng.standard_normal(30_000_000)
    for name in arguments.names:
        (n, p), fit = CASES[name]
        X = pool[: n * p].reshape(p, n).T
        y = X[:, :5].sum(axis=1) + rng.standard_normal(n)
        wait, where = longest_wait(lambda: fit(X, y), arguments.seconds)  # noqa: B023
        print(f"{name:14} {n:6,} x {p:5,} {wait:6.2f} s  {where}", flush=True)


if __name__ == "__main__":
    main()
