"""Files that count time in different calendars, put on one."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import cftime
import numpy as np
import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields.coordinates.dates import date_parts, holds_dates
from tmexplore.fields.remarks import Remarks, counted

_PERIODS = {1: "year", 2: "month", 3: "day", 6: "date and time"}  # by how many parts of a date name one


def on_one_calendar(arrays: dict[str, xr.DataArray], remarks: Remarks) -> dict[str, xr.DataArray]:
    """`arrays` in the first one's calendar. Dates pair up by the longest period that holds one of each."""
    first = next(iter(arrays.values()))
    for dim in first.dims:
        has_dates = all(dim in array.coords and holds_dates(array[dim]) for array in arrays.values())
        if has_dates and len({type(array[dim].values[0]) for array in arrays.values()}) > 1:
            arrays = _converted(arrays, dim, remarks)
    return arrays


def _converted(arrays: dict[str, xr.DataArray], dim: Hashable, remarks: Remarks) -> dict[str, xr.DataArray]:
    calendars = {
        path: getattr(array[dim].values[0], "calendar", "standard") for path, array in arrays.items()
    }
    examples = {calendar: Path(path).name for path, calendar in reversed(calendars.items())}
    which = ", ".join(f"{calendar} in {name}" for calendar, name in reversed(examples.items()))
    target = next(iter(calendars.values()))
    date_type = type(cftime.num2date(0, "days since 2000-01-01", target))
    parts = {path: date_parts(array[dim].values) for path, array in arrays.items()}
    length = next(
        (n for n in _PERIODS if all(len(np.unique(p[:, :n], axis=0)) == len(p) > 1 for p in parts.values())),
        6,
    )
    known: dict[tuple[int, ...], Any] = {}
    converted, lost = {}, 0
    for path in sorted(arrays, key=lambda path: calendars[path] != target):
        dates = []
        for row in parts[path].tolist():
            try:
                dates.append(known.get(tuple(row[:length])) or date_type(*row))
                known[tuple(row[:length])] = dates[-1]
            except ValueError:  # such as 30 February
                dates.append(None)
        exists = np.array([when is not None for when in dates])
        if not exists.any():
            raise InputError(
                f"The files count {dim!r} in different calendars ({which}), and no date of {Path(path).name} "
                "exists in the first. Convert them to one with xarray's convert_calendar."
            )
        lost += int((~exists).sum())
        labels = xr.Variable([dim], np.array(dates, dtype=object)[exists], arrays[path][dim].attrs)
        converted[path] = arrays[path].isel({dim: exists}).assign_coords({dim: labels})
    if len(examples) > 1:
        remarks.note(
            f"The calendars differ ({which}). The first is used, and dates pair up by {_PERIODS[length]}."
        )
    if lost:
        remarks.warn(f"Left out {counted(lost, 'date')} that the {target} calendar does not have.")
    return {path: converted[path] for path in arrays}
