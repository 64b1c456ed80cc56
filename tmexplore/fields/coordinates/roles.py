"""What a coordinate or a dimension is, by its CF metadata or else by its name."""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable
from datetime import date
from typing import Any

import cftime
import numpy as np
import xarray as xr

from tmexplore.fields.coordinates.axes import NO_ANGLE, Attrs

UNNAMED = "value"  # a variable that its source gives no name
POSITION_ROLES = (("longitude", "latitude"), ("X", "Y"))


BY_METADATA, BY_NAME = 2, 1

_TAIL = r"s?(\d+d?|cell|edge|vertex|xy)?"
_NAMES = {
    "longitude": rf"(.*_)?((?!rlon)(geo|decimal|[a-z])?(lon|long|longitude){_TAIL}|lng|glam[tuvf])(_.*)?",
    "latitude": rf"(.*_)?((?!rlat)(geo|decimal|[a-z])?(lat|latitude){_TAIL}|latixy|gphi[tuvf])(_.*)?",
    "X": r"(.*_)?(x|xc|xcell|x_?coord(inate)?|easting|rlon)(_(k?m|deg))?",
    "Y": r"(.*_)?(y|yc|ycell|y_?coord(inate)?|northing|rlat)(_(k?m|deg))?",
    "time": r"(.*_)?(x?times?|dates?|datetime|timestamp|t(ime)?steps?|years?|months?|days?|init|datum|fecha)"
    r"(_.*|\d)?|t|zeit|reftime|weeks?|iter(ation)?s?",
    "lead": r"(lead(_?time)?|step)(_(hour|day|week|month|year)s?)?|(forecast_?|fc?)(period|hour|month)",
    "member": r"(.*_)?(samples?|members?|ens|ensemble|reali[sz]ations?|runs?|draws?|replicates?)(_.*)?"
    r"|number|m|rep",
    "level": r"(.*_)?([pmi]?lev|levels?|lvl|layers?|depth[tuvw]?|height|altitude|pressure|sigma|isobaric.*"
    r"|hybrid|bottom_top|nvertlevels.*)(_.*|\d+)?|z|z_[tw]|nz",
}
_SPAN = re.compile(r"(second|minute|hour|day|week|month|year)s?")
_RADIAN_NAMES = re.compile(r"[cev]lat|lat(Cell|Edge|Vertex)")  # ICON and MPAS, often without units
_NOT_TRUE_DEGREES = ("grid_longitude", "grid_latitude", "projection_x_coordinate", "projection_y_coordinate")


def words_of(name: Hashable) -> str:
    """In lower case, with one underscore between words."""
    return re.sub(r"[\W_]+", "_", str(name).lower()).strip("_")


def is_named(name: Hashable, role: str) -> bool:
    return re.fullmatch(_NAMES[role], words_of(name)) is not None


def text_attr(attrs: Attrs, key: str) -> str:
    return str(attrs.get(key, "")).strip()


def only(attrs: Attrs, *keys: str) -> dict[Hashable, object]:
    """Those of the `keys` that are there."""
    return {key: attrs[key] for key in keys if key in attrs}


def _meets_cf(attrs: Attrs, role: str) -> bool:
    from cf_xarray.criteria import coordinate_criteria

    return any(
        text_attr(attrs, key) in allowed
        for key, allowed in coordinate_criteria[role].items()
        if key != "long_name"
    )


def evidence(name: Hashable, attrs: Attrs, role: str) -> int:
    """How sure it is that a variable is the "longitude", "latitude", "X" or "Y": 0 if it is not."""
    if role in ("longitude", "latitude"):
        if text_attr(attrs, "standard_name") in _NOT_TRUE_DEGREES:
            return 0
        is_rotated = name in ("rlon", "rlat") and text_attr(attrs, "standard_name") != role
        if is_rotated or "rotated" in text_attr(attrs, "long_name").lower():
            return 0
        if _meets_cf(attrs, role):
            return BY_METADATA
        has_angle_units = re.match(r"$|deg|rad|°|1$", text_attr(attrs, "units").lower())
        is_called = is_named(name, role) or text_attr(attrs, "long_name").lower() == role
        return BY_NAME if has_angle_units and is_called else 0
    if _meets_cf(attrs, role):
        return BY_METADATA
    return BY_NAME if is_named(name, role) else 0


def is_in_radians(name: Hashable, latitude: xr.Variable) -> bool:
    units = text_attr(latitude.attrs, "units").lower()
    if units or not _RADIAN_NAMES.fullmatch(str(name)):
        return units.startswith("rad")
    sizes = np.abs(latitude.values)
    return not ((sizes > np.pi / 2 + 1e-6) & (sizes < NO_ANGLE)).any()


def dimension_role(array: xr.DataArray | xr.Dataset, dim: Hashable) -> str | None:
    """One of "time", "lead", "member" and "level", or None."""
    if dim in array.coords:
        coordinate = array.coords[dim].variable
        attrs = coordinate.attrs
        standard_name = text_attr(attrs, "standard_name")
        if standard_name == "forecast_period" or coordinate.dtype.kind == "m":
            return "lead"
        if holds_dates(coordinate) or standard_name == "time" or text_attr(attrs, "axis") == "T":
            return "time"
        if standard_name == "realization" or text_attr(attrs, "axis") == "E":
            return "member"
        is_pressure = re.fullmatch("h?pa|mb(ar)?|millibars?", text_attr(attrs, "units").lower())
        if is_pressure or "positive" in attrs or text_attr(attrs, "axis") == "Z":
            return "level"
        if (
            role_by_name(dim) is None
            and dim in array.dims
            and _SPAN.fullmatch(text_attr(attrs, "units").lower())
        ):
            return "lead"
    return role_by_name(dim)


def dims_with_role(array: xr.DataArray | xr.Dataset, *roles: str | None) -> list[Hashable]:
    return [dim for dim in array.dims if dimension_role(array, dim) in roles]


def role_by_name(name: Hashable) -> str | None:
    return next((role for role in ("lead", "time", "member", "level") if is_named(name, role)), None)


def natural_key(text: object) -> list[int | str]:
    """Sorts run2 before run10."""
    return [int(part) if i % 2 else part.lower() for i, part in enumerate(re.split(r"(\d+)", str(text)))]


def holds_dates(variable: xr.Variable | xr.DataArray) -> bool:
    if variable.dtype.kind == "O" and variable.size:
        return isinstance(variable.values.flat[0], cftime.datetime | date)
    return variable.dtype.kind == "M"


def named_pair(names: Collection[Any], plain_first: bool = False) -> tuple[list[Any], list[Any]]:
    """Those that are called like longitudes and like latitudes, or else like x and like y. Both may be empty."""
    for roles in POSITION_ROLES[::-1] if plain_first else POSITION_ROLES:
        first, second = ([name for name in names if is_named(name, role)] for role in roles)
        if first and second:
            return first, second
    return [], []


def is_angle(name: Hashable, attrs: Attrs) -> bool:
    """Whether it is a longitude or a latitude."""
    return any(evidence(name, attrs, role) for role in POSITION_ROLES[0])


def names_bounds(name: Hashable) -> bool:
    return "bnds" in str(name) or "bounds" in str(name)


def names_station(name: Hashable) -> bool:
    """Whether a column or a variable is called like a station's number or name."""
    pattern = r"(stations?|site|stn|sta|location|gauge|wmo|estaci[oó]n)_?(id|no|nr|number|code|name)?|id|name"
    return re.fullmatch(pattern, words_of(name)) is not None


def numbered_repeats(names: Iterable[str]) -> list[str]:
    """From its second use on, a name gets a number, as in "rain (2)"."""
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return numbered
