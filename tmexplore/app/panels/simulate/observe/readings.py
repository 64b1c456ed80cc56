"""Observations as the screen holds them: short rows of numbers, which fit into a link."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tmexplore.answers.observing.table import BOX, POINT
from tmexplore.app.session.loading import Data
from tmexplore.errors import InputError
from tmexplore.fields.grid import Grid

Reading = tuple[float, ...]
"""A point's x and y or a box's west, east, south and north; then the value and the error."""

MOST_READINGS = 1000
# A station's error, as a share of its location's standard deviation.
STATION_ERROR = 0.2


def checked(rows: Any) -> tuple[Reading, ...]:
    form = "observations is a list of (x, y, value, error) or (west, east, south, north, value, error)"
    try:
        if not isinstance(rows, list | tuple | np.ndarray) or any(isinstance(row, str) for row in rows):
            raise TypeError
        readings = tuple(tuple(map(float, row)) for row in rows)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{form}.") from None
    if any(len(row) not in (4, 6) or not (np.abs(row) < 1e30).all() or row[-1] < 0 for row in readings):
        raise InputError(f"{form}, with finite numbers and no negative error.")
    if len(readings) > MOST_READINGS:
        raise InputError(
            f"The screen takes {MOST_READINGS:,} observations, not {len(readings):,}. Use fewer of them."
        )
    return readings


def _position_names(reading: Reading, grid: Grid) -> list[str]:
    return BOX if len(reading) == 6 else ["lon", "lat"] if grid.geographic else POINT


def as_records(readings: Sequence[Reading], grid: Grid) -> list[dict[str, float]]:
    """What `assimilate` takes."""
    return [dict(zip([*_position_names(it, grid), "value", "error"], it, strict=True)) for it in readings]


def of_rows(rows: pd.DataFrame) -> list[Reading]:
    """From what `read_observations` gives."""
    return [tuple(row[~np.isnan(row)].tolist()) for row in rows[[*POINT, *BOX, "value", "error"]].to_numpy()]


def rounded(value: float, size: float) -> float:
    """To about a hundredth of `size`, so that labels and links stay short."""
    return round(float(value), 2 - int(np.floor(np.log10(size)))) if size > 0 else float(value)


def stations(
    data: Data, train: np.ndarray, truth: np.ndarray, count: int
) -> tuple[np.ndarray, list[Reading]]:
    """Random cells, and noisy readings of `truth` there. More stations keep the earlier ones."""
    layout = data.layout
    rng = np.random.default_rng(0)
    assert layout.grid.points is not None
    cells = rng.permutation(layout.cells)
    cells = cells[np.isfinite(truth[cells]) & (np.isfinite(train[:, cells]).sum(axis=0) > 1)][:count]
    errors = STATION_ERROR * np.nanstd(train[:, cells], axis=0)
    values = truth[cells] + errors * rng.standard_normal(len(cells))
    return cells, [
        (float(f"{x:.8g}"), float(f"{y:.8g}"), rounded(value, error), rounded(error, error))
        for (x, y), value, error in zip(layout.grid.points[cells], values, errors, strict=True)
    ]
