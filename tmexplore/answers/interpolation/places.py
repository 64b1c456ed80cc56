"""From what users pass as `to` to a grid of new places."""

import os
from collections.abc import Callable, Mapping
from math import prod
from numbers import Real
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tmexplore.errors import InputError, Remedy
from tmexplore.fields.grid import Grid
from tmexplore.fields.opening.sources import opened
from tmexplore.fields.readers.table.places import read_places
from tmexplore.fields.remarks import Remarks
from tmexplore.model.data.space import Space

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")

Admit = Callable[[float, float], None]
"""Refuses too many places, given their number and that of the cells in their grid."""


class Places(NamedTuple):
    grid: Grid
    cells: np.ndarray
    """Those to draw. The others stay missing."""

    @property
    def points(self) -> np.ndarray:
        assert self.grid.points is not None
        return self.grid.points[self.cells]


def places_of(to: object, space: Space, remarks: Remarks, admit: Admit) -> Places:
    training = space.trainings[0].layout.grid
    if training.points is None:
        raise InputError(
            "New places are found by their coordinates, and the training fields have none.",
            Remedy("name them", "coords", example="(x, y)", call="open_fields"),
        )
    template = _template(to, training, remarks, admit)
    # A table's columns become coordinates beside these.
    taken = {f"{name or 'value'}{part}" for name in space.names for part in ("", "_spread", "_members")}
    taken = {"draw", "completion", *taken} & set(template.coords)
    grid = Grid.of(template.rename({name: f"{name}_label" for name in taken}))
    if grid.points is None or (grid.geographic, len(grid.axes.names)) != (
        training.geographic,
        len(training.axes.names),
    ):
        raise InputError(
            f"The new places need the kind of coordinates that the training fields have, "
            f"{', '.join(training.axes.names)}, and have {', '.join(grid.axes.names) or 'none'}.",
            Remedy("name them", "coords", example="(x, y)", call="open_fields"),
        )
    is_wanted = np.isfinite(grid.flatten(template)).any(axis=0)
    # Fields lend their mask, as of the land. An empty template has none to lend.
    cells = np.flatnonzero((is_wanted | ~is_wanted.any()) & np.isfinite(grid.points).all(axis=1))
    if not len(cells):
        raise InputError("to holds no place with a position. Pass at least one.")
    admit(len(cells), grid.size)
    return Places(grid, cells)


def _template(to: object, training: Grid, remarks: Remarks, admit: Admit) -> xr.DataArray:
    """Fields on the new places."""
    if isinstance(to, Real) and not isinstance(to, bool):
        return _blank(_lattice(float(to), training, admit), training)
    is_table = isinstance(to, pd.DataFrame | Mapping) and not isinstance(to, xr.Dataset)
    if is_table or (isinstance(to, str | os.PathLike) and Path(to).suffix.lower() in TABLE_SUFFIXES):
        return _blank(_table(to, training, remarks), training)
    if not isinstance(to, str | os.PathLike | xr.Dataset | xr.DataArray):
        raise InputError(
            f"to is a table with {' and '.join(training.axes.names)}, fields on another grid, or a spacing in the "
            f"coordinates' units, not a {type(to).__name__}."
        )
    if isinstance(to, xr.DataArray):
        return to
    with opened(to, {}, {}, Remarks()) as datasets:
        return _field_in(next(iter(datasets.values())), training).load()


def _table(table: object, training: Grid, remarks: Remarks) -> xr.Dataset:
    if isinstance(table, Mapping):
        table = {name: np.atleast_1d(column) for name, column in table.items()}
    places = read_places(table, training, remarks)
    if training.geographic and (farthest := float(abs(places[training.axes.names[1]]).max())) > 90:
        raise InputError(f"A place has a latitude of ±{farthest:g}. Check that lon and lat are not swapped.")
    return places


def _field_in(dataset: xr.Dataset, training: Grid) -> xr.DataArray:
    """Any variable will do, since only its places matter, and so will bare coordinates."""
    names = training.axes.names
    has_axes = all(name in dataset.variables for name in names)
    dataset = dataset.set_coords(list(names)) if has_axes else dataset
    dims = {dim for name in names for dim in dataset[name].dims} if has_axes else set()
    if fields := [
        it for it in dataset.data_vars.values() if dims <= set(it.dims) and it.dtype.kind in "biuf"
    ]:
        return max(fields, key=lambda it: (it.name == training.name, it.size))
    if has_axes:
        return _blank(dataset.drop_dims(set(dataset.dims) - dims), training)
    if not dataset.sizes:
        raise InputError(
            f"to has neither fields nor the coordinates {', '.join(names)}. Give it one of them."
        )
    return xr.DataArray(np.zeros(tuple(dataset.sizes.values())), dataset.coords, tuple(dataset.sizes))


def _blank(places: xr.Dataset, training: Grid) -> xr.DataArray:
    dims = list(dict.fromkeys(dim for name in reversed(training.axes.names) for dim in places[name].dims))
    shape = [places.sizes[dim] for dim in dims]
    return training.axes.record(xr.DataArray(np.zeros(shape), places.coords, dims))


def _lattice(spacing: float, training: Grid, admit: Admit) -> xr.Dataset:
    """The multiples of the spacing that cover the training places."""
    if not 0 < spacing < np.inf:
        raise InputError(f"A spacing is a positive number in the coordinates' units, not {spacing!r}.")
    assert training.points is not None
    ends = np.c_[np.nanmin(training.points, axis=0), np.nanmax(training.points, axis=0)]
    if training.geographic:
        ends[0] = _longitudes_covered(training.points[:, 0])
    size = prod(extent / spacing + 1 for extent in np.ptp(ends, axis=1).tolist())
    try:
        admit(np.ceil(size), size)
    except InputError as error:
        raise InputError(
            error, f"A spacing is in the units of {' and '.join(training.axis_labels)}."
        ) from None
    # The slack keeps a place that is on a multiple from adding a row beyond itself.
    first = np.floor(ends[:, 0] / spacing + 1e-6)
    last = np.ceil(ends[:, 1] / spacing - 1e-6)
    axes = [np.round(np.arange(low, high + 1) * spacing, 12) for low, high in zip(first, last, strict=True)]
    if training.geographic:
        axes = [axes[0][axes[0] < axes[0][0] + 360], np.unique(axes[1].clip(-90, 90))]
    coords = {}
    for name, values in zip(training.axes.names, axes, strict=True):
        attrs = training.coords[name].attrs
        coords[name] = (name, values, {key: attrs[key] for key in ("units", "standard_name") if key in attrs})
    return xr.Dataset(coords=coords)


def _longitudes_covered(longitudes: np.ndarray) -> tuple[float, float]:
    """West and east. Places on both sides of the seam are joined across it."""
    values = np.unique(longitudes[np.isfinite(longitudes)])
    gaps = np.diff(values, prepend=values[-1] - 360)
    widest = int(gaps.argmax())
    if gaps[widest] <= 1.5 * gaps[0]:
        return values[0], values[-1]
    west, east = values[widest], values[widest - 1] + 360
    return (west - 360, east - 360) if east > 360 else (west, east)
