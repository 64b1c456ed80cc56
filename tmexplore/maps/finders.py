"""Which cell lies at a given place, for each kind of grid. `stack` gives (layers, M) cells, −1 where there is none."""

import numpy as np
from scipy.spatial import KDTree

from tmexplore.ordering.geometry import on_sphere

# A lone station is drawn as a disc of this share of the domain's diagonal.
LARGEST_DISC = 0.02
# A step this many times those around it has skipped a row or a column.
GAP = 1.75
# How many overlapping discs are remembered, and the share of the way to its nearest that a station always keeps.
DEPTH, CORE = 4, 0.25


def in_space(points: np.ndarray, geographic: bool) -> np.ndarray:
    return on_sphere(*points.T) if geographic else points


def usual_ends(centres: np.ndarray) -> np.ndarray:
    """(n, 2) ends of cells that meet halfway, except across a gap, where each keeps the usual width."""
    steps = np.diff(centres)
    if not len(steps):
        return centres[:, None] + [-0.5, 0.5]
    # The second largest of the four steps around each: a change of resolution is no gap, and a lone row has two.
    around = np.lib.stride_tricks.sliding_window_view(np.pad(steps, 2, "reflect"), 5)[:, [0, 1, 3, 4]]
    usual = np.sort(around, axis=1)[:, 2] if len(steps) > 2 else steps
    is_gap = steps > GAP * usual
    half, middle = np.where(is_gap, usual, steps) / 2, centres[:-1] + steps / 2
    lower = np.r_[centres[0] - half[0], np.where(is_gap, centres[1:] - half, middle)]
    upper = np.r_[np.where(is_gap, centres[:-1] + half, middle), centres[-1] + half[-1]]
    return np.c_[lower, upper]


def sealed(ends: np.ndarray) -> np.ndarray:
    """A file's bounds without the cracks that rounding leaves. Where cells overlap, they meet halfway."""
    lower, upper = ends.T.copy()
    meet = lower[1:] - upper[:-1] < 1e-3 * (upper - lower)[1:]
    lower[1:][meet] = upper[:-1][meet] = (lower[1:] + upper[:-1])[meet] / 2
    return np.c_[np.maximum.accumulate(lower), upper]


class Lattice:
    """Cells on rows and columns, which become rectangles.

    Attributes:
        ends: For each of the two axes, (n, 2) where its cells begin and end, in rising order.
    """

    def __init__(
        self, ends: list[np.ndarray], slots: list[np.ndarray], cells: np.ndarray, geographic: bool
    ) -> None:
        self.ends, self._geographic = ends, geographic
        # The last row and column stay empty, for the slot −1.
        self._cells = np.full([len(axis) + 1 for axis in ends], -1, dtype=np.int32)
        self._cells[slots[0], slots[1]] = cells

    def _slots(self, axis: int, values: np.ndarray) -> np.ndarray:
        lower, upper = self.ends[axis].T
        slots = np.searchsorted(lower, values, side="right") - 1
        return np.where(values <= upper[slots], slots, -1)

    def stack(self, points: np.ndarray) -> np.ndarray:
        x, y = points.T
        if self._geographic:
            x = self.ends[0][0, 0] + (x - self.ends[0][0, 0]) % 360
        return self._cells[self._slots(0, x), self._slots(1, y)][None]


class Nearest:
    """Each cell takes the places nearest to it, up to about the distance to its neighbours.

    Stations are discs that go on under each other, so that one without a value leaves no bite in the next.

    Attributes:
        depth: How many overlapping cells `stack` gives: more than one only for stations.
    """

    def __init__(self, points: np.ndarray, shape: tuple[int, ...], geographic: bool) -> None:
        self._geographic = geographic
        cells = np.flatnonzero(np.isfinite(points).all(axis=1))
        space = np.full((len(points), 2 + geographic), np.nan)
        space[cells] = in_space(points[cells], geographic)
        tree = KDTree(space[cells])
        nearest, reach = tree.query(tree.data, [min(k, len(cells)) for k in (2, 5)])[0].T
        ghosts, self.depth = np.empty((0, space.shape[1])), 1
        if len(shape) == 2 and min(shape) > 1:
            mesh = space.reshape(*shape, -1)
            ghosts = _ring_around(mesh, tree)
            steps = [np.linalg.norm(np.gradient(mesh, axis=axis), axis=2).ravel()[cells] for axis in (0, 1)]
            reach = np.fmax(reach, np.fmax(*steps))
        else:
            largest = LARGEST_DISC * np.linalg.norm(np.ptp(tree.data, axis=0))
            # The cells of a model's grid are evenly spaced, and a masked one is not its neighbours' to cover.
            if np.median(reach) > largest or np.median(nearest) < 0.6 * np.median(reach):
                self.depth = DEPTH
            reach = np.minimum(reach, largest)
        self._tree = KDTree(np.r_[tree.data, ghosts])
        self._cells = np.r_[cells, np.full(len(ghosts) + 1, -1)].astype(np.int32)
        self._reach = np.r_[reach, np.zeros(len(ghosts) + 1)]
        self._core = np.r_[CORE * np.minimum(nearest, reach), np.zeros(len(ghosts) + 1)]

    def stack(self, points: np.ndarray) -> np.ndarray:
        distance, index = self._tree.query(
            in_space(points, self._geographic),
            range(1, self.depth + 1),
            distance_upper_bound=self._reach.max(),
        )
        cells = np.where(distance <= self._reach[index], self._cells[index], -1)
        if self.depth > 1:
            cells[distance[:, 0] < self._core[index[:, 0]], 1:] = -1
            cells = np.take_along_axis(cells, np.argsort(cells < 0, axis=1, kind="stable"), axis=1)
        return cells.T


def _ring_around(mesh: np.ndarray, tree: KDTree) -> np.ndarray:
    """Empty cells around a curvilinear grid, which give it a straight edge."""
    rims = [(mesh[0], mesh[1]), (mesh[-1], mesh[-2]), (mesh[:, 0], mesh[:, 1]), (mesh[:, -1], mesh[:, -2])]
    outer, inner = (np.concatenate(side) for side in zip(*rims, strict=True))
    ghosts, step = np.nan_to_num(2 * outer - inner), np.linalg.norm(outer - inner, axis=1)
    return ghosts[tree.query(ghosts)[0] > 0.7 * step]
