"""Chances, return levels and fields at new places, as CF NetCDF or as CSV."""

from collections.abc import Collection, Hashable, Iterable, Iterator
from typing import Any

import pandas as pd
import xarray as xr

from tmexplore.answers.chances.attribution import MEASURES
from tmexplore.answers.interpolation.interpolation import Interpolator
from tmexplore.atomic import written_atomically
from tmexplore.fields import safe_csv
from tmexplore.locking import write_netcdf
from tmexplore.model.runtime.noise import generator
from tmexplore.output import cf
from tmexplore.output.filled import labels_of_record, summary_of
from tmexplore.output.netcdf import FileName
from tmexplore.output.provenance import Provenance
from tmexplore.progress import listen, track


def with_interval(answer: xr.DataArray) -> xr.Dataset:
    """With `low` and `high` as variables, which other programs would not find among the coordinates."""
    dataset = answer.to_dataset().reset_coords(["low", "high"])[[answer.name, "low", "high"]]
    dataset = dataset.drop_vars("extrapolated", errors="ignore")
    if "extrapolated" in answer.coords and answer["extrapolated"].any():
        dataset["extrapolated"] = answer["extrapolated"].variable.where(answer.notnull().variable)
    return dataset


def by_measure(attribution: xr.DataArray) -> xr.Dataset:
    """Variables for each measure, since they differ in their units and cdo reads no axis of words."""
    dataset = with_interval(attribution).reset_coords("event")
    units = dataset["event"].attrs.get("units", "")
    variables = {}
    for measure, title in MEASURES.items():
        for name, array in dataset.drop_vars("event").sel(measure=measure, drop=True).items():
            is_answer = name == attribution.name
            attrs = {"units": units if measure == "change" and name != "extrapolated" else "1"}
            attrs |= {"long_name": title} if is_answer else {}
            variables[measure if is_answer else f"{measure}_{name}"] = array.assign_attrs(attrs)
    return xr.Dataset(variables | {"event": dataset["event"]})


def as_record(fields: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """Along `time` if they are one run."""
    along = labels_of_record(fields)
    bare = fields.drop_vars([name for name, it in fields.coords.items() if "sample" in it.dims])
    dataset = bare if isinstance(bare, xr.Dataset) else bare.to_dataset(name=bare.name or "value")
    return (dataset.rename(sample="time") if "time" in along.dims else dataset).assign_coords(along.coords)


def as_table(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each value that is not missing, after the columns that say where it belongs."""
    for name, array in list(dataset.data_vars.items()):
        if "completion" in array.dims:
            draws = {f"{name}_{i + 1}": array.isel(completion=i) for i in range(array.sizes["completion"])}
            dataset = dataset.drop_vars([name]).assign(draws)
    names = list(dataset.data_vars)
    first = dataset[names[0]]
    # Bounds, meshes and projections have no place in a table.
    labels = [
        name
        for name, it in first.coords.items()
        if it.ndim or not set(it.attrs) & {"grid_mapping_name", "cf_role"}
    ]
    labels.sort(key=lambda name: [first.dims.index(dim) for dim in first[name].dims])
    columns = {
        name: dataset[name].variable.set_dims(dict(first.sizes)).values.ravel() for name in (*labels, *names)
    }
    return pd.DataFrame(columns).dropna(subset=names, how="all")


def as_csv(dataset: xr.Dataset) -> str:
    return safe_csv(as_table(dataset))


def write_tables(path: FileName, batches: Iterable[xr.Dataset]) -> None:
    """One below the other, under one header."""
    with written_atomically(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        for number, batch in enumerate(batches):
            text = as_csv(batch)
            file.write(text.partition("\r\n")[2] if number else text)


def write_answer(path: FileName, dataset: xr.Dataset, space: Collection[Hashable], made: Provenance) -> None:
    """Of `with_interval`. `space` names the grid's dimensions."""
    answer = next(iter(dataset.data_vars.values()))
    leading = [dim for dim in answer.dims if dim not in space]
    stored = dataset.copy()
    if len(leading) < answer.ndim:
        described = cf.template(dataset.isel(dict.fromkeys(leading, 0), drop=True), [])
        values = {name: (it.dims, it.values, described[name].attrs) for name, it in dataset.data_vars.items()}
        stored = described.assign(values).assign_coords(
            {name: dataset[name].variable for name in leading if name in dataset.coords}
        )
        # cdo skips a variable that has a scalar coordinate beside another axis. The details still hold them.
        scalars = [
            name for name, it in stored.coords.items() if not it.ndim and "grid_mapping_name" not in it.attrs
        ]
        stored = stored.reset_coords(scalars) if leading else stored
    stored.attrs |= {"Conventions": stored.attrs.get("Conventions", "CF-1.11")} | made.attributes()
    stored.attrs["title"] = answer.attrs["long_name"].capitalize()
    fill = {
        name: {"_FillValue": cf.FILL_VALUE if name in dataset.data_vars else None}
        for name in stored.variables
    }
    with written_atomically(path) as temporary:
        # cdo reads two axes beside the grid's only if the first is unlimited.
        write_netcdf(stored, temporary, encoding=fill, unlimited_dims=leading[: len(leading) > 1])


def interpolated(
    interpolator: Interpolator, fields: Any, n: int, members: int, seed: int, progress: bool | None
) -> Iterator[xr.Dataset]:
    """One field after another: the mean and the spread of its `n` draws, or its only draw."""
    along = labels_of_record(fields)
    (dim,) = along.dims
    rng = generator(seed)
    # Within one run a place keeps its mean and its scale.
    climate_seed = int(rng.integers(2**63)) if dim == "time" else None
    bare = fields.drop_vars([name for name, it in fields.coords.items() if "sample" in it.dims])
    with track("Interpolating", fields.sizes["sample"], progress) as advance:
        for row in range(fields.sizes["sample"]):
            with listen(lambda what, share: None):
                draws = interpolator.draws(bare.isel(sample=row), n, rng, None, climate_seed)
            advance(1)
            if n > 1:
                batch = summary_of(draws, members, "interpolated")
            else:
                one = draws.isel(sample=0, drop=True)
                batch = one if isinstance(one, xr.Dataset) else one.to_dataset(name=one.name or "value")
            yield batch.expand_dims(dim).assign_coords(along[{dim: [row]}].coords)
