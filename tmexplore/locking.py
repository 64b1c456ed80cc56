"""Locks for netCDF4 and HDF5, which crash when two threads use them, even on different files."""

import threading
from pathlib import Path
from typing import Any

import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

NETCDF_LOCK = threading.RLock()
"""Keeps this package's other threads out. xarray may be called as usual while it is held.

Never compute a dask array while holding it: dask's threads would wait for it for ever.
"""


class _LibraryLock:
    """`NETCDF_LOCK` together with xarray's lock, which cannot be taken twice, as one that can."""

    def __init__(self) -> None:
        self._depth = 0

    def acquire(self, blocking: bool = True) -> bool:
        if not NETCDF_LOCK.acquire(blocking):
            return False
        is_held = False
        try:
            is_held = self._depth > 0 or NETCDF4_PYTHON_LOCK.acquire(blocking)
        finally:
            if is_held:
                self._depth += 1
            else:
                NETCDF_LOCK.release()
        return is_held

    def release(self) -> None:
        self._depth -= 1
        if not self._depth:
            NETCDF4_PYTHON_LOCK.release()
        NETCDF_LOCK.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *error: object) -> None:
        self.release()

    def __reduce__(self) -> str:
        return "LIBRARY_LOCK"  # copies of a lazy array share the lock


LIBRARY_LOCK: Any = _LibraryLock()
"""Also keeps out the user's own lazy reads. Hold it to open, write or close a file.

While it is held, xarray must be given `lock=LIBRARY_LOCK`, or it would wait for its own lock for ever.
"""


def write_netcdf(dataset: xr.Dataset, path: str | Path, **options: Any) -> None:
    """Like `dataset.to_netcdf`, which takes no lock. `options` are `encoding` and `unlimited_dims`."""
    dataset = dataset.compute()
    with LIBRARY_LOCK, xr.backends.NetCDF4DataStore.open(path, mode="w", lock=LIBRARY_LOCK) as store:
        dataset.dump_to_store(store, **options)
