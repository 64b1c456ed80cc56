"""Which columns of a scenario's table are its covariates, and which its times."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence

import numpy as np

from tmexplore.errors import AmbiguityError, InputError, Remedy
from tmexplore.fields.coordinates.roles import text_attr
from tmexplore.fields.readers.table.header import key_of
from tmexplore.fields.remarks import Remarks, listing
from tmexplore.fields.scenarios.sources import Table
from tmexplore.fields.time.calendars import (
    Step,
    are_dates,
    describe_step,
    months_later,
    naming_parts,
    seconds,
    usual_step,
)
from tmexplore.fields.time.clocks import Labelled, times_of
from tmexplore.fields.time.dates import date_parts
from tmexplore.fields.time.runs import time_step
from tmexplore.fields.time.stamps import (
    Reading,
    as_numbers_or_none,
    date_part,
    find_clock,
    find_dates,
    names_time,
)
from tmexplore.fields.units import same_units, without_units

MIDDLE_OF_MONTH = 15

# A series of another name is taken for the covariate only within so many of the training ranges. That admits any
# scenario's warming, and refuses a temperature in kelvin where an anomaly is meant.
FARTHEST = 10


def interpret(
    table: Table, covariates: list[str], like: Labelled | None, remarks: Remarks, must_choose: bool = False
) -> tuple[dict[str, Hashable], np.ndarray | None]:
    """The column of each covariate, and the times."""
    found = covariate_columns(table, covariates)
    used, times = _times(table, found.values(), like, remarks)
    unused = [name for name in table.columns if name not in [*used, *found.values(), table.axis]]
    if like is not None:
        absent = [name for name in covariates if name not in found]
        if must_choose:
            _require_a_choice(table, unused, absent)
        found |= _lone_series(table, unused, absent, like, remarks)
        _compare_units(table, found, like, remarks)
        _require_long_enough_steps(times, times_of(like))
    if unused := [name for name in unused if name not in found.values()]:
        remarks.note(f"The model has no use for {listing(unused)}.")
    return found, times


def covariate_columns(table: Table, names: Sequence[str]) -> dict[str, Hashable]:
    """The column of each covariate that has one."""
    found: dict[str, Hashable] = {}
    for name in names:
        keys = [key for key in table.columns if key_of(str(key)) == key_of(name)]
        # Covariates of their own may differ only in case.
        keys = [key for key in keys if key == name or key not in names]
        if len(keys) > 1:
            raise InputError(f"The scenario has several columns for {name!r}: {listing(keys)}. Keep one.")
        if keys:
            found[name] = keys[0]
    return found


def _require_a_choice(table: Table, unused: list[Hashable], absent: list[str]) -> None:
    series = [str(key) for key in unused if table.columns[key].dtype.kind in "iuf"]
    if len(absent) == 1 and len(series) > 1:
        choices = [{absent[0]: name} for name in series]
        message = (
            f"The scenario lacks the covariate {absent[0]!r}, and has several series: {listing(series)}."
        )
        raise AmbiguityError(message, "select", choices, Remedy("take the first", "select", choices[0]))


def _lone_series(
    table: Table, unused: list[Hashable], absent: list[str], like: Labelled, remarks: Remarks
) -> dict[str, Hashable]:
    """The only series that is left, for the only covariate that is."""
    series = [key for key in unused if table.columns[key].dtype.kind in "iuf"]
    if len(absent) != 1 or len(series) != 1 or absent[0] not in like.coords or not table.length:
        return {}
    (name,), (lone,) = absent, series
    values, known = table.columns[lone], like[name].values
    if np.abs(values - known.mean()).min() > FARTHEST * np.ptp(known):
        raise InputError(
            f"The scenario lacks the covariate {name!r}. Its series {lone!r} starts at {values[0]:.4g}, far "
            f"from the training values, {known.min():.4g} to {known.max():.4g}. Subtract the same baseline from "
            f"it, and call it {name!r}."
        )
    remarks.warn(f"The scenario has no {name!r}, so its only series, {lone!r}, is taken for that.")
    return {name: lone}


def _compare_units(table: Table, found: Mapping[str, Hashable], like: Labelled, remarks: Remarks) -> None:
    for name, key in found.items():
        theirs = table.units.get(key) or without_units(key)[1]
        ours = text_attr(like[name].attrs, "units") if name in like.coords else ""
        if ours and theirs and not same_units(theirs, ours, as_differences=True):
            remarks.warn(
                f"The scenario has {name!r} in {theirs!r}, the training fields in {ours!r}; none are converted."
            )


def _require_long_enough_steps(times: np.ndarray | None, training: np.ndarray | None) -> None:
    """A monthly mean is no day's weather. Thinned fields, such as every fifth day, still are."""
    if times is None or training is None or not (are_dates(times) and are_dates(training)):
        return
    if (naming_parts(times) or 0) > (naming_parts(training) or 6):
        step = usual_step(training)
        assert step is not None
        raise InputError(
            f"The model learned steps of {describe_step(step)}, and the scenario has shorter ones. Average them."
        )


def training_clock(like: Labelled | None) -> tuple[np.ndarray | None, Step | None]:
    """The training fields' times, and their step."""
    if like is None or (times := times_of(like)) is None:
        return None, None
    return times, time_step(like)


def _times(
    table: Table, taken: Collection[Hashable], like: Labelled | None, remarks: Remarks
) -> tuple[list[Hashable], np.ndarray | None]:
    """The columns that give the times, and those: dates, or numbers if they are nothing more."""
    training, step = training_clock(like)
    is_dated = training is not None and are_dates(training)
    calendar = getattr(training[0], "calendar", None) if training is not None else None
    reading = Reading(calendar, MIDDLE_OF_MONTH, serials=is_dated, step=step)
    columns = {name: it for name, it in table.columns.items() if name not in taken or date_part(name)}
    if not table.length:
        return [], None
    # A date that all rows share is that of the publication, say.
    if table.length > 1:
        columns = {
            name: it
            for name, it in columns.items()
            if date_part(name) or name in ("date", table.axis) or len(set(it)) > 1
        }
    if table.axis in columns and are_dates(columns[table.axis]):
        columns = {table.axis: columns[table.axis]}
    name = _likely_clock(columns, table.axis)
    numbers = None if name is None else as_numbers_or_none(columns[name])
    clock = find_clock(columns, remarks, reading)
    if (
        clock is None
        and name is not None
        and (dates := find_dates(columns[name], "", remarks, reading)) is not None
    ):
        return [name], _like_training(dates, numbers, training, step)
    if clock is not None:
        numbers = as_numbers_or_none(columns[clock.names[0]]) if len(clock.names) == 1 else None
        return clock.names, _like_training(clock.dates, numbers, training, step)
    if name is None:
        if table.columns and training is not None:
            remarks.note("The scenario has no times, so its steps follow the last field before it.")
        return [], None
    if columns[name].dtype.kind == "m":
        return [name], columns[name]
    if numbers is None or ("month" in map(date_part, columns) and date_part(name) == "year"):
        raise _unreadable(name, columns, reading)
    is_count = numbers[0] in (0, 1) and (np.diff(numbers) == 1).all() and date_part(name) in (None, "hour")
    if is_dated and is_count:
        return [name], None
    return [name], _like_training(None, numbers, training, step)


def _likely_clock(columns: Mapping[Hashable, np.ndarray], axis: Hashable) -> Hashable:
    """The column that must not be passed over, whether or not it can be read."""
    named = [name for name in columns if date_part(name) or str(name).lower() == "date"]
    named.sort(key=lambda name: (str(name).lower() not in ("time", "date"), date_part(name) != "year"))
    named += [axis] if axis in columns else []
    for position, (name, values) in enumerate(columns.items()):
        if (numbers := as_numbers_or_none(values)) is None:
            is_like_time = len(set(values)) == len(values) and all(
                re.search(r"\d\d", str(it)) for it in values
            )
            is_like_time = names_time(name) or (is_like_time and (len(values) > 1 or not position))
        else:
            is_rising = bool((np.diff(numbers) > 0).all())
            is_like_time = is_rising and (names_time(name) or (not position and numbers.min() > 1000))
        named += [name] if is_like_time else []
    return next(iter(named), None)


def _unreadable(name: Hashable, columns: Mapping[Hashable, np.ndarray], reading: Reading) -> InputError:
    calendar = f" in the model's calendar, {reading.calendar}" if reading.calendar else ""
    if as_numbers_or_none(columns[name]) is not None:
        parts = [heading for heading in columns if date_part(heading)]
        return InputError(
            f"The scenario has a row whose {listing(parts)} are not a date{calendar}. Correct it."
        )
    labels = columns[name].tolist()
    example = next((it for it in labels if find_dates([it], "date", None, reading) is None), labels[0])
    return InputError(
        f"{example!r}, in the scenario's column {name!r}, is not a date{calendar}, or not clearly one. "
        "Write each as in 2001-07-31, or remove the column."
    )


def _like_training(
    dates: np.ndarray | None, numbers: np.ndarray | None, training: np.ndarray | None, step: Step | None
) -> np.ndarray | None:
    """For annual fields a year is enough, and becomes whatever the training fields have for theirs."""
    if numbers is not None and not (numbers % 1).any():
        numbers = numbers.astype(int)
    if training is None or step is None:
        return numbers if dates is None else dates
    if training.dtype.kind in "iuf":
        are_years = not (training % 1).any() and 1000 < training.min() <= training.max() < 3000
        if numbers is not None or dates is None or not are_years:
            return dates if numbers is None else numbers
        if naming_parts(dates) not in (1, None):
            raise InputError(
                "The model learned steps of years, and the scenario has shorter ones. Average them."
            )
        return date_parts(dates)[:, 0]
    is_annual = step["unit"] == "months" and step["size"] % 12 == 0
    if is_annual and numbers is not None and numbers.max() < 10_000 and (np.diff(numbers // 1) != 0).all():
        last = training[[np.nanargmax(seconds(training))]]
        return months_later(last.repeat(len(numbers)), 12 * (numbers // 1 - date_parts(last)[0, 0]))
    return numbers if dates is None else dates
