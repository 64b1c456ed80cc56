"""The last, small step for observations without error: their own cells make up what steering has left."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tmexplore.answers.observing.network import Network

STEPS = 40
# As shares of how much the quantity varies.
MET, NEARLY_MET = 1e-13, 1e-6


def meet(values: np.ndarray, network: Network, bounds: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Change (draw, rank) in place, within the `bounds` (2, rank). Returns which observations are not met.

    A cell moves by its `sizes`, and less near a bound, so that dry cells stay dry where they can.
    """
    ranks = np.unique(network.weights.indices)
    weights, wanted = network.weights[:, ranks], network.values - network.offsets
    (low, high), sizes = bounds[:, ranks], sizes[ranks].copy()
    scales = weights @ sizes + 1e-3 * np.abs(wanted)
    own = values[:, ranks]
    for end, bound in zip(network.read(bounds), (low, high), strict=True):
        cells = weights[np.flatnonzero(network.values == end)].indices
        own[:, cells], sizes[cells] = bound[cells], 0
    for draw in own:
        _project(draw, weights, wanted, low, high, sizes, MET * scales)
    is_met = np.abs((weights @ own.T).T - wanted).max(axis=0) <= NEARLY_MET * scales
    values[:, ranks] = own
    is_cell = is_met & (np.diff(weights.indptr) == 1) & (weights.sum(axis=1) == 1)
    values[:, ranks[weights.indices[weights.indptr[:-1][is_cell]]]] = network.values[is_cell]
    return ~is_met


def _project(
    draw: np.ndarray,
    weights: sparse.csr_array,
    wanted: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    sizes: np.ndarray,
    tolerance: np.ndarray,
) -> None:
    on_bound, before = 1e-3 * sizes, np.zeros(len(wanted))
    for _ in range(STEPS):
        misses = wanted - weights @ draw
        if (np.abs(misses) <= tolerance).all() or (np.abs(misses - before) <= tolerance).all():
            return
        mobility = np.minimum(np.minimum(draw - low, high - draw), sizes) + on_bound
        gram = (weights * mobility) @ weights.T
        ridge = np.where(gram.diagonal() > 0, 1e-10 * gram.diagonal(), 1)
        moved = draw + mobility * (
            weights.T @ splu(sparse.csc_array(gram + sparse.diags_array(ridge))).solve(misses)
        )
        draw[:], before = moved.clip(low, high), misses
        on_bound[moved != draw] *= 0.03
