"""`transform` and `inverse_transform`: between labelled fields and their coefficients."""

from typing import Any

import numpy as np
import xarray as xr

from tmexplore.answers.batching import Batching, labels_of, shaped_like
from tmexplore.errors import InputError
from tmexplore.model.chain import Chain
from tmexplore.model.data.conditions import Conditions, earlier_rows, waves


def transform(chain: Chain, batching: Batching, fields: Any, predictors: Any, previous: Any) -> xr.DataArray:
    space, reader = chain.space, chain.reader
    values, conditions = reader.read(fields, predictors, previous)
    with batching.batches("Transforming", len(values)) as batches:
        for rows, advance in batches:
            values[rows] = chain.coefficients(values[rows], advance, conditions.rows(rows))
    labels = reader.labels(fields, len(values)).assign_coords(sample=labels_of(fields, len(values)))
    z = xr.DataArray(values, labels.coords, ("sample", "rank"), "coefficient")
    z.coords["rank"] = np.arange(space.n_locations)
    if space.is_joint:
        sizes = [training.n_locations for training in space.trainings]
        z.coords["variable"] = "rank", np.repeat(list(map(str, space.names)), sizes)
    return shaped_like(space, fields, z)


def inverse_transform(
    chain: Chain, batching: Batching, coefficients: Any, predictors: Any, previous: Any
) -> Any:
    if isinstance(coefficients, xr.DataArray) and "rank" in coefficients.dims:
        coefficients = coefficients.transpose(..., "rank")
    z = _checked(coefficients, chain.space.n_locations)
    values = z.reshape(-1, chain.space.n_locations)
    labels, before, conditions = chain.reader.of_coefficients(coefficients, len(values), predictors, previous)
    values = values_of(chain, batching, values, before, conditions)
    fields = chain.space.to_fields(values, labels_of(coefficients, len(values)))
    fields = fields.assign_coords(labels.drop_vars("sample").coords)
    return fields.isel(sample=0) if z.ndim == 1 else fields


def values_of(
    chain: Chain, batching: Batching, values: np.ndarray, before: np.ndarray, conditions: Conditions
) -> np.ndarray:
    """In place, from coefficients to values. Each field follows the one `before` it, or −1."""
    earlier = earlier_rows(before, chain.reader.labelling.lags)
    for wave in waves(before):
        own = conditions.rows(wave)
        if own.previous is not None:
            own = own._replace(
                previous=np.where(earlier[wave, :, None] >= 0, values[earlier[wave]], own.previous)
            )
        with (
            batching.batches("Inverting", len(wave)) as batches,
            np.errstate(over="ignore", invalid="ignore"),
        ):
            for rows, advance in batches:
                values[wave[rows]] = chain.values(values[wave[rows]], advance, own.rows(rows))
    if not np.isfinite(values).all():
        raise InputError("These coefficients are so large that the field overflows. They are about N(0, 1).")
    return values


def _checked(coefficients: Any, size: int) -> np.ndarray:
    try:
        z = np.array(coefficients, dtype=float)
    except (TypeError, ValueError):
        z = np.empty(0)
    if z.ndim not in (1, 2) or z.shape[-1] != size or not z.size or not np.isfinite(z).all():
        raise InputError(
            f"Coefficients are finite numbers of shape (sample, {size}), as transform returns them; these "
            f"have the shape {z.shape}. To keep only the first k, use sample(given=field, k=k)."
        )
    return z
