"""Locations in maximin order, with their length scales and neighbour sets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tmexplore.errors import InputError, check_integer
from tmexplore.ordering.geometry import canonical_order, embed
from tmexplore.ordering.maximin import maximin_sequence, most_central
from tmexplore.ordering.metrics import Correlation, Euclidean, Metric
from tmexplore.progress import track


@dataclass(frozen=True, eq=False)
class Ordering:
    """Row i of each array describes the location of rank i."""

    order: np.ndarray
    """Its index among the modelled locations."""
    neighbors: np.ndarray
    """The ranks of its nearest earlier locations, nearest first; -1 pads."""
    length_scales: np.ndarray
    """ℓ: its distance to the nearest earlier location, in multiples of `unit`."""
    unit: float
    """ℓ₁ = ℓ₂² / ℓ₆ as a distance; on the globe a chord of the unit sphere."""

    @cached_property
    def ranks(self) -> np.ndarray:
        """The rank of each modelled location: the inverse of `order`."""
        ranks = np.empty_like(self.order)
        ranks[self.order] = np.arange(len(self.order))
        return ranks


def _metric(points: np.ndarray | None, values: np.ndarray | None, workers: int = 1) -> Metric:
    if values is not None:
        return Correlation(values, points)
    if points is None:
        raise InputError(
            "These fields have no coordinates to order by. Name them with coords=(x, y) in open_fields, "
            "or use metric='correlation'."
        )
    return Euclidean(points, workers)


def maximin_ordering(
    coords: np.ndarray | None,
    geographic: bool = False,
    max_neighbors: int = 30,
    values: np.ndarray | None = None,
    progress: bool | None = None,
    workers: int = 1,
) -> Ordering:
    """Order (N, d) coordinates by distance, or by the correlation of (n, N) `values` if they are given."""
    check_integer("max_neighbors", max_neighbors, 1)
    if coords is None:
        canonical = np.arange(0 if values is None else values.shape[1])
        metric = _metric(None, values)
    else:
        points = embed(coords, geographic)
        canonical = canonical_order(points)
        metric = _metric(points[canonical], None if values is None else values[:, canonical], workers)
    if metric.size < 2:
        raise InputError(f"An ordering needs at least 2 locations, not {metric.size}.")

    with track("Ordering locations", 2 * metric.size, progress) as advance:
        first = np.array([most_central(metric)])
        rest, spacing = maximin_sequence(metric, first, advance)
        if spacing[-1] == 0:
            raise InputError("Two locations coincide. Open the data with open_fields, which merges them.")
        order = np.r_[first, rest]
        neighbors = metric.earlier_neighbors(order, 0, max_neighbors, advance)
    unit = float(spacing[0] ** 2 / spacing[:5][-1])
    return Ordering(canonical[order], neighbors, np.r_[1.0, spacing / unit], unit)


def order_gaps_last(
    ordering: Ordering, is_gap: np.ndarray, points: np.ndarray | None, values: np.ndarray | None = None
) -> Ordering:
    """Continue the maximin order into the gaps, after every observed location.

    The arguments are by rank, with `points` already embedded, and the new `order` holds old ranks.
    Only the rows of the gaps get new neighbours and length scales: the others are never predicted.
    """
    metric = _metric(points, values)
    observed = np.flatnonzero(~is_gap)
    with track("Ordering the gaps", 2 * int(is_gap.sum())) as advance:
        gaps, spacing = maximin_sequence(metric, observed, advance)
        order = np.r_[observed, gaps]
        neighbors = np.full_like(ordering.neighbors, -1)
        neighbors[len(observed) :] = metric.earlier_neighbors(
            order, len(observed), neighbors.shape[1], advance
        )
    scales = np.r_[ordering.length_scales[observed], spacing / ordering.unit]
    return Ordering(order, neighbors, scales, ordering.unit)
