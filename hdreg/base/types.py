"""Type aliases shared by every layer."""

from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = Floats | sp.csc_array
Csc: TypeAlias = tuple[Floats, Ints, Ints]  # the values, their rows, and where each column starts
Seed: TypeAlias = int | np.random.Generator | None
Progress: TypeAlias = bool | Literal["auto"]

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:  # a stand-in for annotations, since importing hdreg must not load matplotlib
    Axes = type("Axes", (), {"__module__": "matplotlib.axes"})
