"""Coordinates as points in Euclidean space, the same however a file writes them."""

import numpy as np

SINGLE_PRECISION = float(np.finfo(np.float32).eps)


def embed(points: np.ndarray, geographic: bool) -> np.ndarray:
    """Points whose Euclidean distances are ours: lon, lat go onto the unit sphere, so they are chordal."""
    points = np.asarray(points, dtype=float)
    if not geographic:
        return np.column_stack([_even_out(axis) for axis in points.T])
    # Rounding makes 0..360 and -180..180 agree to the last bit.
    return on_sphere(np.round(_even_out_longitudes(points[:, 0]) % 360, 10) % 360, _even_out(points[:, 1]))


def on_sphere(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def canonical_order(points: np.ndarray) -> np.ndarray:
    """Indices that sort points by position, so that nothing later depends on their place in a file."""
    tolerance = 1e-9 * max(float(np.ptp(points, axis=0).max()), np.finfo(float).tiny)
    keys = []
    for axis in points.T:
        values, inverse = np.unique(axis, return_inverse=True)
        keys.append(np.r_[0, np.cumsum(np.diff(values) > tolerance)][inverse])
    return np.lexsort(keys)


def _even_out_longitudes(lon: np.ndarray) -> np.ndarray:
    wrapped = np.round(lon % 360, 10) % 360
    values = np.unique(wrapped)
    west = values[(np.diff(values, append=values[0] + 360).argmax() + 1) % len(values)]
    return _even_out(np.where(wrapped < west, wrapped + 360, wrapped), period=360)


def _even_out(axis: np.ndarray, period: float | None = None) -> np.ndarray:
    """Undo the rounding of an evenly spaced axis stored in single precision, which would break its ties."""
    values, inverse = np.unique(axis, return_inverse=True)
    if len(values) < 8:
        return axis
    gaps = np.diff(values)
    index = np.r_[0, np.cumsum(np.rint(gaps / gaps.min()))]
    if index[-1] > 4 * len(values):
        return axis
    step = (values[-1] - values[0]) / index[-1]
    if np.abs(values[0] + index * step - values).max() < 1e-9 * step:
        return axis
    noise = min(2 * SINGLE_PRECISION * (period or np.abs(values).max()), 1e-2 * step)
    if period and abs(period / round(period / step) - step) * index[-1] < noise:
        step = period / round(period / step)
    else:
        step = _shortest_decimal(step, noise / index[-1])
    even = index * step + _shortest_decimal(float(np.mean(values - index * step)), noise / 4)
    return even[inverse] if np.abs(even - values).max() < noise else axis


def _shortest_decimal(value: float, tolerance: float) -> float:
    return next((round(value, d) for d in range(12) if abs(round(value, d) - value) < tolerance), value)
