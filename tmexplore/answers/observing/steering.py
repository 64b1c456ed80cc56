"""Moving draws until their scores reach the targets."""

from collections.abc import Callable

import numpy as np

from tmexplore.answers.observing.stages import Fields

# Of the latest steps, so many are combined into the next.
MEMORY = 6
# In standard deviations: no step asks for more than this, beyond the size of the miss.
TRUST = 3.0


def steer(
    start: np.ndarray,
    fields: Fields,
    misses: np.ndarray,
    gain: np.ndarray,
    attempt: Callable[[np.ndarray, np.ndarray], tuple[Fields, np.ndarray]],
    tolerance: np.ndarray | float,
    steps: int,
) -> None:
    """Solve misses(start + a @ gain) = 0 for each draw's a, by Anderson's method. `fields` become the best found.

    Args:
        start: (draw, rank), which gave `fields` and `misses`, (draw, observation).
        gain: (observation, rank). Each row raises about one score by one, and leaves the others.
        attempt: From the numbers of some draws and their new starts, to their fields and misses.
    """
    best, active = misses.copy(), np.arange(len(start))
    places, residuals = np.zeros((len(start), 1, len(gain))), misses[:, None]
    for _ in range(steps):
        is_open = (np.abs(best[active]) > tolerance).any(axis=1)
        active, places, residuals = active[is_open], places[is_open, -MEMORY:], residuals[is_open, -MEMORY:]
        if not len(active):
            break
        place = _next_place(places, residuals)
        tried, miss = attempt(active, start[active] + place @ gain)
        is_better = np.linalg.norm(miss, axis=1) < np.linalg.norm(best[active], axis=1)
        is_better &= np.isfinite(tried.values).all(axis=1)
        fields.put(active[is_better], tried.rows(is_better))
        best[active[is_better]] = miss[is_better]
        places = np.concatenate([places, place[:, None]], axis=1)
        residuals = np.concatenate([residuals, np.nan_to_num(miss)[:, None].clip(-1e6, 1e6)], axis=1)


def _next_place(places: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """A plain step from the combination of the earlier ones that misses least."""
    place, residual = places[:, -1], residuals[:, -1]
    if places.shape[1] == 1:
        return place + residual
    moves, changes = (np.diff(it, axis=1)[:, -places.shape[2] :] for it in (places, residuals))
    lengths = np.linalg.norm(changes, axis=2, keepdims=True) + 1e-300
    moves, changes = moves / lengths, changes / lengths
    gram = changes @ changes.mT + 1e-8 * np.eye(changes.shape[1])
    step = residual - (np.linalg.solve(gram, changes @ residual[..., None]) * (moves + changes)).sum(axis=1)
    longest = TRUST + np.abs(residual).max(axis=1, keepdims=True)
    return place + step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / longest, 1)
