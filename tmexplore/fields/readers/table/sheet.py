"""The rectangle of data in a table, freed from titles and footnotes."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from tmexplore.errors import InputError
from tmexplore.fields.coordinates.roles import is_named
from tmexplore.fields.readers.table.numbers import is_blank, looks_numeric, parse_column
from tmexplore.fields.readers.table.text import Row
from tmexplore.fields.remarks import Remarks, counted

COORDINATE_ROLES = ("longitude", "latitude", "X", "Y")


@dataclass(eq=False)
class Column:
    name: str
    cells: np.ndarray
    lines: np.ndarray
    numbers: np.ndarray
    is_text: np.ndarray
    attrs: dict[str, str] = field(default_factory=dict)

    @property
    def is_label(self) -> bool:
        """Mostly text, and not text that is a number with a unit or a sign attached."""
        text = self.cells[self.is_text]
        if len(text) <= np.isfinite(self.numbers).sum():
            return False
        return not all(re.fullmatch(r"[<>~$€£]?\s*[-+]?\d*[.,]\d+\s*[^\d]*", cell) for cell in text[:50])

    def checked_numbers(self) -> np.ndarray:
        if self.is_text.any():
            at = self.is_text.argmax()
            hint = (
                "Use one decimal mark, or pass decimal=."
                if looks_numeric(self.cells[at])
                else "Correct or empty it."
            )
            raise InputError(
                f"{self.cells[at]!r} on line {self.lines[at]}, under {self.name!r}, is not a number. {hint}"
            )
        return self.numbers


@dataclass
class Sheet:
    names: list[str] | None
    cells: np.ndarray  # strings
    lines: np.ndarray  # the line of each cell

    def transposed(self) -> "Sheet":
        """Rows as columns, named by the first cell if that is a label."""
        first = self.cells[:, 0]
        if any(not looks_numeric(cell) and not is_blank(cell) for cell in first):
            names, cells, lines = [str(cell) for cell in first], self.cells[:, 1:].T, self.lines[:, 1:].T
            if self.names is not None and (
                names_coordinate(self.names[0]) or not all(map(looks_numeric, self.names[1:]))
            ):
                names = [self.names[0] if names_coordinate(self.names[0]) else "station", *names]
                cells = np.column_stack([np.array(self.names[1:], dtype=object), cells])
                lines = np.column_stack([lines[:, 0] - 1, lines])
            return Sheet(names, cells, lines)
        return Sheet(None, self.cells.T, self.lines.T)

    def columns(self, decimal: str) -> list[Column]:
        """The columns that hold anything."""
        names = self.names or [""] * self.cells.shape[1]
        seen: Counter[str] = Counter()
        columns = []
        for i, (name, cells, lines) in enumerate(zip(names, self.cells.T, self.lines.T, strict=True)):
            if name or any(cells):
                name = name or f"column {i + 1}"
                seen[name] += 1
                name = name if seen[name] == 1 else f"{name} ({seen[name]})"
                columns.append(Column(name, cells, lines, *parse_column(cells, decimal)))
        return columns


def names_coordinate(cell: str) -> bool:
    return any(is_named(cell, role) for role in COORDINATE_ROLES)


def find_sheet(rows: list[Row], header: bool | None, remarks: Remarks) -> Sheet:
    rows = _without_comments(rows)
    start = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells, rows[i + 1 : i + 4])), None)
    if start is None:
        raise InputError(
            "The table has no rows of numbers. It needs coordinates and a value for each sample; "
            "if it has them, pass delimiter= or encoding=."
        )
    if start >= 2 and _is_mistyped(*(cells for _, cells in rows[start - 2 : start + 1])):
        start -= 1
    end = len(rows)
    while not any(map(looks_numeric, rows[end - 1][1])) and sum(map(bool, rows[end - 1][1])) == 1:
        end -= 1
    above, body = rows[:start], rows[start:end]
    width = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    filled = max(sum(map(bool, cells)) for _, cells in body[:50])
    # A header may lack a name for the row labels, as R writes it.
    headers = [
        cells
        for line, cells in above
        if sum(map(bool, cells)) >= max(filled - 1, 2) and len(cells) >= width - (line + 1 == body[0][0])
    ]
    headers = [
        cells for _, cells in above if sum(map(names_coordinate, cells)) >= 2 and len(cells) >= width - 1
    ] or headers
    names = headers[-1] if headers and header is not False else None
    if names is None and (header or (header is None and _counts_up(body[0][1]))):
        names, body = body[0][1], body[1:]
    if not body:
        raise InputError("The table has a header and no data. Check that the file is complete.")
    if skipped := len(rows) - len(body) - (names is not None):
        remarks.note(f"Skipped {counted(skipped, 'line')} of text above or below the table.")
    body = [row for row in body if row[1] != names]  # files that were joined repeat their header
    cells = _rectangle(body, width, names)
    if names is not None:
        lacks_first = len(names) == width - 1 and any(cells[:, -1])
        names = ([""] * lacks_first + names + [""] * width)[:width]
    while not any(cells[:, -1]) and not (names and names[-1]):  # a delimiter ends each line
        cells, names = cells[:, :-1], names and names[:-1]
    return Sheet(names, cells, np.broadcast_to(np.array([line for line, _ in body])[:, None], cells.shape))


def _without_comments(rows: list[Row]) -> list[Row]:
    """Lines that start with # go, except for one that names coordinates, as numpy.savetxt writes it."""
    kept: list[Row] = []
    for line, cells in rows:
        if cells[0].startswith("#") and not is_blank(cells[0]):
            first = cells[0].lstrip("# ")
            cells = [first, *cells[1:]] if first else cells[1:]
            if sum(map(names_coordinate, cells)) < 2 and (not kept or sum(map(looks_numeric, cells)) < 2):
                continue
        kept.append((line, cells))
    return kept


def _is_data(cells: list[str], following: list[Row]) -> bool:
    """Whether the data starts here: numbers, and no words above the numbers of the next rows."""
    if sum(map(looks_numeric, cells[:200])) < 2 or sum(map(names_coordinate, cells[:20])) >= 2:
        return False
    for i, cell in enumerate(cells):
        below = [row[i] for _, row in following if i < len(row)]
        is_word = not looks_numeric(cell) and not is_blank(cell)
        # A typing error in a row of numbers is no header: that has words at the front.
        if is_word and i < 3 and below and all(map(looks_numeric, below)):
            return sum(not looks_numeric(other) for other in cells[:3]) == 1 and not _is_prose(
                cells, following
            )
    return not _is_prose(cells, following)


def _is_mistyped(header: list[str], cells: list[str], following: list[str]) -> bool:
    """Whether the row under the header is data with one word where a number belongs, and no row of units."""
    if sum(map(names_coordinate, header)) < 2 or len(cells) != len(following):
        return False
    numeric = [
        looks_numeric(cell) for cell, below in zip(cells, following, strict=True) if looks_numeric(below)
    ]
    return numeric.count(False) == 1 and numeric.count(True) >= 2


def _is_prose(cells: list[str], following: list[Row]) -> bool:
    """A title that happens to hold numbers is split into other pieces than the rows below it."""
    has_words = any(not looks_numeric(cell) and not is_blank(cell) for cell in cells[:20])
    return has_words and len(following) > 1 and all(len(row) != len(cells) for _, row in following)


def _counts_up(cells: list[str]) -> bool:
    """Whether this is the header 0, 1, 2, … that pandas writes for unnamed columns."""
    numbers = cells[1:] if not cells[0] else cells
    return len(numbers) > 3 and numbers == [str(i) for i in range(len(numbers))]


def _rectangle(body: list[Row], width: int, names: list[str] | None) -> np.ndarray:
    cells = np.empty((len(body), width), dtype=object)
    if names is not None and any(names[width:]):
        raise InputError(
            f"The header names {len(names)} columns, but line {body[0][0]} has {len(body[0][1])} cells. "
            "Give every row the same number."
        )
    for i, (line, row) in enumerate(body):
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"Line {line} has {counted(len(row), 'cell')} where the others have {width}. The file may be "
                "truncated; otherwise correct that line, or pass delimiter=."
            )
        cells[i] = row[:width]
    return cells
