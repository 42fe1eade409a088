"""run_tasks in one process: order, joblib's settings, errors and Ctrl-C."""

import _thread
import threading
import time

import joblib
import numpy as np
import pytest

import hdreg as hd
from hdreg.base.parallel import check_cancelled, count_workers, run_tasks


def pool_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("hdreg")]


def meet(barrier, item):
    barrier.wait(timeout=60)
    return item, threading.get_ident()


def test_results_keep_their_order_when_tasks_finish_backwards():
    def task(finished, item):
        assert finished[item + 1].wait(60)
        finished[item].set()
        return item

    finished = [threading.Event() for _ in range(5)]
    finished[4].set()
    assert run_tasks(task, finished, range(4), n_jobs=4) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("config", "n_jobs"),
    [({}, 3), ({"n_jobs": 3}, None), ({"backend": "threading", "n_jobs": 3}, None)],
)
def test_three_workers_run_at_once(config, n_jobs):
    with joblib.parallel_config(**config):
        results = run_tasks(meet, threading.Barrier(3), range(6), n_jobs=n_jobs)
    assert len({thread for _, thread in results}) == 3
    assert not pool_threads()


def test_n_jobs_has_joblibs_meaning():
    assert count_workers(None) == 1
    assert count_workers(-1) == joblib.cpu_count()
    assert count_workers(-10_000) == 1
    with joblib.parallel_config(n_jobs=4):
        assert [count_workers(n) for n in (None, 1, 2)] == [4, 1, 2]
        assert run_tasks(lambda _, n: count_workers(n), None, [None, 5]) == [1, 1]
    with joblib.parallel_config(backend="sequential"):
        assert count_workers(4) == 1


@pytest.mark.parametrize("n_jobs", [0, 1.5, "2"])
def test_bad_n_jobs(n_jobs):
    with pytest.raises(hd.InputError, match="n_jobs"):
        run_tasks(meet, None, [], n_jobs=n_jobs)


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_no_thread_outlives_an_error_or_ctrl_c(error):
    barrier, started, ran_out = threading.Barrier(2), [], []

    def task(_, item):
        started.append(item)
        barrier.wait(timeout=60)
        if item == 1 and error is KeyboardInterrupt:
            _thread.interrupt_main()
        elif item == 1:
            raise error
        deadline = time.monotonic() + 30
        while time.monotonic() < deadline:
            check_cancelled()
            time.sleep(0.001)
        ran_out.append(item)

    with pytest.raises(error):
        run_tasks(task, None, range(50), n_jobs=2)
    assert not pool_threads() and not ran_out
    assert sorted(started) == [0, 1]
    assert run_tasks(lambda a, b: a + b, 1, [1, 2], n_jobs=2) == [2, 3]


def test_an_error_stops_a_compiled_loop_in_another_thread():
    X = np.random.default_rng(0).normal(size=(200, 100))
    began, outcome = threading.Event(), []

    def task(_, item):
        if item == 1:
            began.wait(60)
            time.sleep(0.2)
            raise ZeroDivisionError
        began.set()
        try:
            hd.lb(X, X.sum(axis=1), kappa=1, alpha=1e-6, tlist=[1000], max_iter=10**10)
        except BaseException as stopped:
            outcome.append(type(stopped).__name__)
            raise

    with pytest.raises(ZeroDivisionError):
        run_tasks(task, None, range(2), n_jobs=2)
    assert outcome == ["Cancelled"] and not pool_threads()
