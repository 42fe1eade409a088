"""Writing measurements into the manual."""

import os
import platform
import re
from datetime import date
from pathlib import Path

from benchmarks.processes import ROOT

SPEED_PAGE, SCALE_PAGE = (ROOT / "docs" / "evidence" / name for name in ("speed.md", "scale.md"))
RAW = ROOT / "benchmarks" / "results"


def machine(blas=None):
    """A sentence on where and when the figures were measured."""
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    cpu = named[1] if named else platform.machine()
    family = re.search(r"cpu family\s*: (.*)", info.read_text()) if named else None
    cpu += f" (family {family[1]})" if family else ""
    return (
        f"Measured on {date.today()}: {cpu}, {os.cpu_count()} cores, {platform.system()}, "
        f"Python {platform.python_version()}{f', OpenBLAS kernel {blas}' if blas else ''}."
    )


def write_section(page, name, text):
    """Replace what lies between a section's markers, or add the section at the end."""
    start, end = f"<!-- {name}: start -->", f"<!-- {name}: end -->"
    old = page.read_text(encoding="utf-8") if page.exists() else ""
    before, _, rest = old.partition(start)
    after = rest.partition(end)[2] or "\n"
    page.write_text(f"{before}{start}\n\n{text}\n\n{end}{after}", encoding="utf-8")
