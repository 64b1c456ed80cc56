"""Tables with a row for each value: coordinates, sample, value."""

from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields.coordinates.roles import role_by_name
from tmexplore.fields.opening.sources import UNNAMED, natural_key
from tmexplore.fields.readers.table.keys import as_dates, may_be_date
from tmexplore.fields.readers.table.positions import describes_place
from tmexplore.fields.readers.table.sheet import Column, names_coordinate
from tmexplore.fields.remarks import Remarks, listing
from tmexplore.resources import require_memory


def _codes(*arrays: np.ndarray) -> np.ndarray:
    """A number for each distinct combination, in order of first appearance."""
    frame = pd.DataFrame(dict(enumerate(arrays)))
    return np.asarray(frame.groupby(list(frame), sort=False, dropna=False).ngroup())


def _content(column: Column) -> np.ndarray:
    return column.cells if column.is_text.any() else column.numbers


def _places(axes: list[Column]) -> np.ndarray:
    return _codes(*(axis.checked_numbers() for axis in axes))


def is_long(columns: list[Column], axes: list[Column]) -> bool:
    """Whether places recur, each time with another entry in a column that takes few values."""
    if not axes:
        return False
    place = _places(axes)
    rest = [column for column in columns if column not in axes]
    if 1.5 * (place.max() + 1) > len(place):
        named = [column for column in rest if role_by_name(column.name)]
        return len(rest) == 2 and len(named) == 1 and len(set(named[0].cells)) == 1
    return bool(_keys(rest, place))


def _keys(rest: list[Column], place: np.ndarray) -> list[Column]:
    """The columns that say which sample a row belongs to."""
    count = place.max() + 1

    def is_key(column: Column) -> bool:
        code = _codes(_content(column))
        varies_in_place = _codes(place, code).max() + 1 > count
        return bool(varies_in_place and code.max() + 1 <= len(place) / 2)

    named = [c for c in rest if (role_by_name(c.name) or c.is_label) and not describes_place(c) and is_key(c)]
    # Labels such as a quality flag or a month's name add nothing once the rows are told apart.
    keys: list[Column] = []
    distinct = count
    for column in sorted(named, key=lambda column: role_by_name(column.name) is None):
        finer = _codes(place, *map(_content, [*keys, column])).max() + 1
        if finer > distinct:
            keys, distinct = [*keys, column], finer
    if keys and len(keys) < len(rest):
        return keys
    complete = [c for c in rest if is_key(c) and _codes(place, _content(c)).max() + 1 == len(place)]
    return sorted(complete, key=lambda column: len(set(column.cells)))[:1]


def long_dataset(columns: list[Column], axes: list[Column], remarks: Remarks) -> xr.Dataset:
    if not axes:
        raise InputError(
            "A long table needs coordinates to tell its locations apart. Name them with coords=."
        )
    place = _places(axes)
    first_rows = np.unique(place, return_index=True)[1]
    rest = [column for column in columns if column not in axes]
    keys = _keys(rest, place) or [column for column in rest if role_by_name(column.name)][:1]
    rest = [column for column in rest if column not in keys]
    variables = [c for c in rest if not (c.is_label or describes_place(c) or names_coordinate(c.name))]
    variables = [column for column in variables if not role_by_name(column.name)] or variables
    if not keys or not variables:
        raise InputError(
            "A long table needs coordinates, a column that names the sample, and one of values; this has "
            f"{listing([column.name for column in columns])}. Name that column 'sample', or pass layout='wide'."
        )
    indexes = _indexes(keys, remarks)
    shape = (*(len(labels) for labels, _ in indexes.values()), len(first_rows))
    require_memory(
        8 * prod(shape) * len(variables), "This table", "Check that its locations recur in every sample."
    )
    slot = np.ravel_multi_index((*(codes for _, codes in indexes.values()), place), shape)
    _require_unique(slot, keys)
    coords: dict[str, object] = {dim: labels for dim, (labels, _) in indexes.items()}
    coords |= {axis.name: ("location", axis.numbers[first_rows], axis.attrs) for axis in axes}
    arrays = {}
    for column in variables:
        values = np.full(shape, np.nan)
        values.flat[slot] = column.checked_numbers()
        is_unnamed = len(variables) == 1 and column.name.startswith("column ")
        arrays[UNNAMED if is_unnamed else column.name] = ((*indexes, "location"), values)
    remarks.note(f"Read as a long table, with the samples named by {listing([key.name for key in keys])}.")
    return xr.Dataset(arrays, coords)


def _indexes(keys: list[Column], remarks: Remarks) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each dimension its labels, sorted so that the order of rows is immaterial, and each row's index."""
    by_name = {key.name.lower(): key for key in keys}
    indexes = {}
    if {"year", "month"} <= set(by_name):
        parts = {part: by_name[part].numbers for part in ("year", "month", "day", "hour") if part in by_name}
        dates = pd.to_datetime(pd.DataFrame({"day": 1, **parts}), errors="coerce")
        if not dates.hasnans:
            indexes["time"] = np.unique(dates.to_numpy(), return_inverse=True)
            by_name = {name: key for name, key in by_name.items() if name not in parts}
    for name, key in by_name.items():
        blank = ~key.is_text & np.isnan(key.numbers)
        if blank.any():
            raise InputError(
                f"Line {key.lines[blank.argmax()]} has nothing under {key.name!r}. Fill it in or remove it."
            )
        dim = "sample" if name.startswith("column ") and len(keys) == 1 else name
        if not key.is_text.any():
            indexes[dim] = np.unique(key.numbers, return_inverse=True)
            continue
        codes, words = pd.factorize(key.cells)
        labels = as_dates(list(words), remarks)
        if labels is not None:
            indexes[dim] = np.unique(labels[codes], return_inverse=True)
            continue
        order = list(range(len(words)))
        if not may_be_date(words[0]):
            order.sort(key=lambda i: natural_key(words[i]))
        indexes[dim] = np.array(words[order], dtype=str), np.argsort(order)[codes]
    return indexes


def _require_unique(slot: np.ndarray, keys: list[Column]) -> None:
    repeated = pd.Series(slot).duplicated().to_numpy()
    if repeated.any():
        second = repeated.argmax()
        first = (slot == slot[second]).argmax()
        raise InputError(
            f"Lines {keys[0].lines[first]} and {keys[0].lines[second]} have the same place and the same "
            f"{' and '.join(repr(key.name) for key in keys)}. Remove one, or add a column "
            "'member' that tells them apart."
        )
