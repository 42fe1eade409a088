"""Refusals, Ctrl-C and failed allocations in a capped child process; threads; steady memory."""

import gc
import json
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from inputs.front_ends import FORMULA, GRAPHS, REGRESSIONS, arrays, estimates, nodes, table

import hdreg as hd
from hdreg.base import long_calls

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="the caps are read from /proc")


def in_child(task):
    script = Path(__file__).with_name("capped.py")
    start = f"import runpy; runpy.run_path({str(script)!r}, run_name='__main__')"
    child = subprocess.run([sys.executable, "-c", start, task], capture_output=True, text=True)
    assert child.returncode == 0, child.stdout + child.stderr
    return dict(map(json.loads, child.stdout.splitlines()))


@on_linux
def test_work_past_a_limit_is_refused_before_it_is_allocated():
    expected = {"columns": "2,000,000", "powers": "2,000,000", "nesting": "deeper than 100"}
    expected |= {"dense": "sparse X", "generator": "n or d", "splits": "bootstrap"}
    expected |= dict.fromkeys(["tiger", "clime", "glasso", "ggm", "ising", "potts"], "30,000 nodes")
    expected |= {f"{name} steps": "max_iter" for name in ("lb", "ggm", "ising", "potts")}
    expected |= {"repeats": "repeats"}
    reports = in_child("refusals")
    assert set(reports) == set(expected)
    for name, (message, peak) in reports.items():
        assert expected[name] in message and peak < 50e6, name


@on_linux
def test_ctrl_c_stops_every_solver_and_its_workers():
    from inputs.capped import long_fits

    reports = in_child("interrupts")
    assert list(reports) == list(long_fits())
    for name, (cpu_seconds, usable) in reports.items():
        assert usable and cpu_seconds < 1, name


@on_linux
def test_a_failed_allocation_is_a_memory_error_and_leaks_nothing():
    reports = in_child("failed_allocations")
    assert len(reports) == 6
    for name, (failures, kept, usable) in reports.items():
        assert failures == 5 and kept < 50_000 and usable, (name, failures, kept)


def test_a_long_library_call_can_be_left(monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    assert long_calls.interruptible(1e12, max, 1, 2) == 2
    with pytest.raises(np.linalg.LinAlgError):
        long_calls.interruptible(1e12, np.linalg.cholesky, -np.eye(2))
    release = threading.Event()
    monkeypatch.setattr(long_calls, "check_cancelled", interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            long_calls.interruptible(1e12, release.wait, 60)
    finally:
        release.set()


@pytest.mark.parametrize("order", "CF")
def test_a_gram_matrix_in_panels_is_the_plain_one(monkeypatch, order):
    A = np.array(np.random.default_rng(0).standard_normal((20, 150)), order=order)
    monkeypatch.setattr(long_calls, "_BRIEF_FLOPS", 1)
    products = long_calls.gram(A)
    np.testing.assert_array_equal(products, products.T)
    np.testing.assert_allclose(products, A.T @ A, atol=1e-12)


def test_fits_in_several_threads_give_the_serial_results():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((80, 200))
    y = X[:, :3].sum(axis=1) + rng.standard_normal(80)
    frame, shared = table(), hd.glmnet(X, y, nlambda=10)
    jobs = [lambda fit=fit: fit(FORMULA, frame) for fit in REGRESSIONS.values()]
    jobs += [lambda fit=fit: fit(X, y) for fit in REGRESSIONS.values()]
    jobs += [lambda fit=fit: fit(nodes(fit)) for fit in GRAPHS.values()]
    jobs += [lambda: shared.cv(3, seed=1, n_jobs=2), lambda: shared.at(0.123), shared.select]
    serial = [estimates(job()) for job in jobs]
    twice = np.repeat(np.arange(len(jobs)), 2)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(4) as pool:
            for k, found in zip(twice, pool.map(lambda k: jobs[k](), twice), strict=True):
                np.testing.assert_allclose(estimates(found), serial[k], rtol=1e-9, atol=1e-12)
    finally:
        sys.setswitchinterval(interval)


def test_a_thousand_fits_do_not_grow_memory():
    X, y = arrays()
    slow = ("cv", "hdlm", "bayes", "stability")
    jobs = [lambda fit=fit: fit(X, y) for name, fit in REGRESSIONS.items() if name not in slow]
    jobs += [partial(fit, nodes(fit).to_numpy()) for fit in GRAPHS.values()]

    def held_after(count):
        for k in range(count):
            jobs[k % len(jobs)]()
        gc.collect()
        arrays_only = tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)
        traces = tracemalloc.take_snapshot().filter_traces([arrays_only]).traces
        return sum(trace.size for trace in traces), len(gc.get_objects())

    tracemalloc.start()
    try:
        before, after = held_after(2 * len(jobs)), held_after(1000)
    finally:
        tracemalloc.stop()
    assert after[0] <= before[0]  # the solvers take all their memory from NumPy
    assert after[1] - before[1] < 1000
