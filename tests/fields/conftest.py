import numpy as np
import pandas as pd
import pytest
import xarray as xr


@pytest.fixture
def globe():
    """Six monthly fields on a 30° grid that stops short of the poles."""
    return xr.DataArray(
        np.random.default_rng(0).normal(280, 3, size=(6, 5, 12)),
        {
            "time": pd.date_range("2001-01-01", periods=6, freq="MS"),
            "lat": ("lat", np.arange(-60.0, 61, 30), {"units": "degrees_north"}),
            "lon": ("lon", np.arange(0.0, 360, 30), {"units": "degrees_east"}),
        },
        ("time", "lat", "lon"),
        name="tas",
        attrs={"units": "K", "long_name": "air temperature"},
    )


@pytest.fixture
def noise():
    generator = np.random.default_rng(1)
    return lambda *shape: generator.normal(size=shape)
