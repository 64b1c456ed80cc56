"""Observations as linear functions of the values by rank: the observation operator H, in y = H x + noise."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import Delaunay, KDTree, QhullError

from tmexplore.answers.observing.table import BOX, report
from tmexplore.errors import InputError
from tmexplore.fields.coordinates.geometry import unit_vectors
from tmexplore.fields.grid import Grid
from tmexplore.fields.preparation.forcing import cell_areas
from tmexplore.fields.preparation.region import inside_box
from tmexplore.fields.remarks import Remarks
from tmexplore.model.data.space import Space

# A point that is within this share of a step of a cell's centre is on it, as tables round positions.
SNAP = 2e-3
# A step this many times those beside it has skipped a row or a column.
GAP = 1.75
TRIANGULATED = 12


class Footprint(NamedTuple):
    """Without cells it is outside the grid."""

    cells: np.ndarray = np.empty(0, dtype=int)
    weights: np.ndarray = np.empty(0)


class Locator:
    """Bilinear on rows and columns. Elsewhere linear within a triangle of cells, or else the cell nearby."""

    def __init__(self, grid: Grid) -> None:
        if grid.points is None or grid.points.shape[1] > 2:
            has = "none" if grid.points is None else grid.points.shape[1]
            raise InputError(
                f"Observations are placed by one or two coordinates, and these fields have {has}. Open them "
                "with coords=, or put the observed values into a field and complete it with fill()."
            )
        self._grid, self._points = grid, grid.points
        self._placed = np.flatnonzero(np.isfinite(grid.points).all(axis=1))

    def point(self, x: float, y: float) -> Footprint:
        place = np.array([x, y][: self._points.shape[1]])
        if self._grid.geographic and abs(y) > 90:
            return Footprint()
        return self._on_lattice(place) if self._lattice else self._among_cells(place)

    def box(self, west: float, east: float, south: float, north: float) -> Footprint:
        """The cells whose centres it holds, by area. One too small to hold any is the point in its middle."""
        bounds = np.array([[west, east], [south, north]])[: self._points.shape[1]]
        cells = np.flatnonzero(inside_box(self._points, bounds, self._grid.geographic))
        if len(cells):
            return Footprint(cells, self._areas[cells] + 1e-12 * self._areas.max())
        width = (east - west) % 360 if self._grid.geographic else east - west
        return self.point(west + width / 2, (south + north) / 2)

    @cached_property
    def _areas(self) -> np.ndarray:
        return cell_areas(self._grid)

    @cached_property
    def _lattice(self) -> tuple[list[np.ndarray], np.ndarray] | None:
        """The positions along each axis, and the cell at each crossing or −1."""
        points = self._points[self._placed]
        if self._grid.geographic:
            points = np.c_[np.round(points[:, 0] % 360, 8) % 360, points[:, 1]]
        axes, slots = zip(*(np.unique(axis, return_inverse=True) for axis in points.T), strict=True)
        if min(map(len, axes)) < 2 or np.prod(list(map(len, axes))) > 2.5 * len(points):
            return None
        cells = np.full(list(map(len, axes)), -1)
        cells[slots] = self._placed
        return list(axes), cells

    def _on_lattice(self, place: np.ndarray) -> Footprint:
        assert self._lattice
        axes, cells = self._lattice
        along = [_along(axis, place[i], self._grid.geographic and i == 0) for i, axis in enumerate(axes)]
        corners = [tuple(zip(*corner, strict=True)) for corner in product(*along)]
        found = np.array([cells[slots] for slots, _ in corners], dtype=int)
        weights = np.array([np.prod(shares) for _, shares in corners])
        if not corners or found[weights.argmax()] < 0:
            return Footprint()
        return Footprint(found[found >= 0], weights[found >= 0])

    def _in_space(self, points: np.ndarray) -> np.ndarray:
        return unit_vectors(points) if self._grid.geographic else points

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._in_space(self._points[self._placed]))

    def _among_cells(self, place: np.ndarray) -> Footprint:
        tree, centre = self._tree, self._in_space(place[None])[0]
        nearest = list(range(1, min(TRIANGULATED, tree.n) + 1))
        distance, near = tree.query(centre, nearest)
        around = tree.query(tree.data[near[0]], nearest)[0]
        step = around[min(2, len(around) - 1)]
        if distance[0] > around[-1]:
            return Footprint()
        if distance[0] > SNAP * step and len(place) == 2:
            offsets = tree.data[near] - centre
            if self._grid.geographic:
                offsets = offsets @ np.linalg.svd(centre[None])[2][1:].T
            if found := _triangle_around_origin(offsets):
                return Footprint(self._placed[near[found[0]]], found[1])
        return Footprint(self._placed[near[:1]], np.ones(1)) if distance[0] <= 0.75 * step else Footprint()


def _along(axis: np.ndarray, position: float, wraps: bool) -> list[tuple[int, float]]:
    """The slots on either side, and their shares. A cell at an edge reaches half a step beyond its centre."""
    count = len(axis)
    if wraps:
        axis, position = np.r_[axis - 360, axis, axis + 360], position % 360
    nearest = int(np.abs(axis - position).argmin())
    offset, steps = position - axis[nearest], np.pad(np.diff(axis), 2, constant_values=np.inf)
    side = 1 if offset > 0 else -1
    own = nearest + 1 + (side > 0)
    step, beside = steps[own], steps[[own - 1, own + 1]]
    usual = beside[np.isfinite(beside)].max(initial=0) or step
    if step > GAP * usual or (wraps and step > 180):
        return [(nearest % count, 1.0)] if abs(offset) <= min(usual, step) * (0.5 + SNAP) else []
    if np.isinf(step):
        return []
    share = abs(offset) / step
    if share < SNAP:
        return [(nearest % count, 1.0)]
    return [(nearest % count, 1 - share), ((nearest + side) % count, share)]


def _triangle_around_origin(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    try:
        mesh = Delaunay(offsets)
    except QhullError:
        return None
    if (found := int(mesh.find_simplex(np.zeros(2)))) < 0:
        return None
    shares = mesh.transform[found, :2] @ -mesh.transform[found, 2]
    shares = np.r_[shares, 1 - shares.sum()]
    return mesh.simplices[found][shares > 1e-9], shares[shares > 1e-9]


@dataclass(frozen=True, eq=False)
class Network:
    """value = offset + weights @ field + error · noise."""

    rows: pd.DataFrame
    """As `read_observations` gives them."""
    weights: sparse.csr_array
    offsets: np.ndarray
    """What constant cells add."""

    @classmethod
    def of(cls, rows: pd.DataFrame, space: Space, remarks: Remarks) -> "Network":
        """Without the rows that say nothing about any modelled location, which are reported."""
        layouts = [training.layout for training in space.trainings]
        locator, reasons, offsets, entries = Locator(layouts[0].grid), [], [], []
        constants = [layout.expand(np.zeros(layout.n_locations)) for layout in layouts]
        for row in rows.to_dict("records"):
            variable, is_box = row["variable"], not np.isnan(row["west"])
            cells, weights = locator.box(*map(row.get, BOX)) if is_box else locator.point(row["x"], row["y"])
            fixed, columns = constants[variable][cells], layouts[variable].columns[cells]
            is_known, varies = ~np.isnan(fixed), columns >= 0
            if not len(cells):
                reasons.append("outside the grid")
            elif not (is_known.any() if is_box else is_known[weights.argmax()]):
                reasons.append("on masked ground")
            elif not varies.any():
                reasons.append("where the field never varies")
            else:
                weights = weights / weights[is_known].sum()
                ranks = space.trainings[variable].ordering.ranks[columns[varies]]
                entries.append((weights[varies], ranks + space.columns[variable].start))
                offsets.append(weights[is_known] @ fixed[is_known])
                reasons.append("")
        why = np.array(reasons, dtype=object)
        for reason in dict.fromkeys(filter(None, reasons)):
            report(remarks, rows.index[why == reason], f"Left out {{}} {reason}")
        matrix = _matrix(entries, space.n_locations)
        constant = np.array(offsets) + matrix @ space.undifferenced(np.zeros(space.n_locations))
        return cls(rows[why == ""], space.on_differences(matrix), constant)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def values(self) -> np.ndarray:
        return self.rows["value"].to_numpy()

    @property
    def errors(self) -> np.ndarray:
        return self.rows["error"].to_numpy()

    def holding(self, values: np.ndarray) -> "Network":
        return replace(self, rows=self.rows.assign(value=values))

    def part(self, which: np.ndarray) -> "Network":
        return Network(self.rows[which], self.weights[np.flatnonzero(which)], self.offsets[which])

    def superobservations(self) -> "Network":
        """Noisy observations that read the same cells, and the same one most, as their precision-weighted mean.

        Each is named after its row that lies farthest from that mean.
        """
        cells, heaviest = (
            np.split(self.weights.indices, self.weights.indptr[1:-1]),
            self.weights.argmax(axis=1),
        )
        keys = [(cells[k].tobytes(), heaviest[k]) if error else k for k, error in enumerate(self.errors)]
        groups = pd.factorize(pd.Series(keys))[0]
        errors = np.where(self.errors > 0, self.errors, 1)
        shares = (pd.Series(errors).groupby(groups).transform("min").to_numpy() / errors) ** 2
        shares /= np.bincount(groups, shares)[groups]
        mean = sparse.csr_array((shares, (groups, np.arange(len(self)))))
        values = mean @ self.values
        farthest = pd.Series(np.abs(self.values - values[groups]) / errors).groupby(groups).idxmax()
        rows = self.rows.iloc[farthest].assign(value=values, error=np.sqrt(mean**2 @ self.errors**2))
        return Network(rows, mean @ self.weights, mean @ self.offsets)

    def read(self, fields: np.ndarray) -> np.ndarray:
        """(field, observation) without noise, from values by rank."""
        return self.offsets + (self.weights @ fields.T).T


def _matrix(entries: list[tuple[np.ndarray, np.ndarray]], size: int) -> sparse.csr_array:
    if not entries:
        return sparse.csr_array((0, size))
    weights, ranks = zip(*entries, strict=True)
    starts = np.cumsum([0, *map(len, ranks)])
    matrix = sparse.csr_array((np.concatenate(weights), np.concatenate(ranks), starts), (len(entries), size))
    matrix.sum_duplicates()
    return matrix
