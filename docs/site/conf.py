"""Sphinx's settings for `make docs`. The source is the whole checkout, so that the pages' relative
links work both here and where the repository is browsed."""

import re
import sys
from pathlib import Path

from sphinx.util.logging import getLogger

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
sys.path[:0] = [str(HERE), str(ROOT)]

from menu import add_menu  # noqa: E402
from reference import write_reference  # noqa: E402

import hdreg  # noqa: E402

project, release = "hdreg", hdreg.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "docs", "docs/**", "vignettes", "vignettes/*"]
exclude_patterns = ["**/.ipynb_checkpoints"]

myst_heading_anchors = 6
myst_disable_syntax = ["myst_role", "myst_target", "myst_line_comment"]  # the pages are CommonMark
nb_execution_mode = "off"
smartquotes = False

default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"hdreg {release}"
html_static_path, html_css_files = ["static"], ["site.css"]
html_extra_path = ["index.html"]
html_copy_source = html_show_copyright = False

REMOTE = re.compile(r"<(?!a\b)\w+\b[^>]*\b(?:src|href)=[\"']((?:https?:)?//[^\"']*)")


def refuse_remote_files(app, error):
    """The site must work offline. A notebook's output can bring in a script or a font."""
    for page in Path(app.outdir).rglob("*.html"):
        for address in REMOTE.findall(page.read_text(encoding="utf-8")):
            getLogger(__name__).warning(f"{page} loads {address} from the network")


def setup(app):
    write_reference(ROOT / "docs/reference")
    app.connect("source-read", add_menu)
    app.connect("build-finished", refuse_remote_files)
