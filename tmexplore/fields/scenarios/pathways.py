"""The pathways that one table or one array holds, and the dimensions that they make."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from tmexplore.errors import AmbiguityError, InputError, Remedy
from tmexplore.fields.coordinates.locating import possible_axes
from tmexplore.fields.coordinates.roles import dimension_role, holds_dates
from tmexplore.fields.labels import Label
from tmexplore.fields.opening.variables import candidate_variables
from tmexplore.fields.readers.table.columns import period_columns, upright
from tmexplore.fields.readers.table.header import key_of
from tmexplore.fields.readers.table.long import combinations_of, time_columns
from tmexplore.fields.readers.table.sheet import Column, unit_column
from tmexplore.fields.remarks import listing
from tmexplore.fields.time.stamps import names_time

PathwayLabel = tuple[tuple[Hashable, Label], ...]
"""Of one pathway, as in (("Scenario", "high"), ("config", 7)). Empty if there are no others."""


def split_table(columns: list[Column], covariates: Collection[str]) -> dict[PathwayLabel, list[Column]]:
    """The columns of each pathway, with the steps as rows."""
    wanted = set(map(key_of, covariates))
    periods = period_columns(columns)
    times = periods or time_columns(columns)
    if not times or not len(columns[0].cells):
        return {(): columns}
    unit = unit_column(columns)
    others = [
        it for it in columns if it not in times and it is not unit and (periods or it.key not in wanted)
    ]
    varying = [it for it in others if len(set(it.cells)) > 1]
    quantities = [it for it in varying if it.key == "variable" or wanted & set(map(key_of, it.cells))][:1]
    if quantities and not periods:
        return split_table(_of_one_quantity(columns, quantities[0], covariates), covariates)
    if not periods:
        columns = _with_named_values(columns)
    keys = quantities if periods else times
    labels = _labelling([it for it in varying if it not in quantities], keys, is_wide=bool(periods))
    if not labels:
        return {(): upright(columns, covariates)}
    codes = combinations_of(labels)
    names = [_label_values(it) for it in labels]
    pathways: dict[PathwayLabel, list[Column]] = {}
    for rows in pd.Series(codes).groupby(codes).indices.values():
        label = tuple((it.name, values[rows[0]]) for it, values in zip(labels, names, strict=True))
        own = [it.take(rows) for it in columns if it not in labels]
        # In one table some pathways have a value every five years, and others every ten.
        blank = [it for it in period_columns(own) if not any(it.cells)]
        pathways[label] = upright([it for it in own if it not in blank], covariates)
    return pathways


def _of_one_quantity(columns: list[Column], quantities: Column, covariates: Collection[str]) -> list[Column]:
    """The rows of a long table that hold the covariate."""
    rows = np.isin(list(map(key_of, quantities.cells)), list(map(key_of, covariates)))
    if len(set(quantities.cells[rows])) != 1:
        labels = list(dict.fromkeys(quantities.cells))
        choices = [{quantities.name: label} for label in labels]
        message = f"The table holds several series, under {quantities.name!r}: {listing(labels)}."
        raise AmbiguityError(message, "select", choices, Remedy("choose the first", "select", choices[0]))
    return [it.take(rows) for it in columns]


def _with_named_values(columns: list[Column]) -> list[Column]:
    """In a long IAMC table, the column Variable says what the column Value holds."""
    names = [it.cells[0] for it in columns if it.key == "variable" and it.is_label]
    return [replace(it, name=names[0]) if names and it.key == "value" else it for it in columns]


def _labelling(candidates: list[Column], keys: list[Column], is_wide: bool) -> list[Column]:
    """The columns that tell apart rows with the same `keys`. Numbers count only where text is not enough."""

    def distinct(labels: list[Column]) -> int:
        return int(combinations_of([*keys, *labels]).max()) + 1 if keys or labels else 1

    if not candidates or distinct([]) == len(candidates[0].cells):
        return []
    labels: list[Column] = []
    for column in sorted(candidates, key=lambda it: (not it.is_label, len(set(it.cells)))):
        repeats = is_wide or column.is_label or np.unique(column.cells, return_counts=True)[1].min() > 1
        if repeats and distinct([*labels, column]) > distinct(labels):
            labels.append(column)
    # Other text is kept if it says more about whole pathways, and not if it changes in the course of one.
    count = combinations_of(labels).max() if labels else -1
    labels += [it for it in candidates if it.is_label and combinations_of([*labels, it]).max() == count]
    return [it for it in candidates if it in labels]


def _label_values(column: Column) -> list[Label]:
    values = column.content
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        values = column.cells
    is_whole = values.dtype.kind == "f" and not (values % 1).any()
    return list((values.astype(int) if is_whole else values).tolist())


def series_without_places(dataset: xr.Dataset, space: Collection[Hashable]) -> list[str]:
    """Its variables if none of them is a field, on the model's dimensions of `space` or on any others."""
    names = candidate_variables(dataset)
    is_field = any(
        set(dataset[name].dims) & {"sample", *space}
        or any(dataset[axis].size > 1 for axis in possible_axes(dataset, name) if not _is_time(dataset, axis))
        for name in names
    )
    return [] if is_field else names


def _is_time(dataset: xr.Dataset, name: Hashable) -> bool:
    return (
        name == "sample"
        or dimension_role(dataset, name) in ("time", "lead")
        or names_time(name)
        or name in ("timebounds", "timepoints")  # FaIR's
        or holds_dates(dataset[name].variable)
    )


def split_dataset(
    dataset: xr.Dataset, covariates: Collection[str], space: Collection[Hashable]
) -> dict[PathwayLabel, xr.Dataset]:
    """One for each combination of the dimensions that the covariates have beside time."""
    wanted = set(map(key_of, covariates))
    names = [name for name in dataset.variables if key_of(str(name)) in wanted]
    if wanted and not names:
        names = [*series_without_places(dataset, space)]
    dims = list(dict.fromkeys(dim for name in names for dim in dataset[name].dims))
    others = [dim for dim in dims if not _is_time(dataset, dim) and dim not in space]
    if len(others) == len(dims):
        return {(): dataset}
    if empty := [dim for dim in others if not dataset.sizes[dim]]:
        raise InputError(f"The scenario has no pathways along {empty[0]!r}. Pass at least one.")
    others = [dim for dim in others if dataset.sizes[dim] > 1]
    dataset = dataset.assign({name: dataset[name].variable.compute() for name in names if name not in dims})
    beside = [name for name, it in dataset.coords.items() if it.ndim == 1 and it.dims[0] in others]
    labels = {name: dataset[name] for name in [*others, *beside] if name not in names}
    pathways = {}
    for index in np.ndindex(*(dataset.sizes[dim] for dim in others)):
        place = dict(zip(others, index, strict=True))
        label = tuple((name, it.values.item(place[it.dims[0]])) for name, it in labels.items())
        pathways[label] = dataset.isel(place)
    if len(pathways) < prod(dataset.sizes[dim] for dim in others):
        return split_dataset(dataset.drop_vars(others, errors="ignore"), covariates, space)
    return pathways


def arranged(labels: Sequence[PathwayLabel], taken: Collection[Hashable]) -> tuple[xr.Dataset, np.ndarray]:
    """Coordinates for these pathways, and the position of each among `labels`, in the shape of their dimensions.

    Labels that occur in every combination become dimensions. Otherwise there is one, named `pathway`.
    """
    frame = pd.DataFrame(list(map(dict, labels)))
    frame = frame.rename(columns={name: f"pathway_{name}" for name in frame if name in taken})
    dims: list[Hashable] = []
    count = 1
    # IAMC tables list the model first, although it is the scenario that names a pathway.
    for name in sorted(frame, key=lambda name: key_of(str(name)) != "scenario"):
        combined = len(frame.drop_duplicates([*dims, name]))
        if combined > count:
            dims.append(name)
            count = combined
    levels: Mapping[Hashable, np.ndarray] = {name: frame[name].unique() for name in frame if name in dims}
    if prod(map(len, levels.values())) != len(labels):
        frame["pathway"] = [", ".join(map(str, row)) for row in frame[list(levels)].itertuples(index=False)]
        levels = {"pathway": frame["pathway"].unique()}
    positions = np.zeros(tuple(map(len, levels.values())), dtype=int)
    if levels:
        index = tuple(pd.Index(values).get_indexer(frame[name]) for name, values in levels.items())
        positions[index] = np.arange(len(labels))
    coords: dict[Hashable, object] = {name: np.array(list(values)) for name, values in levels.items()}
    for name in frame.columns.difference(list(levels), sort=False):
        coords[name] = (tuple(levels), np.array(list(frame[name]))[positions])
    return xr.Dataset(coords=coords), positions
