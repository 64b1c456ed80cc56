"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Sequence

import numpy as np

from tmexplore.errors import AmbiguityError, InputError, Remedy, check_choice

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
_ANGLE = re.compile(rf"([-+nsew]?) *{_PART}(?:{_MARK}+{_PART}(?:{_MARK}+{_PART})?)?{_MARK}*([nsew]?)")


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
