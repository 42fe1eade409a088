"""Tasks on loky's processes, and on a Dask cluster of two processes on the loopback interface.

Tasks are local functions, which travel by value: workers cannot import this module.
"""

import os
import time
import warnings
from concurrent.futures import BrokenExecutor

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hdreg as hd
from hdreg.base.parallel import check_cancelled, count_workers, run_tasks

PATIENCE = 120


@pytest.fixture(scope="module", autouse=True)
def bytecode_for_workers(tmp_path_factory):
    """Where no bytecode may be written, each new worker would compile every library again."""
    with pytest.MonkeyPatch.context() as patch:
        if os.environ.get("PYTHONDONTWRITEBYTECODE"):
            patch.delenv("PYTHONDONTWRITEBYTECODE")
            # multiprocessing would hand the setting on to its children as -B.
            patch.setattr("multiprocessing.util._args_from_interpreter_flags", list)
            patch.setenv("PYTHONPYCACHEPREFIX", str(tmp_path_factory.mktemp("bytecode")))
        yield


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    settings = {
        "distributed.worker.profile.enabled": False,
        "temporary-directory": str(tmp_path_factory.mktemp("dask")),
    }
    with (
        pytest.importorskip("dask").config.set(settings),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
            silence_logs=50,
        ) as local,
        distributed.Client(local) as client,
    ):
        yield client


@pytest.fixture
def client(cluster):
    cluster.wait_for_workers(2, timeout=PATIENCE)
    with joblib.parallel_config(backend="dask"):
        yield cluster


@pytest.fixture
def loky():
    with joblib.parallel_config(backend="loky", n_jobs=2):
        yield


@pytest.fixture(params=["client", "loky"])
def backend(request):
    return request.getfixturevalue(request.param)


def simulated(n=60, p=30):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    return X, 2 * X[:, 0] - X[:, 1] + rng.normal(size=n)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def analyses(**jobs):
    X, y = simulated()
    nodes = simulated(40, 130)[0]
    cv = hd.cv_glmnet(X, y, nlambda=15, nfolds=4, seed=1, **jobs)
    graphs = hd.sugm(X, nlambda=4, **jobs)
    return {
        "folds": cv.cvm,
        "outer folds": cv.assess(3, **jobs),
        "splits": hd.hdlm(X, y, bootstrap=4, seed=1, **jobs).conf_int(),
        "chains": hd.hdlm(X, y, bayes=True, bayes_iters=300, seed=1, **jobs).params,
        "halves": hd.stability_selection(X, y, nsubsamples=8, seed=1, **jobs).probabilities,
        "debiasing": hd.debiased_lasso(X, y, **jobs).pvalues,
        "subsamples": graphs.select("stars", rep_num=4, seed=1, **jobs).selection,
        "graph folds": graphs.select("cv", seed=1, **jobs).selection,
        "TIGER": hd.sugm(nodes, nlambda=2, **jobs).coef(index=1),
        "CLIME": hd.sugm(nodes, method="clime", lambda_=0.5, **jobs).coef(index=0),
    }


def test_every_kind_of_task_gives_the_serial_result(backend):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(R-hat|chains|instability)")  # the runs are short
        serial, spread = analyses(n_jobs=1), analyses()
    for name, expected in serial.items():
        assert_array_equal(spread[name], expected, err_msg=name)


def test_arrays_arrive_with_their_layout(backend):
    X = simulated(600, 300)[0]
    shared = [X, np.asfortranarray(X), X[::2, ::3], X[:0], X > 0]

    def task(arrays, item):
        return os.getpid(), arrays[item], arrays[item].flags.f_contiguous

    pids, arrays, by_column = zip(*run_tasks(task, shared, range(5)), strict=True)
    assert os.getpid() not in pids and by_column[:2] == (False, True)
    for found, sent in zip(arrays, shared, strict=True):
        assert_array_equal(found, sent, strict=True)


class Counted:
    """An array that counts how often it is serialised."""

    def __init__(self, values):
        self.values, self.times = values, 0

    def __reduce__(self):
        self.times += 1
        return np.asarray, (self.values,)


def test_dask_sends_the_data_to_each_worker_once(client):
    from distributed import WorkerPlugin

    shared = Counted(np.ones(1_000_000))
    size = shared.values.nbytes

    class Arrivals(WorkerPlugin):
        name = "arrivals"

        def setup(self, worker):
            self.worker, self.count = worker, 0

        def transition(self, key, start, finish, **_):
            self.count += finish == "memory" and self.worker.state.tasks[key].get_nbytes() >= size

    client.amm.stop()  # every few seconds it drops any copy that no task is yet waiting for
    client.register_plugin(Arrivals())
    seen = run_tasks(lambda X, _: (os.getpid(), X.ctypes.data, X.sum()), shared, range(40))
    counts = client.run(lambda dask_worker: dask_worker.plugins["arrivals"].count)
    client.unregister_worker_plugin("arrivals")
    client.amm.start()
    assert shared.times == 1 and list(counts.values()) == [1, 1]
    assert len(set(seen)) == len({pid for pid, _, _ in seen})  # all its tasks read that one copy
    wait_until(lambda: not any(client.has_what().values()))


def test_loky_maps_one_file_for_all_tasks(loky):
    def source(X, _):
        while not isinstance(X, np.memmap):
            X = X.obj if isinstance(X, memoryview) else X.base
        return X.filename

    files = set(run_tasks(source, np.ones(1_000_000), range(40)))
    assert len(files) == 1 and None not in files


@pytest.mark.parametrize("order", "CF")
def test_folds_of_a_matrix_that_is_large_enough_to_be_mapped(backend, order):
    X, y = simulated(150, 1000)
    path = hd.glmnet(np.asarray(X, order=order), y, nlambda=4, lambda_min_ratio=0.3, n_jobs=1)
    assert_array_equal(path.cv(4, seed=1).cvm, path.cv(4, seed=1, n_jobs=1).cvm)


def test_n_jobs_under_dask(client):
    def span(_, item):
        start = time.time()
        time.sleep(0.02)
        return os.getpid(), start, time.time()

    assert [count_workers(n) for n in (None, -1, -2, 1, 5)] == [2, 2, 1, 1, 5]
    assert {pid for pid, _, _ in run_tasks(span, None, range(2), n_jobs=1)} == {os.getpid()}
    one_by_one = sorted(times for _, *times in run_tasks(span, None, range(5), n_jobs=-2))
    assert (np.diff(np.ravel(one_by_one)) >= 0).all()
    inside = joblib.Parallel()(joblib.delayed(count_workers)(n) for n in (None, 3))
    assert inside == [1, 3]


def test_dask_workers_stop_after_an_error(client, tmp_path):
    def task(folder, item):
        deadline = time.monotonic() + 2 * PATIENCE
        try:
            os.mkdir(folder / "first")
        except FileExistsError:
            raise ZeroDivisionError from None
        try:
            while time.monotonic() < deadline:
                check_cancelled()
                time.sleep(0.01)
        finally:
            (folder / "stopped").touch()

    with pytest.raises(ZeroDivisionError):
        run_tasks(task, tmp_path, range(8))
    wait_until((tmp_path / "stopped").exists)


def test_splits_survive_the_death_of_a_worker(backend, tmp_path):
    X, y = simulated()
    caller = os.getpid()

    def selector(X, y):
        if os.getpid() != caller:
            for turn in range(100):  # each call claims a number, and the third ends its process
                try:
                    os.mkdir(tmp_path / str(turn))
                except FileExistsError:
                    continue
                if turn == 2:
                    os._exit(1)
                break
        return hd.glmnet(X, y, lambda_=0.4).at()

    serial = hd.hdlm(X, y, bootstrap=8, selector=selector, seed=1, n_jobs=1)
    spread = hd.hdlm(X, y, bootstrap=8, selector=selector, seed=1)
    assert len(list(tmp_path.iterdir())) > 8
    assert_array_equal(spread.conf_int(), serial.conf_int())
    assert_array_equal(spread.pvalues, serial.pvalues)


def test_dask_sends_the_data_again_when_every_copy_is_lost(client, tmp_path):
    def task(shared, item):
        values, first_workers = shared
        if os.getpid() in first_workers:
            (tmp_path / str(os.getpid())).touch()
            deadline = time.monotonic() + PATIENCE
            while len(os.listdir(tmp_path)) < 2 and time.monotonic() < deadline:
                time.sleep(0.01)
            os._exit(1)
        return values[item]

    shared = np.arange(8.0), list(client.run(os.getpid).values())
    assert run_tasks(task, shared, range(8)) == list(range(8))
    assert len(os.listdir(tmp_path)) == 2


def test_an_error_reaches_the_caller_from_loky(loky):
    def task(_, item):
        raise hd.InputError("from a worker")

    with pytest.raises(hd.InputError, match="from a worker"):
        run_tasks(task, None, range(2))


def test_workers_that_keep_dying_are_an_error(loky, monkeypatch):
    attempts = []

    def broken(*_):
        attempts.append(1)
        raise BrokenExecutor

    monkeypatch.setattr(joblib.Parallel, "__call__", broken)
    with pytest.raises(RuntimeError, match="Workers were lost 3 times"):
        run_tasks(max, 0, range(2))
    assert len(attempts) == 3


def test_arrays_reach_dask_workers_aligned(client):
    def inspect(shared, item):
        return shared.flags.aligned and shared.sum() == len(shared)

    for size in (3, 100, 1001, 50_000):
        assert run_tasks(inspect, np.ones(size), [0, 1], n_jobs=2) == [True, True]
