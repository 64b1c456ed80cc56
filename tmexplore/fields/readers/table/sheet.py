"""The rectangle of data in a table, freed from titles and footnotes."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from tmexplore.errors import InputError
from tmexplore.fields.coordinates.roles import numbered_repeats
from tmexplore.fields.readers.table.header import (
    HeaderFinder,
    has_values,
    is_value,
    joined_header,
    key_of,
    names_coordinate,
    with_row,
)
from tmexplore.fields.readers.table.text import (
    OTHER_DECIMAL,
    OTHER_DELIMITER,
    OTHER_ENCODING,
    Row,
    counts_rows,
    is_blank,
    looks_numeric,
    parse_angle,
    parse_column,
)
from tmexplore.fields.remarks import Remarks, counted
from tmexplore.fields.time.stamps import looks_like_date, names_time
from tmexplore.fields.units import without_units


@dataclass(eq=False)
class Column:
    name: str
    cells: np.ndarray
    lines: np.ndarray
    numbers: np.ndarray
    is_text: np.ndarray
    stated_units: str = ""
    attrs: dict[str, str] = field(default_factory=dict)

    @classmethod
    def parsed(
        cls, name: str, cells: np.ndarray, lines: np.ndarray, decimal: str, units: str = ""
    ) -> "Column":
        numbers, is_text = parse_column(cells, decimal)
        if names_coordinate(name):
            numbers[is_text] = np.array(list(map(parse_angle, cells[is_text])), dtype=float)
            is_text &= np.isnan(numbers)
        return cls(name, cells, lines, numbers, is_text, units)

    @property
    def units(self) -> str:
        """From the heading, or from a row of units under it."""
        return without_units(self.name)[1] or without_units(f"({self.stated_units})")[1]

    @property
    def values(self) -> np.ndarray:
        return self.cells if self.is_text.any() else self.numbers

    @property
    def key(self) -> str:
        return key_of(self.name)

    @property
    def is_numbering(self) -> bool:
        return counts_rows(self.numbers)

    @property
    def content(self) -> np.ndarray:
        """Numbers, or else text. A station's number such as 00123 is text."""
        is_text = self.is_text.any() or any(re.fullmatch(r"0\d+", cell) for cell in self.cells[:1000])
        return self.cells.astype(str) if is_text else self.numbers

    def take(self, rows: np.ndarray) -> "Column":
        return replace(
            self,
            cells=self.cells[rows],
            lines=self.lines[rows],
            numbers=self.numbers[rows],
            is_text=self.is_text[rows],
        )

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
            fault = f"{self.cells[at]!r} on line {self.lines[at]}, under {self.name!r}, is not a number."
            if looks_numeric(self.cells[at]):
                raise InputError(f"{fault} Use one decimal mark throughout.", OTHER_DECIMAL)
            raise InputError(f"{fault} Correct or empty it.")
        return self.numbers


@dataclass
class Sheet:
    names: list[str] | None
    cells: np.ndarray  # strings
    lines: np.ndarray  # the line of each cell
    units: dict[int, str] = field(default_factory=dict)  # by column, from a row under the header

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
            return Sheet(names, cells, lines).with_whole_header()
        return Sheet(None, self.cells.T, self.lines.T)

    def with_whole_header(self) -> "Sheet":
        """After turning, a second column of labels, such as months beside years, is a second header row."""
        first = self.cells[0].tolist() if len(self.cells) > 1 else None
        if self.names is None or first is None or HeaderFinder(()).is_data(first, self.names):
            return self
        names = with_row(self.names, first, is_above=False)
        return self if names is None else Sheet(names, self.cells[1:], self.lines[1:]).with_whole_header()

    def columns(self, decimal: str) -> list[Column]:
        """The columns that hold anything."""
        names = self.names or [""] * self.cells.shape[1]
        used = [i for i, name in enumerate(names) if name or any(self.cells[:, i])]
        return [
            Column.parsed(name, self.cells[:, i], self.lines[:, i], decimal, self.units.get(i, ""))
            for i, name in zip(
                used, numbered_repeats(names[i] or f"column {i + 1}" for i in used), strict=True
            )
        ]


def find_sheet(
    rows: list[Row], header: bool | None, remarks: Remarks, expected: Collection[str] = ()
) -> Sheet:
    """`expected` are headings that mark the header, as those of coordinates do."""
    finder = HeaderFinder(expected)
    rows = _without_comments(rows, finder)
    top, start = (header is not False and finder.find(rows)) or _by_numbers(rows, header, finder.least_values)
    names, header_rows = (None, 0) if top is None else joined_header(rows, top, start)
    body = rows[start:]
    while body and _is_footnote(body[-1][1], body[0][1]):
        del body[-1]
    if not body:
        raise InputError("The table has a header and no data. Check that the file is complete.")
    if skipped := len(rows) - len(body) - header_rows:
        remarks.note(f"Skipped {counted(skipped, 'line')} of text above or below the table.")
    if top is not None:  # files that were joined repeat their header
        body = [row for row in body if row[1] != rows[top][1]]
    width = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    cells = _rectangle(body, width, names)
    if names is not None:
        lacks_first = len(names) == width - 1 and any(cells[:, -1])
        # Decimal commas that were taken as delimiters also make one cell too many.
        if lacks_first and expected and looks_numeric(cells[0, 0]) and cells[0, 0] != "1":
            raise _misfit(names, body[0])
        names = ([""] * lacks_first + names + [""] * width)[:width]
    while not any(cells[:, -1]) and not (names and names[-1]):  # a delimiter ends each line
        cells, names = cells[:, :-1], names and names[:-1]
    units = dict(enumerate(rows[start - 1][1])) if top is not None and start > top + 1 else {}
    return Sheet(names, cells, np.broadcast_to([[line] for line, _ in body], cells.shape), units)


def _without_comments(rows: list[Row], finder: HeaderFinder) -> list[Row]:
    """Lines that start with # go, except for a header, as numpy.savetxt writes it, and labels such as #7."""
    kept: list[Row] = []
    starts_with_value = any(is_value(cells[0]) for _, cells in rows[-10:])
    for line, cells in rows:
        if cells[0].startswith("#") and not is_blank(cells[0]):
            first = cells[0].lstrip("# ")
            cells = [first, *cells[1:]] if first else cells[1:]
            is_labelled = kept and not starts_with_value and sum(map(looks_numeric, cells)) >= 2
            is_header = len(cells) == len(rows[-1][1]) > 1 and any(map(names_time, cells))
            if not (is_labelled or is_header or finder.score(cells)):
                continue
        kept.append((line, cells))
    return kept


def _is_footnote(cells: list[str], first: list[str]) -> bool:
    return not any(map(is_value, cells)) and (sum(map(bool, cells)) == 1 or len(cells) != len(first))


def _by_numbers(rows: list[Row], header: bool | None, least_values: int) -> tuple[int | None, int]:
    """The header, if there is one, and the first row of data, where no heading is known."""
    start = next(
        (i for i, (_, cells) in enumerate(rows) if _is_data(cells, rows[i + 1 : i + 4], least_values)), None
    )
    if start is None and any(has_values(cells, 1) for _, cells in rows[-5:]):
        raise InputError(
            "The table has only one column of numbers, and so no coordinates. Add columns lon and lat, or for one "
            "station lines such as '# lon: 5.5' above it.",
            OTHER_DELIMITER,
        )
    if start is None:
        raise InputError(
            "The table has no data: there are no rows of numbers.", OTHER_DELIMITER, OTHER_ENCODING
        )
    body = [cells for _, cells in rows[start : start + 50]]
    width = Counter(map(len, body)).most_common(1)[0][0]
    filled = max(sum(map(bool, cells)) for cells in body)
    # A header may lack a name for the row labels, as R writes it.
    tops = [
        top
        for top, (line, cells) in enumerate(rows[:start])
        if sum(map(bool, cells)) >= max(filled - 1, least_values)
        and len(cells) >= width - (line + 1 == rows[start][0])
    ]
    if tops and header is not False:
        return tops[-1], start
    if header or (header is None and _counts_up(body[0])):
        return start, start + 1
    return None, start


def _is_data(cells: list[str], following: list[Row], least_values: int) -> bool:
    """Whether the data starts here: numbers, and no words above the numbers of the next rows."""
    has_enough = has_values(cells, 1) if least_values == 1 else sum(map(looks_numeric, cells[:200])) >= 2
    if not has_enough or sum(map(names_coordinate, cells[:20])) >= 2:
        return False
    for i, cell in enumerate(cells[:3]):
        below = [row[i] for _, row in following if i < len(row)]
        is_word = not looks_numeric(cell) and not is_blank(cell)
        if below and not re.search(r"\d", cell) and (names_time(cell) or all(map(looks_like_date, below))):
            return False  # the header, although stations' numbers may head the other columns
        # A typing error in a row of numbers is no header: that has words at the front.
        if is_word and below and all(map(looks_numeric, below)):
            return sum(not looks_numeric(other) for other in cells[:3]) == 1 and not _is_prose(
                cells, following
            )
    return not _is_prose(cells, following)


def _is_prose(cells: list[str], following: list[Row]) -> bool:
    """A title that happens to hold numbers is split into other pieces than the rows below it."""
    has_words = any(not looks_numeric(cell) and not is_blank(cell) for cell in cells[:20])
    return has_words and len(following) > 1 and all(len(row) != len(cells) for _, row in following)


def _counts_up(cells: list[str]) -> bool:
    """Whether this is the header 0, 1, 2, … that pandas writes for unnamed columns."""
    numbers = cells[1:] if not cells[0] else cells
    return len(numbers) > 3 and numbers == [str(i) for i in range(len(numbers))]


def _rectangle(body: list[Row], width: int, names: list[str] | None) -> np.ndarray:
    if names is not None and any(names[width:]):
        raise _misfit(names, body[0])
    for line, row in body:
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"Line {line} has {counted(len(row), 'cell')} where the others have {width}. The file may be "
                "truncated; otherwise correct that line.",
                OTHER_DELIMITER,
            )
    return np.array([row[:width] for _, row in body], dtype=object)


def _misfit(names: list[str], row: Row) -> InputError:
    line, cells = row
    return InputError(
        f"Line {line} has {counted(len(cells), 'cell')}, and the header names {counted(len(names), 'column')}. "
        "Give every row the same number.",
        OTHER_DELIMITER,
    )


def headings_of(columns: Iterable[Column]) -> list[str]:
    return [column.name for column in columns]


def unit_column(columns: list[Column]) -> Column | None:
    return next(
        (
            it
            for it in columns
            if re.fullmatch(r"units?|uom|einheit|unit[eé]|unidad", it.key) and it.is_text.any()
        ),
        None,
    )
