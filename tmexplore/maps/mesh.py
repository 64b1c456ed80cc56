"""Cells whose shapes the file gives: polygons, or the nodes of a mesh of triangles."""

import numpy as np
from scipy.spatial import KDTree

from tmexplore.maps.finders import in_space

# Most points lie in one of the few triangles with the nearest centres. Only slivers need the wider search.
CANDIDATES = (range(1, 4), range(4, 33))
# A point on an edge belongs to both sides, whatever the rounding.
SLACK = 1e-7


class Triangles:
    """A point belongs to the cell of the corner that has most weight in the triangle around it.

    With the corners as columns of M, the weights are M⁻¹p: on the sphere for unit vectors, and on the plane for
    (x, y, 1).
    """

    def __init__(self, corners: np.ndarray, cells: np.ndarray, geographic: bool) -> None:
        """`corners` is (T, 3, 2), and `cells` (T, 3) has the cell of each."""
        known = np.isfinite(corners).all(axis=(1, 2))
        self.corners, self._geographic = corners[known].reshape(-1, 2), geographic
        self._origin = self.corners[0] if known.any() and not geographic else np.zeros(2)
        space = self._lifted(self.corners).reshape(-1, 3, 3)
        centres = space.mean(axis=1)
        radii = np.linalg.norm(space - centres[:, None], axis=2).max(axis=1)
        has_area = np.abs(np.linalg.det(space)) > 1e-6 * radii**2
        has_area &= (space != np.roll(space, 1, axis=1)).any(axis=2).all(axis=1)
        centres, radii, self._cells = centres[has_area], radii[has_area], cells[known][has_area]
        self._inverses = np.linalg.inv(space[has_area].swapaxes(1, 2))
        # A tree for each size, or the small triangles beside a large one would crowd it out of every search.
        sizes = np.floor(np.log(radii) / np.log(3))
        groups = [np.flatnonzero(sizes == size) for size in np.unique(sizes)[::-1]]
        self._groups = [
            (members, KDTree(centres[members]), 1.01 * radii[members].max()) for members in groups
        ]

    @classmethod
    def of_polygons(cls, polygons: np.ndarray, geographic: bool) -> "Triangles":
        """Each of (cells, k, 2) polygons as a fan from its first corner."""
        fans = [polygons[:, [0, i, i + 1]] for i in range(1, polygons.shape[1] - 1)]
        cells = np.tile(np.arange(len(polygons)), len(fans))
        return cls(np.concatenate(fans), np.repeat(cells[:, None], 3, axis=1), geographic)

    def _lifted(self, points: np.ndarray) -> np.ndarray:
        if self._geographic:
            return in_space(points, True)
        return np.c_[points - self._origin, np.ones(len(points))]

    def stack(self, points: np.ndarray) -> np.ndarray:
        space, cells = self._lifted(points), np.full(len(points), -1, dtype=np.int32)
        searching = [np.arange(len(points))] * len(self._groups)
        for ranks in CANDIDATES:
            for group, (members, tree, radius) in enumerate(self._groups):
                rows = searching[group][cells[searching[group]] < 0]
                near = tree.query(space[rows], ranks, distance_upper_bound=radius)[1]
                searching[group] = rows[near[:, -1] < tree.n]
                for candidate in near.T:
                    asked = (candidate < tree.n) & (cells[rows] < 0)
                    cells[rows[asked]] = self._owners(members[candidate[asked]], space[rows[asked]])
        return cells[None]

    def _owners(self, triangles: np.ndarray, space: np.ndarray) -> np.ndarray:
        weights = np.einsum("tij,tj->ti", self._inverses[triangles], space)
        return np.where(weights.min(axis=1) >= -SLACK, self._cells[triangles, weights.argmax(axis=1)], -1)
