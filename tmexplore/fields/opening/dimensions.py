"""Decide which dimensions are space and which count the samples."""

from collections.abc import Collection, Hashable, Sequence

import xarray as xr

from tmexplore.errors import AmbiguityError, InputError
from tmexplore.fields.coordinates.axes import Axes
from tmexplore.fields.coordinates.labels import labels_along
from tmexplore.fields.coordinates.roles import dimension_role, evidence
from tmexplore.fields.remarks import Remarks, listing


def spatial_dims(array: xr.DataArray, axes: Axes, taken: Collection[Hashable] = ()) -> tuple[Hashable, ...]:
    """The dimensions of one field. `taken` are those the user gave another purpose."""
    if axes.names:
        return axes.dims(array)
    roles = {dim: dimension_role(array, dim) for dim in array.dims}
    free = [dim for dim in array.dims if dim not in taken and roles[dim] is None]
    if not free:
        return tuple(dim for dim in array.dims if dim not in taken and roles[dim] == "level")
    if "sample" in array.dims:
        return tuple(free)
    if len(free) > 1 and len(free) == sum(role != "level" for role in roles.values()):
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
            f"No coordinates were found for {listing(dims)}, so distances are unknown. "
            "If the data has some, name them with coords=(x, y)."
        )
        return Axes()
    names = tuple(str(dim) for dim in reversed(dims))
    remarks.note(f"The labels of {listing(names)} are used as plain coordinates; coords= names others.")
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
    if given is None and len(chosen) > 1:
        raise AmbiguityError(
            f"Several dimensions of {array.name!r} could count the samples: "
            f"{', '.join(f'{dim!r} ({array.sizes[dim]})' for dim in chosen)}. Fix all but one, as in "
            f"select={ ({dim: labels_along(array, dim)[0] for dim in longer if dim != chosen[0]})!r}, "
            f"or stack them with sample_dims={chosen!r}.",
            "sample_dims",
            chosen,
        )
    return chosen


def require_all_fixed(array: xr.DataArray, accounted_for: Collection[Hashable]) -> None:
    for dim, size in array.sizes.items():
        if size > 1 and dim not in accounted_for:
            labels = labels_along(array, dim)
            choices = [{dim: label} for label in labels]
            raise AmbiguityError(
                f"{array.name!r} also varies along {dim!r}: {listing(labels)}. Choose one, as in "
                f"select={choices[0]!r}, or add {dim!r} to sample_dims.",
                "select",
                choices,
            )
