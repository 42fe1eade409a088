import os
import signal
import threading

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from hdreg.base.compiled import kernels

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# A shell's background jobs ignore SIGINT, and the tests of Ctrl-C would then never end.
if threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def paper_data():
    """Load one of the papers' data sets, or skip."""
    if not os.environ.get("HDREG_DATA"):
        pytest.skip("HDREG_DATA does not name a folder with the papers' data")
    from hdreg.datasets import load

    return load


@pytest.fixture(params=kernels.available())
def instruction_set(request):
    """Run a test on each instruction set that this processor has."""
    before = kernels.in_use()
    kernels.use(request.param)
    yield request.param
    kernels.use(before)
