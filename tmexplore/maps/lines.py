"""Grid lines, circles and boxes as (M, 2) paths, in which a NaN lifts the pen."""

from typing import NamedTuple

import numpy as np

from tmexplore.maps.colors import tick_labels, ticks
from tmexplore.maps.places import degrees
from tmexplore.maps.projections import Extent, Projection, inside

PEN_UP = np.full((1, 2), np.nan)
DEGREE_STEPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30, 60)


class Label(NamedTuple):
    text: str
    x: float
    y: float
    side: str


def joined(paths: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([part for path in paths for part in (path, PEN_UP)] or [PEN_UP])


def projected(projection: Projection, path: np.ndarray) -> np.ndarray:
    """Lifts the pen where the path leaves on one side of the picture and returns on another."""
    xy = projection.forward(path)
    if not projection.places.geographic:
        return xy
    jumps = np.hypot(*np.diff(xy, axis=0).T) > 0.2 * np.ptp(projection.outline[:, 0])
    return np.insert(xy, np.flatnonzero(jumps) + 1, np.nan, axis=0)


def _multiples(low: float, high: float) -> np.ndarray:
    step = next((step for step in DEGREE_STEPS if (high - low) / step <= 6.5), DEGREE_STEPS[-1])
    return np.arange(np.floor(low / step), np.ceil(high / step) + 1) * step


def graticule(projection: Projection, extent: Extent) -> tuple[np.ndarray, list[Label]]:
    """Grid lines, and a label where each meets the left or the bottom."""
    left, right, bottom, top = extent
    if not projection.places.geographic:
        x, y = ticks(left, right), ticks(bottom, top) if projection.places.labels[1] else np.empty(0)
        labels = [Label(text, at, bottom, "bottom") for at, text in zip(x, tick_labels(x), strict=True)]
        labels += [Label(text, left, at, "left") for at, text in zip(y, tick_labels(y), strict=True)]
        ends = [[(at, bottom), (at, top)] for at in x] + [[(left, at), (right, at)] for at in y]
        return joined([np.array(pair) for pair in ends]), labels
    if (bounds := projection.bounds(extent)) is None:
        return PEN_UP, []
    meridians, parallels = _multiples(*bounds[:2]), _multiples(*bounds[2:])
    along = np.linspace(max(parallels[0], -90), min(parallels[-1], 90), 400)
    around = np.linspace(meridians[0], meridians[-1], 800)
    lines = [(np.c_[np.full(400, at), along], degrees(at, "EW"), 1) for at in np.unique(meridians % 360)]
    lines += [(np.c_[around, np.full(800, at)], degrees(at, "NS"), 0) for at in parallels if abs(at) < 90]
    paths, labels = [], []
    for path, text, axis in lines:
        paths.append(xy := projected(projection, path))
        visible = xy[inside(xy, extent)]
        if len(visible) > 1:
            end = visible[visible[:, axis].argmin()]
            at_edge = end[axis] - extent[2 * axis] < 0.02 * (extent[2 * axis + 1] - extent[2 * axis])
            ends_at_rim = axis == 0 and projection.has_seam
            if at_edge or ends_at_rim:
                end[axis] = extent[2 * axis] if at_edge else end[axis]
                labels.append(Label(text, float(end[0]), float(end[1]), ("left", "bottom")[axis]))
    return joined(paths), sorted(labels, key=lambda label: (label.side, label.x, label.y))


def circle(centre: np.ndarray, radius: float, geographic: bool) -> np.ndarray:
    """In the data's coordinates. On the globe `radius` is a chord of the unit sphere."""
    turn = np.linspace(0, 2 * np.pi, 181)
    if not geographic:
        return centre + radius * np.c_[np.cos(turn), np.sin(turn)]
    import pyproj

    lon, lat, arc = (np.full(len(turn), it) for it in (*centre, 2 * np.arcsin(min(radius / 2, 1))))
    return np.column_stack(pyproj.Geod(a=1, b=1).fwd(lon, lat, np.degrees(turn), arc)[:2])


def rectangle(bounds: Extent) -> np.ndarray:
    """With enough points along its sides to bend with the projection."""
    west, east, south, north = bounds
    corners = np.array([(west, south), (east, south), (east, north), (west, north), (west, south)])
    return np.linspace(corners[:-1], corners[1:], 90, axis=1).reshape(-1, 2)
