"""The site's menu follows the first page's table. A page that no menu reaches fails the build."""

import re

FIRST = {"Start": ["Install and try </README>", "/vignettes/README", "reference/index"]}
LAST = {
    "Evidence and limits": ["evidence/index", "performance", "limits"],
    "The project": ["/CHANGELOG", "development", "architecture", "extending"],
}
INDEXES = ["vignettes/README", "docs/evidence/index"]  # each lists the pages in its folder


def linked_pages(text: str) -> list[str]:
    """The pages of the same folder that some Markdown links to, in order."""
    return list(dict.fromkeys(re.findall(r"\]\(([\w-]+)\.(?:md|ipynb)\)", text)))


def toctree(pages: list[str], *options: str) -> str:
    return "\n".join(["", "", "```{toctree}", ":hidden:", *options, "", *pages, "```", ""])


def main_menu(first_page: str) -> str:
    """A section for each bold row of the table. A page stands in the first that links to it."""
    rows = "\n".join(re.findall(r"^\|.*", first_page, re.MULTILINE))
    _, *parts = re.split(r"^\| \*\*(.*?)\*\*", rows, flags=re.MULTILINE)
    sections = dict(zip(parts[::2], map(linked_pages, parts[1::2]), strict=True))
    menu, placed = "", []
    for caption, pages in (FIRST | sections | LAST).items():
        menu += toctree([page for page in pages if page not in placed], f":caption: {caption}")
        placed += pages
    return menu


def add_menu(app, page: str, source: list[str]) -> None:
    if page == app.config.root_doc:
        source[0] += main_menu(source[0])
    elif page in INDEXES:
        source[0] += toctree(linked_pages(source[0]))
