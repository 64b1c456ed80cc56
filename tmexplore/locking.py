"""One lock for netCDF4 and HDF5, which crash when two threads use them, even on different files."""

import threading
from typing import Any

from xarray.backends import locks

NETCDF_LOCK = threading.RLock()
"""Hold it to open, write or close a file. Lazy reads through xarray take it by themselves.

Never compute a dask array while holding it: dask's threads would wait for it for ever.
"""


def _share_with(theirs: Any) -> None:
    # xarray locks its reads of values, but not all of its metadata, and its locks are not re-entrant. With
    # ours inside them, we can hold it around whole calls, and still exclude the user's own lazy reads.
    with theirs.lock:
        theirs.lock = NETCDF_LOCK
        # Where copies of a lazy array look their lock up.
        getattr(theirs, "_locks", {})[theirs.token] = NETCDF_LOCK


_share_with(locks.HDF5_LOCK)
_share_with(locks.NETCDFC_LOCK)
