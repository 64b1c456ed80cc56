"""NumPy's files and archives."""

import re
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields.coordinates.roles import UNNAMED, is_named, role_by_name
from tmexplore.fields.readers import Reader, first_bytes
from tmexplore.fields.readers.named_arrays import POINT_LISTS, dataset_of
from tmexplore.resources import require_memory

_NPY = b"\x93NUMPY"


def sniff(path: Path) -> bool:
    head = first_bytes(path)
    if head.startswith(b"PK") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return any(name.endswith(".npy") for name in archive.namelist())
    return head.startswith(_NPY)


def _load(path: Path) -> dict[str, np.ndarray]:
    is_archive = first_bytes(path).startswith(b"PK")
    size = path.stat().st_size
    if is_archive:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    require_memory(size, f"Reading {path.name}", "Convert it to NetCDF, of which a part can be selected.")
    try:
        if not is_archive:
            return {UNNAMED: np.load(path, allow_pickle=False)}
        with np.load(path, allow_pickle=False) as archive:
            return {name: array for name, array in archive.items() if isinstance(array, np.ndarray)}
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise InputError(
            f"{path.name} holds pickled Python objects, which are not safe to load. Save plain arrays."
        ) from None


def open_npz(path: Path, *, coords: Sequence[str] | None = None) -> xr.Dataset:
    return dataset_of(_load(path), coords, path.name)


def open_together(paths: Sequence[Path], coords: Sequence[str] | None) -> dict[Path, xr.Dataset] | None:
    """Values in some .npy files and their positions in others, told apart by name or else by shape."""
    if not all(first_bytes(path).startswith(_NPY) for path in paths):
        return None
    arrays = {path: _load(path)[UNNAMED] for path in paths}
    shapes = [array.shape for array in arrays.values()]
    names = {path: _role(path, array, shapes, coords) for path, array in arrays.items()}
    shared = {name: arrays[path] for path, name in names.items() if name}
    if not shared or all(names.values()):
        return None
    return {
        path: dataset_of({UNNAMED: array, **shared}, coords, path.name)
        for path, array in arrays.items()
        if not names[path]
    }


def _role(
    path: Path, array: np.ndarray, shapes: list[tuple[int, ...]], coords: Sequence[str] | None
) -> str | None:
    """The name that the array would have in an archive; None for values."""
    words = re.split(r"[\W_]+", path.stem.lower())
    if path.stem in (coords or ()) or (array.ndim == 1 and role_by_name(path.stem)):
        return path.stem
    if array.ndim <= 2 and any(is_named(path.stem, role) for role in ("longitude", "latitude")):
        return path.stem
    if array.ndim == 1 and words[-1] in ("x", "y"):
        return words[-1]
    if array.ndim == 1 or (array.ndim == 2 and min(array.shape) <= 3):
        others = [shape for shape in shapes if shape != array.shape]
        # Two fields with a column each would look the same, but not beside a row for each field.
        fits = array.shape[1:] in ((2,), (3,)) and len(others) == len(shapes) - 1
        fits = fits and all(shape[-1:] == array.shape[:1] for shape in others)
        return next((word for word in words if word in POINT_LISTS), "coords" if fits else None)
    return None


READER = Reader((".npz", ".npy"), open_npz, sniff, open_together)
