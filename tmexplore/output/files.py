"""The two ways to write a file: `write_draws` a batch at a time, and `write_answer` at once.

A name that ends in .csv gets a long table. Any other gets CF NetCDF, in a form that CDO and NCO can use.
"""

import os
import re
from collections.abc import Collection, Hashable, Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from tmexplore.answers.batching import pieces_of
from tmexplore.answers.chances.attribution import MEASURES
from tmexplore.atomic import FileName, written_atomically, written_together
from tmexplore.errors import InputError
from tmexplore.fields import safe_csv
from tmexplore.fields.remarks import NOTES
from tmexplore.fields.time.clocks import Labelled
from tmexplore.locking import LIBRARY_LOCK, write_netcdf
from tmexplore.output import cf
from tmexplore.output.provenance import Provenance

# Text takes far more memory than numbers, so it is made for so many rows at a time.
ROWS_AT_ONCE = 10_000
_PLACEHOLDER = re.compile(r"\{member(:0?\d*d)?\}")


def is_for_each_member(path: FileName) -> bool:
    return _PLACEHOLDER.search(os.fspath(path)) is not None


def path_of_member(path: FileName, number: int) -> str:
    """With the number in place of {member} or {member:03d}, if the path has one."""
    return _PLACEHOLDER.sub(lambda match: match[0].format(member=number), os.fspath(path))


def is_table(path: FileName) -> bool:
    return Path(path).suffix.lower() == ".csv"


def as_dataset(fields: Labelled) -> xr.Dataset:
    return fields if isinstance(fields, xr.Dataset) else fields.to_dataset(name=fields.name or "value")


def with_interval(answer: xr.DataArray) -> xr.Dataset:
    """With `low` and `high` as variables, which other programs would not find among the coordinates."""
    dataset = answer.to_dataset().reset_coords(["low", "high"])[[answer.name, "low", "high"]]
    dataset = dataset.drop_vars("extrapolated", errors="ignore")
    dataset.attrs["title"] = answer.attrs["long_name"].capitalize()
    if "extrapolated" in answer.coords and answer["extrapolated"].any():
        dataset["extrapolated"] = answer["extrapolated"].variable.where(answer.notnull().variable)
    return dataset


def _by_measure(attribution: xr.Dataset) -> xr.Dataset:
    """Variables for each measure, since they differ in their units and cdo reads no axis of words."""
    dataset = attribution.reset_coords("event")
    units = dataset["event"].attrs.get("units", "")
    variables = {}
    for measure, title in MEASURES.items():
        for name, array in dataset.drop_vars("event").sel(measure=measure, drop=True).items():
            is_answer = name == "attribution"
            attrs = {"units": units if measure == "change" and name != "extrapolated" else "1"}
            attrs |= {"long_name": title} if is_answer else {}
            variables[measure if is_answer else f"{measure}_{name}"] = array.assign_attrs(attrs)
    return xr.Dataset(variables | {"event": dataset["event"]}, attrs=dataset.attrs)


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


def _append_rows(path: Path, batch: xr.Dataset) -> None:
    table = as_table(batch)
    with path.open("a", encoding="utf-8", newline="") as file:
        for rows in pieces_of(max(len(table), 1), ROWS_AT_ONCE):
            header, newline, text = safe_csv(table.iloc[rows]).partition("\r\n")
            file.write(text if file.tell() else header + newline + text)


class _GrowingFile:
    """Made from the first batch. Later ones are placed by their labels.

    Only the first of the `leading` dimensions is unlimited, since ncrcat joins along all that are.
    """

    def __init__(self, path: Path, first: xr.Dataset, provenance: Provenance, n_steps: int | None) -> None:
        self._path = path
        self._leading = _leading_dims(first)
        self._units = {name: cf.time_units(variable) for name, variable in first.coords.variables.items()}
        self._places: dict[Hashable, dict[Hashable, int]] = {dim: {} for dim in self._leading}
        self._corners: set[tuple[int, ...]] = set()
        dims = next(iter(first.data_vars.values())).dims
        pathways = dims[: dims.index(self._leading[0])] if "time" in self._leading else ()
        dataset = cf.template(self._stored(first), self._leading, pathways)
        if self._leading == ("member", "time"):
            dataset = dataset.isel(member=slice(0), time=np.zeros(n_steps or first.sizes["time"], dtype=int))
        dataset.attrs |= provenance.attributes()
        write_netcdf(dataset, path, unlimited_dims=self._leading[:1])

    def _stored(self, batch: xr.Dataset) -> xr.Dataset:
        batch = batch.transpose(*self._leading, ...)
        return batch.assign_coords(
            {
                name: xr.Variable(it.dims, cf.as_stored(it, self._units[name]), it.attrs | self._units[name])
                for name, it in batch.coords.variables.items()
                if set(it.dims) & set(self._leading) or self._units[name]
            }
        )

    def _place(self, batch: xr.Dataset) -> dict[Hashable, slice]:
        found = {
            dim: [places.setdefault(label, len(places)) for label in batch[dim].values.tolist()]
            for dim, places in self._places.items()
        }
        corner = tuple(rows[0] for rows in found.values())
        if corner in self._corners or any((np.diff(rows) != 1).any() for rows in found.values()):
            raise ValueError("Each batch of runs must bring new members or new times, in order.")
        self._corners.add(corner)
        return {dim: slice(rows[0], rows[-1] + 1) for dim, rows in found.items()}

    def add(self, batch: xr.Dataset) -> None:
        import netCDF4

        batch = self._stored(batch)
        place = self._place(batch)
        with LIBRARY_LOCK, netCDF4.Dataset(self._path, "a") as file:
            file.set_auto_chartostring(False)
            for name, variable in batch.variables.items():
                if set(variable.dims) & set(self._leading):
                    stored, values = file[cf.legal(name)], variable.values
                    if values.dtype.kind == "S":
                        values = np.ascontiguousarray(values)[..., None].view("S1")
                    elif "_FillValue" in stored.ncattrs():
                        values = np.ma.masked_where(np.isnan(values), values, copy=False)
                    stored[tuple(place.get(dim, slice(None)) for dim in variable.dims)] = values


def _leading_dims(batch: xr.Dataset) -> tuple[str, ...]:
    dims = next(iter(batch.data_vars.values())).dims
    return ("sample",) if "sample" in dims else tuple(dim for dim in ("member", "time") if dim in dims)


def _numbered(batch: xr.Dataset, first_number: int) -> xr.Dataset:
    """In memory, with a label for each draw, member and step."""
    for dim in _leading_dims(batch):
        if dim == "sample" or dim not in batch.coords:
            batch = batch.assign_coords({dim: first_number + np.arange(batch.sizes[dim])})
    return cf.without_spaces(batch).compute()  # not under the lock


def _by_file(path: FileName, batch: xr.Dataset) -> Iterator[tuple[FileName, xr.Dataset]]:
    dim = _leading_dims(batch)[0] if is_for_each_member(path) else None
    if dim not in ("member", "sample"):
        yield path, batch
        return
    for row, number in enumerate(batch[dim].values.tolist()):
        yield path_of_member(path, number), batch.isel({dim: row if dim == "member" else [row]})


def write_draws(
    path: FileName,
    batches: Iterable[Labelled],
    provenance: Provenance,
    first_number: int = 0,
    n_steps: int | None = None,
) -> None:
    """Write one batch after another, so that only one is ever in memory. No file appears before all are whole.

    Parameters
    ----------
    path
        With {member} in it, each run or draw gets a file of its own, and a run's first dimension is time.
    batches
        Of one variable or several. Draws along `sample`, or runs along `member` and `time`, cut along either or
        both. Their other coordinates along those dimensions are written too. Dimensions before `member` label
        pathways. Each batch has them whole, and the file has them after `time`, where CDO takes one as levels.
    first_number
        Where the numbers along `sample` start.
    n_steps
        The length of the runs, if the first batch is shorter.
    """
    drafts: dict[FileName, Path] = {}
    files: dict[Path, _GrowingFile] = {}
    with written_together(path) as draft_of:
        for batch in map(as_dataset, batches):
            batch = batch if is_table(path) else _numbered(batch, first_number)
            first_number += batch.sizes.get("sample", 0)
            for target, part in _by_file(path, batch):
                draft = drafts[target] = drafts.get(target) or draft_of(target)
                if is_table(path):
                    _append_rows(draft, part)
                    continue
                if draft not in files:
                    files[draft] = _GrowingFile(draft, part, provenance, n_steps)
                files[draft].add(part)
        if not drafts:
            raise InputError("There are no draws to write. Ask for at least one.")


def write_answer(path: FileName, dataset: xr.Dataset, space: Collection[Hashable], made: Provenance) -> None:
    """Regional means, or what `with_interval` gives. `space` names the grid's dimensions."""
    if is_table(path):
        return write_draws(path, [dataset], made)
    dataset = cf.without_spaces(_by_measure(dataset) if "measure" in dataset.dims else dataset)
    answer = next(iter(dataset.data_vars.values()))
    leading = [dim for dim in answer.dims if dim not in space]
    if len(leading) < answer.ndim:
        stored = cf.of_maps(dataset, leading)
    else:
        stored = cf.with_legal_names(dataset.copy())
        for variable in stored.variables.values():
            variable.attrs = cf.storable({key: it for key, it in variable.attrs.items() if key != NOTES})
    title = {key: it for key, it in dataset.attrs.items() if key == "title"}
    stored.attrs = {"Conventions": stored.attrs.get("Conventions", "CF-1.11")} | made.attributes() | title
    fill = {
        name: {"_FillValue": cf.FILL_VALUE if name in dataset.data_vars else None}
        for name in stored.variables
    }
    # cdo reads two axes beside the grid's only if the first is unlimited.
    unlimited = leading[:1] if 1 < len(leading) < answer.ndim else []
    with written_atomically(path) as draft:
        write_netcdf(stored, draft, encoding=fill, unlimited_dims=unlimited)
