"""Where the nodes of a network go. The same graph always gets the same layout."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path

from hdreg.base.checks import check_choice
from hdreg.base.errors import InputError, list_some
from hdreg.base.types import Floats
from hdreg.report.plots.network import Network

# NetworkX's layouts take seconds at a few hundred nodes and set components adrift, so each
# component gets stress majorisation (Gansner, Koren and North 2004) from a pivot MDS start
# (Brandes and Pich 2006). Above this size the start has to do.
_LARGEST_FOR_STRESS = 1200
_LARGEST_RING = 16
_LARGEST_EVEN = 30
_PIVOTS = 50
_GAP = 1.0


def positions(network: Network, pos: Any) -> Floats:
    """The (d, 2) places of the nodes: the caller's, checked, or automatic ones."""
    names = network.names
    if pos is None:
        return lay_out(network)
    if isinstance(pos, str):
        check_choice("pos", pos, ("circle",))
        return _circle(len(names))
    if isinstance(pos, pd.DataFrame):
        by_name = not isinstance(pos.index, pd.RangeIndex) or names.isin(pos.index.map(str)).all()
        pos = dict(zip(pos.index, pos.to_numpy(), strict=True)) if by_name else pos.to_numpy()
    if isinstance(pos, Mapping):
        pos = {str(name): place for name, place in pos.items()}
        if lacking := [name for name in names if name not in pos]:
            raise InputError(f"pos has no place for {list_some(lacking)}. Give every node one.")
        pos = [pos[name] for name in names]
    try:
        places = np.array(pos, dtype=np.float64)
    except (TypeError, ValueError):
        places = np.zeros(0)
    if places.shape != (len(names), 2) or not np.isfinite(places).all():
        raise InputError(f"pos must hold a finite (x, y) for each of the {len(names):,} nodes.")
    return places


def lay_out(network: Network) -> Floats:
    """Components side by side, largest first, with strong edges about one unit long."""
    lengths, component = _edge_lengths(network), network.components()
    sizes = np.bincount(component)
    members = np.split(np.argsort(component, kind="stable"), np.cumsum(sizes)[:-1])
    members.sort(key=len, reverse=True)
    drawings = [
        _lay_out_component(lengths[nodes][:, nodes]) if len(nodes) > 3 else _circle(len(nodes))
        for nodes in members
    ]
    places = np.empty((len(component), 2))
    places[np.concatenate(members)] = np.concatenate(_pack(drawings))
    return places


def shared_layout(networks: Sequence[Network]) -> Floats:
    """One layout for several networks on the same nodes, from each pair's greatest strength."""
    d = len(networks[0].names)
    pairs = np.concatenate([network.first * d + network.second for network in networks])
    sizes = np.concatenate([np.abs(network.strength) for network in networks])
    order = np.argsort(-sizes, kind="stable")
    pairs, strongest = np.unique(pairs[order], return_index=True)
    return lay_out(Network(networks[0].names, pairs // d, pairs % d, sizes[order][strongest]))


def _edge_lengths(network: Network) -> sp.csr_array:
    """Weak edges are longer, so that chance edges do not pull clusters into each other."""
    strength, size = np.nan_to_num(np.abs(network.strength)), len(network.names)
    strong = np.quantile(strength, 0.75) if len(strength) else 0.0
    length = 1 / np.clip(strength / strong, 0.25, 1) if strong else np.ones(len(strength))
    ends = network.first.astype("i4"), network.second.astype("i4")
    upper = sp.csr_array((length, ends), shape=(size, size))
    if len(strength) > 3 * size and np.ptp(strength) > 0:
        # In a tangle every node is near every other. Keep the strongest edges, and a spanning tree.
        rank = np.argsort(np.argsort(-strength, kind="stable")) + 1.0
        tree = minimum_spanning_tree(sp.csr_array((rank, ends), shape=(size, size)))
        kept = (rank <= 2 * size) | np.isin(rank, tree.data)
        upper = sp.csr_array((length[kept], (ends[0][kept], ends[1][kept])), shape=(size, size))
    return upper + upper.T


def _circle(size: int) -> Floats:
    """A regular polygon with sides of length one."""
    angle = 2 * np.pi * np.arange(size) / size
    radius = 0.5 / np.sin(np.pi / size) if size > 1 else 0.0
    return radius * np.column_stack([-np.cos(angle), np.sin(angle)])


def _lay_out_component(lengths: sp.csr_array) -> Floats:
    # The shortest paths of SciPy 1.13 take only 32-bit indices.
    lengths.indices, lengths.indptr = lengths.indices.astype("i4"), lengths.indptr.astype("i4")
    size = lengths.shape[0]
    if size <= _LARGEST_EVEN:  # a long edge beside two short ones would lie on top of them
        lengths = lengths.sign()
    rng = np.random.default_rng(0)
    if size > _LARGEST_FOR_STRESS:
        pivots = rng.choice(size, _PIVOTS, replace=False)
        places = _classical_scaling(shortest_path(lengths, indices=pivots))
        places += rng.normal(scale=0.2, size=places.shape)
    else:
        distance = shortest_path(lengths)
        start = _classical_scaling(distance[rng.permutation(size)[:_PIVOTS]])
        places = _lower_stress(start + rng.normal(scale=0.2, size=start.shape), distance)
    places -= places.mean(axis=0)
    if size <= _LARGEST_RING and lengths.nnz > 4 * size:  # on a ring no edge hides behind a node
        return _circle(size)[np.arctan2(places[:, 1], places[:, 0]).argsort().argsort()]
    places = places @ np.linalg.svd(places, full_matrices=False)[2].T  # the long way across
    length, height = np.ptp(places, axis=0)
    if length > 5 * (height + 2):
        return _coil(places)
    room = np.prod(np.ptp(places, axis=0) + _GAP)
    return places * max(np.sqrt(0.6 * size / room), 1.0)  # a dense graph needs longer edges


def _coil(places: Floats) -> Floats:
    """Wind a long, thin drawing, such as a chain's, into a spiral."""
    from scipy.ndimage import uniform_filter1d

    along, across = places[:, 0] - places[:, 0].min(), places[:, 1].copy()
    order = np.argsort(along)
    across[order] -= uniform_filter1d(across[order], int(9 * len(along) / along.max()) | 1)
    pitch = np.ptp(across) + 1.2 * _GAP
    angle = np.sqrt(4 * np.pi * along / pitch + (2 * np.pi) ** 2)
    radius = pitch * angle / (2 * np.pi) + across
    return radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def _classical_scaling(distance: Floats) -> Floats:
    """Places from the distances of a few nodes (rows) to all (columns)."""
    squares = distance**2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    _, values, vectors = np.linalg.svd(squares, full_matrices=False)
    places = vectors[:2].T * np.sqrt(values[:2])
    return places * distance.max() / max(np.ptp(places[:, 0]), 1e-12)


def _lower_stress(places: Floats, distance: Floats) -> Floats:
    """Move all nodes, again and again, towards their distances in the graph."""
    from scipy.spatial.distance import cdist

    np.fill_diagonal(distance, np.inf)
    weight, pull = distance**-2.0, 1 / distance
    laplacian = np.diag(weight.sum(axis=1)) - weight
    inverse = np.linalg.inv(laplacian + 1 / len(places))
    for _ in range(int(np.clip(4e7 / len(places) ** 2, 40, 200))):
        ratio = pull / (cdist(places, places) + 1e-9)
        places, before = inverse @ (ratio.sum(axis=1)[:, None] * places - ratio @ places), places
        if np.abs(places - before).max() < 1e-3:
            break
    return places


def _pack(drawings: list[Floats]) -> list[Floats]:
    """Shift drawings onto shelves, from the top, so that the whole is about square."""
    boxes = np.array([np.ptp(drawing, axis=0) + _GAP for drawing in drawings])
    width = max(boxes[:, 0].max(), 1.25 * np.sqrt(boxes.prod(axis=1).sum()))
    shifted = list(drawings)
    left = top = height = 0.0
    for k in np.argsort(-boxes[:, 1].round(6), kind="stable"):
        if left + boxes[k, 0] > width + 1e-9 or (left and 2 * boxes[k, 1] < height):
            left, top, height = 0.0, top - height, 0.0
        height = max(height, boxes[k, 1])
        corner = drawings[k][:, 0].min(), drawings[k][:, 1].max()
        shifted[k] = drawings[k] - corner + (left, top - (height - boxes[k, 1]) / 2)
        left += boxes[k, 0]
    return shifted
