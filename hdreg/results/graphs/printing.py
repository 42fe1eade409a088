"""The summaries and titles of graph results, from their records."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from hdreg.inference.edges.estimates import EdgeDifferences
from hdreg.inference.multiplicity import ADJUSTMENTS
from hdreg.report.coefficients import HEADINGS
from hdreg.report.tables.table import Table
from hdreg.results.graphs.path_record import GraphPathRecord
from hdreg.results.graphs.record import EdgeTestsRecord, GraphRecord
from hdreg.results.wording import confidence, counted

_METHODS = {
    "classical": "the inverse correlation matrix",
    "nodewise": "debiased nodewise lassos",
    "common": "least squares on the neighbours that nodewise lassos select",
}
_VARIANCES = {
    "classical": "assume Gaussian data",
    "robust": "are robust to heavy tails",
    "ranks": "allow for the ranks",
}
_HEADINGS = {
    "source": "Node",
    "target": "Neighbour",
    "partial_correlation": "Partial corr.",
    "difference": "Difference",
    **HEADINGS,
}


def graph_title(record: GraphRecord) -> str:
    """Such as "λ = 0.2: 5 edges"."""
    name = record.fitter.parameter.replace("lambda", "λ")
    return f"{name} = {record.raw.grid[0]:.3g}: {counted(record.n_edges, 'edge')}"


def graph_table(record: GraphRecord, top: int, with_shape: bool) -> Table:
    """The `top` strongest edges."""
    fitter, edges, header = record.fitter, record.edges(), record.labels.header()
    header.append(f"{counted(record.n_edges, 'edge')} (sparsity {record.raw.sparsity[0]:.3g})")
    if record.selection is not None:
        header.append(f"Selected by {record.selection.description}")
    shown = edges.head(top) if top and len(edges) else pd.DataFrame()
    headings = {
        "source": "Node",
        "target": "Neighbour",
        "weight": "Precision" if record.is_gaussian else record.network().meaning,
        "partial_correlation": "Partial correlation",
        "frequency": "Frequency",
    }
    return Table(
        shown.rename(columns=headings),
        title=f"{fitter.label} graph at {fitter.parameter} = {record.raw.grid[0]:.4g}",
        header=header + (_shape_lines(record) if with_shape else []),
        footer=_graph_footer(record, len(shown)),
        formats={"Node": "text", "Neighbour": "text"},
        max_rows=None,
    )


def _shape_lines(record: GraphRecord) -> list[str]:
    network = record.network()
    degrees, pieces = network.degrees(), np.bincount(network.components())
    lines = [
        f"Degrees: least {degrees.min()}, median {np.median(degrees):g}, mean "
        f"{degrees.mean():.3g}, most {degrees.max()}",
        f"Connected components: {len(pieces):,} (nodes in the largest: {pieces.max():,}; "
        f"isolated: {(degrees == 0).sum():,})",
    ]
    hubs = [j for j in np.argsort(-degrees, kind="stable")[:5] if degrees[j] > 1]
    if hubs:
        lines.append("Hubs: " + ", ".join(f"{network.names[j]} ({degrees[j]})" for j in hubs))
    if record.is_gaussian:
        state = "positive definite" if record.is_definite() else "not positive definite"
        lines.append(f"The precision matrix is {state}.")
    return lines


def _graph_footer(record: GraphRecord, n_shown: int) -> list[str]:
    raw, tol, lines = record.raw, record.fitter.tol, []
    if 0 < n_shown < record.n_edges:
        lines.append(f"The {n_shown} strongest of {record.n_edges:,} edges; edges() has them all.")
    if record.is_gaussian and (one_sided := record.n_edges - raw.upper.nnz):
        lines.append(
            f'Edges found from one end only, which are zero in the matrix (sym="or"): '
            f"{one_sided:,}."
        )
    if record.is_gaussian and (raw.diagonal <= 0).any():
        lines.append("Partial correlations are undefined where the diagonal is not positive.")
    if not raw.converged(tol)[0]:
        lines.append(f"Not converged: the certificate is {raw.kkt[0]:.2g}, above {tol:g}.")
    chosen = () if record.selection is None else record.selection.notes
    return [*lines, *chosen, *record.labels.notes, *raw.notes]


def path_table(record: GraphPathRecord) -> Table:
    """A row a point."""
    raw, fitter = record.raw, record.fitter
    columns = {fitter.parameter: raw.grid, "Edges": raw.n_edges, "Sparsity": raw.sparsity}
    if not np.isnan(raw.kkt).all():
        columns["kkt"] = raw.kkt
    footer = [*record.labels.notes, *raw.notes]
    if missed := int((~raw.converged(fitter.tol)).sum()):
        footer.append(f"Not converged: {missed} of {len(raw)} points miss tol={fitter.tol:g}.")
    footer += record.stop_notes()
    return Table(
        pd.DataFrame(columns, pd.RangeIndex(len(raw), name="index")),
        title=f"{fitter.label} path",
        header=record.labels.header(),
        footer=footer,
        formats={"kkt": "pvalue"},
        max_rows=12,
    )


def path_summary(record: GraphPathRecord) -> Table:
    """The same with each point's largest degree and, for a precision, its definiteness."""
    brief, graphs = path_table(record), [record.point(k) for k in range(len(record.raw))]
    frame = brief.frame.copy()
    frame.insert(3, "Largest degree", [graph.network().degrees().max() for graph in graphs])
    if record.fitter.model == "gaussian":
        frame["Positive definite"] = ["yes" if graph.is_definite() else "no" for graph in graphs]
    return replace(brief, frame=frame, max_rows=50)


def tests_title(record: EdgeTestsRecord) -> str:
    """Such as "5 edges at a false discovery rate of 5%"."""
    if not record.levels:
        return f"{counted(record.n_edges, 'edge')} at {_rule(record)}"
    return f"{record.levels[1]} less {record.levels[0]}: {counted(record.n_edges, 'difference')}"


def _rule(record: EdgeTestsRecord) -> str:
    rates = {"BH": "a false discovery rate", "BY": "a false discovery rate", "none": "a level"}
    rate = rates.get(record.findings.adjust, "a family-wise error rate")
    return f"{rate} of {100 * record.findings.siglevel:g}%"


def tests_table(record: EdgeTestsRecord, top: int) -> Table:
    """The `top` most significant pairs."""
    estimates, header = record.findings.estimates, record.labels.header()
    headings, n_pairs = dict(_HEADINGS), math.comb(len(record.labels.names), 2)
    samples = record.findings.samples
    if record.levels:
        one, two = record.levels
        header.append(
            f"Second less first: {two} ({samples[1].nobs:,} rows) less {one} "
            f"({samples[0].nobs:,} rows)"
        )
        headings |= {"first": "First", "second": "Second"}
    what = counted(record.n_edges, "difference" if record.levels else "edge")
    header.append(f"{what} among {counted(n_pairs, 'pair')}, at {_rule(record)}")
    shown = record.frame(record.findings.significant()[:top])
    if record.levels:
        shown = shown.drop(columns="std_error")  # to fit a page

    footer = []
    if 0 < len(shown) < record.n_edges:
        footer.append(f"The first {len(shown)} of {record.n_edges:,}; edges() has them all.")
    if len(shown):
        level = confidence(record.findings.siglevel)
        footer.append(f"Lower, Upper, p-value: the {level} interval and test of the pair alone.")
        footer.append(f"Adj. p-value: {ADJUSTMENTS[record.findings.adjust]}.")
    method, vcov = _METHODS[samples[0].method], _VARIANCES[samples[0].vcov]
    footer.append(f"Estimates come from {method}. Standard errors {vcov}.")
    if isinstance(estimates, EdgeDifferences) and estimates.ridge:
        footer.append(
            f"The rank correlations are nearly singular. {estimates.ridge:.2g} was added to both "
            "diagonals, which shrinks the estimates."
        )
    return Table(
        shown.rename(columns=headings) if len(shown) else pd.DataFrame(),
        title="Differences between two graphs" if record.levels else "Tests of edges",
        header=header,
        footer=[*footer, *record.labels.notes],
        formats={
            "Node": "text",
            "Neighbour": "text",
            "p-value": "pvalue",
            HEADINGS["pvalue_adj"]: "pvalue",
        },
        max_rows=None,
        digits=3,
    )
