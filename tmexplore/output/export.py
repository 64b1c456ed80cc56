"""What the commands write: draws, runs, filled and interpolated records as streams of batches, and scores."""

import warnings
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tmexplore.answers.batching import pieces_of
from tmexplore.answers.interpolation.interpolation import Interpolator
from tmexplore.errors import DataWarning
from tmexplore.estimators.base import FieldModel
from tmexplore.estimators.transport_map import TransportMap
from tmexplore.fields.time.clocks import Labelled, time_name
from tmexplore.model.data.labels import At
from tmexplore.model.runtime.noise import generator
from tmexplore.output.files import as_dataset
from tmexplore.progress import listen, track

# HDF5 takes as much memory to place a field in a file as so many of its values do.
OVERHEAD = 100


def fields_at_once(model: FieldModel) -> int:
    return model.internals.batching.at_once(model.internals.space.n_cells + OVERHEAD)


def _tracked(
    what: str, count: int, step: int, progress: bool | None, batch_of: Callable[[slice], Labelled]
) -> Iterator[Labelled]:
    """With one progress bar for all batches."""
    with track(what, count, progress) as advance:
        for rows in pieces_of(count, step):
            with listen(lambda what, share: None):
                batch = batch_of(rows)
            advance(rows.stop - rows.start)
            yield batch


def draws(
    model: FieldModel,
    n: int,
    seed: int,
    at: At | None,
    predictors: xr.DataArray | None,
    first_member: int | None,
) -> Iterator[Labelled]:
    """`predictors` hold one field along `sample`, or one for each draw."""
    rng = generator(seed)

    def batch_of(rows: slice) -> Labelled:
        numbers = (first_member or 0) + np.arange(rows.start, rows.stop)
        batch = model.sample(
            len(numbers),
            seed=rng if first_member is None else seed,
            at=at,
            predictors=predictors if predictors is None or len(predictors) == 1 else predictors[rows],
            first_member=None if first_member is None else numbers[0],
        )
        if model.internals.reader.labelling.has_memory:
            batch.coords["member"] = batch["member"].variable.copy(data=numbers)
        return batch.assign_coords(sample=numbers)

    return _tracked("Drawing", n, fields_at_once(model), model.progress, batch_of)


def filled(
    model: TransportMap, fields: Labelled, n: int, members: int, seed: int, predictors: xr.DataArray | None
) -> Iterator[Labelled]:
    """The summary of each field's `n` completions, given the field before it if the map has memory."""
    count, reader = fields.sizes["sample"], model.internals.reader
    labels = reader.labels(fields, count)
    # These warn once for all fields, and refuse a missing covariate, which `fill` would draw at random.
    reader.labelling.design(labels)
    reader.values(fields, allow_gaps=True)
    reader.predictor_values(predictors, count)
    before, rng, along = reader.predecessors(labels), generator(seed), _labels_of_record(fields)

    def batch_of(row: slice) -> Labelled:
        known = predictors if predictors is None or len(predictors) == 1 else predictors[row]
        previous = None if before[row.start] < 0 else fields.isel(sample=before[row])
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            completions = model.fill(fields.isel(sample=row), n, rng, predictors=known, previous=previous)
        return _labelled(_summary(completions, members, "filled"), along, row)

    return _tracked("Filling", count, 1, model.progress, batch_of)


def interpolated(
    interpolator: Interpolator, fields: Labelled, n: int, members: int, seed: int, progress: bool | None
) -> Iterator[Labelled]:
    """The summary of each field's `n` draws, or its only draw."""
    along, rng, bare = _labels_of_record(fields), generator(seed), _without_labels(fields)
    # Within one run a place keeps its mean and its scale.
    climate_seed = int(rng.integers(2**63)) if "time" in along.dims else None

    def batch_of(row: slice) -> Labelled:
        drawn = interpolator.draws(bare.isel(sample=row.start), n, rng, None, climate_seed)
        batch = _summary(drawn, members, "interpolated") if n > 1 else drawn.isel(sample=0, drop=True)
        return _labelled(as_dataset(batch), along, row)

    return _tracked("Interpolating", fields.sizes["sample"], 1, progress, batch_of)


def as_record(fields: Labelled) -> xr.Dataset:
    along = _labels_of_record(fields)
    return (
        as_dataset(_without_labels(fields)).rename(sample=next(iter(along.dims))).assign_coords(along.coords)
    )


def _without_labels(fields: Labelled) -> Labelled:
    return fields.drop_vars([name for name, it in fields.coords.items() if "sample" in it.dims])


def _labelled(batch: xr.Dataset, along: xr.Dataset, row: slice) -> xr.Dataset:
    """As one row of a record, whose labels give way to those of the places."""
    (dim,) = along.dims
    taken = {name: f"field_{name}" for name in along.coords if name in batch.variables}
    return batch.expand_dims(dim).assign_coords(along.rename(taken)[{dim: row}].coords)


def _labels_of_record(fields: Labelled) -> xr.Dataset:
    """Along `time` if the fields are one run, as most programs expect it, and otherwise along `sample`."""
    coords: dict[Hashable, Any] = {
        name: (("sample",), it.values, it.attrs)
        for name, it in fields.coords.variables.items()
        if it.dims == ("sample",)
    }
    clock = time_name(fields)
    if clock is None or len(set(fields[clock].values.tolist())) < fields.sizes["sample"]:
        return xr.Dataset(coords={"label" if name == "sample" else name: it for name, it in coords.items()})
    times = coords.pop(clock)
    coords.pop("sample", None)
    return xr.Dataset(coords={name: ("time", *it[1:]) for name, it in (coords | {"time": times}).items()})


def _summary(completions: Labelled, members: int, how: str) -> xr.Dataset:
    """Their mean and spread, and the first `members` of them."""
    parts = {}
    for name, array in as_dataset(completions).items():
        values, first = array.values, array.isel(sample=0, drop=True)
        # A mean of equal numbers may differ from them in the last digit.
        offsets = values - values[0]
        parts[name] = first.copy(data=values[0] + offsets.mean(axis=0))
        parts[f"{name}_spread"] = spread = first.copy(data=offsets.std(axis=0, ddof=1))
        spread.attrs = {key: it for key, it in array.attrs.items() if key in ("grid_mapping", "units") and it}
        spread.attrs["long_name"] = f"standard deviation of the {how} {array.attrs.get('long_name', name)}"
        if members:
            parts[f"{name}_members"] = array[:members].drop_vars("sample").rename(sample="completion")
    return xr.Dataset(parts)


def score_table(model: FieldModel, fields: Labelled, predictors: xr.DataArray | None = None) -> pd.DataFrame:
    log_prob = model.log_prob(fields, predictors=predictors)
    values = np.atleast_1d(log_prob.values)
    labels = np.atleast_1d(log_prob["sample"].values)
    return pd.DataFrame({"sample": labels, "log_prob": values, "log_score": -values / model.n_locations})
