"""Decide which dimensions are space and which count the samples, and stack those into one."""

import re
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from itertools import islice, product
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.errors import AmbiguityError, InputError, Remedy, advised
from tmexplore.fields.cells.shapes import BOUNDS, MESH
from tmexplore.fields.coordinates.axes import OF_SAMPLE, PRESENT, Attrs, Axes, spread
from tmexplore.fields.coordinates.roles import dimension_role, dims_with_role, evidence, holds_dates, only
from tmexplore.fields.labels import labels_along
from tmexplore.fields.remarks import NAME_COORDINATES, PICK_SAMPLES, Remarks, listing
from tmexplore.fields.time.clocks import Marks, with_clock
from tmexplore.resources import require_memory

MOST_PROBES = 50  # labels that are tried for values, before the very first are suggested


def spatial_dims(array: xr.DataArray, axes: Axes, taken: Collection[Hashable] = ()) -> tuple[Hashable, ...]:
    """The dimensions of one field. `taken` are those the user gave another purpose."""
    if axes.names:
        return axes.dims(array)
    free = [dim for dim in dims_with_role(array, None) if dim not in taken]
    levels = dims_with_role(array, "level")
    if not free:
        return tuple(dim for dim in levels if dim not in taken)
    if "sample" in array.dims:
        return tuple(free)
    if len(free) > 1 and len(free) == array.ndim - len(levels):
        free = free[1:]  # nothing says which dimension counts the samples: by convention the first
    return tuple(free[-2:])


def axes_from_dims(array: xr.DataArray, dims: Sequence[Hashable], remarks: Remarks) -> Axes:
    """The last resort: the labels of the spatial dimensions themselves, if they can be positions."""
    is_numeric = bool(dims) and all(dim in array.coords and array[dim].dtype.kind in "iuf" for dim in dims)
    if is_numeric and len(dims) == 1:
        # A lone dimension is as likely to hold station numbers as distances.
        dim = dims[0]
        is_axis = any(evidence(dim, array[dim].attrs, role) for role in ("X", "Y", "longitude", "latitude"))
        is_numeric = is_axis or dimension_role(array, dim) == "level"
    if not is_numeric:
        remarks.note(
            advised(
                f"No coordinates were found for {listing(dims)}, so distances are unknown.", NAME_COORDINATES
            )
        )
        return Axes()
    names = tuple(str(dim) for dim in reversed(dims))
    remarks.note(
        advised(
            f"The labels of {listing(names)} are used as plain coordinates.",
            Remedy("name others", "coords", example="(x, y)", call="open_fields"),
        )
    )
    return Axes(names)


def choose_sample_dims(
    array: xr.DataArray, space: Sequence[Hashable], given: Sequence[Hashable] | None
) -> list[Hashable]:
    """The dimensions to stack into samples. Every other one outside `space` has length one."""
    others = [dim for dim in array.dims if dim not in space]
    longer = [dim for dim in others if array.sizes[dim] > 1]
    if given is not None:
        if not set(given) <= set(others) or len(set(given)) < len(given):
            raise InputError(
                f"sample_dims={list(given)!r} must name dimensions of {array.name!r} that are neither "
                f"spatial nor fixed by select: {listing(others) or 'there are none'}."
            )
        chosen = list(given)
    else:
        chosen = [dim for dim in longer if dimension_role(array, dim) != "level"]
    if given is None and len(chosen) > 1 and not _are_ragged_runs(array, chosen):
        example = _labels_with_values(array, [dim for dim in longer if dim != chosen[0]], space)
        sizes = ", ".join(f"{dim!r} ({array.sizes[dim]})" for dim in chosen)
        raise AmbiguityError(
            f"Several dimensions of {array.name!r} could count the samples: {sizes}.",
            "sample_dims",
            chosen,
            Remedy("fix all but one", "select", example),
            Remedy("stack them", "sample_dims", chosen),
        )
    return chosen


def _are_ragged_runs(array: xr.DataArray, dims: Sequence[Hashable]) -> bool:
    """Runs that have few times in common, as a history and its scenarios, are no ensemble at one time."""
    if PRESENT not in array.coords or set(array[PRESENT].dims) != set(dims):
        return False
    present = array[PRESENT].transpose(*dims).values
    return bool(2 * present.all(axis=0).sum() <= present.sum(axis=1).min())


def require_all_fixed(array: xr.DataArray, chosen: Collection[Hashable], space: Sequence[Hashable]) -> None:
    for dim, size in array.sizes.items():
        if size > 1 and dim not in chosen and dim not in space:
            labels = labels_along(array, dim)
            example = _labels_with_values(array, [dim], space)
            raise AmbiguityError(
                f"{array.name!r} also varies along {dim!r}: {listing(labels)}.",
                "select",
                [example, *({dim: label} for label in labels if label != example[dim])],
                Remedy("choose one", "select", example),
                Remedy("count them as samples", "sample_dims", [*chosen, dim]),
            )


def _labels_with_values(
    array: xr.DataArray, dims: Sequence[Hashable], space: Sequence[Hashable]
) -> dict[Hashable, object]:
    """The first labels of `dims` at which two fields have values that vary, or else the very first."""
    thinned = {
        dim: slice(None, None, -(-size // 8))
        for dim, size in array.sizes.items()
        if dim not in (*dims, *space)
    }
    trials = [
        dict(zip(dims, at, strict=True))
        for at in islice(np.ndindex(*(array.sizes[dim] for dim in dims)), MOST_PROBES)
    ]

    def has_values(at: dict[Hashable, int]) -> bool:
        part = array.variable[thinned | at].compute(scheduler="synchronous")
        varies = part.max(space) > part.min(space)
        return bool(varies.sum() >= min(varies.size, 2))

    return {
        dim: labels_along(array, dim)[i] for dim, i in next(filter(has_values, trials), trials[0]).items()
    }


# These describe how the file stored the values, or point to variables that are left behind.
STORAGE_ATTRS = re.compile(
    "bounds|climatology|coordinates|cell_measures|ancillary_variables|formula_terms"
    "|actual_range|valid_(range|min|max)|_FillValue|missing_value|_ChunkSizes"
)


def stack_samples(
    array: xr.DataArray,
    sample_dims: Sequence[Hashable],
    space: Sequence[Hashable],
    from_files: bool,
    remarks: Remarks,
) -> xr.DataArray:
    array = array.squeeze([dim for dim in array.dims if dim not in sample_dims and dim not in space])
    array, marks = with_clock(array, sample_dims, remarks)
    variable, rows = _without_padding(array, sample_dims)
    array = array.drop_vars(PRESENT, errors="ignore")
    try:
        size = variable.size * (16 + array.dtype.itemsize)
        require_memory(size, f"Loading {array.name!r} with the sizes {dict(array.sizes)}", "")
    except InputError as error:
        purpose = "load one level, or a slice of the times"
        raise InputError(str(error).strip(), replace(PICK_SAMPLES, purpose=purpose)) from None
    # The user's own dask arrays go to the user's scheduler; our open files cannot leave this process.
    loaded = variable.compute(scheduler="synchronous") if from_files else variable.compute()
    values = loaded.transpose(*sample_dims, ..., *space, missing_dims="ignore").values
    values = np.require(values if from_files else values.copy(), np.float64, ["C", "W"])
    coords = {"sample": xr.Variable("sample", _sample_labels(array, sample_dims))}
    coords |= _coordinates(array, sample_dims, space, marks)
    coords = {name: it[rows] if it.dims == ("sample",) else it for name, it in coords.items()}
    shape = [array.sizes[dim] for dim in space]
    return xr.DataArray(
        values.reshape(-1, *shape), coords, ("sample", *space), array.name, _kept(array.attrs)
    )


def _without_padding(array: xr.DataArray, dims: Sequence[Hashable]) -> tuple[xr.Variable, slice | np.ndarray]:
    """The values, still on disk, of the samples that exist, and their positions among all."""
    variable = array.variable
    if PRESENT not in array.coords or array[PRESENT].all():
        return variable, slice(None)
    present = array[PRESENT].variable.set_dims({dim: array.sizes[dim] for dim in dims}).values
    if not present.any():
        raise InputError("None of the selected members has a field at the selected times. Choose others.")
    points = {
        dim: xr.Variable([PRESENT], index) for dim, index in zip(dims, np.nonzero(present), strict=True)
    }
    return variable.isel(points), np.flatnonzero(present)


def _kept(attrs: Attrs) -> dict[Hashable, object]:
    of_mesh = ("mesh", "location") if "mesh" in attrs else ()
    return {key: it for key, it in attrs.items() if not (STORAGE_ATTRS.fullmatch(str(key)) or key in of_mesh)}


def _sample_labels(array: xr.DataArray, dims: Sequence[Hashable]) -> np.ndarray:
    labels = [labels_along(array, dim) for dim in dims]
    if len(dims) <= 1:
        return np.array(labels[0] if dims else [0])
    named = [
        [label if isinstance(label, str) else f"{dim} {label}" for label in along]
        for dim, along in zip(dims, labels, strict=True)
    ]
    return np.array([", ".join(parts) for parts in product(*named)])


def _coordinates(
    array: xr.DataArray, dims: Sequence[Hashable], space: Sequence[Hashable], marks: Marks
) -> dict[Any, xr.Variable]:
    sizes = {dim: array.sizes[dim] for dim in dims}
    variables = dict(array.coords.variables)
    variables |= {dim: xr.Variable([dim], np.arange(sizes[dim])) for dim in dims if dim not in variables}
    coords = {}
    for name, variable in variables.items():
        attrs = _kept(variable.attrs)
        if name == "sample":
            if holds_dates(variable) and "time" not in variables and variable.dims == tuple(dims):
                coords["time"] = xr.Variable("sample", variable.values, {OF_SAMPLE: "time"})
        elif set(variable.dims) <= set(space) and OF_SAMPLE not in attrs and name not in marks:
            ordered = variable.to_base_variable().transpose(*space, missing_dims="ignore")
            coords[name] = xr.Variable(
                ordered.dims, ordered.values, attrs, only(variable.encoding, BOUNDS, MESH)
            )
        elif set(variable.dims) <= set(dims):
            attrs[OF_SAMPLE] = marks.get(name, attrs.get(OF_SAMPLE, "label"))
            coords[name] = xr.Variable("sample", spread(variable, sizes), attrs)
    return coords
