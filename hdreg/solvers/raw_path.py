"""What a fitter returns: a path as plain arrays."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Array, Bools, Csc, Floats, Ints
from hdreg.data.problem import as_store
from hdreg.data.scaling import FittingScale
from hdreg.data.store import Store


@dataclass(frozen=True, eq=False)
class Points:
    """What the paths of regressions and of graphs share.

    Attributes
    ----------
    grid
        Falling lambdas or rising times. A path that ended early holds the points it reached,
        which may be none.
    kkt
        The certificate of each point; NaN for iterates, which have none.
    stop_reason
        Why the path ended early, as a clause such as "the fit is perfect".
    notes
        Sentences for the summary, such as an automatic step size.
    warnings
        Sentences that the front end raises as DataWarnings.
    extra
        A method's own plain values, such as the order in which variables entered.
    """

    grid: Floats
    kkt: Floats
    n_iter: Ints
    _: KW_ONLY
    stop_reason: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    extra: dict[str, Any] = field(default_factory=dict)
    _by_point: ClassVar[tuple[str, ...]]

    def __len__(self) -> int:
        return len(self.grid)

    def converged(self, tol: float) -> Bools:
        """Which points meet `tol`. Iterates count as converged."""
        return ~(self.kkt > tol)

    def by_point(self) -> dict[str, Any]:
        """The fields that have a row for each point or, if they are sparse, a column."""
        names = "grid", "kkt", "n_iter", *self._by_point
        return {name: held for name in names if (held := getattr(self, name)) is not None}

    def take(self, points: Ints | slice) -> Self:
        """The path at some of its points."""
        cut = {k: v[:, points] if sp.issparse(v) else v[points] for k, v in self.by_point().items()}
        return replace(self, **cut)


@stored("RawPath")
class RawPath(Points):
    """Solutions at m points, in the data's units.

    Attributes
    ----------
    beta
        Shape (p, m), without stored zeros. With K classes it is (p K, m), and row j K + k is
        column j in class k.
    intercept
        Shape (m,) or (m, K). Zeros when there is none.
    scale
        Shape (p,): `beta * scale` is on the fitting scale.
    constant
        Columns that do not vary, and so stay at zero.
    group_norms
        For a group lasso, shape (groups, m): the length of each group's own coefficients, as the
        penalty measures it.
    """

    beta: sp.csc_array
    intercept: Floats
    scale: Floats
    constant: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    group_norms: sp.csc_array | None = None
    _by_point = "beta", "intercept", "group_norms"

    @classmethod
    def from_scale(
        cls,
        units: FittingScale,
        grid: Floats,
        coef: Csc | sp.csc_array,
        kkt: Floats,
        n_iter: Ints,
        classes: int = 1,
        **rest: Any,
    ) -> Self:
        """The path of a solver whose `coef` is on the fitting scale, with any intercepts last."""
        beta, intercept = units.to_data_units(coef, classes)
        scale = units.scale / units.y_scale
        return cls(grid, kkt, n_iter, beta, intercept, scale, units.constant, **rest)

    @property
    def n_classes(self) -> int:
        """K, or 1 when there is one linear predictor."""
        return self.intercept.shape[1] if self.intercept.ndim == 2 else 1

    def nonzero_counts(self) -> Ints:
        """How many columns are in the model at each point, in any class."""
        counts = np.diff(self.beta.indptr).astype(np.int64)
        if self.n_classes == 1:
            return counts
        p = len(self.scale)
        cells = np.repeat(np.arange(len(self)), counts) * p + self.beta.indices // self.n_classes
        return np.bincount(np.unique(cells) // p, minlength=len(self))

    def require_points(self) -> None:
        """Refuse a path that has nothing on it."""
        if not len(self):
            raise InputError(
                f"The path has no points, since {self.stop_reason}. Fit it again on its default "
                "grid, or with a stronger penalty."
            )

    def used_columns(self) -> Ints:
        """Columns that are non-zero somewhere on the path."""
        return np.unique(self.beta.indices // self.n_classes).astype(np.int64)

    def narrow(self, columns: Ints) -> Self:
        """The path as one on some sorted columns, which include all that it uses."""
        places = np.searchsorted(columns, self.beta.indices // self.n_classes)
        return self._moved(places, self.scale[columns])

    def widen(self, columns: Ints, p: int) -> Self:
        """A path on some sorted columns, as a path on all p."""
        scale = np.ones(p)
        scale[columns] = self.scale[: len(columns)]
        return self._moved(columns[self.beta.indices // self.n_classes], scale)

    def _moved(self, places: Ints, scale: Floats) -> Self:
        classes, beta = self.n_classes, self.beta
        rows = places * classes + beta.indices % classes
        moved = sp.csc_array((beta.data, rows, beta.indptr), (len(scale) * classes, len(self)))
        return replace(self, beta=moved, scale=scale, constant=self.constant[:0])

    def l1_norms(self, free: Ints) -> Floats:
        """The L1 norm on the fitting scale at each point, without the `free` columns."""
        scale = self.scale.copy()
        scale[free] = 0
        return np.repeat(scale, self.n_classes) @ abs(self.beta)

    def linear_predictor(self, X: Store | Array, offset: Floats | None = None) -> Floats:
        """Shape (m, n), or (m, n, K). Only the columns in use are read."""
        classes = self.n_classes
        eta = as_store(X).times_path(self.beta, classes) + self.intercept.reshape(-1, 1, classes)
        if offset is not None:
            eta += offset.reshape(len(offset), -1)
        return np.ascontiguousarray(eta if self.intercept.ndim == 2 else eta[:, :, 0])
