"""Where the studies of error rates keep their results, and how their tables are written."""

import pandas as pd

from benchmarks.processes import ROOT

EVIDENCE = ROOT / "docs" / "evidence"
RESULTS = ROOT / "benchmarks" / "results"


def markdown(frame):
    """A pipe table, with counts as whole numbers and rates to one decimal."""

    def text(value):
        if isinstance(value, str):
            return value
        return f"{value:,}" if isinstance(value, int) else "" if pd.isna(value) else f"{value:.1f}"

    lines = [[frame.index.name, *frame.columns], ["---", *["--:"] * frame.shape[1]]]
    lines += [map(text, row) for row in frame.itertuples()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
