"""hdreg's regressions as scikit-learn estimators."""

from importlib.util import find_spec

if find_spec("sklearn") is None:
    raise ImportError("hdreg.sklearn needs scikit-learn: pip install scikit-learn.")

from hdreg.sklearn._estimators import SparseClassifier, SparseRegressor

__all__ = ["SparseClassifier", "SparseRegressor"]

# Pickles name these classes, and so must name their public home.
SparseClassifier.__module__ = SparseRegressor.__module__ = __name__
