"""Small geometric helpers on plain arrays."""

import numpy as np
from scipy.spatial import KDTree

SPACING_PROBES = 256


def unit_vectors(points: np.ndarray) -> np.ndarray:
    """(N, 2) longitudes and latitudes in degrees as (N, 3) points on the unit sphere."""
    lon, lat = np.radians(points.T)
    radius = np.cos(lat)
    return np.column_stack([radius * np.cos(lon), radius * np.sin(lon), np.sin(lat)])


def lon_lat(vectors: np.ndarray) -> np.ndarray:
    """The inverse of `unit_vectors`, for vectors of any length."""
    x, y, z = vectors.T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One index for each distinct row, in sorted order, and each row's position in that list.

    Several times faster than `np.unique(axis=0)`.
    """
    order = np.lexsort(rows.T)
    ordered = rows[order]
    is_new = np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)]
    group = np.empty(len(rows), dtype=np.intp)
    group[order] = np.cumsum(is_new) - 1
    return order[is_new], group


def quick_tree(points: np.ndarray) -> KDTree:
    """A tree that is cheap to build, for when it is asked only once or twice."""
    return KDTree(points, balanced_tree=False, compact_nodes=False)


def typical_spacing(tree: KDTree) -> float:
    """The median distance between neighbours in a tree of distinct points."""
    if tree.n < 2:
        return 0.0
    # The second neighbour, because the first may be the same place, rounded differently.
    distances, _ = tree.query(tree.data[:: max(1, tree.n // SPACING_PROBES)], k=min(3, tree.n))
    return float(np.median(distances[:, -1]))
