import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tmexplore.errors import DataWarning, InputError
from tmexplore.fields import Grid, Layout, from_arrays, notes, open_fields, prepare, serial_correlation


def curvilinear(array):
    lat, lon = xr.broadcast(array.lat, array.lon)
    coords = {"lon": (("j", "i"), lon.values), "lat": (("j", "i"), lat.values)}
    return open_fields(xr.DataArray(array.values, coords, ("time", "j", "i")))


def scattered(array):
    return from_arrays(array.values.reshape(len(array), -1), Grid.of(array[0]).points, geographic=True)


KINDS = [open_fields, curvilinear, scattered]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize(
    ("west", "east", "lons"), [(150, -150, [150, 180, 210]), (-30, 40, [330, 0, 30]), (330, 30, [330, 0, 30])]
)
def test_region(globe, kind, signed, west, east, lons):
    source = globe.assign_coords(lon=(globe.lon + 180) % 360 - 180).sortby("lon") if signed else globe
    expected = globe.sel(lon=lons, lat=[0, 30])
    fields = prepare(kind(source), region=(west, east, 0, 45))
    assert fields.size == expected.size
    np.testing.assert_array_equal(Grid.of(expected[0]).flatten(fields), expected.values.reshape(6, -1))
    if kind is open_fields:
        assert np.diff(fields.lon).tolist() == [30, 30]


def test_whole_globe_and_plain_regions(globe):
    assert prepare(globe, region=(-180, 180, -90, 90)).shape == globe.shape
    plain = open_fields(globe, geographic=False)
    np.testing.assert_array_equal(prepare(plain, region=(30, 60, 0, 0)), globe[:, 2:3, 1:3])


def test_coarsening_skips_the_mask_and_keeps_the_edges(globe):
    globe[:, 0, 0] = globe[0, 2, 0] = globe[:, :2, 2:4] = np.nan
    fields = prepare(globe, coarsen=2)
    assert (fields.lat.values.tolist(), fields.lon.values[0], fields.units) == ([-45, 15, 60], 15, "K")
    np.testing.assert_allclose(fields[:, 0, 0], globe[:, :2, :2].mean(["lat", "lon"]))
    np.testing.assert_allclose(
        fields[:, 1, 0], (globe.values[:, 2, 1] + globe.values[:, 3, :2].sum(axis=1)) / 3
    )
    assert np.isnan(fields[:, 0, 1]).all()


@pytest.mark.parametrize("kind", KINDS)
def test_coarsening_across_the_seam(globe, kind):
    source = globe[:, 1:3, :4].assign_coords(lon=[345.0, 15, 45, 75])
    fields = prepare(kind(source), coarsen=2)
    np.testing.assert_allclose((Grid.of(fields).points[:, 0] + 1) % 360, [1, 61])
    np.testing.assert_allclose(fields.values.reshape(6, 2)[:, 0], source[:, :, :2].mean(["lat", "lon"]))


@pytest.fixture
def record(globe, noise):
    """Four years of trend, seasons and noise, with one constant cell."""
    steps = xr.DataArray(np.arange(48), {"time": pd.date_range("2001-01-01", periods=48, freq="MS")})
    series = globe[0].drop_vars("time") + 0.3 * steps + 5 * np.cos(steps * np.pi / 6) + noise(5, 12, 48)
    series[0, 0] = 271.35
    return series.transpose("time", ...).assign_attrs(units="K")


@pytest.mark.filterwarnings("ignore:Successive")
def test_months(record):
    np.testing.assert_array_equal(prepare(record, months=[12, 1]), record[record.time.dt.month.isin([12, 1])])


def test_anomalies_are_least_squares_residuals(record):
    record[5, 1, 1] = np.nan
    with pytest.warns(DataWarning, match="strongly correlated"):
        raw = open_fields(record)
    fields = prepare(raw, detrend=True, deseasonalize=True)
    design = np.column_stack([np.eye(12)[record.time.dt.month - 1], (record.time - record.time[0]).dt.days])
    for cell in [(2, 3), (1, 1)]:
        y = record.values[:, *cell]
        seen = ~np.isnan(y)
        expected = y - design @ np.linalg.lstsq(design[seen], y[seen])[0]
        np.testing.assert_allclose(fields.values[:, *cell], expected, atol=1e-9)
    assert (fields[:, 0, 0] == 0).all()
    assert (fields.units, Layout.of(fields).n_locations) == ("K", 58)
    assert not any("correlated" in note for note in notes(fields))
    assert (raw.long_name, fields.long_name) == ("air temperature", "air temperature anomaly")


@pytest.mark.filterwarnings("ignore:Successive")
@pytest.mark.parametrize("order", [("member", "time"), ("time", "member")])
def test_stacked_members_are_treated_along_time(record, order):
    fields = open_fields(xr.concat([record, 560 - record], "member"), sample_dims=order)
    assert serial_correlation(fields) > 0.8
    fields = prepare(fields, detrend=True)
    np.testing.assert_allclose(fields[fields.member == 1], -prepare(record, detrend=True), atol=1e-9)


def test_serial_correlation_of_an_autoregression(noise):
    values = noise(400, 30)
    assert abs(serial_correlation(from_arrays(values, None))) < 0.05
    for i in range(1, 400):
        values[i] += 0.7 * values[i - 1]
    assert serial_correlation(from_arrays(values, None)) == pytest.approx(0.7, abs=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"region": (1, 2, 1, 2)}, "no cells.*cover .0, 330, -60, 60"),
        ({"region": (0, 90, 40, 10)}, "low to high"),
        ({"region": (0, 90)}, "west, east, south, north"),
        ({"coarsen": 0}, "at least 1"),
        ({"months": [13]}, "between 1 and 12"),
        ({"months": [9]}, "no field"),
        ({"deseasonalize": True}, "January occurs once"),
    ],
)
def test_bad_requests(globe, options, message):
    with pytest.raises(InputError, match=message):
        prepare(globe, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"months": [1]}, "needs dates"),
        ({"detrend": True}, "along time"),
        ({"coarsen": 2}, "coordinates"),
        ({"region": (0, 1)}, "coordinates"),
    ],
)
def test_steps_that_need_more_than_values(noise, options, message):
    with pytest.raises(InputError, match=message):
        prepare(from_arrays(noise(5, 4), None), **options)
