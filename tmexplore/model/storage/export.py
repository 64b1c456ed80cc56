"""Draws as CF NetCDF, and scores as a table."""

import os
import shutil
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tmexplore.errors import InputError, check_integer
from tmexplore.locking import NETCDF_LOCK
from tmexplore.model.base import BATCH_BYTES, FieldModel, generator
from tmexplore.model.storage.format import written_atomically
from tmexplore.progress import listen, track
from tmexplore.resources import format_bytes

# These describe the values that were read, and would mask or rescale the ones that are written.
_STALE = ("valid_range", "valid_min", "valid_max", "actual_range", "missing_value", "_FillValue", "bounds")


def _storable(attrs: dict[Any, Any]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        return value if isinstance(value, str) or np.asarray(value).dtype.kind in "iuf" else str(value)

    return {
        _legal(name): plain(value)
        for name, value in attrs.items()
        if name not in _STALE and str(name)[0] != "_"
    }


def _legal(name: object) -> str:
    text = "".join(letter if letter.isprintable() and letter != "/" else "_" for letter in str(name)).strip()
    return text if text[:1].isalnum() or text[:1] == "_" else f"_{text}"


def write_draws(path: str | os.PathLike[str], batches: Iterable[xr.DataArray]) -> None:
    """Append one batch of draws after another, so that only one is ever in memory."""
    import netCDF4

    with written_atomically(path) as temporary:
        count = 0
        for batch in batches:
            name = _legal(batch.name or "value")
            if not count:
                dataset = (
                    batch[:1]
                    .copy()
                    .to_dataset(name=name)
                    .rename({key: _legal(key) for key in {*batch.coords, *batch.dims}})
                )
                for variable in dataset.variables.values():
                    variable.attrs, variable.encoding = _storable(variable.attrs), {}
                dataset["sample"].attrs = {"standard_name": "realization", "long_name": "number of the draw"}
                dataset.attrs = {"Conventions": "CF-1.11", "source": "Simulated by tmexplore"}
                encoding: dict[Any, Any] = {key: {"_FillValue": None} for key in dataset.coords}
                encoding[name] = {"chunksizes": dataset[name].shape}
                with NETCDF_LOCK:
                    dataset.to_netcdf(
                        temporary, engine="netcdf4", unlimited_dims=["sample"], encoding=encoding
                    )
            with NETCDF_LOCK, netCDF4.Dataset(temporary, "a") as file:
                file[name][count : count + len(batch)] = batch.values
                file["sample"][count : count + len(batch)] = np.arange(count, count + len(batch))
            count += len(batch)


def stream_draws(model: FieldModel, path: str | os.PathLike[str], n: int, seed: int | None) -> None:
    size, rng = 8 * model.training.layout.grid.size, generator(seed)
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
                advance(len(batch))
                yield batch

    write_draws(path, batches())


def score_table(model: FieldModel, fields: Any) -> pd.DataFrame:
    log_prob = model.log_prob(fields)
    values = np.atleast_1d(log_prob.values)
    labels = np.atleast_1d(log_prob["sample"].values)
    return pd.DataFrame({"sample": labels, "log_prob": values, "log_score": -values / model.n_locations})
