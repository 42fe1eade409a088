"""What the plots of a Path and a Model show."""

import numpy as np
import scipy.sparse as sp

from hdreg.base.checks import check_choice, check_count
from hdreg.base.errors import InputError
from hdreg.base.types import Axes, Bools, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.report.coefficients import ViewOptions
from hdreg.report.plots.forest import coefficient_name
from hdreg.report.plots.paths import (
    PathAxis,
    note_off_scale,
    plot_criterion,
    plot_curves,
    plot_profiles,
)
from hdreg.results.paths import points
from hdreg.results.paths.path_tables import curves
from hdreg.results.paths.record import ModelRecord, PathRecord
from hdreg.solvers.raw_path import RawPath

XVARS = ("lambda", "norm", "fraction", "dev", "t")
_MOST_CURVES = 2000
_PROFILES = 4
_ROOM_FOR_UNPENALISED = 1.25


def path_axis(path: PathRecord, xvar: str) -> PathAxis:
    """Where the points lie on one of XVARS."""
    fitter, grid = path.fitter, path.raw.grid
    if xvar == "lambda":
        if fitter.parameter != "lambda":
            raise InputError("This path runs over time and has no lambda. Use xvar='t'.")
        return PathAxis(grid, "Lambda", log=fitter.shape != "knots", falling=True)
    if xvar == "t":
        return PathAxis(fitter.time_of(path.design.problem, grid), "Time t", log=True)
    if xvar == "dev":
        loss = "deviance" if fitter.loss_power == 2 else "loss"
        return PathAxis(points.explained(path, path.raw), f"Fraction of {loss} explained")
    norm = path.raw.l1_norms(path.design.problem.free)
    if xvar == "norm":
        return PathAxis(norm, "L1 norm")
    return PathAxis(norm / (norm.max() or 1), "L1 norm, as a fraction of its largest")


def draw_path(
    path: PathRecord, xvar: str | None, ax: Axes | None, options: ViewOptions, label: int
) -> Axes:
    """See `Path.plot`."""
    fitter, label = path.fitter, check_count("label", label, at_least=0)
    if xvar is None:
        as_profile = fitter.shape == "profile" and not options.given()
        xvar = "profile" if as_profile else "fraction" if fitter.shape == "knots" else None
    xvar = check_choice("xvar", fitter.parameter if xvar is None else xvar, (*XVARS, "profile"))
    if xvar == "profile":
        refuse_options(xvar, options)
        size = len(path.raw)
        spread = np.linspace(0, size - 1, _PROFILES + 2)[1:-1] if size > _PROFILES else range(size)
        shown = path.raw.take(np.unique(np.round(spread).astype(np.int64)))
        return draw_profiles(path, shown, ax)
    drawn = curves(path, options, intercept=options.terms is not None)
    peaks = abs(drawn.values).max(axis=1).toarray().ravel() if len(drawn.labels) else np.zeros(0)
    terms = drawn.labels.get_level_values(0)
    free = path.design.spec.columns[path.design.problem.free]
    hidden = _off_scale(peaks, terms.isin(free) & (options.terms is None))
    order = np.argsort(-peaks, kind="stable")
    largest = order[~hidden[order]][:_MOST_CURVES]
    values = drawn.values[largest].toarray()
    names = [coefficient_name(name, drawn.labels.nlevels) for name in drawn.labels[largest[:label]]]
    x, df = path_axis(path, xvar), path.raw.nonzero_counts()
    if fitter.shape == "knots" and xvar == "t":  # straight in lambda, and so curved in time
        x, values, df = _between_knots(path, values)
    ax = plot_curves(
        ax,
        x,
        np.exp(values.clip(-230, 230)) if options.exponentiate else values,
        names,
        df=df,
        runs=path.count_runs(path.raw),
        steps=fitter.shape == "steps",
        knots=fitter.shape == "knots" and xvar != "t",
        is_ratio=bool(options.exponentiate),
        ylabel=drawn.heading,
    )
    if (count := np.count_nonzero(~hidden)) > _MOST_CURVES:
        ax.set_xlabel(f"{x.label}\nShowing the {_MOST_CURVES:,} largest of {count:,}.")
    return note_off_scale(ax, terms[hidden].unique())


def _off_scale(peaks: Floats, free: Bools) -> Bools:
    """Marks the unpenalised coefficients that would flatten the penalised ones."""
    largest = peaks[~free].max(initial=0)
    return free & (peaks > _ROOM_FOR_UNPENALISED * largest) & (largest > 0)


def _between_knots(path: PathRecord, values: Floats) -> tuple[PathAxis, Floats, Ints]:
    grid = path.raw.grid
    places = np.linspace(0, len(grid) - 1, 8 * len(grid) - 7)
    before = places.astype(np.int64)
    after, part = np.minimum(before + 1, len(grid) - 1), places - before
    lambdas = grid[before] * (1 - part) + grid[after] * part
    x = PathAxis(path.fitter.time_of(path.design.problem, lambdas), "Time t", log=True)
    df = path.raw.nonzero_counts()[np.where(part > 0, after, before)]
    return x, values[:, before] * (1 - part) + values[:, after] * part, df


def draw_selection(model: ModelRecord, ax: Axes | None) -> Axes:
    """The criterion that chose a model."""
    if (curve := model.selection) is None:
        raise InputError("No criterion chose this model. Get one from select() or cv().at().")
    by_time = model.fitter.parameter == "t"
    x = PathAxis(curve.index.to_numpy(), "Time t" if by_time else "Lambda", True, not by_time)
    name = str(curve.name)
    ylabel = name.upper() if name.endswith("ic") else f"Cross-validated {name}"
    marks = {"chosen": model.raw.grid[0]}
    return plot_criterion(ax, x, curve.to_numpy(), ylabel=ylabel, marks=marks)


def refuse_options(which: str, options: ViewOptions) -> None:
    """Only plots of coefficients take the options of a table."""
    if options.given():
        raise InputError(
            f"standardized, exponentiate, terms and top do not apply to the {which} plot. "
            "Leave them out."
        )


def draw_profiles(fit: PathRecord, shown: RawPath, ax: Axes | None) -> Axes:
    """The coefficients of some points in column order."""
    if shown.n_classes > 1:
        raise InputError(f"A {fit.family.name} model has no single profile. Use the default plot.")
    problem, columns = fit.design.problem, fit.design.spec.columns
    is_signal = len(columns) == problem.n and _is_identity(problem, fit.columns)
    signal = problem.y if is_signal else None
    values, name = shown.beta.T.toarray(), fit.fitter.parameter
    runs = fit.count_runs(shown)
    free = np.isin(np.arange(len(columns)), fit.columns[problem.free])
    hidden = _off_scale(abs(values).max(axis=0), free)
    values[:, hidden] = np.nan
    ax = plot_profiles(
        ax, values, shown.grid, runs=runs, parameter=name, columns=columns, signal=signal
    )
    return note_off_scale(ax, columns[hidden])


def _is_identity(problem: Problem, held: Ints) -> bool:
    X = problem.store.load() if problem.store.is_sparse else None
    return bool(
        isinstance(X, sp.csc_array)
        and not problem.intercept
        and np.array_equal(X.indices, held)
        and (X.data == 1).all()
    )
