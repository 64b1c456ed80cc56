"""Units, anomalies, colours and arrows: what is shown, while the data stay as they are."""

import numpy as np
import pytest
import xarray as xr

import tmexplore as tmx
from tests.app.looking import find, offers, picture, plots, shown, text, unfold
from tests.synthetic import THETA, gridded
from tmexplore.app.panels.simulate.observations import marks_of
from tmexplore.maps.units import familiar_units


@pytest.mark.parametrize(
    ("units", "names", "value", "expected"),
    [
        ("K", "tas", 283.15, (10, "°C")),
        ("K", "tas", -1.5, (-1.5, "°C")),
        ("degrees F", "Tmax", 212, (100, "°C")),
        ("degF", "Tmax anomaly", 9, (5, "°C")),
        ("kg m-2 s-1", "pr", 1 / 86400, (1, "mm/day")),
        ("m/s", "PRECT", 1e-8, (0.864, "mm/day")),
        ("m", "tp", 0.002, (2, "mm")),
        ("m s**-1", "u eastward_wind", 3, (3, "m s**-1")),
        ("Pa", "slp", 101325, (1013.25, "hPa")),
        ("Pa", "tauu surface_downward_eastward_stress", 0.1, (0.1, "Pa")),
        ("log(m s-1)", "log_precipitation", -18, (-18, "log(m s-1)")),
        ("9**9**9", "rain", 1, (1, "9**9**9")),
        ("furlongs of soup", "rain", 1, (1, "furlongs of soup")),
    ],
)
def test_familiar_units(units, names, value, expected):
    found = familiar_units(units, names, value)
    assert (found.shown(value), found.name) == (pytest.approx(expected[0]), expected[1])
    assert found.stored(found.shown(value)) == pytest.approx(value)


def bars(explorer):
    explorer.wait()
    return explorer._screen.canvas.scene["bars"]


def test_celsius_is_on_the_bar_the_cursor_the_chart_and_the_boxes_and_nowhere_in_the_data(explorer):
    kelvin = explorer.fields.values[:, 2, 6].copy()
    explorer.file_units, explorer.cell = False, 30
    unfold(explorer, "Layers")
    assert bars(explorer)[0]["units"] == "°C"
    number, unit = picture(explorer).describe(0, 30).split("   ")[1].replace("−", "-").split()
    assert (float(number), unit) == (pytest.approx(kelvin[0] - 273.15, abs=0.05), "°C")
    np.testing.assert_allclose(plots(explorer)[0].series[0].y, kelvin[:12] - 273.15)
    find(explorer, "To").value = 20
    assert explorer.layers["field"].limits[1] == pytest.approx(293.15)
    explorer._screen.view_bar.units.label = "K"
    assert (bars(explorer)[0]["units"], plots(explorer)[0].y_label) == ("K", "value (K)")
    np.testing.assert_array_equal(explorer.fields.values[:, 2, 6], kelvin)


def test_a_spread_is_converted_without_the_offset_and_a_typed_pin_with_it():
    explorer = tmx.explore((gridded(8) - 220).assign_attrs(units="degF"))
    explorer.theta, explorer.tab, explorer.n_draws = THETA, "Simulate", 4
    explorer.wait()
    assert picture(explorer).scales["spread"].units.shown(9) == pytest.approx(5)
    explorer.simulation, explorer.observations = "observe", [(60, 30, 59, 0.9)]
    explorer.panels["Simulate"].mark_chosen(0)
    assert (find(explorer, "Value (°C)").value, find(explorer, "Error (°C)").value) == (15, 0.5)
    find(explorer, "Value (°C)").value = 20
    assert explorer.observations[0][2] == pytest.approx(68)
    explorer.wait()


def test_a_pin_reads_like_the_map_under_it(explorer):
    explorer.anomalies = True
    usual = float(explorer.fields.sel(lon=60, lat=30).mean())
    assert marks_of(explorer.state, [(60, 30, usual + 2, 0.3)], None)[0].label == "2.0 ± 0.3 K"
    explorer.open(((gridded(8) - 260) * 1e-9).rename("PRECT").assign_attrs(units="m/s"))
    explorer.wait()
    explorer.file_units = False
    assert marks_of(explorer.state, [(60, 30, 2.54e-8, 9e-10)], None)[0].label == "2.19 ± 0.078 mm/day"


def seasonal_and_warming():
    raw = gridded(120, step=45)
    return raw.copy(data=(raw + 20 * np.cos(raw["time"].dt.month * np.pi / 6) + raw["time"].dt.year).values)


def test_anomalies_are_from_that_months_mean_and_end_with_the_file():
    raw = seasonal_and_warming()
    explorer = tmx.explore(raw)
    explorer.anomalies, explorer.field = True, 15
    np.testing.assert_allclose(shown(explorer, 0), (raw[14] - raw[2::12].mean("time")).values.ravel())
    assert bars(explorer)[0]["note"] == "less the March mean"
    early = explorer.state.data.climate(True)
    np.testing.assert_allclose(early.at(14), raw[2:24:12].mean("time").values.ravel())
    assert early.in_words(14) == "the March mean of 2001–2002"
    explorer.open(gridded(5))
    explorer.wait()
    assert not explorer.anomalies


def test_the_shares_of_trend_and_seasons_are_of_one_variance():
    raw = seasonal_and_warming()
    trend, seasons = (
        float(part.var() / raw.var("time").mean())
        for part in (raw["time"].dt.year, 20 * np.cos(raw["time"].dt.month * np.pi / 6))
    )
    told = text(tmx.explore(raw))
    shares = [int(told.split(f"{name} (")[1].split("%")[0]) / 100 for name in ("a trend", "seasons")]
    assert shares == pytest.approx([trend, seasons], abs=0.03)


def test_rain_is_white_when_dry_and_its_wet_anomalies_are_blue_green():
    explorer = tmx.explore((gridded(8) - 280).clip(0).rename("pr").assign_attrs(units="mm/day"))
    assert picture(explorer).scales["field"].color(0) == "#ffffff"
    explorer.anomalies = True
    scale = picture(explorer).scales["field"]
    red, green, blue = bytes.fromhex(scale.color(scale.limits[1] / 2)[1:])
    assert red < min(green, blue)


@pytest.mark.parametrize(("units", "is_offered"), [("K", True), ("degC", False), ("deg_C", False)])
def test_the_files_units_are_offered_only_if_they_are_others(units, is_offered):
    explorer = tmx.explore(gridded(6).assign_attrs(units=units), show=False)
    explorer.wait()
    assert (explorer._screen.view_bar.units.layout.display != "none") == is_offered


def test_two_components_of_a_wind_are_arrows_that_follow_the_projection():
    noise = 0.01 * (gridded(6) - 280)
    winds = xr.Dataset({"v10": noise + 4, "u10": noise + 3})
    explorer = tmx.explore(winds, variable=["v10", "u10"])

    def arrows():
        explorer.wait()
        part = explorer._screen.canvas.scene["maps"][0]["parts"][-1]
        return [np.frombuffer(part[name], "<f4").reshape(-1, 2) for name in ("arrows", "vectors")]

    explorer.projection = "plate carrée"
    at, vectors = arrows()
    on_the_equator = vectors[np.abs(at[:, 1]) < 1]
    np.testing.assert_allclose(on_the_equator[:, 0] / on_the_equator[:, 1], 0.75, atol=0.05)
    explorer.projection = "polar"
    assert np.ptp(np.arctan2(*arrows()[1].T)[np.isfinite(arrows()[1][:, 0])]) > 5
    find(explorer, "Arrows").value = False
    assert "arrows" not in explorer.layers
    assert not offers(tmx.explore(gridded(6)), "Arrows")
