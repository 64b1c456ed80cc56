"""Between labelled fields and their coefficients z = T(y | x): `transform`, `inverse_transform` and `counterfactual`.

A counterfactual keeps the coefficients and changes the covariates, y′ = T⁻¹(T(y | x) | x′): a quantile mapping of
whole fields.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from tmexplore.answers.batching import Batching, labels_of, shaped_like
from tmexplore.errors import InputError, Remedy
from tmexplore.fields.remarks import Remarks, listing, notes
from tmexplore.fields.time.clocks import Labelled
from tmexplore.model.chain import Chain
from tmexplore.model.data.conditions import Conditions, Labelling, earlier_rows, waves
from tmexplore.model.data.labels import At, FieldsLike
from tmexplore.model.margins.step import Forcing


def transform(
    chain: Chain,
    batching: Batching,
    fields: FieldsLike,
    predictors: FieldsLike | None,
    previous: FieldsLike | None,
) -> xr.DataArray:
    space, reader = chain.space, chain.reader
    values, conditions = reader.read(fields, predictors, previous)
    values = _coefficients_of(chain, batching, values, conditions)
    labels = reader.labels(fields, len(values)).assign_coords(sample=labels_of(fields, len(values)))
    z = xr.DataArray(values, labels.coords, ("sample", "rank"), "coefficient")
    z.coords["rank"] = np.arange(space.n_locations)
    if space.is_joint:
        sizes = [training.n_locations for training in space.trainings]
        z.coords["variable"] = "rank", np.repeat(list(map(str, space.names)), sizes)
    return shaped_like(space, fields, z)


def inverse_transform(
    chain: Chain,
    batching: Batching,
    coefficients: ArrayLike,
    predictors: FieldsLike | None,
    previous: FieldsLike | None,
) -> Labelled:
    if isinstance(coefficients, xr.DataArray) and "rank" in coefficients.dims:
        coefficients = coefficients.transpose(..., "rank")
    z = _checked(coefficients, chain.space.n_locations)
    values = z.reshape(-1, chain.space.n_locations)
    labels, before, conditions = chain.reader.of_coefficients(coefficients, len(values), predictors, previous)
    values = _values_of(chain, batching, values, before, conditions)
    fields = chain.space.to_fields(values, labels_of(coefficients, len(values)))
    fields = fields.assign_coords(labels.drop_vars("sample").coords)
    return fields.isel(sample=0) if z.ndim == 1 else fields


def _coefficients_of(
    chain: Chain, batching: Batching, values: np.ndarray, conditions: Conditions
) -> np.ndarray:
    """In place."""
    with batching.batches("Transforming", len(values)) as batches:
        for rows, advance in batches:
            values[rows] = chain.coefficients(values[rows], advance, conditions.rows(rows))
    return values


def _values_of(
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


def _checked(coefficients: ArrayLike, size: int) -> np.ndarray:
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


ASSUMPTION = (
    "The answer is about the record or the climate model that was fitted. All that changed with the covariate "
    "there is taken as caused by it."
)


def in_climate(labelling: Labelling, labels: xr.Dataset, at: At, argument: str) -> xr.Dataset:
    """The labels of the same times, with other values of some covariates."""
    if not labelling.names:
        raise InputError(
            "This model has no covariate, so it knows only one climate.",
            Remedy("let the fields respond to warming", "covariates", ["warming"], call="TransportMap"),
        )
    if not isinstance(at, Mapping) or not at or not set(at) <= set(labelling.names):
        raise InputError(
            f"The other climate is given by values of {listing(labelling.names)}, not by {at!r}.",
            Remedy("give it", argument, example=f"{{{labelling.names[0]!r}: 0}}"),
        )
    return labelling.requested(at, labels)


def bounds_of(chain: Chain) -> np.ndarray:
    """(2, rank), and infinite where there are none."""
    bounds = np.empty((2, chain.space.n_locations))
    for latent, columns in zip(chain.prepared.latents, chain.space.columns, strict=True):
        bounds[0, columns] = -np.inf if latent.margin.low is None else latent.margin.low
        bounds[1, columns] = np.inf if latent.margin.high is None else latent.margin.high
    return bounds


def with_guesses(chain: Chain, values: np.ndarray, covariates: np.ndarray | None) -> np.ndarray:
    """By rank, with a guess in each gap."""
    if not np.isnan(values).any():
        return values
    forcing = Forcing(covariates)
    guesses = [
        latent.margin.inverse(latent.complete(values[:, columns], forcing, None), forcing)
        for latent, columns in zip(chain.prepared.latents, chain.space.columns, strict=True)
    ]
    return np.where(np.isnan(values), np.hstack(guesses), values)


def counterfactual(
    chain: Chain, batching: Batching, fields: Any, at: At, predictors: FieldsLike | None
) -> Labelled:
    space, reader = chain.space, chain.reader
    labelling, fields = reader.labelling, space.opened(fields)
    values = reader.values(fields, allow_gaps=True)
    labels = reader.labels(fields, len(values))
    other = in_climate(labelling, labels, at, "at")
    known = reader.predictor_values(predictors, len(values))
    whole = with_guesses(chain, values, labelling.design(labels, warn=False))
    conditions = labelling.conditions(labels, whole)._replace(predictors=known)
    coefficients = _coefficients_of(chain, batching, whole.copy(), conditions)
    conditions = labelling.conditions(other, np.broadcast_to(np.nan, whole.shape))._replace(predictors=known)
    moved = _values_of(chain, batching, coefficients, reader.predecessors(labels), conditions)

    remarks = Remarks(notes(fields) if isinstance(fields, xr.DataArray | xr.Dataset) else ())
    remarks.note(ASSUMPTION)
    cells = []
    for given, before, after in zip(
        _cells(chain, fields), space.expand(whole), space.expand(moved), strict=True
    ):
        # What the model does not read of a cell stays as it is, and so does a gap.
        cells.append(after + (given - before))
        if lost := int((np.isnan(before) & ~np.isnan(given)).sum()):
            remarks.warn(
                f"{lost:,} values lie in cells that the model leaves out, and are missing in the result."
            )
    result = space.wrap(cells, labels_of(fields, len(whole))).assign_coords(
        space.labels(fields, len(whole)).drop_vars("sample").coords
    )
    result = result.assign_coords({name: ("sample", other[name].values, labels[name].attrs) for name in at})
    remarks.attach(result)
    return shaped_like(space, fields, result)


def _cells(chain: Chain, fields: Any) -> list[np.ndarray]:
    """Each variable's (field, cell) as given. One that is absent is a gap."""
    space = chain.space
    parts = [fields.get(name) for name in space.names] if space.is_joint else [fields]
    return [
        np.array(np.nan) if part is None else training.layout.grid.flatten(_stacked(part, space.dims))
        for part, training in zip(parts, space.trainings, strict=True)
    ]


def _stacked(fields: Any, dims: tuple[Any, ...]) -> Labelled:
    """Simulated runs, (member, time, ...), as one stack of fields."""
    if not isinstance(fields, xr.DataArray) or set(fields.dims) != {"member", "time", *dims}:
        return fields
    lead = [dim for dim in fields.dims if dim not in dims]
    return fields.stack(sample=lead, create_index=False).transpose("sample", *dims)
