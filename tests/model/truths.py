"""Runs on a small grid whose coefficients are known."""

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

import tmexplore as tmx

LAT, LON = np.linspace(30, 50, 5), np.linspace(0, 25, 6)
SHAPE = len(LAT), len(LON)
EAST = np.broadcast_to(np.linspace(0, 1, len(LON)), SHAPE)
NORTH = np.broadcast_to(np.linspace(0, 1, len(LAT))[:, None], SHAPE)
_POINTS = np.c_[EAST.ravel(), NORTH.ravel()]
COVARIANCE = np.exp(-cdist(_POINTS, _POINTS) / 0.5)


def weather(n, seed=0, persistence=0.0):
    """(n, lat, lon), standard normal in each cell, with this lag-1 correlation."""
    values = np.random.default_rng(seed).standard_normal((n, len(_POINTS))) @ np.linalg.cholesky(COVARIANCE).T
    for step in range(1, n):
        values[step] = persistence * values[step - 1] + np.sqrt(1 - persistence**2) * values[step]
    return values.reshape(n, *SHAPE)


def raw(values, name="tas", freq="YS", start="1901-01-01", calendar="standard", units="K", **covariates):
    """As a file holds it: (time, lat, lon)."""
    coords = {
        "time": xr.date_range(start, periods=len(values), freq=freq, calendar=calendar),
        "lat": ("lat", LAT, {"units": "degrees_north"}),
        "lon": ("lon", LON, {"units": "degrees_east"}),
    }
    array = xr.DataArray(values, coords, list(coords), name, {"units": units})
    return array.assign_coords({key: ("time", column) for key, column in covariates.items()})


def run(values, *arguments, **options):
    return tmx.open_fields(raw(values, *arguments, **options))


def rain(latent, threshold=0.0):
    return np.maximum(latent - threshold, 0) ** 2


def with_gaps(values, share=0.2, seed=0):
    return np.where(np.random.default_rng(seed).uniform(size=values.shape) < share, np.nan, values)


def lag_one(runs):
    """Of (..., time, lat, lon) with the mean zero, over all cells."""
    runs = np.asarray(runs)
    return (runs[..., 1:, :, :] * runs[..., :-1, :, :]).mean() / (runs**2).mean()


def quick(**options):
    """A map with one linear variant to search, for tests that are about something else."""
    return tmx.TransportMap(**{"nonlinear": False, "shrinkage": "none", "max_neighbors": 8} | options)
