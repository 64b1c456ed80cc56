"""The times and covariates of each step of a run, from the scenario that a user gives."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.errors import InputError, Remedy
from tmexplore.fields.scenarios import read_pathways
from tmexplore.fields.time.calendars import Step, are_dates, following_times, usual_step
from tmexplore.fields.time.runs import series_of, times_of
from tmexplore.fields.time.stamps import find_dates
from tmexplore.model.data.conditions import Labelling
from tmexplore.model.data.labels import At, warn_if_other_times


def pathways_for(
    labelling: Labelling,
    space: Collection[Hashable],
    scenario: object,
    fixed: Collection[str] = (),
    **options: Any,
) -> xr.Dataset:
    """The scenario as this model takes it, without the covariates that are `fixed` otherwise."""
    return read_pathways(
        scenario,
        [name for name in labelling.names if name not in fixed],
        like=labelling.labels if labelling.labels.sizes else None,
        space=space,
        # Independent fields need no steps between the rows. An order of zero is a memory that was looked for.
        every_step=labelling.has_memory or not labelling.order,
        **options,
    )


def pathway_sizes(labels: xr.Dataset) -> dict[Hashable, int]:
    """The dimensions of the pathways, in the order of the covariates'."""
    dims = max((it.dims for it in labels.coords.values() if "sample" in it.dims), key=len, default=())
    return {dim: labels.sizes[dim] for dim in dims if dim != "sample"}


def run_labels(
    labelling: Labelling,
    space: Collection[Hashable],
    scenario: object,
    select: Mapping[str, object] | None,
    at: At | None,
    last: np.ndarray | None,
    predictors: xr.Dataset | None,
) -> xr.Dataset:
    """Each step's time, and its covariates in each pathway.

    `last` has the times of the start, and `predictors` their labels.
    """
    given = at if isinstance(at, Mapping) else {}
    if "month" in given and "month" not in labelling.names:
        raise InputError("A run goes through the seasons. Give the scenario its times, and leave month out.")
    labels = pathways_for(labelling, space, scenario, given, select=select)
    if not labels.sizes["sample"]:
        raise InputError("The scenario has no steps. Pass at least one.")
    labels = labelling.requested(at, labels)
    if absent := [name for name in labelling.names if name not in labels.coords]:
        raise InputError(
            f"The scenario lacks the covariate {absent[0]!r}. Give it that coordinate or column.",
            Remedy("hold it fixed", "at", example=f"{{{absent[0]!r}: value}}"),
        )
    if times_of(labels) is None:
        labels = _with_times(labelling, labels, last, predictors)
    elif predictors is not None:
        warn_if_other_times(labels, predictors, "the scenario")
    if not _is_one_run(labels):
        raise InputError(
            "A scenario is one run in the order of time, and this one has several or is not sorted. "
            "Select one member or scenario."
        )
    return labels


def _is_one_run(labels: xr.Dataset) -> bool:
    first, *others = series_of(labels)
    return not others and bool((np.diff(first) == 1).all())


def _with_times(
    labelling: Labelling, labels: xr.Dataset, last: np.ndarray | None, predictors: xr.Dataset | None
) -> xr.Dataset:
    """Steps without times of their own have the predictors', or follow the start, or else the training fields."""
    count = labels.sizes["sample"]
    last = times_of(labelling.labels) if last is None and labelling.labels.sizes else last
    times = None if predictors is None or not _is_one_run(predictors) else times_of(predictors)
    if times is None or len(times) != count or (last is not None and are_dates(last) != are_dates(times)):
        if last is None or labelling.step is None:
            return labels
        times = following_times(max(last), _step_from(labelling.labels, labelling.step, last), count)
    return labels.assign_coords(time=("sample", times))


def _step_from(training: xr.Dataset, step: Step, last: np.ndarray) -> Step:
    """A model may have been saved when its times, such as 2050.5, counted as plain numbers."""
    if step["unit"] != "labels" or not are_dates(last) or "time" not in training.coords:
        return step
    dates = find_dates(training["time"].values, "time")
    return step if dates is None else usual_step(dates, series_of(training)) or step
