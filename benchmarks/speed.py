"""Time hdreg beside its peers, each in a process of its own, on one thread and the same lambdas.

Run it from the top of the checkout: python -m benchmarks.speed [ROW ...]
A run of every row rewrites docs/evidence/speed.md, its plot, and benchmarks/results/speed.txt.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import scipy.sparse as sp

from benchmarks import jobs, optimality, speed_report
from benchmarks.page import RAW, SPEED_PAGE, write_section
from benchmarks.peers import PEERS, install
from benchmarks.processes import ROOT, Measurement, run_worker
from benchmarks.rows import ROWS, YARDSTICK, data_for, row_named

OWN_CAP = 120


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("rows", nargs="*", metavar="ROW", help=f"everyday, or any of {', '.join(ROWS)}")
    add("--peers", default="all", help=f"all, fast, none, or some of {','.join(PEERS)}")
    add("--folder", type=Path, default=ROOT / ".peers", help="where the peers are installed")
    add("--repeats", type=int, default=7, help="the most runs of one solver")
    add("--rounds", type=int, default=3, help="how often each solver gets its turn on a row")
    add("--budget", type=float, default=1.5, help="seconds after which a peer starts no more runs")
    add("--cap", type=float, default=10, help="seconds after which a peer is stopped")
    add("--tiny", action="store_true", help="cut the data down, to check the harness")
    add("--page", type=Path, help="write the results to this page, even those of a partial run")
    parser.set_defaults(floor=True)
    options = parser.parse_args()
    if not options.rows and not options.tiny:
        options.page = options.page or SPEED_PAGE
    options.rounds = 1 if options.tiny else options.rounds
    sets = {"all": [*PEERS], "fast": [name for name in PEERS if PEERS[name].fast], "none": []}
    options.peers = sets.get(options.peers, options.peers.split(","))
    everyday = [name for name, row in ROWS.items() if row.everyday]
    options.rows = everyday if options.rows == ["everyday"] else options.rows or [*ROWS]
    if unknown := (set(options.rows) - set(ROWS)) | (set(options.peers) - set(PEERS)):
        parser.error(f"unknown rows or peers: {', '.join(sorted(unknown))}")
    return options


def measure(solver, name, folder, program, options):
    if program is None:
        return Measurement(problem="missing")
    if solver in PEERS and PEERS[solver].environment == "r":
        loss, alpha, _, joint = optimality.objective(row_named(name).problem)
        classes = "grouped" if joint else "ungrouped"
        command = [program, ROOT / "benchmarks" / "worker.R", solver, loss, alpha, classes]
    else:
        command = [program, "-m", "benchmarks.worker", solver, name]
    cap = options.cap if solver in PEERS else OWN_CAP
    return run_worker([*command, folder, options.repeats, options.budget], cap)


def measure_in_turns(programs, name, folder, options):
    """Each solver's best turn, so that a busy spell on the machine falls on none of them alone."""
    found = {}
    for _ in range(options.rounds):
        for solver, program in programs.items():
            best = found.get(solver)
            if best is None or best.seconds < options.budget:
                result = measure(solver, name, folder, program, options)
                if best is None or result.seconds < best.seconds:
                    found[solver] = result
    return found


def run_row(name, programs, options):
    """The measurements of hdreg, of each peer that solves this problem, and of the floor."""
    row = row_named(name)
    try:
        X, y, lambdas = data_for(row, options.tiny)
    except OSError as error:
        print(error)
        return {"hdreg": Measurement(problem="data missing")}
    loss = optimality.objective(row.problem).loss
    solvers = {"hdreg": sys.executable} | {
        peer: program
        for peer, program in programs.items()
        if row.problem.partition(":")[0] in PEERS[peer].problems
        and ("folds" if row.folds else "everyday" if row.everyday else "path") in PEERS[peer].kinds
        and (PEERS[peer].takes_sparse or not sp.issparse(X))
    }
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        jobs.write_data(folder, X, y, lambdas)
        jobs.write(folder, "weights", weights := row.weights(X.shape[0]))
        jobs.write(folder, "foldid", row.foldid(X.shape[0]))
        found = measure_in_turns(solvers, name, folder, options)
        for solver, result in found.items():
            fit = None if result.problem else jobs.read(folder, f"{solver}.fit", X.shape[1] + 1)
            if fit is not None:
                grid = jobs.read(folder, "own_lambdas") if lambdas is None else lambdas
                result.points = fit.shape[1] // optimality.classes(loss, y)
                result.kkt = optimality.kkt(row.problem, X, y, grid[: result.points], fit, weights)
                if not (folder / "support").exists():
                    jobs.write(folder, "support", fit[1:, -1])
            outcome = result.problem or f"{result.seconds:.3g} s"
            print(f"{name}, {solver}: {outcome}", file=sys.stderr, flush=True)
        if options.floor and row.ratio and not row.target and (folder / "support").exists():
            found |= measure_in_turns({"floor": sys.executable}, name, folder, options)
    return found


def run_yardstick(options):
    with tempfile.TemporaryDirectory() as scratch:
        jobs.write_data(Path(scratch), *data_for(YARDSTICK, options.tiny))
        programs = {"yardstick": sys.executable}
        return measure_in_turns(programs, "yardstick", scratch, options)["yardstick"]


def main():
    options = parse_arguments()
    problems = {ROWS[name].problem.partition(":")[0] for name in options.rows}
    programs = {
        peer: install(peer, options.folder.resolve())
        for peer in options.peers
        if problems & set(PEERS[peer].problems)
    }
    yardstick = run_yardstick(options)
    results = {name: run_row(name, programs, options) for name in options.rows}
    tables = speed_report.tables(results, yardstick)
    print(*tables, sep="\n\n")
    if options.page:
        picture = options.page.with_suffix(".png")
        text = "\n\n".join(table.as_markdown() for table in tables[:-1])
        text = "\n\n".join([text, *tables[-1].footer])
        if options.page == SPEED_PAGE:
            (RAW / "speed.txt").write_text(f"{tables[-1]}\n", encoding="utf-8")
        if speed_report.plot(results, picture):
            text += f"\n\n![Time against accuracy for each solver and path]({picture.name})"
        write_section(options.page, "speed", text)
    return any(found["hdreg"].problem for found in results.values())


if __name__ == "__main__":
    sys.exit(main())
