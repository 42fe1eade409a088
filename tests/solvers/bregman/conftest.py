import pytest

from hdreg.solvers.bregman import walk


@pytest.fixture(params=["usual", "tight"])
def working_sets(request, monkeypatch):
    """Also run with so few spare groups that a small problem depends on the drift bound."""
    if request.param == "tight":
        monkeypatch.setattr(walk, "SMALL_SET", 1)


@pytest.fixture
def stretches(monkeypatch):
    """The steps and the cost a step of each stretch that is walked."""
    log, compiled = [], walk.Iteration

    class Logged:
        def __init__(self, *arguments):
            self.inner = compiled(*arguments)

        def __getattr__(self, name):
            return getattr(self.inner, name)

        def run(self, gradient, *arguments):
            start = self.inner.step
            self.inner.run(gradient, *arguments)
            log.append((self.inner.step - start, gradient.cost, type(gradient).__name__))

    monkeypatch.setattr(walk, "Iteration", Logged)
    return log
