"""From what the user passed to open datasets, which are closed again afterwards."""

import glob
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields.coordinates.roles import UNNAMED, natural_key
from tmexplore.fields.opening.archives import Unpacker
from tmexplore.fields.opening.reshaping import with_aligned_series, with_stacked_bands
from tmexplore.fields.readers import open_path, open_together, reading
from tmexplore.fields.remarks import Remarks, notes
from tmexplore.fields.time.decoding import decode_times

Source = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | xr.Dataset | xr.DataArray
IN_MEMORY = ""  # the file name of an xarray object

_URL = re.compile(r"[a-z][a-z0-9+.-]+://", re.IGNORECASE)


def names_files(source: object) -> bool:
    first = source[0] if isinstance(source, list | tuple) and source else source
    return isinstance(first, str | os.PathLike)


def find_paths(source: Any) -> list[Path]:
    entries = source if isinstance(source, list | tuple) else [source]
    if not entries:
        raise InputError("The list of files is empty. Pass at least one path.")
    if not all(isinstance(entry, str | os.PathLike) for entry in entries):
        raise InputError(
            f"Fields cannot be opened from this {type(source).__name__}. Pass a path, a pattern, a list of "
            "paths, a Dataset or a DataArray; for plain arrays use from_arrays(values, coords)."
        )
    paths: list[Path] = []
    for entry in map(os.fspath, entries):
        if _URL.search(entry) or re.match(r"(https?|s3|gs|ftp):/", entry):
            raise InputError(
                f"{entry!r} is a URL, and those are not opened. Download the file and pass its path."
            )
        expanded = os.path.expanduser(entry)
        found = [expanded] if os.path.exists(expanded) else sorted(glob.glob(expanded), key=natural_key)
        if not found:
            raise InputError(f"No file matches {entry!r}. Check the spelling and the folder.")
        paths += [Path(name).absolute() for name in found]
    return list(dict.fromkeys(paths))


@contextmanager
def opened(
    source: Source,
    options: Mapping[str, Any],
    hints: Mapping[str, Any],
    remarks: Remarks,
    wanted: Collection[str] = (),
) -> Iterator[dict[str, xr.Dataset]]:
    """Lazy datasets by file name, with their times decoded."""
    with ExitStack() as stack:
        if isinstance(source, xr.DataArray | xr.Dataset):
            if given := [key for key, value in options.items() if value is not None]:
                raise InputError(
                    f"{', '.join(given)} applies only to files. Leave it out for xarray objects."
                )
            datasets = {IN_MEMORY: _as_dataset(source)}
        else:
            datasets = _open_files(find_paths(source), options, hints, stack)
        for name, dataset in datasets.items():
            remarks.sentences += notes(dataset)
            with reading(Path(name).name or "The data"):
                dataset = with_stacked_bands(dataset) if len(datasets) == 1 else dataset
                datasets[name] = decode_times(with_aligned_series(dataset, remarks), remarks, wanted)
        yield datasets


def _open_files(
    paths: list[Path], options: Mapping[str, Any], hints: Mapping[str, Any], stack: ExitStack
) -> dict[str, xr.Dataset]:
    unpacker = Unpacker(stack)
    files: dict[Path, Path] = {}
    for path in paths:
        files |= sorted(unpacker.files_in(path).items(), key=lambda item: natural_key(item[0]))
    if len(files) > 1 and (joint := open_together(list(files.values()), hints.get("coords"))):
        return {str(shown): joint[path] for shown, path in files.items() if path in joint}
    return {str(shown): stack.enter_context(open_path(path, options, hints)) for shown, path in files.items()}


def _as_dataset(source: xr.DataArray | xr.Dataset) -> xr.Dataset:
    if isinstance(source, xr.DataArray):
        is_usable = source.name is not None and source.name not in source.coords
        source = source.to_dataset(name=str(source.name) if is_usable else UNNAMED)
    stacked = [dim for dim in source.dims if dim in source.xindexes and source.xindexes.is_multi(dim)]
    source = source.reset_index(stacked) if stacked else source
    is_packed = any(
        {"_FillValue", "missing_value", "scale_factor", "add_offset"} & set(v.attrs)
        for v in source.variables.values()
    )
    if is_packed:
        source = source.copy()
        for variable in source.variables.values():
            variable.encoding = {
                key: value for key, value in variable.encoding.items() if key not in variable.attrs
            }
        source = xr.decode_cf(source, decode_times=False, decode_timedelta=False)
    return source


def origin(datasets: Mapping[str, xr.Dataset], variable: str) -> str:
    """The files that hold `variable`, without their folders, and the source that the first one states."""
    paths = [path for path, dataset in datasets.items() if variable in dataset] or list(datasets)
    names = ", ".join(Path(path).name for path in paths[:3]) + f" and {len(paths) - 3} more" * (
        len(paths) > 3
    )
    source = " ".join(str(datasets[paths[0]].attrs.get("source", "")).split())
    return f"{names} ({source[:300]})" if source else names
