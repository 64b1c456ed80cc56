"""Zarr folders, versions 2 and 3."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields.readers import Reader
from tmexplore.fields.readers.groups import open_group

# These rebuild Python objects, and unpickling runs whatever code the file brings.
_OBJECT_CODECS = ("pickle", "msgpack", "json", "vlen-array", "categorize")
DEEPEST = 20


def sniff(path: Path) -> bool:
    return path.is_dir() and any((path / name).is_file() for name in ("zarr.json", ".zgroup"))


def _codec_names(node: Any) -> Iterator[str]:
    if isinstance(node, dict):
        yield from (str(node[key]).lower() for key in ("id", "name") if key in node)
        node = [value for key, value in node.items() if key != "attributes"]
    if isinstance(node, list):
        for child in node:
            yield from _codec_names(child)


def _array_metadata(group: Path, depth: int = 0) -> Iterator[Path]:
    """Of every array that can be reached, without listing any array's chunks."""
    if depth > DEEPEST:
        raise InputError(
            f"The groups above {group.name!r} are nested without end. Remove the link that loops."
        )
    for child in filter(Path.is_dir, group.iterdir()):
        files = [child / name for name in (".zarray", "zarr.json") if (child / name).is_file()]
        yield from files
        is_array = files and all(json.loads(file.read_bytes()).get("node_type") != "group" for file in files)
        if not is_array or (child / ".zgroup").is_file():
            yield from _array_metadata(child, depth + 1)


def open_zarr(path: Path, *, group: str | None = None) -> xr.Dataset:
    from zarr.storage import LocalStore

    for metadata in _array_metadata(path):
        for codec in _codec_names(json.loads(metadata.read_bytes())):
            if any(word in codec for word in _OBJECT_CODECS):
                raise InputError(
                    f"{metadata.parent.name!r} in {path.name} is stored as Python objects ({codec}), which "
                    "are not safe to load. Write the store again with plain numbers and strings."
                )
    # Consolidated metadata is a second copy, which need not agree with what was just checked.
    store: Any = LocalStore(path, read_only=True)
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "cache": False}
    options |= {"engine": "zarr", "consolidated": False}
    return open_group(
        path, group, lambda: xr.open_dataset(store, **options), lambda: xr.open_groups(store, **options)
    )


READER = Reader((".zarr",), open_zarr, sniff)
