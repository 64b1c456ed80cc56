"""Tables with several rows for each place and a column for each month, day or year, made into long ones."""

from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from tmexplore.fields.coordinates.roles import UNNAMED, role_by_name
from tmexplore.fields.readers.table.headings import Series, series_among
from tmexplore.fields.readers.table.sheet import Column, headings_of
from tmexplore.fields.remarks import Remarks, counted
from tmexplore.fields.time.stamps import date_part, month_number
from tmexplore.fields.units import common_units


class Melted(NamedTuple):
    columns: list[Column]
    axes: list[Column]
    values: list[Column]
    """One for each quantity."""


def melted(columns: list[Column], axes: list[Column], recurs: bool, remarks: Remarks) -> Melted | None:
    """None unless the headings are times, or complete the time of each row. `recurs` if places have several."""
    numeric = [column for column in columns if column not in axes and not column.is_label]
    series = series_among(headings_of(numeric))
    if not series or not (axes or series[0].kind == "month"):
        return None
    spread = {numeric[position] for each in series for position in each.labels}
    fixed = [column for column in columns if column not in spread]
    leading = [column for column in takewhile(lambda it: it not in spread, columns) if column not in axes]
    year = _year_column(leading, recurs)
    month = next((column for column in leading if date_part(column.name) == "month"), None)
    labels = list(dict.fromkeys(label for each in series for label in each.labels.values()))
    unit = _unit(series[0], labels, year is not None, month is not None, recurs)
    if unit is None or any(len(set(each.labels.values())) < len(each.labels) for each in series):
        return None
    if unit == "month" and (np.diff([int(label) for label in labels]) < 0).any():
        remarks.warn(
            "The months are not in the calendar's order. Each is taken as one of the year in its row."
        )
    rows, slots = np.divmod(np.arange(len(columns[0].cells) * len(labels)), len(labels))
    cells = np.array(labels, dtype=object)[slots]
    key = Column.parsed(unit, cells, columns[0].lines[rows], ".")
    long = {column: column.take(rows) for column in fixed}
    values = [_values(each, numeric, labels, key, len(series) > 1) for each in series]
    if year is not None:
        long[year].name = "year"
    table = Melted([*long.values(), key, *values], [long[axis] for axis in axes], values)
    if unit == "day" and year is not None and month is not None:
        return _real_days(table, long[year], long[month], key, remarks)
    return table


def _year_column(columns: list[Column], recurs: bool) -> Column | None:
    """By its name, or under any name if the places recur: the last, since a height comes before it."""
    years = [c for c in columns if ((c.numbers % 1 == 0) & (c.numbers > 1500) & (c.numbers < 2500)).all()]
    named = [column for column in columns if date_part(column.name) == "year"]
    same = [column for column in years if recurs or np.ptp(column.numbers) == 0]
    return next(iter(named or same[::-1]), None)


def _unit(series: Series, labels: list[str], has_year: bool, has_month: bool, recurs: bool) -> str | None:
    """What the headings count."""
    if series.kind == "month":
        return "month" if has_year or recurs else None
    if series.is_in_time:
        return ("year" if len(labels[0]) == 4 else "time") if recurs else None
    numbers = [int(label) for label in labels]
    are_members = role_by_name(series.quantity) == "member" or series.quantity.lower() == "r"
    # M01 is January, and m1 a member.
    if not has_year or numbers != list(range(1, len(numbers) + 1)) or (are_members and labels[0] != "01"):
        return None
    if has_month:
        return "day" if 28 <= len(numbers) <= 31 else None
    return "month" if len(numbers) == 12 else None


def _values(series: Series, numeric: list[Column], labels: list[str], key: Column, is_named: bool) -> Column:
    table = np.full((len(numeric[0].cells), len(labels)), np.nan)
    slots = {label: slot for slot, label in enumerate(labels)}
    for position, label in series.labels.items():
        table[:, slots[label]] = numeric[position].checked_numbers()
    name = series.quantity if is_named and series.quantity else UNNAMED
    units = common_units((numeric[position].units for position in series.labels), repr(name)).get("units", "")
    return Column(
        name,
        np.full(table.size, "", dtype=object),
        key.lines,
        table.ravel(),
        np.zeros(table.size, dtype=bool),
        units,
    )


def _real_days(table: Melted, year: Column, month: Column, day: Column, remarks: Remarks) -> Melted:
    """Without the days that a month lacks, which are blank or hold a code."""
    named = {cell: month_number(cell) for cell in set(month.cells)}
    months = [named[cell] for cell in month.cells] if month.is_label else month.numbers
    dates = pd.to_datetime({"year": year.numbers, "month": months, "day": day.numbers}, errors="coerce")
    is_real = dates.notna().to_numpy() | (day.numbers <= 28)
    if lost := sum(int(np.isfinite(column.numbers[~is_real]).sum()) for column in table.values):
        remarks.note(f"Left out {counted(lost, 'value')} on days that do not exist, such as 31 April.")
    kept = {column: column.take(is_real) for column in table.columns}
    return Melted(*([kept[column] for column in part] for part in table))
