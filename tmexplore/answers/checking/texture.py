"""Statistics of fine detail. Real fields are smooth in places and sharp in others, along fronts that move."""

import numpy as np
from scipy import sparse

from tmexplore.answers.checking.comparison import PATCH, Comparison, Finding, Sample
from tmexplore.answers.checking.pictures import histograms
from tmexplore.answers.checking.uncertainty import TINY

FEWEST_CELLS, FEWEST_FIELDS = 64, 5
# A front is told from a speckle by keeping its direction for about eight cells.
FRONT_PATCH = 64


def _fine_cells(comparison: Comparison) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The later half of the ranks, their four nearest earlier neighbours (4, rank), and where all five are seen."""
    climate = comparison.climate
    if climate.size < FEWEST_CELLS or len(comparison) < FEWEST_FIELDS:
        return None
    fine = np.arange(climate.size // 2, climate.size)
    near = climate.training.ordering.neighbors[fine, :4].T
    seen = np.all([comparison.seen[:, it] for it in (fine, *near)], axis=0)
    return (fine, near, seen) if seen.mean() > 0.1 else None


def _centred(sample: Sample) -> np.ndarray:
    """About each cell's median. Its mean would print a faint copy of every day's fronts on all the others."""
    return sample.anomalies - np.median(sample.anomalies, axis=0)


def unevenness(comparison: Comparison) -> Finding | None:
    """The share of a field's fine detail that would have to move, for each patch to hold its usual share.

    A cell's detail is its departure from the mean of its neighbours.
    """
    if (found := _fine_cells(comparison)) is None:
        return None
    fine, near, seen = found
    patches = comparison.climate.groups(comparison.climate.size // PATCH)[fine]
    counts = seen @ patches

    def of_each_field(sample: Sample) -> np.ndarray:
        values = _centred(sample)
        detail = values[:, fine] - sum(values[:, it] for it in near) / len(near)
        amounts = (np.abs(detail) * seen) @ patches
        usual = counts * amounts.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        shares, due = (it / (it.sum(axis=1, keepdims=True) + TINY) for it in (amounts, usual))
        return np.abs(shares - due).sum(axis=1) / 2

    draws, data = comparison.each(of_each_field)
    picture = histograms("share of a field's detail that is out of place", draws, data)
    return Finding(comparison.contrast_of_means(draws, data, is_ratio=True).worst(0.12), picture)


def alignment(comparison: Comparison) -> Finding | None:
    """How far the steps between cells in a patch share a direction that is not the usual one there.

    With e the direction of a step, a patch has the structure tensor T = Σ |step| e eᵀ. The statistic is
    Σ ‖T − T̄ tr T‖ / Σ tr T over the patches, where T̄ is the patch's mean tensor with the trace 1.
    """
    climate, found = comparison.climate, _fine_cells(comparison)
    points = climate.training.points
    if found is None or points is None or points.shape[1] < 2:
        return None
    fine, near, seen = found
    start, end = np.tile(fine, len(near)), near.ravel()
    directions = points[end] - points[start]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    patches = climate.groups(climate.size // FRONT_PATCH)[start]
    tensors = sparse.hstack([patches * (a * b)[:, None] for a in directions.T for b in directions.T], "csr")

    def of_each_field(sample: Sample) -> np.ndarray:
        values = _centred(sample)
        steps = np.abs(values[:, end] - values[:, start]) * np.tile(seen, len(near))
        traces = steps @ patches
        own = (steps @ tensors).reshape(len(steps), -1, patches.shape[1])
        usual = own.sum(axis=0) / (traces.sum(axis=0) + TINY)
        return np.linalg.norm(own - usual * traces[:, None], axis=1).sum(axis=1) / (traces.sum(axis=1) + TINY)

    draws, data = comparison.each(of_each_field)
    picture = histograms("alignment of a field's steps", draws, data)
    return Finding(comparison.contrast_of_means(draws, data, is_ratio=True).worst(0.15), picture)
