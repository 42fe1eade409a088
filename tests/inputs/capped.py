"""Runs in a child process, under caps on memory and CPU time, and prints what each case did."""

import contextlib
import gc
import json
import os
import resource
import signal
import sys
import threading
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import scipy.sparse as sp

import hdreg as hd

CPU_SECONDS = 120


def address_space():
    with open("/proc/self/statm") as sizes:
        return int(sizes.read().split()[0]) * os.sysconf("SC_PAGE_SIZE")


def cap_memory(spare):
    """Allow this many bytes more than are in use, or any amount."""
    hard = resource.getrlimit(resource.RLIMIT_AS)[1]
    resource.setrlimit(resource.RLIMIT_AS, (address_space() + spare if spare else hard, hard))


def regression(n, p):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p)) + rng.standard_normal((n, 1))
    return X, X[:, :5].sum(axis=1) + 3 * rng.standard_normal(n)


def is_usable():
    path = hd.lars(np.eye(3), [2, 2, 1], intercept=False)
    return bool(np.allclose(path.coef(index=-1), [2, 2, 1]))


def refusals():
    """The message of each refusal, and the most memory that was taken on the way to it."""
    X, y = regression(6, 3000)
    frame = pd.DataFrame(X).add_prefix("x").assign(y=y)
    tall = pd.DataFrame(regression(8000, 250)[0]).add_prefix("x").assign(y=np.arange(8000.0))
    wide, small = regression(4, 30_000)[0], regression(30, 5)
    spins = np.tile([[0], [1], [0], [1]], 30_000)
    cases = {
        "columns": lambda: hd.glmnet("y ~ .^2", frame),
        "powers": lambda: hd.hdlm("y ~ .^3000", frame),
        "nesting": lambda: hd.slim("y ~ " + "(" * 101 + "x1" + ")" * 101, frame),
        "dense": lambda: hd.lars("y ~ .^2", tall),
        "tiger": lambda: hd.sugm(wide),
        "clime": lambda: hd.sugm(wide, method="clime"),
        "glasso": lambda: hd.sugm(wide, method="glasso"),
        "ggm": lambda: hd.ggm(wide),
        "ising": lambda: hd.ising(spins),
        "potts": lambda: hd.potts(spins),
        "generator": lambda: hd.sugm_generator(d=30_000),
        "lb steps": lambda: hd.lb(*small, trate=1e12),
        "ggm steps": lambda: hd.ggm(small[0], trate=1e12),
        "ising steps": lambda: hd.ising(small[0] > 0, trate=1e12),
        "potts steps": lambda: hd.potts(small[0] > 0, trate=1e12),
        "splits": lambda: hd.hdlm(*small, bootstrap=10**12),
        "repeats": lambda: hd.cv_glmnet(*small, repeats=10**12),
    }
    hd.sugm("~ .", frame.iloc[:, :3])
    cap_memory(2**30)
    tracemalloc.start()
    for name, call in cases.items():
        tracemalloc.reset_peak()
        try:
            call()
        except hd.InputError as error:
            yield name, [str(error), tracemalloc.get_traced_memory()[1]]


def long_fits():
    """Each would run for many seconds, and most for many minutes."""
    X, y = regression(1500, 3000)
    few, nodes = regression(200, 300), X[:300, :1000]
    fine = {"nlambda": 100_000, "lambda_min_ratio": 1e-4}
    path = hd.glmnet(*few, nlambda=2)
    graphs = hd.sugm(nodes[:, :200], lambda_=[0.9])
    return {
        "lasso": lambda: hd.glmnet(X, y, **fine),
        "cd": lambda: hd.glmnet(X, y, solver="cd", **fine),
        "fista": lambda: hd.glmnet(X, y, solver="fista", **fine),
        "admm": lambda: hd.glmnet(X, y, solver="admm", **fine),
        "logistic": lambda: hd.glmnet(X, y > 0, family="binomial", **fine),
        "cox": lambda: hd.glmnet(X, np.c_[np.exp(y / 9), y > -9], family="cox", **fine),
        "mcp": lambda: hd.ncvreg(X, y, **fine),
        "group": lambda: hd.group_lasso(X, y, groups=np.arange(3000) // 3, **fine),
        "fused": lambda: hd.fused_lasso(X, y, nlambda=10_000),
        "sqrt": lambda: hd.slim(X, y, **fine),
        "lq": lambda: hd.slim(X, y, q=1.2, **fine),
        "lad": lambda: hd.slim(X, y, q=1, **fine),
        "dantzig": lambda: hd.slim(X, y, method="dantzig", **fine),
        "slim admm": lambda: hd.slim(X, y, solver="admm", **fine),
        "lars": lambda: hd.lars(X, y),
        "lasso_qp": lambda: hd.lasso_qp(X, y, bound=1e6),
        "iss": lambda: hd.iss(X, y),
        "lb": lambda: hd.lb(X, y, kappa=1000, trate=1000, max_iter=10**12),
        "tiger": lambda: hd.sugm(nodes, lambda_=0.01, n_jobs=2),
        "clime": lambda: hd.sugm(nodes, method="clime", lambda_=0.001, n_jobs=2),
        "glasso": lambda: hd.sugm(nodes, method="glasso", lambda_=np.geomspace(0.1, 1e-3, 500)),
        "ggm": lambda: hd.ggm(nodes, trate=1e4, max_iter=10**12),
        "ising": lambda: hd.ising(nodes > 0, trate=1e4, max_iter=10**12),
        "potts": lambda: hd.potts(nodes[:, :300] > 0, trate=1e4, max_iter=10**12),
        "cv": lambda: path.cv(repeats=1000, n_jobs=2),
        "stars": lambda: graphs.select("stars", rep_num=10_000, n_jobs=2),
        "hdlm": lambda: hd.hdlm(X, y, bootstrap=200, n_jobs=2),
        "bayes": lambda: hd.hdlm(*few, bayes=True, bayes_iters=50_000, n_jobs=2),
        "probit": lambda: hd.hdglm(X, y > 0, family="binomial", bayes=True, bayes_iters=5000),
        "debiased": lambda: hd.debiased_lasso(X, y, n_jobs=2),
        "threads": lambda: hd.glmnet(X, y, nlambda=20_000, n_jobs=2),
        "hierarchy": lambda: hd.hierarchical_test(X, y),
        "susie": lambda: hd.susie(X, X.sum(axis=1), max_effects=200),
        "stability": lambda: hd.stability_selection(X, y, nsubsamples=2000, n_jobs=2),
    }


def interrupts():
    """The CPU seconds from SIGINT until every thread is idle, and whether a fit then works."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for name, call in long_fits().items():
        due, over = time.process_time() + 0.15, threading.Event()

        def press(due=due, over=over):
            while time.process_time() < due:
                if over.wait(0.01):
                    return
            os.kill(os.getpid(), signal.SIGINT)

        presser = threading.Thread(target=press)
        presser.start()
        try:
            call()
        except KeyboardInterrupt:
            for thread in set(threading.enumerate()) - {threading.current_thread()}:
                thread.join()
            yield name, [time.process_time() - due, is_usable()]
        over.set()


def traced_bytes():
    """NumPy counts its last failed request as held, so make that one the same each time."""
    with contextlib.suppress(MemoryError):
        np.empty(2**58, dtype=np.uint8)
    gc.collect()
    return tracemalloc.get_traced_memory()[0]


def failed_allocations():
    """How many of five fits ran out of memory, and the bytes that then stayed allocated."""
    X, y = regression(1500, 8000)
    sparse = sp.csc_array(X[:, :4000])
    cases = {
        "lasso": lambda X: hd.glmnet(X, y, alpha=0, nlambda=2),
        "lad": lambda X: hd.slim(X, y, q=1, nlambda=2),
        "lars": lambda X: hd.lars(X, y, max_steps=2),
        "lb": lambda X: hd.lb(X, y, trate=1.01, nt=2),
        "sparse": lambda X: hd.glmnet(sparse[:, : X.shape[1]], y),
        # Half of X can fit in memory that earlier cases freed, which the cap does not count.
        "hdlm": lambda X: hd.hdlm(X, y, bootstrap=1, n_select=1450),
    }
    for call in cases.values():
        call(X[:, :40])
    tracemalloc.start()
    for name, call in cases.items():
        before, failures = traced_bytes(), 0
        for megabytes in (2, 5, 10, 15, 20):
            cap_memory(megabytes * 2**20)
            try:
                call(X)
            except MemoryError:
                failures += 1
            cap_memory(None)
        yield name, [failures, traced_bytes() - before, is_usable()]


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))
    warnings.simplefilter("ignore")
    for report in globals()[sys.argv[1]]():
        print(json.dumps(report), flush=True)
