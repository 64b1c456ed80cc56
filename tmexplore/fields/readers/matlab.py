"""MATLAB files up to version 7. Those of version 7.3 are HDF5, and open as NetCDF."""

from collections.abc import Mapping, Sequence
from math import prod
from pathlib import Path

import numpy as np
import xarray as xr

from tmexplore.fields.coordinates.roles import role_by_name
from tmexplore.fields.readers import Reader, first_bytes
from tmexplore.fields.readers.named_arrays import dataset_of
from tmexplore.fields.time.stamps import find_dates
from tmexplore.resources import require_memory

_LEAST_DATENUM = 620_000  # the year 1697. Smaller numbers are more likely counts


def sniff(path: Path) -> bool:
    return first_bytes(path, 10) == b"MATLAB 5.0"


def open_matlab(path: Path, *, coords: Sequence[str] | None = None) -> xr.Dataset:
    from scipy.io import loadmat, whosmat

    size = sum(8 * prod(shape) for _, shape, _ in whosmat(path, appendmat=False))
    require_memory(size, f"Reading {path.name}", "Save it with -v7.3, of which a part can be selected.")
    arrays = _numeric(loadmat(path, appendmat=False, simplify_cells=True))
    for name, array in arrays.items():
        is_datenum = array.ndim == 1 and role_by_name(name) == "time" and _LEAST_DATENUM <= array.min() < 1e6
        if is_datenum and (dates := find_dates(array, "date")) is not None:
            arrays[name] = dates
    return dataset_of(arrays, coords, path.name)


def _numeric(content: Mapping[str, object]) -> dict[str, np.ndarray]:
    """The arrays of real numbers, also those inside structs."""
    arrays = {
        name: value
        for name, value in content.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "iufb" and value.size
    }
    for outer, value in content.items():
        if isinstance(value, dict):
            for name, array in _numeric(value).items():
                arrays[f"{outer}_{name}" if name in arrays else name] = array
    return arrays


READER = Reader((".mat",), open_matlab, sniff)
