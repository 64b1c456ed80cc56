"""Find where a variable's cells are."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from tmexplore.errors import AmbiguityError, InputError, Remedy
from tmexplore.fields.coordinates.axes import AXIS, DEGREES, NO_ANGLE, Axes, unused_name
from tmexplore.fields.coordinates.projections import grid_mapping_name, unproject
from tmexplore.fields.coordinates.roles import (
    BY_NAME,
    POSITION_ROLES,
    dimension_role,
    evidence,
    is_angle,
    is_in_radians,
    text_attr,
)
from tmexplore.fields.remarks import Remarks, listing

_BACKWARDS = re.compile(r"deg(rees?)?([ _](w|s)|[ _]?(west|south))", re.IGNORECASE)
_POSITION = re.compile(r"(geo|nav_|[a-z])?lon(g|gitude)?(_?(2d|t|rho))?", re.IGNORECASE)


def possible_coordinates(dataset: xr.Dataset, array: xr.DataArray) -> dict[str, xr.Variable]:
    """The numeric variables that could give the positions of `array`, coordinates or not."""
    return {
        str(name): variable
        for name, variable in dataset.variables.items()
        if name != array.name
        and variable.dtype.kind in "iuf"
        and all(dim in array.dims or size == 1 for dim, size in variable.sizes.items())
        and (variable.ndim or AXIS in variable.attrs)
    }


def guess_axes(dataset: xr.Dataset, array: xr.DataArray) -> Axes:
    """The file's own coordinates for `array`, by CF metadata and then by name."""
    recorded = Axes.recorded_on(array)
    if recorded is not None:
        return recorded
    variables = possible_coordinates(dataset, array)
    for roles in POSITION_ROLES:
        first, second = (_best(variables, array, role) for role in roles)
        if not first or not second or first == second:
            continue
        if not all(
            variables[name].equals(variables[names[0]]) for names in (first, second) for name in names[1:]
        ):
            pairs = list(zip(first, second, strict=True)) if len(first) == len(second) else None
            raise _several_pairs(array, pairs or [(x, y) for x in first for y in second])
        if roles[0] == "longitude":
            return Axes(_true_positions(variables, array, (first[0], second[0])), geographic=True)
        return Axes((first[0], second[0]))
    return Axes()


def possible_axes(dataset: xr.Dataset, name: Hashable) -> tuple[str, ...]:
    """Like `guess_axes`, but where several pairs fit, the first."""
    try:
        return guess_axes(dataset, dataset[name]).names
    except AmbiguityError as error:
        return tuple(error.choices[0])


def _true_positions(
    variables: dict[str, xr.Variable], array: xr.DataArray, pair: tuple[str, str]
) -> tuple[str, str]:
    """The axes of a tripolar grid are only nominal, and two-dimensional variables say where the cells are."""
    dims = {dim for name in pair for dim in variables[name].dims}
    if len(dims) != 2 or any(variables[name].ndim != 1 for name in pair):
        return pair
    planes = {name: variable for name, variable in variables.items() if set(variable.dims) == dims}
    lons, lats = (_best(planes, array, role) for role in ("longitude", "latitude"))
    rivals = [rival for rival in zip(lons, lats, strict=False) if _differ(variables, pair, rival)]
    if not rivals:
        return pair
    is_nominal = any("nominal" in text_attr(variables[name].attrs, "long_name").lower() for name in pair)
    if len(rivals) == 1 and (is_nominal or rivals[0][0] in array.coords or _POSITION.fullmatch(rivals[0][0])):
        return rivals[0]
    raise _several_pairs(array, [*rivals, pair])


def _differ(variables: dict[str, xr.Variable], ours: tuple[str, str], theirs: tuple[str, str]) -> bool:
    for own, other in zip(ours, theirs, strict=True):
        values = variables[other].to_base_variable().compute()
        gaps = (values - variables[own].to_base_variable()).values[np.abs(values.values) < NO_ANGLE]
        if (np.abs((gaps + 180) % 360 - 180) > 1e-3).any():
            return True
    return False


def _several_pairs(array: xr.DataArray, pairs: list[tuple[str, str]]) -> AmbiguityError:
    return AmbiguityError(
        f"Several coordinates fit {array.name!r}: {listing(pairs)}.",
        "coords",
        pairs,
        Remedy("choose a pair", "coords", pairs[0]),
    )


def _best(variables: dict[str, xr.Variable], array: xr.DataArray, role: str) -> list[str]:
    declared = str(array.encoding.get("coordinates") or array.attrs.get("coordinates", "")).split()
    scores = {
        name: (name in declared, strength, name in array.coords, sum(size > 1 for size in variable.shape))
        for name, variable in variables.items()
        if (strength := evidence(name, variable.attrs, role))
        # A data variable as large as the field, with only its name to go by, is another field.
        and not (
            strength == BY_NAME and name not in array.coords and role in "XY" and variable.ndim >= array.ndim
        )
    }
    return sorted(name for name, score in scores.items() if score == max(scores.values()))


def locate(
    dataset: xr.Dataset,
    name: Hashable,
    coords: Sequence[str] | None,
    geographic: bool | None,
    remarks: Remarks,
) -> tuple[xr.DataArray, Axes]:
    """The variable with its positions attached, in degrees if they are on the globe. Loads no field."""
    array = dataset[name]
    variables = possible_coordinates(dataset, array)
    axes = guess_axes(dataset, array) if coords is None else _given_axes(coords, variables)
    is_recorded = axes == Axes.recorded_on(array)
    mapping = grid_mapping_name(dataset, array)
    if mapping is not None:
        holder = xr.Variable((), np.int32(0), dataset.variables[mapping].attrs)
        array = array.assign_coords({mapping: holder}).assign_attrs(grid_mapping=mapping)
    if geographic and len(axes.names) != 2:
        raise InputError(
            f"Positions on the globe need a longitude and a latitude. {_on_offer(variables)}",
            Remedy("name them", "coords", example="(longitude, latitude)"),
        )
    array = array.assign_coords({axis: _fixed(axis, variables[axis], array) for axis in axes.names})
    if is_recorded and geographic in (None, axes.geographic):
        return array, axes
    nominal = [
        dim
        for dim in axes.dims(array)
        if dim in array.coords and dim not in axes.names and is_angle(dim, array[dim].attrs)
    ]
    if coords is None and axes.geographic and len(nominal) == 2:
        remarks.note(f"The positions come from {listing(axes.names)}; {listing(nominal)} are only nominal.")
    if geographic is False:
        axes = Axes(axes.names)
    elif mapping is not None and len(axes.names) == 2 and not axes.geographic:
        array, axes = _through_mapping(array, axes, mapping, remarks)
    if geographic or axes.geographic:
        array, axes = _in_degrees(array, axes.names, remarks)
    elif axes.names and geographic is None and coords is None:
        remarks.note(f"{listing(axes.names)} are used as plain coordinates, not as positions on the globe.")
    return axes.record(array), axes


def coordinate_names(coords: str | Sequence[str] | None) -> tuple[str, ...] | None:
    """The `coords` argument as a tuple. A command line gives it as "lon,lat"."""
    if coords is None:
        return None
    names = coords.split(",") if isinstance(coords, str) else coords
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(
            "coords must be names, as in coords=('lon', 'lat'). For arrays of positions use from_arrays."
        )
    return tuple(name.strip() for name in names if name)


def _given_axes(coords: Sequence[str], variables: dict[str, xr.Variable]) -> Axes:
    spelling = {name.lower(): name for name in variables}
    names = tuple(name if name in variables else spelling.get(name.lower(), name) for name in coords)
    if not all(name in variables for name in names) or len(set(names)) < len(names):
        raise InputError(f"coords={coords!r} must name different coordinates. {_on_offer(variables)}")
    for pair in (names, names[::-1]) if len(names) == 2 else ():
        roles = zip(pair, ("longitude", "latitude"), strict=True)
        if all(evidence(name, variables[name].attrs, role) for name, role in roles):
            return Axes(pair, geographic=True)
    return Axes(names)


def _on_offer(variables: dict[str, xr.Variable]) -> str:
    if len(variables) > 1:
        return f"Choose out of {listing(list(variables))}."
    found = f"only {next(iter(variables))!r}" if variables else "none"
    return f"The data has {found} that could be one; if they are in another file, open both as a list."


def _fixed(name: str, coordinate: xr.Variable, array: xr.DataArray) -> xr.Variable:
    """The coordinate without the time or member dimension that some models give it."""
    coordinate = coordinate.to_base_variable()
    for dim in coordinate.dims:
        if dim not in array.dims:
            coordinate = coordinate.isel({dim: 0})
        elif coordinate.ndim > 1 and dimension_role(array, dim) in ("time", "lead", "member"):
            size = coordinate.sizes[dim]
            first = coordinate.isel({dim: 0}).compute()
            if not all(first.equals(coordinate.isel({dim: i})) for i in {size // 2, size - 1}):
                raise InputError(
                    f"The positions in {name!r} change along {dim!r}. All fields must be on one grid: "
                    "interpolate them to it.",
                    Remedy("name fixed coordinates", "coords", example="(x, y)"),
                )
            coordinate = first
    return coordinate.compute()


def _through_mapping(
    array: xr.DataArray, axes: Axes, mapping: str, remarks: Remarks
) -> tuple[xr.DataArray, Axes]:
    x, y = (array[name].variable.to_base_variable() for name in axes.names)
    if evidence(axes.names[0], x.attrs, "Y") and evidence(axes.names[1], y.attrs, "X"):
        x, y = y, x
    try:
        degrees = unproject(x, y, array[mapping].attrs)
    except ValueError as error:
        remarks.warn(f"The grid mapping {mapping!r} could not be used ({error}).")
        return array, axes
    if degrees is None:
        return array, Axes(axes.names, geographic=True)
    remarks.note(f"Longitudes and latitudes were computed from the grid mapping {mapping!r}.")
    return _with_lon_lat(array, *degrees)


def _with_lon_lat(array: xr.DataArray, lon: xr.Variable, lat: xr.Variable) -> tuple[xr.DataArray, Axes]:
    names = unused_name("lon", array), unused_name("lat", array)
    lon.attrs, lat.attrs = DEGREES
    return array.assign_coords(dict(zip(names, (lon, lat), strict=True))), Axes(names, geographic=True)


def _in_degrees(array: xr.DataArray, names: tuple[str, ...], remarks: Remarks) -> tuple[xr.DataArray, Axes]:
    lon, lat = (array[name].variable.to_base_variable() for name in names)
    units = text_attr(lat.attrs, "units").lower()
    sizes = np.abs(lat.values.astype(float))
    angles = sizes[sizes < NO_ANGLE]
    # One or two different huge numbers are fill values; more of them are metres.
    farthest = angles.max() if len(angles) and len(np.unique(sizes[sizes >= NO_ANGLE])) <= 2 else np.inf
    fits_radians = not units and farthest <= np.pi / 2 + 1e-6
    if is_in_radians(names[1], lat):
        remarks.note(f"{listing(names)} are in radians and were converted to degrees.")
        return _with_lon_lat(array, lon.astype(float) * (180 / np.pi), lat.astype(float) * (180 / np.pi))
    if farthest > 90.001:
        could_swap = not (np.abs(lon.values.astype(float)) > 90.001).any()
        swap = [
            Remedy("swap the two", "coords", names[::-1]),
            Remedy("keep them degrees when swapped", "geographic", True),
        ]
        raise InputError(
            f"The latitudes in {names[1]!r} go beyond ±90°.",
            *(swap if could_swap else []),
            Remedy("take them as plain coordinates", "geographic", False),
        )
    signs = [-1 if _BACKWARDS.fullmatch(text_attr(c.attrs, "units")) else 1 for c in (lon, lat)]
    if -1 in signs:
        remarks.note(
            f"{listing(names)} count westward or southward, and were converted to degrees east and north."
        )
        return _with_lon_lat(array, lon.astype(float) * signs[0], lat.astype(float) * signs[1])
    if fits_radians and farthest > 1.4 and 6 < np.ptp(lon.values) <= 2 * np.pi + 1e-6:
        remarks.warn(
            f"{listing(names)} have no units and were read as degrees, but they span a globe in radians. "
            "If they are radians, give them the attribute units='radians'."
        )
    return array, Axes(names, geographic=True)
