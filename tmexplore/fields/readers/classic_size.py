"""How long a NetCDF 3 file should be. The C library reads zeros past the end and says nothing."""

from math import prod
from pathlib import Path
from typing import BinaryIO

_ITEM_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        version = file.read(4)[3]
        self.count_width = 8 if version == 5 else 4
        self.offset_width = 4 if version == 1 else 8

    def integer(self, width: int = 0) -> int:
        width = width or self.count_width
        raw = self.file.read(width)
        if len(raw) < width:
            raise EOFError("the header ends early")
        return int.from_bytes(raw, "big")

    def entries(self) -> range:
        self.integer(4)  # says what kind of list follows
        return range(self.integer())

    def skip_items(self, item_size: int = 1) -> None:
        self.file.seek(_padded(item_size * self.integer()), 1)

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip_items()
            self.skip_items(_ITEM_SIZES[self.integer(4)])


def declared_size(path: Path) -> int:
    """The position of the last byte of data, by the header."""
    with path.open("rb") as file:
        header = _Header(file)
        records = header.integer()
        lengths = []
        for _ in header.entries():
            header.skip_items()
            lengths.append(header.integer())
        header.skip_attributes()
        fixed: list[tuple[int, int]] = []
        per_record: list[tuple[int, int]] = []
        for _ in header.entries():
            header.skip_items()
            shape = [lengths[header.integer()] for _ in range(header.integer())]
            header.skip_attributes()
            size = _ITEM_SIZES[header.integer(4)] * prod(length or 1 for length in shape)
            header.integer()  # the size again, but it overflows for large variables
            (per_record if shape[:1] == [0] else fixed).append((header.integer(header.offset_width), size))
    ends = [start + size for start, size in fixed]
    is_streamed = records == 256**header.count_width - 1
    if per_record and records and not is_streamed:
        stride = per_record[0][1] if len(per_record) == 1 else sum(_padded(size) for _, size in per_record)
        ends += [start + (records - 1) * stride + size for start, size in per_record]
    return max(ends, default=0)
