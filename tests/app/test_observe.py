import json

import numpy as np
import pytest
import xarray as xr

import tmexplore as tmx
from tests.app.looking import find, picture, run_code, shown, text, titles, upload
from tests.synthetic import THETA, gridded
from tmexplore.answers.observing import ensemble
from tmexplore.app.session import exports
from tmexplore.errors import InputError

CELL = 4 * 12 + 2  # 30° N, 60° E


@pytest.fixture
def observing(explorer, monkeypatch):
    monkeypatch.setattr(ensemble, "MOST", 500)
    explorer.theta, explorer.tab, explorer.simulation = THETA, "Simulate", "observe"
    explorer.wait()
    return explorer


def gesture(explorer, name, *arguments):
    with explorer.state.together():
        getattr(explorer.panels["Simulate"], name)(*arguments)
    assert explorer.wait(60)


def test_the_maps_follow_a_pin_and_the_code_gives_the_same(observing, tmp_path, monkeypatch):
    mean, spread = shown(observing, 0)[CELL], shown(observing, 1)[CELL]
    gesture(observing, "clicked_at", 60, 30)
    assert shown(observing, 0)[CELL] > mean + spread
    assert shown(observing, 1)[CELL] < spread / 4
    gesture(observing, "mark_dragged", 0, 276.0, observing.observations[0][-1], False)
    preview = shown(observing, 0)
    gesture(observing, "mark_dragged", 0, 276.0, observing.observations[0][-1], True)
    assert [preview[CELL], shown(observing, 0)[CELL]] == pytest.approx([276, 276], abs=0.3)
    find(observing, "Error (K)").value = 0
    gesture(observing, "boxed_at", 170, 250, -40, 10)
    find(observing, "New draw").click()
    assert (titles(observing)[2], shown(observing, 2)[CELL]) == ("draw 2", 276)
    names = run_code(observing, tmp_path, monkeypatch)
    for index, name in enumerate(("mean", "spread", "draw")):
        np.testing.assert_allclose(shown(observing, index), names[name].values.ravel(), atol=1e-4)
    find(observing, "Remove").click()
    assert observing.observations == ((60, 30, 276, 0),)
    gesture(observing, "mark_removed", 0)
    assert shown(observing, 0)[CELL] == mean


def test_stations_recover_the_held_out_field_and_the_file_lists_them(observing, tmp_path):
    misses = []
    for observing.stations in (3, 200):
        misses.append(np.abs(shown(observing, 0) - shown(observing, 1)).mean())
    assert misses[1] < misses[0] / 2
    assert "With 62 observations" in text(observing)
    panel = observing.panels["Simulate"]
    name, content = exports.draws(observing.state, panel.draws(), panel.draws_request())()
    (tmp_path / name).write_bytes(content)
    saved = xr.load_dataset(tmp_path / name)
    assert name.startswith("assimilated-given-62-observations")
    assert len(json.loads(saved.attrs["tmexplore_details"])["table"]) == 62
    np.testing.assert_allclose(saved["tas"].mean("sample").values.ravel(), shown(observing, 0), atol=1e-3)


def test_a_table_is_added_and_a_bad_one_loses_nothing(observing):
    upload(
        observing, "Table…", "../sites.csv", b"Lon;Lat;Value;Error\n60;30;283,5;0\n0;99;280;1\n200;0;20;0,5\n"
    )
    assert "Added 2 observations" in observing.status
    assert "outside the grid (line 3)" in observing.status
    assert "wildly unlikely" in text(observing)
    assert [mark.label for mark in picture(observing).maps[0].marks] == ["283.5 ± 0 K", "20.0 ± 0.5 K"]
    upload(observing, "Table…", "../sites.csv", b"lon,lat\n1,2\n")
    assert (len(observing.observations), "no value" in observing.status) == (2, True)
    upload(observing, "Table…", "../sites.csv", b"lon,lat,value\n1,2,281\n")
    assert 0 < observing.observations[2][-1] < 1
    find(observing, "Clear").click()
    assert "Nothing is observed" in text(observing)


@pytest.mark.parametrize(
    "rows", ["sites.csv", ["1234"], [(1, 2, 3)], [(1, 2, 3, -1)], [(1, 2, np.nan, 1)], [None]]
)
def test_observations_are_rows_of_numbers_and_never_a_file(explorer, rows):
    with pytest.raises(InputError, match="observations is a list"):
        explorer.observations = rows


def test_with_a_trend_the_draws_are_of_the_held_out_fields_climate(tmp_path, monkeypatch):
    monkeypatch.setattr(ensemble, "MOST", 500)
    (gridded(30) + np.arange(30)[:, None, None]).to_netcdf(tmp_path / "warming.nc")
    explorer = tmx.explore(tmp_path / "warming.nc", root=tmp_path)
    explorer.shrinkage = "none"
    find(explorer, "Model the trend").click()
    explorer.wait()
    explorer.theta, explorer.tab, explorer.simulation = THETA, "Simulate", "observe"
    explorer.observations = [(60, 30, 305, 0.5)]
    before = shown(explorer, 0)
    find(explorer, "Held-out field").value = 2
    assert not np.allclose(shown(explorer, 0), before)
    mean = run_code(explorer, tmp_path, monkeypatch)["mean"]
    np.testing.assert_allclose(shown(explorer, 0), mean.values.ravel())
