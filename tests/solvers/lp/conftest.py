import pytest

from hdreg.solvers.lp import highs


@pytest.fixture(autouse=True)
def no_fallback(request, monkeypatch):
    """Every answer in this folder comes from pivoting, unless a test is marked as using HiGHS."""

    def refuse(*arguments):
        raise AssertionError("the simplex method fell back on HiGHS")

    if "with_fallback" not in request.fixturenames:
        monkeypatch.setattr(highs, "solve_point", refuse)


@pytest.fixture
def with_fallback():
    """Leave the fallback in place."""
