"""From a formula and a frame, or from X and y, to checked arrays. Start reading at `build`."""

from hdreg.formula.assemble.recipe import NewRows
from hdreg.formula.build import build_design
from hdreg.formula.design import Design
from hdreg.formula.hypotheses import read_hypotheses
from hdreg.formula.nodes import Nodes, build_nodes
from hdreg.formula.spec import Spec

__all__ = ["Design", "NewRows", "Nodes", "Spec", "build_design", "build_nodes", "read_hypotheses"]
