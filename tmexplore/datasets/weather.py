"""Simulated rain, clouds and stations: data with exact zeros, with gaps, and with weather that travels."""

import warnings

import numpy as np
import xarray as xr
from scipy import fft, special

from tmexplore.datasets.met_office import NORTH_AMERICA
from tmexplore.datasets.registry import Example
from tmexplore.errors import DataWarning
from tmexplore.fields import open_fields


def _patches(rng: np.random.Generator, shape: tuple[int, ...], size: float, slant: float = 0) -> np.ndarray:
    """Standard normal Matérn fields with patches of about `size` cells, stretched to the north-east."""
    count, rows, columns = shape
    # On a larger grid, so that opposite edges are not neighbours.
    padded = (2 * rows, 2 * columns)
    north, east = np.meshgrid(*(2 * np.pi * fft.fftfreq(length) for length in padded), indexing="ij")
    power = (1 + size**2 * (north**2 + east**2 + 2 * slant * north * east)) ** -2.25
    amplitude = np.sqrt(power / power.mean())
    fields = (fft.ifft2(amplitude * fft.fft2(rng.standard_normal(padded))) for _ in range(count))
    return np.array([field.real[:rows, :columns] for field in fields])


def simulate_rain(n: int = 200, seed: int = 0) -> xr.DataArray:
    """Rain falls where fronts and showers together pass a threshold, which is lowest in the north-west."""
    rng = np.random.default_rng(seed)
    lat, lon = np.arange(36.25, 54, 0.5), np.arange(-10.75, 13, 0.5)
    shape = (n, len(lat), len(lon))
    north, east = np.meshgrid(np.linspace(0, 1, len(lat)), np.linspace(0, 1, len(lon)), indexing="ij")
    mountains = np.exp(-(((lat[:, None] - 46.3) / 1.2) ** 2) - ((lon - 9) / 3) ** 2)
    wet_chance = 0.2 + 0.4 * north - 0.1 * east + 0.25 * mountains
    lift = 0.96 * _patches(rng, shape, 7, slant=0.6) + 0.28 * _patches(rng, shape, 1.2)
    excess = np.maximum(lift + special.ndtri(wet_chance), 0)
    rain = (5 + 3 * (1 - north) + 4 * mountains) * excess**1.5 * np.exp(0.35 * _patches(rng, shape, 1.5))
    return xr.DataArray(
        rain,
        {"lat": ("lat", lat, {"units": "degrees_north"}), "lon": ("lon", lon, {"units": "degrees_east"})},
        ("member", "lat", "lon"),
        "rain",
        {"long_name": "simulated daily rain", "units": "mm/day"},
    )


def _clouded(seed: int = 0) -> xr.DataArray:
    """The clouds do not depend on the temperature. The south-western desert stays clear."""
    rng = np.random.default_rng(seed)
    fields = NORTH_AMERICA.load()
    lat, lon = fields["latitude"].values[:, None], fields["longitude"].values
    desert = np.exp(-(((lat - 30) / 9) ** 2) - ((lon - 248) / 14) ** 2)
    cover = rng.uniform(0.15, 0.55, (len(fields), 1, 1)) * np.clip(1 - 2 * desert, 0, 1)
    cloud = 0.96 * _patches(rng, fields.shape, 4, slant=0.5) + 0.28 * _patches(rng, fields.shape, 1)
    return fields.copy(data=np.where(special.ndtr(cloud) < cover, np.nan, fields.values))


def _stations(seed: int = 0) -> xr.DataArray:
    """Anomalies drift east by three degrees a day as they fade. Seasons and weather are stronger inland."""
    rng = np.random.default_rng(seed)
    days = xr.date_range("2001-01-01", "2004-12-31")
    weather = _patches(rng, (len(days), 24, 80), 5)
    for day in range(1, len(days)):
        weather[day, :, 6:] = 0.8 * weather[day - 1, :, :-6] + 0.6 * weather[day, :, 6:]
    # Half-degree cells. The western ones only feed the others.
    rows, columns = np.divmod(np.sort(rng.choice(24 * 48, 60, replace=False)), 48)
    winter = np.cos(2 * np.pi * (days.day_of_year.values[:, None] - 20) / 365.25)
    inland = columns / 48
    usual = 17 - 0.3 * rows - (8 + 4 * inland) * winter
    anomalies = weather[:, rows, 32 + columns] + 0.15 * rng.standard_normal(usual.shape)
    highest = xr.DataArray(
        usual + (3 + inland + 0.7 * winter) * anomalies,
        {
            "time": days,
            "lat": ("station", 44 + rows / 2, {"units": "degrees_north"}),
            "lon": ("station", 2 + columns / 2, {"units": "degrees_east"}),
        },
        ("time", "station"),
        "tasmax",
        {"long_name": "simulated daily maximum temperature", "units": "degC"},
    )
    # That they have seasons and memory is the point, and stays in the notes.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return open_fields(highest)


STATIONS = Example(
    _stations,
    "Four years of simulated daily maximum temperature at 60 stations, with seasons and weather that moves east.",
    "Simulated by tmexplore.",
    title="Daily heat at stations, simulated",
    needs_many=True,
)
RAIN = Example(
    simulate_rain,
    "200 independent days of simulated rain over western Europe: patchy, skewed, and mostly exactly zero.",
    "Simulated by tmexplore.",
    title="Daily rain over Europe, simulated",
)
CLOUDS = Example(
    _clouded,
    "The North American temperatures behind simulated clouds, which hide about a third of each field.",
    f"Clouds simulated by tmexplore. Temperatures: {NORTH_AMERICA.credit}",
    title="Temperature behind clouds",
)
