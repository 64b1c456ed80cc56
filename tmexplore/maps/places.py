"""Where each cell of a grid lies, and which cell lies at a given place."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from tmexplore.fields import Grid
from tmexplore.ordering.geometry import on_sphere

# A lone station is drawn as a disc of this share of the domain's diagonal.
LARGEST_DISC = 0.02


def unwrapped(lon: np.ndarray) -> np.ndarray:
    """Longitudes as one unbroken run, cut at their widest gap."""
    distinct = np.unique(lon[np.isfinite(lon)] % 360)
    gaps = np.diff(distinct, prepend=distinct[-1] - 360)
    start = distinct[gaps.argmax()] if gaps.max() > 1.5 * gaps[0] else distinct[0]
    return start + (lon % 360 - start) % 360


class _Lattice:
    """Cells on rows and columns, which become rectangles."""

    def __init__(
        self, axes: list[tuple[np.ndarray, np.ndarray]], cells: np.ndarray, geographic: bool
    ) -> None:
        self._geographic = geographic
        self.edges = [self._edges(centres) for centres, _ in axes]
        self._cells = np.full([len(edges) + 1 for edges in self.edges], -1, dtype=np.int32)
        self._cells[axes[0][1] + 1, axes[1][1] + 1] = cells

    def _edges(self, centres: np.ndarray) -> np.ndarray:
        if len(centres) == 1:
            return centres + np.array([-0.5, 0.5])
        padded = np.r_[2 * centres[0] - centres[1], centres, 2 * centres[-1] - centres[-2]]
        return (padded[1:] + padded[:-1]) / 2

    def find(self, points: np.ndarray) -> np.ndarray:
        x, y = points.T
        if self._geographic:
            x = self.edges[0][0] + (x - self.edges[0][0]) % 360
        return self._cells[np.searchsorted(self.edges[0], x), np.searchsorted(self.edges[1], y)]


class _Nearest:
    """Each cell takes the places nearest to it, up to about the distance to its neighbours."""

    def __init__(self, points: np.ndarray, shape: tuple[int, ...], geographic: bool) -> None:
        self._geographic = geographic
        cells = np.flatnonzero(np.isfinite(points).all(axis=1))
        space = np.full((len(points), 2 + geographic), np.nan)
        space[cells] = self._in_space(points[cells])
        tree = KDTree(space[cells])
        distances = tree.query(tree.data, [min(k, len(cells)) for k in (2, 5)])[0]
        reach, ghosts = distances[:, 1], np.empty((0, space.shape[1]))
        if len(shape) == 2 and min(shape) > 1:
            # A ring of empty cells around a curvilinear grid gives it a straight edge.
            mesh = space.reshape(*shape, -1)
            rims = [
                (mesh[0], mesh[1]),
                (mesh[-1], mesh[-2]),
                (mesh[:, 0], mesh[:, 1]),
                (mesh[:, -1], mesh[:, -2]),
            ]
            outer, inner = (np.concatenate(side) for side in zip(*rims, strict=True))
            ghosts, step = np.nan_to_num(2 * outer - inner), np.linalg.norm(outer - inner, axis=1)
            ghosts = ghosts[tree.query(ghosts)[0] > 0.7 * step]
            steps = [np.linalg.norm(np.gradient(mesh, axis=axis), axis=2).ravel()[cells] for axis in (0, 1)]
            reach = np.fmax(reach, np.fmax(*steps))
        else:
            reach = np.minimum(reach, LARGEST_DISC * np.linalg.norm(np.ptp(tree.data, axis=0)))
        self._tree = KDTree(np.r_[tree.data, ghosts])
        self._cells = np.r_[cells, np.full(len(ghosts) + 1, -1)].astype(np.int32)
        self._reach = np.r_[reach, np.zeros(len(ghosts) + 1)]

    def _in_space(self, points: np.ndarray) -> np.ndarray:
        return on_sphere(*points.T) if self._geographic else points

    def find(self, points: np.ndarray) -> np.ndarray:
        distance, index = self._tree.query(self._in_space(points), distance_upper_bound=self._reach.max())
        return np.where(distance <= self._reach[index], self._cells[index], -1)


class Places:
    """Two coordinates for every cell. Where the grid has none, its indices stand in."""

    def __init__(self, grid: Grid) -> None:
        self.geographic, self._shape = grid.geographic, grid.shape
        self._strip = 0.0
        if grid.points is None:
            columns = grid.shape[-1] if len(grid.shape) > 1 else int(np.ceil(np.sqrt(grid.size)))
            self.points = np.stack(np.divmod(np.arange(grid.size, dtype=float), columns)[::-1], axis=1)
            self.labels = ("column (no coordinates)", "row")
        else:
            self.points = np.pad(grid.points, ((0, 0), (0, 1)))[:, :2].copy()
            self.labels = (grid.axis_labels[0], (*grid.axis_labels, "")[1])
            if grid.points.shape[1] == 1:
                self._strip = float(np.nanmax(grid.points) - np.nanmin(grid.points)) / 8
        if self.geographic:
            self.points[:, 0] = unwrapped(self.points[:, 0].round(5))

    @cached_property
    def _finder(self) -> _Lattice | _Nearest:
        cells = np.flatnonzero(np.isfinite(self.points).all(axis=1))
        axes = [np.unique(column, return_inverse=True) for column in self.points[cells].T]
        slots = len(axes[0][0]) * len(axes[1][0])
        # A table of a masked grid lacks some cells, but its rows and columns are still evenly spaced.
        even = all(len(at) > 2 and np.diff(at).min() > 0.9 * np.quantile(np.diff(at), 0.8) for at, _ in axes)
        if slots <= len(cells) or (even and slots <= 5 * len(cells) and len(self._shape) == 1):
            lattice = _Lattice(axes, cells, self.geographic)
            if self._strip:
                lattice.edges[1] *= self._strip
            return lattice
        return _Nearest(self.points, self._shape, self.geographic)

    def find(self, points: np.ndarray) -> np.ndarray:
        """The cell at each of (M, 2) points, or −1."""
        cells, known = np.full(len(points), -1, dtype=np.int32), np.isfinite(points).all(axis=1)
        cells[known] = self._finder.find(points[known])
        return cells

    @cached_property
    def hull(self) -> np.ndarray:
        """Points whose bounding box, in any projection, holds all cells."""
        if not isinstance(self._finder, _Lattice):
            return self.points[np.isfinite(self.points).all(axis=1)]
        x, y = (np.linspace(edges[0], edges[-1], 61) for edges in self._finder.edges)
        return np.stack(np.meshgrid(x, y.clip(-90, 90) if self.geographic else y), axis=2).reshape(-1, 2)

    def describe(self, cell: int) -> str:
        x, y = self.points[cell]
        if self.geographic:
            return f"{degrees(y, 'NS', '.1f')} {degrees(x, 'EW', '.1f')}"
        return f"{x:.4g}, {y:.4g}".replace("-", "−")


def degrees(angle: float, letters: str, style: str = "g") -> str:
    angle = round((angle + 180) % 360 - 180, 6)
    return f"{abs(angle):{style}}°{letters[int(angle < 0)] if abs(angle) % 180 else ''}"
