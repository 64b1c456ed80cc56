"""Densities on (0, 1) that are straight between knots: mixtures of triangles.

They describe the probability u = F(error) that a map gives its errors. With the weights `FLAT` the density is
one, and nothing changes. Saved weights refer to these knots.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

KNOTS = np.r_[0, special.ndtr(np.linspace(-3.5, 3.5, 21)), 1]
WIDTHS = np.diff(KNOTS)
FLAT = (np.r_[WIDTHS, 0] + np.r_[0, WIDTHS]) / 2
TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Shapes:
    """One density for each row of `weights`. Probabilities are (field, row)."""

    weights: np.ndarray

    @cached_property
    def _heights(self) -> np.ndarray:
        return self.weights / FLAT

    @cached_property
    def _below(self) -> np.ndarray:
        areas = (self._heights[:, 1:] + self._heights[:, :-1]) * WIDTHS / 2
        return np.pad(areas.cumsum(axis=1), ((0, 0), (1, 0)))

    @cached_property
    def mirrored(self) -> "Shapes":
        """Of 1 − u."""
        return Shapes(self.weights[:, ::-1])

    def _line(self, piece: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At the start of a piece: the probability below, the density and its slope."""
        rows = np.arange(len(self.weights))
        height = self._heights[rows, piece]
        return self._below[rows, piece], height, (self._heights[rows, piece + 1] - height) / WIDTHS[piece]

    def density(self, u: np.ndarray) -> np.ndarray:
        piece = np.searchsorted(KNOTS[1:-1], u)
        _, height, slope = self._line(piece)
        return height + slope * (u - KNOTS[piece])

    def cdf(self, u: np.ndarray) -> np.ndarray:
        piece = np.searchsorted(KNOTS[1:-1], u)
        (below, height, slope), step = self._line(piece), u - KNOTS[piece]
        return below + step * (height + slope * step / 2)

    def quantile(self, share: np.ndarray) -> np.ndarray:
        piece = np.zeros(share.shape, dtype=np.int8)
        for edge in self._below.T[1:-1]:
            piece += share > edge
        below, height, slope = self._line(piece)
        rest = share - below
        u = KNOTS[piece] + 2 * rest / (height + np.sqrt(np.maximum(height**2 + 2 * slope * rest, 0)))
        return np.clip(u, 1e-16, 1 - 1e-16)

    def ratio(self, scores: np.ndarray, side: np.ndarray) -> np.ndarray:
        """How many times as likely as under `FLAT` normal scores are; on a `side`, all that lies beyond them."""
        ratio = self.density(special.ndtr(scores))
        for sign, shapes in ((-1, self), (1, self.mirrored)):
            if (side == sign).any():
                tail = np.maximum(special.ndtr(-sign * scores), TINY)
                ratio = np.where(side == sign, shapes.cdf(tail) / tail, ratio)
        return ratio


TRIANGLES = Shapes(np.eye(len(KNOTS)))


def _moments() -> np.ndarray:
    """(triangle, 2): the mean of the normal score z, and that of z² − 1."""
    z = np.linspace(-8, 8, 3201)[:, None]
    masses = TRIANGLES.density(special.ndtr(z)) * np.exp(-(z**2) / 2)
    return (masses / masses.sum(axis=0)).T @ np.c_[z, z**2 - 1]


def standardized(weights: np.ndarray) -> np.ndarray:
    """The nearest weights, by KL divergence, whose normal scores have mean 0 and variance 1 over all rows together."""
    moments = _moments()

    def dual(tilt: np.ndarray) -> tuple[float, np.ndarray]:
        factors = np.exp(moments @ tilt)
        totals = weights @ factors
        return float(np.log(totals).mean()), (factors * (weights.T @ (1 / totals))) @ moments / len(weights)

    tilt = optimize.minimize(dual, np.zeros(2), jac=True, bounds=[(-3, 3)] * 2, tol=1e-12).x
    tilted = weights * np.exp(moments @ tilt)
    return tilted / tilted.sum(axis=1, keepdims=True)
