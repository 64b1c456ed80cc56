"""Increasing splines whose slope is linear between knots and constant beyond, so that they invert in closed form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Spline:
    """Values are (field, rank). Where each location has its own spline, `ranks` says which those are."""

    knots: np.ndarray
    """(K,)."""
    slopes: np.ndarray
    """(K, N) at the knots, or (K, 1) for all locations."""
    start: np.ndarray | float = 0.0
    """The value at the first knot."""

    @cached_property
    def tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values at the knots, the second derivatives between them, and the slopes."""
        widths = np.diff(self.knots)[:, None]
        left, right = self.slopes[:-1], self.slopes[1:]
        heights = self.start + np.pad(np.cumsum(widths * (left + right) / 2, axis=0), ((1, 0), (0, 0)))
        heights, bends, slopes = map(np.ascontiguousarray, (heights, (right - left) / widths, self.slopes))
        return heights, bends, slopes

    @cached_property
    def _columns(self) -> np.ndarray:
        return np.arange(self.slopes.shape[1])

    def _at(self, piece: np.ndarray, ranks: slice | np.ndarray) -> list[np.ndarray]:
        size = self.slopes.shape[1]
        index = piece if size == 1 else piece * size + self._columns[ranks]
        return [table.ravel()[index] for table in self.tables]

    def forward(
        self, x: np.ndarray, ranks: slice | np.ndarray = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values and the slopes at x."""
        inside = np.minimum(np.maximum(x, self.knots[0]), self.knots[-1])
        piece = _pieces(x, self.knots)
        height, bend, left_slope = self._at(piece, ranks)
        run = inside - self.knots[piece]
        slope = left_slope + bend * run
        return height + run * (left_slope + slope) / 2 + (x - inside) * slope, slope

    def inverse(self, y: np.ndarray, ranks: slice | np.ndarray = slice(None)) -> np.ndarray:
        heights = self.tables[0] if self.slopes.shape[1] == 1 else self.tables[0][:, ranks]
        inside = np.minimum(np.maximum(y, heights[0]), heights[-1])
        piece = _pieces(y, heights)
        height, bend, left_slope = self._at(piece, ranks)
        rise = inside - height
        slope = np.sqrt(np.maximum(left_slope**2 + 2 * bend * rise, 1e-300))
        return self.knots[piece] + 2 * rise / (left_slope + slope) + (y - inside) / slope


def _pieces(x: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """By counting edges, which for so few is several times faster than a search."""
    piece = np.zeros_like(x, dtype=np.int8)
    for edge in edges[1:-1]:
        piece += (x >= edge).view(np.int8)
    return piece.astype(np.intp)


def basis(x: np.ndarray, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(..., K) each: times the slopes at the knots, these give the spline's values and slopes at x."""
    heights, bends, _ = Spline(knots, np.eye(len(knots))).tables
    inside, piece = np.clip(x, knots[0], knots[-1]), _pieces(x, knots)
    run, left_slope = (inside - knots.take(piece))[..., None], np.eye(len(knots))[piece]
    slope = left_slope + bends[piece] * run
    return heights[piece] + run * (left_slope + slope) / 2 + (x - inside)[..., None] * slope, slope
