"""Tables with a row for each location and a column for each sample."""

import numpy as np
import xarray as xr

from tmexplore.errors import InputError, Remedy
from tmexplore.fields.readers.table.header import names_coordinate
from tmexplore.fields.readers.table.positions import describes_place, is_summary, place_coordinates
from tmexplore.fields.readers.table.samples import samples_among, stacked
from tmexplore.fields.readers.table.sheet import Column, headings_of, unit_column
from tmexplore.fields.remarks import Remarks
from tmexplore.fields.units import common_units


def wide_dataset(columns: list[Column], axes: list[Column], remarks: Remarks, as_one: bool) -> xr.Dataset:
    """`as_one` takes every sample as one of the same variable, whatever quantity its heading names."""
    others = [column for column in columns if column not in axes]
    extras = [column for column in others if _is_extra(column, others)]
    candidates = [column for column in others if column not in extras]
    if not candidates:
        raise InputError(
            "The table has no column of values besides its coordinates. Add one for each sample.",
            Remedy("take the positions of other files' stations from it", "stations", example="its path"),
        )
    values = np.stack([column.numbers for column in candidates])
    variables = samples_among(headings_of(candidates), values, remarks, as_one, headings_of(extras))
    samples = {candidates[position] for each in variables.values() for position in each.positions}
    for column in filter(samples.__contains__, candidates):
        column.checked_numbers()
    dataset, unit = stacked(variables, values, ["location"]), unit_column(others)
    for name, (dim, _, positions) in variables.items():
        # Beside a member's name, a letter in brackets is no unit.
        stated = [candidates[i].units for i in positions if dim != "sample" or len(candidates[i].units) > 1]
        dataset[name].attrs = common_units([*stated, *(unit.cells if unit else ())], repr(name))
    coords = place_coordinates([column for column in others if column not in samples], dataset.variables)
    coords |= {axis.name: xr.Variable("location", axis.checked_numbers(), axis.attrs) for axis in axes}
    return dataset.assign_coords(coords)


def _is_extra(column: Column, others: list[Column]) -> bool:
    """Text, a summary, or a station's number or height, unless the samples are all named like that."""
    if column.is_label or names_coordinate(column.name) or is_summary(column):
        return True
    return describes_place(column) and not all(map(describes_place, others[-3:]))
