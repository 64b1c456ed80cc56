"""Find the same cells in two descriptions of one grid."""

import numpy as np

from tmexplore.fields.coordinates.geometry import distinct_rows, quick_tree, typical_spacing, unit_vectors

SHARE_OF_SPACING = 0.01  # allows for single precision and for coordinates printed with few digits


def match_cells(ours: np.ndarray, theirs: np.ndarray, geographic: bool) -> np.ndarray | None:
    """For each of our points the index of theirs (-1 where ours has no position); None for another grid."""
    if ours.shape[1] != theirs.shape[1]:
        return None
    if np.array_equal(ours, theirs, equal_nan=True):
        return np.arange(len(ours))
    placed, offered = (np.flatnonzero(np.isfinite(points).all(axis=1)) for points in (ours, theirs))
    if not len(placed) or not len(offered):
        return None
    # A cylinder keeps the cells of a pole row apart. The sphere is for grids that differ in that row.
    for embed in (_cylinder, unit_vectors) if geographic else (np.asarray,):
        found = _pair_up(embed(ours[placed]), embed(theirs[offered]))
        if found is not None:
            index = np.full(len(ours), -1)
            index[placed] = offered[found]
            return index
    return None


def _cylinder(points: np.ndarray) -> np.ndarray:
    lon = np.radians(points[:, 0] % 360)
    return np.column_stack([np.cos(lon), np.sin(lon), np.radians(points[:, 1])])


def _pair_up(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray | None:
    first, place = distinct_rows(theirs)
    tree = quick_tree(theirs[first])
    tolerance = SHARE_OF_SPACING * typical_spacing(tree)
    distances, nearest = tree.query(ours)
    if distances.max() > tolerance:
        return None
    unused = np.setdiff1d(np.arange(tree.n), nearest)
    if len(unused) and quick_tree(ours).query(tree.data[unused])[0].max() > tolerance:
        return None
    # Where a place is repeated, our second cell there takes their second, and so on.
    by_place = np.argsort(nearest, kind="stable")
    repeat = np.empty(len(ours), dtype=np.intp)
    repeat[by_place] = np.arange(len(ours)) - np.searchsorted(nearest[by_place], nearest[by_place])
    sizes = np.bincount(place)
    starts = np.cumsum(sizes) - sizes
    return np.argsort(place, kind="stable")[starts[nearest] + np.minimum(repeat, sizes[nearest] - 1)]
