"""NetCDF 3 and 4."""

from functools import wraps
from pathlib import Path
from typing import Any

import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields.readers import Reader, first_bytes
from tmexplore.fields.readers.classic_size import declared_size
from tmexplore.fields.remarks import listing
from tmexplore.locking import NETCDF_LOCK

_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_HDF5 = b"\x89HDF\r\n\x1a\n"


def sniff(path: Path) -> bool:
    head = first_bytes(path, 2048 + len(_HDF5))
    return head.startswith(_CLASSIC) or any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048))


def open_netcdf(path: Path, *, group: str | None = None) -> xr.Dataset:
    if first_bytes(path).startswith(_CLASSIC):
        size, expected = path.stat().st_size, declared_size(path)
        if size < expected:
            raise InputError(
                f"{path.name} is truncated: it has {size:,} of {expected:,} bytes. Copy or download it again."
            )
    if group is not None and group not in (groups := _groups(path)):
        raise InputError(f"{path.name} has no group {group!r}. Its groups are: {listing(groups) or 'none'}.")
    dataset = xr.open_dataset(
        path, engine="netcdf4", group=group, decode_times=False, decode_timedelta=False, cache=False
    )
    if not dataset.data_vars and group is None:
        dataset.close()
        if groups := _groups(path):
            raise InputError(
                f"{path.name} keeps its data in groups: {listing(groups)}. Pass group={groups[0]!r}."
            )
    return dataset


def _groups(path: Path) -> list[str]:
    groups = xr.open_groups(path, engine="netcdf4", decode_cf=False)
    for dataset in groups.values():
        dataset.close()
    return [name.strip("/") for name, dataset in groups.items() if dataset.data_vars and name != "/"]


@wraps(open_netcdf)
def _open_locked(path: Path, **options: Any) -> xr.Dataset:
    with NETCDF_LOCK:
        dataset = open_netcdf(path, **options)

    def close() -> None:
        with NETCDF_LOCK:
            dataset.close()

    guarded = dataset.copy()
    guarded.set_close(close)
    return guarded


READER = Reader((".nc", ".nc3", ".nc4", ".cdf", ".netcdf"), _open_locked, sniff)
