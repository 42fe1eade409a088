"""Every path takes `progress`, and R's `verbose`."""

import itertools
import sys
import threading
from types import SimpleNamespace

import pytest
from simulated import regression

import hdreg as hd
from hdreg.base import progress
from hdreg.base.progress import Stopwatch

X, Y = regression("gaussian", 40, 6)
FRONT_ENDS = [
    "glmnet",
    "ncvreg",
    "adaptive_lasso",
    "group_lasso",
    "fused_lasso",
    "slim",
    "lars",
    "iss",
    "lasso_qp",
]


@pytest.fixture
def notebook(monkeypatch):
    """A notebook in which any work takes long, by its clock."""
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    readings = itertools.count(step=10.0)
    clock = SimpleNamespace(monotonic=lambda: next(readings))
    monkeypatch.setattr(progress, "time", clock)
    return clock


@pytest.mark.parametrize("name", FRONT_ENDS)
def test_a_clock_shows_only_when_asked(name, capsys):
    fit, own = getattr(hd, name), {"bound": 1} if name == "lasso_qp" else {}
    fit(X, Y, **own)
    assert capsys.readouterr().err == ""
    fit(X, Y, verbose=True, **own)
    assert " s" in capsys.readouterr().err
    with pytest.raises(hd.InputError, match="progress"):
        fit(X, Y, progress="often", **own)


@pytest.mark.parametrize("name", ["cv_glmnet", "cv_ncvreg", "cv_lars", "cv_iss", "cv_lb"])
def test_false_silences_both_the_fit_and_the_folds(name, notebook, capsys):
    getattr(hd, name)(X, Y, nfolds=3, progress=False)
    assert capsys.readouterr().err == ""
    getattr(hd, name)(X, Y, nfolds=3)
    assert "Folds" in capsys.readouterr().err


def test_auto_waits_for_long_work(notebook, capsys):
    hd.slim(X, Y, q=1)
    assert "LAD lasso: " in capsys.readouterr().err
    notebook.monotonic = lambda: 0.0
    hd.slim(X, Y, q=1, nlambda=2)
    assert capsys.readouterr().err == ""


def test_an_interrupt_stops_the_clock():
    watch = Stopwatch("Fit", True)
    with pytest.raises(KeyboardInterrupt), watch:
        raise KeyboardInterrupt
    assert watch._ticker not in threading.enumerate()
