"""What the plots of a Path and a Model show."""

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.checks import check_choice, check_count
from hdreg.base.errors import InputError
from hdreg.base.types import Axes, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.report.coefficients import ViewOptions
from hdreg.report.plots.forest import coefficient_name
from hdreg.report.plots.paths import PathAxis, plot_criterion, plot_curves, plot_profiles
from hdreg.results.fitted import Fitted
from hdreg.results.labelled import nonzero_counts
from hdreg.results.paths import points
from hdreg.results.paths.path_tables import curves
from hdreg.solvers.raw_path import RawPath

XVARS = ("lambda", "norm", "fraction", "dev", "t")
_MOST_CURVES = 2000
_PROFILES = 4


def path_axis(path: Fitted, xvar: str) -> PathAxis:
    """Where the points lie on one of XVARS."""
    fitter, grid = path._fitter, path._raw.grid
    if xvar == "lambda":
        if fitter.parameter != "lambda":
            raise InputError("This path runs over time and has no lambda. Use xvar='t'.")
        return PathAxis(grid, "Lambda", log=fitter.shape != "knots", falling=True)
    if xvar == "t":
        return PathAxis(fitter.time_of(path._design.problem, grid), "Time t", log=True)
    if xvar == "dev":
        loss = "deviance" if fitter.loss_power == 2 else "loss"
        return PathAxis(points.explained(path, path._raw), f"Share of {loss} explained")
    norm = path._raw.l1_norms(path._design.problem.free)
    if xvar == "norm":
        return PathAxis(norm, "L1 norm")
    return PathAxis(norm / (norm.max() or 1), "L1 norm, as a share of its largest")


def draw_path(
    path: Fitted, xvar: str | None, ax: Axes | None, options: ViewOptions, label: int
) -> Axes:
    """See `Path.plot`."""
    fitter, label = path._fitter, check_count("label", label, at_least=0)
    if xvar is None:
        as_profile = fitter.shape == "profile" and not options.given()
        xvar = "profile" if as_profile else "fraction" if fitter.shape == "knots" else None
    xvar = check_choice("xvar", fitter.parameter if xvar is None else xvar, (*XVARS, "profile"))
    if xvar == "profile":
        refuse_options(xvar, options)
        size = len(path._raw)
        spread = np.linspace(0, size - 1, _PROFILES + 2)[1:-1] if size > _PROFILES else range(size)
        shown = path._raw.take(np.unique(np.round(spread).astype(np.int64)))
        return draw_profiles(path, shown, ax)
    found = curves(path, options, intercept=options.terms is not None)
    peaks = abs(found.values).max(axis=1).toarray().ravel() if len(found.labels) else np.zeros(0)
    largest = np.argsort(-peaks, kind="stable")[:_MOST_CURVES]
    values = found.values[largest].toarray()
    names = [coefficient_name(name, found.labels.nlevels) for name in found.labels[largest[:label]]]
    x, df = path_axis(path, xvar), nonzero_counts(path._raw)
    if fitter.shape == "knots" and xvar == "t":  # straight in lambda, and so curved in time
        x, values, df = _between_knots(path, values)
    ax = plot_curves(
        ax,
        x,
        np.exp(values.clip(-230, 230)) if options.exponentiate else values,
        names,
        df=df,
        runs=path._count_runs(path._raw),
        steps=fitter.shape == "steps",
        knots=fitter.shape == "knots" and xvar != "t",
        is_ratio=bool(options.exponentiate),
        ylabel=found.heading,
    )
    if len(found.labels) > _MOST_CURVES:
        ax.set_xlabel(f"{x.label}\nShowing the {_MOST_CURVES:,} largest of {len(found.labels):,}.")
    return ax


def _between_knots(path: Fitted, values: Floats) -> tuple[PathAxis, Floats, Ints]:
    grid = path._raw.grid
    places = np.linspace(0, len(grid) - 1, 8 * len(grid) - 7)
    before = places.astype(np.int64)
    after, share = np.minimum(before + 1, len(grid) - 1), places - before
    lambdas = grid[before] * (1 - share) + grid[after] * share
    x = PathAxis(path._fitter.time_of(path._design.problem, lambdas), "Time t", log=True)
    df = nonzero_counts(path._raw)[np.where(share > 0, after, before)]
    return x, values[:, before] * (1 - share) + values[:, after] * share, df


def draw_selection(model: Fitted, curve: pd.Series | None, ax: Axes | None) -> Axes:
    """The criterion that chose a model."""
    if curve is None:
        raise InputError("No criterion chose this model. Get one from select() or cv().at().")
    by_time = model._fitter.parameter == "t"
    x = PathAxis(curve.index.to_numpy(), "Time t" if by_time else "Lambda", True, not by_time)
    name = str(curve.name)
    ylabel = name.upper() if name.endswith("ic") else f"Cross-validated {name}"
    marks = {"chosen": model._raw.grid[0]}
    return plot_criterion(ax, x, curve.to_numpy(), ylabel=ylabel, marks=marks)


def refuse_options(which: str, options: ViewOptions) -> None:
    """Only plots of coefficients take the options of a table."""
    if options.given():
        raise InputError(
            f"standardized, exponentiate, terms and top do not apply to the {which} plot. "
            "Leave them out."
        )


def draw_profiles(fit: Fitted, shown: RawPath, ax: Axes | None) -> Axes:
    """The coefficients of some points in column order."""
    if shown.n_classes > 1:
        raise InputError(f"A {fit.family} model has no single profile. Use the default plot.")
    problem, columns = fit._design.problem, fit._design.spec.columns
    is_signal = len(columns) == problem.n and _is_identity(problem, fit._columns)
    signal = problem.y if is_signal else None
    values, name = shown.beta.T.toarray(), fit._fitter.parameter
    runs = fit._count_runs(shown)
    return plot_profiles(
        ax, values, shown.grid, runs=runs, parameter=name, columns=columns, signal=signal
    )


def _is_identity(problem: Problem, held: Ints) -> bool:
    X = problem.store.load() if problem.store.is_sparse else None
    return bool(
        isinstance(X, sp.csc_array)
        and not problem.intercept
        and np.array_equal(X.indices, held)
        and (X.data == 1).all()
    )
