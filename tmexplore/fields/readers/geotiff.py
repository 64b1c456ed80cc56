"""GeoTIFF, through the optional rasterio. The bands are the samples."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields.opening.sources import UNNAMED
from tmexplore.fields.readers import Reader, first_bytes
from tmexplore.fields.readers.table.keys import sample_coordinate
from tmexplore.fields.remarks import Remarks
from tmexplore.resources import require_memory


def sniff(path: Path) -> bool:
    return first_bytes(path, 4) in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def open_geotiff(path: Path) -> xr.Dataset:
    try:
        import rasterio
    except ImportError as error:
        raise InputError(
            f"Reading {path.name} needs GeoTIFF support: pip install 'tmexplore[geotiff]'."
        ) from error
    remarks = Remarks()
    quiet = warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning)
    with quiet, rasterio.open(path, driver="GTiff") as raster:
        colours = [colour.name for colour in raster.colorinterp]
        bands = [band for band, colour in enumerate(colours) if colour != "alpha"]
        if {"red", "green", "blue"} <= set(colours):
            remarks.warn(f"{path.name} calls its bands red, green and blue. Each is taken as a sample.")
        values = _values(raster, bands, path)
        dims, coords = _coordinates(raster)
        names = [raster.descriptions[band] or "" for band in bands]
        dim, labels = _band_labels(names, remarks)
        attrs = {"units": raster.units[0]} if raster.units[0] and len(set(raster.units)) == 1 else {}
        attrs |= {"long_name": names[0]} if names[0] and len(set(names)) == 1 else {}
        encoding = {}
        if (
            len(set(raster.scales)) == len(set(raster.offsets)) == 1
        ):  # so that missing= can name a stored code
            encoding = {"scale_factor": raster.scales[0], "add_offset": raster.offsets[0], "_FillValue": None}
            encoding["dtype"] = np.dtype(raster.dtypes[0])
    attrs |= {"grid_mapping": "crs"} if "crs" in coords else {}
    dataset = xr.Dataset({UNNAMED: ((dim, *dims), values, attrs, encoding)}, coords | {dim: labels})
    remarks.attach(dataset)
    return dataset if len(bands) > 1 else dataset.squeeze(dim, drop=dim != "time")


def _values(raster: Any, bands: list[int], path: Path) -> np.ndarray:
    if "complex" in raster.dtypes[0]:
        raise InputError(f"{path.name} holds complex numbers. Save their amplitude or phase instead.")
    shape = (len(bands), raster.height, raster.width)
    require_memory(
        8 * int(np.prod(shape)), f"Reading {path.name}", "Cut out a region first, or keep fewer bands."
    )
    values = np.empty(shape)
    for row, band in zip(values, bands, strict=True):
        stored = raster.read(band + 1, masked=True).astype(np.float64).filled(np.nan)
        row[:] = stored * raster.scales[band] + raster.offsets[band]
    return values


def _band_labels(names: list[str], remarks: Remarks) -> tuple[str, np.ndarray]:
    if all(names) and len(set(names)) == len(names):
        # R puts an X before a name that starts with a digit.
        dim, labels = sample_coordinate([re.sub(r"^X(?=\d{4})", "", name) for name in names], remarks)
        return "band" if dim == "sample" else dim, labels
    return "band", np.arange(1, len(names) + 1)


def _coordinates(raster: Any) -> tuple[tuple[str, str], dict[str, Any]]:
    """The dimensions of a band, and the centres of its pixels."""
    import pyproj

    to_world = raster.transform
    if to_world.is_identity and raster.crs is None:
        return ("row", "column"), {}
    crs = pyproj.CRS.from_wkt(raster.crs.to_wkt()) if raster.crs else None
    names, attrs = ("x", "y"), [{"axis": "X"}, {"axis": "Y"}]
    coords: dict[str, Any] = {} if crs is None else {"crs": ((), 0, crs.to_cf())}
    if crs is not None and crs.is_geographic and not crs.is_derived:
        names, attrs = ("lon", "lat"), [{"units": "degrees_east"}, {"units": "degrees_north"}]
    elif crs is not None and crs.is_projected:
        units = crs.axis_info[0].unit_name.replace("metre", "m").replace(" ", "_")
        attrs = [{"standard_name": f"projection_{name}_coordinate", "units": units} for name in names]
    columns, rows = np.arange(raster.width) + 0.5, np.arange(raster.height) + 0.5
    if to_world.b == to_world.d == 0:
        centres = to_world.c + to_world.a * columns, to_world.f + to_world.e * rows
        return names[::-1], coords | {n: (n, c, a) for n, c, a in zip(names, centres, attrs, strict=True)}
    columns, rows = np.meshgrid(columns, rows)
    centres = (
        to_world.c + to_world.a * columns + to_world.b * rows,
        to_world.f + to_world.d * columns + to_world.e * rows,
    )
    dims = ("row", "column")
    return dims, coords | {n: (dims, c, a) for n, c, a in zip(names, centres, attrs, strict=True)}


READER = Reader((".tif", ".tiff", ".geotiff"), open_geotiff, sniff)
