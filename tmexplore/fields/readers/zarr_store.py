"""Zarr folders, versions 2 and 3."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields.readers import Reader

# These rebuild Python objects, and unpickling runs whatever code the file brings.
_OBJECT_CODECS = ("pickle", "msgpack", "json", "vlen-array", "categorize")


def sniff(path: Path) -> bool:
    return path.is_dir() and any((path / name).is_file() for name in ("zarr.json", ".zgroup"))


def _codec_names(node: Any) -> Iterator[str]:
    if isinstance(node, dict):
        yield from (str(node[key]).lower() for key in ("id", "name") if key in node)
        node = [value for key, value in node.items() if key != "attributes"]
    if isinstance(node, list):
        for child in node:
            yield from _codec_names(child)


def open_zarr(path: Path) -> xr.Dataset:
    from zarr.storage import LocalStore

    for metadata in [*path.glob("*/.zarray"), *path.glob("*/zarr.json")]:
        for codec in _codec_names(json.loads(metadata.read_bytes())):
            if any(word in codec for word in _OBJECT_CODECS):
                raise InputError(
                    f"{metadata.parent.name!r} in {path.name} is stored as Python objects ({codec}), which "
                    "are not safe to load. Write the store again with plain numbers and strings."
                )
    # Consolidated metadata is a second copy, which need not agree with what was just checked.
    store: Any = LocalStore(path, read_only=True)
    return xr.open_dataset(
        store, engine="zarr", consolidated=False, decode_times=False, decode_timedelta=False, cache=False
    )


READER = Reader((".zarr",), open_zarr, sniff)
