"""Scenarios in Runs, "How often?" and the map between stations, without a browser."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmexplore as tmx
from tests.app.looking import exported, find, picture, plots, run_code, shown, text, titles, upload
from tests.app.test_models import fitted, opened, with_trend
from tests.synthetic import gaussian, gridded
from tmexplore.app.panels.simulate import between
from tmexplore.app.widgets.quantity import round_values
from tmexplore.maps.units import Units

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*Successive samples")]


def chart(explorer):
    return next(plot for plot in plots(explorer) if plot)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("answers")


@pytest.fixture(scope="module")
def warming(folder):
    explorer = fitted(with_trend(folder))
    explorer.tab, explorer.file_units = "Simulate", False
    yield explorer
    explorer.stop()


def test_a_slider_stops_at_round_numbers_in_the_shown_units():
    values = round_values(273.15 - 1.03, 273.15 + 2, Units("°C", 1, -273.15))
    assert (values[0], values[-1], len(values)) == (-1.1, 2.0, 32)
    assert 0.0 in values


def test_runs_hold_a_level_and_say_what_warming_is(warming, folder, monkeypatch):
    warming.simulation = "runs"
    assert "smoothed mean temperature over the globe, less that of 1991–1998, in °C" in text(warming)
    assert picture(warming).scene.early
    find(warming, "Extra warming").value = 0.33
    assert warming.extra_warming == 0.33
    find(warming, "Scenario").value = "a fixed level"
    find(warming, "Warming").value = 6
    assert titles(warming)[1] == "simulated, +6 °C"
    runs = run_code(warming, folder, monkeypatch)["draws"]
    assert (runs.warming == 6).all()
    np.testing.assert_allclose(shown(warming, 1), runs[0, 0].values.ravel(), rtol=1e-6)
    find(warming, "Scenario").value = "the real run's"
    assert warming.warming_level is None


def test_runs_follow_an_uploaded_table_and_export_their_plume(warming, folder, monkeypatch):
    warming.simulation = "runs"
    upload(warming, "Scenario…", "mine.csv", b"Year;Warming (K)\n2041;0,5\n2042;4\n2043;8\n2044;12\n")
    assert titles(warming) == ["simulated, 2041-01-01, +0.5 °C"]
    table = pd.read_csv(io.BytesIO(exported(warming, "Plume")[1]))
    assert table.warming.tolist() == [0.5, 4, 8, 12]
    np.testing.assert_allclose(table["tas, lowest (K)"] - 273.15, chart(warming).series[0].y[:4], atol=1e-3)
    assert table["tas, run 1 (K)"].diff().sum() == pytest.approx(11.5, abs=6)
    assert run_code(warming, folder, monkeypatch)["draws"].time.dt.year.values.tolist() == [
        2041,
        2042,
        2043,
        2044,
    ]

    upload(warming, "Scenario…", "mine.csv", b"year,co2\n2041,400\n")
    assert "warming" in warming.status
    assert warming.scenario_table["warming"] == [0.5, 4, 8, 12]
    with pytest.raises(tmx.InputError, match="DataFrame or a dict"):
        warming.scenario_table = str(folder / "data.nc")
    find(warming, "Scenario").value = "the real run's"
    assert len(titles(warming)) == 2
    find(warming, "Scenario").value = "your table"
    assert titles(warming) == ["simulated, 2041-01-01, +0.5 °C"]


def test_each_pathway_of_a_table_has_a_plume(warming, folder, monkeypatch):
    warming.simulation = "runs"
    names = [f"a pathway with a long name, number {number}" for number in range(7)]
    rows = [f'"{name}",warming,0,{number}' for number, name in enumerate(names)]
    upload(warming, "Scenario…", "iamc.csv", "\n".join(["Scenario,Variable,2041,2042", *rows]).encode())
    assert "7 pathways of 2 steps" in warming.status
    assert "first 6 pathways" in text(warming)
    lines = [it for it in chart(warming).series if it.name]
    assert [it.name for it in lines] == names[:6]
    means = tmx.regional_mean(run_code(warming, folder, monkeypatch)["draws"], (-180, 180, -90, 90))
    np.testing.assert_allclose([it.y for it in lines], means.mean("member") - 273.15, atol=1e-3)
    table = pd.read_csv(io.BytesIO(exported(warming, "Plume")[1])).set_index("pathway")
    np.testing.assert_allclose(table.loc[names[3], "tas, run 2 (K)"], means[3, 1], atol=1e-3)
    find(warming, "Scenario").value = "the real run's"


def test_how_often_shows_what_the_library_answers(warming, folder, monkeypatch):
    warming.simulation = "chances"
    find(warming, "At warming").value = 4
    find(warming, "And at warming").value = 6
    find(warming, "Threshold (°C)").value = 12.34
    warming.panels["Simulate"].boxed(np.array([17, 18]))
    assert titles(warming) == ["years above 12.34 °C, at +4 °C", "years above 12.34 °C, at +6 °C"]
    names = run_code(warming, folder, monkeypatch)
    np.testing.assert_allclose(shown(warming, 1), 100 * names["chances"].sel(warming=6).values.ravel())
    _, first, _, second, dots = chart(warming).series[:5]
    np.testing.assert_allclose([first.y, second.y], names["return_levels"].values.T - 273.15)
    assert dots.x.max() == warming.n_train + 1
    assert np.median(dots.y) == pytest.approx(first.y[2], abs=1.5)
    again = warming.model.exceedance(
        names["return_levels"][-1, 0], warming.chance_region, {"warming": 6}, n=2000, seed=0
    )
    assert f"A 1-in-100 year at +4 °C comes once in {float(f'{1 / again:.2g}'):g} years" in text(warming)
    np.testing.assert_allclose(
        pd.read_csv(io.BytesIO(exported(warming, "Return levels")[1])).high[9:],
        names["return_levels"].high[:, 1],
    )
    (folder / "chances.nc").write_bytes(exported(warming, "Chances")[1])
    np.testing.assert_allclose(xr.load_dataset(folder / "chances.nc").low, names["chances"].low)

    find(warming, "Below").value = find(warming, "From the mean").value = True
    find(warming, "Threshold (°C)").value = -2
    assert titles(warming)[0] == "years at or below the mean − 2 °C, at +4 °C"
    np.testing.assert_allclose(
        shown(warming, 0), 100 * run_code(warming, folder, monkeypatch)["chances"][0].values.ravel()
    )


def test_monthly_fields_can_be_asked_about_by_the_year(tmp_path):
    explorer = opened(tmp_path, gridded(60, step=60))
    explorer.season = True
    fitted(explorer).tab, explorer.simulation = "Simulate", "chances"
    assert "A 1-in-100 month has a mean of" in text(explorer)
    monthly = shown(explorer, 0)
    find(explorer, "In a year").value = True
    assert "A 1-in-100 year has a mean of" in text(explorer)
    assert np.median(shown(explorer, 0) / monthly) > 4
    assert len(chart(explorer).series[2].x) <= 5


def test_stations_become_a_continuous_map(tmp_path, monkeypatch, explorer):
    assert explorer.panels["Simulate"].modes["between"].refusal()
    monkeypatch.setattr(between, "CELLS_ACROSS", 30)
    stations = fitted(opened(tmp_path, gaussian(20)[0]))
    stations.n_draws, stations.tab, stations.simulation = 10, "Simulate", "between"
    assert titles(stations)[1:] == ["best estimate", "one draw", "spread of the draws"]
    draws = run_code(stations, tmp_path, monkeypatch)["draws"].values.reshape(10, -1)
    assert draws.shape[1] > 700
    np.testing.assert_allclose(shown(stations, 1), draws.mean(axis=0))
    np.testing.assert_allclose(shown(stations, 3), draws.std(axis=0, ddof=1))
    assert "uncertain by about" in text(stations)
