"""Zarr folders, versions 2 and 3."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from tmexplore.errors import InputError, Remedy, advised
from tmexplore.fields.readers import Reader
from tmexplore.fields.readers.groups import open_group
from tmexplore.fields.remarks import Remarks, listing, notes

# These rebuild Python objects, and unpickling runs whatever code the file brings.
_OBJECT_CODECS = ("pickle", "msgpack", "json", "vlen-array", "categorize")
DEEPEST = 20
_ZERO_FILL = "tmexplore_zero_fill"


def sniff(path: Path) -> bool:
    return path.is_dir() and any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def _codec_names(node: object) -> Iterator[str]:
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
        is_array = files and all(_read(file).get("node_type") != "group" for file in files)
        if not is_array or (child / ".zgroup").is_file():
            yield from _array_metadata(child, depth + 1)


def open_zarr(path: Path, *, group: str | None = None) -> xr.Dataset:
    from zarr.storage import LocalStore

    if (path / ".zarray").is_file() or _read(path / "zarr.json").get("node_type") == "array":
        raise _unsupported(path, "it is one array, and no group with coordinates")
    arrays = list(_array_metadata(path))
    for metadata in arrays:
        for codec in _codec_names(_read(metadata)):
            if any(word in codec for word in _OBJECT_CODECS):
                raise InputError(
                    f"{metadata.parent.name!r} in {path.name} is stored as Python objects ({codec}), which "
                    "are not safe to load. Write the store again with plain numbers and strings."
                )
    # Consolidated metadata is a second copy, which need not agree with what was just checked.
    store: Any = LocalStore(path, read_only=True)
    options: dict[str, Any] = {"decode_cf": False, "cache": False, "engine": "zarr", "consolidated": False}

    def open_root() -> xr.Dataset:
        return _decoded(xr.open_dataset(store, **options), path)

    def open_all() -> dict[str, xr.Dataset]:
        return {
            name: _decoded(it, path / name.strip("/"))
            for name, it in xr.open_groups(store, **options).items()
        }

    try:
        dataset = open_group(path, group, open_root, open_all)
    except (KeyError, ValueError, TypeError):
        _require_supported(path, arrays)
        raise
    _report_zeros(dataset)
    return dataset


def _read(metadata: Path) -> dict[str, Any]:
    return dict(json.loads(metadata.read_bytes())) if metadata.is_file() else {}


def _unsupported(path: Path, how: str) -> InputError:
    return InputError(
        f"{path.name} is a kind of Zarr store that is not supported: {how}. Write it again with xarray's "
        "to_zarr, or as NetCDF."
    )


def _require_supported(path: Path, arrays: list[Path]) -> None:
    """Metadata that is whole, and still cannot be used, is no sign of damage."""
    import zarr

    for file in arrays:
        name, metadata = file.parent.name, _read(file) | _read(file.parent / ".zattrs")
        if metadata.get("node_type") == "group":
            continue
        try:
            zarr.open_array(str(file.parent), mode="r")
        except Exception as error:
            raise _unsupported(
                path, f"{name!r} needs a codec, type or feature that is unknown ({error})"
            ) from error
        dims = metadata.get("dimension_names") or metadata.get("_ARRAY_DIMENSIONS") or [None]
        if metadata["shape"] and not all(dims):
            raise _unsupported(path, f"the dimensions of {name!r} have no names")


def _decoded(raw: xr.Dataset, folder: Path) -> xr.Dataset:
    """xarray takes Zarr 2's fill_value as missing, and that is 0 unless the writer chose another.

    xarray itself always chooses. So if the coordinates have another, a variable's 0 may be meant.
    """
    zeros = [name for name in raw.variables if _read(folder / str(name) / ".zarray").get("fill_value") == 0]
    others = [name for name in raw.indexes if name not in zeros and raw[name].dtype.kind in "iuf"]
    for name in zeros:
        attrs = raw.variables[name].attrs
        if name in raw.indexes or set(zeros) & set(raw.indexes) or not others:
            attrs.pop("_FillValue", None)
            attrs |= {
                key: it for key, it in _read(folder / str(name) / ".zattrs").items() if key == "_FillValue"
            }
        raw.variables[name].encoding[_ZERO_FILL] = True
    return xr.decode_cf(raw, decode_times=False, decode_timedelta=False)


def _report_zeros(dataset: xr.Dataset) -> None:
    found = [name for name, array in dataset.data_vars.items() if array.encoding.get(_ZERO_FILL)]
    masked = [name for name in found if dataset[name].encoding.get("_FillValue") == 0]
    remarks = Remarks(notes(dataset))
    if kept := [name for name in found if name not in masked]:
        remarks.note(
            advised(
                f"The fill_value of {listing(kept)} is 0, Zarr 2's default, and zeros were kept.",
                Remedy("count them as missing", "missing", 0),
            )
        )
    if masked:
        remarks.warn(
            f"The fill_value of {listing(masked)} is 0, so its zeros count as missing. That is also Zarr 2's "
            "default. To keep them, set fill_value to null in its .zarray file."
        )
    remarks.attach(dataset)


READER = Reader((".zarr",), open_zarr, sniff)
