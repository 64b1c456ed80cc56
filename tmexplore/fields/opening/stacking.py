"""Load the chosen values and give them their one sample dimension."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields.cells.shapes import BOUNDS, MESH
from tmexplore.fields.coordinates.axes import OF_SAMPLE, PRESENT, spread
from tmexplore.fields.coordinates.roles import holds_dates, only
from tmexplore.fields.labels import labels_along
from tmexplore.fields.remarks import PICK_SAMPLES, Remarks
from tmexplore.fields.time.clocks import Marks, with_clock
from tmexplore.resources import require_memory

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


def _without_padding(array: xr.DataArray, dims: Sequence[Hashable]) -> tuple[xr.Variable, Any]:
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


def _kept(attrs: dict[Any, Any]) -> dict[Any, Any]:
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
