"""`read_scenario`: the times and covariates of a run, or of several, from a table, an array or fields."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields.coordinates.axes import OF_SAMPLE
from tmexplore.fields.labels import Selection
from tmexplore.fields.readers.table.header import key_of
from tmexplore.fields.remarks import Remarks, counted, listing, notes
from tmexplore.fields.scenarios.meaning import covariate_columns, interpret, training_clock
from tmexplore.fields.scenarios.pathways import arranged
from tmexplore.fields.scenarios.sources import Table, tables_in
from tmexplore.fields.time.calendars import describe_step
from tmexplore.fields.time.clocks import Labelled
from tmexplore.fields.time.refining import are_years_for_dates, refinement
from tmexplore.fields.units import without_units


class Pathway(NamedTuple):
    times: np.ndarray | None
    covariates: dict[str, np.ndarray]


def read_scenario(
    source: object,
    covariates: Collection[str] = (),
    *,
    like: Labelled | None = None,
    select: Selection | None = None,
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
    table = tables_in(source, covariates, select, options, remarks, None)[()]
    found, times = interpret(table, covariates, like, remarks)
    scenario = _labelled({name: table.columns[key] for name, key in found.items()}, times, table.length)
    remarks.attach(scenario)
    return scenario


def read_pathways(
    source: object,
    covariates: Collection[str],
    *,
    like: Labelled | None,
    space: Collection[Hashable],
    every_step: bool,
    select: Selection | None = None,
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
    tables = tables_in(source, list(series.values()), select, options, remarks, space)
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
    found: dict[str, Hashable] = {}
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
            found, times = interpret(table, list(series), like, remarks, must_choose=True)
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
        if (key := covariate_columns(table, [chosen]).get(chosen)) is None:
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
    training, step = training_clock(like)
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
    rows: list[slice | np.ndarray] = [slice(None)] * len(pathways)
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


def _labelled(covariates: Mapping[str, np.ndarray], times: np.ndarray | None, length: int) -> xr.Dataset:
    coords: dict[str, Any] = {name: ("sample", values, {}) for name, values in covariates.items()}
    if times is not None:
        coords.setdefault("time", ("sample", times, {OF_SAMPLE: "time"}))
    return xr.Dataset(coords={"sample": np.arange(length)} | coords)
