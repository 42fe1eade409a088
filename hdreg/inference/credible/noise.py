"""What the residuals of a few columns say of the noise: its tails, its variance and its clusters.

The sampler's likelihood is normal. Rows are weighted until their residuals are no wilder than that,
which leaves the model linear in the response, and the likelihood is then tempered by whatever
the sandwich variance still exceeds it by.
"""

import math

import numpy as np
from scipy import special

from hdreg.base.types import Floats, Ints
from hdreg.families.likelihood import Diagonal
from hdreg.inference.bayes.convergence import normal_scores
from hdreg.inference.credible.whitened import Whitened
from hdreg.inference.linear.basis import is_collinear, orthonormal_basis
from hdreg.inference.linear.columns import ColumnView
from hdreg.inference.linear.dependence import Variance, sums_by
from hdreg.inference.linear.variances import Sandwich

_LEVEL = 0.005
"""That of each check of the residuals."""
_FEWEST_DF = 6
_ONE_ROW = 0.8
"""A column rests on one row if that holds this fraction of its sum of squares."""
_MOST_FEATURES = 3
_WIDEST_VARIANCES = 10.0
"""A row's fitted variance is at least the median one over this."""
_REWEIGHTINGS = 8
_GROSS, _MOST_UNMASKED = 1e-3, 30
"""The weight of a gross outlier, and the most columns that are sought behind one."""
_TYPICAL_COLUMNS = 32


class Residuals:
    """Of `y` on the view's free columns and some others, in a `metric` on top of its weights."""

    def __init__(
        self, view: ColumnView, y: Floats, columns: Ints, metric: Floats | None = None
    ) -> None:
        root = np.ones(view.n) if metric is None else np.sqrt(metric)
        self.taken, self.y = view.take(columns), view.project(view.root * y)
        model = root[:, None] * np.column_stack([view.basis, self.taken])
        self.basis = orthonormal_basis(model).vectors if model.size else model
        self.fitted = self.basis @ (self.basis.T @ (root * self.y)) / root
        self.plain, self.df = self.y - self.fitted, view.n - self.basis.shape[1]
        room = 1 - np.square(self.basis).sum(axis=1)
        self.is_seen = room > 1e-6
        self.studentised = self.plain * self.is_seen / np.sqrt(np.maximum(room, 1e-6))

    @property
    def is_informative(self) -> bool:
        return self.df >= _FEWEST_DF and not is_collinear(self.plain @ self.plain, self.y @ self.y)


def looks_normal(view: ColumnView, y: Floats, columns: Ints) -> bool:
    """Whether the residuals look so, also without the columns that may just fit outliers."""
    confirmed = _confirmed(view, y, columns)
    models = [columns] if len(confirmed) == len(columns) else [columns, confirmed]
    return all(_passes(view, columns, Residuals(view, y, model)) for model in models)


def _passes(view: ColumnView, columns: Ints, fit: Residuals) -> bool:
    """Tests of skewness, kurtosis, outliers and heteroskedasticity."""
    if not fit.is_informative:
        return True
    t = fit.studentised[fit.is_seen]
    n, t = len(t), (t - t.mean()) / t.std()
    critical = -special.ndtri(_LEVEL / 2)
    return not (
        abs(np.mean(t**3)) > critical * math.sqrt(6 / (n + 6))
        or np.mean(t**4) - 3 > 1.3 * critical * math.sqrt(24 / (n + 15))
        or np.abs(t).max() > -special.ndtri(_LEVEL / (2 * n))
        or np.square(fit.taken).max(initial=0) > _ONE_ROW
        or _variance_features(_features(view, columns, fit), fit)
    )


def robust_weights(
    view: ColumnView, y: Floats, columns: Ints, *, unbiased: bool = False
) -> tuple[Floats, float]:
    """Factors on the view's weights: the inverse of a variance function, less for outlying rows.

    They favour the model whose residuals they come from, so a factor on the variance comes with
    them: Huber's for the rows that are clipped, and a little for each parameter.

    An effect that is not among the `columns` is clipped like noise, which shrinks its estimate. It
    is sought if a gross outlier may have hidden it, or if estimates must be `unbiased`.
    """
    confirmed = _confirmed(view, y, columns)
    while True:
        weights, inflation, fit = _reweighted(view, y, columns, confirmed)
        is_sought = unbiased or weights.min() < _GROSS
        if not is_sought or len(confirmed) >= min(_MOST_UNMASKED, view.df // 4):
            return weights, inflation
        evidence = view.scan(view.project(normal_scores(fit.plain))) ** 2
        evidence[confirmed] = 0
        if evidence.max() <= _threshold(view):
            return weights, inflation
        confirmed = np.append(confirmed, evidence.argmax())


def _threshold(view: ColumnView) -> float:
    """A squared z-score that no column without an effect is likely to reach."""
    return 2 * math.log(view.p) + 3


def _reweighted(
    view: ColumnView, y: Floats, columns: Ints, confirmed: Ints
) -> tuple[Floats, float, Residuals]:
    fit, weights = Residuals(view, y, confirmed), np.ones(view.n)
    features, clipping = _features(view, columns, fit), weights
    chosen: list[int] = []
    for step in range(_REWEIGHTINGS):
        if not fit.is_informative:
            break
        if step < 2:  # once more when outliers no longer pull the fit
            chosen = _variance_features(features, fit)
        parts = _log_variances(features[:, chosen], fit)
        spread = np.exp(np.maximum(parts.sum(axis=1), -math.log(_WIDEST_VARIANCES)))
        clipping = _clipping(fit.studentised / np.sqrt(spread))
        weights = clipping / spread
        if 0 in chosen:  # sampling weights define what is estimated, and are not undone
            weights *= np.exp(parts[:, chosen.index(0)])
        fit = Residuals(view, y, confirmed, weights)
    inflation = (1 + 10 * len(chosen) / view.n) / np.mean(clipping**2) ** 2
    return weights / np.average(weights, weights=view.weights), float(inflation), fit


def _confirmed(view: ColumnView, y: Floats, columns: Ints) -> Ints:
    """The columns that the ranks of the residuals need too. The others may just fit outliers."""
    threshold, y, taken = _threshold(view), view.project(view.root * y), view.take(columns)
    while len(columns):
        duals = np.linalg.pinv(taken, 1e-6).T
        slopes = y @ duals
        residuals, lengths = y - taken @ slopes, np.linalg.norm(duals, axis=0)
        evidence = [
            (normal_scores(residuals + dual * slope / length**2) @ dual / length) ** 2
            for dual, slope, length in zip(duals.T, slopes, lengths, strict=True)
        ]
        if min(evidence) > threshold:
            break
        weakest = np.argmin(evidence)
        columns, taken = np.delete(columns, weakest), np.delete(taken, weakest, axis=1)
    return columns


def _features(view: ColumnView, columns: Ints, fit: Residuals) -> Floats:
    """What the log variance may be linear in, with the log weights first.

    The others grow with the value, or with its distance from the mean, of the fitted values and of
    each column in the model.
    """
    values = np.column_stack(
        [fit.fitted / view.root, view.X.take(np.concatenate([columns, view.free]))]
    )
    values -= values.mean(axis=0)
    values = values[:, (sd := values.std(axis=0)) > 0] / sd[sd > 0]
    features = np.column_stack([np.log(view.weights), np.arcsinh(values), np.log(0.2 + values**2)])
    return features - features.mean(axis=0)


def _variance_features(features: Floats, fit: Residuals) -> list[int]:
    """Those that the ranks of the residuals' sizes follow, by forward selection."""
    t, features = fit.studentised[fit.is_seen], features[fit.is_seen]
    sizes, features = normal_scores(np.abs(t - np.median(t))), features - features.mean(axis=0)
    threshold = special.ndtri(3 * _LEVEL / features.shape[1]) ** 2
    chosen: list[int] = []
    for _ in range(_MOST_FEATURES):
        squares = np.square(features).sum(axis=0)
        evidence = (sizes @ features) ** 2 / np.where(squares > 1e-8 * len(t), squares, np.inf)
        if evidence.max() <= threshold * sizes.var():
            break
        chosen.append(int(evidence.argmax()))
        unit = features[:, chosen[-1]] / math.sqrt(squares[chosen[-1]])
        sizes, features = sizes - unit * (unit @ sizes), features - np.outer(unit, unit @ features)
    return chosen


def _log_variances(features: Floats, fit: Residuals) -> Floats:
    """Each feature's part in the log variance (Harvey 1976), about its median."""
    t = fit.studentised[fit.is_seen]
    squares = (t - np.median(t)) ** 2
    logs = np.log(squares + 0.02 * (np.median(squares) or squares.mean()))
    design = np.column_stack([features[fit.is_seen], np.ones(len(t))])
    parts = features * np.linalg.lstsq(design, logs, rcond=None)[0][:-1]
    return parts - np.median(parts, axis=0) if parts.size else parts


def _clipping(residuals: Floats) -> Floats:
    """Weights that bring each residual within what normal noise has at its rank, or within 1 SD."""
    squares = residuals**2
    allowed = np.maximum(normal_scores(residuals) ** 2, 1)
    variance = whole = squares.mean()
    for _ in range(50):
        variance = max(np.minimum(squares, variance * allowed).mean(), 1e-8 * whole)
    return np.minimum(variance * allowed / np.maximum(squares, 1e-300 + 1e-30 * whole), 1)


def intercept_ratio(view: ColumnView, y: Floats, columns: Ints, clusters: Ints) -> float:
    """The variance of the clusters' random intercepts over that of a row, by moments."""
    fit, totals = Residuals(view, y, columns), np.bincount(clusters, view.weights)
    sums = np.bincount(clusters, view.root * fit.plain)
    taken = np.square(sums_by(clusters, view.root[:, None] * fit.basis)).sum(axis=1) / totals
    between, between_df = sums**2 @ (1 / totals), (1 - taken).sum()
    within, within_df = fit.plain @ fit.plain - between, fit.df - between_df
    if not fit.is_informative or min(between_df, within_df) < 0.5:
        return 0.0
    variance = max(within, 1e-6 * between) / within_df
    return max(float((between / variance - between_df) / (totals @ (1 - taken))), 0.0)


def sandwich_ratio(
    columns: Whitened, model: Ints, response: Floats, variance: Variance, root: Floats | None = None
) -> float:
    """By how much to temper the likelihood: the most that a sandwich variance exceeds its own.

    That is over the columns of the `model` that could make a set, and the mean of some others. A
    binomial model gives its working `response`, and the `root` of its information over that of the
    `columns`.
    """
    n, p, k = columns.view.n, columns.view.p, len(model)
    others = np.setdiff1d(np.flatnonzero(columns.factors), model)
    others = others[:: len(others) // _TYPICAL_COLUMNS + 1]
    both = np.column_stack([columns.basis, columns.take(np.concatenate([model, others]))])
    both = both if root is None else both * root[:, None]
    vectors, outside = np.hsplit(both, [both.shape[1] - len(others)])
    duals = vectors[:, :0]
    if vectors.size:
        basis = orthonormal_basis(vectors)
        vectors, duals = basis.vectors, basis.vectors @ basis.to_coefficients[::-1][:k].T
    residuals = response - vectors @ (vectors.T @ response)
    directions = np.column_stack([duals, outside - vectors @ (vectors.T @ outside)])
    squares = np.square(directions).sum(axis=0)
    usable = ~is_collinear(squares, np.ones(1))
    if not usable.any() or is_collinear(residuals @ residuals, response @ response):
        return 1.0
    directions, is_own = directions[:, usable] / np.sqrt(squares[usable]), usable.nonzero()[0] < k
    sandwich = Sandwich(variance, residuals, Diagonal(np.ones(n)), vectors, np.ones(n))
    errors, dispersion = sandwich.errors(directions), sandwich.dispersion if root is None else 1.0
    ratios, z2 = errors.covariance.variances / dispersion, (response @ directions) ** 2 / dispersion
    if variance.ways:  # few clusters make a ratio unsteady, so a doubtful column gets t's tails
        level = min(0.01, 0.05 / p)
        tails = (special.stdtrit(np.maximum(errors.df, 2), level) / special.ndtri(level)) ** 2
        ratios *= np.where(is_own & (z2 / ratios < tails * special.ndtri(level) ** 2), tails, 1)
    finite = np.isfinite(ratios)
    typical = ratios[finite & ~is_own].mean() if (finite & ~is_own).any() else 1.0
    return float(max(1.0, typical, *ratios[finite & is_own & (z2 > 2 * math.log(p) * typical)]))
