"""The dates of what the commands draw."""

import shutil
import warnings

import numpy as np
import pytest
import xarray as xr

import tmexplore as tmx
from tests.fields.test_many_files import FILES
from tests.model.truths import quick, raw, weather
from tmexplore.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*Successive samples")
QUICK = "--linear --shrinkage none --max-neighbors 4 --no-check"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return shutil.copytree(FILES, tmp_path_factory.mktemp("dates") / "files")


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


def fitted(words):
    assert main(f"fit {words} {QUICK} -o model.nc".split()) == 0
    return tmx.load("model.nc")


def written(words):
    assert main(f"{words} --seed 1 -o out.nc".split()) == 0
    return xr.load_dataset("out.nc")


def days(draws):
    return draws.time.values.astype("M8[D]").astype(str).tolist()


@pytest.mark.slow
def test_a_scenario_in_july_is_warm():
    model = fitted("monthly.nc --covariates warming --season --memory")
    for runs in (
        written("simulate model.nc scenario_index.csv -n 30").tas,
        model.simulate("scenario_datetime.csv", 30, seed=1),
    ):
        assert days(runs) == ["2050-07-01", "2050-08-01", "2050-09-01"]
        np.testing.assert_allclose(runs.mean(["member", "lat", "lon"]), [294.0, 293.0, 290.2], atol=0.6)


@pytest.mark.slow
def test_an_area_mean_gives_the_warming():
    fitted("annual.nc --warming --baseline 285")
    xr.load_dataset("annual.nc").drop_vars("warming").coarsen(lat=4, lon=5).mean().to_netcdf("mean.nc")
    whole, mean = (
        written(f"simulate model.nc {name} --warming --baseline 285") for name in ("annual.nc", "mean.nc")
    )
    np.testing.assert_allclose(mean.warming, whole.warming, atol=0.02)


@pytest.mark.slow
def test_the_season_of_forecasts_follows_their_valid_time(capsys):
    model = fitted("hindcast.nc --sample-dims time step --season --memory")
    assert "30 days before, in 16 runs" in capsys.readouterr().err
    means = [model.sample(50, at={"month": month}, seed=1).mean() for month in (1, 7)]
    np.testing.assert_allclose(means, [277, 293], atol=0.6)
    unopened = xr.load_dataset("hindcast.nc").tas.drop_vars("valid_time")[0]
    opened = tmx.open_fields("hindcast.nc", sample_dims=["time", "step"])[:6]
    np.testing.assert_allclose(model.log_prob(unopened), model.log_prob(opened))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "told", "steps", "ends"),
    [
        (
            "stamps_r1.nc stamps_r2.nc --sample-dims member time",
            "1 month before, in 2 runs",
            3,
            "2010-01-01 2010-03-01",
        ),
        ("compact_dates.csv", "1 day before, in 1 run", 25, "2001-02-13 2001-03-09"),
        ("branch_*.nc", "1 year before, in 1 run", 2, "2061-07-01 2062-07-01"),
    ],
)
def test_runs_go_on_from_the_last_date(source, told, steps, ends, capsys):
    fitted(f"{source} --memory 1")
    assert told in capsys.readouterr().err
    assert days(written(f"simulate model.nc {steps}"))[:: steps - 1] == ends.split()


@pytest.mark.slow
def test_dated_images_are_filled_along_time():
    pytest.importorskip("rasterio")
    filled = written("fill daily_tif/*.tif --linear --shrinkage none --memory -n 3")
    assert (filled.value.dims[0], days(filled)[::11]) == ("time", ["2001-01-26", "2001-02-06"])


@pytest.mark.slow
def test_predictors_date_the_draws(capsys):
    model, later = fitted("fine.nc --predictors coarse.nc"), "--predictors coarse_2021-2070.nc"
    for words in (f"sample model.nc {later}", f"simulate model.nc 50 {later}"):
        assert days(written(words))[::49] == ["2021-07-01", "2070-07-01"]
    assert "other times" not in capsys.readouterr().err
    written(f"simulate model.nc fine.nc {later}")
    assert "The predictors have other times than the scenario" in capsys.readouterr().err
    coarse = xr.load_dataarray("coarse.nc")
    assert days(model.sample(2, predictors=coarse[3])) == ["1964-07-01"] * 2
    with warnings.catch_warnings(action="error"):
        model.simulate({"year": [1961, 1962]}, predictors=coarse[:2].convert_calendar("noleap"))


def test_a_run_follows_a_lone_start():
    fields = raw(weather(20, persistence=0.5))
    fields[5].to_netcdf("start.nc")
    quick(memory=1).fit(fields).save("model.nc")
    assert days(written("simulate model.nc 2 --start start.nc")) == ["1907-01-01", "1908-01-01"]


def test_a_model_whose_times_were_plain_numbers_takes_them_as_dates():
    """As in models saved by earlier releases. A unit keeps these from being read as dates."""
    dated = raw(weather(20, persistence=0.5)).assign_coords(time=1901.5 + np.arange(20))
    plain = dated.assign_coords(time=dated.time.assign_attrs(units="s"))
    model = quick(memory=1).fit(plain)
    np.testing.assert_allclose(model.log_prob(tmx.open_fields(dated)), model.log_prob(plain))
    assert days(model.simulate(2, start=tmx.open_fields(dated)[-1])) == ["1921-07-01", "1922-07-01"]
