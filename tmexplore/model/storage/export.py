"""Draws as CF NetCDF, and scores as a table."""

import os
import secrets
import shutil
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tmexplore.errors import InputError, check_integer
from tmexplore.locking import NETCDF_LOCK
from tmexplore.model.base import BATCH_BYTES, FieldModel
from tmexplore.model.noise import generator
from tmexplore.model.storage import cf
from tmexplore.model.storage.atomic import written_atomically
from tmexplore.model.storage.provenance import Provenance
from tmexplore.progress import listen, track
from tmexplore.resources import format_bytes


class _GrowingFile:
    """Made from the first batch. Draws are numbered as they come; runs are placed by their labels."""

    def __init__(self, path: Path, first: xr.Dataset, provenance: Provenance) -> None:
        self._path = path
        self._leading = ("member", "time") if "sample" not in first.dims else ("sample",)
        self._units = {name: cf.time_units(variable) for name, variable in self._growing(first).items()}
        self._places: dict[Hashable, dict[Any, int]] = {dim: {} for dim in self._leading}
        self._corners: set[tuple[int, ...]] = set()
        dataset = cf.template(self._stored(first), self._leading)
        dataset.attrs |= provenance.attributes()
        with NETCDF_LOCK:
            dataset.to_netcdf(path, engine="netcdf4", unlimited_dims=self._leading)

    def _growing(self, batch: xr.Dataset) -> dict[Hashable, xr.Variable]:
        return {name: v for name, v in batch.variables.items() if set(v.dims) & set(self._leading)}

    def _stored(self, batch: xr.Dataset) -> xr.Dataset:
        batch = batch.transpose(*self._leading, ...)
        coords = {
            name: xr.Variable(v.dims, cf.as_stored(v, self._units[name]), v.attrs | self._units[name])
            for name, v in self._growing(batch).items()
            if name in batch.coords and name != "sample"
        }
        for dim, places in self._places.items():
            if dim not in coords:
                start = len(places) if dim != "member" else 0
                coords[dim] = xr.Variable([dim], start + np.arange(batch.sizes[dim]))
        return batch.assign_coords(coords)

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
        with NETCDF_LOCK, netCDF4.Dataset(self._path, "a") as file:
            for name, variable in self._growing(batch).items():
                file[cf.legal(name)][tuple(place.get(dim, slice(None)) for dim in variable.dims)] = (
                    variable.values
                )


def write_draws(
    path: str | os.PathLike[str], batches: Iterable[xr.DataArray | xr.Dataset], provenance: Provenance
) -> None:
    """Write one batch after another, so that only one is ever in memory.

    Args:
        batches: Of one variable or several. Draws along `sample`, or runs along `member` and `time`, cut
            along either or both. Their other coordinates along those dimensions are written too.
    """
    with written_atomically(path) as temporary:
        file = None
        for batch in batches:
            dataset = (
                batch.to_dataset(name=batch.name or "value") if isinstance(batch, xr.DataArray) else batch
            )
            dataset = dataset.compute()  # not under the lock
            file = file or _GrowingFile(temporary, dataset, provenance)
            file.add(dataset)
        if file is None:
            raise InputError("There are no draws to write. Ask for at least one.")


def recorded_seed(seed: int | None) -> int:
    """Without a seed of the user's, a fresh one, so that the file can name it."""
    return secrets.randbits(31) if seed is None else seed


def stream_draws(model: FieldModel, path: str | os.PathLike[str], n: int, seed: int | None) -> None:
    seed = recorded_seed(seed)
    size, rng = 8 * model.space.n_cells, generator(seed)
    needed, folder = size * check_integer("n", n, 1), os.path.dirname(os.path.abspath(path))
    if os.path.isdir(folder) and needed > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"{n:,} draws would need {format_bytes(needed)} on disk, and {format_bytes(free)} is free. "
            f"Draw at most {free // size:,}, or write to another disk."
        )
    step = max(min(BATCH_BYTES, (model.memory_limit or BATCH_BYTES * 4) // 4) // size, 1)

    def batches() -> Iterator[xr.DataArray]:
        with track("Drawing", n, model.progress) as advance:
            for start in range(0, n, step):
                with listen(lambda what, share: None):
                    batch = model.sample(min(step, n - start), seed=rng)
                advance(batch.sizes["sample"])
                yield batch

    write_draws(path, batches(), Provenance.of(model, seed=seed))


def score_table(model: FieldModel, fields: Any) -> pd.DataFrame:
    log_prob = model.log_prob(fields)
    values = np.atleast_1d(log_prob.values)
    labels = np.atleast_1d(log_prob["sample"].values)
    return pd.DataFrame({"sample": labels, "log_prob": values, "log_score": -values / model.n_locations})
