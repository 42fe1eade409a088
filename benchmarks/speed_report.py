"""The tables and the plot of a speed run. `results` holds measurements by row, then solver."""

import math
from statistics import geometric_mean, median

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from benchmarks.page import machine
from benchmarks.peers import PEERS
from benchmarks.processes import Measurement
from benchmarks.rows import ROWS
from hdreg import Table
from hdreg.report.plots import style

MARKERS = "*osDv^P<Xh"


def tables(results, yardstick):
    everyday = {name: found for name, found in results.items() if ROWS[name].everyday}
    others = {name: found for name, found in results.items() if ROWS[name].target}
    paths = {name: found for name, found in results.items() if name not in everyday | others}
    made = [_everyday(everyday), _paths(paths), _papers(others, yardstick)]
    made.append(_every_run(results, yardstick))
    return [table for table in made if len(table.frame)]


def _table(rows, title, footer=()):
    frame = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows)))
    formats = {"Points": "count"}
    return Table(frame, title, footer=footer, formats=formats, max_rows=None, digits=3)


def _kkt(result):
    if "kkt" in result.told and math.isfinite(own := float(result.told["kkt"])):
        return f"({own:.0e})"
    return None if result.points is None else f"{result.kkt:.0e}"


def _beside_fastest_peer(found):
    times = {
        peer: result.seconds
        for peer, result in found.items()
        if peer in PEERS and PEERS[peer].at_defaults and not result.problem
    }
    own = found["hdreg"]
    columns = {"hdreg, s": own.problem or own.seconds, "kkt": _kkt(own)}
    if times:
        peer = min(times, key=times.get)
        columns |= {"Fastest peer": peer, "Its s": times[peer], "Its kkt": _kkt(found[peer])}
        columns["Speed-up"] = times[peer] / own.seconds
    return columns


def _everyday(results):
    rows = {}
    for name, found in results.items():
        own = found["hdreg"]
        rows[name] = {"hdreg, s": own.problem or own.seconds, "kkt": _kkt(own)}
        for peer in ("glmnet", "adelie", "glum"):
            result = found.get(peer, Measurement())
            rows[name][f"Times {peer}"] = result.problem or result.seconds / own.seconds
        rows[name]["glmnet's kkt"] = _kkt(found.get("glmnet", Measurement()))
    ratios = [
        found["glmnet"].seconds / found["hdreg"].seconds
        for found in results.values()
        if "glmnet" in found and not (found["glmnet"].problem or found["hdreg"].problem)
    ]
    footer = (
        [f"Median over {len(ratios)} rows: {median(ratios):.2f} times glmnet."] if ratios else []
    )
    return _table(rows, "Everyday calls, on the default grid", footer)


def _paths(results):
    rows = {}
    for name, found in results.items():
        floor = found.get("floor", Measurement()).seconds
        over_floor = {"Floor, s": floor, "Over floor": found["hdreg"].seconds / floor}
        rows[name] = _beside_fastest_peer(found) | over_floor
    ratios = [row["Speed-up"] for row in rows.values() if row.get("Speed-up", 0) > 0]
    footer = []
    if ratios:
        mean = geometric_mean(ratios)
        footer.append(f"Geometric mean of the speed-up over {len(ratios)} rows: {mean:.2f}.")
    return _table(rows, "Paths of 100 lambdas", footer)


def _papers(results, yardstick):
    rows = {}
    for name, found in results.items():
        taken = found["hdreg"].seconds / yardstick.seconds
        rows[name] = {"Yardsticks": taken} | _beside_fastest_peer(found)
    size = yardstick.problem or f"{yardstick.seconds:.3g} s"
    return _table(rows, "Other methods", [f"One yardstick: {size}."])


def _every_run(results, yardstick):
    rows, builds = {}, {}
    for name, found in results.items():
        for solver, result in found.items():
            if solver != "floor":
                rows[name, solver] = {
                    "Seconds": result.problem or result.seconds,
                    "Peak MB": result.peak / 1e6,
                    "kkt": _kkt(result),
                    "Points": result.points,
                }
            if "version" in result.told:
                blas = f" ({result.told['blas']})" if result.told["blas"] else ""
                builds[solver] = f"{solver} {result.told['version']}{blas}"
    versions = f"Versions, with BLAS kernels: {', '.join(builds.values())}."
    return _table(rows, "Every run", [machine(yardstick.told.get("blas")), versions])


def plot(results, path):
    """Save a panel of time against accuracy for each path row. False if there is none."""
    names = [name for name in results if ROWS[name].ratio and not ROWS[name].target]
    if not names:
        return False
    across = min(len(names), 4)
    down = math.ceil(len(names) / across)
    figure = Figure(figsize=(3 * max(across, 2), 2.6 * down + 0.9), layout="constrained")
    handles = {}
    for position, name in enumerate(names, start=1):
        ax = figure.add_subplot(down, across, position, xscale="log", yscale="log", title=name)
        handles["hdreg's tolerance"] = ax.axhline(1e-6, color=style.LIGHT_GREY, linestyle="--")
        times = []
        for k, solver in enumerate(["hdreg", *(peer for peer in PEERS if peer != "huge")]):
            result = results[name].get(solver, Measurement())
            if math.isfinite(result.kkt):
                point = (result.seconds, max(result.kkt, 1e-16))
                look = {"color": style.color(k), "markersize": 13 if k == 0 else 7}
                (handles[solver],) = ax.plot(*point, MARKERS[k], **look)
                times.append(result.seconds)
        ax.set_xlim(min(times, default=1) / 3.3, max(times, default=1) * 3.3)
        ax.set(ylim=(1e-17, 1e2), xlabel="Seconds")
        narrow = max(times, default=1) < 10 * min(times, default=1)
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if narrow else (1,)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.tick_params(which="minor", labelbottom=False)
    figure.supylabel("Largest KKT violation over lambda", fontsize="medium")
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=across + 1)
    figure.savefig(path, dpi=110)
    return True
