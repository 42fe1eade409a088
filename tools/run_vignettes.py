"""Run the vignettes, or those named, and store their outputs in place. Redraw the README's plot."""

import base64
import io
import os
import re
import sys
from contextlib import redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
from nbclient import NotebookClient
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]


def smaller(png: bytes) -> bytes:
    """The picture in 256 colours, which a plot does not miss, at about a third of the size."""
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    stored = io.BytesIO()
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(stored, "png", optimize=True)
    return stored.getvalue()


def refresh(path: Path) -> None:
    """Run a notebook, and keep nothing that depends on the machine or the hour."""
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, record_timing=False, coalesce_streams=True).execute()
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        if output.get("name") == "stderr":
            sys.exit(f"{path.name} is left as it was, since it warns:\n{output.text}")
        if "image/png" in output.get("data", ()):
            png = smaller(base64.b64decode(output.data["image/png"]))
            output.data["image/png"] = base64.b64encode(png).decode()
    nbformat.write(notebook, path)


def draw_front_page() -> None:
    """Run the README's examples, and keep the figure that they draw."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    with redirect_stdout(io.StringIO()):
        exec("".join(re.findall(r"```python\n(.*?)```", readme, re.DOTALL)), {})
    drawn = io.BytesIO()
    plt.gcf().set_size_inches(7.5, 2.8)
    plt.savefig(drawn, format="png", dpi=110)
    (ROOT / "docs/images/diabetes.png").write_bytes(smaller(drawn.getvalue()))


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)  # it would keep plots out of the notebooks
    os.environ["TQDM_DISABLE"] = "1"
    for path in map(Path, sys.argv[1:] or sorted(ROOT.glob("vignettes/*.ipynb"))):
        print(path.name, flush=True)
        refresh(path)
    draw_front_page()
