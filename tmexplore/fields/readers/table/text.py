"""From the bytes of a table to rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from tmexplore.errors import InputError, Remedy, advised
from tmexplore.fields.readers import first_bytes, is_tar
from tmexplore.fields.readers.table.numbers import looks_numeric
from tmexplore.fields.remarks import Remarks
from tmexplore.resources import require_memory

Row = tuple[int, list[str]]  # the line number and the cells

# A table has too few words to tell one code page from another, and looks like noise in all of them.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


_DELIMITERS = "\t;|, "  # by precedence: commas and spaces also occur inside cells
_ROWS_TO_JUDGE = 60
OTHER_ENCODING = Remedy("read the text another way", "encoding")
OTHER_DELIMITER = Remedy("split the rows at another character", "delimiter")
BYTES_PER_CHARACTER = 16  # while every cell is a Python string


def _opening(path: Path) -> str:
    """Enough to tell the format by its ASCII characters, whatever the encoding."""
    return first_bytes(path, 4096).replace(b"\0", b"").decode("latin-1").lstrip("\xef\xbb\xbf\xff\xfe \t\r\n")


def _is_text(path: Path) -> bool:
    is_utf_16 = first_bytes(path, 2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    return is_utf_16 or re.fullmatch(r"[^\x01-\x08\x0e-\x19]+", _opening(path)) is not None


def is_cpt(path: Path) -> bool:
    """Whether the text has the tags of the Climate Predictability Tool, which has a reader of its own."""
    text = _opening(path)
    return _is_text(path) and re.search(r"(?i)xmlns:cpt\s*=|\bcpt:(nfields|nrow)\s*=", text) is not None


def sniff(path: Path) -> bool:
    text = _opening(path)
    is_markup = re.match(
        r"(?i)<([!?]|html|head|body|table|error)|[{\[]\s*[\"{\[]|version https://git-lfs", text
    )
    return _is_text(path) and not (is_markup or is_cpt(path) or is_tar(path))


def read_text(path: Path, encoding: str | None, remarks: Remarks) -> str:
    from charset_normalizer import from_bytes

    raw = path.read_bytes()
    if encoding is None:
        encoding = getattr(
            from_bytes(raw, threshold=np.inf, cp_isolation=_ENCODINGS).best(), "encoding", "utf_8"
        )
        if not encoding.startswith(("ascii", "utf")):
            remarks.note(
                advised(
                    f"The text was read as {encoding}, which affects labels and no numbers.", OTHER_ENCODING
                )
            )
    try:
        return raw.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{path.name} cannot be decoded ({error}).", OTHER_ENCODING) from None


def read_rows(
    path: Path, delimiter: str | None, encoding: str | None, remarks: Remarks
) -> tuple[list[Row], str]:
    require_memory(BYTES_PER_CHARACTER * path.stat().st_size, f"Reading {path.name}", "Convert it to NetCDF.")
    return split_rows(read_text(path, encoding, remarks), delimiter)


def split_rows(text: str, delimiter: str | None) -> tuple[list[Row], str]:
    """The rows that are not empty, and the delimiter."""
    if declared := re.match(r'"?sep=(.)"?[ \t]*(?=[\r\n])', text, re.IGNORECASE):  # Excel's hint
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter = (
        {"\\t": "\t", "tab": "\t"}.get(delimiter, delimiter) if delimiter is not None else _guess(text)
    )
    if not isinstance(delimiter, str) or len(delimiter) != 1:
        raise InputError(f"delimiter must be one character, such as ',' or ';', not {delimiter!r}.")
    try:
        return list(_rows(text, delimiter)), delimiter
    except csv.Error as error:
        raise InputError(
            f"The table cannot be split at {delimiter!r} ({error}). Check its quotation marks."
        ) from None


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield reader.line_num, cells


def _guess(text: str) -> str:
    """The delimiter that gives rows of equal length with the largest share of numbers."""
    opening = "".join(islice(io.StringIO(text, newline=None), 5 * _ROWS_TO_JUDGE))[:3_000_000]

    def merit(delimiter: str) -> float:
        try:
            rows = [cells for _, cells in _rows(opening, delimiter) if len(cells) > 1][-_ROWS_TO_JUDGE:]
        except csv.Error:
            return 0.0
        if not rows:
            return 0.0
        width = Counter(map(len, rows)).most_common(1)[0][0]
        regular = [cells[:50] for cells in rows if len(cells) == width]
        return sum(sum(map(looks_numeric, cells)) / len(cells) for cells in regular)

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    best = max(merits.values())
    return next((delimiter for delimiter, value in merits.items() if value > 0.6 * best), ",")
