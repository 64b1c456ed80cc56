"""GRIB 1 and 2, through the optional cfgrib."""

import re
from pathlib import Path
from typing import Any

import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields.readers import Reader, first_bytes, side_by_side


def sniff(path: Path) -> bool:
    # A bulletin header may come first. The edition number tells the format from the word in a text.
    head = first_bytes(path, 256)
    is_packed = head.startswith((b"PK", b"\x1f\x8b"))
    return not is_packed and re.search(rb"(?s)GRIB...[\x01\x02]", head) is not None


def open_grib(path: Path) -> xr.Dataset:
    try:
        import cfgrib
    except (ImportError, RuntimeError) as error:
        raise InputError(f"Reading {path.name} needs GRIB support: pip install 'tmexplore[grib]'.") from error
    # cfgrib's index files are pickles, so none is read or written.
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "cache": False}
    backend = {"indexpath": "", "errors": "raise"}
    try:
        return xr.open_dataset(path, engine="cfgrib", backend_kwargs=backend, **options)
    except cfgrib.DatasetBuildError:
        return _side_by_side(cfgrib.open_datasets(str(path), backend_kwargs={"indexpath": ""}, **options))


def _side_by_side(datasets: list[xr.Dataset]) -> xr.Dataset:
    """One dataset from messages on different kinds of level, with clashing names numbered."""
    merged = xr.Dataset()
    for number, dataset in enumerate(datasets, start=1):
        # A scalar coordinate would attach itself to the variables of the other kinds.
        dataset = dataset.drop_vars(
            [name for name, c in dataset.coords.items() if not c.ndim and name != "time"]
        )
        merged = side_by_side(merged, dataset, number)
    return merged


READER = Reader((".grib", ".grib1", ".grib2", ".grb", ".grb2"), open_grib, sniff)
