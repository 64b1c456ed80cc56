"""Examples from the package iris-sample-data, so they need no network."""

import warnings
from pathlib import Path
from typing import Any

import xarray as xr

from tmexplore.datasets.registry import Example
from tmexplore.errors import DataWarning
from tmexplore.fields import open_fields, prepare

_LICENCE = "British Crown copyright, Open Government Licence, from the package iris-sample-data."


def _anomalies(file: str, variable: str, **removed: Any) -> xr.DataArray:
    import iris_sample_data

    # What is left of the serial correlation stays in the notes.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return prepare(open_fields(Path(iris_sample_data.path) / file, variable), **removed)


NORTH_AMERICA = Example(
    lambda: _anomalies("A1B_north_america.nc", "air_temperature", detrend=True),
    "240 annual means of air temperature under the A1B scenario, less each cell's linear trend.",
    f"Met Office Unified Model. {_LICENCE}",
)
OCEAN = Example(
    lambda: _anomalies("ostia_monthly.nc", "surface_temperature", deseasonalize=True),
    "54 monthly means of sea-surface temperature along the equator, less the seasonal cycle.",
    f"Met Office OSTIA analysis. {_LICENCE}",
)
