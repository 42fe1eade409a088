"""The delete-one jackknife of partial correlations, each given its own set of nodes.

The sandwich in `inflation.py` uses each node's residual on its own neighbours. Given the neighbours
of both, strongly collinear data have little left but a few outlying rows, which that misses.
"""

import numpy as np
import scipy.sparse as sp

from hdreg.base.parallel import Workers
from hdreg.base.types import Floats, Ints
from hdreg.inference.edges.sample import EdgeSample
from hdreg.inference.linear.basis import COLLINEAR

_CELLS_IN_A_TASK = 1 << 19
_NEARLY_ONE = 1 - 1e-9


def jackknife_variances(
    sample: EdgeSample, neighbours: sp.csc_array, pairs: Ints, workers: Workers
) -> Floats:
    """Of Fisher's z of some pairs, each given the `neighbours` of both its nodes."""
    problem, joined = sample.problem, neighbours.toarray().T != 0
    later, earlier = (end[pairs] for end in np.tril_indices(problem.d, -1))
    given = joined[later] | joined[earlier]
    given[np.arange(len(pairs)), later] = given[np.arange(len(pairs)), earlier] = False
    counts, places, tasks = given.sum(axis=1), [], []
    for count in np.unique(counts).tolist():
        alike = np.flatnonzero(counts == count)
        step = max(_CELLS_IN_A_TASK // (problem.n_rows * (count + 2)), 1)
        for part in np.split(alike, range(step, len(alike), step)):
            others = np.nonzero(given[part])[1].reshape(len(part), count)
            places.append(part)
            tasks.append(np.column_stack([others, later[part], earlier[part]]))
    columns = np.ascontiguousarray(problem.standardized().T * np.sqrt(problem.norm_weights))
    variances = np.empty(len(pairs))
    variances[np.concatenate(places)] = np.concatenate(
        workers.run(_jackknife, (sample, columns), tasks, "Jackknife")
    )
    return variances


def _jackknife(shared: tuple[EdgeSample, Floats], nodes: Ints) -> Floats:
    """`nodes` has a row for each pair: the nodes that it is given, and then its own two."""
    sample, columns = shared
    count, R = nodes.shape[1] - 2, sample.R[nodes[:, :, None], nodes[:, None, :]]
    root = np.linalg.cholesky(R + COLLINEAR * np.eye(count + 2))
    vectors = np.linalg.inv(root) @ columns[nodes]
    along, across = root[:, -1, -2:].T[..., None] / np.hypot(*root[:, -1, -2:].T)[:, None]
    u, v = vectors[:, -2], along * vectors[:, -2] + across * vectors[:, -1]
    # Deleting a row takes u v / (1 - h) from the residuals' cross products, with h its leverage.
    leverage = (
        np.einsum("pki,pki->pi", vectors[:, :-2], vectors[:, :-2]) + sample.problem.norm_weights
    )
    left = np.maximum(1 - leverage, COLLINEAR)
    squares = np.maximum(1 - u * u / left, COLLINEAR) * np.maximum(1 - v * v / left, COLLINEAR)
    without = np.clip((along - u * v / left) / np.sqrt(squares), -_NEARLY_ONE, _NEARLY_ONE)
    changes = np.arctanh(without)
    changes -= changes.mean(axis=1, keepdims=True)
    # On Gaussian rows the jackknife is too large by about this factor.
    excess = sample.size / max(sample.size - count - 5, 1)
    return sample.variance.covariance(changes.T).variances / excess
