"""Join one variable from many files, along time or as members, without loading it."""

import os
from collections.abc import Collection, Hashable, Sequence
from functools import reduce
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields.coordinates.axes import Axes, unused_name
from tmexplore.fields.coordinates.matching import match_cells
from tmexplore.fields.coordinates.roles import dimension_role, role_by_name, text_attr
from tmexplore.fields.opening.calendars import on_one_calendar
from tmexplore.fields.remarks import Remarks, listing


def combine(
    arrays: dict[str, xr.DataArray],
    axes: Axes,
    space: Sequence[Hashable],
    selected: Collection[Hashable],
    remarks: Remarks,
) -> xr.DataArray:
    """`arrays` by file name, each with its positions attached."""
    first_name, first = next(iter(arrays.items()))
    if len(arrays) == 1:
        return first
    parts = []
    for name, array in arrays.items():
        # One chunk for each label of a selected dimension, so that the others are never read.
        chunks: dict[Hashable, Any] = {
            dim: -1 if dim in space else 1 if dim in selected else "auto" for dim in array.dims
        }
        lazy = array.copy(deep=False, data=array.variable.chunk(chunks, name=uuid4().hex).data)
        try:
            parts.append(_like(first, lazy, axes, space))
        except ValueError as error:
            hint = " If one holds the positions, call it coords.npy, or use from_arrays." * name.endswith(
                ".npy"
            )
            raise InputError(
                f"{Path(name).name} does not fit {Path(first_name).name}: {error}. "
                f"Open only files that belong together.{hint}"
            ) from None
    parts = list(
        on_one_calendar(dict(zip(arrays, _promote_varying_scalars(parts), strict=True)), remarks).values()
    )
    names = _member_names(list(arrays))
    others = [dim for dim in parts[0].dims if dim not in space]
    varying = [dim for dim in others if len({_keys(part, dim) for part in parts}) > 1]
    varying.sort(key=lambda dim: dimension_role(parts[0], dim) != "time")
    if varying:
        return _along(parts, names, varying, remarks)
    for dim in others:
        role = dimension_role(first, dim)
        if role == "member" or (role != "level" and dim not in first.coords and dim not in selected):
            remarks.note(f"The {len(parts)} files were joined along {dim!r}, in the order of their names.")
            return _concat(parts, dim)
    remarks.note(f"Each of the {len(parts)} files is one member.")
    return _as_members(parts, names)


def _like(first: xr.DataArray, array: xr.DataArray, axes: Axes, space: Sequence[Hashable]) -> xr.DataArray:
    """`array` with the cells in the order of the first file."""
    if set(array.dims) != set(first.dims):
        raise ValueError(f"its dimensions are {listing(array.dims)}, not {listing(first.dims)}")
    units = [text_attr(each.attrs, "units") for each in (array, first)]
    if all(units) and units[0] != units[1]:
        raise ValueError(f"its units are {units[0]!r}, not {units[1]!r}")
    array = array.transpose(..., *space)
    sizes, own_sizes = ({dim: each.sizes[dim] for dim in space} for each in (first, array))
    own_axes = Axes.recorded_on(array)
    data = array.data
    if axes.names and own_axes is not None:
        ours, theirs = (
            axes.points(first.coords.variables, sizes),
            own_axes.points(array.coords.variables, own_sizes),
        )
        index = match_cells(ours, theirs, axes.geographic)
        if index is None:
            raise ValueError("it is on another grid")
        if sizes != own_sizes or not np.array_equal(index, np.arange(len(index))):
            leading = data.shape[: -len(space)]
            data = data.reshape(*leading, -1)[..., index].reshape(*leading, *sizes.values())
    elif sizes != own_sizes:
        raise ValueError("it is on another grid")
    coords = {name: c for name, c in array.coords.variables.items() if not set(c.dims) & set(space)}
    coords |= {name: c for name, c in first.coords.variables.items() if c.dims and set(c.dims) <= set(space)}
    return xr.DataArray(data, coords, array.dims, first.name, first.attrs)


def _promote_varying_scalars(parts: list[xr.DataArray]) -> list[xr.DataArray]:
    """Files of one time or one level each hold it as a scalar, which becomes a dimension."""
    roles_present = {dimension_role(parts[0], dim) for dim in parts[0].dims}
    scalars = [name for name, c in parts[0].coords.items() if not c.ndim]
    for name in sorted(scalars, key=lambda name: name != "time"):
        role = dimension_role(parts[0], name)
        if role not in ("time", "level") or role in roles_present:
            continue
        if all(name in part.coords for part in parts) and len({_keys(part, name) for part in parts}) > 1:
            parts = [part.expand_dims(name) for part in parts]
            roles_present.add(role)
    return parts


def _keys(array: xr.DataArray, dim: Hashable) -> tuple[Any, ...]:
    if dim not in array.coords:
        return tuple(range(array.sizes[dim]))
    values = array[dim].values.ravel()
    return tuple(values.astype("datetime64[us]").tolist() if values.dtype.kind == "M" else values.tolist())


def _along(
    parts: list[xr.DataArray], names: list[str], varying: list[Hashable], remarks: Remarks
) -> xr.DataArray:
    dim, *further = varying
    if dim not in parts[0].coords:
        return _concat(parts, dim)
    periods: dict[tuple[Any, ...], list[int]] = {}
    for i, part in enumerate(parts):
        periods.setdefault(_keys(part, dim), []).append(i)
    shared = reduce(set.intersection, map(set, periods))
    if not further and 2 * len(shared) > min(map(len, periods)) and dimension_role(parts[0], dim) != "member":
        remarks.warn(
            f"Each file is one member. Only the {len(shared)} labels of {dim!r} that all share were kept."
        )
        return _as_members(
            [part.isel({dim: [key in shared for key in _keys(part, dim)]}) for part in parts], names
        )
    if len({len(files) for files in periods.values()}) > 1:
        raise InputError(
            f"Some stretches of {dim!r} are in more files than others, so the files form neither one series "
            "nor a full ensemble. Check for missing or repeated files."
        )
    groups = [periods[key] for key in sorted(periods)]
    if len(groups[0]) == 1:
        blocks = [parts[i] for (i,) in groups]
    elif further:
        blocks = [_along([parts[i] for i in group], names, further, remarks) for group in groups]
    else:
        remarks.note(f"The files hold {len(groups[0])} members, matched up by the order of their names.")
        blocks = [_as_members([parts[i] for i in group], range(len(group))) for group in groups]
    for other in further:
        if len({_keys(block, other) for block in blocks}) > 1:
            if any(block.sizes[other] > 1 for block in blocks) or dimension_role(parts[0], other) == "level":
                raise InputError(f"The files differ along both {dim!r} and {other!r}. Open fewer of them.")
            blocks = [block.squeeze(other) for block in blocks]
    joined = _concat(blocks, dim)
    remarks.note(f"The {len(parts)} files were joined along {dim!r}.")
    if len(set(_keys(joined, dim))) < joined.sizes[dim]:
        remarks.warn(f"The files overlap along {dim!r}, so some labels occur more than once.")
    return joined


def _member_names(paths: list[str]) -> list[str]:
    stems = [Path(path).stem for path in paths]
    if len(set(stems)) == len(stems):
        return stems
    return [os.path.relpath(path, os.path.commonpath(paths)) for path in paths]


def _as_members(parts: list[xr.DataArray], names: Sequence[Any]) -> xr.DataArray:
    is_taken = any(role_by_name(dim) == "member" for dim in parts[0].dims) or "member" in parts[0].coords
    dim = unused_name("member_file" if is_taken else "member", parts[0])
    return _concat(parts, dim).assign_coords({dim: list(names)})


def _concat(parts: list[xr.DataArray], dim: Hashable) -> xr.DataArray:
    shared = set.intersection(*(set(part.coords) for part in parts))
    parts = [part.drop_vars(set(part.coords) - shared) for part in parts]
    return xr.concat(parts, dim, coords="different", compat="equals", join="override")
