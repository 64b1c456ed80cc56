"""Readable labels for a dimension, and selection by them."""

import re
from collections.abc import Hashable, Mapping, Sequence
from datetime import date
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields.coordinates.roles import holds_dates, numbered_repeats
from tmexplore.fields.remarks import listing
from tmexplore.fields.time.clocks import Holder, Labelled
from tmexplore.fields.time.dates import date_labels, date_parts
from tmexplore.fields.time.decoding import RAW_ATTRS, decode
from tmexplore.fields.time.stamps import Reading, find_dates

Label = str | float
Selection = Mapping[str, object]
"""For each dimension or column, the label that is wanted, several, or a slice."""


def readable(variable: xr.Variable) -> list[Any]:
    """Plain numbers or strings."""
    values = variable.values.ravel()
    if holds_dates(variable):
        return date_labels(values)
    if values.dtype.kind == "m":
        return [str(span) for span in pd.to_timedelta(values)]
    if values.dtype.kind == "f":
        numbers = [float(str(value)) for value in values]  # through text, a float32 0.1 stays 0.1
        return (
            [int(x) for x in numbers] if all(x.is_integer() and abs(x) < 1e15 for x in numbers) else numbers
        )
    if values.dtype.kind in "iu":
        return list(values.tolist())
    return [
        (item.decode(errors="replace") if isinstance(item, bytes) else str(item)).strip() for item in values
    ]


def labelling_coordinate(array: Labelled, dim: Hashable) -> xr.Variable | None:
    """The dimension's own coordinate or, without one, dates that run along it."""
    variables = array.coords.variables
    if dim in variables and variables[dim].dims == (dim,):
        return variables[dim]
    return next((v for v in variables.values() if v.dims == (dim,) and holds_dates(v)), None)


def labels_along(array: Labelled, dim: Hashable) -> list[Any]:
    """One distinct label for each position, which `select` accepts."""
    coordinate = labelling_coordinate(array, dim)
    labels = [] if coordinate is None else readable(coordinate)
    if len(set(labels)) == array.sizes[dim]:
        return labels
    if len(set(labels)) <= 1:
        return list(range(array.sizes[dim]))
    return numbered_repeats(map(str, labels))


def select_labels(array: Holder, select: Mapping[Any, object]) -> Holder:
    """A label fixes a dimension; a list or a slice of labels narrows it."""
    for key, wanted in select.items():
        if key not in array.dims and (key not in array.coords or array[key].ndim > 1):
            raise InputError(
                f"select names {key!r}, which {getattr(array, 'name', 'the data')!r} does not have. "
                f"Its dimensions are {listing(list(array.dims))}."
            )
        if key in array.dims:
            dim, coordinate, labels = key, labelling_coordinate(array, key), labels_along(array, key)
        else:
            coordinate = array[key].variable
            dim, labels = next(iter(coordinate.dims), None), readable(coordinate)
        positions = _positions(key, wanted, labels, coordinate)
        if dim is not None:
            array = array.isel({dim: positions})
    return array


def _positions(
    key: Hashable, wanted: object, labels: list[Any], coordinate: xr.Variable | None
) -> int | list[int]:
    def find(label: object) -> list[int]:
        found = _matches(label, labels, coordinate)
        if not found:
            raise InputError(f"{key!r} has no label {label!r}. Choose from {listing(labels)}.")
        return found

    if isinstance(wanted, xr.DataArray | np.ndarray | pd.Index):
        values = np.asarray(wanted)
        wanted = list(values) if values.ndim else values[()]
    if isinstance(wanted, slice):
        positions = _between(wanted, labels, coordinate)[:: wanted.step]
    elif isinstance(wanted, Sequence) and not isinstance(wanted, str | bytes):
        positions = [position for label in wanted for position in find(label)]
    else:
        positions = find(wanted)
        return positions[0] if len(positions) == 1 else positions
    if not positions:
        raise InputError(f"{wanted!r} selects nothing along {key!r}, whose labels are {listing(labels)}.")
    return positions


def _matches(wanted: object, labels: list[Any], coordinate: xr.Variable | None) -> list[int]:
    text = str(wanted).strip()
    if exact := [i for i, label in enumerate(labels) if str(label) == text]:
        return exact
    number = _number(wanted)
    if coordinate is not None and holds_dates(coordinate):
        found = _dates_matching(wanted, coordinate)
        if not found and number is not None and RAW_ATTRS in coordinate.encoding:
            decoded = decode(np.array([number]), coordinate.encoding[RAW_ATTRS])
            return [] if decoded is None else _dates_matching(decoded[0], coordinate)
        return found
    if coordinate is not None and coordinate.dtype.kind == "m" and number is None:
        span = pd.to_timedelta(wanted, errors="coerce")
        return list(np.flatnonzero(pd.to_timedelta(coordinate.values.ravel()) == span))
    if number is not None and not isinstance(labels[0], str):
        distances = np.nan_to_num(np.abs(np.array(labels) - number), nan=np.inf)
        nearest = int(distances.argmin())
        # Whole numbers are counts or years, which no rounding changes.
        is_count = isinstance(labels[0], int) and number.is_integer()
        return [nearest] if distances[nearest] <= (0 if is_count else 1e-5 * abs(number) + 1e-12) else []
    return [i for i, label in enumerate(labels) if str(label).lower() == text.lower()]


def _number(value: Any) -> float | None:
    if isinstance(value, np.datetime64 | np.timedelta64):
        return None
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def _leading_parts(when: object) -> tuple[int, ...]:
    """Year, month and so on, as far as `when` gives them."""
    if isinstance(when, np.datetime64):
        when = str(when)
    if isinstance(when, cftime.datetime | date):
        when = when.isoformat()
    text = str(when).strip()
    if re.fullmatch(r"\d{1,4}([-/]\d\d?([-/]\d\d?([ T_][\d:.]+Z?)?)?)?", text):
        return tuple(int(part) for part in re.findall(r"\d+", text)[:6])
    # What changes with the day that is assumed was not written.
    first, second = (find_dates([text], reading=Reading(day=day, serials=False)) for day in (1, 2))
    if first is None or second is None:
        return ()
    parts = date_parts(first)[0].tolist()
    return tuple(parts[: 2 if first != second else 6 if any(parts[3:]) else 3])


def _dates_matching(wanted: object, coordinate: xr.Variable) -> list[int]:
    parts = _leading_parts(wanted)
    if not parts:
        return []
    return list(np.flatnonzero((date_parts(coordinate.values)[:, : len(parts)] == parts).all(axis=1)))


def _between(wanted: slice, labels: list[Any], coordinate: xr.Variable | None) -> list[int]:
    """Both ends are included."""
    ends = (wanted.start, wanted.stop)
    if coordinate is not None and holds_dates(coordinate):
        first, last = (() if end is None else _leading_parts(end) or None for end in ends)
        if first is None or last is None:
            return []
        dates = map(tuple, date_parts(coordinate.values).tolist())
        return [i for i, when in enumerate(dates) if when >= first and when[: len(last)] <= last]
    if isinstance(labels[0], str):
        start = [0] if ends[0] is None else _matches(ends[0], labels, coordinate)
        stop = [len(labels) - 1] if ends[1] is None else _matches(ends[1], labels, coordinate)
        return list(range(start[0], stop[-1] + 1)) if start and stop else []
    low = -np.inf if ends[0] is None else _number(ends[0])
    high = np.inf if ends[1] is None else _number(ends[1])
    if low is None or high is None:
        return []
    return [i for i, label in enumerate(labels) if min(low, high) <= label <= max(low, high)]
