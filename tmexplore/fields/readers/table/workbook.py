"""From an Excel workbook to rows of cells, through the optional openpyxl."""

import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import IO, TypeVar
from xml.etree.ElementTree import iterparse

import numpy as np

from tmexplore.errors import AmbiguityError, InputError, Remedy, advised
from tmexplore.fields.readers import first_bytes
from tmexplore.fields.readers.table.text import Row, choose_decimal
from tmexplore.fields.remarks import Remarks, counted, listing
from tmexplore.resources import require_memory

Result = TypeVar("Result")

_OLD_FORMAT = b"\xd0\xcf\x11\xe0"  # also that of a workbook with a password
BYTES_PER_BYTE_OF_XML = 6


@dataclass
class _Page:
    """A sheet: its rows that are not empty, by number, and ranges of cells such as A2:A5."""

    rows: dict[int, list[object]]
    merged: list[str] = field(default_factory=list)
    uncomputed: list[str] = field(default_factory=list)


def _members(path: Path) -> dict[str, int]:
    if not (first_bytes(path).startswith(b"PK") and zipfile.is_zipfile(path)):
        return {}
    with zipfile.ZipFile(path) as archive:
        return {member.filename: member.file_size for member in archive.infolist()}


def is_workbook(path: Path) -> bool:
    workbooks = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
    return first_bytes(path).startswith(_OLD_FORMAT) or bool(workbooks & set(_members(path)))


def read_sheet(
    path: Path,
    sheet: str | None,
    decimal: str | None,
    read: Callable[[list[Row], str, Remarks], Result],
    remarks: Remarks,
) -> Result:
    """`read(rows, decimal mark, remarks)` of the sheet that is named, or else of the only one that it accepts."""
    pages = _pages(path)

    def read_page(name: str, remarks: Remarks) -> Result:
        doubt = _about_formulas(pages[name].uncomputed)
        try:
            result = read(*_as_text(pages[name], decimal), remarks)
        except InputError as error:
            if not doubt:
                raise
            raise InputError(doubt, "Without them:", error) from error
        if doubt:
            remarks.warn(doubt)
        return result

    if sheet is None and len(pages) == 1:
        (sheet,) = pages
    if sheet in pages:
        return read_page(str(sheet), remarks)
    usable, refusals = [], []
    for name in pages:
        try:
            read_page(name, Remarks(quiet=True))
            usable.append(name)
        except AmbiguityError:
            usable.append(name)
        except InputError as error:
            refusals.append(advised(f"{name!r}:", error))
    if not usable:
        raise InputError(f"No sheet of {path.name} can be used.", *refusals[:3])
    if sheet is not None:
        raise InputError(f"{path.name} has no sheet {sheet!r} with a table. Choose from {listing(usable)}.")
    if len(usable) > 1:
        raise AmbiguityError(
            f"Several sheets of {path.name} hold a table: {listing(usable)}.",
            "sheet",
            usable,
            Remedy("read the first", "sheet", usable[0]),
        )
    result = read_page(usable[0], remarks)
    remarks.note(advised(f"Read the sheet {usable[0]!r}, since the others cannot be used.", *refusals[:3]))
    return result


def _about_formulas(cells: list[str]) -> str:
    if not cells:
        return ""
    return (
        f"The workbook stores no value for {counted(len(cells), 'formula')}, in {listing(cells, 6)}, so those "
        "cells count as missing. Open and save it in Excel or LibreOffice, which computes them."
    )


def _pages(path: Path) -> dict[str, _Page]:
    """The sheets that hold anything."""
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
    pages = {}
    with path.open("rb") as file:
        reader = openpyxl.reader.excel.ExcelReader(file, read_only=True, data_only=True, keep_links=False)
        reader.read()
        sources = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        awaits_calculation = b'fullCalcOnLoad="1"' in reader.archive.read("xl/workbook.xml")
        for sheet in reader.wb.worksheets:
            sheet.reset_dimensions()  # the size that a sheet states is often wrong
            numbered = enumerate(sheet.iter_rows(values_only=True), start=1)
            rows = {line: list(row) for line, row in numbered if any(cell is not None for cell in row)}
            with reader.archive.open(sources[sheet.title]) as source:
                page = _Page(rows, *_merged_and_uncomputed(source, awaits_calculation))
            for line, column in map(openpyxl.utils.cell.coordinate_to_tuple, page.uncomputed):
                if column <= len(rows.get(line, ())):
                    rows[line][column - 1] = None
            if page.rows or page.uncomputed:
                pages[sheet.title] = page
    if not pages:
        raise InputError(f"{path.name} has only empty sheets. Check that it is the file you meant.")
    return pages


def _merged_and_uncomputed(source: IO[bytes], awaits_calculation: bool) -> tuple[list[str], list[str]]:
    """openpyxl tells neither when it streams a sheet's values."""
    merged, results = [], {}
    for _, element in iterparse(source):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            merged.append(element.attrib["ref"])
        elif tag == "c" and element.find("{*}f") is not None and element.get("t") != "str":
            results[element.get("r", "A1")] = element.findtext("{*}v") or ""
        elif tag == "row":
            element.clear()
    # XlsxWriter stores 0 for every formula, and asks Excel to compute them.
    is_placeholder = awaits_calculation and set(results.values()) == {"0"}
    return merged, [cell for cell, result in results.items() if is_placeholder or not result]


def _as_text(page: _Page, decimal: str | None) -> tuple[list[Row], str]:
    """Only numbers that were typed as text have a decimal mark, and the true ones are written to match."""
    typed = [(line, cell) for line, row in page.rows.items() for cell in row if isinstance(cell, str)]
    cells = np.array([[cell] for _, cell in typed], dtype=object)
    mark = choose_decimal(cells, [line for line, _ in typed], "\t", decimal)

    def text(cell: object) -> str:
        if isinstance(cell, date):
            return cell.isoformat().removesuffix("T00:00:00")
        if isinstance(cell, float):
            return repr(cell).removesuffix(".0").replace(".", mark)
        return "" if cell is None else str(cell).strip()

    width = max(map(len, page.rows.values()), default=0)
    require_memory(16 * width * len(page.rows), "This sheet", "Delete the stray cells far from the table.")
    rows = {line: [*map(text, row), *[""] * (width - len(row))] for line, row in page.rows.items()}
    lines = list(rows)
    for span in page.merged:
        _spread(rows, lines, span)
    margin = min((next((i for i, cell in enumerate(row) if cell), width) for row in rows.values()), default=0)
    return [(line, row[margin:]) for line, row in rows.items() if any(row)], mark


def _spread(rows: dict[int, list[str]], lines: list[int], span: str) -> None:
    """Give the empty cells of a merged range the text of its first."""
    from openpyxl.utils.cell import range_boundaries

    left, top, right, bottom = range_boundaries(span)
    first = rows.get(top, [])
    if sum(map(bool, first)) <= 1:  # a title or a footnote
        return
    text = "".join(first[left - 1 : left])
    for line in lines[bisect_left(lines, top) : bisect_right(lines, bottom)]:
        rows[line][left - 1 : right] = [cell or text for cell in rows[line][left - 1 : right]]
