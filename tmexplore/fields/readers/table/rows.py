"""Rows of a table that are no locations, or that leave their location to the row above."""

import re
from dataclasses import replace

import numpy as np

from tmexplore.fields.coordinates.roles import role_by_name
from tmexplore.fields.readers.table.sheet import Column, headings_of
from tmexplore.fields.remarks import Remarks, counted, listing

_SUMMARY = re.compile(
    r"((grand|overall|column) )?(totals?|sum|mean|average|avg|median|std|stdev|sd|min(imum)?|max(imum)?|count)[:.]?",
    re.IGNORECASE,
)


def filled_down(
    columns: list[Column], axes: list[Column], remarks: Remarks
) -> tuple[list[Column], list[Column]]:
    """Merged cells and pivot tables, once saved as text, write a place or a year only where it changes."""
    keys = [column for column in columns[:10] if column in axes or role_by_name(column.name)]
    complete = [column for column in keys if (column.cells != "").mean() > 0.5]
    if not complete:
        return columns, axes
    filled = {}
    continues = np.arange(len(columns[0].cells)) > 0
    for column in columns[: columns.index(complete[-1])]:
        repeats = continues & (column.cells == "")
        if repeats.mean() >= 0.5 and column.cells[0]:
            above = np.maximum.accumulate(np.where(repeats, 0, np.arange(len(repeats))))
            filled[column] = replace(column.take(above), lines=column.lines)
        cells = filled.get(column, column).cells
        continues[1:] &= cells[1:] == cells[:-1]
    if filled:
        remarks.note(f"Empty cells under {listing(headings_of(filled))} repeat the one above.")
    return [filled.get(column, column) for column in columns], [filled.get(axis, axis) for axis in axes]


def rows_of_places(
    columns: list[Column], axes: list[Column], remarks: Remarks, partly_placed: bool = True
) -> tuple[list[Column], list[Column]]:
    """The columns, and those that are `axes`, without rows of totals and rows that have no position."""
    return without_unplaced(*without_summaries(columns, axes, remarks), remarks, partly_placed)


def without_summaries(
    columns: list[Column], axes: list[Column], remarks: Remarks
) -> tuple[list[Column], list[Column]]:
    lines = columns[0].lines[found := _summaries(columns)]
    if found.any():
        shown = ", ".join(map(str, dict.fromkeys(lines)))
        remarks.warn(f"Left out {counted(len(lines), 'row')} of totals or other summaries, on line {shown}.")
    return _taken(columns, axes, ~found)


def without_unplaced(
    columns: list[Column], axes: list[Column], remarks: Remarks, partly_placed: bool = True
) -> tuple[list[Column], list[Column]]:
    placed = (np.any if partly_placed else np.all)([np.isfinite(axis.numbers) for axis in axes], axis=0)
    if placed.all() or not placed.any():
        return columns, axes
    lines = axes[0].lines[~placed]
    remarks.warn(f"Left out {counted(len(lines), 'row')} without coordinates, the first on line {lines[0]}.")
    return _taken(columns, axes, placed)


def _taken(columns: list[Column], axes: list[Column], rows: np.ndarray) -> tuple[list[Column], list[Column]]:
    kept = {column: column if rows.all() else column.take(rows) for column in columns}
    return list(kept.values()), [kept[axis] for axis in axes]


def _summaries(columns: list[Column]) -> np.ndarray:
    """Rows at either end that are called totals or means, or that add up the others under any name."""
    count = len(columns[0].cells)
    found = np.zeros(count, dtype=bool)
    for rows in (range(count - 1, 1, -1), range(count - 2)):
        for row in rows:
            # A long table may have a column that says which statistic each row holds.
            labels = [c.cells for c in columns[:4] if _SUMMARY.fullmatch(c.cells[row])]
            if not any((cells == cells[row]).sum() <= 2 for cells in labels):
                break
            found[row] = True
    if found.all():
        return ~found
    if count > 3 and not found.any():
        last = np.array([column.numbers[-1] for column in columns])
        sums = np.array([np.nansum(column.numbers[:-1]) for column in columns])
        given = np.isfinite(last)
        found[-1] = np.count_nonzero(sums[given]) >= 3 and np.allclose(
            last[given], sums[given], rtol=1e-3, atol=0
        )
    return found
