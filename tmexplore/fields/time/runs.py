"""Which sample follows which, from the labels along `sample`."""

import hashlib
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields.coordinates.axes import BRANCHES, OF_SAMPLE
from tmexplore.fields.coordinates.roles import role_by_name, text_attr
from tmexplore.fields.time.calendars import (
    Step,
    are_dates,
    as_times,
    part_of_year,
    positions,
    seconds,
    usual_step,
)
from tmexplore.fields.time.clocks import Labelled, along_samples, time_name, times_of


def _clock(fields: Labelled) -> tuple[np.ndarray, bool]:
    """What orders the samples, and whether it is their times or only their numbers."""
    times, count = times_of(fields), fields.sizes["sample"]
    if times is not None and (count == 1 or len(pd.unique(times)) > 1):
        return times, True
    labels = along_samples(fields).get("sample")
    if labels is None:
        return np.arange(count), False
    return labels.values if labels.dtype.kind in "iu" else np.full(count, np.nan), False


def elapsed(fields: Labelled) -> np.ndarray:
    """Each sample's time as a number, in seconds if it is a date. NaN where nothing says."""
    return seconds(_clock(fields)[0])


def member_codes(fields: Labelled) -> np.ndarray:
    """A number from 0 for each member or scenario that the labels tell apart."""
    return _member_codes(fields, elapsed(fields))


def _member_codes(fields: Labelled, times: np.ndarray) -> np.ndarray:
    clock = time_name(fields)
    labels = {name: c for name, c in along_samples(fields).items() if name not in ("sample", clock)}
    codes = {name: pd.factorize(c.values, use_na_sentinel=False)[0] for name, c in labels.items()}
    members = np.zeros(len(times), dtype=np.intp)
    for name, c in labels.items():
        is_member = role_by_name(name) == "member" or text_attr(c.attrs, "standard_name") == "realization"
        # A covariate may have any name, such as run_mean.
        is_measured = c.dtype.kind == "f" and bool((c.values % 1 > 0).any())
        if c.attrs.get(OF_SAMPLE) in ("series", "start") or (is_member and not is_measured):
            members = _crossed(members, codes[name])
    # Where times still repeat, any label that takes few values and tells them apart names the runs.
    moments = pd.factorize(times, use_na_sentinel=False)[0]
    for own in sorted(codes.values(), key=np.max):
        distinct = _crossed(members, moments).max()
        finer = _crossed(members, own)
        is_few = 2 * (finer.max() + 1) <= len(times) and own.max() < moments.max()
        if is_few and _crossed(finer, moments).max() > distinct:
            members = finer
    return members


def _crossed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return pd.factorize(first * (second.max() + 1) + second)[0]


def series_of(fields: Labelled) -> list[np.ndarray]:
    """The samples of each member or scenario, earliest first. A series may have jumps in time."""
    times = elapsed(fields)
    members = _member_codes(fields, times)
    order = np.argsort(members, kind="stable")
    series = []
    for samples in np.split(order, np.flatnonzero(np.diff(members[order])) + 1):
        own = times[samples]
        known = own[~np.isnan(own)]
        if len(np.unique(known)) == len(known):
            series.append(samples[np.argsort(own, kind="stable")])
        else:
            # Runs joined without a label: the next one starts where time turns back.
            series += np.split(samples, np.flatnonzero(np.diff(own) <= 0) + 1)
    return series


def climates(fields: Labelled) -> list[np.ndarray]:
    """The samples that share a mean and a trend: each member's, and of forecasts those at each lead."""
    codes = np.zeros(fields.sizes["sample"], dtype=np.intp)
    for name, c in along_samples(fields).items():
        if c.attrs.get(OF_SAMPLE, name) in ("series", "lead", "member"):
            codes = _crossed(codes, pd.factorize(c.values, use_na_sentinel=False)[0])
    return [np.flatnonzero(codes == code) for code in range(codes.max() + 1)]


def lineages(fields: Labelled) -> list[np.ndarray]:
    """Like `series_of`, but each run that branches off a history comes with that history before it."""
    series, along = series_of(fields), along_samples(fields)
    parents = next((c for c in along.values() if c.attrs.get(BRANCHES) in along), None)
    if parents is None:
        return series
    names = along[parents.attrs[BRANCHES]].values
    others = [
        c.values
        for name, c in along.items()
        if c.attrs.get(OF_SAMPLE) == "series" and name != parents.attrs[BRANCHES]
    ]

    def key(labels: np.ndarray, samples: np.ndarray) -> tuple[Hashable, ...]:
        return labels[samples[0]], *(other[samples[0]] for other in others)

    times = elapsed(fields)
    by_name: dict[tuple[Hashable, ...], int] = {}
    whole: list[np.ndarray] = []
    continued = set()
    for samples in sorted(series, key=lambda samples: times[samples[0]]):
        parent = by_name.get(key(parents.values, samples))
        continued.add(parent)
        by_name[key(names, samples)] = len(whole)
        whole.append(samples if parent is None else np.r_[whole[parent], samples])
    return [samples for i, samples in enumerate(whole) if i not in continued]


def time_step(fields: Labelled) -> Step | None:
    """The usual time between successive samples. None if no member has two times."""
    clock, is_time = _clock(fields)
    step = usual_step(clock, series_of(fields))
    return step if is_time or step is None else Step(unit="labels", size=1)


def predecessors(fields: Labelled, step: Step | None = None) -> np.ndarray:
    """For each sample the index of the one a step earlier in the same run, or -1.

    A new member without a history, or a jump in time, starts a new run.
    `step` defaults to the usual one of these fields.
    """
    before = np.full(fields.sizes["sample"], -1, dtype=np.intp)
    clock = _clock(fields)[0]
    # A model may have been saved when its times, such as 2050.5, counted as plain numbers.
    if step is None or (step["unit"] == "labels" and are_dates(clock)):
        step = time_step(fields)
    series = [samples for samples in lineages(fields) if len(samples) > 1]
    if step is None or not series:
        return before
    times, slack = positions(clock, step)
    for samples in series:
        samples = samples[~np.isnan(times[samples])]
        own = times[samples]
        wanted = own - step["size"]
        nearest = np.searchsorted((own[1:] + own[:-1]) / 2, wanted)
        found = np.abs(own[nearest] - wanted) <= slack
        before[samples[found]] = samples[nearest[found]]
    return before


def value_tables(fields: Labelled) -> list[np.ndarray]:
    """Each variable's values, with a row for each sample."""
    arrays = [fields] if isinstance(fields, xr.DataArray) else fields.data_vars.values()
    return [
        a.transpose("sample", ...).values.reshape(a.sizes["sample"], -1) for a in arrays if "sample" in a.dims
    ]


def fingerprint(tables: list[np.ndarray], row: int) -> bytes:
    """Equal for rows with equal values and equal gaps, whatever the sign of a zero or the bits of a NaN."""
    return hashlib.sha256(
        b"".join(np.where(np.isnan(t[row]), np.nan, t[row] + 0.0).tobytes() for t in tables)
    ).digest()


def shared_steps(fields: Labelled) -> np.ndarray:
    """For each sample the index of the first one with the same time and identical values, or its own."""
    tables, times, first = value_tables(fields), elapsed(fields), np.arange(fields.sizes["sample"])
    order = np.argsort(times, kind="stable")
    moments = [m for m in np.split(order, np.flatnonzero(np.diff(times[order]) != 0) + 1) if len(m) > 1]
    before = predecessors(fields) if moments else first
    for samples in moments:
        seen: dict[bytes, int] = {}
        for i in samples:
            rows = [table[i] for table in tables]
            j = seen.setdefault(fingerprint(tables, i), i)
            # Two members can both be dry everywhere by chance; shared steps also share their past.
            is_flat = j != i and not any(np.fmax.reduce(r) > np.fmin.reduce(r) for r in rows)
            if not is_flat or (min(before[i], before[j]) >= 0 and first[before[i]] == first[before[j]]):
                first[i] = j
    return first


def year_fraction(fields: Any, step: Step | None = None) -> np.ndarray:
    """How far through the year each sample or date is, in [0, 1). Months and days count at their middle.

    `step` tells monthly from daily data where the dates are too few to show it.
    """
    is_labelled = isinstance(fields, Labelled) and "sample" in fields.dims and time_name(fields) is not None
    dates = times_of(fields) if is_labelled else None if isinstance(fields, xr.Dataset) else as_times(fields)
    if dates is None or not are_dates(dates) or pd.isna(dates).any():
        raise InputError(
            "The time of year needs a date for each sample, and these have none that can be decoded. Give "
            "the time coordinate units such as 'days since 2000-01-01', or leave the season out."
        )
    return part_of_year(dates, step or usual_step(dates))
