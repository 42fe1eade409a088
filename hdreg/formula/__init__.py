"""From a formula and a frame, or from X and y, to checked arrays. The only importer of patsy."""

from hdreg.formula.build import build_design
from hdreg.formula.design import Design
from hdreg.formula.nodes import Nodes, build_nodes
from hdreg.formula.spec import NewRows, Spec

__all__ = ["Design", "NewRows", "Nodes", "Spec", "build_design", "build_nodes"]
