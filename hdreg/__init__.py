"""High-dimensional regression and graphical models, solved exactly, from R-style formulas."""

from importlib import import_module
from typing import TYPE_CHECKING

from hdreg import datasets
from hdreg.base.errors import ConvergenceWarning, DataWarning, InputError
from hdreg.base.stored import _restore  # noqa: F401  (stored results name this function)
from hdreg.formula.opened.matrix import OpenedMatrix
from hdreg.models.adaptive_lasso import adaptive_lasso
from hdreg.models.compare import compare
from hdreg.models.debiased_lasso import debiased_lasso
from hdreg.models.fused_lasso import fused_lasso
from hdreg.models.ggm import ggm
from hdreg.models.glmnet import cv_glmnet, glmnet
from hdreg.models.graph_test import graph_test
from hdreg.models.group_lasso import group_lasso
from hdreg.models.hdlm import hdglm, hdlm
from hdreg.models.hierarchical_test import hierarchical_test
from hdreg.models.ising import ising
from hdreg.models.iss import cv_iss, iss
from hdreg.models.lars import cv_lars, lars
from hdreg.models.lasso_qp import lasso_qp
from hdreg.models.lb import cv_lb, lb
from hdreg.models.lm import glm, lm
from hdreg.models.ncvreg import cv_ncvreg, ncvreg
from hdreg.models.open_matrix import open_matrix
from hdreg.models.pool import pool
from hdreg.models.potts import potts
from hdreg.models.slim import slim
from hdreg.models.stability_selection import stability_selection
from hdreg.models.sugm import sugm, sugm_plot, sugm_select
from hdreg.models.sugm_generator import sugm_generator
from hdreg.models.sugm_roc import sugm_roc
from hdreg.models.susie import susie
from hdreg.models.susie_rss import susie_rss
from hdreg.models.treatment_effect import treatment_effect
from hdreg.models.univariate_test import univariate_test
from hdreg.report.tables.table import Table
from hdreg.results import migrations as _migrations  # noqa: F401
from hdreg.results.calibration import Calibration
from hdreg.results.graphs.graph import Graph
from hdreg.results.graphs.inference import GraphInference
from hdreg.results.graphs.path import GraphPath
from hdreg.results.paths.cv import CV
from hdreg.results.paths.model import Model
from hdreg.results.paths.path import Path
from hdreg.results.sets.sets import Sets
from hdreg.results.tables.hypothesis import HypothesisTest
from hdreg.results.tables.inference import Inference
from hdreg.results.tables.stability import Stability

__version__ = "0.2.4"

__all__ = [
    "CV",
    "Calibration",
    "ConvergenceWarning",
    "DataWarning",
    "Graph",
    "GraphInference",
    "GraphPath",
    "HypothesisTest",
    "Inference",
    "InputError",
    "Model",
    "OpenedMatrix",
    "Path",
    "Sets",
    "Stability",
    "Table",
    "adaptive_lasso",
    "compare",
    "cv_glmnet",
    "cv_iss",
    "cv_lars",
    "cv_lb",
    "cv_ncvreg",
    "datasets",
    "debiased_lasso",
    "fused_lasso",
    "ggm",
    "glm",
    "glmnet",
    "graph_test",
    "group_lasso",
    "hdglm",
    "hdlm",
    "hierarchical_test",
    "ising",
    "iss",
    "lars",
    "lasso_qp",
    "lb",
    "lm",
    "ncvreg",
    "open_matrix",
    "pool",
    "potts",
    "slim",
    "stability_selection",
    "sugm",
    "sugm_generator",
    "sugm_plot",
    "sugm_roc",
    "sugm_select",
    "susie",
    "susie_rss",
    "treatment_effect",
    "univariate_test",
]

# hdreg.sklearn needs an extra, so it loads on first use. Type checkers must not see __getattr__,
# or they would accept any misspelt name.
if TYPE_CHECKING:
    from hdreg import sklearn as sklearn
else:

    def __getattr__(name):
        if name == "sklearn":
            return import_module("hdreg.sklearn")
        raise AttributeError(f"module 'hdreg' has no attribute {name!r}")
