"""Draws and runs as CF NetCDF, and scores as a table."""

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tmexplore.answers.batching import BATCH_BYTES
from tmexplore.answers.simulation import Simulation
from tmexplore.errors import InputError, check_integer
from tmexplore.estimators.base import FieldModel
from tmexplore.model.runtime.noise import generator
from tmexplore.output.netcdf import write_draws
from tmexplore.output.provenance import Provenance, origin
from tmexplore.progress import listen, track
from tmexplore.resources import format_bytes

if TYPE_CHECKING:
    from tmexplore.estimators.transport_map import TransportMap


def recorded_seed(seed: int | None) -> int:
    """Without a seed of the user's, a fresh one, so that the file can name it."""
    return secrets.randbits(31) if seed is None else seed


def check_disk(model: FieldModel, path: str | os.PathLike[str], n: int, what: str, each: int = 1) -> None:
    """For `n` things of `each` fields."""
    size, folder = 8 * model.internals.space.n_cells * each, os.path.dirname(os.path.abspath(path))
    if os.path.isdir(folder) and n * size > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"{n:,} {what} would need {format_bytes(n * size)} on disk, and {format_bytes(free)} is free. "
            f"Ask for at most {free // size:,}, or write to another disk."
        )


def _fields_at_once(model: FieldModel) -> int:
    room = min(BATCH_BYTES, (model.memory_limit or BATCH_BYTES * 4) // 4)
    return max(room // (8 * model.internals.space.n_cells), 1)


def request_details(**request: Any) -> dict[str, Any]:
    """For `Provenance.details`: what was asked for, with fields in words."""
    return {
        name: origin(value) if isinstance(value, xr.DataArray | xr.Dataset) else value
        for name, value in request.items()
        if value is not None
    }


def stream_draws(
    model: FieldModel,
    path: str | os.PathLike[str],
    n: int,
    seed: int | None,
    *,
    at: Mapping[str, Any] | None = None,
    predictors: xr.DataArray | None = None,
    first_member: int | None = None,
) -> None:
    """`sample`, to disk. `predictors` hold one field along `sample`, or one for each draw."""
    check_disk(model, path, check_integer("n", n, 1), "draws")
    seed, step, first = recorded_seed(seed), _fields_at_once(model), first_member or 0
    rng = generator(seed)

    def drawn(start: int, count: int) -> Any:
        is_shared = predictors is None or len(predictors) == 1
        draws = model.sample(
            count,
            seed=rng if first_member is None else seed,
            at=at,
            predictors=predictors if is_shared or predictors is None else predictors[start : start + count],
            first_member=None if first_member is None else first + start,
        )
        if model.internals.reader.labelling.has_memory:
            draws.coords["member"] = draws["member"].variable.copy(data=first + start + np.arange(count))
        return draws

    def batches() -> Iterator[xr.DataArray]:
        with track("Drawing", n, model.progress) as advance:
            for start in range(0, n, step):
                with listen(lambda what, share: None):
                    batch = drawn(start, min(step, n - start))
                advance(batch.sizes["sample"])
                yield batch

    details = request_details(at=at, predictors=predictors, first_member=first_member)
    write_draws(path, batches(), Provenance.of(model, seed=seed, details=details), first)


def stream_runs(
    model: "TransportMap",
    path: str | os.PathLike[str],
    simulation: Simulation,
    n: int,
    first_member: int,
    provenance: Provenance,
) -> None:
    """`simulate`, to disk, with the seed of `provenance`. Members are numbered, so the pieces' size has no effect."""
    check_disk(model, path, check_integer("n", n, 1), "runs", simulation.n_steps * simulation.n_pathways)
    pieces = simulation.pieces(n, provenance.seed, first_member, model.progress, _fields_at_once(model))
    write_draws(path, pieces, provenance, n_steps=simulation.n_steps)


def score_table(model: FieldModel, fields: Any, predictors: Any = None) -> pd.DataFrame:
    log_prob = model.log_prob(fields, predictors=predictors)
    values = np.atleast_1d(log_prob.values)
    labels = np.atleast_1d(log_prob["sample"].values)
    return pd.DataFrame({"sample": labels, "log_prob": values, "log_score": -values / model.n_locations})
