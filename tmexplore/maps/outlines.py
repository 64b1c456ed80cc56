"""Coastlines, lakes and borders. They are Natural Earth's, which is in the public domain."""

from functools import cache
from importlib.resources import files

import numpy as np

from tmexplore.maps.lines import PEN_UP, projected
from tmexplore.maps.projections import Extent, Projection, inside

OUTLINES = ("coastlines", "lakes", "borders")
# With fewer degrees than this to a pixel, the 1:10m coastlines replace the 1:50m ones.
FINE_DEGREES = 0.04
# A lake of fewer pixels than this across would be a speck.
SMALLEST_LAKE = 5


@cache
def stored(name: str) -> np.ndarray:
    """A path in degrees, as scripts/make_coastlines.py packed it."""
    with (files("tmexplore.maps") / "coastlines.npz").open("rb") as file, np.load(file) as packed:
        steps = np.ascontiguousarray(packed[f"{name}_bytes"].T).view("<i4")
        ends = packed[f"{name}_lengths"].cumsum()
        lon, lat = (steps.cumsum(axis=0) * packed["unit"]).T
        return np.insert(np.c_[(lon + 180) % 360 - 180, lat], ends, np.nan, axis=0)


def _only(path: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The points that are `near`, and those next to them, with one NaN wherever others were."""
    kept = (near | np.roll(near, 1) | np.roll(near, -1)) & np.isfinite(path[:, 0])
    needed = kept | np.roll(kept, 1)
    return np.where(kept[needed, None], path[needed], np.nan)


def _without_specks(path: np.ndarray, smallest: float) -> np.ndarray:
    starts = np.r_[0, np.flatnonzero(np.isnan(path[:-1, 0])) + 1]
    sizes = (np.fmax.reduceat(path, starts) - np.fmin.reduceat(path, starts)).max(axis=1)
    return path[np.repeat(sizes >= smallest, np.diff(starts, append=len(path)))]


def outline(name: str, projection: Projection, extent: Extent, width: int) -> np.ndarray:
    """What is in view of one of `OUTLINES`, without the points that fall on the same pixel as the one before."""
    bounds = projection.bounds(extent) if projection.places.geographic else None
    if bounds is None:
        return PEN_UP
    west, east, south, north = bounds
    degrees = (north - south) / width * (extent[1] - extent[0]) / (extent[3] - extent[2])
    path = stored("fine_coastlines" if name == "coastlines" and degrees < FINE_DEGREES else name)
    if name == "lakes":
        path = _without_specks(path, SMALLEST_LAKE * degrees)
    # The bounds come from probes, which can miss the rim of the globe.
    pad = 0.2 * max(east - west, north - south)
    lon, lat = path.T
    path = _only(
        path, ((lon - west + pad) % 360 <= east - west + 2 * pad) & (lat > south - pad) & (lat < north + pad)
    )
    xy = projected(projection, np.r_[path, PEN_UP])
    xy = np.r_[_only(xy, inside(xy, extent, 0.1)), PEN_UP]
    pixel = np.nan_to_num(np.floor(xy * (width / (extent[1] - extent[0]))), nan=0.5)
    return xy[np.r_[True, (pixel[1:] != pixel[:-1]).any(axis=1)]]
