"""`read_scenario`: the times and covariates of a run, or of several, from a table, an array or fields."""

import os
import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tmexplore.errors import AmbiguityError, InputError, Remedy, check_integer
from tmexplore.fields.coordinates.axes import OF_SAMPLE
from tmexplore.fields.coordinates.roles import UNNAMED, dimension_role, text_attr
from tmexplore.fields.labels import select_labels
from tmexplore.fields.opening.pipeline import open_fields
from tmexplore.fields.opening.sources import find_paths, opened
from tmexplore.fields.opening.variables import candidate_variables
from tmexplore.fields.pathways import Label, arranged, series_without_places, split_dataset, split_table
from tmexplore.fields.readers.table.columns import is_table, read_columns, require_one_pathway
from tmexplore.fields.readers.table.header import key_of, names_coordinate
from tmexplore.fields.readers.table.long import combinations_of, time_columns
from tmexplore.fields.readers.table.rows import without_summaries
from tmexplore.fields.readers.table.sheet import Column, unit_column
from tmexplore.fields.remarks import Remarks, counted, listing, notes
from tmexplore.fields.time.calendars import (
    Step,
    are_dates,
    describe_step,
    months_later,
    naming_parts,
    seconds,
    usual_step,
)
from tmexplore.fields.time.clocks import Labelled, time_name, times_of, with_clock
from tmexplore.fields.time.dates import date_parts
from tmexplore.fields.time.refining import are_years_for_dates, refinement
from tmexplore.fields.time.runs import time_step
from tmexplore.fields.time.stamps import (
    Reading,
    as_numbers_or_none,
    date_part,
    find_clock,
    find_dates,
    names_time,
)
from tmexplore.fields.units import common_units, same_units, without_units

MIDDLE_OF_MONTH = 15
# A series of another name is taken for the covariate only within so many of the training ranges. That admits any
# scenario's warming, and refuses a temperature in kelvin where an anomaly is meant.
FARTHEST = 10
_CLOCK_HEADINGS = ("time", "date", "datetime", "year", "month", "day")


class Table(NamedTuple):
    """What any source comes down to."""

    columns: dict[Any, np.ndarray]
    length: int
    axis: Any = None
    """The column that labels the rows, and so is their time unless another one is."""
    units: Mapping[Any, str] = {}
    """Of the columns that state them elsewhere than in their name."""


class Pathway(NamedTuple):
    times: np.ndarray | None
    covariates: dict[str, np.ndarray]


def read_scenario(
    source: Any,
    covariates: Collection[str] = (),
    *,
    like: Labelled | None = None,
    select: Mapping[str, Any] | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Read the times and the covariates of a run. `TransportMap.simulate` does this with what it is given.

    Parameters
    ----------
    source
        A CSV file or a workbook, with the steps as rows or the years as columns; NetCDF files with series, such
        as an area mean; fields; a Dataset, DataFrame, Series, dict or index of dates; or a number of steps.
    covariates
        The names to look for. Case, and a unit in brackets, do not matter.
    like
        The training fields. Written dates are read in their calendar, and bare years get their day of the year.
    select
        Which of several pathways, by a column or a dimension, as in `{"Scenario": "high"}`.
    sheet, delimiter, decimal, encoding
        For tables, as in `open_fields`.

    Returns
    -------
    xarray.Dataset
        Coordinates along `sample`: the covariates that were found, and `time` if the source has any.
        `notes` lists what was guessed or left unused.

    Raises
    ------
    InputError
        If the source has times that cannot be read. They are never replaced by others.

    Examples
    --------
    >>> table = pd.DataFrame({"Date": [20500701, 20500801], "Warming (K)": [1.0, 1.1]})
    >>> scenario = tmx.fields.read_scenario(table, ["warming"])
    >>> scenario.time.dt.month.values.tolist(), scenario.warming.values.tolist()
    ([7, 8], [1.0, 1.1])
    """
    remarks = Remarks()
    covariates = [covariates] if isinstance(covariates, str) else list(covariates)
    options = {"sheet": sheet, "delimiter": delimiter, "decimal": decimal, "encoding": encoding}
    table = _tables(source, covariates, select, options, remarks, None)[()]
    found, times = _understood(table, covariates, like, remarks)
    scenario = _labelled({name: table.columns[key] for name, key in found.items()}, times, table.length)
    remarks.attach(scenario)
    return scenario


def read_pathways(
    source: Any,
    covariates: Collection[str],
    *,
    like: Labelled | None,
    space: Collection[Hashable],
    every_step: bool,
    select: Mapping[str, Any] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Like `read_scenario`, where the covariates have the dimensions of the pathways before `sample`.

    `space` names the model's dimensions, which no pathway has. With `every_step`, coarse rows are interpolated;
    bare years for shorter steps always are. Under a covariate's name, `select` names the series that it takes.
    """
    if select is not None and not isinstance(select, Mapping):
        raise InputError(f"select maps names to labels, as in {{'Scenario': 'high'}}, and is not {select!r}.")
    select = dict(select or {})
    series = {name: str(select.pop(name, name)) for name in covariates}
    remarks = Remarks(notes(source) if isinstance(source, xr.Dataset) and not source.data_vars else ())
    tables = _tables(source, list(series.values()), select, options, remarks, space)
    pathways = []
    for group in _on_the_same_rows(list(tables.values()), series, like, remarks):
        pathways += _at_steps(*group, like, every_step, remarks)
    times, columns = _on_common_times(pathways, remarks)
    coords, positions = arranged(list(tables), {"sample", "member", "time", *covariates, *space})
    if renamed := [name for name in coords.coords if str(name).startswith("pathway_")]:
        remarks.note(f"The pathways are labelled by {listing(renamed)}, since the runs use the plain name.")
    length = next(iter(tables.values())).length if times is None else len(times)
    scenario = _labelled({}, times, length).assign_coords(coords.coords)
    for name, values in columns.items():
        scenario.coords[name] = ((*coords.dims, "sample"), values[positions])
    remarks.attach(scenario)
    return scenario


def _on_the_same_rows(
    tables: list[Table], series: Mapping[str, str], like: Labelled | None, remarks: Remarks
) -> list[tuple[np.ndarray | None, list[dict[str, np.ndarray]]]]:
    """Times, and the covariates of successive pathways that have them. Reading times is slow, so it is done once."""
    groups: list[tuple[np.ndarray | None, list[dict[str, np.ndarray]]]] = []
    found: dict[str, Any] = {}
    last = None
    for table in tables:
        table = _renamed(table, series)
        if not (
            last is not None
            and list(last.columns) == list(table.columns)
            and last.units == table.units
            and all(
                np.array_equal(it, table.columns[k])
                for k, it in last.columns.items()
                if k not in found.values()
            )
        ):
            found, times = _understood(table, list(series), like, remarks, must_choose=True)
            groups.append((times, []))
        groups[-1][1].append({name: table.columns[key] for name, key in found.items()})
        last = table
    return groups


def _renamed(table: Table, series: Mapping[str, str]) -> Table:
    """With the chosen series under the names of their covariates."""
    columns, units = dict(table.columns), dict(table.units)
    for name, chosen in series.items():
        if chosen == name:
            continue
        if (key := _covariates(table, [chosen]).get(chosen)) is None:
            raise InputError(f"The scenario has no series {chosen!r}. Choose from {listing(list(columns))}.")
        columns = {other: it for other, it in columns.items() if key_of(str(other)) != key_of(name)}
        columns.pop(key, None)
        columns[name] = table.columns[key]
        units[name] = units.get(key) or without_units(key)[1]
    return table._replace(columns=columns, units=units)


def _at_steps(
    times: np.ndarray | None,
    pathways: list[dict[str, np.ndarray]],
    like: Labelled | None,
    every_step: bool,
    remarks: Remarks,
) -> list[Pathway]:
    """Interpolated to the model's steps, where the rows are coarser."""
    training = None if like is None else times_of(like)
    step = None if like is None or training is None else time_step(like)
    finer = None
    are_numbers = all(it.dtype.kind in "iuf" for own in pathways for it in own.values())
    if times is not None and training is not None and step is not None and are_numbers:
        is_needed = are_years_for_dates(times, training) or (every_step and pathways[0])
        finer = refinement(times, training, step) if is_needed else None
    if finer is None or times is None or step is None:
        return [Pathway(times, own) for own in pathways]
    remarks.note(
        f"The scenario is interpolated linearly from {counted(len(times), 'row')} to "
        f"{counted(len(finer.times), 'step')} of {describe_step(step)}."
    )
    return [Pathway(finer.times, {k: finer.interpolated(it) for k, it in own.items()}) for own in pathways]


def _on_common_times(
    pathways: list[Pathway], remarks: Remarks
) -> tuple[np.ndarray | None, dict[str, np.ndarray]]:
    """The times that all have, and each covariate as (pathway, step)."""
    times, first = pathways[0]
    if any(set(it.covariates) != set(first) or (it.times is None) != (times is None) for it in pathways):
        raise InputError(
            "Some of the pathways lack times or a covariate that others have. Select those that do."
        )
    rows: list[Any] = [slice(None)] * len(pathways)
    if times is not None and not all(it.times is times for it in pathways):
        own = [pd.Index(it.times) for it in pathways]
        longest = max(map(len, own))
        times = times[np.all([own[0].isin(it) for it in own], axis=0)]
        if not len(times) or not all(it.is_unique for it in own):
            raise InputError("The pathways do not share their times, each once. Select some that do.")
        rows = [it.get_indexer(pd.Index(times)) for it in own]
        if len(times) < longest:
            remarks.warn(
                f"The pathways have different times, so only the {len(times):,} that all have are kept."
            )
    return times, {
        name: np.array([it.covariates[name][kept] for it, kept in zip(pathways, rows, strict=True)])
        for name in first
    }


def _understood(
    table: Table, covariates: list[str], like: Labelled | None, remarks: Remarks, must_choose: bool = False
) -> tuple[dict[str, Any], np.ndarray | None]:
    """The column of each covariate, and the times."""
    found = _covariates(table, covariates)
    used, times = _times(table, found.values(), like, remarks)
    unused = [name for name in table.columns if name not in [*used, *found.values(), table.axis]]
    if like is not None:
        absent = [name for name in covariates if name not in found]
        if must_choose:
            _require_a_choice(table, unused, absent)
        found |= _lone_series(table, unused, absent, like, remarks)
        _compare_units(table, found, like, remarks)
        _require_long_enough_steps(times, times_of(like))
    if unused := [name for name in unused if name not in found.values()]:
        remarks.note(f"The model has no use for {listing(unused)}.")
    return found, times


def _require_a_choice(table: Table, unused: list[Any], absent: list[str]) -> None:
    series = [str(key) for key in unused if table.columns[key].dtype.kind in "iuf"]
    if len(absent) == 1 and len(series) > 1:
        choices = [{absent[0]: name} for name in series]
        message = (
            f"The scenario lacks the covariate {absent[0]!r}, and has several series: {listing(series)}."
        )
        raise AmbiguityError(message, "select", choices, Remedy("take the first", "select", choices[0]))


def _labelled(covariates: Mapping[str, np.ndarray], times: np.ndarray | None, length: int) -> xr.Dataset:
    coords: dict[str, Any] = {name: ("sample", values, {}) for name, values in covariates.items()}
    if times is not None:
        coords.setdefault("time", ("sample", times, {OF_SAMPLE: "time"}))
    return xr.Dataset(coords={"sample": np.arange(length)} | coords)


def holds_fields(
    source: Any, covariates: Collection[str] = (), space: Collection[Hashable] | None = None, **options: Any
) -> bool:
    """Whether these files have values at several places, and not only series.

    Where the model's dimensions of `space` are known, others that have no positions count as pathways.
    """
    first = find_paths(source)[0]
    if is_table(first):
        with suppress(InputError):
            columns = read_columns(first, Remarks(quiet=True), **options)
            axes = [column for column in columns if names_coordinate(column.name)]
            is_transposed = sum(map(names_coordinate, [columns[0].name, *columns[0].cells[:5]])) >= 2
            return is_transposed or (len(axes) >= 2 and any(len(set(axis.cells)) > 1 for axis in axes))
        return False
    with opened(first, {}, {}, Remarks(quiet=True)) as datasets:
        return any(
            _has_places(it, covariates) and (space is None or not series_without_places(it, space))
            for it in datasets.values()
        )


def _has_places(dataset: xr.Dataset, covariates: Collection[str]) -> bool:
    arrays = [dataset[name] for name in candidate_variables(dataset) if name not in covariates]
    return any(
        array.ndim > 1 and size > 1 and dimension_role(array, dim) is None
        for array in arrays
        for dim, size in list(array.sizes.items())[-2:]
    )


def _tables(
    source: Any,
    covariates: list[str],
    select: Mapping[str, Any] | None,
    options: Mapping[str, Any],
    remarks: Remarks,
    space: Collection[Hashable] | None,
) -> dict[Label, Table]:
    """One for each pathway. Without the dimensions of `space`, several pathways are refused."""
    if isinstance(source, int | np.integer):
        return {(): Table({}, check_integer("The number of steps", source, 1))}
    if isinstance(source, pd.Index):
        source = pd.DataFrame(index=source)
    if isinstance(source, pd.Series):
        source = source.to_frame(UNNAMED if source.name is None else source.name)
    if isinstance(source, Mapping) and not isinstance(source, xr.Dataset):
        try:
            source = pd.DataFrame(source)
        except ValueError as error:
            raise InputError(
                f"A scenario needs a list of the same length under each name ({error})."
            ) from None
    if (
        isinstance(source, pd.DataFrame)
        and not select
        and not any(str(name)[:4].isdecimal() for name in source)
        and (space is None or not _has_pathways(source, covariates))
    ):
        return {(): _of_frame(source)}
    is_path = isinstance(
        source[0] if isinstance(source, list | tuple) and source else source, str | os.PathLike
    )
    if not (is_path or isinstance(source, pd.DataFrame | Labelled)):
        raise InputError(
            "A scenario is a file, fields, a Dataset or a DataFrame with the times and the covariates, or a number "
            f"of steps, not a {type(source).__name__}."
        )
    paths = find_paths(source) if is_path else []
    if paths and (len(paths) > 1 or is_table(paths[0])) and holds_fields(paths, covariates, space, **options):
        source, paths = open_fields(paths, select=select, **options), []
        select = None
    files: list[dict[Label, Table]] = []
    if isinstance(source, pd.DataFrame) or (paths and is_table(paths[0])):
        names = [*covariates, *_CLOCK_HEADINGS]
        for each in paths or [source]:
            columns = read_columns(each, remarks, names=names, select=select, turn=space is None, **options)
            sheets = {(): columns} if space is None else split_table(columns, covariates)
            sheets = {label: without_summaries(it, [], remarks)[0] for label, it in sheets.items()}
            files.append({label: _of_columns(it, covariates) for label, it in sheets.items()})
        return _joined(files)
    with opened(source, {}, {}, remarks if paths else Remarks()) as datasets:
        for dataset in datasets.values():
            dataset = select_labels(dataset, select or {})
            parts = {(): dataset} if space is None else split_dataset(dataset, covariates, space)
            files.append({label: _of_dataset(it, covariates, remarks) for label, it in parts.items()})
    return _joined(files)


def _has_pathways(frame: pd.DataFrame, covariates: Collection[str]) -> bool:
    if frame.shape[1] + frame.index.nlevels < 3 or frame.empty:
        return False
    return len(split_table(read_columns(frame, Remarks(quiet=True), turn=False), covariates)) > 1


def _joined(files: Sequence[Mapping[Label, Table]]) -> dict[Label, Table]:
    """Each pathway through all files. A file that names none, such as a history, belongs to all."""
    labels = list(dict.fromkeys(label for file in files for label in file if label)) or [()]
    return {
        label: _end_to_end([table for file in files for own, table in file.items() if own in ((), label)])
        for label in labels
    }


def _end_to_end(tables: Sequence[Table]) -> Table:
    """Such as a history and a scenario. Files with dates are put in the order of those."""
    first = tables[0]
    if any(set(table.columns) != set(first.columns) for table in tables):
        raise InputError(
            "The files of a scenario must all have the same columns or variables. Pass one file."
        )
    starts = [table.columns[first.axis][:1] for table in tables if first.axis in table.columns]
    if len(starts) > 1 and all(map(are_dates, starts)):
        tables = [tables[i] for i in np.argsort(seconds(np.concatenate(starts)))]
    columns = {name: np.concatenate([table.columns[name] for table in tables]) for name in first.columns}
    return first._replace(columns=columns, length=sum(table.length for table in tables))


def _of_frame(frame: pd.DataFrame) -> Table:
    def values(labels: Any) -> np.ndarray:
        index = pd.Index(labels)
        index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
            # Local midnights name days, which UTC would move to the day before.
            index = index.tz_localize(None) if index.is_normalized else index.tz_convert(None)
        return np.asarray(index)

    frame = frame.reset_index() if frame.index.nlevels > 1 else frame
    columns = {name: values(series) for name, series in frame.items()}
    index = frame.index
    # What is left of the row numbers after a selection is no time.
    is_row_number = index.dtype.kind in "iu" and index.name is None and not index.min() > 1000
    axis = None if is_row_number or index.name in columns else index.name or "index"
    if axis is not None:
        columns[axis] = values(index)
    return Table(columns, len(frame), axis)


def _of_columns(columns: list[Column], covariates: Collection[str]) -> Table:
    wanted = {key_of(name): name for name in covariates}
    times, unit = time_columns(columns), unit_column(columns)
    series = [it for it in columns if not (it.is_label or it in times or it.key in wanted)]
    if len(series) == 1 and not set(wanted) <= {it.key for it in columns}:
        wanted[series[0].key] = repr(series[0].name)  # it may be taken for the covariate
    for column in columns:
        if (name := wanted.get(column.key)) and (is_missing := ~np.isfinite(column.checked_numbers())).any():
            raise InputError(f"Line {column.lines[is_missing][0]} has no {name}. Give every step a value.")
    if times:
        require_one_pathway(
            [it for it in columns if it not in times and it is not unit], combinations_of(times)
        )
    stated = common_units(unit.cells if unit else (), "the scenario").get("units", "")
    return Table(
        {it.name: it.values for it in columns},
        len(columns[0].cells),
        units={it.name: it.units or stated for it in columns},
    )


def _of_dataset(dataset: xr.Dataset, covariates: Collection[str], remarks: Remarks) -> Table:
    dim = _running_dim(dataset, covariates)
    dataset = dataset.squeeze([other for other, size in dataset.sizes.items() if size == 1 and other != dim])
    wanted = set(map(key_of, covariates))
    along = [name for name, it in dataset.data_vars.items() if it.dims == (dim,)]
    dataset, marks = with_clock(dataset.set_coords([it for it in along if names_time(it)]), [dim], remarks)
    clock = next((name for name, mark in marks.items() if mark == "time"), None)
    clock = time_name(dataset) if dim == "sample" and clock is None else clock
    columns = {
        name: np.resize(variable.values, dataset.sizes[dim])
        for name, variable in dataset.variables.items()
        if set(variable.dims) <= {dim} and (key_of(str(name)) in wanted or name in along)
    }
    axis = clock if clock in dataset.coords else dim if dim in dataset.coords and dim != "sample" else None
    if axis is not None:
        columns[axis] = dataset[axis].values
    return Table(
        columns, dataset.sizes[dim], axis, {name: text_attr(dataset[name].attrs, "units") for name in columns}
    )


def _running_dim(dataset: xr.Dataset, covariates: Collection[str]) -> Hashable:
    """The dimension along which the steps lie."""
    longer = [dim for dim, size in dataset.sizes.items() if size > 1]
    named = [
        dim for dim in dataset.dims if dim == "sample" or dimension_role(dataset, dim) in ("time", "lead")
    ]
    spanned = [dim for name in covariates if name in dataset.variables for dim in dataset[name].dims]
    dims = list(dict.fromkeys(dim for dim in [*named, *spanned] if dim in longer))
    if len(dims) > 1:
        raise InputError(
            f"A scenario runs along one dimension, such as time, and this one has {listing(dims)}. Select one run."
        )
    leading = [array.dims[0] for array in dataset.data_vars.values() if array.ndim]
    if not (found := [*dims, *named, *spanned, *leading, *dataset.dims]):
        raise InputError("A scenario runs along one dimension, such as time, and this one has none. Add one.")
    return found[0]


def _covariates(table: Table, names: Sequence[str]) -> dict[str, Any]:
    """The column of each covariate that has one."""
    found: dict[str, Any] = {}
    for name in names:
        keys = [key for key in table.columns if key_of(str(key)) == key_of(name)]
        # Covariates of their own may differ only in case.
        keys = [key for key in keys if key == name or key not in names]
        if len(keys) > 1:
            raise InputError(f"The scenario has several columns for {name!r}: {listing(keys)}. Keep one.")
        if keys:
            found[name] = keys[0]
    return found


def _lone_series(
    table: Table, unused: list[Any], absent: list[str], like: Labelled, remarks: Remarks
) -> dict[str, Any]:
    """The only series that is left, for the only covariate that is."""
    series = [key for key in unused if table.columns[key].dtype.kind in "iuf"]
    if len(absent) != 1 or len(series) != 1 or absent[0] not in like.coords or not table.length:
        return {}
    (name,), (lone,) = absent, series
    values, known = table.columns[lone], like[name].values
    if np.abs(values - known.mean()).min() > FARTHEST * np.ptp(known):
        raise InputError(
            f"The scenario lacks the covariate {name!r}. Its series {lone!r} starts at {values[0]:.4g}, far "
            f"from the training values, {known.min():.4g} to {known.max():.4g}. Subtract the same baseline from "
            f"it, and call it {name!r}."
        )
    remarks.warn(f"The scenario has no {name!r}, so its only series, {lone!r}, is taken for that.")
    return {name: lone}


def _compare_units(table: Table, found: Mapping[str, Any], like: Labelled, remarks: Remarks) -> None:
    for name, key in found.items():
        theirs = table.units.get(key) or without_units(key)[1]
        ours = text_attr(like[name].attrs, "units") if name in like.coords else ""
        if ours and theirs and not same_units(theirs, ours, as_differences=True):
            remarks.warn(
                f"The scenario has {name!r} in {theirs!r}, the training fields in {ours!r}; none are converted."
            )


def _require_long_enough_steps(times: np.ndarray | None, training: np.ndarray | None) -> None:
    """A monthly mean is no day's weather. Thinned fields, such as every fifth day, still are."""
    if times is None or training is None or not (are_dates(times) and are_dates(training)):
        return
    if (naming_parts(times) or 0) > (naming_parts(training) or 6):
        step = usual_step(training)
        assert step is not None
        raise InputError(
            f"The model learned steps of {describe_step(step)}, and the scenario has shorter ones. Average them."
        )


def _times(
    table: Table, taken: Collection[Any], like: Labelled | None, remarks: Remarks
) -> tuple[list[Any], np.ndarray | None]:
    """The columns that give the times, and those: dates, or numbers if they are nothing more."""
    training = None if like is None else times_of(like)
    step = None if like is None or training is None else time_step(like)
    is_dated = training is not None and are_dates(training)
    calendar = getattr(training[0], "calendar", None) if training is not None else None
    reading = Reading(calendar, MIDDLE_OF_MONTH, serials=is_dated, step=step)
    columns = {name: it for name, it in table.columns.items() if name not in taken or date_part(name)}
    if not table.length:
        return [], None
    # A date that all rows share is that of the publication, say.
    if table.length > 1:
        columns = {
            name: it
            for name, it in columns.items()
            if date_part(name) or name in ("date", table.axis) or len(set(it)) > 1
        }
    if table.axis in columns and are_dates(columns[table.axis]):
        columns = {table.axis: columns[table.axis]}
    name = _likely_clock(columns, table.axis)
    numbers = None if name is None else as_numbers_or_none(columns[name])
    clock = find_clock(columns, remarks, reading)
    if (
        clock is None
        and name is not None
        and (dates := find_dates(columns[name], "", remarks, reading)) is not None
    ):
        return [name], _like_training(dates, numbers, training, step)
    if clock is not None:
        numbers = as_numbers_or_none(columns[clock.names[0]]) if len(clock.names) == 1 else None
        return clock.names, _like_training(clock.dates, numbers, training, step)
    if name is None:
        if table.columns and training is not None:
            remarks.note("The scenario has no times, so its steps follow the last field before it.")
        return [], None
    if columns[name].dtype.kind == "m":
        return [name], columns[name]
    if numbers is None or ("month" in map(date_part, columns) and date_part(name) == "year"):
        raise _unreadable(name, columns, reading)
    is_count = numbers[0] in (0, 1) and (np.diff(numbers) == 1).all() and date_part(name) in (None, "hour")
    if is_dated and is_count:
        return [name], None
    return [name], _like_training(None, numbers, training, step)


def _likely_clock(columns: Mapping[Any, np.ndarray], axis: Any) -> Any:
    """The column that must not be passed over, whether or not it can be read."""
    named = [name for name in columns if date_part(name) or str(name).lower() == "date"]
    named.sort(key=lambda name: (str(name).lower() not in ("time", "date"), date_part(name) != "year"))
    named += [axis] if axis in columns else []
    for position, (name, values) in enumerate(columns.items()):
        if (numbers := as_numbers_or_none(values)) is None:
            is_like_time = len(set(values)) == len(values) and all(
                re.search(r"\d\d", str(it)) for it in values
            )
            is_like_time = names_time(name) or (is_like_time and (len(values) > 1 or not position))
        else:
            is_rising = bool((np.diff(numbers) > 0).all())
            is_like_time = is_rising and (names_time(name) or (not position and numbers.min() > 1000))
        named += [name] if is_like_time else []
    return next(iter(named), None)


def _unreadable(name: Any, columns: Mapping[Any, np.ndarray], reading: Reading) -> InputError:
    calendar = f" in the model's calendar, {reading.calendar}" if reading.calendar else ""
    if as_numbers_or_none(columns[name]) is not None:
        parts = [heading for heading in columns if date_part(heading)]
        return InputError(
            f"The scenario has a row whose {listing(parts)} are not a date{calendar}. Correct it."
        )
    labels = columns[name].tolist()
    example = next((it for it in labels if find_dates([it], "date", None, reading) is None), labels[0])
    return InputError(
        f"{example!r}, in the scenario's column {name!r}, is not a date{calendar}, or not clearly one. "
        "Write each as in 2001-07-31, or remove the column."
    )


def _like_training(
    dates: np.ndarray | None, numbers: np.ndarray | None, training: np.ndarray | None, step: Step | None
) -> np.ndarray | None:
    """For annual fields a year is enough, and becomes whatever the training fields have for theirs."""
    if numbers is not None and not (numbers % 1).any():
        numbers = numbers.astype(int)
    if training is None or step is None:
        return numbers if dates is None else dates
    if training.dtype.kind in "iuf":
        are_years = not (training % 1).any() and 1000 < training.min() <= training.max() < 3000
        if numbers is not None or dates is None or not are_years:
            return dates if numbers is None else numbers
        if naming_parts(dates) not in (1, None):
            raise InputError(
                "The model learned steps of years, and the scenario has shorter ones. Average them."
            )
        return date_parts(dates)[:, 0]
    is_annual = step["unit"] == "months" and step["size"] % 12 == 0
    if is_annual and numbers is not None and numbers.max() < 10_000 and (np.diff(numbers // 1) != 0).all():
        last = training[[np.nanargmax(seconds(training))]]
        return months_later(last.repeat(len(numbers)), 12 * (numbers // 1 - date_parts(last)[0, 0]))
    return numbers if dates is None else dates
