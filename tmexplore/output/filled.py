"""A record with its gaps filled, as CF NetCDF: the mean and the spread of the completions, and some of them."""

import os
import warnings
from collections.abc import Hashable, Iterator
from typing import Any

import xarray as xr

from tmexplore.errors import DataWarning, check_integer
from tmexplore.estimators.transport_map import TransportMap
from tmexplore.fields.time.runs import time_name
from tmexplore.model.runtime.noise import generator
from tmexplore.output.export import check_disk, recorded_seed, request_details, write_draws
from tmexplore.output.provenance import Provenance, origin
from tmexplore.progress import listen, track


def stream_filled(
    model: TransportMap,
    path: str | os.PathLike[str],
    fields: Any,
    n: int,
    members: int,
    seed: int | None,
    predictors: xr.DataArray | None = None,
) -> None:
    """Fill each of `fields` `n` times, given the field before it if the map has memory, and keep `members`."""
    n = max(check_integer("n", n, 2), check_integer("members", members, 0))
    count, seed, reader = fields.sizes["sample"], recorded_seed(seed), model.internals.reader
    check_disk(model, path, count, "filled fields", 2 + members)
    labels = reader.labels(fields, count)
    # These warn once for all fields, and refuse a missing covariate, which `fill` would draw at random.
    reader.labelling.design(labels)
    reader.values(fields, allow_gaps=True)
    reader.predictor_values(predictors, count)
    before, rng, along = reader.predecessors(labels), generator(seed), labels_of_record(fields)

    def batches() -> Iterator[xr.Dataset]:
        with track("Filling", count, model.progress) as advance:
            for row, earlier in enumerate(before):
                with (
                    listen(lambda what, share: None),
                    warnings.catch_warnings(action="ignore", category=DataWarning),
                ):
                    completions = model.fill(
                        fields.isel(sample=[row]),
                        n,
                        rng,
                        predictors=None if predictors is None else predictors[[row % len(predictors)]],
                        previous=None if earlier < 0 else fields.isel(sample=[earlier]),
                    )
                advance(1)
                (dim,) = along.dims
                yield (
                    summary_of(completions, members)
                    .expand_dims(dim)
                    .assign_coords(along[{dim: [row]}].coords)
                )

    details = request_details(completions=n, predictors=predictors)
    made = Provenance.of(model, method="fill", seed=seed, given=origin(fields), details=details)
    write_draws(path, batches(), made)


def labels_of_record(fields: Any) -> xr.Dataset:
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


def summary_of(completions: xr.DataArray | xr.Dataset, members: int, how: str = "filled") -> xr.Dataset:
    """Their mean and spread, and the first `members` of them."""
    arrays = [completions] if isinstance(completions, xr.DataArray) else completions.data_vars.values()
    parts = {}
    for array in arrays:
        name, values, first = array.name or "value", array.values, array.isel(sample=0, drop=True)
        title, units = array.attrs.get("long_name", name), {"units": array.attrs.get("units", "")}
        # A mean of equal numbers may differ from them in the last digit.
        offsets = values - values[0]
        parts[name] = first.copy(data=values[0] + offsets.mean(axis=0))
        parts[f"{name}_spread"] = spread = first.copy(data=offsets.std(axis=0, ddof=1))
        spread.attrs = {key: it for key, it in array.attrs.items() if key == "grid_mapping"}
        spread.attrs |= {"long_name": f"standard deviation of the {how} {title}"} | (
            units if units["units"] else {}
        )
        if members:
            parts[f"{name}_members"] = array[:members].drop_vars("sample").rename(sample="completion")
    return xr.Dataset(parts)
