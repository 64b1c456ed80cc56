"""Whether a map that was fitted elsewhere belongs to the data on screen."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tmexplore.app.session.loading import Data, Recipe
from tmexplore.errors import InputError


def _kept_rows(data: Data, model: Any) -> np.ndarray:
    """Those that a fit like this one would learn from, if it were given all."""
    is_for_runs = bool(model.internals.reader.labelling.labels.sizes)
    return np.flatnonzero(~data.is_shared) if is_for_runs else np.arange(data.count)


def training_range(data: Data, model: Any) -> range:
    """The values of `n_train` that give the model's training fields. Steps that runs share can make it several."""
    reader = model.internals.reader
    rows = _kept_rows(data, model)
    count = model.internals.training.n_fields
    trainings = list(model.internals.space.trainings)
    parts = [own.fields for own in data.variables]
    if reader.predictors is not None:
        trainings.append(reader.predictors)
    if data.predictors is not None:
        parts.append(data.predictors)
    if len(trainings) != len(parts) or len(rows) < count:
        return range(0)
    if data.layout.grid.sizes != model.internals.training.layout.grid.sizes:
        return range(0)
    try:
        pairs = [
            (it.to_ranks(own[rows[:count]], True), it.values)
            for it, own in zip(trainings, parts, strict=True)
        ]
    except InputError:
        return range(0)
    if not all(np.array_equal(*pair, equal_nan=True) for pair in pairs):
        return range(0)
    for name in reader.labelling.names:
        own = data.fields.coords.get(name)
        if own is None or not own.dims or not np.allclose(own[rows[:count]], reader.labelling.labels[name]):
            return range(0)
    return range(rows[count - 1] + 1, np.r_[rows, data.count][count] + 1)


def training_data(model: Any, file: Path | None) -> Data:
    """What the map itself holds."""
    names = [str(name) for name in model.internals.space.names]
    known = model.internals.reader.predictors
    chosen: dict[str, Any] = {"variable": names[0], "more_variables": names[1:]} if names[1:] else {}
    data = Data.load(Recipe(model.training_fields, **chosen), None, None)
    predictors = None if known is None else known.to_fields(known.values)
    return replace(data, saved_map=file, saved_predictors=predictors)
