"""The exact maximin sequence, found many locations at a time.

The greedy rule takes the location farthest from all taken so far. Distances only shrink, so a location
that is out of reach of every better one is certain to be taken at its present distance. All such
locations are taken together, and sorting by those distances gives back the greedy sequence.
"""

import numpy as np

from tmexplore.ordering.metrics import TIE, Metric
from tmexplore.progress import Advance

FEWEST_CANDIDATES = 512
MOST_PAIRS = 1 << 21


def _level(distance: np.ndarray) -> np.ndarray:
    """Larger for a larger distance, and equal for tied ones. The offset keeps round numbers off the edges."""
    return np.floor(np.log(np.maximum(distance, 1e-300)) / TIE + 0.37).astype(np.int64)


def _tie_breaks(size: int) -> np.ndarray:
    """A fixed scramble of the indices. Taking tied locations in a row would make each wait for the last."""
    mixed = np.arange(1, size + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.argsort(np.argsort(mixed))


def most_central(metric: Metric) -> int:
    return int(np.argmin(_level(metric.distance_from_centre())))


def maximin_sequence(metric: Metric, taken: np.ndarray, advance: Advance) -> tuple[np.ndarray, np.ndarray]:
    """The other locations in maximin order after those `taken`, and each one's distance to all before it."""
    waiting = np.setdiff1d(np.arange(metric.size), taken)
    tie_break = _tie_breaks(metric.size)
    distance = metric.distance_to_nearest(waiting, taken, np.inf)
    highest = _level(distance).max()
    # One integer holds level and tie-break. Distances far below the limit of float64 share a level.
    lowest = -(2**62) // metric.size

    def priority(members: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return np.maximum(_level(distance) - highest, lowest) * metric.size + tie_break[members]

    sequence, spacing = [], []
    n_taken = len(taken)
    while len(waiting):
        reach = distance.max()
        best = _best_candidates(metric, waiting, priority(waiting, distance), reach, n_taken)
        members, current = waiting[best], distance[best]
        threshold = priority(members, current).min()
        one, other, gap = metric.close_pairs(members, reach)
        is_open, is_taken = np.ones(len(best), dtype=bool), np.zeros(len(best), dtype=bool)
        rating = priority(members, current)
        while is_open.any():
            live = is_open[one] & is_open[other] & (gap < np.maximum(current[one], current[other]))
            one, other, gap = one[live], other[live], gap[live]
            certain = is_open.copy()
            certain[np.where(rating[one] < rating[other], one, other)] = False
            for winner, loser in ((one, other), (other, one)):
                hit = certain[winner]
                np.minimum.at(current, loser[hit], gap[hit])
                rating[loser[hit]] = priority(members[loser[hit]], current[loser[hit]])
            is_taken |= certain
            is_open &= ~certain & (rating >= threshold)
        chosen = np.flatnonzero(is_taken)
        chosen = chosen[np.argsort(-rating[chosen])]
        sequence.append(members[chosen])
        spacing.append(current[chosen])
        waiting, distance = np.delete(waiting, best[chosen]), np.delete(distance, best[chosen])
        if len(waiting):
            np.minimum(distance, metric.distance_to_nearest(waiting, members[chosen], reach), out=distance)
        n_taken += len(chosen)
        advance(len(chosen))
    return np.concatenate(sequence), np.concatenate(spacing)


def _best_candidates(
    metric: Metric, waiting: np.ndarray, priority: np.ndarray, reach: float, n_taken: int
) -> np.ndarray:
    """Positions of the best waiting locations: as many as keep the pairs among them few."""
    count = min(max(8 * n_taken, FEWEST_CANDIDATES), metric.most_candidates, len(waiting))
    while True:
        best = np.argpartition(-priority, count - 1)[:count]
        allowed = min(MOST_PAIRS, 2 * len(waiting) + 8 * count)
        if count <= FEWEST_CANDIDATES or metric.count_close_pairs(waiting[best], reach) <= allowed:
            return best
        count //= 2
