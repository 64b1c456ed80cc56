"""`counterfactual`: the fields that have the same coefficients in another climate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.answers.batching import Batching, labels_of, shaped_like
from tmexplore.answers.coefficients import values_of
from tmexplore.errors import InputError, Remedy
from tmexplore.fields.remarks import Remarks, listing, notes
from tmexplore.model.chain import Chain
from tmexplore.model.data.conditions import Labelling
from tmexplore.model.margins.step import Forcing

ASSUMPTION = (
    "The answer is about the record or the climate model that was fitted. All that changed with the covariate "
    "there is taken as caused by it."
)


def in_climate(labelling: Labelling, labels: xr.Dataset, at: Any, argument: str) -> xr.Dataset:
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


def counterfactual(chain: Chain, batching: Batching, fields: Any, at: Any, predictors: Any) -> Any:
    space, reader = chain.space, chain.reader
    labelling, fields = reader.labelling, space.opened(fields)
    values = reader.values(fields, allow_gaps=True)
    labels = reader.labels(fields, len(values))
    other = in_climate(labelling, labels, at, "at")
    known = reader.predictor_values(predictors, len(values))
    whole = with_guesses(chain, values, labelling.design(labels, warn=False))
    conditions = labelling.conditions(labels, whole)._replace(predictors=known)
    coefficients = np.empty(whole.shape)
    with batching.batches("Transforming", len(whole)) as batches:
        for rows, advance in batches:
            coefficients[rows] = chain.coefficients(whole[rows], advance, conditions.rows(rows))
    conditions = labelling.conditions(other, np.broadcast_to(np.nan, whole.shape))._replace(predictors=known)
    moved = values_of(chain, batching, coefficients, reader.predecessors(labels), conditions)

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


def _stacked(fields: Any, dims: tuple[Any, ...]) -> Any:
    """Simulated runs, (member, time, ...), as one stack of fields."""
    if not isinstance(fields, xr.DataArray) or set(fields.dims) != {"member", "time", *dims}:
        return fields
    lead = [dim for dim in fields.dims if dim not in dims]
    return fields.stack(sample=lead, create_index=False).transpose("sample", *dims)
