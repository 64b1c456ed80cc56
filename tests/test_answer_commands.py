"""The commands for chances, return levels and new places, against the library."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmexplore as tmx
from tests.model.truths import LAT, LON, quick, raw, run, weather
from tmexplore.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*Successive samples")
WARMING = np.linspace(0, 3, 40)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("answers")
    values = 280 + WARMING[:, None, None] + weather(40)
    values[:, 0, 0] = np.nan
    quick(covariates=["warming"]).fit(run(values, warming=WARMING)).save(folder / "model.nc")
    raw(values[:3]).to_netcdf(folder / "fields.nc")
    (folder / "towns.csv").write_text("name,lon,lat\n=town,7,33\non a cell,10,40\n")
    return folder


@pytest.fixture
def model(folder, monkeypatch):
    monkeypatch.chdir(folder)
    return tmx.load("model.nc")


def command(words):
    assert main(words.split()) == 0


def test_a_regions_chances_are_printed_as_the_library_gives_them(model, capsys):
    command("exceedance model.nc 282 283 --region -5 15 35 45 --at warming=1,3 --below -n 200 --seed 1")
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    expected = model.exceedance([282, 283], (-5, 15, 35, 45), {"warming": [1, 3]}, below=True, n=200, seed=1)
    assert list(table) == ["threshold", "warming", "chance", "low", "high"]
    assert table.warming.tolist() == [1, 3, 1, 3]
    np.testing.assert_allclose(
        table[["chance", "high"]].T, [expected.values.ravel(), expected.high.values.ravel()]
    )
    command("exceedance model.nc 282 --region -5 15 35 45 -n 200 --seed 1 -o one.nc")
    assert xr.load_dataset("one.nc").threshold == 282


@pytest.mark.parametrize(
    "request_", ["5 20 --at warming=1 --at warming=2", "5 20 --at warming=2", "20 --at warming=2"]
)
def test_maps_of_return_levels_open_in_xarray_and_cdo(model, request_):
    command(f"return-level model.nc {request_} -n 200 --seed 1 -o levels.nc")
    written = xr.load_dataset("levels.nc")
    expected = model.return_level(20, at={"warming": 2}, n=200, seed=1)
    last = written.isel(period=-1, warming=-1, missing_dims="ignore")
    np.testing.assert_allclose([last.return_level, last.low], [expected, expected.low])
    assert (written.return_level.units, last.period, last.warming, written.tmexplore_seed) == ("K", 20, 2, 1)
    if shutil.which("cdo"):
        names = subprocess.run(["cdo", "-s", "showname", "levels.nc"], capture_output=True, text=True).stdout
        assert {"return_level", "low", "high"} <= set(names.split())


def test_a_map_as_a_table_has_a_row_for_each_cell_with_values(model):
    command("return-level model.nc 10 -n 100 -o levels.csv")
    table = pd.read_csv("levels.csv")
    assert (list(table), len(table)) == (["period", "lat", "lon", "return_level", "low", "high"], 29)


def test_fields_are_interpolated_to_towns_and_to_a_grid(model):
    command("interpolate model.nc fields.nc --to towns.csv -n 20 --members 2 --seed 1 -o at-towns.csv")
    table, fields = pd.read_csv("at-towns.csv"), xr.load_dataarray("fields.nc")
    assert {"time", "lon", "tas", "tas_spread", "tas_members_2"} <= set(table)
    assert table.name.tolist() == ["'=town", "on a cell"] * 3
    np.testing.assert_allclose(table.tas[1::2], fields.sel(lon=10, lat=40))
    assert ((table.tas_spread > 0) == [True, False] * 3).all()
    command("interpolate model.nc fields.nc --to 2.5 -n 1 --seed 1 -o fine.nc")
    fine = xr.load_dataset("fine.nc")
    assert (list(fine), fine.tas.dims, fine.tas.shape) == (["tas"], ("time", "lat", "lon"), (3, 9, 11))
    np.testing.assert_allclose(fine.tas.sel(lat=LAT[1:], lon=LON), fields[:, 1:])
    command("interpolate model.nc fields.nc --to fine.nc -n 3 -o again.nc")
    assert xr.load_dataset("again.nc").tas_spread.shape == (3, 9, 11)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("interpolate model.nc fields.nc --to absent.csv -o out.nc", "neither a file nor a spacing"),
        ("interpolate model.nc fields.nc --to towns.csv -o towns.csv", "also an input"),
        ("exceedance model.nc 280 --region 1 2 3", "west, east, south, north"),
        ("return-level model.nc 0.1", "above 1"),
    ],
)
def test_bad_commands_say_what_to_do(model, capsys, words, message):
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err


def test_an_event_is_attributed_as_the_library_does(model, capsys):
    fields = raw(283 + weather(3), warming=[1.0, 2.0, 3.0])
    fields[:, 0, 0] = np.nan
    fields.to_netcdf("events.nc")
    event = "attribute model.nc events.nc --fields 2: --against warming=0 -n 200 --seed 1"
    command(f"{event} --mean-of -5 15 35 45")
    printed = capsys.readouterr()
    table = pd.read_csv(io.StringIO(printed.out), index_col="measure")
    expected = model.attribute(fields[2], (-5, 15, 35, 45), against={"warming": 0}, n=200, seed=1)
    np.testing.assert_allclose(table[["attribution", "high"]].T, [expected, expected.high])
    assert "taken as caused" in printed.err
    command(f"{event} -o event.nc")
    written = xr.load_dataset("event.nc")
    expected = model.attribute(fields[2], against={"warming": 0}, n=200, seed=1)
    np.testing.assert_allclose([written.change, written.chance_low], [expected[3], expected.low[0]])
    assert (written.change.units, written.probability_ratio.units) == ("K", "1")
    assert written.probability_ratio_extrapolated.sum() == expected.extrapolated[2].sum() > 0

    command("counterfactual model.nc events.nc --at warming=0 -o cold.nc")
    cold = xr.load_dataset("cold.nc").tas
    np.testing.assert_allclose(cold, model.counterfactual(fields, {"warming": 0}), rtol=1e-6)
    np.testing.assert_array_equal(cold.time, fields.time)


def test_over_takes_months_or_the_year(model, capsys):
    monthly = quick(season=True).fit(run(weather(72), freq="MS"))
    monthly.save("monthly.nc")
    for words, over in (("12 1 2", [12, 1, 2]), ("year", "year")):
        command(f"return-level monthly.nc 5 --over {words} --region -5 15 35 45 -n 100 --seed 1")
        level = pd.read_csv(io.StringIO(capsys.readouterr().out)).return_level
        np.testing.assert_allclose(level, monthly.return_level(5, (-5, 15, 35, 45), over=over, n=100, seed=1))
