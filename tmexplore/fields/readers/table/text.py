"""From the bytes of a table to rows of cells, and numbers as people and spreadsheets write them."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from tmexplore.errors import AmbiguityError, InputError, Remedy, advised, check_choice
from tmexplore.fields.readers import first_bytes, is_tar
from tmexplore.fields.remarks import Remarks
from tmexplore.resources import require_memory

BLANKS = frozenset(
    [
        "",
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "#na",
        "#nv",
        "<na>",
        "nan",
        "-nan",
        "null",
        "none",
        "missing",
        "-",
        "--",
        "–",
        "—",
        ".",
        "?",
    ]
)
OTHER_DECIMAL = Remedy("choose the decimal mark", "decimal")
_SPELLINGS = str.maketrans(
    {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": " ", "'": " "}
)
_EXPONENT = r"([ed][-+]?\d+)?"
_INFINITY = r"[-+]?inf(inity)?"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other} ]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+){_EXPONENT}|{_INFINITY}"
    )
    for mark, other in (".,", ",.")
}


_PART, _MARK = r"(\d+(?:[.,]\d+)?)", r"[^0-9a-z.,]"
_ANGLE = re.compile(rf"([-+nsew]?) *{_PART}(?:{_MARK}+{_PART}(?:{_MARK}+{_PART})?)?{_MARK}*([nsew]?)(?<!-)")


def _tidy(cell: str) -> str:
    return cell.translate(_SPELLINGS).strip().lower()


def is_blank(cell: str) -> bool:
    return cell.lower() in BLANKS


def looks_numeric(cell: str) -> bool:
    cell = _tidy(cell)
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def parse(cell: str, decimal: str) -> float | None:
    """None if `cell` is neither a number nor a blank."""
    if is_blank(cell):
        return np.nan
    cell = _tidy(cell)
    if not _NUMBER[decimal].fullmatch(cell):
        return None
    thousands = "," if decimal == "." else "."
    return float(cell.replace(thousands, "").replace(" ", "").replace(",", ".").replace("d", "e"))


def parse_column(cells: np.ndarray, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """The numbers, and which cells are text."""
    if decimal == "." and "_" not in "".join(cells):  # Python would read the label 1990_01 as a number
        try:
            return cells.astype(np.float64), np.zeros(len(cells), dtype=bool)
        except ValueError:
            pass
    parsed = {cell: parse(cell, decimal) for cell in set(cells)}
    numbers = [parsed[cell] for cell in cells]
    return np.array(numbers, dtype=np.float64), np.array([number is None for number in numbers])


def counts_rows(numbers: np.ndarray) -> bool:
    """Whether they are 1, 2, 3 and so on, or start from 0."""
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def choose_decimal(cells: np.ndarray, lines: Sequence[int], delimiter: str, decimal: str | None) -> str:
    """The decimal mark, from the first number that can be read only one way."""
    if decimal is not None:
        return check_choice("decimal", decimal, ".,")
    has_commas = any("," in "".join(row) for row in cells)
    if not has_commas and delimiter != ";":
        return "."
    proofs: dict[str, str] = {}
    doubt = None
    for line, row in zip(lines, cells, strict=True):
        for cell in row:
            if "," in cell or "." in cell:
                fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(_tidy(cell))]
                if len(fits) == 1:
                    proofs.setdefault(fits[0], f"{cell!r} on line {line}")
                elif fits:
                    doubt = doubt or f"{cell!r} on line {line}"
        if proofs:
            break
    if len(proofs) == 2:
        raise InputError(
            f"The table mixes decimal marks: {proofs['.']} and {proofs[',']}. Use one throughout."
        )
    if doubt and not proofs:
        raise AmbiguityError(
            f"In {doubt} the mark may stand before decimals or between thousands.",
            "decimal",
            [".", ","],
            Remedy("read decimal points", "decimal", "."),
            Remedy("read decimal commas", "decimal", ","),
        )
    return next(iter(proofs), ".")


def parse_angle(cell: str) -> float | None:
    """Degrees, perhaps with minutes, seconds and a compass point, as in -000:30:00, 50°30'N or 10.5 W."""
    match = _ANGLE.fullmatch(_tidy(cell))
    if match is None:
        return None
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.group(2, 3, 4))
    sign = -1 if {*match.group(1, 5)} & {*"-sw"} else 1
    return sign * (degrees + minutes / 60 + seconds / 3600) if max(minutes, seconds) < 60 else None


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
