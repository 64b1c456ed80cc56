"""`fill`: labelled completions of one field."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from tmexplore.model.gaps.filling import position_among
from tmexplore.model.noise import Seed, generator
from tmexplore.model.runs.context import Conditions

if TYPE_CHECKING:
    from tmexplore.model.transport_map import TransportMap


def fill(
    model: "TransportMap",
    field: Any,
    n: int,
    seed: Seed,
    at: Mapping[str, Any] | None,
    predictors: Any,
    previous: Any,
) -> Any:
    model.check_room(n, "draws", "tmexplore fill")
    reader, rng = model.reader, generator(seed)
    values = reader.one_field(field, "field")
    conditions = reader.request(n, rng, field, at, predictors, previous)[1].shared_where_alike()
    if previous is None:
        conditions = _with_training_predecessor(model, values, conditions)
    draw = model.chain.filler(values)
    fields = model.collect(
        "Filling", n, lambda rows, advance: draw(rows.stop - rows.start, rng, advance, conditions.rows(rows))
    )
    # Cells that the model leaves out or merges keep what was observed there too.
    space, field = model.space, model.space.opened(field)
    for name, training in zip(space.names, space.trainings, strict=True):
        if not space.is_joint or name in field:
            cells = training.layout.grid.flatten(field[name] if space.is_joint else field)[0]
            filled = (fields[name] if space.is_joint else fields).values.reshape(n, -1)
            np.copyto(filled, cells, where=~np.isnan(cells))
    return fields


def _with_training_predecessor(
    model: "TransportMap", values: np.ndarray, conditions: Conditions
) -> Conditions:
    before = model.reader.context.before
    if before is None:
        return conditions
    training, covariates = model.space.training_values, model.chain.lessons.latents[0].setting.covariates
    row = position_among(values, training)
    if row is None or before[row] < 0:
        return conditions
    rows = before[row : row + 1]
    return conditions._replace(
        previous=training[rows], previous_covariates=None if covariates is None else covariates[rows]
    )
