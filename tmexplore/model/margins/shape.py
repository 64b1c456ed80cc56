"""Each location's own skewness and tails: a spline of its standardised value, smoothed over space."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tmexplore.model.margins.censored import Cells, Observed
from tmexplore.model.margins.spline import Spline, basis
from tmexplore.model.margins.step import Forcing, MarginStep, Rows
from tmexplore.model.spatial import NEAR, WIDE, Pooling, Surroundings

KNOTS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
# The value at the first knot, and the slopes.
IDENTITY = np.r_[KNOTS[0], np.ones(len(KNOTS))]
SLOPES = (0.3, 4.0)
ANCHORS = 1500
MOST_FIELDS = 120
POOLINGS = (Pooling(WIDE, 1, 0.1), Pooling(WIDE, 4, 0.2), Pooling(WIDE, 0, 1.0))
# Few fields show skewness well and tails badly, so slopes that stretch both ends alike are held back far more.
_MIRROR = np.eye(len(KNOTS))[::-1]
RIDGE = np.pad(0.3 * np.eye(len(KNOTS)) + 10 * ((np.eye(len(KNOTS)) + _MIRROR) / 2 - 1 / len(KNOTS)), (1, 0))
# Log-likelihood per value.
USEFUL_GAIN = 0.012


@dataclass(frozen=True, eq=False)
class Shape(MarginStep, name="shape"):
    mean: np.ndarray
    scale: np.ndarray
    coefficients: np.ndarray
    """(1 + K, N), as in `IDENTITY`."""

    @cached_property
    def _spline(self) -> Spline:
        return Spline(KNOTS, self.coefficients[1:], self.coefficients[0])

    def forward(self, values: np.ndarray, ranks: slice, forcing: Forcing) -> tuple[np.ndarray, np.ndarray]:
        mean = self.mean[ranks]
        scale = self.scale[ranks]
        standard, slope = self._spline.forward((values - mean) / scale, ranks)
        return mean + scale * standard, np.log(slope)

    def inverse(self, values: np.ndarray, ranks: Rows, forcing: Forcing) -> np.ndarray:
        mean = self.mean[ranks]
        scale = self.scale[ranks]
        return mean + scale * self._spline.inverse((values - mean) / scale, ranks)

    def describe(self) -> list[str]:
        return ["Each location has its own skewness and tails, smoothed over space."]


class _Likelihood:
    """Of standardised values, as a function of each location's coefficients, (N, 1 + K). It is concave."""

    def __init__(self, observed: Observed) -> None:
        self.observed = observed
        heights, slopes = basis(observed.values.T, KNOTS)
        self.heights = np.concatenate([np.ones((*heights.shape[:2], 1)), heights], axis=2)
        self.slopes = np.concatenate([np.zeros((*heights.shape[:2], 1)), slopes], axis=2)
        self.exact = observed.exact.T

    def transform(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, slope = ((part @ coefficients[..., None])[..., 0] for part in (self.heights, self.slopes))
        return values.T, slope

    def quadratic(self, coefficients: np.ndarray) -> np.ndarray:
        """(N, 1 + K, 2 + K): H, and beside it H c + g, whose solution is Newton's next point."""
        values, slope = self.transform(coefficients)
        _, pull, curvature = self.observed.normal_terms(values)
        relative = self.slopes * (self.exact / slope)[..., None]
        hessian = (self.heights * curvature.T[..., None]).mT @ self.heights + relative.mT @ relative
        gradient = (pull.T[:, None] @ self.heights).mT + relative.sum(axis=1)[..., None]
        return np.concatenate([hessian, hessian @ coefficients[..., None] + gradient], axis=2)


def _solve(quadratics: np.ndarray, surroundings: Surroundings, pooling: Pooling) -> np.ndarray:
    pooled = surroundings.pooled(quadratics, pooling)
    ridge = RIDGE + 1e-4 * np.eye(len(IDENTITY))
    solution = np.linalg.solve(pooled[..., :-1] + ridge, (pooled[..., -1] + ridge @ IDENTITY)[..., None])[
        ..., 0
    ]
    slopes = np.clip(solution[..., 1:], *SLOPES)
    # A slope that is held back must not move the spline's middle.
    start = solution[..., :1] + (solution[..., 1:] - slopes) @ basis(np.zeros(1), KNOTS)[0].T
    return np.concatenate([start, slopes], axis=-1)


class _Validation:
    """The gain in log-likelihood per new value, to second order, from the quadratics of two halves of the fields."""

    def __init__(self, quadratics: list[np.ndarray], surroundings: Surroundings, count: int) -> None:
        self.surroundings, self.count = surroundings, count
        self.hessian = (quadratics[0] + quadratics[1])[..., :-1]
        # The halves share one mean and scale, so along those two directions they can only contradict each other.
        affine = np.c_[np.eye(len(IDENTITY))[0], IDENTITY]
        across = self.hessian @ affine
        projection = across @ np.linalg.solve(affine.T @ across + 1e-6 * np.eye(2), affine.T[None])
        gradients = (own[..., -1:] - own[..., :-1] @ IDENTITY[:, None] for own in quadratics)
        self.halves = [2 * (gradient - projection @ gradient) for gradient in gradients]

    def fit(self, gradient: np.ndarray, pooling: Pooling) -> np.ndarray:
        quadratic = np.concatenate([self.hessian, self.hessian @ IDENTITY[:, None] + gradient], axis=2)
        return _solve(quadratic, self.surroundings, pooling)

    def _gain(self, fitted_to: np.ndarray, judged_by: np.ndarray, pooling: Pooling) -> float:
        step = (self.fit(fitted_to, pooling) - IDENTITY)[..., None]
        return float((step * (judged_by - self.hessian @ step / 2)).sum()) / self.count

    def gain(self, pooling: Pooling) -> float:
        """A fit to half pays twice the noise of a fit to all, whose own gain is flattered by it once."""
        one, other = self.halves
        crossed = self._gain(one, other, pooling) + self._gain(other, one, pooling)
        return (crossed + self._gain((one + other) / 2, (one + other) / 2, pooling)) / 3


def _as_if_new(standard: np.ndarray, degrees: int) -> np.ndarray:
    """Values standardised by their own moments have light tails. This makes Gaussian ones Gaussian again."""
    share = np.minimum(standard**2 * len(standard) / degrees**2, 0.97)
    return np.copysign(np.sqrt(-(degrees - 1.5) * np.log1p(-share)), standard)


def _independent_fields(standard: np.ndarray) -> float:
    """How many the fields are worth, if each resembles the one before."""
    lag = max(np.mean(standard[1:] * standard[:-1]) / np.mean(standard**2), 0) ** 2
    return max(len(standard) * (1 - lag) / (1 + lag), 1)


def learn_shape(
    observed: Observed,
    cells: Cells,
    points: np.ndarray | None,
    roughness: Callable[[np.ndarray, Observed], float],
    is_bounded: bool = False,
) -> Shape | None:
    """The shape that predicts left-out fields best, or None if the values are Gaussian enough.

    It is learned at the first ranks, which are spread evenly. A shape that varies makes a smooth field rough,
    so it must also pay for what it adds to `roughness`, the log of the scale of a prediction's error.
    Bounded values are seldom Gaussian and their draws gain more than their score, so there it need only not lose.
    """
    size = min(observed.values.shape[1], ANCHORS)
    degrees = len(observed.values) - observed.effects.shape[1]
    if degrees < 6:
        return None
    anchors = observed.part(slice(None), slice(size))
    standard = (anchors.values - cells.coefficients[0, :size]) / cells.scale[:size]
    known = anchors.holding(standard).thinned(MOST_FIELDS)
    fresh = anchors.holding(_as_if_new(standard, degrees) if anchors.exact.all() else standard).thinned(
        MOST_FIELDS
    )
    around = Surroundings(None if points is None else points[:size])
    identity = np.tile(IDENTITY, (size, 1))
    count = max(int(known.exact.sum()), 1)
    # Fields that follow each other are alike, so they stay together.
    halves = slice(len(known.values) // 2), slice(len(known.values) // 2, None)
    folds = [_Likelihood(fresh.part(half, slice(None))) for half in halves]
    quadratics = [fold.quadratic(identity) for fold in folds]
    validation = _Validation(quadratics, around, int(known.seen.sum()))

    def error_scale(fits: list[np.ndarray]) -> float:
        """Each half of the fields under the shape that the other half gives."""
        values, log_slopes = np.empty((2, *known.values.shape))
        for half, fit in zip(halves, reversed(fits), strict=True):
            shaped, slope = Spline(KNOTS, fit.T[1:], fit[:, 0]).forward(known.values[half])
            values[half] = shaped
            log_slopes[half] = np.log(slope)
        return roughness(values * cells.scale[:size], known) - float(log_slopes[known.exact].sum()) / count

    gains = {pooling: gain for pooling in POOLINGS if (gain := validation.gain(pooling)) > USEFUL_GAIN / 3}
    plain = error_scale([identity] * 2) if gains else 0.0
    for pooling in gains:
        gains[pooling] += plain - error_scale([validation.fit(half, pooling) for half in validation.halves])
    least_gain = 0.0 if is_bounded else USEFUL_GAIN + 0.4 / _independent_fields(standard * anchors.seen)
    if not gains or max(gains.values()) < least_gain + 6 / count:
        return None
    best = max(gains, key=lambda pooling: gains[pooling])
    coefficients = _solve(quadratics[0] + quadratics[1], around, best)
    for _ in range(2):
        coefficients = _solve(np.add(*(fold.quadratic(coefficients) for fold in folds)), around, best)
    if size < len(cells.scale):
        between = Surroundings(points, None if points is None else points[:size]).average(coefficients, NEAR)
        coefficients = (
            np.broadcast_to(between[:1], (len(cells.scale), len(IDENTITY))) if points is None else between
        )
    return Shape(cells.coefficients[0], cells.scale, np.ascontiguousarray(coefficients.T))
