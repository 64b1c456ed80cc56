"""Cells that are the same place: pole rows, a repeated 360° column, duplicate stations."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from tmexplore.fields.coordinates.geometry import distinct_rows, quick_tree, typical_spacing, unit_vectors

# Two points are one place only if they are close by both measures.
SHARE_OF_SPACING = 1e-3
SHARE_OF_MAGNITUDE = 2e-6  # a few single-precision roundings
WIDEST_CLUSTER = 4  # in tolerances; a longer chain of close points is a fine mesh
POLE_DEGREES = 90 - np.degrees(WIDEST_CLUSTER * SHARE_OF_MAGNITUDE)


def same_place(points: np.ndarray, geographic: bool) -> np.ndarray:
    """A number for each point, shared by the points that coincide."""
    space = unit_vectors(points) if geographic else points
    magnitude = 1.0 if geographic else float(np.abs(space).max()) or 1.0
    # Exact repeats go first, so that a large heap of them never turns into pairs.
    first, place = distinct_rows(np.round(space * (1e14 / magnitude)))
    distinct = space[first]
    tree = quick_tree(distinct)
    tolerance = min(SHARE_OF_SPACING * typical_spacing(tree), SHARE_OF_MAGNITUDE * magnitude)
    pairs = tree.query_pairs(tolerance, output_type="ndarray")
    if not len(pairs):
        return place
    links = coo_array((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), shape=(tree.n, tree.n))
    count, cluster = connected_components(links, directed=False)
    clusters = pd.DataFrame(distinct).groupby(cluster)
    too_wide = (clusters.max() - clusters.min()).to_numpy().max(axis=1) > WIDEST_CLUSTER * tolerance
    return np.where(too_wide[cluster], count + np.arange(tree.n), cluster)[place]


class Merger:
    """The locations that stand for several cells, and how to combine those cells."""

    def __init__(self, columns: np.ndarray) -> None:
        self.cells = np.flatnonzero((columns >= 0) & pd.Index(columns).duplicated(keep=False))
        self._owners = columns[self.cells]
        self.locations = np.unique(self._owners)

    def _each(self, statistic: str, flat: np.ndarray) -> np.ndarray:
        return pd.DataFrame(flat[:, self.cells].T).groupby(self._owners).agg(statistic).to_numpy().T

    def values(self, flat: np.ndarray) -> np.ndarray:
        """The mean over each location's observed cells, exact where they agree."""
        return np.clip(*(self._each(statistic, flat) for statistic in ("mean", "min", "max")))

    def disagreements(self, flat: np.ndarray) -> int:
        """How many locations have cells that differ by more than rounding."""
        highest = self._each("max", flat)
        gap = (highest - self._each("min", flat)).max(axis=0)
        return int((gap > 1e-3 * np.ptp(highest, axis=0)).sum())

    def positions(self, points: np.ndarray, geographic: bool) -> np.ndarray:
        """One position for each location, whatever the order of its cells."""
        own = pd.DataFrame(points[self.cells], self._owners)
        chosen = own.sort_values(list(own)).groupby(level=0).first().to_numpy(copy=True)
        if geographic:
            polar = np.abs(chosen[:, 1]) > POLE_DEGREES
            chosen[polar] = np.sign(chosen[polar, 1:]) * [0, 90] + 0.0
        return chosen
