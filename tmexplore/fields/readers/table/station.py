"""The record of one station, whose name and position stand above its table."""

import re

import numpy as np

from tmexplore.fields.coordinates.roles import is_named
from tmexplore.fields.readers.table.header import names_coordinate
from tmexplore.fields.readers.table.sheet import Sheet, find_sheet
from tmexplore.fields.readers.table.text import Row
from tmexplore.fields.remarks import Remarks
from tmexplore.fields.time.stamps import looks_like_date, names_time

ROWS_TO_SEARCH = 60
MOST_CELLS = 12  # a longer row is part of the table

_KEY = r"([a-z_]+)(?: ?[(\[][^)\]]*[)\]])?[\s:=]+"
# No further number may follow, as the minutes of an angle or the next station's position would.
_ANGLE = re.compile(
    rf"{_KEY}([-+]?\d+(?:[.,]\d+)?)(?![.,]?\d|[\s°:']+[-+]?\d)[ °]*([nsew]\b)?", re.IGNORECASE
)
_NAME = re.compile(r"[#\s]*(?:station|site)(?:[ _]name)?[ ]*[:=\t][\s:=]*([^\t]+)\t*", re.IGNORECASE)


def station_sheet(rows: list[Row], delimiter: str, remarks: Remarks) -> Sheet | None:
    """With lines such as "# lon: 5.5" turned into columns. None if there are none, or if it has those columns."""
    stated: dict[str, str] = {}
    used = set()
    for line, cells in rows[:ROWS_TO_SEARCH]:
        if any(cells[MOST_CELLS:]):
            break
        text = (" " if delimiter == " " else "\t").join(cells)
        for key, number, side in _ANGLE.findall(text):
            for name, role in (("lon", "longitude"), ("lat", "latitude")):
                if is_named(key, role):
                    stated[name] = f"-{number.lstrip('+-')}" if side.lower() in ("s", "w") else number
                    used.add(line)
        if (station := _NAME.fullmatch(text)) and "station" not in stated:
            stated["station"] = station[1]
            used.add(line)
    if not {"lon", "lat"} <= set(stated):
        return None
    below = [row for row in rows if row[0] > max(used)]
    if not below:
        return None
    sheet = find_sheet(below, None, remarks, ["time", "date", "year"])
    headings = sheet.names or [""] * sheet.cells.shape[1]
    is_record = any(map(names_time, headings)) or looks_like_date(sheet.cells[0, 0])
    if not is_record or sum(map(names_coordinate, headings)) >= 2:
        return None
    remarks.note(f"The position stands above the table: lon {stated['lon']}, lat {stated['lat']}.")
    repeated = np.tile(np.array([*stated.values()], dtype=object), (len(sheet.cells), 1))
    table = np.column_stack([repeated, sheet.cells])
    return Sheet([*stated, *headings], table, np.broadcast_to(sheet.lines[:, :1], table.shape))
