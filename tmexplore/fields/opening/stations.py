"""Files of one station each, as one set of stations."""

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields.coordinates.roles import dimension_role, evidence, text_attr
from tmexplore.fields.opening.lineage import names_of
from tmexplore.fields.opening.times import on_common_dates, with_one_name_for_time
from tmexplore.fields.remarks import Remarks, listing
from tmexplore.fields.units import same_units
from tmexplore.resources import require_memory

DIM = "location"
_NAME = re.compile(r"(station|site)(_?(name|id))?|name|id", re.IGNORECASE)


class Station(NamedTuple):
    name: str
    """Empty if the file does not say."""
    position: tuple[float, ...]


def with_joined_stations(
    datasets: dict[str, xr.Dataset], coords: Sequence[str] | None, remarks: Remarks
) -> dict[str, xr.Dataset]:
    """One dataset for all, if each file holds one place and they are not all the same."""
    files: dict[Station, list[str]] = defaultdict(list)
    series = {}
    for path, dataset in datasets.items() if len(datasets) > 1 else ():
        dataset = _with_stated_position(dataset)
        if (axes := _lone_position(dataset, coords)) is None:
            return datasets
        spanned = {dim for name in axes for dim in dataset[name].dims}
        single = [
            dim for dim in spanned if dataset.sizes[dim] == 1 and dimension_role(dataset, dim) != "time"
        ]
        dataset = dataset.squeeze(single)
        position = {name: dataset[name].variable[(0,) * dataset[name].ndim].load() for name in axes}
        files[Station(_name_in(dataset), tuple(float(it) for it in position.values()))].append(path)
        series[path] = _series_in(dataset.drop_vars(axes))
    if len(files) < 2:
        return datasets
    _require_same_units(series)
    series = on_common_dates(with_one_name_for_time(series), remarks)
    stations = [_merged({path: series[path] for path in paths}) for paths in files.values()]
    joined = _side_by_side(stations)
    names = [it.name or other for it, other in zip(files, names_of(list(files.values())), strict=True)]
    joined.coords["station"] = (DIM, names)
    for i, (name, variable) in enumerate(position.items()):
        joined.coords[name] = (DIM, [station.position[i] for station in files], variable.attrs)
    remarks.note(f"The {len(datasets)} files hold {len(files)} stations, which were put on common times.")
    return {f"{next(iter(datasets))} and {len(datasets) - 1} more": joined}


def _with_stated_position(dataset: xr.Dataset) -> xr.Dataset:
    """A series may have its longitude and latitude only in its attributes."""
    if len(dataset.dims) > 2 or any(
        evidence(name, it.attrs, "latitude") for name, it in dataset.variables.items()
    ):
        return dataset
    for role, name in (("longitude", "lon"), ("latitude", "lat")):
        stated = [
            it
            for key, it in dataset.attrs.items()
            if re.fullmatch(rf"(station_|site_)?({name}|{role})", key.lower())
        ]
        if stated and re.fullmatch(r"[-+]?\d+\.?\d*", str(stated[0]).strip()):
            dataset = dataset.assign_coords({name: float(stated[0])})
    return dataset


def _lone_position(dataset: xr.Dataset, coords: Sequence[str] | None) -> Sequence[Hashable] | None:
    """The names of the coordinates, if they give one place to all that the file holds."""
    numeric = {name: it for name, it in dataset.variables.items() if it.dtype.kind in "iuf"}
    pairs: list[Sequence[Any]] = [coords or ()]
    for roles in () if coords is not None else (("longitude", "latitude"), ("X", "Y")):
        pairs.append(
            [next((n for n, it in numeric.items() if evidence(n, it.attrs, role)), None) for role in roles]
        )
    names = next((pair for pair in pairs if pair and all(name in numeric for name in pair)), None)
    if names is None:
        return None
    for name in names:
        variable = numeric[name]
        is_along_time = variable.ndim == 1 and dimension_role(dataset, variable.dims[0]) == "time"
        if variable.size != 1 and not (is_along_time and np.ptp(variable.values) == 0):
            return None
    # A grid may state its centre.
    unexplained = [
        dim for dim, size in dataset.sizes.items() if size > 2 and not dimension_role(dataset, dim)
    ]
    return None if unexplained else names


def _name_in(dataset: xr.Dataset) -> str:
    for name, variable in dataset.variables.items():
        if not variable.ndim and (
            variable.attrs.get("cf_role") == "timeseries_id" or _NAME.fullmatch(str(name))
        ):
            label = variable.values.item()
            return (label.decode(errors="replace") if isinstance(label, bytes) else str(label)).strip()
    return text_attr(dataset.attrs, "station_name") or text_attr(dataset.attrs, "station")


def _series_in(dataset: xr.Dataset) -> xr.Dataset:
    """Only the numbers that vary, with the labels of their dimensions."""
    kept = [
        name
        for name, it in dataset.data_vars.items()
        if it.ndim and it.dtype.kind in "iufb" and all(dimension_role(dataset, dim) for dim in it.dims)
    ]
    return dataset[kept].reset_coords(drop=True)


def _require_same_units(series: Mapping[str, xr.Dataset]) -> None:
    first: dict[Hashable, tuple[str, str]] = {}
    for path, dataset in series.items():
        for name, array in dataset.data_vars.items():
            if units := text_attr(array.attrs, "units"):
                other, expected = first.setdefault(name, (path, units))
                if not same_units(units, expected):
                    raise InputError(
                        f"{Path(path).name} does not fit {Path(other).name}: the units of {name!r} are {units!r}, "
                        f"not {expected!r}. Convert them to one."
                    )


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
    dims = [set(station.dims) for station in stations]
    if any(each != dims[0] for each in dims):
        raise InputError(
            f"The stations' files run along different dimensions: {listing(list(set.union(*dims)))}. Give their "
            "times one name and one form."
        )
    cells = len(stations) * len({name for station in stations for name in station.data_vars})
    for dim in dims[0]:
        cells *= len({label for station in stations for label in station[dim].values.tolist()})
    require_memory(
        16 * cells,
        f"Putting {len(stations):,} stations on common times",
        "Round the times to a common step first.",
    )
    try:
        joined = xr.concat(stations, DIM, data_vars="all", join="outer", combine_attrs="override")
    except (ValueError, TypeError):
        raise InputError(
            "The stations' series cannot be lined up. Give each the same kind of time coordinate."
        ) from None
    for name, array in joined.data_vars.items():
        # Codes for missing values can be told only where all files pack them alike.
        encodings = [station[name].encoding for station in stations if name in station]
        packings = {
            repr([it.get(key) for key in ("dtype", "scale_factor", "add_offset")]) for it in encodings
        }
        array.encoding = dict(encodings[0]) if len(packings) == 1 else {}
    return joined.transpose(..., DIM)
