"""Which coordinate of the samples is their clock, and which ones tell one run from another."""

import re
from collections.abc import Hashable, Sequence
from typing import TypeVar

import numpy as np
import xarray as xr

from tmexplore.fields.coordinates.axes import OF_SAMPLE, spread, unused_name
from tmexplore.fields.coordinates.roles import dimension_role, holds_dates, role_by_name, text_attr, words_of
from tmexplore.fields.remarks import Remarks
from tmexplore.fields.time.calendars import are_dates, as_times, months_later, seconds_later
from tmexplore.fields.time.dates import date_parts
from tmexplore.fields.time.stamps import Reading, find_clock

Labelled = xr.DataArray | xr.Dataset


Holder = TypeVar("Holder", xr.DataArray, xr.Dataset)
Marks = dict[Hashable, str]

_SECONDS = {
    "s": 1,
    "sec": 1,
    "second": 1,
    "min": 60,
    "minute": 60,
    "h": 3600,
    "hr": 3600,
    "hour": 3600,
    "d": 86400,
    "day": 86400,
    "pentad": 432_000,
    "week": 604_800,
}
_MONTHS = {"mon": 1, "month": 1, "season": 3, "yr": 12, "year": 12}
_COUNTED_FROM_ONE = ("forecastmonth", "fcmonth", "leadtime_month")  # by ECMWF, whose month 1 holds the start


def along_samples(fields: Labelled) -> dict[Hashable, xr.Variable]:
    return {name: c for name, c in fields.coords.variables.items() if c.dims == ("sample",)}


def _time_axes(fields: Labelled) -> dict[Hashable, xr.Variable]:
    """The one that opening marked, then any that were added since: dates, or anything called time or year."""
    along = along_samples(fields)
    unmarked = {name: c for name, c in along.items() if OF_SAMPLE not in c.attrs}
    names = [name for name, c in along.items() if c.attrs.get(OF_SAMPLE) == "time"]
    names += [name for name, c in unmarked.items() if holds_dates(c)]
    names += [name for name in unmarked if str(name).lower() in ("time", "year")]
    return {name: along[name] for name in names}


def is_time_ordered(fields: xr.DataArray) -> bool:
    """Whether the samples are times, so that a trend means something.

    Parameters
    ----------
    fields
        (sample, ...space).

    Returns
    -------
    bool
        True if a coordinate along `sample` holds dates, or numbers that count time.

    Examples
    --------
    >>> tmx.fields.is_time_ordered(fields), tmx.fields.is_time_ordered(tmx.from_arrays(np.eye(3), None))
    (True, False)
    """
    return bool(_time_axes(fields))


def time_name(fields: Labelled) -> Hashable | None:
    """The time axis, unless it holds only text, which orders the samples and no more."""
    return next(
        (name for name, c in _time_axes(fields).items() if c.dtype.kind in "iufm" or holds_dates(c)), None
    )


def times_of(fields: Labelled) -> np.ndarray | None:
    """Each sample's time: datetime64, cftime, timedelta64 or a number. None if the samples are not times."""
    name = time_name(fields)
    return None if name is None else as_times(fields.coords.variables[name].values)


def calendar_months(fields: Labelled) -> np.ndarray | None:
    """Each sample's month, 1 to 12, if the time axis tells it."""
    times = times_of(fields)
    if times is not None and are_dates(times):
        return date_parts(times)[:, 1]
    return times if str(time_name(fields)).lower() == "month" else None


def with_clock(holder: Holder, dims: Sequence[Hashable], remarks: Remarks) -> tuple[Holder, Marks]:
    """With the dates that its coordinates imply, and the `OF_SAMPLE` mark of those that matter along `dims`."""
    variables = holder.coords.variables
    if list(dims) == ["sample"] and any(OF_SAMPLE in variable.attrs for variable in variables.values()):
        return holder, {}
    holder, marks = _of_forecasts(holder, dims, remarks)
    if not marks:
        holder, marks = _of_several_dimensions(holder, dims, remarks)
    if not marks:
        return holder, _plain_marks(holder, dims)
    return holder, _series_marks(holder, dims, list(marks)) | marks


def _series_marks(
    holder: xr.DataArray | xr.Dataset, dims: Sequence[Hashable], timed: Sequence[Hashable]
) -> Marks:
    """What the coordinates of time leave open tells one run from another."""
    spanned = {dim for name in timed for dim in holder[name].dims}
    others = [dim for dim in dims if dim not in spanned]
    return dict.fromkeys([*others, *_member_labels(holder, dims)], "series")


def _along(holder: xr.DataArray | xr.Dataset, dims: Sequence[Hashable]) -> list[Hashable]:
    variables = holder.coords.variables
    return [
        name for name, it in variables.items() if it.ndim == 1 and it.dims[0] in dims and name not in dims
    ]


def _is_stacked(holder: Labelled, dims: Sequence[Hashable]) -> bool:
    return len(dims) == 1 and (dims[0] == "sample" or dims[0] not in holder.coords)


def _member_labels(holder: xr.DataArray | xr.Dataset, dims: Sequence[Hashable]) -> list[Hashable]:
    """The levels of a dimension that the user stacked count as dimensions."""
    return [
        name
        for name in _along(holder, dims)
        if _is_stacked(holder, dims) and dimension_role(holder, name) == "member"
    ]


def _plain_marks(holder: xr.DataArray | xr.Dataset, dims: Sequence[Hashable]) -> Marks:
    variables = holder.coords.variables
    beside = _along(holder, dims)
    own = [dim for dim in dims if dim != "sample"]
    names = beside + own if _is_stacked(holder, dims) else own
    if not dims:  # a lone field keeps its date
        names = sorted(variables, key=lambda name: ("valid" not in words_of(name), name != "time"))
        names = [name for name in names if not variables[name].ndim and holds_dates(variables[name])]
    # Labels such as seasons or record numbers may have dates beside them. Those of members are no clock.
    timed = [name for name in beside if dimension_role(holder, variables[name].dims[0]) != "member"]
    clocks = [name for name in names + timed if name in variables and holds_dates(variables[name])]
    clocks += [name for role in ("time", "lead") for name in names if dimension_role(holder, name) == role]
    if not clocks:
        return {}
    return _series_marks(holder, dims, clocks[:1]) | {clocks[0]: "time"}


def _of_several_dimensions(
    holder: Holder, dims: Sequence[Hashable], remarks: Remarks
) -> tuple[Holder, Marks]:
    """One dimension for the years and another for the months, say."""
    labelled = [dim for dim in dims if dim in holder.coords]
    if len(labelled) < 2:
        return holder, {}
    sizes = {dim: holder.sizes[dim] for dim in labelled}
    columns = {dim: spread(holder[dim].variable, sizes) for dim in sizes}
    # A dimension of dates already has its time of day.
    columns = {dim: it for dim, it in columns.items() if dim != "time" or holds_dates(holder[dim])}
    clock = find_clock(columns, Remarks(quiet=True), Reading(serials=False))
    if clock is None or len(clock.names) < 2:
        return holder, {}
    dates = xr.Variable(labelled, clock.dates.reshape(*sizes.values()))
    dates = dates.isel({dim: 0 for dim in labelled if dim not in clock.names})
    name = unused_name("time", holder)
    remarks.note(f"The dates come from {' and '.join(map(repr, clock.names))}.")
    return holder.assign_coords({name: dates}), {name: "time"}


def is_valid_time(name: Hashable, variable: xr.Variable) -> bool:
    return "valid" in words_of(name) or text_attr(variable.attrs, "standard_name") == "time"


def _of_forecasts(holder: Holder, dims: Sequence[Hashable], remarks: Remarks) -> tuple[Holder, Marks]:
    """A forecast is for its valid time, which is its start plus its lead. A run is one start's leads."""
    variables = {name: it for name, it in holder.coords.variables.items() if set(it.dims) <= set(dims)}
    dated = sorted(
        (name for name, it in variables.items() if holds_dates(it)),
        key=lambda name: ("valid" not in words_of(name), -variables[name].ndim),
    )
    lead = next((name for name in variables if dimension_role(holder, name) == "lead"), None)
    valid = next((name for name in dated if is_valid_time(name, variables[name])), None)
    start = next((name for name in dated if name != valid and _may_be_start(name, dims)), None)
    if not dated and lead is not None:  # decadal forecasts are often labelled with bare years
        start = next((name for name in variables if dimension_role(holder, name) == "time"), None)
    if lead is not None and (valid is None) != (start is None):
        holder, start, valid = _with_the_third(holder, start, lead, valid, remarks)
    if start is None or valid is None or not holder[valid].ndim or (holder[valid] == holder[start]).all():
        return holder, {}
    marks: Marks = {valid: "time"}
    if valid in dims and lead not in dims:
        return holder, {}  # series, which only say where their fields came from
    remarks.note(f"These are forecasts, so each field is dated by {valid!r}.")
    starts = holder[start].values
    if len(np.unique(starts)) < holder[valid].broadcast_like(holder[start]).size:
        marks |= {start: "start"} | ({lead: "lead"} if lead is not None and holder[lead].ndim else {})
    return holder, {name: mark for name, mark in marks.items() if holder[name].ndim}


def _may_be_start(name: Hashable, dims: Sequence[Hashable]) -> bool:
    return name in dims or role_by_name(name) == "time" or words_of(name) in ("s", "start")


def _with_the_third(
    holder: Holder, start: Hashable, lead: Hashable, valid: Hashable, remarks: Remarks
) -> tuple[Holder, Hashable, Hashable]:
    """With the valid time or the start, from the other one and the lead."""
    known = holder[valid if start is None else start].variable
    leads = holder[lead].variable.to_base_variable()
    if start is None and set(leads.dims) <= set(known.dims):
        return holder, start, valid
    sizes = dict(known.sizes) | dict(leads.sizes)
    times = spread(known, sizes)
    dates = _shifted(
        as_times(times) if holds_dates(known) else times,
        lead,
        leads.set_dims(sizes),
        -1 if start is None else 1,
    )
    if dates is None:
        if not set(leads.dims) <= set(known.dims):
            remarks.warn(
                f"{lead!r} could not be added to the times, so all fields of a forecast have the same one. Give "
                "it units such as 'days' or 'months', and the times a form such as 2001-07-31."
            )
        return holder, start, valid
    name = unused_name("start_time" if start is None else "valid_time", holder)
    if np.array_equal(dates, times):  # analyses
        return holder, start, valid
    holder = holder.assign_coords({name: (tuple(sizes), dates.reshape(tuple(sizes.values())))})
    return (holder, name, valid) if start is None else (holder, start, name)


def _shifted(dates: np.ndarray, name: Hashable, leads: xr.Variable, sign: int) -> np.ndarray | None:
    """None if neither the units of the leads nor their name says what they count."""
    amounts = leads.values.ravel()
    if not are_dates(dates):
        is_yearly = dates.dtype.kind in "iuf" and text_attr(leads.attrs, "units").lower().startswith(
            ("year", "yr")
        )
        return dates + sign * amounts if is_yearly and amounts.dtype.kind in "iuf" else None
    if amounts.dtype.kind == "m":
        return seconds_later(dates, sign * amounts / np.timedelta64(1, "s"))
    if amounts.dtype.kind not in "iuf" or not np.isfinite(amounts).all():
        return None
    amounts = amounts.astype(float) - (words_of(name) in _COUNTED_FROM_ONE)
    unit = re.sub(r"(?<=..)s$", "", text_attr(leads.attrs, "units").lower())
    if unit in ("", "1") and (named := re.search("hour|day|week|month|year", words_of(name))):
        unit = named[0]
    if unit in _MONTHS:
        return months_later(dates, sign * amounts * _MONTHS[unit])
    return seconds_later(dates, sign * amounts * _SECONDS[unit]) if unit in _SECONDS else None
