"""Excel workbooks, through the optional openpyxl. A sheet is read like any other table."""

import zipfile
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.errors import AmbiguityError, InputError
from tmexplore.fields.readers import Reader, first_bytes
from tmexplore.fields.readers.table import table_dataset
from tmexplore.fields.readers.table.numbers import choose_decimal
from tmexplore.fields.readers.table.text import Row
from tmexplore.fields.remarks import Remarks, listing, notes, quietly
from tmexplore.resources import require_memory

_OLD_FORMAT = b"\xd0\xcf\x11\xe0"  # also that of a workbook with a password
BYTES_PER_BYTE_OF_XML = 6

Cells = list[tuple[int, Sequence[Any]]]


def _members(path: Path) -> dict[str, int]:
    if not (first_bytes(path).startswith(b"PK") and zipfile.is_zipfile(path)):
        return {}
    with zipfile.ZipFile(path) as archive:
        return {member.filename: member.file_size for member in archive.infolist()}


def sniff(path: Path) -> bool:
    workbooks = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
    return first_bytes(path).startswith(_OLD_FORMAT) or bool(workbooks & set(_members(path)))


def open_excel(
    path: Path,
    *,
    sheet: str | None = None,
    layout: str | None = None,
    header: bool | None = None,
    decimal: str | None = None,
    coords: Sequence[str] | None = None,
) -> xr.Dataset:
    sheets = _sheets(path)

    def read(name: str) -> xr.Dataset:
        rows, mark = _as_text(sheets[name], decimal)
        return table_dataset(rows, "\t", layout, header, mark, coords, Remarks())

    if sheet is None and len(sheets) == 1:
        return read(*sheets)
    if sheet in sheets:
        return read(str(sheet))
    usable, refusals = [], []
    for name in sheets:
        try:
            with quietly():
                read(name)
            usable.append(name)
        except AmbiguityError:
            usable.append(name)
        except InputError as error:
            refusals.append(f"{name!r}: {error}")
    if not usable:
        raise InputError(f"No sheet of {path.name} can be used. {' '.join(refusals[:3])}")
    if sheet is not None:
        raise InputError(f"{path.name} has no sheet {sheet!r} with a table. Choose from {listing(usable)}.")
    if len(usable) > 1:
        raise AmbiguityError(
            f"Several sheets of {path.name} hold a table: {listing(usable)}. Pass one, as in sheet={usable[0]!r}.",
            "sheet",
            usable,
        )
    dataset = read(usable[0])
    remarks = Remarks(notes(dataset))
    remarks.note(f"Read the sheet {usable[0]!r}, since the others cannot be used. {' '.join(refusals[:3])}")
    remarks.attach(dataset)
    return dataset


def _sheets(path: Path) -> dict[str, Cells]:
    """The rows that are not empty, with their numbers, of each sheet that has any."""
    members = _members(path)
    if "xl/workbook.xml" not in members:
        raise InputError(
            f"{path.name} is an .xls, .xlsb or .ods workbook, or has a password. Save it as plain .xlsx or as CSV."
        )
    try:
        import openpyxl
    except ImportError as error:
        raise InputError(
            f"Reading {path.name} needs Excel support: pip install 'tmexplore[excel]'."
        ) from error
    require_memory(
        BYTES_PER_BYTE_OF_XML * sum(members.values()), f"Reading {path.name}", "Convert it to NetCDF."
    )
    sheets = {}
    with path.open("rb") as file:
        for page in openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets:
            page.reset_dimensions()  # the size that a sheet states is often wrong
            numbered = enumerate(page.iter_rows(values_only=True), start=1)
            if rows := [(line, row) for line, row in numbered if any(cell is not None for cell in row)]:
                sheets[page.title] = rows
    if not sheets:
        raise InputError(
            f"{path.name} has only empty sheets. If they hold formulas, open and save it in Excel."
        )
    return sheets


def _as_text(rows: Cells, decimal: str | None) -> tuple[list[Row], str]:
    """Only numbers that were typed as text have a decimal mark, and the true ones are written to match."""
    typed = np.array([[cell] for _, row in rows for cell in row if isinstance(cell, str)], dtype=object)
    lines = [line for line, row in rows for cell in row if isinstance(cell, str)]
    mark = choose_decimal(typed, lines, "\t", decimal)

    def text(cell: Any) -> str:
        if isinstance(cell, date):
            return cell.isoformat().removesuffix("T00:00:00")
        if isinstance(cell, float):
            return repr(cell).removesuffix(".0").replace(".", mark)
        return "" if cell is None else str(cell).strip()

    width = max(len(row) for _, row in rows)
    require_memory(16 * width * len(rows), "This sheet", "Delete the stray cells far from the table.")
    padded = [(line, [*map(text, row), *[""] * (width - len(row))]) for line, row in rows]
    margin = min(next((i for i, cell in enumerate(row) if cell), width) for _, row in padded)
    return [(line, row[margin:]) for line, row in padded if any(row)], mark


READER = Reader((".xlsx", ".xlsm"), open_excel, sniff)
