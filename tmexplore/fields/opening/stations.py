"""A file or a variable for each station, as one set of stations."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields.coordinates.roles import (
    POSITION_ROLES,
    dimension_role,
    evidence,
    names_bounds,
    names_station,
    text_attr,
)
from tmexplore.fields.labels import readable
from tmexplore.fields.opening.lineage import names_of
from tmexplore.fields.opening.times import on_common_dates, with_one_name_for_time
from tmexplore.fields.readers import shared_encoding
from tmexplore.fields.readers.table.stations import series_as_stations, stated_position
from tmexplore.fields.remarks import Remarks, listing
from tmexplore.fields.units import common_units
from tmexplore.resources import require_memory

DIM = "location"


class Place(NamedTuple):
    """What the file of one station holds. The name and the position are empty if it does not say."""

    name: str
    position: dict[Hashable, xr.Variable]
    series: xr.Dataset


def with_joined_stations(
    datasets: dict[str, xr.Dataset],
    variables: Collection[str],
    coords: Sequence[str] | None,
    remarks: Remarks,
) -> dict[str, xr.Dataset]:
    """Series as stations: each file if it is one place, or else each of its variables. Fields stay as they are."""
    if not all(map(holds_only_series, datasets.values())):
        return datasets
    first = next(iter(datasets.values()))
    files = {path: _as_one_place(dataset, coords) for path, dataset in datasets.items()}
    if not any(file.name or file.position for file in files.values()) or any(
        stated_position(it.attrs) for it in first.values()
    ):
        series = {path: file.series for path, file in files.items()}
        is_asked_for = {name.lower() for name in variables} & {str(name).lower() for name in first}
        if (
            all(len(it) > 1 and _is_along_time(it) for it in series.values())
            and not is_asked_for
            and not _overlap(series.values())
        ):
            remarks.note("Each column or variable is taken as one station.")
            return {path: series_as_stations(it) for path, it in series.items()}
    stations: dict[tuple[Hashable, ...], list[str]] = defaultdict(list)
    for path, (name, position, _) in files.items():
        key = (name, *map(float, position.values())) if name or position else ("", path)
        # A station that was moved goes on under its name.
        for other in [other for other in stations if name and other[0] == name and key not in stations]:
            if not _overlap(files[it].series for it in (path, stations[other][0])):
                remarks.warn(f"The position of {name!r} changes between its files. The first is used.")
                key = other
        stations[key].append(path)
    # Without a position, levels are the places of a profile.
    if len(stations) < 2 or not all(file.position or _is_along_time(file.series) for file in files.values()):
        return datasets
    for variable in {variable for file in files.values() for variable in file.series}:
        stated = [
            text_attr(file.series[variable].attrs, "units")
            for file in files.values()
            if variable in file.series
        ]
        common_units(stated, f"{variable!r} in the stations' files")
    series = on_common_dates(
        with_one_name_for_time({path: file.series for path, file in files.items()}), remarks
    )
    joined = _side_by_side([_merged({path: series[path] for path in paths}) for paths in stations.values()])
    leaders = [files[paths[0]] for paths in stations.values()]
    names = [it.name or other for it, other in zip(leaders, names_of(list(stations.values())), strict=True)]
    joined.coords["station"] = DIM, names
    axes = max((it.position for it in leaders), key=len)
    for i, (axis, example) in enumerate(axes.items()):
        joined.coords[axis] = (
            DIM,
            [float([*it.position.values()][i]) if it.position else np.nan for it in leaders],
            example.attrs,
        )
    remarks.note(f"The {len(datasets)} files hold {len(stations)} stations, which were put on common times.")
    return {
        f"{next(iter(datasets))} and {len(datasets) - 1} more": joined
        if axes
        else joined.assign_coords({DIM: names})
    }


def holds_only_series(dataset: xr.Dataset) -> bool:
    """Whether its numbers run along time, and perhaps members or levels, but not over places."""
    roles = {dim: dimension_role(dataset, dim) for dim, size in dataset.sizes.items() if size > 1}
    arrays = [it for name, it in dataset.data_vars.items() if not names_bounds(name)]
    return bool(arrays) and all(roles.get(dim, True) for array in arrays for dim in array.dims)


def _is_along_time(series: xr.Dataset) -> bool:
    return {dimension_role(series, dim) for dim in series.dims} - {"member"} == {"time"}


def _overlap(files: Iterable[xr.Dataset]) -> bool:
    """Whether two of them have a time in common."""
    times = [
        time
        for file in files
        for dim in file.indexes
        if dimension_role(file, dim) == "time"
        for time in file.indexes[dim]
    ]
    return len(set(times)) < len(times)


def _as_one_place(dataset: xr.Dataset, coords: Sequence[str] | None) -> Place:
    dataset = dataset.squeeze(
        [dim for dim, size in dataset.sizes.items() if size == 1 and dimension_role(dataset, dim) != "time"]
    )
    numeric = {name: it for name, it in dataset.variables.items() if it.dtype.kind in "iuf"}
    pairs = [
        [name for role in roles for name, it in numeric.items() if evidence(name, it.attrs, role)]
        for roles in POSITION_ROLES
    ]
    axes = next(
        (
            pair
            for pair in (pairs if coords is None else [coords])
            if len(pair) >= 2 and set(pair) <= set(numeric)
        ),
        [],
    )
    position = {name: numeric[name][(0,) * numeric[name].ndim].load() for name in axes}
    if not position and coords is None:
        position = {
            name: xr.Variable((), angle) for name, angle in sorted(stated_position(dataset.attrs).items())
        }
    names = [
        str(readable(it)[0])
        for name, it in dataset.variables.items()
        if not it.ndim and (it.attrs.get("cf_role") == "timeseries_id" or names_station(name))
    ]
    names += [text_attr(dataset.attrs, "station_name") or text_attr(dataset.attrs, "station")]
    kept = [
        name
        for name, it in dataset.data_vars.items()
        if it.ndim
        and name not in axes
        and it.dtype.kind in "iufb"
        and all(dimension_role(dataset, dim) for dim in it.dims)
    ]
    return Place(names[0], position, dataset[kept].reset_coords(drop=True))


def _merged(files: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """The files of one station, such as its years or its variables."""
    names = listing([Path(path).name for path in files], 4)
    if any(not index.is_unique for file in files.values() for index in file.indexes.values()):
        raise InputError(f"A time occurs twice in {names}. Remove or average the repeats.")
    try:
        return xr.merge(list(files.values()), join="outer", compat="no_conflicts", combine_attrs="override")
    except ValueError:
        raise InputError(
            f"{names} hold the same station, with different values at the same time. Open only one of them."
        ) from None


def _side_by_side(stations: list[xr.Dataset]) -> xr.Dataset:
    cells = len(stations) * len(stations[0])
    for dim in stations[0].dims:
        cells *= len(set().union(*(station.indexes.get(dim, ()) for station in stations)))
    require_memory(
        16 * cells,
        f"Putting {len(stations):,} stations on common times",
        "Round the times to a common step first.",
    )
    try:
        if len({frozenset(station.dims) for station in stations}) > 1:
            raise ValueError
        joined = xr.concat(stations, DIM, data_vars="all", join="outer", combine_attrs="override")
    except (ValueError, TypeError):
        raise InputError(
            "The stations' series cannot be lined up. Give their times one name and one form."
        ) from None
    for name, array in joined.data_vars.items():
        array.encoding = shared_encoding([station[name].variable for station in stations if name in station])
    return joined.transpose(..., DIM)
