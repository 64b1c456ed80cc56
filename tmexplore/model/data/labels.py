"""The labels of fields, such as times and covariates, whatever dimensions they come along."""

import warnings
from collections.abc import Collection, Hashable, Mapping
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tmexplore.errors import DataWarning, InputError, Remedy
from tmexplore.fields.coordinates.axes import OF_SAMPLE
from tmexplore.fields.labels import readable
from tmexplore.fields.remarks import Remarks
from tmexplore.fields.scenarios import read_pathways
from tmexplore.fields.time.calendars import Step, are_dates, following_times, same_times, usual_step
from tmexplore.fields.time.clocks import with_clock
from tmexplore.fields.time.decoding import decode_times
from tmexplore.fields.time.runs import series_of, times_of
from tmexplore.fields.time.stamps import find_dates

if TYPE_CHECKING:
    from tmexplore.model.data.conditions import Labelling

Labelled = xr.DataArray | xr.Dataset


def numbered(count: int) -> xr.Dataset:
    return xr.Dataset(coords={"sample": np.arange(count)})


def labels_along(fields: Labelled, lead: list[Hashable], scalars: Collection[Hashable] = ()) -> xr.Dataset:
    """The coordinates on the `lead` dimensions, flattened along `sample`. Scalar ones count if they are named."""
    sizes = {dim: fields.sizes[dim] for dim in lead}
    variables = {
        name: variable.to_base_variable()
        for name, variable in fields.coords.variables.items()
        if set(variable.dims) <= set(lead)
    }
    marks: dict[Hashable, str] = {}
    if not any(OF_SAMPLE in variable.attrs for variable in variables.values()):
        # Fields that were never opened get the dates that opening would have given them.
        own = xr.Dataset({"": (lead, np.broadcast_to(0, tuple(sizes.values())))}, variables)
        own, marks = with_clock(decode_times(own, Remarks(quiet=True)), lead, Remarks(quiet=True))
        variables = {name: variable.to_base_variable() for name, variable in own.coords.variables.items()}
    coords = {
        name: xr.Variable(
            "sample",
            variable.set_dims(sizes).values.ravel(),
            variable.attrs | ({OF_SAMPLE: marks[name]} if name in marks else {}),
        )
        for name, variable in variables.items()
        if variable.dims or not lead or name in scalars
    }
    if "member" in lead:
        members = xr.Variable("member", np.arange(sizes["member"])).set_dims(sizes).values.ravel()
        coords["member"] = xr.Variable("sample", members, {OF_SAMPLE: "series"})
    return xr.Dataset(coords={"sample": np.arange(prod(sizes.values()))} | coords)


def with_covariates(fields: Any, names: Collection[Hashable]) -> Any:
    """Covariates that a Dataset holds as variables along one dimension become its coordinates."""
    if not isinstance(fields, xr.Dataset):
        return fields
    return fields.set_coords([name for name in names if name in fields.data_vars and fields[name].ndim < 2])


def dated_like(labels: xr.Dataset, predictors: xr.Dataset | None) -> xr.Dataset:
    """The labels of draws, whose only time is that of their predictors: one for all, or one for each."""
    times = None if predictors is None else times_of(predictors)
    if times is None:
        return labels.drop_vars("time", errors="ignore")
    return labels.assign_coords(
        time=("sample", np.resize(times, labels.sizes["sample"]), {OF_SAMPLE: "time"})
    )


def warn_if_other_times(fields: Labelled, predictors: Labelled, whose: str = "the fields") -> None:
    ours, theirs = times_of(fields), times_of(predictors)
    if ours is None or theirs is None or len(ours) != len(theirs) or same_times(ours, theirs):
        return
    own, other = (readable(xr.Variable("time", times))[0] for times in (ours, theirs))
    message = (
        f"The predictors have other times than {whose}, and are paired by position: theirs start at {other}, "
        f"and those of {whose} at {own}."
    )
    warnings.warn(message, DataWarning, stacklevel=5)


def pathways_for(
    labelling: "Labelling",
    space: Collection[Hashable],
    scenario: Any,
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
    labelling: "Labelling",
    space: Collection[Hashable],
    scenario: Any,
    select: Mapping[str, Any] | None,
    at: Mapping[str, Any] | None,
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
    labelling: "Labelling", labels: xr.Dataset, last: np.ndarray | None, predictors: xr.Dataset | None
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
