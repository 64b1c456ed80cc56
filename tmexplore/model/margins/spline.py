"""Increasing splines whose slope is linear between knots and constant beyond, so that they invert in closed form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tmexplore.model.runtime.compiler import Array, Compiled, Number, loop, maximum, minimum, sqrt, where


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
        left = self.slopes[:-1]
        right = self.slopes[1:]
        heights = self.start + np.pad(np.cumsum(widths * (left + right) / 2, axis=0), ((1, 0), (0, 0)))
        heights, curvatures, slopes = map(
            np.ascontiguousarray, (heights, (right - left) / widths, self.slopes)
        )
        return heights, curvatures, slopes

    def _through(
        self, x: np.ndarray, ranks: slice | np.ndarray, is_inverse: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        is_local = self.slopes.shape[1] > 1
        tables = [np.ascontiguousarray(it[:, ranks]) for it in self.tables] if is_local else self.tables
        rows = np.ascontiguousarray(x, float).reshape((-1, x.shape[-1]) if is_local and x.size else (1, -1))
        assert not is_local or not x.size or rows.shape[1] == tables[0].shape[1]
        values = np.empty(rows.shape)
        slopes = np.empty(rows.shape)
        knots = np.ascontiguousarray(self.knots, float)
        _spline(
            rows, knots, *tables, values, slopes, count=len(knots), is_local=is_local, is_inverse=is_inverse
        )
        return values.reshape(x.shape), slopes.reshape(x.shape)

    def forward(
        self, x: np.ndarray, ranks: slice | np.ndarray = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values and the slopes at x."""
        return self._through(x, ranks, is_inverse=False)

    def inverse(self, y: np.ndarray, ranks: slice | np.ndarray = slice(None)) -> np.ndarray:
        return self._through(y, ranks, is_inverse=True)[0]


@Compiled
def _spline(
    given: Array,
    knots: Array,
    heights: Array,
    curvatures: Array,
    slopes: Array,
    values: Array,
    slopes_there: Array,
    *,
    count: int,
    is_local: bool,
    is_inverse: bool,
) -> None:
    def piece(number: int, column: Number | int) -> list[Number]:
        return [
            knots[number],
            heights[number, column],
            slopes[number, column],
            curvatures[min(number, count - 2), column],
        ]

    shared = [] if is_local else [piece(number, 0) for number in range(count)]
    edge = int(is_inverse)
    for row in loop(given.shape[0]):
        for column in loop(given.shape[1]):
            x = given[row, column]
            pieces = shared or [piece(number, column) for number in range(count)]
            found = pieces[0]
            for later in pieces[1:-1]:
                found = [where(x < later[edge], old, new) for old, new in zip(found, later, strict=True)]
            knot, height, left_slope, curvature = found
            inside = minimum(maximum(x, pieces[0][edge]), pieces[-1][edge])
            if is_inverse:
                rise = inside - height
                slope = sqrt(maximum(left_slope * left_slope + 2 * curvature * rise, 1e-300))
                values[row, column] = knot + 2 * rise / (left_slope + slope) + (x - inside) / slope
            else:
                run = inside - knot
                slope = left_slope + curvature * run
                values[row, column] = height + run * (left_slope + slope) / 2 + (x - inside) * slope
                slopes_there[row, column] = slope


def _pieces(x: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """By counting edges, which for so few is several times faster than a search."""
    piece = np.zeros_like(x, dtype=np.int8)
    for edge in edges[1:-1]:
        piece += (x >= edge).view(np.int8)
    return piece.astype(np.intp)


def basis(x: np.ndarray, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(..., K) each: times the slopes at the knots, these give the spline's values and slopes at x."""
    heights, curvatures, _ = Spline(knots, np.eye(len(knots))).tables
    inside = np.clip(x, knots[0], knots[-1])
    piece = _pieces(x, knots)
    run = (inside - knots.take(piece))[..., None]
    left_slope = np.eye(len(knots))[piece]
    slope = left_slope + curvatures[piece] * run
    return heights[piece] + run * (left_slope + slope) / 2 + (x - inside)[..., None] * slope, slope
