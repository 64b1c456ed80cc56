"""CF NetCDF files that grow a batch at a time, in forms that CDO and NCO can use."""

import os
import re
from collections.abc import Hashable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.atomic import written_atomically
from tmexplore.errors import InputError
from tmexplore.locking import LIBRARY_LOCK, write_netcdf
from tmexplore.output import cf
from tmexplore.output.provenance import Provenance

FileName = str | os.PathLike[str]

_PLACEHOLDER = re.compile(r"\{member(:0?\d*d)?\}")


def is_for_each_member(path: FileName) -> bool:
    return _PLACEHOLDER.search(os.fspath(path)) is not None


def path_of_member(path: FileName, number: int) -> str:
    """With the number in place of {member} or {member:03d}, if the path has one."""
    return _PLACEHOLDER.sub(lambda match: match[0].format(member=number), os.fspath(path))


class _GrowingFile:
    """Made from the first batch. Later ones are placed by their labels.

    Only the first of the `leading` dimensions is unlimited, since ncrcat joins along all that are.
    """

    def __init__(self, path: Path, first: xr.Dataset, provenance: Provenance, n_steps: int | None) -> None:
        self._path = path
        self._leading = _leading_dims(first)
        self._units = {name: cf.time_units(variable) for name, variable in first.coords.variables.items()}
        self._places: dict[Hashable, dict[Any, int]] = {dim: {} for dim in self._leading}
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


def _numbered(batches: Iterable[xr.DataArray | xr.Dataset], first_number: int) -> Iterator[xr.Dataset]:
    """In memory, with a label for each draw, member and step. Draws are numbered as they come."""
    for batch in batches:
        dataset = batch.to_dataset(name=batch.name or "value") if isinstance(batch, xr.DataArray) else batch
        for dim in _leading_dims(dataset):
            if dim == "member" and dim not in dataset.coords:
                dataset = dataset.assign_coords(member=np.arange(dataset.sizes[dim]))
            elif dim == "sample" or dim not in dataset.coords:
                dataset = dataset.assign_coords({dim: first_number + np.arange(dataset.sizes[dim])})
                first_number += dataset.sizes[dim]
        yield dataset.compute()  # not under the lock


def _by_file(path: FileName, batch: xr.Dataset) -> Iterator[tuple[FileName, xr.Dataset]]:
    dim = _leading_dims(batch)[0] if is_for_each_member(path) else None
    if dim not in ("member", "sample"):
        yield path, batch
        return
    for row, number in enumerate(batch[dim].values.tolist()):
        yield path_of_member(path, number), batch.isel({dim: row if dim == "member" else [row]})


def write_draws(
    path: FileName,
    batches: Iterable[xr.DataArray | xr.Dataset],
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
    files: dict[FileName, _GrowingFile] = {}
    with ExitStack() as stack:
        for batch in map(cf.without_spaces, _numbered(batches, first_number)):
            for target, part in _by_file(path, batch):
                if target not in files:
                    temporary = stack.enter_context(written_atomically(target))
                    files[target] = _GrowingFile(temporary, part, provenance, n_steps)
                files[target].add(part)
        if not files:
            raise InputError("There are no draws to write. Ask for at least one.")
