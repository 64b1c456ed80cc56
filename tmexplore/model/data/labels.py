"""The labels of fields, such as times and covariates, whatever dimensions they come along."""

import warnings
from collections.abc import Collection, Hashable, Mapping
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from tmexplore.errors import DataWarning
from tmexplore.fields.coordinates.axes import OF_SAMPLE
from tmexplore.fields.labels import readable
from tmexplore.fields.opening.sources import Source
from tmexplore.fields.remarks import Remarks
from tmexplore.fields.time.calendars import same_times
from tmexplore.fields.time.clocks import Labelled, with_clock
from tmexplore.fields.time.decoding import decode_times
from tmexplore.fields.time.runs import times_of

FieldsLike = Source | np.ndarray
"""One field or several as a user gives them: labelled, as plain values on the training grid, or in a file."""
At = Mapping[str, ArrayLike]
"""Covariates by name, and a "time" or a "month": each one value, or one for each field."""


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
    ours = times_of(fields)
    theirs = times_of(predictors)
    if ours is None or theirs is None or len(ours) != len(theirs) or same_times(ours, theirs):
        return
    own, other = (readable(xr.Variable("time", times))[0] for times in (ours, theirs))
    message = (
        f"The predictors have other times than {whose}, and are paired by position: theirs start at {other}, "
        f"and those of {whose} at {own}."
    )
    warnings.warn(message, DataWarning, stacklevel=5)
