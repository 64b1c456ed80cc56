"""`open_fields`: from files or xarray objects to labelled fields."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any, overload

import numpy as np
import xarray as xr

from tmexplore.errors import InputError, Remedy, advised
from tmexplore.fields.cells.reading import with_shapes
from tmexplore.fields.coordinates.axes import Axes
from tmexplore.fields.coordinates.locating import coordinate_names, locate
from tmexplore.fields.labels import select_labels
from tmexplore.fields.opening.coding import CODING, Coding, mask_codes
from tmexplore.fields.opening.combining import Context, combine
from tmexplore.fields.opening.dimensions import (
    axes_from_dims,
    choose_sample_dims,
    require_all_fixed,
    spatial_dims,
)
from tmexplore.fields.opening.implied import holders_of
from tmexplore.fields.opening.joint import each_variable, without_lone_samples
from tmexplore.fields.opening.screening import (
    drop_empty_samples,
    report_correlation,
    report_flags,
)
from tmexplore.fields.opening.sources import IN_MEMORY, Source, opened, origin
from tmexplore.fields.opening.stacking import stack_samples
from tmexplore.fields.opening.times import with_dates_of_files
from tmexplore.fields.opening.variables import candidate_variables, choose_variable, choose_variables
from tmexplore.fields.readers import reading
from tmexplore.fields.remarks import NAME_COORDINATES, ORIGIN, Remarks, listing, notes


@overload
def open_fields(source: Source, variable: str | None = None, *args: Any, **options: Any) -> xr.DataArray: ...
@overload
def open_fields(
    source: Source, variable: list[str] | tuple[str, ...], *args: Any, **options: Any
) -> xr.Dataset: ...
def open_fields(
    source: Source,
    variable: str | Sequence[str] | None = None,
    sample_dims: str | Sequence[str] | None = None,
    select: Mapping[str, Any] | None = None,
    *,
    coords: Sequence[str] | None = None,
    geographic: bool | None = None,
    missing: float | Sequence[float] | None = None,
    layout: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    **reader_options: Any,
) -> xr.DataArray | xr.Dataset:
    """Read a set of fields into memory.

    Parameters
    ----------
    source
        A path, a pattern such as "run_*.nc", a list of paths, a Dataset or a DataArray. Files are
        joined along time, as members, as runs that branch off one history, or as stations.
    variable
        Which variable, if several could be meant. A list gives a Dataset of those variables, on one
        grid and with the same samples.
    sample_dims
        The dimension that counts the samples, or several to stack.
    select
        Labels that fix or narrow other dimensions, as in `{"level": 500}`. They are applied before
        loading, to the variables that have those dimensions.
    coords
        The names of the coordinates, x or longitude first, if they are not found or found wrongly.
    geographic
        Whether those are longitude and latitude.
    missing
        Values that mean "missing" although the file does not say so, or their packed codes.
    layout
        For tables: "wide", "transposed" or "long".
    header
        For tables: whether a row names the columns.
    delimiter
        For tables: the character between cells.
    decimal
        For tables: "." or ",".
    encoding
        For tables: the text encoding.
    **reader_options
        Passed to the file's reader, such as `group` for NetCDF and Zarr or `sheet` for Excel.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        (sample, ...space) in float64, with NaN where values are missing. `notes` lists what was
        guessed.

    Raises
    ------
    AmbiguityError
        If there are several readings. It lists them.
    InputError
        If the source cannot be used.

    Examples
    --------
    >>> coords = {"time": [20010130, 20010131, 20010201], "lat": [0, 10], "lon": [0, 10]}
    >>> array = xr.DataArray(np.random.default_rng(0).normal(size=(3, 2, 2)), coords)
    >>> tmx.open_fields(array)["sample"].values.tolist()
    ['2001-01-30', '2001-01-31', '2001-02-01']
    """
    table = {
        "layout": layout,
        "header": header,
        "delimiter": delimiter,
        "decimal": decimal,
        "encoding": encoding,
    }
    options = table | reader_options
    if not isinstance(variable, list | tuple):
        remarks = Remarks()
        name = None if variable is None else str(variable)
        fields = read_fields(
            source,
            name,
            sample_dims,
            select,
            coords,
            geographic,
            options,
            remarks,
            several=True,
            missing=missing,
        )
        return _screened(fields, remarks)
    shared = Remarks()
    with opened(source, options, {"coords": coordinate_names(coords)}, shared) as datasets:
        names = choose_variables(list(datasets.values()), variable)

        def read(name: str) -> xr.DataArray:
            # Neither the files of the other variables nor the notes on them concern this one.
            own = {
                path: each for path, each in datasets.items() if name in each or not set(names) & set(each)
            }
            remarks = Remarks([] if _is_opened(source) else shared.sentences)
            applicable = _select_for(name, names, datasets, select)
            fields = _read(
                own, name, sample_dims, applicable, coords, geographic, remarks, several=True, missing=missing
            )
            return _screened(fields, remarks, keep_empty=True)

        return without_lone_samples(each_variable(names, read))


def _select_for(name: str, names: Sequence[str], datasets: Mapping[str, xr.Dataset], select: Any) -> Any:
    """`select` without the dimensions that only the other variables have."""
    if not isinstance(select, Mapping):
        return select

    def has(variable: str, key: Hashable) -> bool:
        arrays = [dataset[variable] for dataset in datasets.values() if variable in dataset]
        if key in arrays[0].dims or (key in arrays[0].coords and arrays[0][key].ndim > 0):
            return True
        # A scalar, such as a height of 2 m, becomes a dimension only where it differs between files.
        return len({str(array[key].values) for array in arrays if key in array.coords}) > 1

    return {
        key: it for key, it in select.items() if has(name, key) or not any(has(other, key) for other in names)
    }


def _screened(fields: xr.DataArray, remarks: Remarks, keep_empty: bool = False) -> xr.DataArray:
    fields = fields if keep_empty else drop_empty_samples(fields, remarks)
    if fields.sizes["sample"] < 2:
        raise InputError(f"Only a single field of {fields.name!r} has values. At least 2 fields are needed.")
    report_flags(fields.values, remarks)
    report_correlation(fields, remarks, again=False)
    remarks.attach(fields)
    return fields


def read_fields(
    source: Source,
    variable: str | None,
    sample_dims: str | Sequence[str] | None,
    select: Mapping[str, Any] | None,
    coords: Sequence[str] | None,
    geographic: bool | None,
    options: Mapping[str, Any],
    remarks: Remarks,
    several: bool,
    missing: float | Sequence[float] | None = None,
) -> xr.DataArray:
    """The values, with NaN for codes but otherwise unscreened. Unless `several` is set, one field is enough."""
    with opened(source, options, {"coords": coordinate_names(coords)}, remarks) as datasets:
        name = choose_variable(list(datasets.values()), variable, several)
        return _read(datasets, name, sample_dims, select, coords, geographic, remarks, several, missing)


def _read(
    datasets: dict[str, xr.Dataset],
    name: str,
    sample_dims: str | Sequence[str] | None,
    select: Mapping[str, Any] | None,
    coords: Sequence[str] | None,
    geographic: bool | None,
    remarks: Remarks,
    several: bool,
    missing: float | Sequence[float] | None = None,
) -> xr.DataArray:
    if select is not None and not isinstance(select, Mapping):
        raise InputError(f"select must map dimensions to labels, as in {{'level': 500}}, not {select!r}.")
    select, coords = select or {}, coordinate_names(coords)
    given = [sample_dims] if isinstance(sample_dims, str) else list(sample_dims) if sample_dims else None
    from_files = IN_MEMORY not in datasets
    array, space = lazy_variable(datasets, name, coords, geographic, given or (), select, remarks)
    remarks.sentences[:0] = notes(array)
    array = select_labels(array, select)
    space = tuple(dim for dim in space if dim in array.dims)
    if not array.size:
        raise InputError(f"{name!r} is empty: its sizes are {dict(array.sizes)}. Check how it was written.")
    with reading(f"The variable {name!r}") if from_files else nullcontext():
        chosen = choose_sample_dims(array, space, given)
    if several and np.prod([array.sizes[dim] for dim in chosen]) < 2:
        raise InputError(_single_field(array, space))
    if not space:
        raise InputError(
            f"{name!r} has no spatial dimension, only {listing(array.dims)}. Choose another variable.",
            NAME_COORDINATES,
        )
    if "sample" in space:
        array = array.rename(sample="location")
        space = tuple("location" if dim == "sample" else dim for dim in space)
    if from_files:
        array = array.assign_attrs({ORIGIN: origin(datasets, name)})
    with reading(f"The variable {name!r}") if from_files else nullcontext():
        require_all_fixed(array, chosen, space)
        fields = stack_samples(array, chosen, space, from_files, remarks)
    return mask_codes(fields, _codings(datasets, name), missing, remarks)


def _codings(datasets: dict[str, xr.Dataset], name: str) -> list[Coding]:
    return list(
        dict.fromkeys(Coding.of(dataset[name]) for dataset in datasets.values() if name in dataset.data_vars)
    )


def lazy_variable(
    datasets: dict[str, xr.Dataset],
    name: str,
    coords: Sequence[str] | None,
    geographic: bool | None,
    sample_dims: Collection[Hashable],
    selected: Collection[Hashable],
    remarks: Remarks,
) -> tuple[xr.DataArray, tuple[Hashable, ...]]:
    """The variable from all files that hold it, still on disk, and its spatial dimensions."""
    holders = holders_of(datasets, name, coords, remarks)
    arrays, codings = {}, _codings(datasets, name)
    for path, dataset in reversed(holders.items()):
        array, axes = locate(dataset, name, coords, geographic, remarks)
        space = spatial_dims(array, axes, [*sample_dims, *selected])
        if not axes.names and (coords is None or len(coords)):
            axes = axes_from_dims(array, space, remarks)
            array = axes.record(array)
        if len(codings) > 1:
            array = array.assign_coords({CODING: codings.index(Coding.of(dataset[name]))})
        arrays[path] = array
    # The loop ended on the first file, whose grid the others follow.
    arrays[path] = with_shapes(dataset, array, axes)
    arrays = dict(reversed(arrays.items()))
    attrs = {path: dataset.attrs for path, dataset in holders.items()}
    asked = {*sample_dims, *selected}
    wants_members = "member" in asked - set(array.dims)
    # To whoever asks for members and for no times, the dates in the files' names are mere labels.
    if IN_MEMORY not in arrays and not (wants_members and asked.isdisjoint({"time", "year"})):
        arrays = with_dates_of_files(arrays, attrs, space, remarks)
    return combine(arrays, Context(attrs, wants_members, remarks), space, selected), space


def _single_field(array: xr.DataArray, space: Sequence[Hashable]) -> str:
    message = (
        f"{array.name!r} holds a single field, and at least 2 fields are needed to learn how they vary. "
        "Open several members or times, from many files if need be."
    )
    unused = [dim for dim, size in array.sizes.items() if size > 1 and dim not in space]
    return advised(
        message, *(Remedy(f"count samples along {dim!r}", "sample_dims", dim) for dim in unused[:1])
    )


def _is_opened(source: Any) -> bool:
    if isinstance(source, xr.Dataset):
        return bool(source.data_vars) and all(_is_opened(array) for array in source.data_vars.values())
    if not (isinstance(source, xr.DataArray) and source.dims[:1] == ("sample",)):
        return False
    axes = Axes.recorded_on(source)
    is_located = axes.dims(source) == source.dims[1:] if axes else has_no_spatial_coordinates(source)
    return is_located and source.ndim > 1 and source.dtype == np.float64 and source.chunks is None


def has_no_spatial_coordinates(array: xr.DataArray) -> bool:
    return all(set(coordinate.dims) <= {"sample"} for coordinate in array.coords.variables.values())


def as_fields(source: Any) -> xr.DataArray:
    """`source` itself if it already is a set of fields, else what `open_fields` makes of it.

    Parameters
    ----------
    source
        Fields, or anything that `open_fields` takes.

    Returns
    -------
    xarray.DataArray
        (sample, ...space).

    Examples
    --------
    >>> tmx.fields.as_fields(fields) is fields
    True
    """
    if not isinstance(source, xr.DataArray):
        return open_fields(source)
    if _is_opened(source):
        return source
    if source.dims[:1] != ("sample",) or source.sizes["sample"] > 1:
        return open_fields(source)
    return read_fields(source, None, "sample", None, None, None, {}, Remarks(), several=False)


def as_joint_fields(source: Any) -> xr.DataArray | xr.Dataset:
    """Like `as_fields`, but a Dataset with several variables that could be fields stays a Dataset.

    Parameters
    ----------
    source
        Fields, or anything that `open_fields` takes.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        (sample, ...space).

    Examples
    --------
    >>> list(tmx.fields.as_joint_fields(xr.Dataset({"a": fields, "b": 2 * fields})))
    ['a', 'b']
    """
    if not isinstance(source, xr.Dataset):
        return as_fields(source)
    if _is_opened(source):
        return source if len(source.data_vars) > 1 else as_fields(source)
    names = candidate_variables(source)
    return open_fields(source, names) if len(names) > 1 else as_fields(source)
