"""Find the same cells in two descriptions of one grid."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tmexplore.fields.coordinates.axes import Axes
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
    repeat = pd.Series(nearest).groupby(nearest).cumcount().to_numpy()
    sizes = np.bincount(place)
    starts = np.cumsum(sizes) - sizes
    return np.argsort(place, kind="stable")[starts[nearest] + np.minimum(repeat, sizes[nearest] - 1)]


def on_cells_of(
    first: xr.DataArray, space: Sequence[Hashable], array: xr.DataArray, own_space: Sequence[Hashable]
) -> Any:
    """The data of `array`, lazy if it was, with the cells last and in the order that `first` has them.

    For another grid the ValueError says how it differs.
    """
    sizes = {dim: first.sizes[dim] for dim in space}
    own_sizes = {dim: array.sizes[dim] for dim in own_space}
    axes, own_axes = Axes.recorded_on(first), Axes.recorded_on(array)
    if axes and own_axes:
        ours, theirs = (
            axes.points(first.coords.variables, sizes),
            own_axes.points(array.coords.variables, own_sizes),
        )
        index = match_cells(ours, theirs, axes.geographic or own_axes.geographic)
        if index is None:
            raise ValueError(f"its cells, {own_sizes}, are in other places")
        data = array.transpose(..., *own_space).data
        leading = data.shape[: -len(own_space)]
        if not np.array_equal(index, np.arange(len(theirs))):
            data = np.where(index < 0, np.nan, data.reshape(*leading, -1)[..., index])
        return data.reshape(*leading, *sizes.values())
    if sizes != own_sizes:
        raise ValueError(f"its sizes are {own_sizes}")
    # Without positions, the stations' names are all there is to go by.
    labels = {
        dim: it
        for dim, it in first.indexes.items()
        if dim in space and not it.equals(array.indexes.get(dim, it))
    }
    try:
        return array.sel(labels).transpose(..., *space).data
    except (LookupError, ValueError, pd.errors.InvalidIndexError):
        raise ValueError("its locations have other labels") from None
