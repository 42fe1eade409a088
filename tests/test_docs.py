"""Run the manual's Python blocks, in one namespace a page, and the vignettes."""

import os
import re
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import hdreg
from hdreg.datasets._catalog import catalog

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
OUTPUT = re.compile(r"^```\n\n```text\n(.*?)^```", re.MULTILINE | re.DOTALL)  # follows its code
PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
NOTEBOOKS = sorted(ROOT.glob("vignettes/*.ipynb"))


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks_of(page):
    """Each block, after as many blank lines as make a traceback point into the page."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, block.start(2)) + textwrap.dedent(block[2])
        for block in BLOCK.finditer(text)
    ]


def skip_if_it_would_download(sources):
    loaded = re.findall(r"""load\(["'](\w+)""", "\n".join(sources))
    downloads = [name for name in loaded if "repository" in catalog().get(name, ())]
    if downloads and not os.environ.get("HDREG_DATA"):
        pytest.skip(f"HDREG_DATA does not name a folder with {downloads[0]}")


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    """Work in an empty folder, where other processes find this hdreg and its data."""
    if os.environ.get("HDREG_DATA"):
        monkeypatch.setenv("HDREG_DATA", os.path.abspath(os.environ["HDREG_DATA"]))
    monkeypatch.setenv("PYTHONPATH", str(Path(hdreg.__file__).resolve().parents[1]))
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.usefixtures("elsewhere")
@pytest.mark.parametrize("page", list(filter(blocks_of, PAGES)), ids=name_of)
def test_page_runs(page, capsys):
    skip_if_it_would_download(blocks_of(page))
    namespace = {"__name__": "__main__"}
    for block in blocks_of(page):
        exec(compile(block, str(page), "exec"), namespace)
        plt.close("all")
    printed = capsys.readouterr().out
    for shown in OUTPUT.findall(page.read_text(encoding="utf-8")):
        assert shown in printed


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_no_example_escapes_being_run(page):
    text = page.read_text(encoding="utf-8")
    fences = re.findall(r"^ *(?:```|~~~)(.*)", text, re.MULTILINE)
    assert set(fences[::2]) <= {"python", "text", "sh"}
    assert fences.count("python") == len(blocks_of(page))
    assert not re.search(r"```text[^`]*\bhd\.\w+\(", text)


def test_the_readme_shows_output():
    assert OUTPUT.search((ROOT / "README.md").read_text(encoding="utf-8"))


def prose_of(page):
    if page.suffix == ".ipynb":
        cells = nbformat.read(page, as_version=4).cells
        return "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", [*PAGES, ROOT / "vignettes/README.md", *NOTEBOOKS], ids=name_of)
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"`[^`\n]*`", "", prose_of(page))
    for file, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)", prose):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors_of(target)


@pytest.mark.usefixtures("elsewhere")
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_vignette_runs(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    skip_if_it_would_download(cell.source for cell in notebook.cells)
    NotebookClient(notebook, timeout=300, kernel_name="python3").execute()
    assert any(cell.get("outputs") for cell in notebook.cells)
