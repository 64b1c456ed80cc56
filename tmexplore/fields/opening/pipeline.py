"""`open_fields`: from files or xarray objects to labelled fields."""

import os
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, overload

import numpy as np
import xarray as xr

from tmexplore.errors import InputError, Remedy, advised
from tmexplore.fields.cells.reading import with_shapes
from tmexplore.fields.coordinates.axes import Axes
from tmexplore.fields.coordinates.locating import coordinate_names, locate
from tmexplore.fields.labels import Selection, select_labels
from tmexplore.fields.opening.combining import Context, combine
from tmexplore.fields.opening.derived_positions import holders_of
from tmexplore.fields.opening.dimensions import (
    axes_from_dims,
    choose_sample_dims,
    require_all_fixed,
    spatial_dims,
    stack_samples,
)
from tmexplore.fields.opening.joint import each_variable, without_lone_samples
from tmexplore.fields.opening.missing_values import CODING, Coding, mask_codes, without_flagged
from tmexplore.fields.opening.sources import IN_MEMORY, Source, find_paths, opened, origin
from tmexplore.fields.opening.stations import holds_only_series, with_joined_stations
from tmexplore.fields.opening.suspicious_values import (
    drop_empty_samples,
    report_correlation,
    report_flags,
)
from tmexplore.fields.opening.times import with_dates_of_files
from tmexplore.fields.opening.variables import (
    candidate_variables,
    choose_variable,
    choose_variables,
    with_own_series,
)
from tmexplore.fields.readers import reading
from tmexplore.fields.readers.table.columns import read_columns
from tmexplore.fields.readers.table.stations import with_positions
from tmexplore.fields.remarks import NAME_COORDINATES, ORIGIN, Remarks, listing, notes
from tmexplore.fields.time.clocks import Labelled
from tmexplore.fields.units import UNITS, common_units


class Request:
    """The arguments of `open_fields`, checked. `options` are for the file's reader."""

    def __init__(
        self,
        variable: str | Sequence[str] | None = None,
        sample_dims: str | Sequence[str] | None = None,
        select: Selection | None = None,
        *,
        coords: Sequence[str] | None = None,
        geographic: bool | None = None,
        missing: float | Sequence[float] | None = None,
        stations: object = None,
        **options: Any,
    ) -> None:
        if select is not None and not isinstance(select, Mapping):
            raise InputError(f"select must map dimensions to labels, as in {{'level': 500}}, not {select!r}.")
        names = variable if isinstance(variable, list | tuple) else [] if variable is None else [variable]
        self.variables = list(map(str, names))
        self.variable = next(iter(self.variables), None)
        self.sample_dims = [sample_dims] if isinstance(sample_dims, str) else list(sample_dims or ())
        self.select, self.coords, self.geographic = select or {}, coordinate_names(coords), geographic
        self.missing, self.stations, self.options = missing, stations, options

    @contextmanager
    def opened(self, source: Source, remarks: Remarks) -> Iterator[dict[str, xr.Dataset]]:
        """Lazy datasets by file name, with series joined as stations, and those in their places."""
        table, coords = [], self.coords
        if self.stations is not None:
            table, coords = read_columns(self.stations, remarks, names=coords or ()), ()
            if isinstance(self.stations, str | os.PathLike) and not isinstance(source, Labelled):
                # A pattern may match it too.
                source = [
                    path
                    for path in find_paths(source)
                    if not path.samefile(os.path.expanduser(self.stations))
                ]
        with opened(
            source, self.options, {"coords": coords, "geographic": self.geographic}, remarks, self.variables
        ) as files:
            files = with_joined_stations(files, self.variables, coords, remarks)
            yield {
                path: with_positions(it, table, self.coords, remarks) if table else it
                for path, it in files.items()
            }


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
    select: Selection | None = None,
    *,
    coords: Sequence[str] | None = None,
    geographic: bool | None = None,
    missing: float | Sequence[float] | None = None,
    stations: object = None,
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
    stations
        A table of positions, as a path or a DataFrame, which is joined by the stations' names or numbers.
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
    reader_options.update(
        layout=layout, header=header, delimiter=delimiter, decimal=decimal, encoding=encoding
    )
    request = Request(
        variable,
        sample_dims,
        select,
        coords=coords,
        geographic=geographic,
        missing=missing,
        stations=stations,
        **reader_options,
    )
    shared = Remarks()
    with request.opened(source, shared) as datasets:
        if not isinstance(variable, list | tuple):
            name = choose_variable(list(datasets.values()), request.variable, several=True)
            return _screened(_read(datasets, name, request, request.select, shared, several=True), shared)
        names = choose_variables(list(datasets.values()), variable)

        def read(name: str) -> xr.DataArray:
            # Neither the files of the other variables nor the notes on them concern this one.
            own = {
                path: each for path, each in datasets.items() if name in each or not set(names) & set(each)
            }
            remarks = Remarks([] if _is_opened(source) else shared.sentences)
            fields = _read(
                own, name, request, _select_for(name, names, datasets, request.select), remarks, several=True
            )
            return _screened(fields, remarks, keep_empty=True)

        return without_lone_samples(each_variable(names, read))


def _select_for(
    name: str, names: Sequence[str], datasets: Mapping[str, xr.Dataset], select: Selection
) -> Selection:
    """`select` without the dimensions that only the other variables have."""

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


def read_fields(source: Source, **arguments: Any) -> xr.DataArray:
    """Like `open_fields`, but one field is enough, and the values are not screened."""
    request, remarks = Request(**arguments), Remarks()
    with request.opened(source, remarks) as datasets:
        name = choose_variable(list(datasets.values()), request.variable)
        return _read(datasets, name, request, request.select, remarks, several=False)


def _read(
    datasets: dict[str, xr.Dataset],
    name: str,
    request: Request,
    select: Selection,
    remarks: Remarks,
    several: bool,
) -> xr.DataArray:
    from_files = IN_MEMORY not in datasets
    with reading(f"The variable {name!r}"):
        array, space = lazy_variable(
            datasets, name, request.coords, request.geographic, request.sample_dims, select, remarks
        )
        remarks.sentences[:0] = notes(array)
        array = select_labels(array, select)
        space = tuple(dim for dim in space if dim in array.dims)
        if not array.size:
            raise InputError(
                f"{name!r} is empty: its sizes are {dict(array.sizes)}. Check how it was written."
            )
        chosen = choose_sample_dims(array, space, request.sample_dims or None)
        if several and np.prod([array.sizes[dim] for dim in chosen]) < 2:
            raise InputError(_single_field(array, space))
        if not space:
            raise InputError(
                f"{name!r} has no spatial dimension and no coordinates, only {listing(array.dims)}. Choose "
                "another variable, or open the files of several stations.",
                NAME_COORDINATES,
            )
        if "sample" in space:
            array = array.rename(sample="location")
            space = tuple("location" if dim == "sample" else dim for dim in space)
        if from_files:
            array = array.assign_attrs({ORIGIN: origin(datasets, name)})
        require_all_fixed(array, chosen, space)
        if UNITS in array.coords:
            array = array.assign_attrs(common_units(array[UNITS].values.ravel(), repr(name))).drop_vars(UNITS)
        fields = stack_samples(array, chosen, space, from_files, remarks)
    return mask_codes(fields, _codings(datasets, name), request.missing, remarks)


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
        array = without_flagged(array, dataset, selected, remarks)
        space = spatial_dims(array, axes, [*sample_dims, *selected])
        if not axes.names and (coords is None or len(coords)):
            axes = axes_from_dims(array, space, remarks)
            array = axes.record(array)
        array = with_own_series(array, dataset, holders.values(), space, remarks)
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


def _is_opened(source: object) -> bool:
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
    return read_fields(source, sample_dims="sample")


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
    return (
        open_fields(source, names) if len(names) > 1 and not holds_only_series(source) else as_fields(source)
    )
