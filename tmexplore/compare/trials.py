"""One fit of a study, and what is measured of it."""

import copy
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tmexplore.answers.checking.scores import crps
from tmexplore.errors import InputError
from tmexplore.estimators.base import FieldModel
from tmexplore.fields import Layout

CRPS_DRAWS, CRPS_VALUES = (40, 400), 2_000_000


class Trial(NamedTuple):
    log_score: float
    """Of a test field, summed over its locations."""
    locations: int
    """How many it scores. A model leaves out those that are constant in its training fields."""
    on_bounds: int
    """How many test values count with a probability and not with a density."""
    measures: dict[str, float]
    limits: dict[str, tuple[float, float]]
    """Between which a measure passes."""


def _on_bounds(model: Any, test: xr.DataArray) -> int:
    if not isinstance(model, FieldModel) or not model.internals.reader.latents:
        return 0
    return int(
        np.count_nonzero(
            model.internals.reader.latents[0].margin.side(model.internals.space.to_ranks(test, True))
        )
    )


def _checked(trial: Trial, model: FieldModel, test: xr.DataArray, layout: Layout) -> Trial:
    count = int(np.clip(CRPS_VALUES // model.n_locations, *CRPS_DRAWS))
    draws, truth = (layout.to_matrix(it) for it in (model.sample(count, seed=0), test))
    report = model.check(test)
    found = {"CRPS": crps(draws, truth), "checks failed": len(report.failures)}
    return trial._replace(
        measures=found | {it.name: it.value for it in report.measures},
        limits={it.name: (it.low, it.high) for it in report.measures},
    )


def run_trial(
    model: Any, train: xr.DataArray, test: xr.DataArray, layout: Layout, check: bool
) -> Trial | str:
    """Or why there is no result. `model` stays unfitted."""
    try:
        model = copy.deepcopy(model).fit(train)
        locations = getattr(model, "n_locations", layout.n_locations)
        trial = Trial(-float(np.mean(model.log_prob(test))), locations, _on_bounds(model, test), {}, {})
        with np.errstate(over="ignore", invalid="ignore"):
            return _checked(trial, model, test, layout) if check else trial
    except InputError as error:
        return str(error)
