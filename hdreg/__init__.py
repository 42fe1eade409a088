"""High-dimensional regression and graphical models, solved exactly, from R-style formulas."""

from importlib import import_module
from typing import Any

from hdreg.base.errors import ConvergenceWarning, DataWarning, InputError
from hdreg.base.stored import _restore  # noqa: F401  (stored results name this function)

__version__ = "0.1.0"

_HOMES = {
    "models.glmnet": "glmnet cv_glmnet",
    "models.ncvreg": "ncvreg cv_ncvreg",
    "models.adaptive_lasso": "adaptive_lasso",
    "models.group_lasso": "group_lasso",
    "models.fused_lasso": "fused_lasso",
    "models.slim": "slim",
    "models.lars": "lars cv_lars",
    "models.lasso_qp": "lasso_qp",
    "models.lb": "lb cv_lb",
    "models.iss": "iss cv_iss",
    "models.sugm": "sugm sugm_select sugm_plot",
    "models.sugm_generator": "sugm_generator",
    "models.sugm_roc": "sugm_roc",
    "models.ggm": "ggm",
    "models.ising": "ising",
    "models.potts": "potts",
    "models.hdlm": "hdlm hdglm",
    "models.debiased_lasso": "debiased_lasso",
    "models.stability_selection": "stability_selection",
    "models.compare": "compare",
    "results.path": "Path",
    "results.model": "Model",
    "results.cv": "CV",
    "results.inference": "Inference",
    "results.stability": "Stability",
    "results.graph_path": "GraphPath",
    "results.graph": "Graph",
    "report.table": "Table",
}
__all__ = ["ConvergenceWarning", "DataWarning", "InputError"]


def __getattr__(name: str) -> Any:
    if name in ("datasets", "sklearn"):
        return import_module(f"hdreg.{name}")
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"hdreg.{module}"), name)
    raise AttributeError(f"module 'hdreg' has no attribute {name!r}")
