"""Tables for spreadsheets."""

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def safe_csv(frame: pd.DataFrame) -> str:
    """CSV in which no label can run as a spreadsheet formula. Plain row numbers are left out."""
    has_labels = any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index)
    table = frame.reset_index(allow_duplicates=True) if has_labels else frame
    table = table.astype(object).map(_as_text).rename(columns=_as_text)
    # With CRLF the writer quotes a carriage return inside a label, which would otherwise start a new row.
    return str(table.to_csv(index=False, lineterminator="\r\n"))
