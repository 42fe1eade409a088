"""The tables of docs/evidence, made from the recorded rates of the study of defaults."""

from pathlib import Path

import pandas as pd

from benchmarks.defaults.harness import POWER, REFUSED, parts
from benchmarks.evidence import EVIDENCE, markdown
from benchmarks.page import write_section

RESULTS = Path(__file__).parent / "results"
TITLES = {
    "tables": "`debiased_lasso`, `lm`, `glm`, `pool`",
    "classes": "Ordinal and multinomial tables",
    "margins": "Margins and effect curves",
    "splits": "`hdlm`, `hdglm`",
    "hierarchy": "`hierarchical_test`",
    "credible": "`susie`, `bayes=True`",
    "treatments": "`treatment_effect`",
    "panels": "Staggered adoption",
    "graphs": "Graphs, `stability_selection`",
}
RATES = {"false": "False finding", "rejects": "Rejects a null", "misses": "Misses"}
MARGINS = {"slope": "Slope", "factor": "Factor", "0/1": "0/1 variable", "curve": "Curve"}
MARGINS |= {"its ends": "Its ends", "by group": "By group"}
EFFECTS = {"runs": "Runs", "rejects": "Misses", POWER: "Power"}
PANELS = {"runs": "Runs", "misses": "Misses", "band misses": "Band misses"}
PANELS |= {"rejects trends": "Rejects parallel trends", POWER: "Power"}


def recorded(part, method="", data=""):
    """The cells that are held to a level, were mostly answered, and match both patterns."""
    held = {(cell.method, cell.data) for cell in parts()[part].cells() if cell.limit < 100}
    rates = pd.read_csv(RESULTS / f"{part}.csv", index_col=["method", "data"])
    rates = rates[rates.index.isin(held) & (rates[REFUSED] < 50)].reset_index()
    return rates[rates.method.str.contains(method) & rates.data.str.contains(data)]


def summary():
    """A row for each part, over each cell's highest error."""
    rows = {}
    for part, title in TITLES.items():
        rates = recorded(part).set_index(["method", "data"])
        errors = [name for name in rates if not name.startswith((POWER, REFUSED, "runs"))]
        worst, runs = rates[errors].max(axis=1), rates["runs"]
        rows[title] = len(rates), runs.min(), runs.max(), worst.median(), worst.max()
    columns = ["Cells", "Fewest runs", "Most runs", "Median", "Highest"]
    return pd.DataFrame(rows.values(), list(rows), columns).rename_axis("Methods")


def by_method(rates, errors=RATES):
    """Each method's highest rate of each error, and its median power."""
    cells = rates.groupby("method")
    table = cells[[name for name in errors if name in rates]].max().rename(columns=errors)
    table.insert(0, "Cells", cells.size())
    return table.assign(Power=cells[POWER].median()).rename_axis("Method")


def by_cell(rates, columns):
    return rates.set_index("data")[list(columns)].rename(columns=columns).rename_axis("Data")


def write_pages():
    effects = recorded("treatments", "^treatment_effect$")
    margins = recorded("margins")
    margins["data"] += margins.method.map({"margins": "", "margins of glm": ", by `glm`"})
    stability = {"runs": "Runs", "false": "False, in tenths of the bound", POWER: "Power"}
    panels = recorded("panels", "^treatment_effect$").dropna(subset="misses")
    panels["data"] = panels.data.str.removeprefix("panel, ")
    sections = {
        "index": {"defaults": summary()},
        "tables": {
            "tables": by_method(recorded("tables")),
            "classes": by_method(recorded("classes")),
            "margins": by_cell(margins, MARGINS),
            "splits": by_method(recorded("splits")),
            "stability": by_cell(recorded("graphs", "stability"), stability),
        },
        "sets": {"troubles": by_method(pd.concat([recorded("hierarchy"), recorded("credible")]))},
        "treatment-effects": {
            "methods": by_method(recorded("treatments"), {"rejects": "Misses"}),
            "real": by_cell(effects[effects.data.str.contains("(?:three|column)$")], EFFECTS),
            "instruments": by_cell(effects[effects.data.str.contains("instrument")], EFFECTS),
        },
        "panels": {"panels": by_cell(panels, PANELS)},
        "graphs": {"troubles": by_method(recorded("graphs", "graph_test|sugm"))},
    }
    for page, tables in sections.items():
        for name, table in tables.items():
            write_section(EVIDENCE / f"{page}.md", name, markdown(table))


if __name__ == "__main__":
    write_pages()
