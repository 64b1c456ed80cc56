"""Where each cell of a grid lies, and which cell lies at a given place."""

from functools import cached_property

import numpy as np

from tmexplore.fields import Grid
from tmexplore.maps.finders import Lattice, Nearest, sealed, usual_ends
from tmexplore.maps.mesh import Triangles
from tmexplore.maps.numerals import signed


def unwrapped(lon: np.ndarray) -> np.ndarray:
    """Longitudes as one unbroken run, cut at their widest gap."""
    distinct = np.unique(lon[np.isfinite(lon)] % 360)
    gaps = np.diff(distinct, prepend=distinct[-1] - 360)
    start = distinct[gaps.argmax()] if gaps.max() > 1.5 * gaps[0] else distinct[0]
    return start + (lon % 360 - start) % 360


class Places:
    """Two coordinates for every cell. Where the grid has none, its indices stand in."""

    def __init__(self, grid: Grid) -> None:
        self.geographic, self._grid = grid.geographic, grid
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
    def _finder(self) -> Lattice | Triangles | Nearest:
        cells = np.flatnonzero(np.isfinite(self.points).all(axis=1))
        return (
            self._mesh(cells)
            or self._lattice(cells)
            or Nearest(self.points, self._grid.shape, self.geographic)
        )

    def _mesh(self, cells: np.ndarray) -> Triangles | None:
        geometry = self._grid.geometry
        if (nodes := geometry.triangles()) is not None:
            mesh = Triangles(self.points[nodes], nodes, self.geographic)
        elif (polygons := geometry.polygons()) is not None:
            mesh = Triangles.of_polygons(polygons, self.geographic)
        else:
            return None
        # Shapes that do not hold their own cells are in other units, or are damaged.
        some = cells[:: len(cells) // 2000 | 1]
        return mesh if np.mean(mesh.stack(self.points[some])[0] == some) > 0.8 else None

    def _lattice(self, cells: np.ndarray) -> Lattice | None:
        axes = [np.unique(column, return_inverse=True) for column in self.points[cells].T]
        slots = len(axes[0][0]) * len(axes[1][0])
        # A table of a masked grid lacks some cells, but its rows and columns are still evenly spaced.
        even = all(len(at) > 2 and np.diff(at).min() > 0.9 * np.quantile(np.diff(at), 0.8) for at, _ in axes)
        if slots > len(cells) and not (even and slots <= 5 * len(cells) and len(self._grid.shape) == 1):
            return None
        ends = [usual_ends(centres) for centres, _ in axes]
        ends[1] *= self._strip or 1
        for axis, edges in enumerate((self._grid.geometry.edges() or [])[:2]):
            centres, slot = axes[axis]
            own = self._grid.coords[self._grid.axes.names[axis]]
            rows = np.unravel_index(cells, self._grid.shape)[self._grid.dims.index(own.dims[0])]
            offsets = np.empty((len(centres), 2))
            offsets[slot] = (edges - own.values[:, None])[rows]
            ends[axis] = sealed(centres[:, None] + offsets)
        return Lattice(ends, [slot for _, slot in axes], cells, self.geographic)

    def find(self, points: np.ndarray) -> np.ndarray:
        """The cell at each of (M, 2) points, or −1."""
        return self.stack(points)[0]

    def stack(self, points: np.ndarray) -> np.ndarray:
        """(layers, M): what `find` gives, and then the cells that lie under those."""
        known = np.isfinite(points).all(axis=1)
        found = self._finder.stack(points[known])
        cells = np.full((len(found), len(points)), -1, dtype=np.int32)
        cells[:, known] = found
        return cells

    @cached_property
    def hull(self) -> np.ndarray:
        """Points whose bounding box, in any projection, holds all cells."""
        if isinstance(self._finder, Triangles):
            lon, lat = self._finder.corners.T
            if self.geographic:
                middle = (np.nanmin(self.points[:, 0]) + np.nanmax(self.points[:, 0])) / 2
                lon = (lon - middle + 180) % 360 + middle - 180
            return np.unique(np.c_[lon, lat], axis=0)
        if isinstance(self._finder, Nearest):
            return self.points[np.isfinite(self.points).all(axis=1)]
        x, y = (np.linspace(ends.min(), ends.max(), 61) for ends in self._finder.ends)
        return np.stack(np.meshgrid(x, y.clip(-90, 90) if self.geographic else y), axis=2).reshape(-1, 2)

    def by_area(self) -> np.ndarray | None:
        """On a mesh, whose cells can differ a thousandfold in size, a sample of them in proportion to that."""
        if not isinstance(self._finder, Triangles):
            return None
        cells = self.find(
            np.random.default_rng(0).uniform(self.hull.min(axis=0), self.hull.max(axis=0), (4000, 2))
        )
        return cells[cells >= 0]

    @property
    def margin(self) -> float:
        """The share of the hull's size to show around it, which for stations holds their discs."""
        return 0.045 if isinstance(self._finder, Nearest) and self._finder.depth > 1 else 0.02

    @cached_property
    def names(self) -> np.ndarray:
        """Of stations: the text coordinate that tells most of them apart. Empty strings if there is none."""
        grid = self._grid
        labels = [
            it.values.astype(str)
            for it in grid.coords.values()
            if it.dims == grid.dims and it.dtype.kind in "OSU"
        ]
        # An identifier tells them apart too, but a name has more letters.
        labels.sort(key=lambda it: (len(set(it.flat)) > it.size / 2, sum(map(str.isalpha, "".join(it.flat)))))
        return labels[-1].ravel() if labels else np.full(grid.size, "")

    def describe(self, cell: int) -> str:
        return f"{self.names[cell]} {self.position(*self.points[cell])}".strip()

    def position(self, x: float, y: float) -> str:
        if self.geographic:
            return f"{degrees(y, 'NS', '.1f')} {degrees(x, 'EW', '.1f')}"
        return f"{signed(x, '.4g')}, {signed(y, '.4g')}"


def degrees(angle: float, letters: str, style: str = "g") -> str:
    angle = round((angle + 180) % 360 - 180, 6)
    return f"{abs(angle):{style}}°{letters[int(angle < 0)] if abs(angle) % 180 else ''}"
