"""A quasi-Newton ascent in a box, as a generator so that a fit can be watched and left at any step."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

LARGEST_STEP = 4.0
# Trial points lie on this lattice. Otherwise flat directions amplify rounding errors step by step, and the same
# data in other units end at another point.
LATTICE = 2.0**-12


class Point(NamedTuple):
    x: np.ndarray
    value: float
    gradient: np.ndarray
    curvature: np.ndarray
    """An estimate of minus the Hessian: the outer products of the locations' gradients."""

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.curvature).all())


def _trust_step(gradient: np.ndarray, curvature: np.ndarray, radius: float) -> np.ndarray:
    """The Newton step, damped until it is no longer than `radius`."""
    sizes, axes = np.linalg.eigh(curvature)
    dampings = np.geomspace(1e-9, 1, 80) * (np.linalg.norm(gradient) / radius + 1e-30)
    steps = (axes.T @ gradient) / (np.maximum(sizes, 0) + dampings[:, None])
    fits = np.linalg.norm(steps, axis=1) <= radius * (1 + 1e-9)
    return axes @ steps[np.argmax(fits)]


def _boxed_step(
    point: Point, curvature: np.ndarray, radius: float, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Parameters that would leave the box stop at its wall, and the others are solved for again."""
    step = np.zeros_like(point.x)
    free = np.ones(len(point.x), dtype=bool)
    free &= ~((point.x <= low) & (point.gradient < 0) | (point.x >= high) & (point.gradient > 0))
    while free.any():
        pull = point.gradient[free] - curvature[np.ix_(free, ~free)] @ step[~free]
        step[free] = _trust_step(pull, curvature[np.ix_(free, free)], radius)
        inside = np.clip(point.x + step, low, high) - point.x
        blocked = free & (np.abs(inside - step) > 1e-12)
        step = inside
        if not blocked.any():
            break
        free &= ~blocked
    return step


def ascend(
    evaluate: Callable[[np.ndarray], Point],
    start: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    tolerance: float,
    most_evaluations: int,
) -> Iterator[Point]:
    """Yield the start and each better point, until a step gains less than `tolerance` and promises no more."""
    point = evaluate(np.clip(start, low, high))
    if not point.is_finite:
        return
    yield point
    curvature = point.curvature
    radius = 1.0
    gained = 0.0
    for _ in range(most_evaluations - 1):
        aim = point.x + _boxed_step(point, curvature, radius, low, high)
        inside = (aim > low + LATTICE) & (aim < high - LATTICE)
        aim = np.where(inside, np.round(aim / LATTICE) * LATTICE, np.where(aim - low < high - aim, low, high))
        step = aim - point.x
        promised = point.gradient @ step - step @ curvature @ step / 2
        if promised <= 0 and radius > 1e-3:
            radius /= 4
            continue
        if promised < tolerance / 4 and gained < tolerance:
            return
        trial = evaluate(aim)
        gained = trial.value - point.value if trial.is_finite else -np.inf
        if gained < promised / 4:
            radius = float(np.linalg.norm(step)) / (2 if gained > 0 else 3)
        elif gained > promised / 2:
            radius = min(max(radius, 2 * float(np.linalg.norm(step))), LARGEST_STEP)
        if gained > 0:
            curvature = _updated(curvature, step, point.gradient - trial.gradient)
            point = trial
            yield point
        elif radius < 1e-4:
            return


def _updated(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """BFGS with Powell's damping, which keeps the estimate positive definite."""
    expected = curvature @ step
    along = step @ expected
    if along <= 0:
        return curvature
    if step @ change < 0.2 * along:
        share = 0.8 * along / (along - step @ change)
        change = share * change + (1 - share) * expected
    return curvature - np.outer(expected, expected) / along + np.outer(change, change) / (step @ change)
