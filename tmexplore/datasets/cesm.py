"""The paper's precipitation data, downloaded on first use."""

import os
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from tmexplore.datasets.registry import Example
from tmexplore.errors import InputError

URL = (
    "https://raw.githubusercontent.com/jobrachem/ppptm/"
    "3124c1daa8ea891cdb02180a483a5dbd47d0dc53/src/ppptm/data/"
)
CHECKSUMS = {
    "locs.csv.zip": "647577a784690d30c10acfb283e912d8b70f6f14dfdefc2afdbf72a442a3c73a",
    "log_prec.csv.zip": "41512c284a77d292c8dba1163cb4caf7a4c48dc065df3a117860f8507a772fc6",
}


def _files() -> Iterator[Path]:
    import pooch

    from tmexplore.datasets.download import ServerError, download

    folder = Path(os.environ.get("TMEXPLORE_DATA") or pooch.os_cache("tmexplore"))
    url = os.environ.get("TMEXPLORE_CESM_URL", URL).rstrip("/") + "/"
    store = pooch.create(folder, url, registry=CHECKSUMS, retry_if_failed=4)
    for name in CHECKSUMS:
        try:
            yield Path(store.fetch(name, downloader=download))
        except ValueError as error:
            raise InputError(
                f"The download of {name} has the wrong checksum, so it was not kept. Try again later."
            ) from error
        except OSError as error:
            cause = (
                f"its server {error}. Try again later"
                if isinstance(error, ServerError)
                else f"its server cannot be reached ({error}). Connect to the internet"
                if isinstance(error, ConnectionError)
                else f"it could not be stored ({error}). Set TMEXPLORE_DATA to a folder that can be written"
            )
            raise InputError(
                f"cesm-precipitation is downloaded on first use, and {cause}, or put "
                f"{' and '.join(CHECKSUMS)} from {url} into {folder}. The other examples work offline."
            ) from error


def _table(path: Path, skiprows: int) -> np.ndarray:
    with zipfile.ZipFile(path) as archive, archive.open(path.stem) as file:
        return np.loadtxt(file, delimiter=",", skiprows=skiprows)


def _load() -> xr.DataArray:
    locations, values = _files()
    points, columns = _table(locations, 1), _table(values, 0)
    (lon, x), (lat, y) = (np.unique(column, return_inverse=True) for column in points.T)
    grid = np.full((columns.shape[1], len(lat), len(lon)), np.nan)
    grid[:, y, x] = columns.T
    return xr.DataArray(
        grid,
        {
            "member": np.arange(len(grid)),
            "lat": ("lat", lat, {"units": "degrees_north"}),
            "lon": ("lon", lon, {"units": "degrees_east"}),
        },
        ("member", "lat", "lon"),
        "log_precipitation",
        {"long_name": "log precipitation rate", "units": "log(m s-1)"},
    )


PRECIPITATION = Example(
    _load,
    "Log precipitation over the Americas on 1 July of 98 model years. Downloaded once (2 MB).",
    "CESM Large Ensemble Project (Kay et al. 2015); subset by Katzfuss and Schäfer, hosted by jobrachem/ppptm.",
    title="Rain over the Americas (the paper's data)",
)
