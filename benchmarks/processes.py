"""Run one worker on one thread, under a time cap, and collect what it reports."""

import math
import os
import re
import subprocess
import sys
import tempfile
import threading
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
START_UP_CAP = 180
THREAD_SETTINGS = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


@dataclass
class Measurement:
    """The best time and the peak memory of a call, or in `problem` why there are none."""

    seconds: float = math.nan
    peak: float = math.nan
    kkt: float = math.nan
    points: int | None = None
    problem: str = ""
    told: dict = field(default_factory=dict)


def environment(home=ROOT):
    """One thread, with OpenBLAS free to choose its kernel and made to name it."""
    settings = {name: value for name, value in os.environ.items() if name != "OPENBLAS_CORETYPE"}
    settings.update(dict.fromkeys(THREAD_SETTINGS, "1"))
    folders = os.pathsep.join(map(str, dict.fromkeys([home, ROOT])))  # hdreg comes from `home`
    return {**settings, "OPENBLAS_VERBOSE": "2", "PYTHONPATH": folders}


def run_worker(command, cap):
    """Run a worker, which has `cap` seconds from when it says that it is ready."""
    told, times, capped = {}, [], threading.Event()
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(
            list(map(str, command)),
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            env=environment(),
        ) as process,
    ):

        def stop_after(seconds):
            timer = threading.Timer(seconds, lambda: (capped.set(), process.kill()))
            timer.daemon = True
            timer.start()
            return timer

        timer = stop_after(START_UP_CAP)
        for line in process.stdout:
            if report := re.search(r"@(\w+) (.*)", line):
                told[report[1]] = report[2].strip()
                if report[1] == "ready":
                    timer.cancel()
                    timer = stop_after(cap)
                elif report[1] == "seconds":
                    times.append(float(report[2]))
        process.wait()
        timer.cancel()
        log.seek(0)
        errors = log.read()

    told["blas"] = ", ".join(sorted(set(re.findall(r"^Core: (\w+)", errors, re.MULTILINE))))
    if times and (process.returncode == 0 or capped.is_set()):
        return Measurement(min(times), float(told.get("peak", "nan")), told=told)
    if capped.is_set():
        return Measurement(problem=f"over {cap:g} s" if "ready" in told else "hung", told=told)
    print(f"{errors[-1500:]}Exit status {process.returncode}", file=sys.stderr)
    return Measurement(problem="failed", told=told)
