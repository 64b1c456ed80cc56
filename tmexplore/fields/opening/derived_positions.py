"""Coordinates that the metadata define without listing them, or that another file holds."""

from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields.cells.reading import find_topology
from tmexplore.fields.coordinates.axes import DEGREES, fits_into, unused_name
from tmexplore.fields.coordinates.geometry import lon_lat, unit_vectors
from tmexplore.fields.coordinates.locating import possible_axes
from tmexplore.fields.coordinates.projections import grid_mapping_name, healpix_centres, healpix_resolution
from tmexplore.fields.coordinates.roles import (
    dims_with_role,
    evidence,
    is_in_radians,
    only,
    text_attr,
)
from tmexplore.fields.remarks import NAME_COORDINATES, NO_COORDINATES, Remarks, listing


def holders_of(
    datasets: dict[str, xr.Dataset], name: str, coords: Sequence[str] | None, remarks: Remarks
) -> dict[str, xr.Dataset]:
    """The files that hold the variable, each with all that is known of where its cells are."""
    holders = {path: dataset for path, dataset in datasets.items() if name in dataset.data_vars}
    first, skipped = next(iter(holders.values())), []
    for path in [path for path in datasets if path not in holders]:
        lent = _lent_by(datasets[path], first, name)
        joined = first.assign(lent)
        if _knowledge(joined, name, coords) > _knowledge(first, name, coords):
            holders = {
                key: each.assign(
                    {k: v for k, v in lent.items() if k not in each.variables and fits_into(v, each)}
                )
                for key, each in holders.items()
            }
            first = joined
            remarks.note(f"The grid comes from {Path(path).name}.")
        else:
            skipped.append(Path(path))
    if skipped:
        # An archive from a data store has a file for each kind of variable.
        is_expected = all(any(parent.is_file() for parent in file.parents) for file in skipped)
        (remarks.note if is_expected else remarks.warn)(
            f"{name!r} is in only {len(holders)} of the {len(datasets)} files; skipped "
            f"{listing([file.name for file in skipped], 6)}."
        )
    if "coordinate_interpolation" in first[name].attrs and not possible_axes(first, name):
        remarks.warn(
            "The coordinates are stored as tie points, which are not interpolated. Expand them first."
        )
    if coords is not None and not coords:
        return holders
    return {
        path: each
        if coords and set(coords) <= set(each.variables) and not is_gathered(each[name])
        else _with_implied_coordinates(each, name, remarks)
        for path, each in holders.items()
    }


def _knowledge(dataset: xr.Dataset, name: str, coords: Sequence[str] | None) -> int:
    """Grows with the coordinates that were asked for, a mesh, any positions, and true over nominal ones."""
    axes = possible_axes(dataset, name)
    has_named = set(coords or ()) <= set(dataset.variables)
    return (
        10 * has_named
        + (find_topology(dataset, dataset[name]) is not None)
        + sum(dataset[axis].ndim for axis in axes)
    )


def is_gathered(array: xr.DataArray) -> bool:
    return any("compress" in array[dim].attrs for dim in array.dims)


def _with_implied_coordinates(dataset: xr.Dataset, name: str, remarks: Remarks) -> xr.Dataset:
    for source in (_gathered, _healpix, _on_mesh):
        if not possible_axes(dataset, name):
            dataset = source(dataset, dataset[name], remarks)
    return dataset


def _lent_by(other: xr.Dataset, dataset: xr.Dataset, name: str) -> dict[Hashable, xr.Variable]:
    """What `other` could add about the cells of the variable."""
    array = dataset[name]
    space = dims_with_role(array, None)
    # A grid that is written like a record has a time dimension of length one.
    other = other.isel({dim: 0 for dim, size in other.sizes.items() if size == 1}, drop=True)
    if space and not set(space) & set(other.dims):
        # ICON's grid files call the dimension of the cells otherwise.
        alike = [
            dim
            for dim, size in other.sizes.items()
            if size == array.sizes[space[-1]] and dim not in dataset.dims
        ]
        other = other.rename({alike[0]: space[-1]}) if len(alike) == 1 else other
    return {
        key: variable
        for key, variable in other.variables.items()
        if key not in dataset.variables
        and fits_into(variable, dataset)
        and set(variable.dims) & set(array.dims) <= set(space)
    }


def _gathered(dataset: xr.Dataset, array: xr.DataArray, remarks: Remarks) -> xr.Dataset:
    """CF's compression by gathering: one dimension lists the cells of a grid that are kept."""
    for dim in array.dims:
        full = text_attr(dataset[dim].attrs, "compress").split()
        if not full:
            continue
        if lacking := [name for name in full if name not in dataset.sizes]:
            raise InputError(
                f"{dim!r} lists cells of {listing(full)}, but there are no coordinates along {listing(lacking)}. "
                "Open the file with all of them.",
                NO_COORDINATES,
            )
        cells, shape = dataset[dim].values.astype(np.int64), [dataset.sizes[name] for name in full]
        if cells.min() < 0 or cells.max() >= np.prod(shape):
            raise InputError(
                f"{dim!r} must count the cells of {listing(full)} from 0 to {np.prod(shape) - 1:,}, but runs "
                f"from {cells.min():,} to {cells.max():,}. Correct it.",
                NO_COORDINATES,
            )
        index = {
            name: xr.Variable([dim], each)
            for name, each in zip(full, np.unravel_index(cells, shape), strict=True)
        }
        on_grid = [key for key, v in dataset.data_vars.items() if dim in v.dims and set(full) & set(v.dims)]
        dataset = dataset.drop_vars(on_grid).isel(index).drop_vars([dim])
        remarks.note(f"{dim!r} lists the cells of {listing(full)} that have values.")
    return dataset


def _healpix(dataset: xr.Dataset, array: xr.DataArray, remarks: Remarks) -> xr.Dataset:
    mapping = grid_mapping_name(dataset, array)
    if mapping is None or text_attr(dataset[mapping].attrs, "grid_mapping_name").lower() != "healpix":
        return dataset
    nside, nested = healpix_resolution(dataset[mapping].attrs)
    count = 12 * nside**2
    indexes = [
        c for c in array.coords.values() if c.ndim == 1 and c.attrs.get("standard_name") == "healpix_index"
    ]
    free = dims_with_role(array, None)
    cells = indexes[0] if indexes else array[free[-1] if free else array.dims[-1]]
    is_listed = cells.name in array.coords
    if cells.min() < 0 or cells.max() >= count or not (is_listed or cells.size == count):
        raise InputError(
            f"The HEALPix grid of {mapping!r} has {count:,} cells, which does not fit {cells.name!r}. Give that "
            "dimension a coordinate with the cells' numbers from 0.",
            NAME_COORDINATES,
        )
    remarks.note(f"Longitudes and latitudes were computed from the HEALPix grid {mapping!r}.")
    return _with_degrees(dataset, cells.dims[0], healpix_centres(cells.values, nside, nested))


def _on_mesh(dataset: xr.Dataset, array: xr.DataArray, remarks: Remarks) -> xr.Dataset:
    topology = find_topology(dataset, array)
    if topology is None:
        return dataset
    pair = [dataset.variables[name] for name in topology.node_names]
    points = np.column_stack([part.values for part in pair]).astype(np.float64)
    is_geographic = evidence(topology.node_names[1], pair[1].attrs, "latitude")
    if is_geographic and is_in_radians(topology.node_names[1], pair[1]):
        points = np.degrees(points)
    dim = pair[0].dims[0]
    if topology.location != "node":
        dim, elements = topology.connectivity.dims[0], topology.elements(len(points))
        corners = (unit_vectors(points) if is_geographic else points)[elements]
        with np.errstate(invalid="ignore"):
            means = (corners * (elements >= 0)[..., None]).sum(axis=1) / (elements >= 0).sum(axis=1)[:, None]
        points = lon_lat(means) if is_geographic else means
        remarks.note(f"Each {topology.location} of the mesh is placed at the mean of its nodes.")
    if is_geographic:
        return _with_degrees(dataset, dim, points.T)
    return dataset.assign_coords(
        {
            unused_name(f"{topology.location}_{axis.lower()}", dataset): (
                dim,
                values,
                {"axis": axis, **only(part.attrs, "standard_name", "units")},
            )
            for axis, values, part in zip("XY", points.T, pair, strict=True)
        }
    )


def _with_degrees(dataset: xr.Dataset, dim: Hashable, pair: Iterable[np.ndarray]) -> xr.Dataset:
    names = (unused_name(name, dataset) for name in ("lon", "lat"))
    return dataset.assign_coords(
        {name: (dim, values, attrs) for name, values, attrs in zip(names, pair, DEGREES, strict=True)}
    )
