"""Join one variable from many files, along time or as members, without loading it."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

import numpy as np
import pandas as pd
import xarray as xr

from tmexplore.errors import InputError, advised
from tmexplore.fields.coordinates.axes import BRANCHES, PRESENT, Attrs, unused_name
from tmexplore.fields.coordinates.matching import on_cells_of
from tmexplore.fields.coordinates.roles import dimension_role, role_by_name, text_attr
from tmexplore.fields.labels import Label
from tmexplore.fields.opening.lineage import (
    Piece,
    names_of,
    overlapping,
    runs_of,
    without_repeats,
    without_shared_ends,
)
from tmexplore.fields.opening.times import on_common_dates, with_one_name_for_time
from tmexplore.fields.remarks import STACK_RUNS, Remarks, counted, listing
from tmexplore.fields.time.clocks import is_valid_time
from tmexplore.fields.units import same_units

Files = dict[str, xr.DataArray]


class Context(NamedTuple):
    """What bears on how files are joined, besides their labels."""

    attrs: Mapping[str, Attrs]
    """The global ones of each file."""
    wants_members: bool
    """Whether the user named a dimension "member" that the files do not have."""
    remarks: Remarks


def combine(
    arrays: Files, context: Context, space: Sequence[Hashable], selected: Collection[Hashable]
) -> xr.DataArray:
    """`arrays` by file name, each with its positions attached."""
    remarks = context.remarks
    arrays = with_one_name_for_time(arrays)
    first_name, first = next(iter(arrays.items()))
    if len(arrays) == 1:
        return first
    parts = []
    for name, array in arrays.items():
        # One chunk for each label of a selected dimension, so that the others are never read.
        chunks: dict[Hashable, int | str] = {
            dim: -1 if dim in space else 1 if dim in selected else "auto" for dim in array.dims
        }
        lazy = array.copy(deep=False, data=array.variable.chunk(chunks, name=uuid4().hex).data)
        try:
            parts.append(_like(first, lazy, space))
        except ValueError as error:
            hint = " If one holds the positions, call it coords.npy, or use from_arrays." * name.endswith(
                ".npy"
            )
            raise InputError(
                f"{Path(name).name} does not fit {Path(first_name).name}: {error}. "
                f"Open only files that belong together.{hint}"
            ) from None
    files = on_common_dates(dict(zip(arrays, _promote_varying_scalars(parts, context), strict=True)), remarks)
    parts = list(files.values())
    context = context._replace(wants_members=context.wants_members and "member" not in parts[0].dims)
    others = [dim for dim in parts[0].dims if dim not in space]
    varying = [dim for dim in others if _count_of_labellings(parts, dim) > 1]
    varying.sort(key=lambda dim: dimension_role(parts[0], dim) != "time")
    if varying:
        return _along(files, context, varying)
    for dim in others:
        role = dimension_role(first, dim)
        is_unlabelled = dim not in first.coords and dim not in selected
        if role == "member" or (role != "level" and is_unlabelled and not context.wants_members):
            remarks.note(f"The {len(parts)} files were joined along {dim!r}, in the order of their names.")
            return _concat(parts, dim)
    remarks.note(f"Each of the {len(parts)} files is one member.")
    return _as_members(parts, names_of([[path] for path in files]))


def _like(first: xr.DataArray, array: xr.DataArray, space: Sequence[Hashable]) -> xr.DataArray:
    """`array` with the cells in the order of the first file."""
    if set(array.dims) != set(first.dims):
        raise ValueError(f"its dimensions are {listing(array.dims)}, not {listing(first.dims)}")
    units, expected = text_attr(array.attrs, "units"), text_attr(first.attrs, "units")
    if units and expected and not same_units(units, expected):
        raise ValueError(f"its units are {units!r}, not {expected!r}")
    array = array.transpose(..., *space)
    try:
        data = on_cells_of(first, space, array, space)
    except ValueError as error:
        raise ValueError(f"it is on another grid, as {error}") from None
    coords = {name: c for name, c in array.coords.variables.items() if not set(c.dims) & set(space)}
    coords |= {name: c for name, c in first.coords.variables.items() if c.dims and set(c.dims) <= set(space)}
    return xr.DataArray(data, coords, array.dims, first.name, first.attrs)


def _promote_varying_scalars(parts: list[xr.DataArray], context: Context) -> list[xr.DataArray]:
    """Files of one time, lead, level or member each hold it as a scalar, which becomes a dimension."""
    roles_present = {dimension_role(parts[0], dim) for dim in parts[0].dims}
    scalars = [name for name, c in parts[0].coords.items() if not c.ndim]
    for name in sorted(scalars, key=lambda name: name != "time"):
        role = dimension_role(parts[0], name)
        # Other names for members, such as "realization", stay beside the names of the files.
        is_wanted = role in ("time", "level") or name == "member"
        is_wanted |= role == "lead" and not context.wants_members and _share_starts(parts)
        if not is_wanted or role in roles_present:
            continue
        if all(name in part.coords for part in parts) and _count_of_labellings(parts, name) > 1:
            parts = [part.expand_dims(name) for part in parts]
            roles_present.add(role)
    return parts


def _share_starts(parts: list[xr.DataArray]) -> bool:
    """Whether the files are the leads of several forecasts."""
    if "time" not in parts[0].dims or is_valid_time("time", parts[0]["time"].variable):
        return False
    return parts[0].sizes["time"] == 1 and 1 < _count_of_labellings(parts, "time") < len(parts)


def _keys(array: xr.DataArray, dim: Hashable) -> tuple[Hashable, ...]:
    if dim not in array.coords:
        return tuple(range(array.sizes[dim]))
    values = array[dim].values.ravel()
    return tuple((values.astype("datetime64[us]") if values.dtype.kind == "M" else values).tolist())


def _count_of_labellings(parts: Iterable[xr.DataArray], dim: Hashable) -> int:
    return len({_keys(part, dim) for part in parts})


def _grouped(files: Files, dim: Hashable) -> list[Files]:
    """The files that have the same labels along `dim`, in the order of those."""
    groups: dict[tuple[Hashable, ...], Files] = {}
    for path, part in files.items():
        groups.setdefault(_keys(part, dim), {})[path] = part
    return [groups[key] for key in sorted(groups)]


def _along(files: Files, context: Context, varying: list[Hashable]) -> xr.DataArray:
    dim, *further = varying
    remarks = context.remarks
    first = next(iter(files.values()))
    if dim not in first.coords:
        if not context.wants_members:
            return _concat(list(files.values()), dim)
        files = {path: part.assign_coords({dim: np.arange(part.sizes[dim])}) for path, part in files.items()}
        first = next(iter(files.values()))
    if not further and dimension_role(first, dim) in ("time", "lead"):
        return _in_time(files, context, dim)
    groups = _grouped(files, dim)
    labels = [key for group in groups for key in _keys(next(iter(group.values())), dim)]
    is_regular = len({len(group) for group in groups}) == 1
    if [dimension_role(first, each) for each in varying] == ["time", "member"] and not (
        is_regular and len(set(labels)) == len(labels)
    ):
        members = [_in_time(group, context, dim) for group in _grouped(files, further[0])]
        if all(member.dims == members[0].dims and PRESENT not in member.coords for member in members):
            return _concat(_padded(members, dim), further[0]).transpose(further[0], ...)
    if not is_regular:
        raise InputError(
            f"Some stretches of {dim!r} are in more files than others, so the files form neither one series "
            "nor a full ensemble. Check for missing or repeated files."
        )
    if len(groups[0]) == 1:
        blocks = [part for group in groups for part in group.values()]
    elif further:
        blocks = [_along(group, context, further) for group in groups]
    else:
        remarks.note(f"The files hold {len(groups[0])} members, matched up by the order of their names.")
        blocks = [_as_members(list(group.values()), range(len(group))) for group in groups]
    for other in further:
        if _count_of_labellings(blocks, other) > 1:
            if any(block.sizes[other] > 1 for block in blocks) or dimension_role(first, other) == "level":
                raise InputError(f"The files differ along both {dim!r} and {other!r}. Open fewer of them.")
            blocks = [block.squeeze(other) for block in blocks]
    remarks.note(f"The {len(files)} files were joined along {dim!r}.")
    return _end_to_end(blocks, dim, remarks)


def _end_to_end(parts: list[xr.DataArray], dim: Hashable, remarks: Remarks) -> xr.DataArray:
    joined = _concat(parts, dim)
    if len(set(_keys(joined, dim))) < joined.sizes[dim]:
        remarks.warn(f"The files overlap along {dim!r}, so some labels occur more than once.")
    return joined


def _positions(parts: Sequence[xr.DataArray], dim: Hashable) -> list[np.ndarray]:
    """Of each one's labels, among the sorted labels of all."""
    try:
        codes = np.unique(np.concatenate([part[dim].values for part in parts]), return_inverse=True)[1]
    except TypeError:
        raise InputError(
            f"Some files have dates along {dim!r} and others have not. Give them all the same kind of label."
        ) from None
    return np.split(codes, np.cumsum([part.sizes[dim] for part in parts])[:-1])


def _in_time(files: Files, context: Context, dim: Hashable) -> xr.DataArray:
    """One series if the files follow each other. Otherwise runs, which may differ in length or branch."""
    remarks = context.remarks
    positions = _positions(list(files.values()), dim)
    pieces = [
        Piece(path, context.attrs[path], files[path], dim, times)
        for path, times in zip(files, positions, strict=True)
    ]
    pieces = without_repeats(pieces, remarks)
    has_repeated_labels = any(len(np.unique(piece.times)) < len(piece.times) for piece in pieces)
    is_ensemble = context.wants_members or any(
        2 * len(shared) > len(shorter.times) or not longer.may_be_run_of(shorter)
        for longer, shorter, shared in overlapping(pieces)
    )
    if has_repeated_labels or not is_ensemble:
        if len(pieces) > 1:
            remarks.note(f"The {len(pieces)} files were joined along {dim!r}.")
        if stranger := next(
            (it for it in pieces if it.times.size > 1 and not it.may_be_run_of(pieces[0])), None
        ):
            names = f"{Path(pieces[0].path).name} and {Path(stranger.path).name}"
            remarks.warn(advised(f"{names} seem to be of different members or models.", STACK_RUNS))
        return _series(pieces, remarks)
    return _as_runs(runs_of(without_shared_ends(pieces, remarks)), dim, remarks)


def _as_runs(runs: list[list[Piece]], dim: Hashable, remarks: Remarks) -> xr.DataArray:
    """Along a new dimension for the members. Where runs branch, a coordinate names each one's parent."""
    names: Sequence[Label] = names_of([[piece.path for piece in run] for run in runs])
    members = [_series(run, remarks) for run in runs]
    is_full = _count_of_labellings(members, dim) == 1
    if is_full and min(map(len, runs)) > 1:
        remarks.note(f"The files hold {len(runs)} members, numbered from 0: {listing(names, 6)}.")
        return _as_members(members, range(len(runs)))
    sizes = [member.sizes[dim] for member in members]
    remarks.note(
        f"The files hold {counted(len(runs), 'run')}, {listing(names, 6)}, with {listing(sizes, 6)} times."
    )
    member_dim = _member_dim(members[0])
    joined = _as_members(_padded(members, dim), names)
    ends = {run[-1]: name for run, name in zip(runs, names, strict=True)}
    parents = [ends[run[0].parent] if run[0].parent else "" for run in runs]
    for parent in filter(None, dict.fromkeys(parents)):
        children = [name for name, own in zip(names, parents, strict=True) if own == parent]
        remarks.note(f"{listing(children, 6)} branch off the end of {parent!r}.")
    if any(parents):
        joined.coords[unused_name("parent", joined)] = (member_dim, parents, {BRANCHES: member_dim})
    return joined


def _series(pieces: list[Piece], remarks: Remarks) -> xr.DataArray:
    pieces = sorted(pieces, key=lambda piece: piece.times[0])
    if len(pieces) == 1:
        return pieces[0].array
    dim = pieces[0].dim
    joined = _end_to_end([piece.array for piece in pieces], dim, remarks)
    times = pd.Index(np.concatenate([piece.times for piece in pieces]))
    return (
        joined.isel({dim: times.argsort()})
        if times.is_unique and not times.is_monotonic_increasing
        else joined
    )


def _padded(runs: list[xr.DataArray], dim: Hashable) -> list[xr.DataArray]:
    """On the times of all. Where a run has no field, `PRESENT` is false."""
    marked = [run.assign_coords({PRESENT: (dim, np.ones(run.sizes[dim], dtype=bool))}) for run in runs]
    return list(
        xr.align(*marked, join="outer", exclude=set(runs[0].dims) - {dim}, fill_value={PRESENT: False})
    )


def _member_dim(part: xr.DataArray) -> str:
    is_taken = any(role_by_name(dim) == "member" for dim in part.dims) or "member" in part.coords
    return unused_name("member_file" if is_taken else "member", part)


def _as_members(parts: list[xr.DataArray], names: Sequence[Label]) -> xr.DataArray:
    dim = _member_dim(parts[0])
    return _concat(parts, dim).assign_coords({dim: list(names)})


def _concat(parts: list[xr.DataArray], dim: Hashable) -> xr.DataArray:
    shared = set.intersection(*(set(part.coords) for part in parts))
    parts = [part.drop_vars(set(part.coords) - shared) for part in parts]
    return xr.concat(parts, dim, coords="different", compat="equals", join="override")
