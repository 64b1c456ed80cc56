"""Where each cell of a grid lies, and which cell lies at a given place."""

from functools import cached_property

import numpy as np

from tmexplore.fields import Grid
from tmexplore.maps.finders import Lattice, Nearest, usual_ends


def unwrapped(lon: np.ndarray) -> np.ndarray:
    """Longitudes as one unbroken run, cut at their widest gap."""
    distinct = np.unique(lon[np.isfinite(lon)] % 360)
    gaps = np.diff(distinct, prepend=distinct[-1] - 360)
    start = distinct[gaps.argmax()] if gaps.max() > 1.5 * gaps[0] else distinct[0]
    return start + (lon % 360 - start) % 360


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
    def _finder(self) -> Lattice | Nearest:
        cells = np.flatnonzero(np.isfinite(self.points).all(axis=1))
        axes = [np.unique(column, return_inverse=True) for column in self.points[cells].T]
        slots = len(axes[0][0]) * len(axes[1][0])
        # A table of a masked grid lacks some cells, but its rows and columns are still evenly spaced.
        even = all(len(at) > 2 and np.diff(at).min() > 0.9 * np.quantile(np.diff(at), 0.8) for at, _ in axes)
        if slots <= len(cells) or (even and slots <= 5 * len(cells) and len(self._shape) == 1):
            ends = [usual_ends(centres) for centres, _ in axes]
            ends[1] *= self._strip or 1
            return Lattice(ends, [slots for _, slots in axes], cells, self.geographic)
        return Nearest(self.points, self._shape, self.geographic)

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
        if not isinstance(self._finder, Lattice):
            return self.points[np.isfinite(self.points).all(axis=1)]
        x, y = (np.linspace(ends.min(), ends.max(), 61) for ends in self._finder.ends)
        return np.stack(np.meshgrid(x, y.clip(-90, 90) if self.geographic else y), axis=2).reshape(-1, 2)

    @property
    def margin(self) -> float:
        """The share of the hull's size to show around it, which for stations holds their discs."""
        return 0.045 if isinstance(self._finder, Nearest) and self._finder.depth > 1 else 0.02

    def describe(self, cell: int) -> str:
        x, y = self.points[cell]
        if self.geographic:
            return f"{degrees(y, 'NS', '.1f')} {degrees(x, 'EW', '.1f')}"
        return f"{x:.4g}, {y:.4g}".replace("-", "−")


def degrees(angle: float, letters: str, style: str = "g") -> str:
    angle = round((angle + 180) % 360 - 180, 6)
    return f"{abs(angle):{style}}°{letters[int(angle < 0)] if abs(angle) % 180 else ''}"
