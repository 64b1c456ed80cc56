"""Examples from the package iris-sample-data, so they need no network."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from tmexplore.datasets.registry import Example
from tmexplore.errors import DataWarning
from tmexplore.fields import open_fields, prepare
from tmexplore.locking import LIBRARY_LOCK

_LICENCE = "British Crown copyright, Open Government Licence, from the package iris-sample-data."
# The warming speeds up, so a straight line would leave most of it in.
TREND_DEGREE = 5


def _path(file: str) -> Path:
    import iris_sample_data

    return Path(iris_sample_data.path) / file


def _run(scenario: str) -> xr.DataArray:
    with LIBRARY_LOCK:
        return xr.load_dataset(
            _path(f"{scenario}_north_america.nc"), decode_timedelta=False, engine="netcdf4", lock=LIBRARY_LOCK
        )["air_temperature"]


def _north_america() -> xr.DataArray:
    run = _run("A1B")
    values = run.values.reshape(len(run), -1).astype(float)
    trends = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(run)), TREND_DEGREE)
    anomalies = run.copy(data=(values - trends @ np.linalg.lstsq(trends, values)[0]).reshape(run.shape))
    anomalies.attrs = {"long_name": "air temperature anomaly", "units": "K"}
    return open_fields(anomalies)


def _scenarios() -> xr.DataArray:
    names = ["A1B", "E1"]
    runs = [_run(name).reset_coords(drop=True) for name in names]
    both = xr.concat(runs, "scenario", join="exact", combine_attrs="drop_conflicts").assign_coords(
        scenario=names
    )
    # That they warm is the point, and stays in the notes.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return open_fields(both, sample_dims=["scenario", "time"])


def _ocean() -> xr.DataArray:
    # What is left of the serial correlation stays in the notes.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return prepare(open_fields(_path("ostia_monthly.nc"), "surface_temperature"), deseasonalize=True)


NORTH_AMERICA = Example(
    _north_america,
    "240 annual means of air temperature under the A1B scenario, less each cell's smooth warming trend.",
    f"Met Office Unified Model. {_LICENCE}",
    title="North American temperature",
)
SCENARIOS = Example(
    _scenarios,
    "Annual air temperature from 1860 to 2099 under the A1B and E1 scenarios, which share the years to 1999.",
    f"Met Office Unified Model. {_LICENCE}",
    title="Two warming scenarios",
)
OCEAN = Example(
    _ocean,
    "54 monthly means of sea-surface temperature along the equator, less the seasonal cycle.",
    f"Met Office OSTIA analysis. {_LICENCE}",
    title="Equatorial sea temperature",
)
