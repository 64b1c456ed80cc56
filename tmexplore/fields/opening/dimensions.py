"""Decide which dimensions are space and which count the samples."""

from collections.abc import Collection, Hashable, Sequence
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.errors import AmbiguityError, InputError, Remedy, advised
from tmexplore.fields.coordinates.axes import PRESENT, Axes
from tmexplore.fields.coordinates.roles import dimension_role, dims_with_role, evidence
from tmexplore.fields.labels import labels_along
from tmexplore.fields.remarks import NAME_COORDINATES, Remarks, listing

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
) -> dict[Hashable, Any]:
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
