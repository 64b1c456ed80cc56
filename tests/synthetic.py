"""Small data with known distributions, shared by the tests."""

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

import tmexplore as tmx

THETA = {"sigma1": -0.5, "sigma2": 0.8, "d1": -0.4, "d2": 1.1, "gamma": -0.2, "q": -0.55}


def gaussian(n, size=40, seed=0):
    """Scattered fields with an exponential covariance, and that covariance."""
    points = np.random.default_rng(size).uniform(size=(size, 2))
    covariance = np.exp(-cdist(points, points) / 0.3)
    values = np.random.default_rng(seed).standard_normal((n, size)) @ np.linalg.cholesky(covariance).T
    return tmx.from_arrays(values, points), covariance


def gridded(n=30, seed=0, step=30):
    """Monthly temperatures on a coarse globe with both poles."""
    lat, lon = np.arange(-90.0, 91, step), np.arange(0.0, 360, step)
    phi, lam = np.meshgrid(np.radians(lat), np.radians(lon), indexing="ij")
    points = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1).reshape(
        -1, 3
    )
    sizes, axes = np.linalg.eigh(np.exp(-cdist(points, points)))
    values = np.random.default_rng(seed).standard_normal((n, len(points))) @ (
        axes * np.sqrt(sizes.clip(0)) @ axes.T
    )
    values = values.reshape(n, *phi.shape)
    values[:, [0, -1]] = values[:, [0, -1], :1]
    coords = {
        "time": xr.date_range("2001-01-01", periods=n, freq="MS"),
        "lat": ("lat", lat, {"units": "degrees_north"}),
        "lon": ("lon", lon, {"units": "degrees_east"}),
    }
    return xr.DataArray(
        280 + 3 * values, coords, list(coords), "tas", {"units": "K", "long_name": "temperature"}
    )


def rainy(n, size=40, seed=0):
    """The scattered fields cut off at zero, which about half of the values are."""
    fields = gaussian(n, size, seed)[0]
    return fields.copy(data=fields.values.clip(0))
