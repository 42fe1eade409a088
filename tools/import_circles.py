"""List the circles of imports among hdreg's modules, late and type-only ones included.

Exits with 1 if there is any. import-linter checks the layers, but cannot read Cython.
"""

import re
import sys
from pathlib import Path

import networkx as nx

ROOT = Path(__file__).resolve().parents[1]
SUFFIXES = (".py", ".pyi", ".pyx", ".pxd")
FROM = re.compile(r"^ *from (hdreg[\w.]*) c?import (\([^)]*\)|.*)", re.MULTILINE)
PLAIN = re.compile(r"^ *c?import (hdreg\.[\w.]+)", re.MULTILINE)


def module_name(file: Path) -> str:
    return ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def import_graph() -> nx.DiGraph:
    files = [file for file in (ROOT / "hdreg").rglob("*") if file.suffix in SUFFIXES]
    graph = nx.DiGraph()
    graph.add_nodes_from(map(module_name, files))
    for file in files:
        text = file.read_text(encoding="utf-8")
        targets = set(PLAIN.findall(text))
        for package, names in FROM.findall(text):
            for name in re.findall(r"(?:^\(?|,)\s*(\w+)", names):
                targets.add(f"{package}.{name}" if f"{package}.{name}" in graph else package)
        graph.add_edges_from((module_name(file), target) for target in targets)
    return graph


def main() -> int:
    graph = import_graph()
    tangles = [part for part in nx.strongly_connected_components(graph) if len(part) > 1]
    for part in tangles:
        print("Import circle:", " -> ".join(a for a, _ in nx.find_cycle(graph.subgraph(part))))
        print("  among", ", ".join(sorted(part)))
    return int(bool(tangles))


if __name__ == "__main__":
    sys.exit(main())
