"""Load the chosen values and give them their one sample dimension."""

from collections.abc import Hashable, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.fields.cells.shapes import carried
from tmexplore.fields.coordinates.axes import OF_SAMPLE
from tmexplore.fields.coordinates.dates import holds_dates
from tmexplore.fields.coordinates.labels import labels_along
from tmexplore.fields.coordinates.roles import dimension_role
from tmexplore.resources import require_memory

# These describe how the file stored the values, or point to variables that are left behind.
STORAGE_ATTRS = frozenset(
    [
        "bounds",
        "climatology",
        "coordinates",
        "cell_measures",
        "ancillary_variables",
        "formula_terms",
        "actual_range",
        "valid_range",
        "valid_min",
        "valid_max",
        "_FillValue",
        "missing_value",
        "_ChunkSizes",
    ]
)


def stack_samples(
    array: xr.DataArray, sample_dims: Sequence[Hashable], space: Sequence[Hashable], from_files: bool
) -> xr.DataArray:
    array = array.squeeze([dim for dim in array.dims if dim not in sample_dims and dim not in space])
    require_memory(
        array.size * (16 + array.dtype.itemsize),
        f"Loading {array.name!r} with the sizes {dict(array.sizes)}",
        "Load less with select=: one level, or a slice of times or latitudes.",
    )
    # The user's own dask arrays go to the user's scheduler; our open files cannot leave this process.
    loaded = array.compute(scheduler="synchronous") if from_files else array.compute()
    values = loaded.variable.transpose(*sample_dims, *space).values
    values = np.array(values, dtype=np.float64, order="C", copy=None if from_files else True)
    if not values.flags.writeable:
        values = values.copy()
    coords = {"sample": xr.Variable("sample", _sample_labels(loaded, sample_dims))}
    coords |= _coordinates(loaded, sample_dims, space)
    shape = [array.sizes[dim] for dim in space]
    return xr.DataArray(
        values.reshape(-1, *shape), coords, ("sample", *space), array.name, _kept(array.attrs)
    )


def _kept(attrs: dict[Any, Any]) -> dict[Any, Any]:
    stale = STORAGE_ATTRS | {"mesh", "location"} if "mesh" in attrs else STORAGE_ATTRS
    return {key: value for key, value in attrs.items() if key not in stale}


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
    array: xr.DataArray, dims: Sequence[Hashable], space: Sequence[Hashable]
) -> dict[Any, xr.Variable]:
    sizes = {dim: array.sizes[dim] for dim in dims}
    marks = _marks(array, dims)
    variables = dict(array.coords.variables)
    variables |= {dim: xr.Variable([dim], np.arange(sizes[dim])) for dim in dims if dim not in variables}
    coords = {}
    for name, variable in variables.items():
        attrs = _kept(variable.attrs)
        if name == "sample":
            if holds_dates(variable) and "time" not in variables and variable.dims == tuple(dims):
                coords["time"] = xr.Variable("sample", variable.values, {OF_SAMPLE: "time"})
        elif set(variable.dims) <= set(space) and OF_SAMPLE not in attrs:
            ordered = variable.to_base_variable().transpose(*space, missing_dims="ignore")
            coords[name] = xr.Variable(ordered.dims, ordered.values, attrs, carried(variable.encoding))
        elif set(variable.dims) <= set(dims):
            attrs[OF_SAMPLE] = marks.get(name, attrs.get(OF_SAMPLE, "label"))
            coords[name] = xr.Variable(
                "sample", variable.to_base_variable().set_dims(sizes).values.ravel(), attrs
            )
    return coords


def _marks(array: xr.DataArray, dims: Sequence[Hashable]) -> dict[Hashable, str]:
    """Which coordinate is the time, and which ones tell one time series from another."""
    variables = array.coords.variables
    if list(dims) == ["sample"] and any(OF_SAMPLE in variable.attrs for variable in variables.values()):
        return {}
    along = [
        name for name, variable in variables.items() if len(variable.dims) == 1 and variable.dims[0] in dims
    ]
    # The levels of a dimension that the user stacked count as dimensions.
    names = [
        name for name in (along if len(dims) == 1 and dims[0] not in variables else []) if name != "sample"
    ]
    names = [name for name in names if dimension_role(array, name)] + [dim for dim in dims if dim != "sample"]
    names += [name for name in along if name not in names and list(dims) == ["sample"] and name != "sample"]
    clocks = [name for name in names if name in variables and holds_dates(variables[name])]
    clocks += [name for role in ("time", "lead") for name in names if dimension_role(array, name) == role]
    if clocks and not (clocks[0] in variables and holds_dates(variables[clocks[0]])):
        # Labels such as seasons may have dates beside them.
        is_text = clocks[0] in variables and variables[clocks[0]].dtype.kind in "SUO"
        clocks[:0] = [
            n for n in along if is_text and variables[n].dims == (clocks[0],) and holds_dates(variables[n])
        ]
    if not clocks:
        return {}
    if len(dims) > 1:
        series = list(dims)
    else:
        series = [name for name in names if name in variables and dimension_role(array, name) == "member"]
        series = [name for name in series if name not in dims]
    return dict.fromkeys(series, "series") | {clocks[0]: "time"}
