"""Tables with a row for each location and a column for each sample."""

import numpy as np
import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields.opening.sources import UNNAMED
from tmexplore.fields.readers.table.keys import sample_coordinate
from tmexplore.fields.readers.table.positions import describes_place
from tmexplore.fields.readers.table.sheet import Column, names_coordinate
from tmexplore.fields.remarks import Remarks, listing

_SUMMARIES = {"total", "sum", "mean", "average", "avg", "std", "sd", "min", "max", "median"}
_HEIGHTS = {"z", "height", "depth"}


def wide_dataset(columns: list[Column], axes: list[Column], remarks: Remarks) -> xr.Dataset:
    others = [column for column in columns if column not in axes]
    extras = [
        column
        for column in others
        if column.is_label or column.name.lower() in _SUMMARIES | _HEIGHTS or _is_about_place(column, others)
    ]
    samples = [column for column in others if column not in extras]
    if not samples:
        raise InputError(
            "The table has no column of values besides its coordinates. Add one for each sample."
        )
    if extras:
        remarks.note(f"Not counted as samples: {listing([column.name for column in extras])}.")
    dim, labels = sample_coordinate([column.name for column in samples], remarks)
    coords: dict[str, tuple[object, ...]] = {
        column.name: ("location", column.cells.astype(str) if column.is_text.any() else column.numbers)
        for column in extras
    }
    coords |= {axis.name: ("location", axis.checked_numbers(), axis.attrs) for axis in axes}
    coords = {f"{name}_label" if name in (dim, UNNAMED) else name: value for name, value in coords.items()}
    values = np.stack([column.checked_numbers() for column in samples])
    return xr.Dataset({UNNAMED: ((dim, "location"), values)}, {dim: labels, **coords})


def _is_about_place(column: Column, others: list[Column]) -> bool:
    """Further coordinates, or a station's number or height, unless the samples are all named like that."""
    if names_coordinate(column.name):
        return True
    return describes_place(column) and not all(map(describes_place, others[-3:]))
